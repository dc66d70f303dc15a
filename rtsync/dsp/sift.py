"""Empirical mode decomposition.

Envelopes are natural cubic splines through the extrema, and the outer two of each kind are mirrored about
each end. Every mode gets exactly ten siftings: a fixed count costs the same for every channel, and keeps the
modes of different channels alike.

Here the lanes of a vector hold neighbouring samples of one signal. The work is in float64, since a rounding
error that moves one extremum changes every later mode.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from rtsync.kernels import simd
from rtsync.kernels.jit import F64x1, F64x2, F64x3, I64x2, allocating_kernel, helper
from rtsync.kernels.simd import LANES

SIFTINGS = 10
_MIRRORED = 2
_UPPER, _LOWER = 0, 1  # The two envelopes.
_HEIGHT, _PIVOT, _CURVE = 0, 1, 2  # What is kept for each knot.
_WORD = 64  # The samples whose slopes fit one integer, a bit each.
_RAMP = np.arange(LANES, dtype=np.float64)

Step = tuple[float, float, float, float]
"""What one knot hands to the next: the width and slope between them, its inverse diagonal, and its curve."""


@helper
def _list_bits(bits: int, first: int, places: I64x2, side: int, count: int) -> int:
    while bits:
        places[side, np.uint64(count)] = first + trailing_zeros(bits)  # type: ignore[call-arg]
        bits &= bits - 1
        count += 1
    return count


@helper
def _extrema(mode: F64x1, length: int, places: I64x2) -> tuple[int, int]:
    """List the maxima and the minima in ``places``, after room for the mirrored ones, and count them."""
    tops = bottoms = _MIRRORED
    for first in range(1, length - 1, _WORD - 1):
        rises = falls = 0
        for lane in range(0, _WORD, LANES):
            before, here = simd.load(mode, first + lane - 1), simd.load(mode, first + lane)
            rises |= (here > before) << lane
            falls |= (before > here) << lane
        inside = ~(-1 << min(_WORD - 1, length - 1 - first))
        tops = _list_bits(rises & ~(rises >> 1) & inside, first, places, _UPPER, tops)
        bottoms = _list_bits(falls & ~(falls >> 1) & inside, first, places, _LOWER, bottoms)
    return tops - _MIRRORED, bottoms - _MIRRORED


@helper
def _place_knots(mode: F64x1, length: int, side: int, count: int, places: I64x2, knots: F64x3) -> None:
    """Give each extremum half its height, so that the two envelopes add up to their mean, and mirror the outer ones."""
    for knot in range(_MIRRORED, _MIRRORED + count):
        knots[side, knot, _HEIGHT] = 0.5 * simd.element(mode, places[side, knot])
    for k in range(_MIRRORED):
        for end, new, old in (
            (0, _MIRRORED - 1 - k, _MIRRORED + k),
            (length - 1, _MIRRORED + count + k, _MIRRORED + count - 1 - k),
        ):
            places[side, new], knots[side, new, _HEIGHT] = 2 * end - places[side, old], knots[side, old, _HEIGHT]


@helper
def _piece(side: int, knot: int, inverses: F64x1, places: I64x2, knots: F64x3) -> tuple[float, float]:
    """The width and the mean slope from one knot to the next."""
    here, after = np.uint64(knot), np.uint64(knot + 1)
    width = places[side, after] - places[side, here]
    return float(width), (knots[side, after, _HEIGHT] - knots[side, here, _HEIGHT]) * simd.element(inverses, width)


@helper
def _eliminate(side: int, knot: int, before: Step, inverses: F64x1, places: I64x2, knots: F64x3) -> Step:
    """One step forward of the Thomas algorithm, for a sixth of the spline's second derivatives."""
    left, left_slope, inverse, curve = before
    right, slope = _piece(side, knot, inverses, places, knots)
    inverse = 1 / (2 * (left + right) - left * left * inverse)
    curve = (slope - left_slope - left * curve) * inverse
    knots[side, np.uint64(knot), _PIVOT], knots[side, np.uint64(knot), _CURVE] = right * inverse, curve
    return right, slope, inverse, curve


