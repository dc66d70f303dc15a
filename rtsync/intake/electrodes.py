"""Finds electrodes that carry one signal: two that gel has joined, or nearly all, when the reference swamps them.

It looks at a few band-passed samples a second, which is enough to compare variances and costs almost nothing.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rtsync.intake.samples import Intake
from rtsync.kernels import simd
from rtsync.kernels.jit import F32x2, F64x1, F64x2, F64x3, I64x1, bound, kernel
from rtsync.kernels.simd import LANES

# In seconds.
_FILTER_LENGTH = 0.25
_APART = 0.25  # From one sample that is looked at to the next.
_BEHIND = 0.2  # By then a lost packet has been bridged.

# In samples that are looked at.
_AT_A_TIME = 3
_KEPT = 96
_JUDGED_EVERY = 48
_FEWEST = 15

_TOP = 30.0  # Hz.
_ENOUGH_RATE, _WIDEST_STRIDE = 250.0, 4  # The filter skips samples of a faster source.
# A shorted pair's difference has at most these shares of the variance of:
_OF_ALL_PAIRS = 0.02  # the median pair's difference;
_OF_NEIGHBOURS = 0.2  # the difference between close neighbours, which is small in a dense cap;
_OF_ITSELF = 0.05  # either channel, so that two quiet channels among noisy ones do not count;
_OF_ITSELF_ALONE = 1e-3  # either channel, if there is no third to compare with.
# The reference is suspect if this share of the pairs of this many channels correlates so well.
_NEARLY_ALL, _FEWEST_CHANNELS, _ALIKE = 0.9, 4, 0.88

Pair = tuple[int, int]


class BridgeFinder:
    """Compares the channels within each of ``heads``. Call ``advance`` whenever the count has reached ``due``."""

    def __init__(self, intake: Intake, sfreq: float, mains: float | None, heads: Sequence[Sequence[int]]) -> None:
        self.shorted: list[Pair] = []
        self.shared_reference = False
        self.ever_shorted: set[Pair] = set()
        self.ever_shared_reference = False
        self._heads = [np.array(head) for head in heads]
        stride, apart = min(max(1, int(sfreq / _ENOUGH_RATE)), _WIDEST_STRIDE), max(1, round(_APART * sfreq))
        taps = _design(sfreq / stride, mains)
        self._kept = np.full((_KEPT, intake.ring.shape[0] * LANES), np.nan, np.float32)
        self._sample = bound(_sample, intake.ring, intake.clean_from, taps, self._kept, stride, apart)
        self._seen = 0
        self._lag, self._interval = round(_BEHIND * sfreq) + (_AT_A_TIME - 1) * apart, _AT_A_TIME * apart
        self.due = self._lag + len(taps) * stride

    def advance(self, count: int) -> None:
        self._sample(count - self._lag, self._seen % _KEPT)
        self._seen += _AT_A_TIME
        self.due = count + self._interval
        if self._seen == _FEWEST or self._seen % _JUDGED_EVERY == 0:
            self._judge()

    def _judge(self) -> None:
        self.shorted, self.shared_reference = [], False
        for head in self._heads:
            samples, channels = _valid_part(self._kept[: self._seen].take(head, axis=1), head)
            if len(channels) >= 2 and len(samples) >= _FEWEST:
                pairs, alike = compare(samples.astype(np.float64, order="C"))
                self.shorted += [(channels[first], channels[second]) for first, second in pairs]
                self.shared_reference |= alike
        self.ever_shorted.update(self.shorted)
        self.ever_shared_reference |= self.shared_reference


def _valid_part(samples: NDArray[np.float32], channels: NDArray[np.int64]) -> tuple[NDArray[np.float32], list[int]]:
    """Without the channels that are often NaN, and then without the moments at which any is."""
    if math.isnan(samples.sum()):
        valid = np.count_nonzero(~np.isnan(samples), axis=0)
        usable = valid >= max(_FEWEST, 0.8 * valid.max())
        samples, channels = samples[:, usable], channels[usable]
        samples = samples[~np.isnan(samples.sum(axis=1))]
    return samples, channels.tolist()


def compare(samples: NDArray[np.float64]) -> tuple[list[Pair], bool]:
    """The shorted pairs among the columns of ``samples``, and whether nearly all columns are alike. It scales them."""
    n_channels = samples.shape[1]
    _scale_down_large_moments(samples, np.empty(len(samples)))
    distances, own, nearest = samples.T @ samples, np.empty(n_channels), np.empty(n_channels)
    alike = _to_distances(distances, own, nearest)
    shared = n_channels >= _FEWEST_CHANNELS and alike >= _NEARLY_ALL * n_channels * (n_channels - 1)
    if n_channels == 2:
        return [(0, 1)] * bool(distances[0, 1] < _OF_ITSELF_ALONE * own.min()), False
    middle = n_channels * (n_channels - 1) // 2
    nearest.sort()
    neighbours = nearest[n_channels * 3 // 4]
    if nearest[0] >= _OF_NEIGHBOURS * neighbours:  # The usual case, which spares the median.
        return [], shared
    caution = min(1.0, len(samples) / _JUDGED_EVERY)  # A few samples may be alike by chance.
    limit = caution * min(
        _OF_ALL_PAIRS * np.partition(distances, middle, axis=None)[middle], _OF_NEIGHBOURS * neighbours
    )
    found = np.argwhere(np.triu((distances < limit) & (distances < _OF_ITSELF * np.minimum.outer(own, own))))
    return [(first, second) for first, second in found.tolist()], shared


@kernel
def _scale_down_large_moments(samples: F64x2, sizes: F64x1) -> None:
    """Make no row larger than the mean row, or one blink would decide all."""
    usual = 0.0
    for row in range(len(samples)):
        size = 0.0
        for channel in range(samples.shape[1]):
            size += abs(samples[row, channel])
        sizes[row] = size
        usual += size / len(samples)
    for row in range(len(samples)):
        gain = usual / sizes[row] if sizes[row] > usual else 1.0
        for channel in range(samples.shape[1]):
            samples[row, channel] *= gain


@kernel
def _to_distances(products: F64x2, own: F64x1, nearest: F64x1) -> int:
    """Turn the channels' products into the powers of their differences. Returns how many ordered pairs are alike.

    It also fills in each channel's ``own`` power, and its distance to the ``nearest`` other one.
    """
    alike = 0
    for channel in range(len(own)):
        own[channel], nearest[channel] = products[channel, channel], np.inf
    for first in range(len(own)):
        for second in range(len(own)):
            product, other = products[first, second], first != second
            alike += other and product > _ALIKE * math.sqrt(own[first] * own[second])
            products[first, second] = own[first] + own[second] - 2 * product if other else np.inf
            nearest[second] = min(nearest[second], products[first, second])
    return alike


@lru_cache(maxsize=16)
def _design(sfreq: float, mains: float | None) -> NDArray[np.float64]:
    """A low-pass filter, with double zeros at 0 Hz and at the mains."""
    length = max(16, math.ceil(_FILTER_LENGTH * sfreq))
    times, window = (np.arange(length) - length // 2) / sfreq, np.hanning(length + 2)[1:-1]
    lines = (50.0, 60.0) if not mains else (mains,)
    waves = [np.ones(length), *(wave(2 * np.pi * line * times) for line in lines for wave in (np.cos, np.sin))]
    basis = np.array([wave * times**power for wave in waves for power in (0, 1)]).T
    taps = window * np.sinc(2 * min(_TOP, sfreq / 3) * times)
    return taps - window * (basis @ np.linalg.lstsq(basis.T * window @ basis, basis.T @ taps, rcond=1e-12)[0])


@kernel
def _sample(
    ring: F64x3, clean_from: I64x1, taps: F64x1, kept: F32x2, stride: int, apart: int, first: int, place: int
) -> None:
    """Keep the filter's output at sample ``first`` and a few after it, from row ``place`` on; NaN where not valid."""
    mask = ring.shape[1] - 1
    for row in range(place, place + _AT_A_TIME):
        newest = first + (row - place) * apart
        for block in range(len(ring)):
            total, base = simd.splat(0.0), block * ring.shape[1] * LANES
            for tap in range(len(taps)):
                value = simd.load(ring, base + ((newest - tap * stride) & mask) * LANES)
                total = simd.fma(simd.splat(simd.element(taps, tap)), value, total)
            simd.store(kept, row * kept.shape[1] + block * LANES, total)
        for channel in range(kept.shape[1]):
            if clean_from[channel] > newest - (len(taps) - 1) * stride:
                kept[row, channel] = np.nan
