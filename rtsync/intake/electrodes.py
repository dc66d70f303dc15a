"""Finds faults of electrodes that leave their samples valid: gel bridges, a swamping reference, noise and mains.

It looks at a few filtered samples a second, which is enough to compare sizes and costs almost nothing.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.intake.samples import Intake
from rtsync.kernels import simd
from rtsync.kernels.jit import F32x2, F32x3, F64x1, F64x2, F64x3, I64x1, bound, kernel
from rtsync.kernels.simd import LANES

_FILTER_S = 0.25
_APART_S = 0.25  # From one look to the next, so that their filters do not overlap.
_BEHIND_S = 0.2  # By then a lost packet has been filled.
_ENOUGH_HZ, _WIDEST_STRIDE = 250.0, 4  # The filters skip samples of a faster source.

_LOOKS_AT_A_TIME = 3  # As many as the input ring still holds.
_BRIDGE_LOOKS, _NOISE_LOOKS = 96, 120  # The last 24 s and 30 s, so that a burst decides nothing.
_LOOKS_TO_A_VERDICT = 48
_FEWEST_LOOKS = 15  # For the first verdict, which comes while the cap is still being fitted.
_LASTING_SHARE, _LASTING_VERDICTS = 0.4, 10  # Much of a short recording, or two minutes of a long one.

_BRIDGE_TOP_HZ = 30.0  # Above it, each amplifier's own noise makes bridged channels differ.
# A bridged pair's difference has at most these shares of the variance of:
_OF_ALL_PAIRS = 0.02  # the median pair's difference;
_OF_NEIGHBOURS = 0.2  # the difference between close neighbours, which is small in a dense cap;
_OF_ITSELF = 0.05  # either channel, so that two quiet channels among noisy ones do not count;
_OF_ITSELF_ALONE = 1e-3  # either channel, if there is no third to compare with.
# The reference is suspect if this share of the pairs of this many channels correlates so well.
_NEARLY_ALL, _FEWEST_CHANNELS, _ALIKE = 0.9, 4, 0.88

_NOISE_BAND_HZ = (15.0, 45.0)  # Above alpha and blinks, which differ over a head, and below the mains.
_NOISY_TIMES_MEDIAN = 4.0  # Sound electrodes reach 3 over the muscles of the forehead and temples.
_MAINS_TIMES_EEG = 10.0  # Of the channel's rms in the noise band: 50 to 100 µV, where good contact gives under 40.
_MEDIAN_SIZE_OF_RMS = 0.6745  # For normal noise.
_SMALLEST, _LARGEST, _HALVINGS = 1e-18, 1e18, 16  # They find a median in any unit to a thousandth.

Pair = tuple[int, int]


class ElectrodeFaults(NamedTuple):
    """Channels are given by their indices."""

    bridges: list[Pair]
    noisy: list[int]
    mains: list[int]
    shared_reference: bool


class ElectrodeCheck:
    """Compares the channels within each of ``heads``. Call ``advance`` whenever the count has reached ``due``."""

    def __init__(self, intake: Intake, sfreq: float, mains: float | None, heads: Sequence[Sequence[int]]) -> None:
        self.now = ElectrodeFaults([], [], [], False)
        self._ever_bridged: set[Pair] = set()
        self._ever_shared_reference = False
        self._times_noisy, self._times_mains = Counter[int](), Counter[int]()
        self._heads = [np.array(head) for head in heads]
        stride, apart = min(max(1, int(sfreq / _ENOUGH_HZ)), _WIDEST_STRIDE), max(1, round(_APART_S * sfreq))
        filters = _design(sfreq / stride, mains)

        def looking(taps: NDArray[np.float64], kept: NDArray[np.float32]) -> Callable[[int, int], None]:
            return bound(_look, intake.ring, intake.clean_from, taps, kept, stride, apart)

        width = intake.ring.shape[0] * LANES
        self._slow = np.full((_BRIDGE_LOOKS, width), np.nan, np.float32)
        self._fast = np.full((_NOISE_LOOKS, width), np.nan, np.float32)
        self._hum = np.zeros((2, _LOOKS_AT_A_TIME, width), np.float32)
        self._look_slow, self._look_fast = looking(filters.slow, self._slow), looking(filters.fast, self._fast)
        self._look_hum = [looking(taps, kept) for taps, kept in zip(filters.hum, self._hum, strict=True)]
        self._measured = np.zeros((3, width), np.float32)
        self._measure = bound(_measure, self._fast, self._hum, self._measured)
        self._seen = 0
        self._behind = round(_BEHIND_S * sfreq) + (_LOOKS_AT_A_TIME - 1) * apart
        self._interval = _LOOKS_AT_A_TIME * apart
        self.due = self._behind + len(filters.slow) * stride

    @property
    def ever(self) -> ElectrodeFaults:
        """The faults of the whole input. Noise and mains must have lasted, or any spell of muscle would count."""
        least = min(_LASTING_SHARE * (1 + self._seen // _LOOKS_TO_A_VERDICT), _LASTING_VERDICTS)
        noisy, mains = (
            sorted(channel for channel, times in counts.items() if times >= least)
            for counts in (self._times_noisy, self._times_mains)
        )
        return ElectrodeFaults(sorted(self._ever_bridged), noisy, mains, self._ever_shared_reference)

    def advance(self, count: int) -> None:
        first = count - self._behind
        self._look_slow(first, self._seen % _BRIDGE_LOOKS)
        self._look_fast(first, self._seen % _NOISE_LOOKS)
        self._seen += _LOOKS_AT_A_TIME
        self.due = count + self._interval
        if self._seen == _FEWEST_LOOKS or self._seen % _LOOKS_TO_A_VERDICT == 0:
            for look in self._look_hum:  # The mains is steady, so one glance will do.
                look(first, 0)
            self._judge()

    def _judge(self) -> None:
        bridges, noisy, shared_reference = [], [], False
        self._measure()
        sizes, n_looks, hums = self._measured.tolist()
        for head in self._heads:
            noisy += _noisy(sizes, n_looks, head.tolist())
            samples, channels = _valid_part(self._slow[: self._seen].take(head, axis=1), head)
            if len(channels) >= 2 and len(samples) >= _FEWEST_LOOKS:
                pairs, alike = compare(samples.astype(np.float64, order="C"))
                bridges += [(channels[first], channels[second]) for first, second in pairs]
                shared_reference |= alike
        mains = [channel for channel, hum in enumerate(hums) if hum > _MAINS_TIMES_EEG]
        self.now = ElectrodeFaults(bridges, noisy, mains, shared_reference)
        self._ever_bridged.update(bridges)
        self._ever_shared_reference |= shared_reference
        for channel in noisy:
            self._times_noisy[channel] += 1
        for channel in mains:
            self._times_mains[channel] += 1


def _noisy(sizes: list[float], n_looks: list[float], head: list[int]) -> list[int]:
    """The channels far above their head's median one. Of two middle ones that is the lower, so half may be noisy."""
    known = sorted([sizes[channel] for channel in head if sizes[channel] > 0])
    if not known or known[-1] <= (limit := _NOISY_TIMES_MEDIAN * known[(len(known) - 1) // 2]):
        return []
    # A few looks may be large by chance, so the limit starts twice as high.
    above = (channel for channel in head if sizes[channel] > limit)
    return [channel for channel in above if sizes[channel] > limit * (1 + (_FEWEST_LOOKS / n_looks[channel]) ** 2)]


def _valid_part(samples: NDArray[np.float32], channels: NDArray[np.int64]) -> tuple[NDArray[np.float32], list[int]]:
    """Without the channels that are often NaN, and then without the moments at which any is."""
    if math.isnan(samples.sum()):
        valid = np.count_nonzero(~np.isnan(samples), axis=0)
        usable = valid >= max(_FEWEST_LOOKS, 0.8 * valid.max())
        samples, channels = samples[:, usable], channels[usable]
        samples = samples[~np.isnan(samples.sum(axis=1))]
    return samples, channels.tolist()


def compare(samples: NDArray[np.float64]) -> tuple[list[Pair], bool]:
    """The bridged pairs among the columns of ``samples``, and whether nearly all columns are alike. It scales them."""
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
    caution = min(1.0, len(samples) / _LOOKS_TO_A_VERDICT)  # A few samples may be alike by chance.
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


class _Filters(NamedTuple):
    slow: NDArray[np.float64]
    """For bridges."""
    fast: NDArray[np.float64]
    """For noise."""
    hum: NDArray[np.float64]
    """Two in quadrature, the length of whose outputs is the rms of the mains."""


@lru_cache(maxsize=16)
def _design(sfreq: float, mains: float | None) -> _Filters:
    """Windowed filters. All have a double zero at 0 Hz, and all but ``hum`` at the mains too."""
    length = max(16, math.ceil(_FILTER_S * sfreq))
    times, window = (np.arange(length) - length // 2) / sfreq, np.hanning(length + 2)[1:-1]
    lines = np.array([mains] if mains else [50.0, 60.0])
    waves = np.exp(2j * np.pi * lines[:, None] * times)

    def without(shape: NDArray[np.float64], *unwanted: NDArray[np.float64]) -> NDArray[np.float64]:
        basis = np.array([wave * times**power for wave in (np.ones(length), *unwanted) for power in (0, 1)]).T
        weighted = basis.T * window
        return window * (shape - basis @ np.linalg.lstsq(weighted @ basis, weighted @ shape, rcond=1e-12)[0])

    def below(edge: float) -> NDArray[np.float64]:
        return 2 * edge / sfreq * np.sinc(2 * edge * times)

    low, high = _NOISE_BAND_HZ
    hum = waves[lines < sfreq / 2].sum(axis=0) * math.sqrt(2) / window.sum()
    return _Filters(
        without(below(min(_BRIDGE_TOP_HZ, sfreq / 3)), *waves.real, *waves.imag),
        without(below(min(high, sfreq / 2)) - below(min(low, sfreq / 4)), *waves.real, *waves.imag),
        np.array([without(hum.real), without(hum.imag)]),
    )


@kernel
def _look(
    ring: F64x3, clean_from: I64x1, taps: F64x1, kept: F32x2, stride: int, apart: int, first: int, place: int
) -> None:
    """Keep the filter's output at sample ``first`` and a few after it, from row ``place`` on; NaN where not valid."""
    mask = ring.shape[1] - 1
    for row in range(place, place + _LOOKS_AT_A_TIME):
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


@kernel
def _measure(fast: F32x2, hum: F32x3, measured: F32x2) -> None:
    """Fill three rows: each channel's rms in ``fast`` or NaN, its valid looks, and its mains as a multiple of that rms.

    The rms comes from the median size, so that bursts do not count, and that is found by bisection. Sorting with
    NumPy would add 4% to the whole processor's time.
    """
    f, width = np.float32, fast.shape[1]
    zero, one = simd.splat(f(0)), simd.splat(f(1))
    for at in range(0, width, LANES):
        low, high, valid = simd.splat(f(_SMALLEST)), simd.splat(f(_LARGEST)), zero
        for _ in range(_HALVINGS):
            middle, above, valid = simd.sqrt(low * high), zero, zero
            for row in range(len(fast)):
                size = simd.fabs(simd.load(fast, row * width + at))
                above, valid = above + simd.where(size > middle, one, zero), valid + simd.where(zero <= size, one, zero)
            too_low = above + above > valid
            low, high = simd.where(too_low, middle, low), simd.where(too_low, high, middle)
        enough = simd.splat(f(_FEWEST_LOOKS)) <= valid
        rms = simd.where(enough, high / simd.splat(f(_MEDIAN_SIZE_OF_RMS)), simd.splat(f(np.nan)))
        least = simd.splat(f(np.inf))  # A jolt would raise one look.
        for row in range(_LOOKS_AT_A_TIME):
            real, imag = simd.load(hum, row * width + at), simd.load(hum, (row + _LOOKS_AT_A_TIME) * width + at)
            power = real * real + imag * imag
            least = simd.where(power > least, least, power)
        simd.store(measured, at, rms)
        simd.store(measured, width + at, valid)
        simd.store(measured, 2 * width + at, simd.sqrt(least) / rms)
