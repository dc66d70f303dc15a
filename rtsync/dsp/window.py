"""Running rectangular means for channel pairs.

Each row stands for the ``step`` input samples around it, and the rows at the window's ends count in
proportion, so a window may be any number of samples and end on any sample. A move adds the rows that enter
and subtracts those that leave, whatever the window's length. Rounding cannot build up, since a few tiles are
summed afresh at each move, and all of them in the course of four windows.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp import tiles
from rtsync.dsp.tiles import Pairs, add_rows
from rtsync.kernels.jit import F32x1, F32x2, F32x3, F32x4, I64x1, I64x2, bound, helper, kernel
from rtsync.kernels.ring import COMPLEX, Memory
from rtsync.kernels.simd import LANES

_REFRESH_WINDOWS = 4
_MOST_PACKED = 33  # Rows. An odd number keeps the blocks from competing for the same places in the cache.


class RowSource(Protocol):
    """Makes a row for every ``step``-th sample. ``good_from`` is each channel's first valid row."""

    step: int
    revisions: int
    good_from: NDArray[np.int64]


class WindowMeans:
    """The mean of a term of ``tiles`` over the last ``window`` samples of ``ring``, for each pair."""

    def __init__(
        self,
        source: RowSource,
        ring: NDArray[np.float32],
        term: int,
        pairs: Pairs,
        window: int,
        memory: Memory,
    ) -> None:
        self.pairs = pairs
        self.gate = memory.zeros((ring.shape[0] * LANES,))
        """1 for each channel that was valid all through the window, and NaN for the others."""
        self._source, self._revisions = source, 0
        self._sums = memory.zeros((len(pairs.tiles), COMPLEX))
        self._count = 0
        sizes = np.array([term, source.step, window], np.int64)
        rows, weights = (memory.zeros((2 * ring.shape[1] + 8,), kind) for kind in (np.int64, np.float32))
        packed = memory.zeros((2, len(ring), _MOST_PACKED, COMPLEX))
        self._move = bound(
            _move, ring, sizes, pairs.tiles, self._sums, rows, weights, packed, source.good_from, self.gate
        )
        reading = self._sums, pairs.tiles, self.gate, pairs.runs, memory.zeros(self._sums.shape)
        self._gated = bound(tiles.gated, *reading)
        self.moduli: Callable[[NDArray[np.float32]], None] = bound(tiles.moduli, *reading)
        """Writes the modulus of each pair's mean, or NaN, to a contiguous float32 array."""

    def advance(self, count: int, afresh: bool = False) -> None:
        """Move the window's end to input sample ``count``. With ``afresh``, sum all of it again."""
        revisions = self._source.revisions
        self._move(self._count, count, afresh or revisions != self._revisions)
        self._count, self._revisions = count, revisions

    def parts(self) -> NDArray[np.float32]:
        """The two means of each pair, or NaN, as ``(2, n_pairs)``."""
        out = np.empty((2, len(self.pairs)), np.float32)
        self._gated(out)
        return out

    def unchecked(self) -> NDArray[np.float32]:
        """The first mean of each pair, valid or not."""
        return self.pairs.gather(self._sums, 0)


class WeightedMeans:
    """Window means of a signal that keeps its amplitude, divided by the two channels' rms values.

    When a large artefact leaves the window, its rounding error would stay behind and swamp the signal. So
    everything is summed afresh whenever a channel's power has fallen a hundredfold.
    """

    def __init__(
        self,
        source: RowSource,
        ring: NDArray[np.float32],
        term: int,
        pairs: Pairs,
        window: int,
        memory: Memory,
    ) -> None:
        channels = np.arange(len(source.good_from))
        self._own = WindowMeans(source, ring, tiles.CROSS, Pairs(channels, channels), window, memory)
        self._cross = WindowMeans(source, ring, term, pairs, window, memory)
        self.power = np.zeros(len(channels), np.float32)
        self._peak = self.power.copy()

    def advance(self, count: int) -> None:
        self._own.advance(count)
        self.power = self._own.unchecked()
        afresh = bool((self.power < 0.01 * self._peak).any())
        if afresh:
            self._own.advance(count, afresh)
            self.power = self._own.unchecked()
            self._peak[:] = 0
        np.maximum(self._peak, self.power, out=self._peak)
        self._cross.advance(count, afresh)

    def parts(self) -> NDArray[np.float32]:
        """The two normalised means of each pair, or NaN, as ``(2, n_pairs)``."""
        rms = np.sqrt(np.where(self.power > 0, self.power, np.float32(np.nan)))
        pairs = self._cross.pairs
        parts = self._cross.parts()
        parts /= rms[pairs.first] * rms[pairs.second]
        return parts


@helper
def _listed(start: float, stop: float, last: int, gain: float, rows: I64x1, weights: F32x1, n: int) -> int:
    """Append the rows under a stretch, each weighted by its overlap. Row ``last`` covers all beyond it."""
    for row in range(max(0, min(math.floor(start), last)), min(math.ceil(stop) - 1, last) + 1):
        rows[n] = row
        weights[n] = gain * ((stop if row == last else min(stop, row + 1.0)) - max(start, row))
        n += 1
    return n


@kernel
def _move(
    ring: F32x3,
    sizes: I64x1,
    pair_tiles: I64x2,
    sums: F32x2,
    rows: I64x1,
    weights: F32x1,
    packed: F32x4,
    good_from: I64x1,
    gate: F32x1,
    before: int,
    count: int,
    afresh: bool,
) -> None:
    term, step, window = sizes[0], sizes[1], sizes[2]
    n_tiles, gain = len(pair_tiles), step / window
    # Positions are in rows, and row j covers j to j + 1.
    shift = (1.0 if term == tiles.MEAN_SIGN else 0.5) - 0.5 / step
    old_end, end = before / step + shift, count / step + shift
    old_start, start = (before - window) / step + shift, (count - window) / step + shift
    old_last, last = (before - 1) // step, (count - 1) // step

    # The newest row stood in for rows that did not exist yet. Hand that share back to them.
    n, settled = 0, min(old_end, old_last + 1.0)
    if old_end > settled and old_last >= 0:
        rows[0], weights[0], n = old_last, gain * (settled - old_end), 1
    n = _listed(settled, end, last, gain, rows, weights, n)
    n = _listed(old_start, start, last, -gain, rows, weights, n)
    if term == tiles.CROSS and n <= _MOST_PACKED:
        tiles.add_few_rows(ring, rows[:n], weights[:n], pair_tiles, sums, packed)
    else:
        add_rows(ring, rows[:n], weights[:n], term, pair_tiles, sums, 0, n_tiles)

    cycle = _REFRESH_WINDOWS * window
    first, stop = before * n_tiles // cycle, count * n_tiles // cycle
    if afresh or stop - first > n_tiles:
        first, stop = 0, n_tiles
    if stop > first:
        n = _listed(start, end, last, gain, rows, weights, 0)
        for turn in range(first, stop):
            tile = turn % n_tiles
            sums[tile] = 0
            add_rows(ring, rows[:n], weights[:n], term, pair_tiles, sums, tile, tile + 1)

    oldest = (count - window) // step
    for channel in range(len(good_from)):
        gate[channel] = 1.0 if good_from[channel] <= oldest else np.nan
