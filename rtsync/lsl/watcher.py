"""Follows every stream of some kind in the background, as such streams come and go."""

import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rtsync.lsl.discovery import Directory, Found
from rtsync.lsl.inlet import Inlet, LostError
from rtsync.streams import StreamDescription

Receiver = Callable[[NDArray, NDArray[np.float64]], None]
"""Takes values and raw stamps."""


class Watcher:
    """For each stream that is ``wanted``, ``connect`` gives a receiver. Both run on background threads."""

    def __init__(
        self,
        directory: Directory,
        wanted: Callable[[StreamDescription], bool],
        connect: Callable[[Inlet], Receiver | None],
        backlog: int = 5,
    ) -> None:
        self._directory, self._wanted, self._connect, self._backlog = directory, wanted, connect, backlog
        self._closed = threading.Event()
        self._followers: dict[str, threading.Thread] = {}
        self._scout = threading.Thread(target=self._look, name="rtsync-watch", daemon=True)
        self._scout.start()

    def close(self) -> None:
        self._closed.set()
        self._scout.join(1.0)
        for follower in list(self._followers.values()):
            follower.join(1.0)

    def _look(self) -> None:
        while not self._closed.wait(0.1):
            self._followers = {uid: thread for uid, thread in self._followers.items() if thread.is_alive()}
            for found in self._directory.streams():
                if found.description.uid not in self._followers and self._wanted(found.description):
                    follower = threading.Thread(target=self._follow, args=(found,), daemon=True)
                    self._followers[found.description.uid] = follower
                    follower.start()

    def _follow(self, found: Found) -> None:
        try:
            inlet = Inlet(found, self._closed.is_set, self._backlog)
            try:
                inlet.open()
                inlet.synchronise()
                receive = self._connect(inlet)
                while not self._closed.is_set() and self._wanted(found.description):
                    values, stamps = inlet.pull(0.1)
                    if len(stamps) and receive:
                        receive(values, stamps)
                        self._closed.wait(0.02)  # Lets samples gather into chunks.
            finally:
                inlet.close()
        except LostError:
            self._directory.forget(found.description.uid)
