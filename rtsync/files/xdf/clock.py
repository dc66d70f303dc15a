"""Puts a stream's timestamps on the recorder's clock as pyxdf does, but a block at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.files.xdf.chunks import Stream
from rtsync.files.xdf.samples import LATEST_STAMP

# pyxdf's defaults: a reset moves both the time and the offset by this many deviations, and this many seconds.
_TIME_GLITCH, _OFFSET_GLITCH = (5, 5.0), (10, 1.0)
_ANOMALY = 10.0  # Times the usual interval, or standard deviations, by which a last offset is an outlier.
_MAD_TO_DEVIATION = 1.4826  # For a normal distribution.
_HUBER_S = 1e-4  # An offset that lies further than this from the line pulls on it no harder. pyxdf's default.
# With few and rough offsets, many lines fit almost alike. So it takes pyxdf's number of rounds to find pyxdf's line.
_ROUNDS = 1000


class _Span(NamedTuple):
    """The offsets between two resets, as a line from the first to the last."""

    first: float
    last: float
    offset: float
    slope: float

    def apply(self, stamps: NDArray[np.float64]) -> NDArray[np.float64]:
        return stamps + (self.offset + self.slope * (stamps - self.first))


class ClockOffsets:
    """``most_samples`` is the number of samples to believe."""

    def __init__(self, stream: Stream, offsets: list[tuple[float, float]]) -> None:
        measured = np.array(offsets).reshape(-1, 2)
        measured = measured[(np.abs(measured) < LATEST_STAMP).all(axis=1)]
        self.most_samples = stream.count
        # An outlet that is closed under an inlet can leave a last sample and a last offset that mean nothing.
        if stream.stated_count is not None and stream.stated_count < self.most_samples and _ends_in_outlier(measured):
            measured, self.most_samples = measured[:-1], stream.stated_count
        self._spans = [_fit(part) for part in np.split(measured, _resets(measured))] if len(measured) else []

    def correct(self, stamps: NDArray[np.float64], span: int = 0) -> tuple[NDArray[np.float64], int]:
        """The recorder's times for the next timestamps, and the ``span`` to give with those that follow.

        A span ends at the first timestamp that lies nearer to the start of the next one than to its own end.
        """
        parts = []
        while span + 1 < len(self._spans):
            current, following = self._spans[span : span + 2]
            beyond = np.abs(stamps - current.last) >= np.abs(stamps - following.first)
            if not beyond.any():
                break
            parts.append(current.apply(stamps[: beyond.argmax()]))
            stamps, span = stamps[beyond.argmax() :], span + 1
        return np.concatenate([*parts, self._spans[span].apply(stamps) if self._spans else stamps]), span

    def at_end(self, stamp: float) -> float:
        """The recorder's time for a timestamp that follows the last reset."""
        return float(self._spans[-1].apply(np.array(stamp))) if self._spans else stamp


def _resets(measured: NDArray[np.float64]) -> NDArray[np.intp]:
    """The indices of the offsets that follow a reset of the clock."""
    if len(measured) < 2:
        return np.empty(0, np.intp)
    times, offsets = np.diff(measured, axis=0).T
    return 1 + np.flatnonzero((times < 0) | (_glitches(times, *_TIME_GLITCH) & _glitches(offsets, *_OFFSET_GLITCH)))


def _glitches(steps: NDArray[np.float64], deviations: float, seconds: float) -> NDArray[np.bool_]:
    excess = np.abs(steps - np.median(steps))
    return excess > max(deviations * np.median(excess), seconds)


def _ends_in_outlier(measured: NDArray[np.float64]) -> bool:
    if len(measured) < 3:
        return False
    intervals, earlier = np.diff(measured[:, 0]), measured[:-1, 1]
    deviation = _MAD_TO_DEVIATION * np.median(np.abs(earlier - np.median(earlier)))
    late = abs(intervals[-1]) > _ANOMALY * max(np.median(intervals[:-1]), 0)
    return bool(late or np.finfo(float).eps < deviation < abs(measured[-1, 1] - np.median(earlier)) / _ANOMALY)


def _fit(measured: NDArray[np.float64]) -> _Span:
    """A robust line through the offsets, or their median where they give none."""
    times, offsets = measured.T
    first, last, median = float(times[0]), float(times[-1]), float(np.median(offsets))
    if first < last and np.ptp(offsets) > 0:
        # Small numbers keep their digits: the share of the span that has passed, and the distance from the median.
        at_first, rise = _huber_line((times - first) / (last - first), offsets - median)
        if abs(rise) < last - first:  # No clock drifts faster: the offsets would be damaged.
            return _Span(first, last, median + at_first, rise / (last - first))
    return _Span(first, last, median, 0.0)


def _huber_line(x: NDArray[np.float64], y: NDArray[np.float64]) -> list[float]:
    """The intercept and the slope with the least Huber loss, by the alternating direction method of multipliers.

    Each round fits a line to ``y`` plus the ``residuals`` that the loss allows, and then takes the proximal step of
    the loss. ``pull`` is the scaled dual variable: each point's pull on the line, which is at most ``_HUBER_S``.
    """
    design = np.column_stack([np.ones(len(x)), x])
    least_squares = np.linalg.pinv(design)
    residuals = pull = np.zeros(len(x))
    for _ in range(_ROUNDS):
        line = least_squares @ (y + residuals - pull)
        misfit = design @ line - y + pull
        pull = (misfit / 2).clip(-_HUBER_S, _HUBER_S)
        residuals = misfit - pull
    return list(map(float, line))
