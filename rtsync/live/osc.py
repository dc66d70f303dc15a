"""The sink behind ``--osc``: what the outlets publish, as Open Sound Control messages over UDP."""

import queue
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray
from pythonosc.osc_message_builder import OscMessageBuilder

from rtsync.errors import InputError, log
from rtsync.lsl.published import Published

if TYPE_CHECKING:
    from rtsync.live.outlets import Outlet
    from rtsync.lsl.inlet import Inlet

_DATAGRAM = 1200  # Bytes. With its headers, that fits the smallest packet that IPv6 allows.
_LABELS_EVERY = 2.0
_BACKLOG = 256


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
    """Sends from a thread of its own. If that falls behind, frames are left out here and nowhere else."""

    def __init__(self, target: tuple[Any, Any], prefix: str) -> None:
        self.problem = ""
        family, self._address = target
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._root = f"/{_part(prefix)}"
        self._queue: queue.Queue[tuple[Published, NDArray[np.float32], float] | None] = queue.Queue(_BACKLOG)
        self._labelled_at = -np.inf
        self._thread = threading.Thread(target=self._work, name="rtsync-osc", daemon=True)
        self._thread.start()

    def connected(self, inlet: "Inlet", outlets: Sequence["Outlet"]) -> None:
        self._labelled_at = -np.inf

    def opened(self, outlets: Sequence["Outlet"]) -> None:
        self._labelled_at = -np.inf

    def marker(self, text: str, time: float) -> None:
        """Markers are not sent."""

    def samples(self, values: NDArray, stamps: NDArray[np.float64], correction: float) -> None:
        """EEG is not sent."""

    def frames(self, outlet: "Outlet", rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        for row, moment in zip(rows, times.tolist(), strict=True):
            if self._queue.full() or self._queue.qsize() * row.size > 100_000:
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

    def _messages(
        self, published: Published, row: NDArray[np.float32], moment: float
    ) -> Iterator[tuple[str, list[tuple[str, Any]]]]:
        layout = published.layout
        if layout.pairs and time.monotonic() - self._labelled_at > _LABELS_EVERY:
            self._labelled_at = time.monotonic()
            names = [[name.encode()[:200].decode(errors="ignore") for name in pair] for pair in layout.pairs]
            size = (_DATAGRAM - len(self._root) - 24) // max(len("".join(pair).encode()) + 10 for pair in names)
            for first in range(0, len(names), size):
                texts = [("s", name) for pair in names[first : first + size] for name in pair]
                yield f"{self._root}/pairs", [("i", first), *texts]
        for band, values in zip(layout.bands, row.reshape(len(layout.bands), -1).tolist(), strict=True):
            address = f"{self._root}/{published.measure}/{band}"
            if layout.groups:
                for group, value in zip(layout.groups, values, strict=True):
                    yield f"{address}/{_part(group)}", [("f", value)]
                continue
            size = (_DATAGRAM - len(address) - 24) // 5
            for first in range(0, len(values), size):
                yield (
                    address,
                    [("d", moment), ("i", first), *(("f", v) for v in values[first : first + size])],
                )


def _part(name: str) -> str:
    """A name with nothing in it that an OSC address forbids."""
    return quote(name.replace(" ", "_"), safe="+")[:200]
