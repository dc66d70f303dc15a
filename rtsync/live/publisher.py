"""All that lies behind the inlets: samples go through a pipeline to the outlets, and sinks hear what is sent."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rtsync.core.pipeline import Pipeline
from rtsync.errors import log
from rtsync.frames import Frames
from rtsync.live.feedback.readout import Feedback
from rtsync.live.feedback.rule import Mode
from rtsync.live.outlets import NUDGE_S, STALL_S, Input, Outlet, Silence
from rtsync.live.reconfigure import Changes, piped_edit
from rtsync.live.setup import Readouts, Setup
from rtsync.lsl import library
from rtsync.lsl.published import FEEDBACK, Published
from rtsync.settings import Settings


class Sink(Protocol):
    """Hears all that is published. It must return at once, and raise nothing."""

    @property
    def problem(self) -> str: ...

    def opened(self, outlets: Sequence[Outlet]) -> None:
        """These are the outlets from now on. One that stays open keeps its ``uid``."""

    def frames(self, outlet: Outlet, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None: ...

    def marker(self, text: str, time: float) -> None:
        """Something that the run itself did, such as a change of settings, at a time on the local LSL clock."""


class Publisher:
    """Use it from one thread. ``idle`` may replace ``settings``, ``pipeline`` and ``outlets``."""

    def __init__(
        self, settings: Settings, prefix: str, sinks: Sequence[Sink] = (), readouts: Readouts | None = None
    ) -> None:
        self.settings, self.prefix, self.sinks = settings, prefix, sinks
        # The first measure in the newest frames, unless a gap has come.
        self._newest: NDArray[np.float32] | None = None
        self._readouts = readouts or Readouts()
        self._setup: Setup | None = None
        self._outlets: dict[str, Outlet] = {}
        self._silences: dict[str, Silence] = {}
        self._changes: Changes | None = None
        self._baseline_wanted = threading.Event()
        self._earlier_losses = np.zeros(3, int)
        self._heard_at: list[float] = [-math.inf]
        self._mode: Mode = "on"
        self._earlier_summaries: list[str] = []

    @property
    def pipeline(self) -> Pipeline | None:
        return self._setup.pipeline if self._setup else None

    @property
    def outlets(self) -> list[Outlet]:
        return list(self._outlets.values())

    @property
    def valid(self) -> bool:
        """Whether the newest frame has a value of the first measure."""
        return self._newest is not None and not np.isnan(self._newest[-1]).all()

    @property
    def change(self) -> str:
        """What became of the latest change of settings, in words."""
        return self._changes.outcome if self._changes else ""

    @property
    def training(self) -> Feedback | None:
        return self._setup.feedback if self._setup else None

    @property
    def feedback(self) -> str:
        """Why feedback is not yet given, in words that the participant may see."""
        return self.training.waiting_for if self.training else ""

    @property
    def summaries(self) -> list[str]:
        """How the feedback went: a sentence for each quantity that has been trained."""
        return self._earlier_summaries + ([self.training.summary()] if self.training else [])

    @property
    def heard_at(self) -> float:
        """When the source that has been silent for longest last gave samples, on the local clock."""
        return min(self._heard_at)

    @property
    def losses(self) -> tuple[int, int, int]:
        """Filled values, missing samples and gaps since the start, over all pipelines."""
        bridged, missing, gaps = (self._earlier_losses + _losses(self._setup)).tolist()
        return bridged, missing, gaps

    def changes(self) -> Changes:
        """Let the settings change. Call it before ``open``, since the recent EEG must be kept for that."""
        self._changes = self._changes or Changes(self._readouts)
        return self._changes

    def listen(self) -> Callable[[dict[str, Any]], None]:
        """Let the settings change, and return what takes the messages of the monitor's pipe, on any thread."""
        changes = self.changes()

        def hear(message: dict[str, Any]) -> None:
            if "change" in message:
                changes.submit(piped_edit(message["change"]))
            if message.get("baseline"):
                self._baseline_wanted.set()

        return hear

    def switch_feedback(self, mode: Mode) -> None:
        """It holds through changes of settings and of source."""
        self._mode = mode
        if self.training:
            self.training.mode = mode

    def start_baseline(self, seconds: float | None = None) -> None:
        if self.training:
            self.training.start_baseline(seconds)

    def open(self, inputs: Sequence[Input], picked: dict[str, Any] | None = None) -> Pipeline:
        """Start anew on these sources. If they cannot be used, ``InputError`` leaves everything as it was.

        ``picked`` holds the settings that name the sources, if the user has picked them in the monitor.
        """
        setup = Setup(self.settings.replace(**picked) if picked else self.settings, inputs, self._readouts)
        self._earlier_losses += _losses(self._setup)
        self._earlier_summaries = self.summaries
        self.close()
        self._adopt(setup)
        self._newest, self._heard_at = None, [-math.inf] * len(inputs)
        if self._changes:
            self._changes.start(picked)
        return setup.pipeline

    def push(self, values: NDArray, stamps: NDArray[np.float64], source: int = 0) -> int:
        """Take all of a source's columns, stamped on the local clock. Returns the number of frames sent."""
        if self._setup is None:
            return 0
        now = library.now()
        if now - self._heard_at[source] > STALL_S:
            self._newest = None
        self._heard_at[source] = now
        n_frames = self._publish(self._setup, self._setup.pipeline.push(values, stamps, source))
        if self._changes and len(stamps):
            self._changes.recent.add(values, stamps, source)
        return n_frames

    def idle(self, now: float) -> int:
        """Do what is due at ``now`` on the local clock, with or without samples. Call it 10 times a second or more."""
        if self._setup is None:
            return 0
        if self._changes and (setup := self._changes.poll(self._setup)):
            self._change_to(setup, now)
        setup = self._setup
        if self._baseline_wanted.is_set():
            self._baseline_wanted.clear()
            self.start_baseline()
        n_frames = self._publish(setup, setup.pipeline.tick(now))
        for kind, silence in self._silences.items():
            if times := silence.due(now):
                self._send_silence(kind, times)
        return n_frames

    def restart(self, source: int = 0, counted: bool = True) -> None:
        """Declare a gap before a source's next sample. One that is not ``counted`` is left out of ``losses``."""
        if self._setup:
            self._setup.pipeline.restart(source, counted)
            self._newest = None
            if self._changes:
                self._changes.recent.restarts[source] = counted

    def mark(self, text: str, time: float) -> None:
        """Tell the terminal and the sinks of something that the run itself did."""
        log.info("%s", text)
        for sink in self.sinks:
            sink.marker(text, time)

    def close(self) -> None:
        """End any reward, which an OSC receiver would otherwise keep, and take the outlets off the network."""
        last = self._outlets.get(FEEDBACK)
        if last and math.isfinite(last.newest):
            self._send_silence(FEEDBACK, [last.newest + NUDGE_S])
        for outlet in self._outlets.values():
            outlet.close()
        self._outlets, self._silences = {}, {}

    def _change_to(self, setup: Setup, now: float) -> None:
        old, feedback_outlet = self._setup, self._outlets.get(FEEDBACK)
        newest = max(outlet.newest for outlet in self._outlets.values())
        self.mark(f"settings {self.change}", newest if math.isfinite(newest) else now)
        self._earlier_losses += _losses(old) - _losses(setup)  # Priming has counted the latest ones again.
        self._adopt(setup)
        if old and old.feedback and setup.feedback:
            if self._outlets[FEEDBACK] is feedback_outlet:
                setup.feedback.carry_on(old.feedback)
            else:
                self._earlier_summaries.append(old.feedback.summary())
        if math.isfinite(newest):
            for silence in self._silences.values():
                silence.resume(newest, now)

    def _adopt(self, setup: Setup) -> None:
        """Keep each outlet whose columns keep their meaning. The others close first, so that nobody finds two."""
        other_channels = self._setup is not None and self._setup.pipeline.selections != setup.pipeline.selections
        for kind, outlet in list(self._outlets.items()):
            if other_channels or kind not in setup.outlets or not _means_the_same(outlet, setup.outlets[kind]):
                self._outlets.pop(kind).close()
                self._silences.pop(kind, None)
        self._outlets = {
            kind: self._outlets.get(kind) or Outlet(f"{self.prefix}-{kind}", published)
            for kind, published in setup.outlets.items()
        }
        for kind, readout in setup.readouts.items():
            self._silences.setdefault(kind, Silence(readout.published.rate, readout.patience))
        self._setup, self.settings = setup, setup.settings
        self.switch_feedback(self._mode)
        log.info("publishing %s", ", ".join(outlet.name for outlet in self.outlets))
        for sink in self.sinks:
            sink.opened(self.outlets)

    def _publish(self, setup: Setup, frames: Frames) -> int:
        if len(frames):
            for outlet in self._outlets.values():
                self._send(outlet, setup.rows(outlet.published, frames, self.mark), frames.times)
            for silence in self._silences.values():
                silence.heard(float(frames.times[-1]), library.now())
            self._newest = frames[self.settings.measures[0]]
        return len(frames)

    def _send_silence(self, kind: str, times: list[float]) -> None:
        if self._setup:
            rows = np.array([self._setup.readouts[kind].silence()] * len(times), np.float32)
            self._send(self._outlets[kind], rows, np.array(times))

    def _send(self, outlet: Outlet, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        if times[0] <= outlet.newest:  # Timestamps must increase, and these came so late that others stood in for them.
            fresh = times > outlet.newest
            rows, times = rows[fresh], times[fresh]
        if len(times):
            outlet.push(rows, times)
            for sink in self.sinks:
                sink.frames(outlet, rows, times)


def _losses(setup: Setup | None) -> NDArray[np.int64]:
    health = setup.pipeline.health() if setup else None
    return np.array([health.bridged, health.missing, health.gaps] if health else [0, 0, 0])


def _means_the_same(outlet: Outlet, published: Published) -> bool:
    old, name = outlet.published, outlet.name
    same_id = old.source_id(name) == published.source_id(name)
    return same_id and old.delays == published.delays and old.source == published.source
