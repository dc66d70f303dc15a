"""Reduces frames as they come, to the means of a recording or of its trials. ``compare`` and ``table`` share it."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.core.processor import Processor
from rtsync.errors import listing
from rtsync.frames import Frames, Origin
from rtsync.measures import MEASURES
from rtsync.offline import statistics
from rtsync.offline.spans import Cutter
from rtsync.offline.statistics import SIGNIFICANT, RunningMean
from rtsync.offline.trials import TrialPlan, is_cut_off

JUDGE = "plv"
"""The measure that says which trials are spoilt. It is always the same, so that no mean depends on another measure."""

Values = dict[str, NDArray[np.float32]]
"""``(n_bands, n_columns)`` for each measure."""


def averageable(frames: Frames) -> Frames:
    """A mean of p-values would say little, so they are counted. Power is skewed, so it is taken in dB."""
    values = {measure: frames[measure] for measure in frames.measures}
    for measure, array in values.items():
        if MEASURES[measure].scale == "p":
            values[measure] = (array < SIGNIFICANT) + 0 * array  # NaN stays.
        elif MEASURES[measure].scale == "power":
            values[measure] = statistics.decibels(array)
    return Frames(frames.times, values, frames.origin)


def shown_as(measure: str) -> str:
    """What a mean of ``averageable`` values is."""
    special = {"p": f"share of windows with p < {SIGNIFICANT:g}", "power": "mean power in dB"}
    return special.get(MEASURES[measure].scale, f"mean {measure}")


def unfit_for_whole_recordings(measures: Iterable[str]) -> list[str]:
    """A warning, or none."""
    if not (relative := [measure for measure in measures if MEASURES[measure].relative]):
        return []
    return [
        f"the values of {listing(relative)} are relative to the last minute, so their mean over a recording "
        "says little of its state: give cued trials with --events, or choose another --measure"
    ]


class Means(dict[str, RunningMean]):
    """The running mean of each measure, over frames or over trials."""

    def __init__(self, origin: Origin) -> None:
        for measure in origin.delays:
            self[measure] = RunningMean(origin.layout_of(measure).shape, MEASURES[measure].scale == "phase")

    def add_frames(self, frames: Frames) -> None:
        """They must be ``averageable``."""
        for measure, mean in self.items():
            mean.add(frames[measure])

    def add_trial(self, values: Mapping[str, NDArray[np.float32]]) -> None:
        for measure, array in values.items():
            self[measure].add(array[None])


class TrialMeans(NamedTuple):
    """One cue's means, before it is known whether they are spoilt."""

    cue: int
    """Its place among the cues of the plan."""
    values: Values
    cut_off: bool


class TrialCutter:
    """Holds only the frames that the next trial needs, and gives ``take`` each trial with the frames around it.

    Those reach ``margin`` seconds further on either side than the cue and its trial's own.
    """

    def __init__(
        self,
        proc: Processor,
        plan: TrialPlan,
        run: int,
        take: Callable[[TrialMeans, Frames], object],
        margin: float = 0.0,
    ) -> None:
        self._cutter = cutter = Cutter(proc.origin, plan.span, proc.settings.measures)
        self._cues = deque((place, cue.time) for place, cue in enumerate(plan.cues) if cue.run == run)
        self._take, self._warm_up = take, proc.warm_up
        self._before = min(cutter.first, 0) - cutter.tolerance - max(margin, proc.warm_up)
        self._after = max(cutter.last, 0) + cutter.tolerance + margin
        self._pieces: deque[Frames] = deque()
        self._start: float | None = None

    def add(self, frames: Frames) -> None:
        if not self._cues:
            return
        self._start = frames.times[0] if self._start is None else self._start
        self._pieces.append(averageable(frames))
        self._cut(until=frames.times[-1] - self._after)
        while self._cues and len(self._pieces) > 1 and self._pieces[1].times[0] < self._cues[0][1] + self._before:
            self._pieces.popleft()

    def finish(self) -> None:
        """Give the trials that the end of the recording has left waiting."""
        self._cut(until=np.inf)

    def _cut(self, until: float) -> None:
        if self._start is None or not self._cues or self._cues[0][1] > until:
            return
        frames, cutter = Frames.concatenate(self._pieces), self._cutter
        while self._cues and self._cues[0][1] <= until:
            place, time = self._cues.popleft()
            values = cutter.values(frames, time)
            at_an_end = time + cutter.first < self._start + self._warm_up or time + cutter.last > frames.times[-1]
            self._take(TrialMeans(place, values, bool(at_an_end) and is_cut_off(frames, cutter, time, values)), frames)


def unspoilt(trials: Callable[[], Iterable[TrialMeans]]) -> Iterable[TrialMeans]:
    """Those that ``rtsync.trials`` would keep of the ``JUDGE``. ``trials`` is called twice, so they may lie on disk."""
    lost = statistics.mostly_missing(np.isnan(trial.values[JUDGE]) for trial in trials() if not trial.cut_off)
    return (trial for trial in trials() if not trial.cut_off and not (np.isnan(trial.values[JUDGE]) & ~lost).any())
