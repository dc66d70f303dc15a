"""PLV against chance: ``plv_chance``, ``plv_debiased``, ``plv_p``, ``plv_z``, ``ciplv_p`` and ``ciplv_z``.

Each pair's effective number of samples (see ``null``) comes from its two channels' own recent phasor
autocorrelations. It is worked out five times a window.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rtsync.dsp import tiles
from rtsync.kernels import simd
from rtsync.kernels.jit import F32x1, F32x3, kernel
from rtsync.kernels.ring import COMPLEX, ring_rows
from rtsync.kernels.simd import LANES
from rtsync.measures import null
from rtsync.measures.band import Band, Windowed
from rtsync.measures.locking import write_ciplv

# The time constant of the autocorrelations. A longer one is late when the eyes close and alpha narrows, so that
# strangers seem to synchronise. In a shorter one the window's own coupling counts too much, and lowers N_eff.
_MEMORY_S, _MEMORY_WINDOWS = 3.0, 1.5
_COUNT_GAIN = np.float32(1.025)  # Of N_eff - 1, for what is left of that. Fitted on strangers at rest.
_UPDATES = 100  # In one time constant. Closer products would say the same thing.
_PASSES = 5  # In one window.
_SETTLED_SHARE = 0.9  # The share of a full memory from which a channel's history is trusted.
_MOST_OVER_NOISE = 4.0  # Times white noise's N_eff. Rhythms of different frequencies have more, but not without end.
_LEAST_SERIES_COUNT = 2.5  # Below this N_eff, Hill's series is off by over 1%.
_TAIL_SHRINKAGE = np.float32(0.05)  # Fitted on heads with no coupling, where large ciplv is commoner than Beta has it.
_PER_UNIT, _LARGEST = 64, np.float32(12.5)  # The table of normal tails, which ends near float32's least number.
_DEVIATES = np.arange(int(_LARGEST * _PER_UNIT) + 2) / _PER_UNIT
_LOG_TAILS = (np.log(2) + special.log_ndtr(-_DEVIATES)).astype(np.float32)


class Estimator(Windowed):
    def __init__(self, band: Band) -> None:
        plan, signal, memory = band.plan, band.signal, band.memory
        super().__init__(plan, signal)
        self._signal, self._means, self._pairs = signal, band.phasor_means, band.pairs
        self._weights = null.lag_weights(plan.window / signal.step).astype(np.float32)
        self._lags = np.arange(len(self._weights))
        span = max(_MEMORY_S * plan.sfreq, _MEMORY_WINDOWS * plan.window) / signal.step
        self._stride = max(1, round(span / _UPDATES))
        self._keep = float(np.exp(-self._stride / span))
        self._next_row = 0
        blocks = signal.phasors.shape[1]
        self._products = memory.zeros((blocks, len(self._lags), 3 * LANES))
        self._correlations = memory.zeros((blocks, ring_rows(len(self._lags)), COMPLEX))
        self._sums = memory.zeros((len(band.pairs.tiles), COMPLEX))
        self._pass_length = max(1, plan.window // _PASSES)
        self._next_pass = 0
        self._noise_count = null.NoiseModel(signal.bank).effective_count(plan.window)
        self._count = np.full(len(band.pairs), self._noise_count, np.float32)
        band.add(self)

    def advance(self, count: int) -> None:
        signal = self._signal
        self._next_row = _correlate(
            signal.phasors[0], self._products, self._keep, self._next_row, signal.rows, self._stride
        )
        if count >= self._next_pass:
            self._next_pass = count + self._pass_length
            self._update_counts()

    def _update_counts(self) -> None:
        pairs = self._pairs
        _normalise(self._products, self._correlations)
        self._sums.fill(0)
        tiles.add_rows(
            self._correlations, self._lags, self._weights, tiles.CROSS, pairs.tiles, self._sums, 0, len(self._sums)
        )
        # A short history can make the count far too large, and so p far too small. Until it has grown,
        # a pair gets no more than white noise would.
        history = self._products[:, 0, 2 * LANES :].ravel() * (1 - self._keep)
        least = np.where(history < _SETTLED_SHARE, 1, 1 / _MOST_OVER_NOISE).astype(np.float32) / self._noise_count
        inverse = np.maximum(least[pairs.first], least[pairs.second])
        np.maximum(inverse, pairs.gather(self._sums, 0), out=inverse)
        self._count = 1 + _COUNT_GAIN * (1 / np.minimum(inverse, 1) - 1)

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        if measure.endswith("_z"):
            self.read(measure.replace("_z", "_p"), out)
            np.abs(special.ndtri(out / 2), out=out)
            return
        if measure == "ciplv_p":
            write_ciplv(self._means, out)
            write_lagged_p(self._count, out)
            return
        self._means.moduli(out)
        if measure == "plv_p":
            _log_p(self._count, out)
            np.exp(out, out=out)
        elif measure == "plv_chance":
            out[:] = null.mean_plv(self._count) + 0 * out
        else:
            # Near N_eff = 1 the data say nothing, and an unbounded divisor would blow their noise up.
            bias = 1 / self._count
            out[:] = (out * out - bias) / np.maximum(1 - bias, 0.25)


@kernel
def _correlate(phasors: F32x3, products: F32x3, keep: float, row: int, stop: int, stride: int) -> int:
    """Add every ``stride``-th row times the conjugates of those before it, and count the valid products."""
    mask, fade = phasors.shape[1] - 1, simd.splat(np.float32(keep))
    while row < stop:
        for block in range(len(phasors)):
            base = block * phasors.shape[1] * COMPLEX
            real = simd.load(phasors, base + (row & mask) * COMPLEX)
            imag = simd.load(phasors, base + (row & mask) * COMPLEX + LANES)
            for lag in range(products.shape[1]):
                then, here = (
                    base + ((row - lag) & mask) * COMPLEX,
                    (block * products.shape[1] + lag) * 3 * LANES,
                )
                old_real, old_imag = simd.load(phasors, then), simd.load(phasors, then + LANES)
                cosine, sine = simd.fma(real, old_real, imag * old_imag), imag * old_real - real * old_imag
                for part, term in enumerate((cosine, sine, simd.fma(cosine, cosine, sine * sine))):
                    at = here + part * LANES
                    simd.store(products, at, simd.fma(fade, simd.load(products, at), term))
        row += stride
    return row


@kernel
def _normalise(products: F32x3, correlations: F32x3) -> None:
    zero, one, some = simd.splat(np.float32(0)), simd.splat(np.float32(1)), simd.splat(np.float32(1e-3))
    for block in range(len(products)):
        for lag in range(products.shape[1]):
            here = (block * products.shape[1] + lag) * 3 * LANES
            count = simd.load(products, here + 2 * LANES)
            gain = simd.where(count > some, one / count, zero)
            for part in (0, LANES):
                value = simd.load(products, here + part) * gain
                simd.store(correlations, (block * correlations.shape[1] + lag) * COMPLEX + part, value)
                # A dead channel's sums would otherwise fade into denormal numbers, which are slow.
                simd.store(products, here + part, simd.where(count > some, simd.load(products, here + part), zero))
            simd.store(products, here + 2 * LANES, simd.where(count > some, count, zero))


@kernel
def _log_p(count: F32x1, plv: F32x1) -> None:
    """Replace each PLV by the logarithm of its Rayleigh p-value, in Zar's approximation."""
    two, lowest = np.float32(2), np.float32(-80)
    for pair in range(len(plv)):
        total, length = np.float32(1) + two * count[pair], two * count[pair] * plv[pair]
        value = -length * length / (total + np.sqrt((total - length) * (total + length)))
        plv[pair] = lowest if value < lowest else value


