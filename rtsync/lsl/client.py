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

_POLL = 0.05
_SILENCE = 2.0  # Seconds after which a newer outlet of the same name is looked for.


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
        self._heard = 0.0
        # An outlet that exists now is joined now, so that no frame from here on is missed.
        deadline = time.monotonic() + SETTLE + 0.2
        while not self._connect() and time.monotonic() < deadline:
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
            self._receive(_POLL)
        return np.array(self._published.delays)

    def pull(self, timeout: float | None = 0.0) -> Frame | None:
        """The next frame, or None if none comes within ``timeout`` seconds."""
        deadline = self._deadline(timeout)
        while self._directory is not None:
            if self._newest or not self._queue:
                self._receive(0.0 if self._queue else min(_POLL, max(0.0, deadline - time.monotonic())))
            while self._newest and self._inlet and self._inlet.waiting():
                self._receive(0.0)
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

    def _find(self) -> Found | None:
        streams = self._directory.streams() if self._directory else []
        named = [found for found in streams if found.description.name == self.name]
        named = [found for found in named if found.description.hostname == socket.gethostname()] or named
        hosts = {found.description.hostname for found in named}
        if len(hosts) > 1:
            raise InputError(f"{listing(sorted(hosts))} all publish {self.name!r}: give each run its own --name")
        return named[-1] if named else None

    def _connect(self) -> bool:
        found = self._find()
        if found is None:
            return False
        try:
            inlet = Inlet(found, backlog=60)
            published = Published.read(inlet.description)
            inlet.open()
            inlet.synchronise()
        except LostError:
            self._forget(found.description.uid)
            return False
        self._inlet, self._published, self._heard = inlet, published, time.monotonic()
        return True

    def _receive(self, timeout: float) -> None:
        if self._inlet is None and not self._connect():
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
        elif time.monotonic() - self._heard > _SILENCE:
            self._heard = time.monotonic()
            newer = self._find()
            if newer and newer.description.uid != inlet.description.uid:
                self._disconnect()

    def _forget(self, uid: str) -> None:
        if self._directory:
            self._directory.forget(uid)
        self._disconnect()

    def _disconnect(self) -> None:
        inlet, self._inlet = self._inlet, None
        if inlet:
            inlet.close()
