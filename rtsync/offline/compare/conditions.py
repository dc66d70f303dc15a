"""Turns recordings into conditions: for each measure and band, a mean and units that are independent enough to test."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.core.design import trial_processor
from rtsync.core.processor import Processor
from rtsync.errors import unheard
from rtsync.frames import Frames
from rtsync.measures import MEASURES
from rtsync.offline import statistics
from rtsync.offline.analysis import Analysis
from rtsync.offline.averages import JUDGE, Means, TrialCutter, TrialMeans, Values, averageable
from rtsync.offline.confounds import Muscle, control_settings
from rtsync.offline.spans import Span
from rtsync.offline.trials import TrialPlan

_BLOCK_WARM_UPS = 2  # A value depends on as much signal as the warm-up. Blocks of twice that share little.
_COURSE_POINTS = 60  # Enough for a smooth line in a small panel.
_DRAWN_ONE_BY_ONE = ("msc", "msc_phase")


class Series(NamedTuple):
    """One measure in one band and condition. The columns are always the last axis."""

    mean: NDArray[np.float64]
    units: NDArray
    """The means of blocks, or of trials: values that are independent enough to test."""
    n_windows: int
    """How many trials there are, or windows that do not overlap."""
    dots: NDArray
    """Those trials or windows, for the measures that are drawn one by one."""
    block: float | None = None
    """The seconds in a block, where a recording was cut into blocks."""
    courses: NDArray[np.float32] | None = None
    """``(n_trials, n_times, n_columns)``, at the ``course_times`` after each cue."""


@dataclass(frozen=True)
class Condition:
    name: str
    where: str
    """The name as it stands in a sentence, such as "at rest"."""
    series: dict[tuple[str, int], Series]
    """By measure and index of the band."""
    artefacts: float
    """The share of the time in which an artefact touches a pair, as a mean over the pairs."""
    muscle: NDArray[np.float64]
    """Each channel's median power in the band of muscle, in dB."""
    missing: float
    """The share of the values that are NaN, without the warm-up."""
    dropped: Counter[str] = field(default_factory=Counter)
    """How many trials were left out, by reason."""


