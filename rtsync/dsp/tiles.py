"""Sums over rows for many channel pairs at once.

Pairs are grouped in tiles: one channel against a block of ``LANES`` others. Only tiles that hold a wanted
pair are computed. Each tile has two vectors of sums, whose meaning depends on the term.
"""

import numpy as np
from numpy.typing import NDArray

from rtsync.kernels import simd
from rtsync.kernels.jit import F32x1, F32x2, F32x3, F32x4, I64x1, I64x2, U32x2, helper, kernel
from rtsync.kernels.ring import COMPLEX
from rtsync.kernels.simd import LANES

# The terms, for the product z = first * conj(second).
CROSS = 0  # Re z and Im z.
IMAGINARY = 1  # |Im z| and Im z.
SIGN = 2  # 0 and the sign of Im z.
MEAN_SIGN = 3  # 0 and that sign's mean since the row before, with Im z taken as a straight line.
PRODUCT = 4  # The real and imaginary parts of first * second, without the conjugate.

_LANE_BITS = LANES.bit_length() - 1

NO_LAG = 1e-4
"""A sine of the phase difference below this is rounding error, and counts as zero."""


class Pairs:
    """Channel pairs, and where each one's sums lie."""

    def __init__(self, first: NDArray[np.int64], second: NDArray[np.int64]) -> None:
        self.first, self.second = first, second
        stride = int(first.max()) + 1
        keys, tile = np.unique(second // LANES * stride + first, return_inverse=True)
        self.tiles = np.stack([keys % stride, keys // stride], axis=1)
        slots = tile * COMPLEX + second % LANES
        starts = np.flatnonzero(np.diff(slots, prepend=-2) != 1)
        self.runs = np.stack([np.r_[starts, len(slots)], np.r_[slots[starts], 0]], axis=1).astype(np.uint32)
        """Pairs whose sums lie side by side are copied together: each run's first pair, and where its sum lies."""

    def __len__(self) -> int:
        return len(self.first)

    def gather(self, sums: NDArray[np.float32], part: int) -> NDArray[np.float32]:
        """Each pair's first (0) or second (1) sum."""
        out = np.empty(len(self), np.float32)
        _gather(sums, self.runs, part * LANES, out)
        return out


@helper
def _sine(ring: F32x3, one: int, block: int) -> np.ndarray:
    real, imag = simd.splat(simd.element(ring, one)), simd.splat(simd.element(ring, one + LANES))
    return imag * simd.load(ring, block) - real * simd.load(ring, block + LANES)


@kernel
def add_rows(
    ring: F32x3, rows: I64x1, weights: F32x1, term: int, tiles: I64x2, sums: F32x2, start: int, stop: int
) -> None:
    """Add the weighted terms of ``rows`` to the sums of tiles ``start`` to ``stop``."""
    mask, zero = ring.shape[1] - 1, simd.splat(np.float32(0))
    for tile in range(start, stop):
        channel = tiles[tile, 0]
        one = channel // LANES * ring.shape[1] * COMPLEX + channel % LANES
        block = tiles[tile, 1] * ring.shape[1] * COMPLEX
        first = second = zero
        if term in (CROSS, PRODUCT):
            also_first = less_second = zero
            for place in range(len(rows)):
                at, weight = (simd.element(rows, place) & mask) * COMPLEX, simd.element(weights, place)
                real = simd.splat(weight * simd.element(ring, one + at))
                imag = simd.splat(weight * simd.element(ring, one + at + LANES))
                other_real, other_imag = simd.load(ring, block + at), simd.load(ring, block + at + LANES)
                first = simd.fma(real, other_real, first)
                also_first = simd.fma(imag, other_imag, also_first)
                second = simd.fma(imag, other_real, second)
                less_second = simd.fma(real, other_imag, less_second)
            if term == CROSS:
                first, second = first + also_first, second - less_second
            else:
                first, second = first - also_first, second + less_second
        else:
            for place in range(len(rows)):
                at, weights_now = (rows[place] & mask) * COMPLEX, simd.splat(weights[place])
                sine = _sine(ring, one + at, block + at)
                size = simd.fabs(sine)
                if term == IMAGINARY:
                    first = simd.fma(weights_now, size, first)
                else:
                    if term == MEAN_SIGN:
                        at = ((rows[place] - 1) & mask) * COMPLEX
                        before = _sine(ring, one + at, block + at)
                        sine, size = sine + before, size + simd.fabs(before)
                    sine = simd.where(size > simd.splat(np.float32(NO_LAG)), sine / size, zero)
                second = simd.fma(weights_now, sine, second)
        here = tile * COMPLEX
        simd.store(sums, here, simd.load(sums, here) + first)
        simd.store(sums, here + LANES, simd.load(sums, here + LANES) + second)


@helper
def add_few_rows(ring: F32x3, rows: I64x1, weights: F32x1, tiles: I64x2, sums: F32x2, packed: F32x4) -> None:
    """``add_rows`` for ``CROSS`` and all tiles. The rows are first copied side by side, both weighted and not."""
    mask, room, weighted = ring.shape[1] - 1, packed.shape[2] * COMPLEX, packed[0].size
    for block in range(len(ring)):
        for place in range(len(rows)):
            source, target = (block * ring.shape[1] + (rows[place] & mask)) * COMPLEX, block * room + place * COMPLEX
            for part in (0, LANES):
                value = simd.load(ring, source + part)
                simd.store(packed, target + part, value)
                simd.store(packed, weighted + target + part, value * simd.splat(weights[place]))
    for tile in range(len(tiles)):
        channel, block = simd.element(tiles, 2 * tile), simd.element(tiles, 2 * tile + 1) * room
        one = weighted + (channel >> _LANE_BITS) * room + (channel & LANES - 1)
        first = second = also_first = less_second = simd.splat(np.float32(0))
        for at in range(0, len(rows) * COMPLEX, COMPLEX):
            real, imag = simd.splat(simd.element(packed, one + at)), simd.splat(simd.element(packed, one + at + LANES))
            other_real, other_imag = simd.load(packed, block + at), simd.load(packed, block + at + LANES)
            first = simd.fma(real, other_real, first)
            also_first = simd.fma(imag, other_imag, also_first)
            second = simd.fma(imag, other_real, second)
            less_second = simd.fma(real, other_imag, less_second)
        here = tile * COMPLEX
        simd.store(sums, here, simd.load(sums, here) + (first + also_first))
        simd.store(sums, here + LANES, simd.load(sums, here + LANES) + (second - less_second))


@kernel
def _gather(sums: F32x2, runs: U32x2, offset: int, out: F32x1) -> None:
    for run in range(len(runs) - 1):
        first, at = np.int64(runs[run, 0]), runs[run, 1] + offset
        if first + LANES <= len(out) and at + LANES <= sums.size:  # The next run overwrites what is too much.
            simd.store(out, first, simd.load(sums, at))
        else:
            for pair in range(first, runs[run + 1, 0]):
                out[pair] = simd.element(sums, at + pair - first)


@kernel
def moduli(sums: F32x2, tiles: I64x2, gate: F32x1, runs: U32x2, scratch: F32x2, out: F32x1) -> None:
    """Each pair's modulus, at most 1, times both its channels' ``gate``."""
    one = simd.splat(np.float32(1))
    for tile in range(len(tiles)):
        real, imag = simd.load(sums, tile * COMPLEX), simd.load(sums, tile * COMPLEX + LANES)
        modulus = simd.sqrt(simd.fma(real, real, imag * imag))
        gates = simd.splat(gate[tiles[tile, 0]]) * simd.load(gate, tiles[tile, 1] * LANES)
        simd.store(scratch, tile * COMPLEX, simd.where(modulus > one, one, modulus) * gates)
    _gather(scratch, runs, 0, out)


@kernel
def gated(sums: F32x2, tiles: I64x2, gate: F32x1, runs: U32x2, scratch: F32x2, out: F32x2) -> None:
    """Each pair's two sums, times both its channels' ``gate``."""
    for tile in range(len(tiles)):
        gates = simd.splat(gate[tiles[tile, 0]]) * simd.load(gate, tiles[tile, 1] * LANES)
        for here in (tile * COMPLEX, tile * COMPLEX + LANES):
            simd.store(scratch, here, simd.load(sums, here) * gates)
    _gather(scratch, runs, 0, out[0])
    _gather(scratch, runs, LANES, out[1])
