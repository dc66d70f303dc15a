"""Follows every stream of some kind in the background, as such streams come and go."""

import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress

import numpy as np
from numpy.typing import NDArray

from rtsync.lsl.discovery import Directory, Found
from rtsync.lsl.inlet import Inlet, LostError
from rtsync.streams import StreamDescription

Receiver = Callable[[NDArray, NDArray[np.float64]], None]
"""Takes values and raw stamps."""

_POLL = 0.05
_GATHER = 0.02  # Seconds in which samples may gather into a chunk.
_LAST_CALL = 1.0  # Seconds that closing may spend on samples that are still queued.


class Watcher:
    """For each stream that is ``wanted``, ``connect`` gives a receiver. Both run on background threads.

    A receiver gets all that has arrived when its stream ends or the watcher closes. An ``eager`` watcher asks
    the network for new streams more often.
    """

    def __init__(
        self,
        directory: Directory,
        wanted: Callable[[StreamDescription], bool],
        connect: Callable[[Inlet], Receiver | None],
        backlog: int = 5,
        eager: bool = False,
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

    def _look(self, eager: bool) -> None:
        while not self._closed.wait(_POLL):
            if eager:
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
