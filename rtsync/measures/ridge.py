"""Coupling along wavelet ridges (Obukhov, Tolmacheva, Polupanov and Zhavoronkova): ``ridge``, ``ridge_plv``.

A ridge is a local maximum over frequency of the Morlet transform's modulus. A modulus that only rises toward
an edge of the band, as 1/f noise does, has none.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp import bandpass, tiles
from rtsync.dsp.bank import Bank, smooth_bank
from rtsync.dsp.window import WindowMeans
from rtsync.errors import InputError
from rtsync.kernels.jit import F32x1, F32x3, F32x4, I64x1, I64x2, allocating_kernel, kernel
from rtsync.kernels.ring import COMPLEX, ring_rows
from rtsync.kernels.simd import LANES
from rtsync.measures.band import Band, Windowed

_TOLERANCE_CYCLES = 0.025  # The paper's 0.05 pi.
_WIDTH = 1 / (math.pi * math.sqrt(2))  # The wavelet's spectral width, as a share of its frequency.
_MOST_FREQUENCIES = 4000  # Each is a filter of its own for every channel.


def grid(low: float, high: float, step: float) -> NDArray[np.float64]:
    """The band in steps, with one more at each end so that a ridge may lie on its very edge."""
    count = math.floor((high - low) / step + 1e-6) + 1
    if not 3 <= count <= _MOST_FREQUENCIES or step >= low:
        raise InputError(
            f"a ridge grid of {step:g} Hz does not suit {low:g}-{high:g} Hz: it needs 3 to {_MOST_FREQUENCIES} "
            "points and a step below the low edge, so change --ridge-step"
        )
    return low + step * np.arange(-1, count + 1, dtype=np.float64)


@lru_cache(maxsize=16)
def _design(sfreq: float, low: float, high: float, step: float, mains: float | None) -> Bank:
    centres = grid(low, high, step)[:, None]

    def gains(frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
        # Fb = Fc = 1, with a peak gain of 1. The paper's 1 / sqrt(T) would read every frequency 2.5% low.
        return np.exp(-0.5 * ((frequencies / centres - 1) / _WIDTH) ** 2)

    return smooth_bank(sfreq, gains, (low, high * (1 + 4.5 * _WIDTH)), mains)


class Estimator(Windowed):
    def __init__(self, band: Band) -> None:
        plan = self._plan = band.plan
        bank = _design(plan.sfreq, plan.low, plan.high, plan.ridge_step, plan.mains)
        step = bandpass.phasor_step(bank, plan.high / 2, plan.seconds)
        signal = self._signal = band.filtered(bank, step, 0)
        super().__init__(plan, signal)
        self._pairs = band.pairs
        self._grid = grid(plan.low, plan.high, plan.ridge_step)
        self._ranges = np.ceil(_WIDTH * self._grid / plan.ridge_step).astype(np.int64)
        self._window_rows = round(plan.window / step)
        rows = ring_rows(self._window_rows + signal.values.shape[2])
        self._phasors = band.memory.zeros((signal.values.shape[1], rows, COMPLEX))
        self._ridges = band.memory.zeros((band.n_channels, rows), np.int64)
        self._rows = 0
        band.intake.on_insert.append(self._redo)
        band.add(self)
        self._means = band.add(WindowMeans(signal, self._phasors, tiles.CROSS, band.pairs, plan.window, band.memory))

    def advance(self, count: int) -> None:
        signal = self._signal
        _trace(
            signal.values,
            self._ranges,
            self._plan.ridge_rank,
            self._rows,
            signal.rows,
            self._ridges,
            self._phasors,
        )
        self._rows = signal.rows

    def _redo(self, sample: int) -> None:
        self._rows = min(self._rows, sample // self._signal.step)

    def frequencies(self) -> NDArray[np.float64]:
        """Each channel's newest ridge frequency, or NaN."""
        newest = self._ridges[:, (self._rows - 1) % self._ridges.shape[1]]
        return np.where(newest > 0, self._grid[newest], np.nan)

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        # NumPy's own mode="wrap" subtracts in a loop, and so would grow slower for as long as the stream runs.
        rows = np.arange(self._rows - self._window_rows, self._rows) % self._ridges.shape[1]
        ridges = self._ridges.take(rows, axis=1)
        if measure == "ridge_plv":
            self._means.moduli(out)
        else:
            # 2 pi f t differs by less than the tolerance while the grid points differ by less than this.
            times = (np.arange(self._window_rows) + 0.5) * self._signal.step / self._plan.sfreq
            apart = np.ceil(_TOLERANCE_CYCLES / (times * self._plan.ridge_step)).astype(np.int64)
            _agreement(ridges, apart, self._pairs.first, self._pairs.second, out)
        gate = np.where(ridges.any(axis=1), self._means.gate[: len(ridges)], np.float32(np.nan))
        out *= gate[self._pairs.first] * gate[self._pairs.second]


@allocating_kernel
def _trace(values: F32x4, ranges: I64x1, rank: int, start: int, stop: int, ridges: I64x2, phasors: F32x3) -> None:
    """For each row and channel, the grid index of the ridge (0 for none) and the unit phasor there."""
    power, free = np.empty(len(values)), np.empty(len(values), np.bool_)
    for row in range(start, stop):
        source, slot = row & (values.shape[2] - 1), row & (ridges.shape[1] - 1)
        for channel in range(len(ridges)):
            block, lane = channel // LANES, channel % LANES
            for index in range(len(values)):
                real, imag = values[index, block, source, lane], values[index, block, source, LANES + lane]
                power[index] = np.float64(real) ** 2 + np.float64(imag) ** 2
            free[:], best = True, 0
            for _ in range(rank):
                best, top = 0, 0.0
                for index in range(1, len(values) - 1):
                    if free[index] and power[index] > max(top, power[index - 1]) and power[index] >= power[index + 1]:
                        best, top = index, power[index]
                free[max(0, best - ranges[best]) : best + ranges[best] + 1] = False
            ridges[channel, slot] = best
            gain = 1 / np.sqrt(power[best]) if best else 0.0
            for part in (lane, LANES + lane):
                phasors[block, slot, part] = gain * values[best, block, source, part]


@kernel
def _agreement(ridges: I64x2, apart: I64x1, first: I64x1, second: I64x1, out: F32x1) -> None:
    for pair in range(len(out)):
        one, other, agreeing = ridges[first[pair]], ridges[second[pair]], 0
        for row in range(len(apart)):
            agreeing += (one[row] > 0) & (other[row] > 0) & (abs(one[row] - other[row]) < apart[row])
        out[pair] = agreeing / len(apart)
