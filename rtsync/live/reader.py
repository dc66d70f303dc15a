"""Reads one source, with a thread of its own so that recording never waits for processing. It outlives its stream."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import log
from rtsync.lsl.clock import Clocks, SignalClock
from rtsync.lsl.discovery import Directory
from rtsync.lsl.identity import Identity
from rtsync.lsl.inlet import Inlet, LostError
from rtsync.lsl.library import now
from rtsync.streams import StreamDescription

_POLL_S = 0.1  # The longest wait before a request to stop is heard.
_AWAY_S = 0.25  # Seconds after which a thread that has been reading in our place counts as busy.
_LAST_CALL_S = 1.0  # Seconds that closing may spend on samples that are still queued.
_AWAKE_S = 0.008  # A nap ends this long before its samples can come, since a sleep may overshoot by milliseconds.
_ARRIVALS_KEPT = 40  # About two seconds of frames.
_UNKNOWN_RATE_HZ = 100.0  # Stands in for a stream without a rate, which is recorded though it cannot be processed.
_MOST_BYTES = 64 * 2**20  # Minutes of usual EEG, so only a loop that hangs lets this much wait.


class Chunk(NamedTuple):
    values: NDArray
    stamps: NDArray[np.float64]
    """On the local LSL clock."""
    sent: NDArray[np.float64]
    """The timestamps as they came."""
    drift: float
    """How far the two machines' clocks have run apart so far."""


class Tap(Protocol):
    """Hears all that comes in, from any thread. It must return at once, and raise nothing."""

    @property
    def recording(self) -> object:
        """True while it keeps what it hears, which is then worth going on for if processing fails."""

    def connected(self, source: int, inlet: Inlet) -> Callable[[Chunk], None]:
        """Gives what takes this connection's chunks."""


class _Timetable:
    """The earliest time at which a sample can be expected, by the quickest of the recent ones.

    liblsl wakes a waiting thread for each sample, which costs more than processing it. A nap until then spares that.
    """

    def __init__(self, sfreq: float) -> None:
        self._period = 1 / sfreq
        self._origins: deque[float] = deque(maxlen=_ARRIVALS_KEPT)  # When each chunk says that sample 0 came.
        self._origin = -math.inf

    def note(self, count: int, arrival: float) -> None:
        """``count`` samples in all had come at the time ``arrival``."""
        origin, quickest = arrival - count * self._period, min(self._origins, default=math.inf)
        self._origins.append(origin)
        # A source that runs ahead of its rate, as in a burst or a fast replay, cannot be foretold.
        self._origin = min(origin, quickest) if origin > quickest - _AWAKE_S / 2 else -math.inf

    def wake_at(self, count: int) -> float:
        return self._origin + count * self._period - _AWAKE_S


