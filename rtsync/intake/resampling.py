"""Reads the input ring between its samples, with a windowed sinc that also keeps aliases out."""

import math

import numpy as np
from numpy.typing import NDArray

from rtsync.intake.samples import Intake
from rtsync.kernels import simd
from rtsync.kernels.jit import F64x1, F64x2, F64x3, I64x1, bound, kernel
from rtsync.kernels.simd import LANES

_PHASES = 256  # Rows of taps from one sample to the next. Between two rows the taps are interpolated.
_KAISER_BETA = 9.0  # For a stop band of 90 dB.
_KAISER_REACH = 2.9  # That window's half length, times its transition in cycles a sample.
_MOST_REACH = 32  # Samples of the slower rate.


class Resampler:
    """Keeps all up to ``top`` Hz, for output at about ``rate`` Hz. It reads ``reach`` samples to either side."""

    def __init__(self, intake: Intake, rate: float, top: float) -> None:
        sfreq = intake.sfreq
        transition = max(1 - 2 * top / rate, _KAISER_REACH / _MOST_REACH)
        self.reach = math.ceil(_KAISER_REACH / transition * sfreq / rate)
        distance = np.arange(1 - self.reach, self.reach + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / self.reach) ** 2))
        taps = window * np.sinc(distance * rate / sfreq)
        taps /= taps.sum(axis=1, keepdims=True)  # Or else an offset would become a hum.
        self._read = bound(_read, intake.ring, intake.clean_from, taps, np.empty(2 * self.reach))
        self._n_channels = intake.n_channels

    def read(self, position: float, stride: float, n_rows: int, settling: int) -> NDArray[np.float64]:
        """``(n_rows, n_channels)`` values from sample ``position`` on, ``stride`` samples apart.

        A channel is NaN until ``settling`` samples after it was last unusable.
        """
        out = np.empty((n_rows, self._n_channels))
        self._read(settling, position, stride, out)
        return out


@kernel
def _read(
    ring: F64x3, clean_from: I64x1, table: F64x2, taps: F64x1, settling: int, position: float, stride: float, out: F64x2
) -> None:
    n_channels, n_taps, mask = out.shape[1], len(taps), ring.shape[1] - 1
    all_clean_from = 0
    for channel in range(n_channels):
        all_clean_from = max(all_clean_from, clean_from[channel])
    for row in range(len(out)):
        place = position + row * stride
        oldest, phase = int(place) + 1 - n_taps // 2, (place - int(place)) * _PHASES
        below, share = int(phase), phase - int(phase)
        for tap in range(n_taps):
            lower = simd.element(table, below * n_taps + tap)
            taps[tap] = lower + share * (simd.element(table, (below + 1) * n_taps + tap) - lower)
        for block in range(len(ring)):
            first, base = block * LANES, block * ring.shape[1] * LANES
            if first + LANES <= n_channels:
                total = simd.splat(0.0)
                for tap in range(n_taps):
                    sample = simd.load(ring, base + ((oldest + tap) & mask) * LANES)
                    total = simd.fma(simd.splat(simd.element(taps, tap)), sample, total)
                simd.store(out, row * n_channels + first, total)
            else:
                for lane in range(n_channels - first):
                    value = 0.0
                    for tap in range(n_taps):
                        value += taps[tap] * ring[block, (oldest + tap) & mask, lane]
                    out[row, first + lane] = value
        if oldest < all_clean_from + settling:
            for channel in range(n_channels):
                if oldest < clean_from[channel] + settling:
                    out[row, channel] = np.nan
