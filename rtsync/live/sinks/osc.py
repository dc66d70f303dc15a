"""The sink behind ``--osc``: what the outlets publish, as Open Sound Control messages over UDP."""

import queue
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray
from pythonosc.osc_message_builder import OscMessageBuilder

from rtsync.errors import InputError, log
from rtsync.frames import Layout
from rtsync.lsl import library
from rtsync.lsl.published import Published

if TYPE_CHECKING:
    from rtsync.live.outlets import Outlet

_DATAGRAM_BYTES = 1200  # With its headers, that fits the smallest packet that IPv6 allows.
_LABELS_EVERY_S = 2.0  # So that a receiver which starts late soon has them.
_OVERHEAD_BYTES = 24  # The most bytes that a message needs beside its address and its values or names.
_FLOAT_BYTES, _TEXT_BYTES = 5, 5  # Bytes for a float, and beyond its letters for a text, each with its type tag.
_LONGEST_NAME_BYTES = 200  # Leaves room in a datagram for the names in an address, or for a pair.
_BACKLOG_FRAMES = 256  # With the next, about a second of work: older values are of no use to a receiver.
_BACKLOG_VALUES = 100_000

Names = tuple[tuple[str, ...], ...]
"""The electrodes of each column."""
Message = tuple[str, list[tuple[str, Any]]]
"""An address, and each argument's type tag and value."""


def parse_target(text: str) -> tuple[Any, Any]:
    """The address family and the address for ``HOST:PORT``."""
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f"--osc takes HOST:PORT, such as 127.0.0.1:9000, not {text!r}")
    try:
        found = socket.getaddrinfo(host.strip("[]"), int(port), type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        raise InputError(f"--osc: the host {host!r} is unknown: check its name, or give its address") from None
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, address


class OscSender:
    """Sends from a thread of its own. If that falls behind, frames are left out here and nowhere else.

    With ``plain``, messages hold only the types that OSC 1.0 requires.
    """

    def __init__(self, target: tuple[Any, Any], prefix: str, plain: bool = False) -> None:
        self.problem = ""
        self._plain = plain
        self._start: float | None = None
        family, self._address = target
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._root = f"/{_part(prefix)}"
        self._queue: queue.Queue[tuple[Published, NDArray[np.float32], float] | None] = queue.Queue(_BACKLOG_FRAMES)
        self._labelled: dict[str, tuple[Names, float]] = {}
        self._thread = threading.Thread(target=self._work, name="rtsync-osc", daemon=True)
        self._thread.start()

    def opened(self, outlets: Sequence["Outlet"]) -> None:
        """Each frame brings its own labels."""

    def marker(self, text: str, time: float) -> None:
        """Markers are not sent."""

    def frames(self, outlet: "Outlet", rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        for row, moment in zip(rows, times.tolist(), strict=True):
            if self._queue.full() or self._queue.qsize() * row.size > _BACKLOG_VALUES:
                if not self.problem:
                    self.problem = "OSC skips frames: use --pairs, --group or a lower --rate"
                    log.warning("%s", self.problem)
                return
            self._queue.put((outlet.published, row, moment))

    def close(self) -> None:
        with suppress(queue.Full):
            self._queue.put(None, timeout=0.3)
        self._thread.join(0.3)
        self._socket.close()

    def _work(self) -> None:
        while (job := self._queue.get()) is not None:
            for address, arguments in self._messages(*job):
                builder = OscMessageBuilder(address)
                for kind, value in arguments:
                    builder.add_arg(value, kind)
                with suppress(OSError):  # Nobody listens, or the network is down.
                    self._socket.sendto(builder.build().dgram, self._address)

    def _messages(self, published: Published, row: NDArray[np.float32], moment: float) -> Iterator[Message]:
        layout, root = published.layout, f"{self._root}/{published.measure}"
        yield from self._labels(layout)
        if layout.names:
            yield from self._lists(root, row.tolist(), moment)
            yield from _singles(root, layout.names, row.tolist())
            return
        for band, values in zip(layout.bands, row.reshape(layout.shape).tolist(), strict=True):
            if layout.groups:
                yield from _singles(f"{root}/{band}", layout.groups, values)
            else:
                yield from self._lists(f"{root}/{band}", values, moment)

    def _lists(self, address: str, values: list[float], moment: float) -> Iterator[Message]:
        """Many values, in as many messages as they need."""
        if self._start is None:
            self._start = moment
        # A float cannot hold the clock's reading to a millisecond, but it can hold the time since the first frame.
        stamp = ("f", moment - self._start) if self._plain else ("d", moment)
        size = (_DATAGRAM_BYTES - len(address) - _OVERHEAD_BYTES) // _FLOAT_BYTES
        for first in range(0, len(values), size):
            yield address, [stamp, ("i", first), *(("f", value) for value in values[first : first + size])]

    def _labels(self, layout: Layout) -> Iterator[Message]:
        """The names of the columns that lists have, now and then, and at once when they have changed."""
        if not (layout.pairs or layout.channels):
            return
        kind, now = "pairs" if layout.pairs else "channels", library.now()
        columns: Names = layout.pairs or tuple((name,) for name in layout.channels)
        known, sent_at = self._labelled.get(kind, ((), 0.0))
        if now - sent_at < _LABELS_EVERY_S and columns == known:
            return
        self._labelled[kind] = columns, now
        names = [[name.encode()[:_LONGEST_NAME_BYTES].decode(errors="ignore") for name in column] for column in columns]
        widest = max(sum(len(name.encode()) + _TEXT_BYTES for name in column) for column in names)
        size = (_DATAGRAM_BYTES - len(self._root) - _OVERHEAD_BYTES) // widest
        for first in range(0, len(names), size):
            texts = [("s", name) for column in names[first : first + size] for name in column]
            yield f"{self._root}/{kind}", [("i", first), *texts]


def _singles(address: str, names: Sequence[str], values: list[float]) -> Iterator[Message]:
    """Each value at an address of its own."""
    for name, value in zip(names, values, strict=True):
        yield f"{address}/{_part(name)}", [("f", value)]


def _part(name: str) -> str:
    """A name with nothing in it that an OSC address forbids."""
    return quote(name.replace(" ", "_"), safe="+")[:_LONGEST_NAME_BYTES]
