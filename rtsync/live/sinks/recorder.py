"""What ``--record`` does: the sources, all marker streams and all outlets, into one XDF file.

Stamps are stored as they came, and a stream's clock offsets put them on the local LSL clock. Readers fit one
line to those offsets, so a stamp that needs more is stored changed, and a stream of its own notes the change.
"""

import math
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import log
from rtsync.live.outlets import Outlet
from rtsync.live.reader import Chunk
from rtsync.lsl.clock import Clocks, MarkerClock
from rtsync.lsl.discovery import Directory, xml_of
from rtsync.lsl.following import Receiver, Watcher
from rtsync.lsl.inlet import Inlet
from rtsync.lsl.library import load_pylsl
from rtsync.streams import CLOCK_TYPE, StreamDescription

if TYPE_CHECKING:
    from rtsync.files.xdf.writer import XdfWriter

_OFFSET_EVERY = 5.0
_ROUNDING = 2e-6  # Seconds: Unix time has steps of a quarter of a microsecond.
# Shares of the writer's queue. On a slow disk results go first, since they can be computed again.
_RESULTS_ROOM, _EEG_ROOM, _MARKERS_ROOM = 0.5, 1.0, 1.25

Note = Callable[[int, int, float], None]
"""Takes a stream's number, a sample's index in it, and the seconds added to the stamps from that sample on."""


class _RecordedStream:
    """One stream of the file."""

    def __init__(self, writer: "XdfWriter", xml: str, room: float, note: Note) -> None:
        self._writer, self._room, self._note = writer, room, note
        self._stream = writer.add_stream(_with_gaps_declared(xml))
        self._base: float | None = None  # The offset of the stream's first clock, without drift.
        self._offset_at = -math.inf
        self._added = 0.0
        self._count = 0

    def add_local(self, values: NDArray, stamps: NDArray[np.float64]) -> None:
        """Rows that were made here."""
        self._write(values.copy(), stamps.copy(), 0.0)

    def add(self, chunk: Chunk) -> None:
        offsets = chunk.stamps - chunk.sent
        if self._base is None:
            known = np.sort(offsets[np.isfinite(offsets)])
            self._base = float(known[len(known) // 2]) - chunk.drift if len(known) else 0.0
        offset, first = self._base + chunk.drift, self._count
        unchanged = np.abs(offsets - offset) < _ROUNDING
        taken = self._write(chunk.values, np.where(unchanged, chunk.sent, chunk.stamps - offset), offset)
        if taken and (self._added != 0 or not unchanged.all()):
            self._note_changes(first, np.where(unchanged, 0.0, offsets - offset))

    def _write(self, values: NDArray, stamps: NDArray[np.float64], offset: float) -> bool:
        now = load_pylsl().local_clock()
        if now - self._offset_at >= _OFFSET_EVERY:
            self._offset_at = now
            self._writer.add_clock_offset(self._stream, now - offset, offset)
        taken = self._writer.add_samples(self._stream, stamps, values, self._room)
        self._count += len(stamps) * taken
        return taken

    def _note_changes(self, first: int, added: NDArray[np.float64]) -> None:
        for index, seconds in enumerate(added.tolist(), first):
            same = abs(seconds - self._added) < _ROUNDING or (math.isnan(seconds) and math.isnan(self._added))
            if not same:
                self._added = seconds
                self._note(self._stream, index, seconds)


class Recorder:
    """A tap for the readers and a sink for the publisher. It follows all marker streams, or those among ``markers``.

    A source that returns unchanged goes on in the same stream of the file, with a gap in its stamps.
    """

    def __init__(
        self,
        writer: "XdfWriter",
        directory: Directory,
        prefix: str,
        clocks: Clocks,
        markers: Callable[[StreamDescription], bool] | None = None,
    ) -> None:
        self._writer, self._prefix, self._clocks = writer, prefix, clocks
        self._sources: dict[int, tuple[object, _RecordedStream]] = {}
        self._outlets: dict[str, _RecordedStream] = {}
        self._own: dict[str, _RecordedStream] = {}
        self._own_lock = threading.Lock()

        def wanted(stream: StreamDescription) -> bool:
            return (stream.is_markers or stream.is_triggers) and (markers is None or markers(stream))

        self._markers = Watcher(directory, wanted, self._follow, eager=True)

    @property
    def problem(self) -> str:
        return self._writer.problem

    def connected(self, source: int, inlet: Inlet) -> Callable[[Chunk], None]:
        stream = inlet.description
        channels = [ElementTree.tostring(node) for node in stream.desc.iter() if node.tag in ("label", "name", "unit")]
        layout = (stream.format, stream.sfreq, stream.n_channels, channels)
        if source not in self._sources or self._sources[source][0] != layout:
            log.info("recording %s", stream)
            self._sources[source] = layout, self._track(inlet.xml, _EEG_ROOM)
        return self._sources[source][1].add

    def opened(self, outlets: Sequence[Outlet]) -> None:
        old = self._outlets
        self._outlets = {one.uid: old.get(one.uid) or self._track(xml_of(one.info()), _RESULTS_ROOM) for one in outlets}

    def frames(self, outlet: Outlet, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        self._outlets[outlet.uid].add_local(rows, times)

    def marker(self, text: str, time: float) -> None:
        self._add_own("markers", "Markers", ["text"], np.array([[text.encode(errors="replace")]], object), time)

    def close(self) -> None:
        self._markers.close()
        self._writer.close()

    def _track(self, xml: str, room: float) -> _RecordedStream:
        return _RecordedStream(self._writer, xml, room, self._note)

    def _follow(self, inlet: Inlet) -> Receiver:
        log.info("recording %s", inlet.description)
        track, clock = self._track(inlet.xml, _MARKERS_ROOM), MarkerClock(self._clocks, inlet.description.name)

        def receive(values: NDArray, sent: NDArray[np.float64]) -> None:
            stamps = clock.map(sent, inlet.host, inlet.arrival)
            track.add(Chunk(values, stamps, sent, clock.drift))

        return receive

    def _note(self, stream: int, sample: int, added: float) -> None:
        row = np.array([[stream, sample, added]])
        self._add_own("clock", CLOCK_TYPE, ["stream_id", "sample", "added"], row, load_pylsl().local_clock())

    def _add_own(self, suffix: str, kind: str, labels: list[str], row: NDArray, time: float) -> None:
        """Add a row to a stream that exists only in the file, and only from its first row on."""
        with self._own_lock:
            if suffix not in self._own:
                name, form = f"{self._prefix}-{suffix}", "string" if row.dtype == object else "double64"
                info = load_pylsl().StreamInfo(name, kind, len(labels), 0, form, name)
                info.set_channel_labels(labels)
                self._own[suffix] = self._track(xml_of(info), _MARKERS_ROOM)
            self._own[suffix].add_local(row, np.array([time]))


def _with_gaps_declared(xml: str) -> str:
    """Without this, readers spread a stream's stamps evenly, which moves all that lies near a short gap."""
    node = header = ElementTree.fromstring(xml)
    for tag in ("desc", "synchronization", "can_drop_samples"):
        child = node.find(tag)
        node = ElementTree.SubElement(node, tag) if child is None else child
    node.text = "true"
    return '<?xml version="1.0"?>' + ElementTree.tostring(header, encoding="unicode")
