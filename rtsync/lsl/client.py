"""Labelled frames from a running processor. It imports neither Qt nor Numba."""

import math
import socket
import time
from collections import deque
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing
from rtsync.frames import Frame
from rtsync.lsl.discovery import SETTLE, Directory, Found
from rtsync.lsl.inlet import Inlet, LostError
from rtsync.lsl.library import configure
from rtsync.lsl.published import Published
from rtsync.streams import StreamDescription

_POLL = 0.05
_LOOK_EVERY = 2.0  # Seconds between looks at the other outlets of the same name.
_CONNECTING = 2.0  # Seconds that an attempt to connect gets, however short the timeout.
_READ_AHEAD = 256  # Frames. Those still in liblsl are lost if the outlet closes.


def subscribe(
    name: str = "rtsync-plv", *, timeout: float | None = None, newest: bool = False, local: bool = False
) -> "Subscription":
    """Listen to an outlet of ``rtsync run``, which may start later and may restart.

    >>> with subscribe("rtsync-plv") as frames:  # doctest: +SKIP
    ...     for frame in frames:
    ...         print(frame["alpha", "C3", "C4"])

    Waiting more than ``timeout`` seconds for a frame raises ``TimeoutError``. With ``newest``, frames that
    you were too slow for are skipped. ``local`` keeps LSL on this machine, if nothing has used it yet.
    """
    if timeout is not None and not timeout >= 0:
        raise InputError(f"the timeout must be a number of seconds or None, not {timeout}")
    configure(local, quiet=False)
    return Subscription(name, timeout, newest)


class Subscription:
    """An iterator of frames, made by ``subscribe``. Each frame carries the labels that are true for it."""

    def __init__(self, name: str, timeout: float | None, newest: bool) -> None:
        self.name = name
        self._timeout, self._newest = timeout, newest
        self._directory: Directory | None = Directory()
        self._inlet: Inlet | None = None
        self._published: Published | None = None
        self._queue: deque[Frame] = deque()
        self._heard = self._looked = 0.0
        self._rivals: set[str] = set()
        # An outlet that exists now is joined now, so that no frame from here on is missed.
        deadline = time.monotonic() + SETTLE + 0.2
        while not self._connect(deadline) and time.monotonic() < deadline:
            time.sleep(_POLL)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        frame = self.pull(self._timeout)
        if frame is None:
            if self._directory is None:
                raise StopIteration
            raise self._timed_out()
        return frame

    @property
    def delay(self) -> NDArray[np.float64]:
        """Seconds for each band by which a value trails its frame's time. Waits for the outlet."""
        deadline = self._deadline(self._timeout)
        while self._published is None:
            if time.monotonic() > deadline or self._directory is None:
                raise self._timed_out()
            self._receive(_POLL, deadline)
        return np.array(self._published.delays)

    def pull(self, timeout: float | None = 0.0) -> Frame | None:
        """The next frame, or None if none comes within ``timeout`` seconds."""
        deadline = self._deadline(timeout)
        while self._directory is not None:
            if not self._queue:
                self._receive(min(_POLL, max(0.0, deadline - time.monotonic())), deadline)
            elif self._inlet and len(self._queue) < _READ_AHEAD:
                self._receive(0.0, deadline)
            while self._newest and self._inlet and self._inlet.waiting():
                self._receive(0.0, deadline)
            if self._queue:
                return self._queue.popleft()
            if time.monotonic() >= deadline:
                break
        return None

    def close(self) -> None:
        """Disconnect. Iteration then ends."""
        self._directory = None
        self._disconnect()

    @staticmethod
    def _deadline(timeout: float | None) -> float:
        return math.inf if timeout is None else time.monotonic() + timeout

    def _timed_out(self) -> TimeoutError:
        ours = {s.name for s, _ in self._directory.streams() if s.is_ours} if self._directory else set()
        if self.name in ours:
            return TimeoutError(f"{self.name!r} sent no frame in {self._timeout} s: is its EEG source running?")
        others = f" There are: {listing(sorted(ours))}" if ours else ""
        return TimeoutError(f"no outlet is named {self.name!r}: is rtsync run running?{others}")

    def _named(self) -> list[Found]:
        streams = self._directory.streams() if self._directory else []
        return [found for found in streams if found.description.name == self.name]

    def _find(self) -> Found | None:
        named = [found for found in self._named() if found.description.source_id not in self._rivals]
        named = [found for found in named if found.description.hostname == socket.gethostname()] or named
        hosts = {found.description.hostname for found in named}
        if len(hosts) > 1:
            raise InputError(f"{listing(sorted(hosts))} all publish {self.name!r}: give each run its own --name")
        return named[-1] if named else None

    def _connect(self, deadline: float) -> bool:
        found = self._find()
        if found is None:
            return False
        try:
            limit = max(deadline, time.monotonic() + _CONNECTING)
            inlet = Inlet(found, lambda: time.monotonic() > limit, backlog=60)
            published = Published.read(inlet.description)
            inlet.open()
            inlet.synchronise()
        except LostError:
            self._forget(found.description.uid)
            return False
        self._inlet, self._published, self._heard = inlet, published, time.monotonic()
        return True

    def _receive(self, timeout: float, deadline: float) -> None:
        if self._inlet is None and not self._connect(deadline):
            time.sleep(timeout)
        inlet, published = self._inlet, self._published
        if inlet is None or published is None:
            return
        try:
            values, stamps = inlet.pull(timeout)
        except LostError:
            self._forget(inlet.description.uid)
            return
        if len(stamps):
            self._heard = time.monotonic()
            if self._newest:
                self._queue.clear()
                values, stamps = values[-1:], stamps[-1:]
            layout = published.layout
            for row, stamp in zip(values, (stamps + inlet.correction).tolist(), strict=True):
                self._queue.append(Frame(stamp, row.reshape(len(layout.bands), -1).copy(), published.measure, layout))
        if time.monotonic() - self._looked > _LOOK_EVERY:
            self._look_around(inlet.description)

    def _look_around(self, own: StreamDescription) -> None:
        """An outlet that starts while ours still sends is somebody else's head, and is never moved to."""
        others = [found.description for found in self._named()]
        if time.monotonic() - self._heard < _POLL:
            self._rivals |= {other.source_id for other in others if other.created_at > own.created_at} - {own.source_id}
        elif self._heard < self._looked and own.uid not in {other.uid for other in others} and self._find():
            self._disconnect()  # Its machine has gone without closing the connection.
        self._looked = time.monotonic()

    def _forget(self, uid: str) -> None:
        if self._directory:
            self._directory.forget(uid)
        self._disconnect()

    def _disconnect(self) -> None:
        inlet, self._inlet = self._inlet, None
        if inlet:
            inlet.close()
