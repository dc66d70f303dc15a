"""The live loop: samples from an inlet, through the processor, to the outlets. It outlives its source."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, log
from rtsync.live.finder import SourceFinder
from rtsync.live.outlets import Input
from rtsync.live.publisher import Publisher
from rtsync.live.status import RUNNING, STALLED, WAITING, WARMING_UP, SourceStatus, Status
from rtsync.lsl.clock import ClockMap
from rtsync.lsl.discovery import Directory
from rtsync.lsl.inlet import Inlet, LostError
from rtsync.lsl.library import load_pylsl
from rtsync.streams import STATUS_TYPE

_POLL = 0.05
_REPORT_EVERY = 0.25
_STALL = 1.5  # Seconds of silence that count as a stall.
_REDIAL = 10.0  # Seconds of silence after which the connection itself may be what is broken.
_MOST_BEHIND = 2.0  # Seconds of work that may wait in the inlet.
_MEASURED = 0.5  # Seconds of recent work from which the load can be believed.
_LONGEST_PUSH = 0.1  # Seconds of work between looks at the clock and at stop requests.


class Tap(Protocol):
    """Hears all that comes in. It must return at once, and raise nothing."""

    def connected(self, inlet: Inlet) -> None: ...

    def samples(self, values: NDArray, stamps: NDArray[np.float64], correction: float) -> None:
        """``stamps`` are on the local clock: the source's own, plus ``correction``."""