class Reader:
    """``deliver`` gets each chunk, and before the chunks of a later connection that stream's description."""

    def __init__(
        self,
        source: int,
        inlet: Inlet,
        sfreq: float | None,
        directory: Directory,
        clocks: Clocks,
        deliver: Callable[[Chunk | StreamDescription], None],
        tap: Tap | None,
    ) -> None:
        self.heard_at: float | None = now()
        """When samples last came or the stream connected. None while it is lost."""
        self.error: Exception | None = None
        self.pace = (0, 1)
        """A count of samples at which a frame is due, and the samples from one to the next."""
        self._source, self._sfreq, self._deliver, self._tap = source, sfreq, deliver, tap
        self._identity, self._clock = Identity(directory, inlet), SignalClock(clocks)
        self._count = 0
        self._read_once: Callable[[float], None] | None = None
        self._turn, self._relieved_at = threading.Lock(), -math.inf
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._work, args=(inlet,), name="rtsync-read", daemon=True)
        self._thread.start()

    @property
    def objection(self) -> str:
        """Why a stream that looks like the lost one is not taken."""
        return self._identity.objection

    def relieve(self, timeout: float) -> bool:
        """Read once on the caller's thread, which spares a chunk the way between two threads. Says whether it could.

        The reader's own thread stands back while this is called often, and takes over as soon as it is not.
        """
        self._relieved_at = now()
        if not self._turn.acquire(blocking=False):
            return False
        try:
            if self._read_once:
                self._read_once(timeout)
        except LostError:
            self._read_once = None  # The reader's thread now finds the same, and deals with it.
        finally:
            self._turn.release()
        return self._read_once is not None

    def stop(self) -> None:
        self._closed.set()

    def close(self) -> None:
        """Stop, once all that has arrived is delivered."""
        self.stop()
        self._thread.join(3 * _LAST_CALL_S)
        self._identity.close()

    def _work(self, first: Inlet) -> None:
        try:
            with closing(first), suppress(LostError):
                first.synchronise()  # Before it opens, which gives waiting consumers time to join the outlets.
                first.open()
                self._read(first)
            inlet: Inlet | None = first
            while inlet and not self._closed.is_set():
                self.heard_at = None
                log.warning("lost %r: waiting for it to return", inlet.description.name)
                if inlet := self._identity.reconnect(self._closed.is_set):
                    with closing(inlet), suppress(LostError):
                        self._deliver(inlet.description)
                        inlet.synchronise()
                        self._read(inlet)
        except Exception as error:
            self.error = error

    def _read(self, inlet: Inlet) -> None:
        self.heard_at = now()
        sfreq = self._sfreq or inlet.description.sfreq or _UNKNOWN_RATE_HZ
        self._clock.connect(sfreq)
        timetable = _Timetable(sfreq)
        record = self._tap.connected(self._source, inlet) if self._tap else None

        def read_once(timeout: float) -> None:
            due, stride = self.pace
            wanted = (due - self._count - 1) % stride + 1
            if (nap := min(timetable.wake_at(self._count + wanted) - now(), timeout)) > 0:
                time.sleep(nap)
                timeout -= nap
            values, sent = self._identity.pull(timeout, wanted)
            self._pass_on(inlet, record, values, sent)
            if len(sent):
                timetable.note(self._count, inlet.arrival)

        self._read_once = read_once
        try:
            while not self._closed.is_set():
                if self._read_once is not None and now() - self._relieved_at < _AWAY_S:
                    self._closed.wait(_AWAY_S)
                else:
                    with self._turn:
                        read_once(_POLL_S)
        finally:
            with self._turn:
                self._read_once = None
        deadline = now() + _LAST_CALL_S
        while inlet.waiting() and now() < deadline:
            self._pass_on(inlet, record, *inlet.pull(0.0))

    def _pass_on(
        self, inlet: Inlet, record: Callable[[Chunk], None] | None, values: NDArray, sent: NDArray[np.float64]
    ) -> None:
        if len(sent):
            stamps = self._clock.map(sent, inlet.host, inlet.arrival)
            chunk = Chunk(values, stamps, sent, self._clock.drift)
            self._deliver(chunk)
            if record:
                record(chunk)
            inlet.newest, self.heard_at = self._clock.newest, inlet.arrival
            self._count += len(sent)


class Piece(NamedTuple):
    values: NDArray
    stamps: NDArray[np.float64]


class Discarded(NamedTuple):
    n_samples: int


class _Entry(NamedTuple):
    item: Piece | Discarded | StreamDescription
    since: float


class Backlog:
    """A reader's thread puts, and the loop's thread takes. Times are seconds of the loop's work, not of the clock."""

    def __init__(self) -> None:
        self.taken = 0
        """How many samples have left, whether to be processed or dropped."""
        self._entries: deque[_Entry] = deque()
        self._bytes_in = self._bytes_out = 0

    def __bool__(self) -> bool:
        return bool(self._entries)

    def put(self, item: Chunk | StreamDescription, work: float) -> None:
        if isinstance(item, StreamDescription):
            self._entries.append(_Entry(item, work))
        elif self._bytes_in - self._bytes_out > _MOST_BYTES:  # The loop hangs.
            self._entries.append(_Entry(Discarded(len(item.stamps)), work))
        else:
            self._bytes_in += item.values.nbytes
            self._entries.append(_Entry(Piece(item.values, item.stamps), work))

    @property
    def first_stamp(self) -> float:
        """The timestamp of the next sample. What is no sample comes before any, and nothing comes last."""
        if not self._entries:
            return math.inf
        item = self._entries[0].item
        return float(item.stamps[0]) if isinstance(item, Piece) else -math.inf

    def waited(self, work: float) -> float:
        """How much work has been done since the next sample came."""
        return work - self._entries[0].since if self._entries else 0.0

    def take(self, most: int) -> Piece | Discarded | StreamDescription:
        """What comes next, with no more than ``most`` samples."""
        item, since = self._entries.popleft()
        if isinstance(item, Discarded):
            self.taken += item.n_samples
        elif isinstance(item, Piece):
            if len(item.stamps) > most:
                self._entries.appendleft(_Entry(Piece(item.values[most:], item.stamps[most:]), since))
                item = Piece(item.values[:most], item.stamps[:most])
            self.taken += len(item.stamps)
            self._bytes_out += item.values.nbytes
        return item

    def drop(self, stride: int) -> Discarded:
        """Drop the samples that wait, in whole strides so that later frames fall on the same samples as ever."""
        waiting = 0
        for item, _ in self._entries.copy():
            if not isinstance(item, Piece):
                break
            waiting += len(item.stamps)
        dropped = Discarded(waiting - waiting % stride)
        end = self.taken + dropped.n_samples
        while self.taken < end:
            self.take(end - self.taken)
        return dropped
