"""Follows streams in the background: every stream of some kind, or one of rtsync's own outlets through restarts."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log
from rtsync.lsl.discovery import Directory, Found
from rtsync.lsl.identity import Identity
from rtsync.lsl.inlet import Inlet, LostError
from rtsync.streams import StreamDescription

Receiver = Callable[[NDArray, NDArray[np.float64]], None]
"""Takes values and raw stamps."""

_GATHER = 0.02  # Seconds in which samples may gather into a chunk.
_LAST_CALL = 1.0  # Seconds that closing may spend on samples that are still queued.
_POLL = 0.05


class Watcher:
    """For each stream that is ``wanted``, ``connect`` gives a receiver. Both run on background threads.

    A receiver gets all that has arrived when its stream ends or the watcher closes. While it is ``eager``, it asks
    the network for new streams more often.
    """

    def __init__(
        self,
        directory: Directory,
        wanted: Callable[[StreamDescription], bool],
        connect: Callable[[Inlet], Receiver | None],
        backlog: int = 5,
        eager: Callable[[], bool] = lambda: False,
    ) -> None:
        self._directory, self._wanted, self._connect, self._backlog = directory, wanted, connect, backlog
        self._closed = threading.Event()
        self._followers: dict[str, threading.Thread] = {}
        self._scout = threading.Thread(target=self._look, args=(eager,), name="rtsync-watch", daemon=True)
        self._scout.start()

    def close(self) -> None:
        self._closed.set()
        self._scout.join(1.0)
        for follower in list(self._followers.values()):
            follower.join(2 * _LAST_CALL)

    def _look(self, eager: Callable[[], bool]) -> None:
        while not self._closed.wait(_POLL):
            if eager():
                self._directory.hurry()
            self._followers = {uid: thread for uid, thread in self._followers.items() if thread.is_alive()}
            for found in self._directory.streams():
                if found.description.uid not in self._followers and self._wanted(found.description):
                    follower = threading.Thread(target=self._follow, args=(found,), daemon=True)
                    follower.start()
                    self._followers[found.description.uid] = follower

    def _follow(self, found: Found) -> None:
        try:
            inlet = Inlet(found, self._closed.is_set, self._backlog)
            inlet.open()
        except LostError:
            self._directory.forget(found.description.uid)
            return
        with closing(inlet), suppress(LostError):
            inlet.synchronise()
            receive = self._connect(inlet) or (lambda *_: None)
            while not self._closed.is_set() and self._wanted(found.description):
                self._pass_on(inlet, receive, _POLL)
                if not inlet.waiting():
                    self._closed.wait(_GATHER)
            deadline = time.monotonic() + _LAST_CALL
            while self._closed.is_set() and inlet.waiting() and time.monotonic() < deadline:
                self._pass_on(inlet, receive, 0.0)
        if inlet.ended:
            self._directory.forget(found.description.uid)

    @staticmethod
    def _pass_on(inlet: Inlet, receive: Receiver, timeout: float) -> None:
        values, stamps = inlet.pull(timeout)
        if len(stamps):
            receive(values, stamps)


class Follower:
    """``connect`` gives a receiver for each connection, and both run on a background thread.

    At first it takes the newest ``wanted`` stream of that name, by preference on this machine. From then on
    ``Identity`` decides. ``wanted`` sees the whole description.
    """

    def __init__(
        self,
        directory: Directory,
        name: str,
        connect: Callable[[Inlet], Receiver],
        wanted: Callable[[StreamDescription], bool] = lambda _: True,
        backlog: int = 60,
    ) -> None:
        self.error: Exception | None = None
        """What has ended the following."""
        self.found = False
        """Whether a stream of that name has been seen."""
        self._directory, self._name, self._connect, self._wanted = directory, name, connect, wanted
        self._backlog = backlog
        self._identity: Identity | None = None
        self._unwanted: set[str] = set()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._work, name="rtsync-follow", daemon=True)
        self._thread.start()

    @property
    def objection(self) -> str:
        """Why a stream of that name is not followed, while ours is lost."""
        return self._identity.objection if self._identity else ""

    def close(self) -> None:
        self._closed.set()
        if self._thread is not threading.current_thread():
            self._thread.join(2.0)

    def _work(self) -> None:
        try:
            inlet = self._first()
            if inlet is None:
                return
            with closing(Identity(self._directory, inlet, self._warn_of)) as self._identity:
                while inlet is not None:
                    with closing(inlet), suppress(LostError):
                        self._pass_on(inlet)
                    inlet = self._identity.reconnect(self._closed.is_set, self._backlog)
        except Exception as error:
            self.error = error

    def _first(self) -> Inlet | None:
        while not self._closed.is_set():
            found = self._choose()
            if found is None:
                self._closed.wait(_POLL)
                continue
            self.found = True
            try:
                inlet = Inlet(found, self._closed.is_set, self._backlog)
                if self._wanted(inlet.description):
                    inlet.open()
                    return inlet
                self._unwanted.add(found.description.uid)
            except LostError:
                self._directory.forget(found.description.uid)
        return None

    def _choose(self) -> Found | None:
        named = [
            found
            for found in self._directory.streams()
            if found.description.name == self._name and found.description.uid not in self._unwanted
        ]
        named = [found for found in named if found.description.hostname == socket.gethostname()] or named
        hosts = {found.description.hostname for found in named}
        if len(hosts) > 1:
            raise InputError(f"{listing(sorted(hosts))} all publish {self._name!r}: give each run its own --name")
        return named[-1] if named else None

    def _pass_on(self, inlet: Inlet) -> None:
        assert self._identity is not None
        if not inlet.host.local and not inlet.host.measured:  # Its successor starts with the same host's clock.
            inlet.synchronise()
        receive = self._connect(inlet)
        while not self._closed.is_set():
            values, stamps = self._identity.pull(_POLL)
            if len(stamps):
                receive(values, stamps)

    def _warn_of(self, other: StreamDescription) -> None:
        source = other.desc.findtext("source/name")
        log.warning(
            "two runs publish %r, and the one on %s%s is not followed: give each its own --name",
            self._name, other.hostname, f" that reads {source!r}" if source else "",
        )  # fmt: skip
