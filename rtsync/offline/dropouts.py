"""When the values of a recording were missing, for how long, and for which electrodes."""

import math
from collections import defaultdict

import numpy as np

from rtsync.core.health import Health
from rtsync.core.pipeline import Pipeline
from rtsync.errors import listing
from rtsync.frames import Frames

_MOST_SPANS = 4  # More would not fit a line.
_TOGETHER_SECONDS = 1.0  # When all electrodes fail at once, some are found out a little sooner than others.


class Dropouts:
    """Counts the NaN after the warm-up, as frames come.

    Many files end in a flat second, in which every electrode is bad. That is the recording's fault and no
    electrode's, so the time that all lack is kept apart from each one's own.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        self._proc = proc = pipeline.processor
        measures, self._channels = proc.settings.measures, pipeline.channels
        self._measure = "clean" if "clean" in measures else measures[0]  # Only `clean` is never rejected.
        self._rejecting = proc.settings.reject is not None and self._measure != "clean"
        layout = proc.origin.layout_of(self._measure)
        self._columns_of = defaultdict[str, list[int]](list)
        for column, names in enumerate(layout.pairs or zip(layout.channels)):
            for name in names:
                self._columns_of[name].append(column)
        self._lacking = np.zeros(layout.shape[1], np.int64)
        self._all_lacking = self._all_lacking_at_end = 0
        self._spans: list[list[float]] = []
        self._in_span = False
        self._start = math.nan
        self.seconds = 0.0
        """From the first sample to the newest frame."""

    def add(self, frames: Frames) -> None:
        if math.isnan(self._start):
            self._start = frames.times[0] - 1 / self._proc.rate
        seconds = frames.times - self._start
        self.seconds = float(seconds[-1])
        lacking = np.isnan(frames[self._measure]).all(axis=1) & (seconds > self._proc.warm_up)[:, None]
        self._lacking += lacking.sum(axis=0)
        for time, count in zip(seconds.tolist(), lacking.sum(axis=1).tolist(), strict=True):
            some, every = count > 0, count == len(self._lacking)
            if some and not self._in_span:
                self._spans.append([time, time])
            elif some:
                self._spans[-1][1] = time
            self._in_span = some
            self._all_lacking += every
            self._all_lacking_at_end = self._all_lacking_at_end + 1 if every else 0

    def bad_electrodes(self, health: Health) -> dict[str, str]:
        """The electrodes that were bad when not all were, or else for most of the time, each with the reason."""
        if self._all_lacking / self._proc.rate > (self.seconds - self._proc.warm_up) / 2:
            return health.bad_channels
        return self._singly_bad(health)

    def summary(self, health: Health) -> str:
        """What was bad, and for how long that cost values."""
        texts = [
            f"{name} ({why})" + (f" for {seconds:.1f} s" if (seconds := self._own_seconds(name)) else "")
            for name, why in self._singly_bad(health).items()
        ]
        if self._hit_all(health):
            last = "the last " * (self._all_lacking == self._all_lacking_at_end)
            when = f"for {last}{self._all_lacking / self._proc.rate:.1f} s" if self._all_lacking else "early on"
            texts.insert(0, f"{_everyone(health)} {when}")
        return listing(texts)

    def warning(self, health: Health, marked: bool) -> str:
        """When values are NaN and why, or nothing if no electrode was bad. Stretches may be ``marked`` as bad."""
        if not health.bad_channels or not self.seconds:
            return ""
        culprits = [_everyone(health)] * self._hit_all(health)
        culprits += [f"{name} ({why})" for name, why in self._singly_bad(health).items()]
        causes = listing(culprits) + ", or marked as bad" * marked
        causes += ", and for artefacts" * (self._proc.settings.reject is not None)
        if not self._spans:
            return f"values are NaN early on, for {causes}"
        when = "at " + listing((f"{start:.1f}-{stop:.1f} s" for start, stop in self._spans), _MOST_SPANS)
        if len(self._spans) == 1 and self._all_lacking_at_end and not self._singly_bad(health):
            when = f"in the last {self._lacking.max() / self._proc.rate:.1f} s"
        return f"values are NaN {when} of {self.seconds:.1f} s, for {causes}"

    def _singly_bad(self, health: Health) -> dict[str, str]:
        if not self._hit_all(health):
            return health.bad_channels
        return {name: why for name, why in health.bad_channels.items() if self._own_seconds(name) > _TOGETHER_SECONDS}

    def _hit_all(self, health: Health) -> bool:
        return health.bad_channels.keys() >= set(self._channels)

    def _own_seconds(self, name: str) -> float:
        """How much longer than all others an electrode's best column was missing, or 0 if that is not known."""
        counts = self._lacking[self._columns_of[name]]
        return 0.0 if self._rejecting or not len(counts) else (counts.min() - self._all_lacking) / self._proc.rate


def _everyone(health: Health) -> str:
    return f"every channel ({', '.join(sorted({*health.bad_channels.values()}))})"
