"""Which frames describe a stretch of time after a cue, and their mean."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError
from rtsync.frames import Frames, Origin
from rtsync.measures import MEASURES
from rtsync.offline import statistics
from rtsync.settings import Settings, parsing

Span = tuple[float, float]
"""Seconds from a cue to the start and to the end of its trial."""

_ROUNDING = 1e-6  # Seconds by which two times may differ and still count as the same.
_OVERHANG = 0.125  # The share of a window that may stick out of a span which is too tight for any frame.


def checked_span(value: Any, settings: Settings) -> Span:
    """A span from two numbers or from ``"0.8,3.8"``, if it can hold a window of every band."""
    try:
        start, stop = (float(number) for number in parsing.as_items(value))
    except (TypeError, ValueError):
        start = stop = math.nan
    if not -math.inf < start < stop < math.inf:
        raise InputError(f"a span is a start and a later end, in seconds from the cue, such as 0.8,3.8, not {value!r}")
    for band in settings.bands:
        window = settings.window_of(band)
        slack = stop - start - window
        if slack < -_ROUNDING:
            raise InputError(
                f"the span of {stop - start:g} s is shorter than the window of {window:g} s in {band}: "
                "lengthen --span or shorten --window"
            )
        if (1 / settings.rate - slack) / 2 > _OVERHANG * window + _ROUNDING:
            raise InputError(
                f"at {settings.rate:g} frames a second, a span of {stop - start:g} s may hold no whole window: "
                "raise --rate or lengthen --span"
            )
    return start, stop


def shortest_span(settings: Settings) -> Span:
    """The span that just holds a window of every band, wherever the frames fall."""
    windows = map(settings.window_of, settings.bands)
    return 0.0, max(window + max(0.0, 1 / settings.rate - 2 * _OVERHANG * window) for window in windows)


@dataclass(frozen=True)
class _Reach:
    """The times, from the cue, of the first and last frame of one measure and band whose window is in the span."""

    first: float
    last: float
    tolerance: float
    """How far outside those the nearest frame may lie, if none is between them."""
    expected: int
    """The frames between them, if none is lost."""

    def rows(self, times: NDArray[np.float64], cue: float) -> slice:
        first, last = cue + self.first, cue + self.last
        start, stop = np.searchsorted(times, [first - _ROUNDING, last + _ROUNDING]).tolist()
        if start < stop:
            return slice(start, stop)
        near = range(max(start - 1, 0), min(start + 1, len(times)))
        distances = {row: max(first - times[row], times[row] - last) for row in near}
        row = min(distances, key=distances.__getitem__, default=None)
        return slice(0, 0) if row is None or distances[row] > self.tolerance else slice(row, row + 1)


class Cutter:
    """Gives a trial's values: for each measure and band, the mean of the windows that lie wholly inside the span.

    Offline trials and the live classifier both use it, so they agree.
    """

    def __init__(self, origin: Origin, span: Span, measures: Iterable[str]) -> None:
        settings = origin.settings
        assert settings is not None
        self._reaches: dict[str, list[_Reach]] = {}
        for measure in measures:
            self._reaches[measure] = reaches = []
            for band, delay in zip(origin.layout.bands, origin.delays[measure], strict=True):
                window = settings.window_of(band)
                first, last = span[0] + delay + window / 2, span[1] + delay - window / 2
                tolerance = max(1 / settings.rate, _OVERHANG * window)
                reaches.append(_Reach(first, last, tolerance, int((last - first) * settings.rate)))
        everything = [reach for reaches in self._reaches.values() for reach in reaches]
        self.first = min(reach.first for reach in everything)
        """Seconds from a cue to the first frame that its trial needs."""
        self.last = max(reach.last for reach in everything)
        """The same for the last frame."""
        self.tolerance = max(reach.tolerance for reach in everything)

    def values(self, frames: Frames, cue: float) -> dict[str, NDArray[np.float32]]:
        """``(n_bands, n_columns)`` for each measure. A value is NaN unless at least half of its windows have one."""
        values = {}
        for measure, reaches in self._reaches.items():
            values[measure] = means = np.empty(frames[measure].shape[1:], np.float32)
            for band, reach in enumerate(reaches):
                windows = frames[measure][reach.rows(frames.times, cue), band]
                enough = 2 * np.isfinite(windows).sum(axis=0) >= max(len(windows), reach.expected)
                means[band] = np.where(enough, statistics.mean(windows, MEASURES[measure].scale == "phase"), np.nan)
        return values
