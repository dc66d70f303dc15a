"""Keeps the status of a run up to date, with its load, and sends it to its outlet and to the terminal."""

import math
import os
import re
import time
from collections.abc import Callable, Sequence
from typing import Any

from rtsync.core.pipeline import Pipeline
from rtsync.errors import log
from rtsync.live.controls import Controls
from rtsync.live.finder import SourceFinder, waiting_for
from rtsync.live.outlets import STALL_S, Input
from rtsync.live.publisher import Publisher
from rtsync.live.reader import Reader
from rtsync.live.status import RUNNING, STALLED, WAITING, WARMING_UP, SourceStatus, Status
from rtsync.lsl.discovery import Directory
from rtsync.lsl.library import load_pylsl, now, open_outlet
from rtsync.settings import Settings
from rtsync.streams import STATUS_TYPE

_MEMORY_S = 2.0  # Seconds over which the load is averaged.
_BELIEVED_S = 0.5  # Seconds of recent work from which it can be believed.
_LONGEST_WAIT_S = 0.25  # Seconds without the processor that count as work. More is a pause, such as Ctrl-Z.
_COMPLAINT_S = 10.0  # Seconds for which falling behind stays in the status.
_EVERY_S = 0.25  # Often enough for a line of text to look alive.
_TOO_SLOW = "cannot keep up: lower --rate, or use fewer channels, bands or measures"


class Load:
    def __init__(self) -> None:
        self.work = 0.0
        """Seconds of processing so far, and ``latest`` those of the last piece."""
        self.latest = 0.0
        self.share = 0.0
        """Recent processing time as a share of the signal's duration."""
        self._busy = self._signal = 0.0
        self._began = (0.0, 0.0)
        self._behind_at = -math.inf

    def start(self) -> None:
        self._began = now(), time.thread_time()

    def stop(self, duration: float) -> None:
        """The work since ``start`` was on ``duration`` seconds of signal."""
        self.latest = min(now() - self._began[0], time.thread_time() - self._began[1] + _LONGEST_WAIT_S)
        self.work += self.latest
        keep = math.exp(-max(duration, self.latest) / _MEMORY_S)
        self._busy, self._signal = keep * self._busy + self.latest, keep * self._signal + duration
        self.share = self._busy / self._signal

    def fell_behind(self) -> None:
        self._behind_at = now()

    @property
    def too_high(self) -> bool:
        return now() - self._behind_at < _COMPLAINT_S or (self.share > 1 and self._busy > _BELIEVED_S)


