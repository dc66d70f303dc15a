"""Reduces each of two conditions to what a report needs: a whole recording, or the trials of one event."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.core.design import trial_processor
from rtsync.errors import unheard
from rtsync.frames import Frames
from rtsync.measures import MEASURES
from rtsync.offline import statistics
from rtsync.offline.runs import Run
from rtsync.offline.spans import Cutter, Span
from rtsync.offline.trials import CUT_OFF, Dropped, TrialPlan

SIGNIFICANT = 0.05
JUDGE = "plv_p"
"""The measure that says what is spoilt. It is always the same one, so that no measure's test depends on another."""

_BLOCK_SPANS = 2  # A value depends on as much signal as the warm-up. Blocks of twice that share little.
_COURSE_POINTS = 60


class Series(NamedTuple):
    """One measure in one band and condition. The columns are always the last axis."""

    mean: NDArray[np.float64]
    units: NDArray
    """The means of blocks, or of trials: values that are independent enough to test."""
    dots: NDArray
    """Values to draw one by one: windows that do not overlap, or trials."""
    block: float | None = None
    """The seconds in a block."""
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
    missing: float
    """The share of the values that are NaN, without the warm-up."""
    dropped: list[Dropped] = field(default_factory=list)


def shown_as(measure: str) -> str:
    """What a mean of ``_averageable`` values is."""
    special = {"p": f"share of windows with p < {SIGNIFICANT:g}", "power": "mean power in dB"}
    return special.get(MEASURES[measure].scale, f"mean {measure}")


def of_recording(run: Run, name: str, where: str) -> Condition:
    frames = _averageable(run.frames)
    settings, sfreq = frames.settings, run.sfreq
    assert settings is not None and sfreq is not None
    rate, series = sfreq / round(sfreq / settings.rate), {}
    for measure in frames.measures:
        circular = MEASURES[measure].scale == "phase"
        with unheard():  # On its own, so that the blocks do not depend on which other measures are asked for.
            estimators = trial_processor(sfreq, settings.replace(measures=[measure])).estimators[measure]
        for index, (band, estimator) in enumerate(zip(frames.bands, estimators, strict=True)):
            values, block = frames[measure][:, index], _BLOCK_SPANS * estimator.warm_up
            units = statistics.block_means(values, max(1, round(block * rate)), circular)
            dots = values[:: max(1, round(settings.window_of(band) * rate))].copy()
            series[measure, index] = Series(statistics.mean(values, circular), units, dots, block)
    lacking = np.isnan(frames[JUDGE][:, 0]).mean(axis=1)
    return Condition(name, where, series, _artefacts(frames["clean"]), float(lacking[np.argmax(lacking < 1) :].mean()))


def course_times(span: Span, window: float) -> NDArray[np.float64]:
    """Seconds from the cue, with a window to spare on either side."""
    return np.linspace(min(span[0], 0) - window, max(span[1], 0) + window, _COURSE_POINTS)


def of_trials(runs: Iterable[Run], plan: TrialPlan, followed: Sequence[str]) -> list[Condition]:
    """A condition for each event. The measures in ``followed`` get time courses."""
    judged, rows, courses = [], [], []
    for number, run in enumerate(runs):
        frames = _averageable(run.frames)
        cutter = Cutter(frames.origin, plan.span, frames.measures)
        for cue in (cue for cue in plan.cues if cue.run == number):
            rows.append(cutter.values(frames, cue.time))
            courses.append({measure: _course(frames, measure, cue.time, plan.span) for measure in followed})
        judged.append(run._replace(frames=Frames(frames.times, {JUDGE: frames[JUDGE]}, frames.origin)))
        del run, frames  # One recording's frames at a time are enough.
    trials = plan.cut(judged)
    trials.require(statistics.FEWEST_BLOCKS)
    reasons = {trial[:3]: trial.reason for trial in trials.dropped}

    conditions = []
    for event in plan.events:
        inside = [n for n, cue in enumerate(plan.cues) if cue.label == event and reasons.get(cue) != CUT_OFF]
        kept = [n for n in inside if plan.cues[n] not in reasons]
        series = {}
        for measure in rows[0]:
            for band in range(len(trials.bands)):
                units = np.array([rows[n][measure][band] for n in kept])
                course = np.array([courses[n][measure][band] for n in kept]) if measure in followed else None
                mean = statistics.mean(units, MEASURES[measure].scale == "phase")
                series[measure, band] = Series(mean, units, units, courses=course)
        artefacts = _artefacts(np.array([rows[n]["clean"] for n in inside]))
        missing = float(np.isnan([rows[n][JUDGE][0] for n in inside]).mean())
        dropped = [trial for trial in trials.dropped if trial.label == event]
        conditions.append(Condition(event, f"in {event} trials", series, artefacts, missing, dropped))
    return conditions


def _averageable(frames: Frames) -> Frames:
    """A mean of p-values would say little, so they are counted. Power is skewed, so it is taken in dB."""
    values = {measure: frames[measure] for measure in frames.measures}
    for measure, array in values.items():
        if MEASURES[measure].scale == "p":
            np.copyto(array, array < SIGNIFICANT, where=~np.isnan(array))
        elif MEASURES[measure].scale == "power":
            values[measure] = 10 * np.log10(np.where(array > 0, array, np.nan))
    return Frames(frames.times, values, frames.origin)


def _artefacts(clean: NDArray[np.float32]) -> float:
    return 1 - float(statistics.mean(clean[:, 0].ravel())) if len(clean) else math.nan


def _course(frames: Frames, measure: str, cue: float, span: Span) -> list[NDArray[np.float32]]:
    """For each band, the frames whose windows are centred nearest to the ``course_times``."""
    settings, times, courses = frames.settings, frames.times, []
    assert settings is not None
    for index, (band, delay) in enumerate(zip(frames.bands, frames.delays[measure], strict=True)):
        wanted = cue + course_times(span, settings.window_of(band)) + delay
        rows = np.rint(np.interp(wanted, times, np.arange(len(times)))).astype(int)
        near = np.abs(times[rows] - wanted) <= 1 / settings.rate
        courses.append(np.where(near[:, None], frames[measure][rows, index], np.nan))
    return courses
