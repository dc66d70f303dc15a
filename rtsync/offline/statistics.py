"""Means that allow for NaN, and the test and the size of a difference between two sets of independent units."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

SIGNIFICANT = 0.05
FEWEST_UNITS = 3
"""With fewer in a condition, their spread says next to nothing."""


class RunningMean:
    """The mean along the first axis of all that was added, leaving out NaN. Angles are ``circular``."""

    def __init__(self, shape: tuple[int, ...], circular: bool = False) -> None:
        self._circular, self._total = circular, np.zeros(shape, np.complex128 if circular else np.float64)
        self.count = np.zeros(shape, np.int64)

    def add(self, values: NDArray) -> None:
        values = np.exp(1j * values) if self._circular else values
        total = values.sum(axis=0, dtype=self._total.dtype)
        if np.isnan(total).any():  # Seldom, and looking for each NaN takes several times as long.
            known = ~np.isnan(values)
            total = values.sum(axis=0, dtype=self._total.dtype, where=known)
            self.count -= len(values) - known.sum(axis=0)
        self._total += total
        self.count += len(values)

    @property
    def value(self) -> NDArray[np.float64]:
        mean = np.angle(self._total) if self._circular else self._total / np.maximum(self.count, 1)
        return np.where(self.count > 0, mean, np.nan)


def mean(values: NDArray, circular: bool = False, axis: int = 0) -> NDArray[np.float64]:
    """The mean of what is not NaN, or NaN."""
    values = np.moveaxis(values, axis, 0) if axis else values
    running = RunningMean(values.shape[1:], circular)
    running.add(values)
    return running.value


def median(values: NDArray) -> NDArray[np.float64]:
    """Each column's median of what is not NaN, or NaN."""
    known, medians = np.isfinite(values).any(axis=0), np.full(values.shape[1], np.nan)
    if known.any():
        medians[known] = np.nanmedian(values[:, known], axis=0)
    return medians


def decibels(power: NDArray) -> NDArray:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def mostly_missing(masks: Iterable[NDArray[np.bool_]]) -> NDArray[np.bool_]:
    """The columns that most trials lack, given which each one lacks. They are at fault, and spoil no trial.

    A trial that lacks all says nothing of them. If every column is such, the trials are at fault, and none is given.
    """
    excess = sum(2 * mask.astype(np.int64) - 1 for mask in masks if not mask.all())
    lost = np.asarray(excess) > 0
    return lost & ~lost.all()


def squared_error(values: NDArray) -> NDArray[np.float64]:
    """The square of each column's standard error of the mean; NaN with fewer than two values."""
    count = np.isfinite(values).sum(axis=0)
    return mean((values - mean(values)) ** 2) / np.where(count > 1, count - 1, np.nan)


class Contrast(NamedTuple):
    """The second set of units against the first, for each column. All is NaN with too few units or no spread."""

    p: NDArray[np.float64]
    """Of Welch's two-sided test."""
    effect: NDArray[np.float64]
    """Hedges' g: the difference in pooled standard deviations, without the bias of small samples."""
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    """The 95% interval of ``effect``. Like the test, it allows for unequal variances."""


def contrast(first: NDArray, second: NDArray) -> Contrast:
    """``first`` and ``second`` are ``(n_units, n_columns)``."""
    counts = np.array([np.isfinite(units).sum(axis=0) for units in (first, second)])
    errors, difference = np.array([squared_error(first), squared_error(second)]), mean(second) - mean(first)
    error = np.where((counts.min(axis=0) >= FEWEST_UNITS) & (errors.sum(axis=0) > 0), errors.sum(axis=0), np.nan)
    with np.errstate(all="ignore"):
        freedom, pooled_freedom = error**2 / (errors**2 / (counts - 1)).sum(axis=0), counts.sum(axis=0) - 2
        p = 2 * special.stdtr(freedom, -np.abs(difference) / np.sqrt(error))
        squares = errors * counts * (counts - 1)
        variance = squares.sum(axis=0) / pooled_freedom
        effect = difference / np.sqrt(variance)
        # The first term is the error of the difference, and the second that of the standard deviation.
        spread = error / variance + effect**2 / 2 * (squares**2 / (counts - 1)).sum(axis=0) / squares.sum(axis=0) ** 2
        unbiased = np.where(np.isnan(p), np.nan, 1 - 3 / (4 * pooled_freedom - 1))
        reach = special.stdtrit(freedom, 1 - SIGNIFICANT / 2) * np.sqrt(spread)
    return Contrast(p, unbiased * effect, unbiased * (effect - reach), unbiased * (effect + reach))


def adjusted(p: NDArray[np.float64]) -> NDArray[np.float64]:
    """The least false-discovery rate at which each passes (Benjamini-Hochberg). NaN is not counted as a test."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    rates, result = p[order] * len(order) / np.arange(1, len(order) + 1), np.full(len(p), np.nan)
    result[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return result
