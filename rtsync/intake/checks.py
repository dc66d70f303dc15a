"""Checks a chunk and its stamps, and gives them in the form that the kernels take."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtsync.errors import InputError
from rtsync.kernels.jit import Stamps, bound, kernel

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


def checked_samples(chunk: ArrayLike, n_channels: int) -> NDArray:
    """A contiguous ``(n_samples, n_channels)`` array of float32 or float64. One that is so already is not copied."""
    try:
        samples = np.asarray(chunk)
    except ValueError:
        raise InputError("the rows of a chunk must all have one value for each channel") from None
    if samples.ndim != 2 or samples.shape[1] != n_channels:
        hint = ": transpose it" if samples.ndim == 2 and len(samples) == n_channels else ""
        raise InputError(f"a chunk must have the shape (n_samples, {n_channels}), not {samples.shape}{hint}")
    dtype = samples.dtype
    if samples is chunk and (dtype is _FLOAT32 or dtype is _FLOAT64):
        return np.ascontiguousarray(samples)
    if dtype.kind not in "fiu":
        raise InputError(f"a chunk must hold real numbers, not {dtype}")
    if isinstance(chunk, np.ma.MaskedArray):
        samples = np.where(np.ma.getmaskarray(chunk), np.nan, samples)
    return np.ascontiguousarray(samples, np.float64)


@kernel
def _sum_of_squares(stamps: Stamps) -> float:
    total = 0.0
    for stamp in stamps:
        total += stamp * stamp
    return total


_quick_sum_of_squares = bound(_sum_of_squares)


def checked_stamps(timestamps: ArrayLike, n_samples: int) -> NDArray[np.float64]:
    """A contiguous float64 array of ``n_samples`` numbers that are finite, and small enough to be squared."""
    stamps = np.asarray(timestamps)
    if stamps.shape == (n_samples,) and (stamps.dtype is _FLOAT64 or stamps.dtype.kind in "fiu"):
        stamps = np.ascontiguousarray(stamps, _FLOAT64)
        if _quick_sum_of_squares(stamps) < math.inf:
            return stamps
    raise InputError(f"timestamps must be {n_samples} finite numbers of seconds, one for each sample")
