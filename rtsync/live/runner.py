"""The live loop: it takes what the readers have delivered to the publisher, and reports the state."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from rtsync.errors import InputError, log
from rtsync.live.controls import Controls
from rtsync.live.finder import SourceFinder
from rtsync.live.outlets import Input
from rtsync.live.publisher import Publisher
from rtsync.live.reader import Backlog, Chunk, Discarded, Piece, Reader, Tap
from rtsync.live.reporter import Load, Reporter
from rtsync.live.status import Status
from rtsync.lsl.clock import Clocks
from rtsync.lsl.discovery import Directory
from rtsync.lsl.inlet import Inlet
from rtsync.lsl.library import now
from rtsync.streams import StreamDescription

_POLL_S = 0.025  # The longest wait for samples, after which requests, stalls and late people are seen to.
_LONE_POLL_S = 0.1  # The same for one source. It outlasts the usual time between frames, so each takes one push.
_MOST_BEHIND_S = 2.0  # Seconds of work for which a sample may wait.
_LONGEST_PUSH_S = 0.1  # Seconds of work between looks at the clock and at stop requests.
_LONGEST_TURN_S = 0.2  # Seconds of one person's signal before another's turn.
_HICCUP_S = 0.5  # Seconds for one turn of the loop after which the readers, too, may have been held up.
_CATCHING_UP_S = 0.2  # Seconds that they then get.
_LAST_CALL_S = 1.0  # Seconds that stopping may spend on samples that still wait.


@dataclass
class _Source:
    taken_as: Input
    backlog: Backlog = field(default_factory=Backlog)
    stride: int = 1
    """Samples from one frame to the next."""
    refusal: str = ""
    """Why its stream, which has returned changed, cannot be used."""


class Runner:
    """``tap`` hears all that comes in, whatever becomes of it here."""

    def __init__(
        self,
        publisher: Publisher,
        directory: Directory,
        tap: Tap | None = None,
        clocks: Clocks | None = None,
        controls: Controls | None = None,
    ) -> None:
        self.publisher, self.controls = publisher, controls or Controls()
        self._directory, self._tap, self._clocks = directory, tap, clocks or Clocks()
        self._load = Load()
        self._reporter = Reporter(publisher, directory, self._load, self.controls)
        self._sources: list[_Source] = []
        self._readers: list[Reader] = []
        self._doorbell: SimpleQueue[None] = SimpleQueue()

    @property
    def status(self) -> Status:
        return self._reporter.status

    def listen(self) -> Callable[[dict[str, Any]], None]:
        """What takes all requests of the monitor's pipe, on any thread. Call it before ``run``."""
        for_settings = self.publisher.listen()

        def hear(request: dict[str, Any]) -> None:
            for_settings(request)
            self.controls.hear(request)

        return hear

    def run(self, stopped: Callable[[], bool], show: Callable[[Status], None]) -> None:
        """Until ``stopped`` or the protocol's end. An unusable first source is an error; a later one is waited out."""
        inlets = self._wait_for_sources(stopped, show)
        if inlets is None:
            return
        with ExitStack() as stack:
            for index, inlet in enumerate(inlets):
                deliver, sfreq = partial(self._deliver, self._sources[index].backlog), self.publisher.settings.sfreq
                reader = Reader(index, inlet, sfreq, self._directory, self._clocks, deliver, self._tap)
                self._readers.append(stack.enter_context(closing(reader)))
                self._set_pace(index)
            try:
                self._loop(stopped, show)
            except Exception as error:
                if self._tap and self._tap.recording and not any(reader.error for reader in self._readers):
                    self._only_record(error, stopped)
                raise
            finally:
                for reader in self._readers:
                    reader.stop()
        self._finish()
        self._report(show)

    def close(self) -> None:
        """Take the outlets off the network."""
        self.controls.close()
        self.publisher.close()
        self._reporter.close()

    def _wait_for_sources(self, stopped: Callable[[], bool], show: Callable[[Status], None]) -> list[Inlet] | None:
        """Their inlets, once the outlets are open."""
        finder, controls = SourceFinder(self._directory, self.publisher.settings), self.controls
        while not (stopped() or controls.ended):
            changed = controls.act()
            if uids := controls.take_picked():
                try:
                    return self._begin(*finder.pick(uids, stopped))
                except InputError as error:
                    controls.refuse(error)
            elif inlets := finder.connect(stopped, can_ask=controls.attended):
                return self._begin(inlets)
            if changed or self._reporter.due:
                self._reporter.waiting(finder)
                self._reporter.send(show)
            time.sleep(_POLL_S)
        return None

    def _begin(self, inlets: list[Inlet], picked: dict[str, Any] | None = None) -> list[Inlet]:
        with ExitStack() as on_failure:
            for inlet in inlets:
                on_failure.callback(inlet.close)
                log.info("found %s on %s", inlet.description, inlet.description.hostname)
            self._sources = [_Source(self._input(inlet.description)) for inlet in inlets]
            self._open([source.taken_as for source in self._sources], picked)
            on_failure.pop_all()
        return inlets

    def _input(self, stream: StreamDescription) -> Input:
        return Input(stream, stream.true_sfreq(self.publisher.settings.sfreq), stream.channels())

    def _open(self, inputs: list[Input], picked: dict[str, Any] | None = None) -> None:
        self.publisher.open(inputs, picked)
        self._reporter.warn_of_namesakes()
        self._reporter.describe(inputs)

    def _deliver(self, backlog: Backlog, item: Chunk | StreamDescription) -> None:
        backlog.put(item, self._load.work)
        self._doorbell.put(None)

    def _loop(self, stopped: Callable[[], bool], show: Callable[[Status], None]) -> None:
        idled = now()
        while not (stopped() or self.controls.ended):
            if not any(source.backlog for source in self._sources):
                self._wait_for_samples()
            self._step()
            while not self._doorbell.empty():
                self._doorbell.get()
            if now() >= min(idled + _POLL_S, self.controls.due_at):
                if self._held_up(idled):
                    time.sleep(_CATCHING_UP_S)  # Or all but the first of them would count as absent.
                self._idle()
                if self.controls.act() or self._reporter.due:
                    self._report(show)
                idled = now()

    def _wait_for_samples(self) -> None:
        lone, to_cue = len(self._readers) == 1, self.controls.due_at - now()
        timeout = min(_LONE_POLL_S if lone else _POLL_S, to_cue if to_cue > 0 else math.inf)
        if not (lone and self._readers[0].relieve(timeout)):
            with suppress(Empty):
                self._doorbell.get(timeout=timeout)

    def _held_up(self, since: float) -> bool:
        return len(self._sources) > 1 and now() - since > _HICCUP_S + self._load.latest

    def _idle(self) -> None:
        pipeline, waiting = self.publisher.pipeline, min(source.backlog.first_stamp for source in self._sources)
        if waiting > -math.inf:  # A person whose samples only wait here is not absent.
            self.status.frames += self.publisher.idle(min(now(), waiting))
        if self.publisher.pipeline is not pipeline:
            for index, source in enumerate(self._sources):
                source.stride = 1
                self._set_pace(index)

    def _step(self) -> bool:
        """Deal with the oldest thing that waits, if anything does."""
        firsts = [source.backlog.first_stamp for source in self._sources]
        index = firsts.index(min(firsts))
        source = self._sources[index]
        if not source.backlog:
            return False
        if source.backlog.waited(self._load.work) > _MOST_BEHIND_S:
            self._catch_up()
        if not source.backlog:
            return True
        item = source.backlog.take(self._portion(source))
        if isinstance(item, StreamDescription):
            self._reconnected(index, item)
        elif isinstance(item, Discarded):
            self._count_dropped(index, item)
        elif not source.refusal:
            self._process(index, item)
        self._set_pace(index)
        return True

    def _portion(self, source: _Source) -> int:
        seconds = _LONGEST_PUSH_S / self._load.share if self._load.share else 0.0
        seconds = min(seconds, _LONGEST_TURN_S) if len(self._sources) > 1 else seconds
        return max(source.stride, int(seconds * source.taken_as.sfreq))

    def _process(self, index: int, piece: Piece) -> None:
        status, n_samples = self.status, len(piece.stamps)
        self._load.start()
        status.frames += self.publisher.push(piece.values, piece.stamps, index)
        self._load.stop(n_samples / self._sources[index].taken_as.sfreq / len(self._sources))
        status.samples += n_samples
        newest = float(piece.stamps[-1]) if len(self._sources) == 1 else self.publisher.outlets[0].newest
        status.lag = now() - newest if math.isfinite(newest) else 0.0

    def _set_pace(self, index: int) -> None:
        """Tell a reader how many samples are worth waiting for, so that a chunk wakes this thread only once."""
        source, pipeline = self._sources[index], self.publisher.pipeline
        assert pipeline is not None
        wanted = max(1, pipeline.samples_to_frame(index))
        source.stride = max(source.stride, wanted)
        self._readers[index].pace = (source.backlog.taken + wanted, source.stride)

    def _catch_up(self) -> None:
        for index, source in enumerate(self._sources):
            self._count_dropped(index, source.backlog.drop(source.stride))

    def _count_dropped(self, index: int, dropped: Discarded) -> None:
        if dropped.n_samples and not self._sources[index].refusal:
            self.status.dropped += dropped.n_samples
            self._load.fell_behind()
            self.publisher.restart(index, counted=False)

    def _reconnected(self, index: int, stream: StreamDescription) -> None:
        """Keep the outlets for a source that has returned unchanged. A lone one that has changed gets new ones."""
        source = self._sources[index]
        self.publisher.restart(index)
        try:
            new = self._input(stream)
            if (new.sfreq, new.channels) == (source.taken_as.sfreq, source.taken_as.channels):
                log.info("%r has returned", stream.name)
            elif len(self._sources) > 1:
                raise InputError("its channels or its rate have changed: set them back, or start rtsync again")
            else:
                log.info("found %s on %s", stream, stream.hostname)
                self._open([new])
                source.stride = 1
            source.taken_as, source.refusal = new, ""
        except InputError as error:
            log.warning("cannot use %s: %s", stream, error)
            source.refusal = f"{stream} was refused: {error}"
        self._reporter.describe([one.taken_as for one in self._sources])

    def _report(self, show: Callable[[Status], None]) -> None:
        for reader in self._readers:
            if reader.error:
                raise reader.error
        self._reporter.running(self._readers, [source.refusal for source in self._sources])
        self._reporter.send(show)

    def _finish(self) -> None:
        deadline = now() + _LAST_CALL_S
        while now() < deadline and self._step():
            pass
        for source in self._sources:
            self.status.dropped += 0 if source.refusal else source.backlog.drop(1).n_samples

    def _only_record(self, error: Exception, stopped: Callable[[], bool]) -> None:
        log.warning("processing has failed (%r), so the outlets close. The recording goes on until you stop it", error)
        self.close()
        while not stopped():
            for source in self._sources:
                while source.backlog:
                    source.backlog.take(2**31)
            with suppress(Empty):
                self._doorbell.get(timeout=_POLL_S)
