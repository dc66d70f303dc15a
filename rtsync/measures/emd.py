"""PLV of empirical modes (Shaw and Routray): ``emd_plv``.

For each frame, each channel's window is sifted with a margin at both ends. A rhythm wanders from one mode to
another, so modes are matched moment by moment: those whose frequency is in the band just then are added up,
or else the nearest one is taken. Their Hilbert phase is used without the margins.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rtsync.dsp import tiles
from rtsync.dsp.bank import Bank, smooth_bank
from rtsync.dsp.sift import sift
from rtsync.kernels.jit import F32x1, F32x2, F64x2, allocating_kernel, helper
from rtsync.kernels.ring import COMPLEX, n_blocks, ring_rows
from rtsync.kernels.simd import LANES
from rtsync.measures.band import Band

_TOP_HZ = 64.0  # The paper's low-pass.
_MARGIN_CYCLES = 3  # At each end of the window, where a mode is unreliable.
_MOST_MODES = 12  # Each is about an octave below the last, so no band lies deeper.
_SLOWEST = 0.8  # Sifting ends where the rest is slower than this share of the band's low edge.
_LEAST_PRESENT = 0.15  # The share of the window for which some mode must be in the band.
_NEGLIGIBLE = 0.01  # A mode with less than this share of the energy from the band up is left-over sifting.


@lru_cache(maxsize=16)
def _design(sfreq: float, low: float, high: float, mains: float | None) -> Bank:
    top = max(_TOP_HZ, 1.4 * high)

    def gains(frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-math.log(2) * (frequencies[None] / top) ** 16)

    return smooth_bank(sfreq, gains, (low, 1.2 * top), mains)


def padded_length(length: int) -> int:
    """The size of a Hilbert transform in which one end does not wrap round to the other."""
    return int(fft.next_fast_len(length + length // 4 + 1, real=True))


def quadrature(signals: NDArray, size: int) -> NDArray:
    """The Hilbert transform of each row, padded with zeros to ``size``."""
    spectra = fft.rfft(signals, size)
    spectra *= -1j
    return fft.irfft(spectra, size, overwrite_x=True)


class Estimator:
    note = ""

    def __init__(self, band: Band) -> None:
        plan = band.plan
        bank = _design(plan.sfreq, plan.low, plan.high, plan.mains)
        rate = plan.sfreq / bank.spacing
        self._low, self._high = plan.low / rate, plan.high / rate
        self._margin = math.ceil(max(0.25, _MARGIN_CYCLES / plan.low) * rate)
        inner = max(2, round(plan.window / bank.spacing))
        length = inner + 2 * self._margin
        self._signal = band.filtered(bank, bank.spacing, length * bank.spacing)
        self._pairs = band.pairs
        self._cycle = round(rate / plan.low)
        self._weights = np.full(inner, 1 / inner, np.float32)
        self._modes = np.empty((_MOST_MODES, length))
        self._batch = band.memory.zeros((min(LANES, band.n_channels) * _MOST_MODES, padded_length(length)))
        self._phasors = band.memory.zeros((n_blocks(band.n_channels), ring_rows(inner), COMPLEX))
        self.delay = bank.delay + length / 2 / rate
        self.warm_up = bank.length / plan.sfreq + (length + 1) / rate

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        signal, pairs = self._signal, self._pairs
        start = signal.rows - self._modes.shape[1]
        used = np.union1d(pairs.first, pairs.second)
        used = used[signal.good_from[used] <= start]
        gate = np.full(len(signal.good_from), np.nan, np.float32)
        for block in np.unique(used // LANES):
            channels = used[used // LANES == block]
            rows = signal.values[0, block, np.arange(start, signal.rows) % signal.values.shape[2]]
            traces = rows.T[channels % LANES].astype(np.float64)
            gate[channels] = np.where(self._write_phasors(traces, channels), 1, np.nan)
        sums = np.zeros((len(pairs.tiles), COMPLEX), np.float32)
        inner = np.arange(len(self._weights))
        tiles.add_rows(self._phasors, inner, self._weights, tiles.CROSS, pairs.tiles, sums, 0, len(sums))
        modulus = np.hypot(pairs.gather(sums, 0), pairs.gather(sums, 1))
        out[:] = np.minimum(modulus, 1) * gate[pairs.first] * gate[pairs.second]

    def _write_phasors(self, traces: NDArray[np.float64], channels: NDArray[np.int64]) -> list[bool]:
        """Find the phasors of one block's channels, and say of each whether it has a rhythm in the band."""
        ends = [0]
        for trace in traces:
            count = sift(trace, _SLOWEST * self._low, self._modes)
            self._batch[ends[-1] : ends[-1] + count, : len(trace)] = self._modes[:count]
            ends.append(ends[-1] + count)
        # One transform of many rows is much quicker than many of a few.
        real, imag = self._batch, quadrature(self._batch[: ends[-1]], self._batch.shape[1])
        return [
            stop > first
            and _match(
                real[first:stop], imag[first:stop], self._margin, len(self._weights), self._cycle,
                self._low, self._high, self._phasors[channel // LANES], channel % LANES,
            )
            for channel, (first, stop) in zip(channels.tolist(), pairwise(ends), strict=True)
        ]  # fmt: skip


@helper
def _mean_turns(real: F32x1, imag: F32x1, first: int, cycle: int, turns: F64x2) -> None:
    """From sample ``first`` on, the sum of z(n + 1) * conj z(n) over the ``cycle`` samples around each."""
    count = turns.shape[1] - cycle
    real, imag = real[first - cycle // 2 :], imag[first - cycle // 2 :]
    for n in range(count + cycle):
        x, y, next_x, next_y = np.float64(real[n]), np.float64(imag[n]), real[n + 1], imag[n + 1]
        turns[0, n], turns[1, n] = next_x * x + next_y * y, next_y * x - next_x * y
    along, across = turns[0, :cycle].sum(), turns[1, :cycle].sum()
    for n in range(count):
        ahead = np.uint64(n + cycle)
        step_along, step_across = turns[0, ahead] - turns[0, n], turns[1, ahead] - turns[1, n]
        turns[0, n], turns[1, n] = along, across
        along, across = along + step_along, across + step_across


@helper
def _nearest(cosines: F64x2, n: int, lowest: float, middle: float) -> int:
    """The mode whose turn at sample ``n`` is nearest to ``middle`` by ratio, where none is in the band."""
    slower = faster = -1
    for mode in range(len(cosines)):
        if cosines[mode, n] > lowest:
            slower = mode if slower < 0 or cosines[mode, n] < cosines[slower, n] else slower
        else:
            faster = mode if faster < 0 or cosines[mode, n] > cosines[faster, n] else faster
    if slower < 0 or faster < 0:
        return max(slower, faster)
    return slower if math.acos(cosines[slower, n]) * math.acos(cosines[faster, n]) > middle * middle else faster


@allocating_kernel
def _match(
    real: F32x2, imag: F32x2, margin: int, inner: int, cycle: int, low: float, high: float, out: F32x2, lane: int
) -> bool:
    """Write the phasors of one channel's rhythm to a lane of ``out``, or say that its modes hold none.

    ``low`` and ``high`` are in cycles a sample. A mode's frequency is known by the cosine of its turn from one
    sample to the next, which falls as the frequency rises, and needs no arc tangent.
    """
    lowest, highest = math.cos(2 * math.pi * low), math.cos(2 * math.pi * high)
    cosines, turns = np.empty((len(real), inner)), np.empty((2, inner + cycle))
    rhythm_real, rhythm_imag, found = np.zeros(inner), np.zeros(inner), np.zeros(inner)
    in_band, from_band_up = np.zeros(inner), np.zeros(inner)
    for mode in range(len(real)):
        _mean_turns(real[mode], imag[mode], margin, cycle, turns)
        x, y, cosine = real[mode, margin:], imag[mode, margin:], cosines[mode]
        for n in range(inner):
            energy = math.sqrt(turns[0, n] ** 2 + turns[1, n] ** 2)
            cosine[n] = turns[0, n] / energy if turns[1, n] > 0 else 1.0
            turns[0, n] = energy
        for n in range(inner):
            inside = 1.0 if (highest <= cosine[n]) & (cosine[n] <= lowest) else 0.0
            found[n] += inside
            in_band[n] += inside * turns[0, n]
            from_band_up[n] += turns[0, n] if cosine[n] <= lowest else 0.0
            rhythm_real[n] += inside * x[n]
            rhythm_imag[n] += inside * y[n]
    if np.count_nonzero(found) / inner < _LEAST_PRESENT or in_band.sum() < _NEGLIGIBLE * from_band_up.sum():
        return False
    for n in range(inner):
        if not found[n]:
            mode = _nearest(cosines, n, lowest, 2 * math.pi * math.sqrt(low * high))
            rhythm_real[n], rhythm_imag[n] = real[mode, margin + n], imag[mode, margin + n]
        gain = 1 / max(math.sqrt(rhythm_real[n] ** 2 + rhythm_imag[n] ** 2), 1e-300)
        out[n, lane], out[n, LANES + lane] = gain * rhythm_real[n], gain * rhythm_imag[n]
    return True
