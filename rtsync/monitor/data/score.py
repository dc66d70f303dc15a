"""How often a model's decisions agree with the cues, where the cues' markers are its classes."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rtsync.files.markers.model import Marker
from rtsync.monitor.data.tracks import Track

_SAME_CUE_SECONDS = 0.25  # Markers so close together are one cue, which two streams carry.


class TrialDecision(NamedTuple):
    cue: str
    decided: str
    """The most likely class, or nothing if the trial was spoilt."""
    time: float
    """Of the frame that decided."""


class RunningScore:
    """Each cue is judged once, by the frame whose span is that cue's trial, as in training."""

    def __init__(self) -> None:
        self.latest: TrialDecision | None = None
        self._outcomes: Counter[str] = Counter()
        self._judged_until = -math.inf

    def update(self, classes: Track, markers: Iterable[Marker]) -> None:
        names, after_cue = classes.published.layout.names, float(classes.published.about["after_cue"])
        complete = classes.history.newest_time - after_cue
        for cue in sorted(marker for marker in markers if marker.text in names):
            if self._judged_until < cue.time <= complete:
                self._judged_until = cue.time + _SAME_CUE_SECONDS
                self._judge(classes, cue.text, cue.time + after_cue)

    def __str__(self) -> str:
        right, wrong, undecided = (self._outcomes[key] for key in ("right", "wrong", "undecided"))
        parts = [f"{right} of {right + wrong} correct ({right / (right + wrong):.0%})"] if right + wrong else []
        parts += [f"{undecided} undecided"] if undecided else []
        return f"Cues: {', '.join(parts)}" if parts else ""

    def _judge(self, classes: Track, cue: str, due: float) -> None:
        names = classes.published.layout.names
        times, rows = classes.history.read(list(range(len(names))))
        if due < times[0]:  # It came before this monitor listened.
            return
        nearest = int(np.abs(times - due).argmin())
        valid = abs(times[nearest] - due) <= classes.history.step and np.isfinite(rows[nearest]).all()
        self.latest = TrialDecision(cue, names[rows[nearest].argmax()] if valid else "", due)
        self._outcomes["undecided" if not valid else "right" if self.latest.decided == cue else "wrong"] += 1
