"""Records streams to an XDF file as they come, on a thread of its own so that no disk holds up a caller."""

import struct
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from html import escape
from io import FileIO
from itertools import count
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, log
from rtsync.files.xdf.spacing import Spacing
from rtsync.paths import PathLike, writable

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY, _STREAM_FOOTER = range(1, 7)
_BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_WRITE_EVERY_S = 0.2  # About as much is lost if the process is killed.
_WRITES_TO_A_BOUNDARY = 50  # One in 10 s, as the format advises. A reader resumes there after damage.
_QUEUE_BYTES = 128 * 2**20  # Eight minutes of 64 channels at 1000 Hz.
_JOB_BYTES = 500  # What Python needs for a job, beside its values.
_LARGEST_WRITE_BYTES = 2**20  # So that a slow disk still shows progress.
_STUCK_S = 3.0  # Without progress for so long, closing gives up on the disk.

# A header says whether readers must leave its stream's timestamps as they are, which is only known at the end. So the
# three answers have one length, and the right one is written over the first. pyxdf ignores case and MATLAB does not.
_SMOOTH = b"<can_drop_samples>false</can_drop_samples>"
_KEEP = b"<can_drop_samples>true</can_drop_samples> "
_KEEP_IN_PYXDF = b"<can_drop_samples>True</can_drop_samples> "
_MATLAB_FAILS_UP_TO_SAMPLES = 30  # With `_KEEP` on so short a stream, its load_xdf reads none of the file.


@dataclass
class _Written:
    name: str
    is_eeg: bool
    spacing: Spacing | None
    """None for a stream without a rate, which no reader smooths."""
    answer_at: int | None = None
    """Where in the file its header says whether to smooth."""
    notes: str = ""
    """Further elements of its footer."""
    count: int = 0
    first: float = 0.0
    last: float = 0.0
    offsets: list[tuple[float, float]] = field(default_factory=list)


def check_new(name: PathLike) -> Path:
    path = writable(name, [".xdf"])
    if path.exists():
        raise InputError(f"{path} exists, and a recording never overwrites a file: choose another name")
    return path


