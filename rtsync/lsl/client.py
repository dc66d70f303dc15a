"""Labelled frames from a running processor. It imports neither Qt nor Numba."""

import math
import threading
import time
import weakref
from collections import deque
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing
from rtsync.frames import Frame
from rtsync.lsl.discovery import SETTLE_S, Directory
from rtsync.lsl.following import Follower, Receiver
from rtsync.lsl.inlet import Inlet, backlog_seconds
from rtsync.lsl.library import configure, now
from rtsync.lsl.published import Published

_POLL_S = 0.05  # Between looks at errors and at `close`.
_CONNECTING_S = 5.0  # What an outlet that has been found gets to answer, before `subscribe` returns.
_BACKLOG_BYTES, _BACKLOG_SECONDS = 64 * 2**20, 60  # A program that is further behind loses its oldest frames.


def subscribe(
    name: str = "rtsync-plv", *, timeout: float | None = None, newest: bool = False, local: bool = False
) -> "Subscription":
    """Listen to an outlet of ``rtsync run``, which may start later and may restart.

    Parameters
    ----------
    name : str
        The outlet: the run's ``--name``, a hyphen and a measure, such as ``rtsync-wpli`` or ``rtsync-plv-groups``.
    timeout : float or None
        Seconds that iteration waits for a frame before it raises ``TimeoutError``. None waits for ever.
    newest : bool
        Skip the frames that you were too slow for. Otherwise up to a minute of them wait for you.
    local : bool
        Look on this machine only. It has no effect once the program has used LSL.

    Returns
    -------
    Subscription
        An iterator of frames, which is also a context manager. If the outlet exists, it has been joined.

    Examples
    --------
    >>> with rtsync.subscribe("rtsync-plv") as frames:  # doctest: +SKIP
    ...     for frame in frames:
    ...         print(frame["alpha", "C3", "C4"])
    """
    if timeout is not None and not timeout >= 0:
        raise InputError(f"the timeout must be a number of seconds or None, not {timeout}")
    configure(local, own_process=False)
    return Subscription(name, timeout, newest)


class _Inbox:
    """The frames that have come and not been asked for. When it is full, the oldest go."""

    def __init__(self, newest: bool) -> None:
        self.published: Published | None = None
        """The description of the frame that was taken last, or before that of the first outlet."""
        self._newest = newest
        self._frames: deque[tuple[Frame, Published]] = deque()
        self._arrived = threading.Condition()

    def connect(self, inlet: Inlet) -> Receiver:
        published = Published.read(inlet.description)
        self.published = self.published or published
        seconds = backlog_seconds(4 * inlet.description.n_channels * published.rate, _BACKLOG_BYTES, _BACKLOG_SECONDS)
        room, layout = 1 if self._newest else math.ceil(seconds * published.rate), published.layout

        def receive(values: NDArray, stamps: NDArray[np.float64]) -> None:
            rows = zip(values[-room:], (stamps[-room:] + inlet.correction).tolist(), strict=True)
            frames = [Frame(stamp, row.reshape(layout.shape).copy(), published.measure, layout) for row, stamp in rows]
            with self._arrived:
                self._frames.extend((frame, published) for frame in frames)
                while len(self._frames) > room:
                    self._frames.popleft()
                self._arrived.notify_all()

        return receive

    def take(self, timeout: float) -> Frame | None:
        with self._arrived:
            if not self._arrived.wait_for(lambda: self._frames, timeout):
                return None
            frame, self.published = self._frames.popleft()
            return frame


class Subscription:
    """An iterator of a running processor's frames, made by ``subscribe``.

    Each frame carries the labels that are true for it, also after the run's settings have changed.

    Parameters
    ----------
    name : str
        The name of the outlet.
    timeout : float or None
        Seconds that iteration waits for a frame before it raises ``TimeoutError``. None waits for ever.
    newest : bool
        Whether to keep only the latest frame.

    Examples
    --------
    >>> frames = rtsync.subscribe("rtsync-plv", timeout=10)  # doctest: +SKIP
    >>> next(frames).values.shape  # Bands by pairs.  # doctest: +SKIP
    (1, 28)
    """

    def __init__(self, name: str, timeout: float | None, newest: bool) -> None:
        self.name = name
        self._timeout = timeout
        self._directory, self._inbox = Directory(), _Inbox(newest)
        self._follower = Follower(self._directory, name, self._inbox.connect, backlog=_BACKLOG_SECONDS)
        self._close = weakref.finalize(self, self._follower.close)
        # An outlet that exists now is joined now, so that no frame from here on is missed.
        deadline = now() + SETTLE_S + 0.2
        while self._inbox.published is None and now() < deadline + _CONNECTING_S * self._follower.found:
            self._check()
            time.sleep(_POLL_S / 5)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        frame = self.pull(self._timeout)
        if frame is None:
            raise self._timed_out() if self._close.alive else StopIteration
        return frame

    @property
    def delay(self) -> NDArray[np.float64]:
        """Seconds by which the latest frame's values trail its time, ``(n_bands,)``, once the outlet is there."""
        deadline = self._deadline(self._timeout)
        while self._inbox.published is None:
            self._check()
            if now() > deadline or not self._close.alive:
                raise self._timed_out()
            time.sleep(_POLL_S)
        return np.array(self._inbox.published.delays)

    def pull(self, timeout: float | None = 0.0) -> Frame | None:
        """Take the next frame without raising ``TimeoutError``, as a game's loop needs.

        Parameters
        ----------
        timeout : float or None
            Seconds to wait. With 0 it returns at once, and with None it waits for ever.

        Returns
        -------
        Frame or None
            None if no frame came in time, or the subscription is closed.

        Examples
        --------
        >>> frames = rtsync.subscribe("rtsync-plv", newest=True)  # doctest: +SKIP
        >>> if (frame := frames.pull()) is not None:  # doctest: +SKIP
        ...     print(frame["alpha", "C3", "C4"])
        """
        deadline = self._deadline(timeout)
        while self._close.alive:
            frame = self._inbox.take(min(_POLL_S, max(0.0, deadline - now())))
            if frame is not None:
                return frame
            self._check()
            if now() >= deadline:
                break
        return None

    def close(self) -> None:
        """Disconnect, from any thread. Iteration then ends.

        Examples
        --------
        >>> frames = rtsync.subscribe("rtsync-plv")  # doctest: +SKIP
        >>> frames.close()  # doctest: +SKIP
        >>> list(frames)  # doctest: +SKIP
        []
        """
        self._close()

    @staticmethod
    def _deadline(timeout: float | None) -> float:
        return math.inf if timeout is None else now() + timeout

    def _check(self) -> None:
        if self._follower.error:
            raise self._follower.error

    def _timed_out(self) -> TimeoutError:
        if self._follower.objection:
            return TimeoutError(f"{self.name!r} has gone, and {self._follower.objection}: subscribe again to take it")
        ours = {stream.name for stream, _ in self._directory.streams() if stream.is_ours}
        if self.name in ours:
            return TimeoutError(f"{self.name!r} sent no frame in {self._timeout} s: is its EEG source running?")
        others = f" There are: {listing(sorted(ours))}" if ours else ""
        return TimeoutError(f"no outlet is named {self.name!r}: is rtsync run running?{others}")
