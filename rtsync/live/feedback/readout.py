"""The readout behind ``--feedback``: it finds a group's values in the frames, and has the rule judge them."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from rtsync.bands import band_name
from rtsync.core.processor import Processor
from rtsync.errors import InputError, listing, log, unknown
from rtsync.frames import Frames, Layout
from rtsync.live.feedback.group import Tally, TrainedGroup
from rtsync.live.feedback.rule import FeedbackRow, Goal, Mode, Rule
from rtsync.live.feedback.sham import Sham
from rtsync.lsl.published import FEEDBACK, Published
from rtsync.measures import MEASURES, Measure
from rtsync.settings import Settings

Mark = Callable[[str, float], None]
"""Takes the text and the time of a marker."""


def _can_be_trained(kind: Measure) -> bool:
    """A mean of phases, p-values or shares of clean signal says nothing, and a relative measure returns to 0."""
    return kind.scale in ("strength", "signed", "power") and not kind.relative


@dataclass(frozen=True)
class FeedbackPlan:
    """Feedback as it was asked for. ``target`` is ``GROUP``, ``BAND:GROUP`` or ``MEASURE:BAND:GROUP``."""

    target: str
    goal: Goal = field(default_factory=Goal)
    sham: Sham | None = None
    _warned_of: set[str] = field(default_factory=set, init=False, repr=False, compare=False)

    def warn_of_confounds(self, measure: str) -> None:
        """Say what else raises ``measure`` on one head: once, however often the settings or the source change."""
        if measure not in self._warned_of:
            self._warned_of.add(measure)
            log.warning(
                "on one head, volume conduction raises %s, so a louder rhythm, closing the eyes or a noisy reference "
                "will earn rewards without any coupling. To reward only coupling, train --measure ciplv_z", measure,
            )  # fmt: skip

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
        trainable = [name for name in settings.measures if _can_be_trained(MEASURES[name])]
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


class Feedback:
    """``proc`` must compute ``clean``. ``outlets`` describes those of the measures, by their names."""

    patience = 0.4
    """Seconds for which a reward outlives its source."""

    def __init__(
        self, plan: FeedbackPlan, target: tuple[str, str, str], proc: Processor, outlets: dict[str, Published]
    ) -> None:
        self._plan = plan
        self.measure, self.band, self.group = target
        means = outlets[f"{self.measure}-groups"]
        band = means.layout.bands.index(self.band)
        self._group = TrainedGroup(proc, self.measure, band, means.layout.groups.index(self.group))
        self.pairs = self._group.pairs
        self._window, goal = means.windows[band], plan.goal
        about = {
            "measure": self.measure,
            "band": self.band,
            "group": self.group,
            "pairs": json.dumps(self.pairs),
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
        self.mode: Mode = "on"
        self._tally = Tally(means.rate)
        self._warming_up = True
        self.start_baseline()
        if MEASURES[self.measure].conducted and self._group.on_one_head:
            plan.warn_of_confounds(self.measure)

    def start_baseline(self, seconds: float | None = None) -> None:
        """Begin anew, with a baseline of ``seconds`` in place of the plan's."""
        goal = self._plan.goal if seconds is None else replace(self._plan.goal, baseline=seconds)
        self.rule = Rule(goal, self._group.n_members, self.published.rate, self._window)
        self.played = 0
        """Frames of training since the baseline ended."""

    def carry_on(self, earlier: "Feedback") -> None:
        """Keep the baseline and the counts of feedback on the very same quantity."""
        self.rule, self.played, self.mode, self._tally = earlier.rule, earlier.played, earlier.mode, earlier._tally

    @property
    def waiting_for(self) -> str:
        """Why there are no rewards yet, in words that the participant may see."""
        if self.rule.phase == "rewarding" or self.mode == "off":
            return ""
        return f"baseline: {math.ceil(self.rule.seconds_left)} s left"

    @property
    def blocked(self) -> float | None:
        """The share of the last 30 s of frames in which artefacts or lost pairs left no value, once there are any."""
        return self._tally.blocked

    @property
    def blocked_by(self) -> dict[str, float]:
        """The share of the same frames in which each electrode was to blame, largest first. Several may be at once."""
        return self._tally.blocked_by

    def summary(self) -> str:
        """How the training went, for the end of a run."""
        kind = "sham feedback" if self._plan.sham else "feedback"
        return f"{kind} on {self.band} {self.measure} of {self.group}: {self._tally}"

    def silence(self) -> FeedbackRow:
        """The row for a moment without a frame."""
        if self.mode != "on":
            return FeedbackRow()
        if self._plan.sham and self.rule.phase == "rewarding":
            return FeedbackRow(threshold=self._plan.sham.at(self.played / self.published.rate).threshold)
        return self.rule.silence

    def push(self, frames: Frames, mark: Mark) -> NDArray[np.float32]:
        """A row for each of the processor's newest frames."""
        rows = np.empty((len(frames), len(FeedbackRow._fields)), np.float32)
        values, spoilt = self._group.read(frames)
        culprits = cache(self._group.culprits)
        for row, time in enumerate(frames.times.tolist()):
            phase, artefact = self.rule.phase, bool(spoilt[row])
            counts = self.mode == "on" or (self.mode == "baseline" and phase != "rewarding")
            verdict = (self.rule.judge if counts else self.rule.look)(values[row], artefact)
            blamed = culprits(artefact) if math.isnan(verdict.value) else None
            self._warming_up = self._warming_up and not np.isfinite(frames["clean"][row]).any()
            if not self._warming_up:
                self._tally.watch(blamed)
            if counts and phase == "rewarding":
                verdict = self._shown(verdict)
                if not self._warming_up:
                    self._tally.score(verdict.reward)
            rows[row] = verdict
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