class _Blocks:
    """Cuts one measure and band into consecutive blocks, from its first valid frame."""

    def __init__(self, proc: Processor, measure: str, band: int, warm_up: float) -> None:
        self._measure, self._band, self._circular = measure, band, MEASURES[measure].scale == "phase"
        self._seconds = _BLOCK_WARM_UPS * warm_up
        self._size = max(1, round(self._seconds * proc.rate))
        self._stride = max(1, round(proc.settings.window_of(proc.bands[band]) * proc.rate))
        self._none = np.empty((0, proc.origin.layout_of(measure).shape[1]), np.float32)
        self._waiting, self._units, self._dots = self._none, [self._none], [self._none]
        self._n_frames = 0
        self.n_begun = 0
        """The frames from the first valid one on."""

    def add(self, frames: Frames) -> None:
        values = frames[self._measure][:, self._band]
        if self._measure in _DRAWN_ONE_BY_ONE:
            self._dots.append(values[-self._n_frames % self._stride :: self._stride].copy())
        self._n_frames += len(values)
        if not self.n_begun:
            values = values[np.logical_or.accumulate(np.isfinite(values).any(axis=1))]
        self.n_begun += len(values)
        self._waiting = np.concatenate([self._waiting, values])
        while len(self._waiting) >= self._size:
            block, self._waiting = np.split(self._waiting, [self._size])
            mean = statistics.RunningMean(block.shape[1:], self._circular)
            mean.add(block)
            self._units.append(np.where(2 * mean.count >= self._size, mean.value, np.nan)[None])

    def series(self, mean: NDArray[np.float64]) -> Series:
        n_windows = -(-self._n_frames // self._stride)
        return Series(mean, np.concatenate(self._units), n_windows, np.concatenate(self._dots), self._seconds)


class _Whole:
    """The means and the blocks of all that one processor gives."""

    def __init__(self, proc: Processor) -> None:
        self.means, self.blocks = Means(proc.origin), {}
        for measure in proc.settings.measures:
            with unheard():  # On its own, so that the blocks do not depend on which other measures are asked for.
                alone = trial_processor(proc.sfreq, proc.settings.replace(measures=[measure]))
            for band, estimator in enumerate(alone.estimators[measure]):
                self.blocks[measure, band] = _Blocks(proc, measure, band, estimator.warm_up)

    def add(self, frames: Frames) -> None:
        frames = averageable(frames)
        self.means.add_frames(frames)
        for blocks in self.blocks.values():
            blocks.add(frames)

    def series(self) -> dict[tuple[str, int], Series]:
        return {(m, band): blocks.series(self.means[m].value[band]) for (m, band), blocks in self.blocks.items()}


def of_recording(analysis: Analysis, helpers: Sequence[str], name: str, where: str) -> Condition:
    """A whole recording as one condition. The ``helpers`` are measured with the controls."""
    controlling = analysis.beside(control_settings(analysis.processor.settings, *helpers), lambda f: controls.add(f))
    asked, controls, muscle = _Whole(analysis.processor), _Whole(controlling), Muscle(analysis)
    analysis.run(asked.add)
    return Condition(
        name,
        where,
        controls.series() | asked.series(),
        artefacts=1 - float(statistics.mean(controls.means["clean"].value[0])),
        muscle=muscle.median(),
        missing=1 - asked.means[JUDGE].count[0].mean() / max(asked.blocks[JUDGE, 0].n_begun, 1),
    )


def course_times(span: Span, window: float) -> NDArray[np.float64]:
    """Seconds from the cue, with a window to spare on either side."""
    return np.linspace(min(span[0], 0) - window, max(span[1], 0) + window, _COURSE_POINTS)


class _Cued:
    """All that is kept of each cue, by its place in the plan."""

    def __init__(self, plan: TrialPlan, followed: Sequence[str]) -> None:
        self._plan, self._followed = plan, followed
        self.values: list[Values] = [{} for _ in plan.cues]
        self.courses: list[Values] = [{} for _ in plan.cues]
        self.muscle: list[NDArray] = []
        self.cut_off = [False] * len(plan.cues)

    def read(self, run: int, analysis: Analysis, helpers: Sequence[str]) -> None:
        proc = analysis.processor
        margin = 2 * max(map(proc.settings.window_of, proc.bands)) + proc.warm_up if self._followed else 0.0
        asked = TrialCutter(proc, self._plan, run, self._take_asked, margin)
        controlling = analysis.beside(control_settings(proc.settings, *helpers), lambda frames: controls.add(frames))
        controls = TrialCutter(controlling, self._plan, run, self._take_controls, margin)
        muscle = Muscle(analysis)
        analysis.run(asked.add)
        asked.finish()
        controls.finish()
        self.muscle += muscle.at([cue.time for cue in self._plan.cues if cue.run == run], self._plan.span)

    def _take_asked(self, trial: TrialMeans, frames: Frames) -> None:
        self.cut_off[trial.cue] = trial.cut_off
        self.values[trial.cue].update(trial.values)
        self.courses[trial.cue].update(self._courses(trial, frames))

    def _take_controls(self, trial: TrialMeans, frames: Frames) -> None:
        """A control that was asked for too keeps its asked values."""
        self.values[trial.cue] = trial.values | self.values[trial.cue]
        self.courses[trial.cue] = self._courses(trial, frames) | self.courses[trial.cue]

    def _courses(self, trial: TrialMeans, frames: Frames) -> Values:
        time, span = self._plan.cues[trial.cue].time, self._plan.span
        return {measure: _course(frames, measure, time, span) for measure in self._followed if measure in frames}


def of_trials(
    analyses: Iterable[Analysis], plan: TrialPlan, helpers: Sequence[str], followed: Sequence[str], kind: str
) -> list[Condition]:
    """A condition for each event. The measures in ``followed`` get time courses. ``kind`` is what its units are."""
    cued = _Cued(plan, followed)
    for run, analysis in enumerate(analyses):
        cued.read(run, analysis, helpers)
    origin = analysis.processor.origin
    trials = plan.assemble(origin, [{JUDGE: values[JUDGE]} for values in cued.values], cued.cut_off, [])
    trials.require(statistics.FEWEST_UNITS)
    dropped = {trial[:3] for trial in trials.dropped}

    conditions = []
    for event in plan.events:
        inside = [n for n, cue in enumerate(plan.cues) if cue.label == event and not cued.cut_off[n]]
        kept = [n for n in inside if plan.cues[n] not in dropped]
        series = {
            (measure, band): _series(cued, measure, band, kept, np.array(plan.blocks)[kept])
            for measure in cued.values[kept[0]]
            for band in range(len(trials.bands))
        }
        condition = Condition(
            event,
            f"in {event} {kind}",
            series,
            artefacts=1 - float(statistics.mean(np.ravel([cued.values[n]["clean"][0] for n in inside]))),
            muscle=statistics.median(np.array([cued.muscle[n] for n in kept])),
            missing=float(np.isnan([cued.values[n][JUDGE][0] for n in inside]).mean()),
            dropped=Counter(trial.reason for trial in trials.dropped if trial.label == event),
        )
        conditions.append(condition)
    return conditions


def _series(cued: _Cued, measure: str, band: int, kept: list[int], blocks: NDArray[np.int64]) -> Series:
    """The trials of one block are not independent, so together they are one unit."""
    circular, rows = MEASURES[measure].scale == "phase", np.array([cued.values[n][measure][band] for n in kept])
    units = np.array([statistics.mean(rows[blocks == block], circular) for block in np.unique(blocks)])
    courses = np.array([cued.courses[n][measure][band] for n in kept]) if measure in cued.courses[kept[0]] else None
    return Series(statistics.mean(rows, circular), units, len(rows), rows, courses=courses)


def _course(frames: Frames, measure: str, cue: float, span: Span) -> NDArray[np.float32]:
    """For each band, the frames whose windows are centred nearest to the ``course_times``."""
    settings, times, courses = frames.settings, frames.times, []
    assert settings is not None
    for index, (band, delay) in enumerate(zip(frames.bands, frames.delays[measure], strict=True)):
        wanted = cue + course_times(span, settings.window_of(band)) + delay
        rows = np.rint(np.interp(wanted, times, np.arange(len(times)))).astype(int)
        near = np.abs(times[rows] - wanted) <= 1 / settings.rate
        courses.append(np.where(near[:, None], frames[measure][rows, index], np.nan))
    return np.array(courses)