def write_lagged_p(count: NDArray[np.float32], ciplv: NDArray[np.float32]) -> None:
    """Replace each ciplv by its p-value, given its pair's effective number of samples.

    Where independent sources are mixed without delay, ciplv² ~ Beta(1/2, N_eff - 1), which is Student's t with
    2 (N_eff - 1) degrees of freedom. Large values are first shrunk a little, which corrects the far tail of short
    windows and leaves the 5% level as it is.

    SciPy's function for t would take ten times as long as all the rest of a frame, so t is turned into a normal
    deviate with Hill's series (1970), whose tail is taken from a table. Only where N_eff is too small for the series
    is SciPy asked.
    """
    square = ciplv * ciplv
    rest = 1 - square * (1 - _TAIL_SHRINKAGE * square)
    np.log(rest, out=ciplv)
    _log_lagged_p(count, _LOG_TAILS, ciplv)
    np.exp(ciplv, out=ciplv)
    if count.min() < _LEAST_SERIES_COUNT:
        few = count < _LEAST_SERIES_COUNT
        ciplv[few] = special.betainc(np.maximum(count[few] - 1, 1e-9), 0.5, rest[few])


@kernel
def _log_lagged_p(count: F32x1, log_tails: F32x1, values: F32x1) -> None:
    """From log(1 - ciplv²) to log p. NaN stays."""
    f = np.float32
    for pair in range(len(values)):
        a = f(2) * max(count[pair], f(_LEAST_SERIES_COUNT)) - f(2.5)
        b, y = f(48) * a * a, -a * values[pair]
        series = (((f(-0.4) * y - f(3.3)) * y - f(24)) * y - f(85.5)) / (f(0.8) * y * y + f(100) + b)
        values[pair] = ((series + y + f(3)) / b + f(1)) * np.sqrt(y)
    for pair in range(len(values)):
        place = (values[pair] if values[pair] < _LARGEST else _LARGEST) * f(_PER_UNIT)
        below = np.uint32(place)
        tail = log_tails[below] + (place - f(below)) * (log_tails[below + np.uint32(1)] - log_tails[below])
        values[pair] = tail + f(0) * values[pair]
