"""Follows streams in the background: every stream of some kind, or one of rtsync's own outlets through restarts."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log
from rtsync.lsl.discovery import Directory, Found
from rtsync.lsl.identity import Identity
from rtsync.lsl.inlet import Inlet, LostError
from rtsync.lsl.library import now
from rtsync.streams import StreamDescription

Receiver = Callable[[NDArray, NDArray[np.float64]], None]
"""Takes values and raw timestamps."""

_GATHER_S = 0.02  # So long, samples may gather into a chunk, which spares a fast stream a wake-up for each.
_DRAIN_S = 1.0  # What closing may spend on samples that are still queued.
_POLL_S = 0.05  # Between looks at the list of streams and at requests to close.
_RETRY_S = 30.0  # The pause after a failure, which would most likely come again.


class Watcher:
    """For each stream that is ``wanted``, ``connect`` gives a receiver. All callbacks run on background threads.

    A receiver gets all that has arrived when its stream ends or the watcher closes. ``cut_off`` hears of each marker
    stream that ended together with its last sample. While it is ``eager``, it asks for new streams more often.
    """

    def __init__(
        self,
        directory: Directory,
        wanted: Callable[[StreamDescription], bool],
        connect: Callable[[Inlet], Receiver | None],
        backlog: int = 5,
        eager: Callable[[], bool] = lambda: False,
        cut_off: Callable[[Inlet], None] | None = None,
    ) -> None:
        self._directory, self._wanted, self._connect, self._backlog = directory, wanted, connect, backlog
        self._eager, self._cut_off = eager, cut_off
        self._closed = threading.Event()
        self._followers: dict[str, threading.Thread] = {}
        self._warned: set[str] = set()
        self._thread = threading.Thread(target=self._work, name="rtsync-watch", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join(1.0)
        for follower in list(self._followers.values()):
            follower.join(2 * _DRAIN_S)

    def _work(self) -> None:
        while not self._closed.wait(_POLL_S):
            with self._pausing_after_failure("cannot look for new streams"):
                self._look()

    def _look(self) -> None:
        if self._eager():
            self._directory.hurry()
        self._followers = {uid: thread for uid, thread in self._followers.items() if thread.is_alive()}
        for found in self._directory.streams():
            if found.description.uid not in self._followers and self._wanted(found.description):
                follower = threading.Thread(target=self._follow, args=(found,), daemon=True)
                follower.start()
                self._followers[found.description.uid] = follower

    @contextmanager
    def _pausing_after_failure(self, consequence: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if consequence not in self._warned:
                self._warned.add(consequence)
                log.warning("%s: %s", consequence, error if isinstance(error, InputError) else repr(error))
            self._closed.wait(_RETRY_S)

    def _follow(self, found: Found) -> None:
        with self._pausing_after_failure(f"cannot read {found.description}, so it is left out"):
            try:
                inlet = Inlet(found, self._closed.is_set, self._backlog)
                inlet.open()
            except LostError:
                self._directory.forget(found.description.uid)
                return
            with closing(inlet):
                self._read(inlet)
            if inlet.ended:
                self._directory.forget(found.description.uid)

    def _read(self, inlet: Inlet) -> None:
        inlet.synchronise()
        receive = self._connect(inlet) or (lambda *_: None)
        has_sent = False

        def pass_on(timeout: float) -> None:
            nonlocal has_sent
            values, stamps = inlet.pull(timeout)
            if len(stamps):
                has_sent = True
                receive(values, stamps)

        def may_be_cut_off() -> bool:
            return has_sent and inlet.description.is_markers and not inlet.outlived_last_sample

        try:
            while not self._closed.is_set() and self._wanted(inlet.found.description):
                pass_on(_POLL_S)
                if not inlet.waiting():
                    self._closed.wait(_GATHER_S)
            deadline = now() + _DRAIN_S * self._closed.is_set()
            while now() < deadline and (inlet.waiting() or (self._cut_off and may_be_cut_off())):
                pass_on(_POLL_S)
        except LostError:
            if self._cut_off and may_be_cut_off():
                self._cut_off(inlet)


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
                self._closed.wait(_POLL_S)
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
            values, stamps = self._identity.pull(_POLL_S)
            if len(stamps):
                receive(values, stamps)

    def _warn_of(self, other: StreamDescription) -> None:
        source = other.desc.findtext("source/name")
        log.warning(
            "two runs publish %r, and the one on %s%s is not followed: give each its own --name",
            self._name, other.hostname, f" that reads {source!r}" if source else "",
        )  # fmt: skip
