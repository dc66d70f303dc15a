"""PLV of empirical modes (Shaw and Routray): ``emd_plv``.

For each frame, each channel's window is sifted with a margin at both ends. A rhythm wanders from one mode to
another, so modes are matched moment by moment: those whose frequency is in the band just then are added up,
or else the nearest one is taken. Their Hilbert phase is used without the margins.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from rtsync.dsp import tiles
from rtsync.dsp.bank import Bank, smooth_bank
from rtsync.dsp.sift import sift
from rtsync.kernels.ring import COMPLEX, n_blocks, read_rows, ring_rows
from rtsync.kernels.simd import LANES
from rtsync.measures.band import Band

_TOP = 64.0  # Hz: the paper's low-pass.
_MARGIN_CYCLES = 3
_MOST_MODES = 12
_LEAST_PRESENT = 0.15  # The share of the window for which some mode must be in the band.
_NEGLIGIBLE = 0.01  # A mode with less than this share of the energy from the band up is left-over sifting.


@lru_cache(maxsize=16)
def _design(sfreq: float, low: float, high: float, mains: float | None) -> Bank:
    top = max(_TOP, 1.4 * high)

    def gains(frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-math.log(2) * (frequencies[None] / top) ** 16)

    return smooth_bank(sfreq, gains, (low, 1.2 * top), mains)


def analytic(signals: NDArray[np.float64]) -> NDArray[np.complex128]:
    """The analytic signal of each row. Padding keeps one end from wrapping round to the other."""
    length = signals.shape[-1]
    size = fft.next_fast_len(length + length // 4 + 1, real=True)
    return signals + 1j * fft.irfft(-1j * fft.rfft(signals, size), size)[..., :length]


class Estimator:
    note = ""

    def __init__(self, band: Band) -> None:
        plan = self._plan = band.plan
        bank = _design(plan.sfreq, plan.low, plan.high, plan.mains)
        self._rate = plan.sfreq / bank.spacing
        self._margin = math.ceil(max(0.25, _MARGIN_CYCLES / plan.low) * self._rate)
        self._inner = max(2, round(plan.window / bank.spacing))
        self._length = self._inner + 2 * self._margin
        self._signal = band.filtered(bank, bank.spacing, self._length * bank.spacing)
        self._pairs = band.pairs
        self._modes = np.empty((_MOST_MODES, self._length))
        self._phasors = band.memory.zeros((n_blocks(band.n_channels), ring_rows(self._inner), COMPLEX))
        self._sums = band.memory.zeros((len(band.pairs.tiles), COMPLEX))
        self._used = np.union1d(band.pairs.first, band.pairs.second)
        self.delay = bank.delay + self._length / 2 / self._rate
        self.warm_up = bank.length / plan.sfreq + (self._length + 1) / self._rate

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        signal, pairs = self._signal, self._pairs
        start, n_channels = signal.rows - self._length, len(signal.good_from)
        traces = read_rows(signal.values[0], start, signal.rows, n_channels).real.T.astype(np.float64, order="C")
        gate = np.full(n_channels, np.nan, np.float32)
        for channel in self._used[signal.good_from[self._used] <= start]:
            phasors = self._band_phasors(traces[channel])
            if phasors is not None:
                rows = self._phasors[channel // LANES, : self._inner]
                rows[:, channel % LANES], rows[:, LANES + channel % LANES] = phasors.real, phasors.imag
                gate[channel] = 1
        self._sums.fill(0)
        weights = np.full(self._inner, 1 / self._inner, np.float32)
        tiles.add_rows(
            self._phasors,
            np.arange(self._inner),
            weights,
            tiles.CROSS,
            pairs.tiles,
            self._sums,
            0,
            len(self._sums),
        )
        modulus = np.hypot(pairs.gather(self._sums, 0), pairs.gather(self._sums, 1))
        out[:] = np.minimum(modulus, 1) * gate[pairs.first] * gate[pairs.second]

    def _band_phasors(self, trace: NDArray[np.float64]) -> NDArray[np.complex128] | None:
        low, high = self._plan.low, self._plan.high
        count = sift(trace, 0.8 * low / self._rate, self._modes)
        modes, inner = analytic(self._modes[:count]), np.s_[:, self._margin : self._margin + self._inner]
        turn = uniform_filter1d(modes[:, 1:] * modes[:, :-1].conj(), round(self._rate / low), axis=1)[inner]
        frequency, energy = np.angle(turn) * self._rate / (2 * np.pi), np.abs(turn)
        inside = (frequency >= low) & (frequency <= high)
        found = inside.any(axis=0)
        if found.mean() < _LEAST_PRESENT or energy[inside].sum() < _NEGLIGIBLE * energy[frequency >= low].sum():
            return None
        nearest = np.abs(np.log(np.maximum(frequency, 1e-9) / math.sqrt(low * high))).argmin(axis=0)
        rhythm = (modes[inner] * np.where(found, inside, np.arange(count)[:, None] == nearest)).sum(axis=0)
        return rhythm / np.maximum(np.abs(rhythm), 1e-300)
