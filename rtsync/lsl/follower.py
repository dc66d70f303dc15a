"""Follows one of rtsync's own outlets in the background, through restarts of the run that publishes it."""

import socket
import threading
from collections.abc import Callable
from contextlib import closing, suppress

from rtsync.errors import InputError, listing, log
from rtsync.lsl.discovery import Directory, Found
from rtsync.lsl.identity import Identity
from rtsync.lsl.inlet import Inlet, LostError
from rtsync.lsl.watcher import Receiver
from rtsync.streams import StreamDescription

_POLL = 0.05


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
