"""The live loop: samples from an inlet, through the processor, to the outlets. It outlives its source."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, log
from rtsync.live.finder import SourceFinder
from rtsync.live.outlets import Outlet, open_outlets
from rtsync.live.status import RUNNING, STALLED, WAITING, WARMING_UP, Status
from rtsync.lsl.clock import ClockMap
from rtsync.lsl.discovery import Directory
from rtsync.lsl.inlet import Inlet, LostError
from rtsync.lsl.library import load_pylsl
from rtsync.pipeline import Pipeline
from rtsync.settings import Settings
from rtsync.streams import STATUS_TYPE

_POLL = 0.05
_REPORT_EVERY = 0.25
_STALL = 1.5  # Seconds of silence that count as a stall.
_REDIAL = 10.0  # Seconds of silence after which the connection itself may be what is broken.
_MOST_BEHIND = 2.0  # Seconds of work that may wait in the inlet.
_MEASURED = 0.5  # Seconds of recent work from which the load can be believed.
_LONGEST_PUSH = 0.1  # Seconds of work between looks at the clock and at stop requests.


class Sink(Protocol):
    """Hears all that goes in and out. It must return at once, and raise nothing."""

    @property
    def problem(self) -> str: ...

    def connected(self, inlet: Inlet, outlets: Sequence[Outlet]) -> None: ...

    def samples(self, values: NDArray, stamps: NDArray[np.float64], correction: float) -> None:
        """``stamps`` are on the local clock: the source's own, plus ``correction``."""

    def frames(self, outlet: Outlet, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None: ...


class Runner:
    def __init__(
        self,
        settings: Settings,
        prefix: str,
        directory: Directory,
        stopped: Callable[[], bool],
        show: Callable[[Status], None],
        sinks: Sequence[Sink] = (),
    ) -> None:
        self.status = Status()
        self._settings, self._prefix, self._sinks = settings, prefix, sinks
        self._directory, self._stopped, self._show = directory, stopped, show
        self._finder = SourceFinder(directory, settings.stream)
        self._clock = ClockMap()
        self._pipeline: Pipeline | None = None
        self._outlets: list[Outlet] = []
        self._layout: object = None
        self._earlier = (0, 0, 0)  # Bridged, missing and gaps of processors that have been replaced.
        self._valid = False
        self._dropped_at = -math.inf
        self._reported = self._busy = self._signal = 0.0
        pylsl = load_pylsl()
        self._now = pylsl.local_clock
        name = f"{prefix}-status"
        self._status_outlet: Any = pylsl.StreamOutlet(pylsl.StreamInfo(name, STATUS_TYPE, 1, 0, "string", name), 0, 1)

    def run(self) -> None:
        """Until ``stopped``. A first source that cannot be used is an error; a later one is waited out."""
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
                    self._follow(inlet, self._prepare(inlet))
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
                if self._pipeline is None:
                    raise
                log.warning("cannot use %s: %s", found.description, error)
                self._finder.refuse(found.description)
        self._report(force=True)

    def close(self) -> None:
        """Take the outlets off the network."""
        self._outlets.clear()
        self._status_outlet = None

    def _prepare(self, inlet: Inlet) -> Pipeline:
        """Keep the processor and the outlets for a source that has returned unchanged, or else make new ones."""
        source = inlet.description
        sfreq, channels = source.true_sfreq(self._settings.sfreq), source.channels()
        layout = (source.name, source.type, source.source_id, source.hostname, sfreq, channels)
        if self._pipeline is not None and layout == self._layout:
            self._pipeline.processor.restart()
        else:
            log.info("found %s on %s", source, source.hostname)
            pipeline = Pipeline(sfreq, channels, self._settings)
            self._warn_of_namesakes()
            self._update_health()
            self._earlier = (self.status.bridged, self.status.missing, self.status.gaps)
            self._outlets.clear()  # The old ones close first, so that nobody finds both.
            self._outlets += open_outlets(self._prefix, pipeline.processor, source)
            self._pipeline, self._layout = pipeline, layout
            log.info("publishing %s", ", ".join(outlet.name for outlet in self._outlets))
        self._finder.current = source
        status, selection = self.status, self._pipeline.selection
        status.source, status.source_uid, status.sfreq = source.name, source.uid, sfreq
        status.columns, status.ch_names = list(selection.indices), list(selection.names)
        status.outlets, designs = [outlet.uid for outlet in self._outlets], self._pipeline.designs
        status.chance = {name: [one.levels[name][1] for one in designs] for name in designs[0].levels}
        return self._pipeline

    def _warn_of_namesakes(self) -> None:
        own = self._status_outlet.get_info()
        for stream, _ in self._directory.streams():
            if stream.name == own.name() and stream.uid != own.uid():
                log.warning("%s also publishes as %s: tell them apart with --name", stream.hostname, self._prefix)

    def _follow(self, inlet: Inlet, pipeline: Pipeline) -> None:
        proc, status = pipeline.processor, self.status
        inlet.synchronise()
        inlet.open()
        self._clock.reconnect()
        for sink in self._sinks:
            sink.connected(inlet, self._outlets)
        status.state, self._valid = STALLED if status.state == STALLED else WARMING_UP, False
        heard = looked = time.monotonic()
        while not self._stopped():
            values, stamps = inlet.pull(_POLL, proc.samples_to_frame)
            now = time.monotonic()
            if len(stamps):
                self._process(pipeline, inlet, values, stamps)
                heard, status.state = now, RUNNING if self._valid else WARMING_UP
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

    def _process(self, pipeline: Pipeline, inlet: Inlet, values: NDArray, raw: NDArray[np.float64]) -> None:
        proc, status = pipeline.processor, self.status
        stamps, done = self._clock.map(raw + inlet.correction, 1 / proc.sfreq, self._now()), 0
        while done < len(stamps) and not self._stopped():
            cost = status.load / proc.sfreq  # Seconds of work for one sample.
            size = max(proc.hop, int(_LONGEST_PUSH / cost)) if cost else proc.hop
            rows, began = slice(done, min(done + size, len(stamps))), time.perf_counter()
            frames = pipeline.push(values[rows], stamps[rows])
            if len(frames):
                for outlet in self._outlets:
                    sent = outlet.send(frames)
                    for sink in self._sinks:
                        sink.frames(outlet, sent, frames.times)
                self._valid = not math.isnan(np.fmax.reduce(frames[proc.settings.measures[0]][-1], axis=None))
            self._account(rows.stop - done, len(frames), time.perf_counter() - began, proc.sfreq)
            done = rows.stop
            status.lag = self._now() - float(stamps[done - 1])
            if self._busy > _MEASURED and (len(stamps) - done + inlet.waiting()) * cost > _MOST_BEHIND:
                status.dropped += len(stamps) - done + inlet.flush()
                self._dropped_at = time.monotonic()
                proc.restart()
                break
        for sink in self._sinks:
            sink.samples(values[:done], stamps[:done], inlet.correction)

    def _account(self, n_samples: int, n_frames: int, busy: float, sfreq: float) -> None:
        status, duration = self.status, n_samples / sfreq
        status.samples += n_samples
        status.frames += n_frames
        keep = math.exp(-max(duration, busy) / 2.0)
        self._busy, self._signal = keep * self._busy + busy, keep * self._signal + duration
        status.load = self._busy / self._signal

    def _update_health(self) -> None:
        if self._pipeline is None:
            return
        status, health = self.status, self._pipeline.processor.health
        counts = (health.bridged, health.missing, health.gaps)
        status.bridged, status.missing, status.gaps = (a + b for a, b in zip(self._earlier, counts, strict=True))
        status.bad_channels = health.bad_channels
        status.true_sfreq = health.true_sfreq if math.isfinite(health.true_sfreq) else None
        problems = [sink.problem for sink in self._sinks if sink.problem]
        if health.wrong_rate:
            problems.append(f"WRONG RATE: {health.true_sfreq:.4g} Hz arrive")
        if time.monotonic() - self._dropped_at < 10 or (status.load > 1 and self._busy > _MEASURED):
            slow = "cannot keep up: lower --rate, or use fewer channels, bands or measures"
            if slow not in status.problems:
                log.warning("processing at %.4g frames a second %s", self._pipeline.processor.rate, slow)
            problems.append(slow)
        status.problems = problems

    def _report(self, force: bool = False) -> None:
        if force or time.monotonic() - self._reported >= _REPORT_EVERY:
            self._reported = time.monotonic()
            self._update_health()
            if self._status_outlet.have_consumers():
                self._status_outlet.push_sample([self.status.to_json()])
            self._show(self.status)
