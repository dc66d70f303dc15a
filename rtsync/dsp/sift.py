"""Empirical mode decomposition.

Envelopes are natural cubic splines through the extrema, and the outer two of each kind are mirrored about
each end. Every mode gets exactly ten siftings: a fixed count costs the same for every channel, and keeps the
modes of different channels alike.
"""

import numpy as np

from rtsync.kernels.jit import F64x1, F64x2, I64x1, allocating_kernel, helper

SIFTINGS = 10
_MIRRORED = 2


@helper
def _extrema(signal: F64x1, sign: float, places: I64x1) -> int:
    """List the maxima of ``sign * signal`` in ``places``, after room for the mirrored ones."""
    count = _MIRRORED
    for n in range(1, len(signal) - 1):
        places[count] = n
        count += (sign * signal[n] > sign * signal[n - 1]) & (sign * signal[n] >= sign * signal[n + 1])
    return count - _MIRRORED


@helper
def _add_envelope(signal: F64x1, places: I64x1, count: int, work: F64x2, mean: F64x1) -> None:
    """Add half the spline through the listed extrema to ``mean``."""
    height, curve, pivot = work[0], work[1], work[2]
    last, total = len(signal) - 1, count + 2 * _MIRRORED
    for knot in range(_MIRRORED, _MIRRORED + count):
        height[knot] = 0.5 * signal[places[knot]]
    for k in range(_MIRRORED):
        before, after = _MIRRORED - 1 - k, _MIRRORED + count + k
        places[before], height[before] = -places[_MIRRORED + k], height[_MIRRORED + k]
        places[after], height[after] = 2 * last - places[after - 1 - 2 * k], height[after - 1 - 2 * k]

    # The second derivatives, by the Thomas algorithm.
    curve[0] = pivot[0] = curve[total - 1] = 0.0
    for knot in range(1, total - 1):
        left, right = places[knot] - places[knot - 1], places[knot + 1] - places[knot]
        bend = 6 * ((height[knot + 1] - height[knot]) / right - (height[knot] - height[knot - 1]) / left)
        inverse = 1 / (2 * (left + right) - left * pivot[knot - 1])
        pivot[knot], curve[knot] = right * inverse, (bend - left * curve[knot - 1]) * inverse
    for knot in range(total - 2, 0, -1):
        curve[knot] -= pivot[knot] * curve[knot + 1]

    for knot in range(_MIRRORED - 1, _MIRRORED + count):
        start, width = places[knot], places[knot + 1] - places[knot]
        slope = (height[knot + 1] - height[knot]) / width - width * (2 * curve[knot] + curve[knot + 1]) / 6
        level, square, cube = height[knot], curve[knot] / 2, (curve[knot + 1] - curve[knot]) / (6 * width)
        for n in range(max(start, 0), min(start + width, last + 1)):
            t = float(n - start)
            mean[np.uint64(n)] += level + t * (slope + t * (square + t * cube))


@allocating_kernel
def sift(signal: F64x1, slowest: float, modes: F64x2) -> int:
    """Write the modes of ``signal`` to the rows of ``modes``, fastest first, and return how many there are.

    It stops when ``modes`` is full, or when what is left has too few extrema, or fewer maxima a sample than
    ``slowest``.
    """
    size = len(signal) + 2 * _MIRRORED
    rest, mean = signal.copy(), np.empty(len(signal))
    tops, bottoms, work = np.empty(size, np.int64), np.empty(size, np.int64), np.empty((3, size))
    for index in range(len(modes)):
        mode = modes[index]
        mode[:] = rest
        for sifting in range(SIFTINGS):
            n_tops, n_bottoms = _extrema(mode, 1.0, tops), _extrema(mode, -1.0, bottoms)
            too_few = min(n_tops, n_bottoms) < _MIRRORED
            if sifting == 0 and (too_few or n_tops < slowest * len(signal)):
                return index
            if too_few:
                break
            mean[:] = 0.0
            _add_envelope(mode, tops, n_tops, work, mean)
            _add_envelope(mode, bottoms, n_bottoms, work, mean)
            for n in range(len(mode)):
                mode[n] -= mean[n]
        for n in range(len(mode)):
            rest[n] -= mode[n]
    return len(modes)
