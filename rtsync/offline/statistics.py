"""Means over a recording, and a test of their difference that allows for overlapping windows."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

FEWEST_BLOCKS = 3


def mean(values: NDArray, circular: bool = False, axis: int = 0) -> NDArray[np.float64]:
    """The mean of what is not NaN, or NaN."""
    count = np.isfinite(values).sum(axis)
    total = np.angle(np.nansum(np.exp(1j * values), axis)) if circular else np.nansum(values, axis, np.float64)
    return np.where(count > 0, total / (1 if circular else np.maximum(count, 1)), np.nan)


def median(values: NDArray) -> NDArray[np.float64]:
    """Each column's median of what is not NaN, or NaN."""
    known, medians = np.isfinite(values).any(axis=0), np.full(values.shape[1], np.nan)
    if known.any():
        medians[known] = np.nanmedian(values[:, known], axis=0)
    return medians


def decibels(power: NDArray) -> NDArray:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def block_means(values: NDArray, block: int, circular: bool = False) -> NDArray[np.float64]:
    """Means of consecutive blocks of frames, from the first valid one. A block under half valid is NaN."""
    values = values[np.isfinite(values).any(axis=1).argmax() :]
    blocks = values[: len(values) // block * block].reshape(-1, block, values.shape[1])
    return np.where(np.isfinite(blocks).mean(axis=1) >= 0.5, mean(blocks, circular, axis=1), np.nan)


def squared_error(values: NDArray) -> NDArray[np.float64]:
    """The square of each column's standard error of the mean; NaN with fewer than two values."""
    count = np.isfinite(values).sum(axis=0)
    return mean((values - mean(values)) ** 2) / np.where(count > 1, count - 1, np.nan)


def difference_p(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """Welch's two-sided test for each column of block means; NaN with too few blocks or no spread."""
    counts = [np.isfinite(blocks).sum(axis=0) for blocks in (first, second)]
    with np.errstate(all="ignore"):
        errors = [squared_error(first), squared_error(second)]
        freedom = sum(errors) ** 2 / sum(error**2 / (n - 1) for error, n in zip(errors, counts, strict=True))
        p = 2 * special.stdtr(freedom, -np.abs(mean(second) - mean(first)) / np.sqrt(sum(errors)))
    return np.where(np.minimum(*counts) >= FEWEST_BLOCKS, p, np.nan)