class Runner:
    def __init__(
        self,
        publisher: Publisher,
        directory: Directory,
        taps: Sequence[Tap] = (),
    ) -> None:
        self.status = Status(sources=[SourceStatus()])
        settings, prefix = publisher.settings, publisher.prefix
        self.publisher, self._prefix, self._taps = publisher, prefix, taps
        self._directory = directory
        self._finder = SourceFinder(directory, settings.stream)
        self._clock = ClockMap()
        self._layout: object = None
        self._dropped_at = -math.inf
        self._reported = self._busy = self._signal = 0.0
        pylsl = load_pylsl()
        self._now = pylsl.local_clock
        name = f"{prefix}-status"
        self._status_outlet: Any = pylsl.StreamOutlet(pylsl.StreamInfo(name, STATUS_TYPE, 1, 0, "string", name), 0, 1)

    def run(self, stopped: Callable[[], bool], show: Callable[[Status], None]) -> None:
        """Until ``stopped``. A first source that cannot be used is an error; a later one is waited out."""
        self._stopped, self._show = stopped, show
        while not self._stopped():
            found = self._finder.find()
            if found is None:
                self.status.state, self.status.detail = WAITING, self._finder.detail
                self._report()
                time.sleep(_POLL)
                continue
            try:
                inlet = Inlet(found, self._stopped)
                try:
                    self._prepare(inlet)
                    self._follow(inlet)
                finally:
                    if not self._stopped():  # liblsl gives nothing more from a stream that has gone.
                        self.status.dropped += max(0, inlet.flush() - 1)  # Its last entry marks the end.
                    inlet.close()
            except LostError:
                if self.status.state != WAITING and not self._stopped():
                    log.warning("lost %r: waiting for it to return", found.description.name)
                self.status.state, self.status.bad_channels = WAITING, {}
                self._directory.forget(found.description.uid)
            except InputError as error:
                if self.publisher.pipeline is None:
                    raise
                log.warning("cannot use %s: %s", found.description, error)
                self._finder.refuse(found.description)
        self._report(force=True)

    def close(self) -> None:
        """Take the outlets off the network."""
        self.publisher.close()
        self._status_outlet = None

    def _prepare(self, inlet: Inlet) -> None:
        """Keep the processor and the outlets for a source that has returned unchanged, or else make new ones."""
        source = inlet.description
        sfreq, channels = source.true_sfreq(self.publisher.settings.sfreq), source.channels()
        layout = (source.name, source.type, source.source_id, source.hostname, sfreq, channels)
        if self.publisher.pipeline is not None and layout == self._layout:
            self.publisher.restart()
        else:
            log.info("found %s on %s", source, source.hostname)
            self.publisher.open([Input(source, sfreq, channels)])
            self._warn_of_namesakes()
            self._layout = layout
        self._finder.current = source
        self.status.source, self.status.source_uid, self.status.sfreq = source.name, source.uid, sfreq
        self._update_health()

    def _warn_of_namesakes(self) -> None:
        own = self._status_outlet.get_info()
        for stream, _ in self._directory.streams():
            if stream.name == own.name() and stream.uid != own.uid():
                log.warning("%s also publishes as %s: tell them apart with --name", stream.hostname, self._prefix)

    def _follow(self, inlet: Inlet) -> None:
        status = self.status
        inlet.synchronise()
        inlet.open()
        self._clock.reconnect()
        for tap in self._taps:
            tap.connected(inlet)
        status.state = STALLED if status.state == STALLED else WARMING_UP
        heard = looked = time.monotonic()
        while not self._stopped():
            values, stamps = inlet.pull(_POLL, self.publisher.pipeline.samples_to_frame())
            now = time.monotonic()
            if len(stamps):
                self._process(inlet, values, stamps)
                heard, status.state = now, RUNNING if self.publisher.valid else WARMING_UP
                if now - looked > 2.0:
                    looked = now
                    self._finder.note_others()
            elif now - heard > _STALL:
                status.state = STALLED
                if self._finder.replaced():
                    raise LostError
                if now - heard > _REDIAL:
                    return
            self._report()

    def _process(self, inlet: Inlet, values: NDArray, raw: NDArray[np.float64]) -> None:
        proc, status = self.publisher.pipeline.processor, self.status
        stamps, done = self._clock.map(raw + inlet.correction, 1 / proc.sfreq, self._now()), 0
        while done < len(stamps) and not self._stopped():
            cost = status.load / proc.sfreq  # Seconds of work for one sample.
            size = max(proc.hop, int(_LONGEST_PUSH / cost)) if cost else proc.hop
            rows, began = slice(done, min(done + size, len(stamps))), time.perf_counter()
            n_frames = self.publisher.push(values[rows], stamps[rows])
            self._account(rows.stop - done, n_frames, time.perf_counter() - began, proc.sfreq)
            done = rows.stop
            status.lag = self._now() - float(stamps[done - 1])
            if self._busy > _MEASURED and (len(stamps) - done + inlet.waiting()) * cost > _MOST_BEHIND:
                status.dropped += len(stamps) - done + inlet.flush()
                self._dropped_at = time.monotonic()
                self.publisher.restart()
                break
        for tap in self._taps:
            tap.samples(values[:done], stamps[:done], inlet.correction)

    def _account(self, n_samples: int, n_frames: int, busy: float, sfreq: float) -> None:
        status, duration = self.status, n_samples / sfreq
        status.samples += n_samples
        status.frames += n_frames
        keep = math.exp(-max(duration, busy) / 2.0)
        self._busy, self._signal = keep * self._busy + busy, keep * self._signal + duration
        status.load = self._busy / self._signal

    def _update_health(self) -> None:
        if self.publisher.pipeline is None:
            return
        status, health = self.status, self.publisher.pipeline.processor.health
        publisher, pipeline = self.publisher, self.publisher.pipeline
        status.bridged, status.missing, status.gaps = publisher.losses
        status.columns, status.ch_names = list(pipeline.selections[0].indices), list(pipeline.selections[0].names)
        status.outlets, designs = [outlet.uid for outlet in publisher.outlets], pipeline.designs
        status.chance = {name: [one.levels[name][1] for one in designs] for name in designs[0].levels}
        status.change, status.feedback = publisher.change, publisher.feedback
        status.settings = publisher.settings.model_dump(mode="json", exclude={"spatial"})
        status.shorted = [list(pair) for pair in health.shorted]
        status.sources = [
            SourceStatus(
                "",
                status.state,
                "",
                status.source,
                status.source_uid,
                status.sfreq,
                None,
                status.columns,
                status.ch_names,
            )
        ]
        status.bad_channels = health.bad_channels
        status.true_sfreq = health.true_sfreq if math.isfinite(health.true_sfreq) else None
        problems = [sink.problem for sink in self.publisher.sinks if sink.problem]
        if health.wrong_rate:
            problems.append(f"WRONG RATE: {health.true_sfreq:.4g} Hz arrive")
        if time.monotonic() - self._dropped_at < 10 or (status.load > 1 and self._busy > _MEASURED):
            slow = "cannot keep up: lower --rate, or use fewer channels, bands or measures"
            if slow not in status.problems:
                log.warning("processing at %.4g frames a second %s", self.publisher.pipeline.processor.rate, slow)
            problems.append(slow)
        status.problems = problems

    def _report(self, force: bool = False) -> None:
        self.status.frames += self.publisher.idle(self._now())
        if force or time.monotonic() - self._reported >= _REPORT_EVERY:
            self._reported = time.monotonic()
            self._update_health()
            if self._status_outlet.have_consumers():
                self._status_outlet.push_sample([self.status.to_json()])
            self._show(self.status)
