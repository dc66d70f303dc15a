"""The readout behind ``--feedback``: it finds a group's values in the frames, and has the rule judge them."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from rtsync.bands import band_name
from rtsync.errors import InputError, listing, unknown
from rtsync.frames import Frames, Layout, Origin
from rtsync.live.feedback.rule import FeedbackRow, Goal, Rule
from rtsync.live.feedback.sham import Sham
from rtsync.lsl.published import FEEDBACK, Published
from rtsync.measures import MEASURES
from rtsync.settings import Settings

Mark = Callable[[str, float], None]
"""Takes the text and the time of a marker."""

_SCALES = ("strength", "signed", "power")  # A mean of phases, p-values or shares of clean signal is nothing to train.


@dataclass(frozen=True)
class FeedbackPlan:
    """Feedback as it was asked for. ``target`` is ``GROUP``, ``BAND:GROUP`` or ``MEASURE:BAND:GROUP``."""

    target: str
    goal: Goal = field(default_factory=Goal)
    sham: Sham | None = None

    def resolve(self, settings: Settings, earlier: "Feedback | None" = None) -> tuple[str, str, str]:
        """The measure, the band and the group. What ``target`` leaves open stays as it was, or else is the first."""
        groups = dict(settings.groups)
        if not groups:
            raise InputError("--feedback needs a group of pairs: add one, such as --group front-back=frontal-occipital")
        *named, group = [self.target] if self.target in groups else map(str.strip, self.target.split(":", 2))
        if group not in groups:
            raise InputError(f"--feedback: {unknown('group', group, groups)}")
        band = earlier.band if earlier and earlier.band in settings.bands else settings.bands[0]
        if named and (band := band_name(named.pop())) not in settings.bands:
            raise InputError(f"--feedback: {band} is not among the bands: add --band {band}")
        trainable = [name for name in settings.measures if MEASURES[name].scale in _SCALES]
        if not trainable:
            raise InputError(f"--feedback cannot train {listing(settings.measures)}: add a --measure such as plv")
        measure = earlier.measure if earlier and earlier.measure in trainable else trainable[0]
        if named and (measure := named.pop().lower()) not in trainable:
            raise InputError(
                f"--feedback cannot train {measure}: add it with --measure, or choose {listing(trainable)}"
            )
        for flag, seconds in (("--baseline", self.goal.baseline), ("--follow", self.goal.follow or math.inf)):
            if seconds < (window := settings.window_of(band)):
                raise InputError(f"{flag} of {seconds:g} s is shorter than the window of {window:g} s: lengthen it")
        return measure, band, group


class Members:
    """Where a group's values and artefacts lie in the frames of one processor."""

    def __init__(self, origin: Origin, measure: str, band: int, group: int) -> None:
        self._measure, self._band = measure, band
        self._columns, self._turned = origin.group_columns(measure)[group]
        self._pairs, turned = origin.group_columns("clean")[group]
        pairs = [origin.layout.pairs[column] for column in self._pairs]
        self.pairs = [pair[::-1] if reverse else pair for pair, reverse in zip(pairs, turned, strict=True)]
        self.count = len(self._columns)

    def values(self, frames: Frames) -> NDArray[np.float32]:
        values = frames[self._measure][:, self._band, self._columns]
        return np.where(self._turned, MEASURES[self._measure].reverse(values), values)

    def spoilt(self, frames: Frames) -> NDArray[np.bool_]:
        """Whether an artefact touches the window of any pair. A pair with a lost electrode is NaN, and says nothing."""
        return np.asarray((frames["clean"][:, self._band, self._pairs] < 1).any(axis=1))


class Feedback:
    """``origin`` must have the measure ``clean``. ``outlets`` describes those of the measures, by their names."""

    patience = 0.4
    """Seconds for which a reward outlives its source."""

    def __init__(
        self, plan: FeedbackPlan, target: tuple[str, str, str], origin: Origin, outlets: dict[str, Published]
    ) -> None:
        self._plan = plan
        self.measure, self.band, group = target
        means = outlets[f"{self.measure}-groups"]
        band = means.layout.bands.index(self.band)
        self._members = Members(origin, self.measure, band, means.layout.groups.index(group))
        self._window, goal = means.windows[band], plan.goal
        about = {
            "measure": self.measure,
            "band": self.band,
            "group": group,
            "pairs": json.dumps(self._members.pairs),
            "window": f"{self._window:.10g}",
            "direction": goal.direction,
            "share": f"{goal.share:g}",
            "baseline": f"{goal.baseline:g}",
            "follow": f"{goal.follow:g}" if goal.follow else "",
            "sham": plan.sham.name if plan.sham else "",
        }
        self.published = replace(
            means, measure=FEEDBACK, layout=Layout((), names=FeedbackRow._fields), delays=(means.delays[band],),
            windows=(), notes=(), about=about,
        )  # fmt: skip
        self.start_baseline()

    def start_baseline(self) -> None:
        self.rule = Rule(self._plan.goal, self._members.count, self.published.rate, self._window)
        self.played = 0
        """Frames since the baseline ended."""

    def carry_on(self, earlier: "Feedback") -> None:
        """Keep the baseline of feedback on the very same quantity."""
        self.rule, self.played = earlier.rule, earlier.played

    @property
    def news(self) -> str:
        """Why there are no rewards yet, in words that the participant may see."""
        return "" if self.rule.phase == "rewarding" else f"baseline: {math.ceil(self.rule.seconds_left)} s left"

    def silence(self) -> FeedbackRow:
        if self._plan.sham and self.rule.phase == "rewarding":
            return FeedbackRow(threshold=self._plan.sham.at(self.played / self.published.rate).threshold)
        return self.rule.silence

    def push(self, frames: Frames, mark: Mark) -> NDArray[np.float32]:
        rows = np.empty((len(frames), len(FeedbackRow._fields)), np.float32)
        values, spoilt = self._members.values(frames), self._members.spoilt(frames)
        for row, time in enumerate(frames.times.tolist()):
            phase = self.rule.phase
            verdict = self.rule.judge(values[row], bool(spoilt[row]))
            rows[row] = self._shown(verdict) if phase == "rewarding" else verdict
            if self.rule.phase != phase:
                self._announce(mark, time)
        return rows

    def _shown(self, own: FeedbackRow) -> FeedbackRow:
        """Sham feedback stops for the person's own artefacts and gaps, as true feedback would."""
        if sham := self._plan.sham:
            own = self.silence() if math.isnan(own.value) else sham.at(self.played / self.published.rate)
        self.played += 1
        return own

    def _announce(self, mark: Mark, time: float) -> None:
        rule, sham = self.rule, self._plan.sham
        if rule.phase == "baseline":
            mark("baseline started", time)
            return
        mark(
            f"baseline ended: mean {rule.mean:.4g}, sd {rule.spread:.4g}, threshold {rule.silence.threshold:.4g}", time
        )
        if sham:
            mark(f"sham feedback from {sham.name}", time)
