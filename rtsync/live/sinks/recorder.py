"""Records the sources, all marker streams and all outlets into XDF files, which start and stop while the run goes on.

Timestamps are stored as they came, and a stream's clock offsets put them on the local LSL clock. Readers fit one
line to those offsets, so a timestamp that needs more is stored changed, and a stream of its own notes the change.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import log
from rtsync.files.xdf.writer import XdfWriter
from rtsync.live.outlets import Outlet
from rtsync.live.reader import Chunk
from rtsync.lsl.clock import Clocks, MarkerClock
from rtsync.lsl.discovery import Directory, xml_of
from rtsync.lsl.following import Receiver, Watcher
from rtsync.lsl.inlet import Inlet
from rtsync.lsl.library import give_back_memory, load_pylsl, now
from rtsync.paths import PathLike
from rtsync.streams import CLOCK_TYPE, StreamDescription

_OFFSET_EVERY_S = 5.0  # As LabRecorder does, for which the readers' fits were made.
_ROUNDING_S = 2e-6  # Unix time has steps of a quarter of a microsecond.
_IN_FLIGHT_S = 0.3  # A file stays open this long after `stop`, for what had been sent but not yet pulled.
# Shares of the writer's queue. On a slow disk results go first, since they can be computed again.
_RESULTS_SHARE, _EEG_SHARE, _MARKERS_SHARE = 0.5, 1.0, 1.25


class RecordedFile(NamedTuple):
    path: Path
    seconds: float
    """From its first sample of EEG to its last."""


@dataclass(frozen=True, eq=False)
class _Feed:
    """A stream of the run. It becomes a stream of each file that is open while it sends."""

    xml: str
    share: float
    announced_as: str = ""


class _RecordedStream:
    """One stream of one file. ``note`` takes a row of ``PREFIX-clock``."""

    def __init__(self, writer: XdfWriter, feed: _Feed, note: Callable[[list[float]], None]) -> None:
        self._writer, self._share, self._note = writer, feed.share, note
        self.number = writer.add_stream(feed.xml)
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
        unchanged = np.abs(offsets - offset) < _ROUNDING_S
        taken = self._write(chunk.values, np.where(unchanged, chunk.sent, chunk.stamps - offset), offset)
        if taken and (self._added != 0 or not unchanged.all()):
            self._note_changes(first, np.where(unchanged, 0.0, offsets - offset))

    def _write(self, values: NDArray, stamps: NDArray[np.float64], offset: float) -> bool:
        if (moment := now()) - self._offset_at >= _OFFSET_EVERY_S:
            self._offset_at = moment
            self._writer.add_clock_offset(self.number, moment - offset, offset)
        taken = self._writer.add_samples(self.number, stamps, values, self._share)
        self._count += len(stamps) * taken
        return taken

    def _note_changes(self, first: int, added: NDArray[np.float64]) -> None:
        for index, seconds in enumerate(added.tolist(), first):
            same = abs(seconds - self._added) < _ROUNDING_S or (math.isnan(seconds) and math.isnan(self._added))
            if not same:
                self._added = seconds
                self._note([self.number, index, seconds])


class _File:
    """One recording. ``changes`` is the stream that notes the timestamps which were stored changed."""

    def __init__(self, writer: XdfWriter, changes: _Feed) -> None:
        self.writer = writer
        self.stopping = self.finished = False
        self.first_eeg, self.last_eeg = math.inf, -math.inf
        self._changes = changes
        self.streams: dict[_Feed, _RecordedStream] = {}

    def stream(self, feed: _Feed) -> _RecordedStream:
        if feed not in self.streams:
            if feed.announced_as:
                log.info("recording %s", feed.announced_as)
            self.streams[feed] = _RecordedStream(self.writer, feed, self._note)
        return self.streams[feed]

    def _note(self, row: list[float]) -> None:
        self.stream(self._changes).add_local(np.array([row], float), np.array([now()]))


class Recorder:
    """A tap for the readers and a sink for the publisher, for any thread. With a ``name`` it starts at once.

    It follows all marker streams, or those among ``markers``, also between files, so that a file misses none of its
    first markers. A source that returns unchanged goes on in the same stream of the file, with a gap.
    """

    def __init__(
        self,
        name: PathLike | None,
        directory: Directory,
        prefix: str,
        clocks: Clocks,
        markers: Callable[[StreamDescription], bool] | None = None,
    ) -> None:
        self._prefix, self._clocks = prefix, clocks
        self._own_markers = _file_only(f"{prefix}-markers", "Markers", "string", ["text"])
        self._changes = _file_only(f"{prefix}-clock", CLOCK_TYPE, "double64", ["stream_id", "sample", "added"])
        self._sources: dict[int, tuple[object, _Feed]] = {}
        self._outlets: dict[str, _Feed] = {}
        self._followed: WeakKeyDictionary[Inlet, _Feed] = WeakKeyDictionary()
        self._direct_uids: set[str] = set()
        self._files: list[_File] = []
        self._open: _File | None = None  # The file that takes samples. Writing to it and replacing it need the lock.
        self._lock = threading.RLock()
        self._finishers: list[threading.Thread] = []
        self._closing = threading.Event()
        if name is not None:
            self.start(name)

        def wanted(stream: StreamDescription) -> bool:
            marks = (stream.is_markers or stream.is_triggers) and stream.uid not in self._direct_uids
            return marks and (markers is None or markers(stream))

        self._watcher = Watcher(directory, wanted, self._follow, eager=lambda: bool(self._open), cut_off=self._cut_off)

    @property
    def problem(self) -> str:
        """What has gone wrong with the latest file."""
        return self._files[-1].writer.problem if self._files else ""

    @property
    def recording(self) -> RecordedFile | None:
        """The file that is being written, until it is whole or its disk has failed."""
        file = self._files[-1] if self._files else None
        return _summary(file) if file and not (file.finished or file.writer.failed) else None

    @property
    def files(self) -> list[RecordedFile]:
        """All files of the run, without those that were removed because nothing arrived."""
        return [_summary(file) for file in self._files if file.writer.path.exists()]

    def start(self, name: PathLike | None = None) -> Path:
        """Record to a new file, by default one that is named after the time. ``InputError`` changes nothing.

        A recording that runs goes on if no name is given. Otherwise it ends, and its next sample opens the new file.
        """
        with self._lock:
            earlier = self._open
            if name is None and earlier and not (earlier.stopping or earlier.writer.failed):
                return earlier.writer.path
            writer = XdfWriter.create(self._free_name() if name is None else name)
            self._open = _File(writer, self._changes)
            self._files.append(self._open)
            self._finish_soon(earlier)
            return writer.path

    def stop(self) -> None:
        """End the recording, if one runs. It returns at once, and ``recording`` tells when the file is whole."""
        with self._lock:
            self._finish_soon(self._open)

    def close(self) -> None:
        """End for good, and wait until every file is whole."""
        self._watcher.close()
        self._closing.set()
        self.stop()
        for finisher in self._finishers:
            finisher.join()

    def connected(self, source: int, inlet: Inlet) -> Callable[[Chunk], None]:
        stream = inlet.description
        channels = [ElementTree.tostring(node) for node in stream.desc.iter() if node.tag in ("label", "name", "unit")]
        layout = (stream.format, stream.sfreq, stream.n_channels, channels)
        if source not in self._sources or self._sources[source][0] != layout:
            self._sources[source] = layout, self._feed(inlet.xml, _EEG_SHARE, str(stream))
        feed = self._sources[source][1]

        def record(chunk: Chunk) -> None:
            with self._lock:
                if file := self._open:
                    file.stream(feed).add(chunk)
                    file.first_eeg = min(file.first_eeg, float(chunk.stamps[0]))
                    file.last_eeg = max(file.last_eeg, float(chunk.stamps[-1]))

        return record

    def opened(self, outlets: Sequence[Outlet]) -> None:
        old = self._outlets
        self._outlets = {one.uid: old.get(one.uid) or self._feed(xml_of(one.info()), _RESULTS_SHARE) for one in outlets}

    def frames(self, outlet: Outlet, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        with self._lock:
            if self._open:
                self._open.stream(self._outlets[outlet.uid]).add_local(rows, times)

    def marker(self, text: str, time: float) -> None:
        self._add_text(self._own_markers, text, time)

    def direct(self, info: Any) -> Callable[[str, float], None]:
        """For an outlet of markers that this run makes: what takes each text and time, in place of an inlet."""
        self._direct_uids.add(info.uid())
        feed = _Feed(xml_of(info), _MARKERS_SHARE)
        return lambda text, time: self._add_text(feed, text, time)

    def _feed(self, xml: str, share: float, announced_as: str = "") -> _Feed:
        """A new feed. The open file gets its header at once, and so shows even a stream that never sends."""
        feed = _Feed(xml, share, announced_as)
        with self._lock:
            if self._open:
                self._open.stream(feed)
        return feed

    def _follow(self, inlet: Inlet) -> Receiver:
        feed = self._followed[inlet] = self._feed(inlet.xml, _MARKERS_SHARE, str(inlet.description))
        clock = MarkerClock(self._clocks, inlet.description.name)

        def receive(values: NDArray, sent: NDArray[np.float64]) -> None:
            stamps = clock.map(sent, inlet.host, inlet.arrival)
            with self._lock:
                if self._open:
                    self._open.stream(feed).add(Chunk(values, stamps, sent, clock.drift))

        return receive

    def _cut_off(self, inlet: Inlet) -> None:
        """liblsl up to 1.17.1 sends an old sample again as an outlet closes. Nothing tells it from a true marker."""
        with self._lock:
            if self._open and (stream := self._open.streams.get(self._followed[inlet])):
                self._open.writer.add_to_footer(stream.number, "last_sample_at_close", "true")
                log.info(
                    "%r closed together with its last marker, which liblsl may have made up: it is recorded, and "
                    "noted as doubtful", inlet.description.name,
                )  # fmt: skip

    def _add_text(self, feed: _Feed, text: str, time: float) -> None:
        with self._lock:
            if self._open:
                self._open.stream(feed).add_local(np.array([[text.encode(errors="replace")]], object), np.array([time]))

    def _finish_soon(self, file: _File | None) -> None:
        if file and not file.stopping:
            file.stopping = True
            self._finishers.append(threading.Thread(target=self._finish, args=(file,), name="rtsync-finish"))
            self._finishers[-1].start()

    def _finish(self, file: _File) -> None:
        self._closing.wait(_IN_FLIGHT_S)
        with self._lock:
            if self._open is file:
                self._open = None
        file.writer.close()
        file.finished = True
        give_back_memory()

    def _free_name(self) -> Path:
        prefix = "".join(letter if letter.isalnum() else "-" for letter in self._prefix)
        stem = f"{prefix}-{datetime.now():%Y-%m-%d-%H%M%S}"
        names = (Path(f"{stem}.xdf" if number == 1 else f"{stem}-{number}.xdf") for number in count(1))
        return next(name for name in names if not name.exists())


def _summary(file: _File) -> RecordedFile:
    return RecordedFile(file.writer.path, max(0.0, file.last_eeg - file.first_eeg))


def _file_only(name: str, kind: str, channel_format: str, labels: list[str]) -> _Feed:
    """A stream that is on no network, and in a file only from its first row on."""
    info = load_pylsl().StreamInfo(name, kind, len(labels), 0, channel_format, name)
    info.set_channel_labels(labels)
    return _Feed(xml_of(info), _MARKERS_SHARE)
