"""Records streams to an XDF file as they come, on a thread of its own so that no disk holds up a caller."""

import struct
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, log
from rtsync.paths import PathLike, writable

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY, _STREAM_FOOTER = range(1, 7)
_BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_BOUNDARY_EVERY = 10.0
_WRITE_EVERY = 0.2
_MOST_WAITING = 128 * 2**20
_LARGEST_WRITE = 2**20
_STUCK = 3.0  # Seconds without progress after which closing gives up on the disk.


@dataclass
class _Written:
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
    """``problem`` says what has gone wrong, if anything has. No method raises for it."""

    def __init__(self, file: BinaryIO, most_waiting: int = _MOST_WAITING) -> None:
        self.problem = ""
        self._file = file
        self._path: Path | None = None
        self._most_waiting = most_waiting
        self._streams: list[_Written] = []
        self._jobs: deque[tuple[Callable[[], bytes], int]] = deque()
        self._waiting = self._size = self._progress = self._left_out = 0
        self._failed = False
        self._lock, self._closing = threading.Lock(), threading.Event()
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        header = f'<?xml version="1.0"?><info><version>1.0</version><datetime>{now}</datetime></info>'
        self._submit(lambda: b"XDF:" + _chunk(_FILE_HEADER, header.encode()))
        self._thread = threading.Thread(target=self._work, name="rtsync-record", daemon=True)
        self._thread.start()

    @classmethod
    def create(cls, name: PathLike) -> "XdfWriter":
        path = check_new(name)
        writer = cls(path.open("xb", buffering=0))
        writer._path = path
        return writer

    def add_stream(self, xml: str) -> int:
        """Start a stream with LSL's description of it, and return its number."""
        with self._lock:
            self._streams.append(_Written())
            stream = len(self._streams)
        self._submit(lambda: _chunk(_STREAM_HEADER, struct.pack("<I", stream) + xml.encode()))
        return stream

    def add_samples(self, stream: int, stamps: NDArray[np.float64], values: NDArray, room: float = 1.0) -> bool:
        """Append rows of the stream's own type, or of ``bytes``. They must not be changed afterwards.

        On a slow disk they are left out once ``room``, a share of the queue, is full. Says whether they were taken.
        """
        size = values.nbytes + 500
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

    def close(self) -> None:
        for stream in range(1, len(self._streams) + 1):
            self._submit(partial(self._footer, stream))
        self._closing.set()
        progress = -1
        while self._thread.is_alive() and progress != self._progress:
            progress = self._progress
            self._thread.join(_STUCK)
        if self._left_out:
            log.warning("the slow disk has kept %d samples and frames out of the recording", self._left_out)
        if self._thread.is_alive():
            log.warning("the disk is too slow: the end of the recording is missing")
        elif self._path and not self._failed and not any(written.count for written in self._streams):
            self._path.unlink(missing_ok=True)  # It would only stand in the way of the next try.
            log.info("nothing arrived, so %s was not kept", self._path)

    def _submit(self, job: Callable[[], bytes], size: int = 0) -> None:
        with self._lock:
            if self._failed:
                return
            self._waiting += size
            self._jobs.append((job, size))

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            self.problem = problem
            log.warning("%s; the outlets go on", problem)

    def _work(self) -> None:
        boundary_at = time.monotonic()
        try:
            while not self._closing.wait(_WRITE_EVERY) or self._jobs:
                if time.monotonic() - boundary_at > _BOUNDARY_EVERY:
                    boundary_at = time.monotonic()
                    self._submit(lambda: _chunk(_BOUNDARY, _BOUNDARY_MARK))
                jobs = [self._jobs.popleft() for _ in range(len(self._jobs))]
                data = memoryview(b"".join(job() for job, _ in jobs))
                written = 0
                while written < len(data):
                    written += self._file.write(data[written : written + _LARGEST_WRITE])
                    self._progress += 1
                with self._lock:
                    self._size += written
                    self._waiting -= sum(size for _, size in jobs)
        except OSError as error:
            with self._lock:
                self._failed = True
                self._jobs.clear()
                self._waiting = 0
            with suppress(OSError):
                self._file.truncate(self._size)  # So that the file ends with a whole chunk.
            self._report(f"the recording has stopped: {error.strerror or error}")
        with suppress(OSError):
            self._file.close()

    def _samples(self, stream: int, stamps: NDArray[np.float64], values: NDArray) -> bytes:
        written = self._streams[stream - 1]
        written.first = written.first if written.count else float(stamps[0])
        written.count, written.last = written.count + len(stamps), float(stamps[-1])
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
            f"<clock_offsets>{offsets}</clock_offsets></info>"
        )
        return _chunk(_STREAM_FOOTER, struct.pack("<I", stream) + xml.encode())


def _length(value: int) -> bytes:
    return struct.pack("<BI", 4, value) if value < 2**32 else struct.pack("<BQ", 8, value)


def _strings(row: Sequence[bytes]) -> bytes:
    return b"".join(_length(len(text)) + text for text in row)


def _chunk(tag: int, content: bytes) -> bytes:
    return _length(2 + len(content)) + struct.pack("<H", tag) + content