class Reporter:
    def __init__(self, publisher: Publisher, directory: Directory, load: Load, controls: Controls) -> None:
        self.status = Status(sources=_sources(publisher.settings))
        self._publisher, self._directory, self._load, self._controls = publisher, directory, load, controls
        self._sent_at = -math.inf
        self._described: Pipeline | None = None
        self._warned: set[tuple[str, str]] = set()
        pylsl, name = load_pylsl(), f"{publisher.prefix}-status"
        info = pylsl.StreamInfo(name, STATUS_TYPE, 1, 0, "string", name)
        info.desc().append_child_value("pid", str(os.getpid()))
        self._outlet: Any = open_outlet(info, max_buffered=1)

    @property
    def due(self) -> bool:
        return now() - self._sent_at >= _EVERY_S

    def waiting(self, finder: SourceFinder) -> None:
        """Not all sources have been found yet."""
        for source, detail in zip(self.status.sources, finder.details, strict=True):
            source.detail = detail or "found, and waiting for the others"
        self.status.choices, self.status.problems = finder.choices, []
        self._sum_up()

    def describe(self, inputs: Sequence[Input]) -> None:
        """These are the sources from now on."""
        if len(inputs) != len(self.status.sources):  # The user has picked several.
            self.status.sources = _sources(self._publisher.settings)
        self.status.choices = []
        for source, (stream, sfreq, _) in zip(self.status.sources, inputs, strict=True):
            source.name, source.uid, source.sfreq = stream.name, stream.uid, sfreq
        self._read_layout()
        self._sum_up()

    def running(self, readers: Sequence[Reader], refusals: Sequence[str]) -> None:
        status, publisher, pipeline = self.status, self._publisher, self._pipeline
        health = pipeline.health()
        problems = [sink.problem for sink in publisher.sinks if sink.problem]
        for index, source in enumerate(status.sources):
            source.state, source.detail = self._state(index, readers[index], refusals[index])
            own = pipeline.source_health(index) if source.person else health
            source.true_sfreq = own.true_sfreq if math.isfinite(own.true_sfreq) else None
            if own.wrong_rate:
                problems.append(
                    f"WRONG RATE: {own.true_sfreq:.4g} Hz arrive{source.person and f' from {source.person}'}"
                )
        if self._load.too_high:
            if _TOO_SLOW not in status.problems:
                log.warning("processing at %.4g frames a second %s", pipeline.processor.rate, _TOO_SLOW)
            problems.append(_TOO_SLOW)
        for warning in health.warnings():
            if not (topics := _topics(warning)) <= self._warned:
                self._warned |= topics
                log.warning("%s", warning)
        status.bridged, status.missing, status.gaps = publisher.losses
        status.shorted = [list(pair) for pair in health.shorted]
        status.noisy, status.mains = list(health.noisy), list(health.mains)
        if training := publisher.training:
            status.blocked, status.blocked_by = training.blocked, training.blocked_by
            status.trained = [list(pair) for pair in training.pairs]
        status.load, status.problems = self._load.share, problems
        status.change, status.feedback = publisher.change, publisher.feedback
        if pipeline is not self._described:
            self._read_layout()
        self._sum_up()
        status.bad_channels = {} if status.state == WAITING else health.bad_channels

    def send(self, show: Callable[[Status], None]) -> None:
        self._sent_at = now()
        self._controls.report(self.status)
        if self._outlet.have_consumers():
            self._outlet.push_sample([self.status.to_json()])
        show(self.status)

    def warn_of_namesakes(self) -> None:
        own = self._outlet.get_info()
        for stream, _ in self._directory.streams():
            if stream.name == own.name() and stream.uid != own.uid():
                log.warning(
                    "%s also publishes as %s: tell them apart with --name", stream.hostname, self._publisher.prefix
                )

    def close(self) -> None:
        self._outlet = None

    @property
    def _pipeline(self) -> Pipeline:
        assert self._publisher.pipeline is not None
        return self._publisher.pipeline

    def _state(self, index: int, reader: Reader, refusal: str) -> tuple[str, str]:
        heard_at, source = reader.heard_at, self.status.sources[index]
        if heard_at is None or refusal:
            taken = {one.uid for one in self.status.sources}
            others = [stream for stream, _ in self._directory.streams() if stream.uid not in taken]
            why = reader.objection if heard_at is None else refusal
            return WAITING, waiting_for(source.name, others, source.person) + (why and f"; {why}")
        if now() - heard_at > STALL_S:
            return STALLED, ""
        present = [self._pipeline.is_present(other) for other in range(len(self.status.sources))]
        if present[index]:  # While somebody else is absent, there may be no valid pair to wait for.
            return RUNNING if self._publisher.valid or not all(present) else WARMING_UP, ""
        return (STALLED, "its samples come too late") if self._publisher.valid else (WARMING_UP, "")

    def _read_layout(self) -> None:
        """All that a change of settings may replace."""
        status, publisher, designs = self.status, self._publisher, self._pipeline.designs
        self._described = self._pipeline
        for source, selection in zip(status.sources, self._pipeline.selections, strict=True):
            source.columns, source.ch_names = list(selection.indices), list(selection.names)
        status.outlets = [outlet.uid for outlet in publisher.outlets]
        status.chance = {name: [one.levels[name][1] for one in designs] for name in designs[0].levels}
        status.settings = publisher.settings.model_dump(mode="json", exclude={"spatial"})

    def _sum_up(self) -> None:
        status, first = self.status, self.status.sources[0]
        status.source = " + ".join(source.name for source in status.sources if source.name)
        status.sfreq, status.true_sfreq = first.sfreq, first.true_sfreq
        details = [f"{one.person}: {one.detail}" if one.person else one.detail for one in status.sources if one.detail]
        status.detail = " | ".join(details)
        status.state = max((one.state for one in status.sources), key=[WAITING, STALLED, WARMING_UP, RUNNING].index)


def _sources(settings: Settings) -> list[SourceStatus]:
    return [SourceStatus(person) for person, _ in settings.people] or [SourceStatus()]


def _topics(warning: str) -> set[tuple[str, str]]:
    """Each electrode that a warning begins with, and its fault. A list that only shrinks is then not said again."""
    names, _, fault = warning.partition(": ")
    return {(name, fault) for name in re.split(r", | and \d+ more", names) if name}