@helper
def _solve(n_tops: int, n_bottoms: int, inverses: F64x1, places: I64x2, knots: F64x3) -> None:
    """Eliminate forward for both envelopes. Each step waits for a division in the one before, so they take turns."""
    width, slope = _piece(_UPPER, 0, inverses, places, knots)
    upper = width, slope, 0.0, 0.0
    width, slope = _piece(_LOWER, 0, inverses, places, knots)
    lower = width, slope, 0.0, 0.0
    for knot in range(1, max(n_tops, n_bottoms) + 2 * _MIRRORED - 1):
        if knot < n_tops + 2 * _MIRRORED - 1:
            upper = _eliminate(_UPPER, knot, upper, inverses, places, knots)
        if knot < n_bottoms + 2 * _MIRRORED - 1:
            lower = _eliminate(_LOWER, knot, lower, inverses, places, knots)


@helper
def _draw(side: int, count: int, length: int, inverses: F64x1, places: I64x2, knots: F64x3, out: F64x1) -> None:
    """Finish the Thomas algorithm from the last knot back, and write the spline to ``out[LANES:]`` on the way.

    A whole vector is written at a time. What spills over a piece's start is overwritten by the piece before it.
    """
    ramp, next_curve = simd.load(_RAMP, 0), 0.0
    for knot in range(count + 2 * _MIRRORED - 2, _MIRRORED - 2, -1):
        here, after = np.uint64(knot), np.uint64(knot + 1)
        start, stop, level = places[side, here], places[side, after], knots[side, here, _HEIGHT]
        curve = knots[side, here, _CURVE] - knots[side, here, _PIVOT] * next_curve
        inverse = simd.element(inverses, stop - start)
        slope = simd.splat((knots[side, after, _HEIGHT] - level) * inverse - (stop - start) * (2 * curve + next_curve))
        square, cube = simd.splat(3 * curve), simd.splat((next_curve - curve) * inverse)
        at = min(stop, length)
        while at > max(start, 0):
            t = ramp + simd.splat(float(at - LANES - start))
            simd.store(out, at, simd.fma(t, simd.fma(t, simd.fma(t, cube, square), slope), simd.splat(level)))
            at -= LANES
        next_curve = curve


@allocating_kernel
def sift(signal: F64x1, slowest: float, modes: F64x2) -> int:
    """Write the modes of ``signal`` to the rows of ``modes``, fastest first, and return how many there are.

    It stops when ``modes`` is full, or when what is left has too few extrema, or fewer maxima a sample than
    ``slowest``.
    """
    length = len(signal)
    rest, mode = signal.copy(), np.zeros(length + _WORD)
    upper, lower = np.zeros(length + 2 * LANES), np.zeros(length + 2 * LANES)
    most_knots = length // 2 + 2 * _MIRRORED
    places, knots = np.empty((2, most_knots), np.int64), np.zeros((2, most_knots, 3))
    inverses = 1 / np.arange(2.0 * length)
    for index in range(len(modes)):
        for n in range(length):
            mode[n] = rest[n]
        for sifting in range(SIFTINGS):
            n_tops, n_bottoms = _extrema(mode, length, places)
            too_few = min(n_tops, n_bottoms) < _MIRRORED
            if sifting == 0 and (too_few or n_tops < slowest * length):
                return index
            if too_few:
                break
            _place_knots(mode, length, _UPPER, n_tops, places, knots)
            _place_knots(mode, length, _LOWER, n_bottoms, places, knots)
            _solve(n_tops, n_bottoms, inverses, places, knots)
            _draw(_UPPER, n_tops, length, inverses, places, knots, upper)
            _draw(_LOWER, n_bottoms, length, inverses, places, knots, lower)
            for n in range(0, length, LANES):
                mean = simd.load(upper, LANES + n) + simd.load(lower, LANES + n)
                simd.store(mode, n, simd.load(mode, n) - mean)
        for n in range(length):
            modes[index, n] = mode[n]
            rest[n] -= mode[n]
    return len(modes)