class XdfWriter:
    """``problem`` says what has gone wrong, and ``failed`` whether that has ended the file. No method raises for it."""

    def __init__(self, file: FileIO, most_waiting: int = _QUEUE_BYTES) -> None:
        self.path = Path(str(file.name)).absolute()
        self.problem, self.failed = "", False
        self._file, self._most_waiting = file, most_waiting
        self._streams: list[_Written] = []
        self._jobs: deque[tuple[Callable[[], bytes], int]] = deque()
        self._waiting = self._progress = self._left_out = 0
        self._size = 0  # Of the whole chunks in the file.
        self._batch = bytearray()  # The chunks that are to follow them.
        self._lock, self._closing = threading.Lock(), threading.Event()
        date = datetime.now().astimezone().isoformat(timespec="seconds")
        header = f'<?xml version="1.0"?><info><version>1.0</version><datetime>{date}</datetime></info>'
        self._submit(lambda: b"XDF:" + _chunk(_FILE_HEADER, header.encode()))
        self._thread = threading.Thread(target=self._work, name="rtsync-record", daemon=True)
        self._thread.start()

    @classmethod
    def create(cls, name: PathLike) -> "XdfWriter":
        try:
            return cls(FileIO(check_new(name), "x"))
        except OSError as error:
            raise InputError(f"cannot write {name}: {error.strerror or error}") from error

    def add_stream(self, xml: str) -> int:
        """Start a stream with LSL's description of it, and return its number."""
        info = ElementTree.fromstring(xml)
        if info.findtext("channel_format") == "string":  # No reader may space markers by a rate that they declare.
            _child(info, "nominal_srate").text = "0"
        sfreq = float(info.findtext("nominal_srate") or 0)
        is_eeg = info.findtext("type", "").lower() == "eeg"
        with self._lock:
            self._streams.append(_Written(info.findtext("name", ""), is_eeg, Spacing(sfreq) if sfreq > 0 else None))
            stream = len(self._streams)
        self._submit(partial(self._header, stream, info))
        return stream

    def add_samples(self, stream: int, stamps: NDArray[np.float64], values: NDArray, room: float = 1.0) -> bool:
        """Append rows of the stream's own type, or of ``bytes``. They must not be changed afterwards.

        On a slow disk they are left out once ``room``, a share of the queue, is full. Says whether they were taken.
        """
        size = values.nbytes + _JOB_BYTES
        with self._lock:
            if self._waiting + size > room * self._most_waiting:
                self._left_out += len(stamps)
                self._report("the disk is too slow, so the recording has gaps")
                return False
        if len(stamps):
            self._submit(partial(self._samples, stream, stamps, values), size)
        return True

    def add_clock_offset(self, stream: int, moment: float, offset: float) -> None:
        """At ``moment`` on the stream's clock, adding ``offset`` gave this machine's clock."""
        self._streams[stream - 1].offsets.append((moment, offset))
        self._submit(lambda: _chunk(_CLOCK_OFFSET, struct.pack("<Idd", stream, moment, offset)))

    def add_to_footer(self, stream: int, tag: str, text: str) -> None:
        self._streams[stream - 1].notes += f"<{tag}>{escape(text)}</{tag}>"

    def close(self) -> None:
        for stream in range(1, len(self._streams) + 1):
            self._submit(partial(self._footer, stream))
        self._closing.set()
        progress = -1
        while self._thread.is_alive() and progress != self._progress:
            progress = self._progress
            self._thread.join(_STUCK_S)
        if self._left_out:
            log.warning("the slow disk has kept %d samples and frames out of the recording", self._left_out)
        if self._thread.is_alive():
            log.warning("the disk is too slow: the end of the recording is missing")
        elif not self.failed and not any(written.count for written in self._streams):
            self.path.unlink(missing_ok=True)  # It would only stand in the way of the next try.
            log.info("nothing arrived, so %s was not kept", self.path.name)
        for written in self._streams:
            if written.is_eeg and written.spacing and (written.spacing.breaks or written.spacing.smoothing_misleads()):
                log.info("%r has gaps or uneven timestamps: in MNELAB, turn on gap detection", written.name)
        if not self._thread.is_alive():
            self._streams = []  # A run keeps the writers of all its files.

    def _submit(self, job: Callable[[], bytes], size: int = 0) -> None:
        with self._lock:
            if self.failed:
                return
            self._waiting += size
            self._jobs.append((job, size))

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            self.problem = problem
            log.warning("%s; the outlets go on", problem)

    def _work(self) -> None:
        try:
            with self._file:
                try:
                    self._write_until_closed()
                finally:
                    with suppress(OSError):
                        self._file.truncate(self._size)  # So that the file ends with a whole chunk.
                    self._say_whether_to_smooth()
        except Exception as error:
            with self._lock:
                self._jobs.clear()
                self.failed, self._waiting = True, 0
            self._report(f"the recording has stopped: {getattr(error, 'strerror', None) or repr(error)}")

    def _write_until_closed(self) -> None:
        for turn in count(1):
            if self._closing.wait(_WRITE_EVERY_S) and not self._jobs:
                return
            if turn % _WRITES_TO_A_BOUNDARY == 0:
                self._submit(lambda: _chunk(_BOUNDARY, _BOUNDARY_MARK))
            jobs = [self._jobs.popleft() for _ in range(len(self._jobs))]
            try:
                for job, _ in jobs:
                    self._batch += job()
            finally:  # What came before a job that fails is sound.
                self._write_batch()
            with self._lock:
                self._waiting -= sum(size for _, size in jobs)

    def _write_batch(self) -> None:
        batch, self._batch, done = memoryview(self._batch), bytearray(), 0
        while done < len(batch):
            done += self._file.write(batch[done : done + _LARGEST_WRITE_BYTES])
            self._progress += 1
        self._size += done

    def _say_whether_to_smooth(self) -> None:
        for written in self._streams:
            if written.spacing and written.answer_at is not None and written.answer_at < self._size:
                keep = _KEEP if written.count > _MATLAB_FAILS_UP_TO_SAMPLES else _KEEP_IN_PYXDF
                self._file.seek(written.answer_at)
                self._file.write(keep if written.spacing.smoothing_misleads() else _SMOOTH)

    def _header(self, stream: int, info: ElementTree.Element) -> bytes:
        written = self._streams[stream - 1]
        if written.spacing:
            answer = _child(_child(_child(info, "desc"), "synchronization"), "can_drop_samples")
            answer.clear()
            answer.text, answer.tail = "True", " "
        xml = '<?xml version="1.0"?>' + ElementTree.tostring(info, encoding="unicode")
        chunk = _chunk(_STREAM_HEADER, struct.pack("<I", stream) + xml.encode())
        if written.spacing:
            written.answer_at = self._size + len(self._batch) + chunk.rindex(_KEEP_IN_PYXDF)
        return chunk

    def _samples(self, stream: int, stamps: NDArray[np.float64], values: NDArray) -> bytes:
        written = self._streams[stream - 1]
        written.first = written.first if written.count else float(stamps[0])
        written.count, written.last = written.count + len(stamps), float(stamps[-1])
        if written.spacing:
            written.spacing.add(stamps)
        if values.dtype == object:
            body = b"".join(
                struct.pack("<Bd", 8, stamp) + _strings(row) for stamp, row in zip(stamps, values, strict=True)
            )
        else:
            layout = [
                ("size", "u1"),
                ("stamp", "<f8"),
                ("values", values.dtype.newbyteorder("<"), values.shape[1:]),
            ]
            rows = np.empty(len(stamps), layout)
            rows["size"], rows["stamp"], rows["values"] = 8, stamps, values
            body = rows.tobytes()
        return _chunk(_SAMPLES, struct.pack("<I", stream) + _length(len(stamps)) + body)

    def _footer(self, stream: int) -> bytes:
        written = self._streams[stream - 1]
        offsets = "".join(
            f"<offset><time>{at!r}</time><value>{value!r}</value></offset>" for at, value in written.offsets
        )
        xml = (
            f'<?xml version="1.0"?><info><first_timestamp>{written.first!r}</first_timestamp>'
            f"<last_timestamp>{written.last!r}</last_timestamp><sample_count>{written.count}</sample_count>"
            f"<clock_offsets>{offsets}</clock_offsets>{written.notes}</info>"
        )
        return _chunk(_STREAM_FOOTER, struct.pack("<I", stream) + xml.encode())


def _child(parent: ElementTree.Element, tag: str) -> ElementTree.Element:
    child = parent.find(tag)
    return ElementTree.SubElement(parent, tag) if child is None else child


def _length(value: int) -> bytes:
    return struct.pack("<BI", 4, value) if value < 2**32 else struct.pack("<BQ", 8, value)


def _strings(row: Sequence[bytes]) -> bytes:
    return b"".join(_length(len(text)) + text for text in row)


def _chunk(tag: int, content: bytes) -> bytes:
    return _length(2 + len(content)) + struct.pack("<H", tag) + content
