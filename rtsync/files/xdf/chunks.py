"""Finds the chunks of an XDF file without reading their samples, and finds its way again after damage.

A chunk is a length, a tag and its content. The content of most kinds starts with the number of a stream.
"""

import gzip
import re
import struct
import zlib
from array import array
from contextlib import suppress
from dataclasses import dataclass, field, replace
from io import BufferedIOBase
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from rtsync.errors import InputError, log
from rtsync.files.libraries import check_kind
from rtsync.streams import StreamDescription, mended_xml

FORMATS = {"int8": "<i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}
STAMP_BYTES = 8
_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY, _STREAM_FOOTER = range(1, 7)
_FIXED_SIZES = {_CLOCK_OFFSET: 20, _BOUNDARY: 16}
_LENGTH_BYTES = (1, 4, 8)
_LONGEST_HEAD = 32  # A length, a tag, a stream and a count of samples or a clock offset.
_SEARCH_BYTES = 1 << 16
_MOST_CHANNELS = 1 << 24
_XML = re.compile(rb"(\xef\xbb\xbf)?\s*<")
_STREAM_TAG = re.compile(rb"(?=[\x02-\x04\x06]\x00)")


@dataclass
class Stream:
    """What a file holds of one stream. Its description's ``uid`` is its number in the file."""

    description: StreamDescription
    live_uid: str
    chunks: array = field(default_factory=lambda: array("q"))
    """For each chunk of samples in turn: where they start, their bytes and their count."""
    offsets: list[tuple[float, float]] = field(default_factory=list)
    """Times on the stream's clock, each with what to add to it for the recorder's clock."""
    stated_count: int | None = None
    ends_at_close: bool = False
    """Whether the footer says that the last sample came just as its outlet closed, so that it may be a repeat."""

    @property
    def count(self) -> int:
        return sum(self.chunks[2::3])

    @property
    def sample_bytes(self) -> int:
        """The size of one sample's values. For text, the least that it can be."""
        kind = self.description.format
        return self.description.n_channels * (np.dtype(FORMATS[kind]).itemsize if kind in FORMATS else 2)


class _XdfChunk(NamedTuple):
    tag: int
    stream: int
    start: int
    """Where the content starts, after any number of a stream and count of samples."""
    stop: int
    n_samples: int = 0


def read_length(data: bytes, at: int) -> tuple[int, int] | None:
    """The number of variable width at ``at`` and the place after it, or None if there is none."""
    if at >= len(data) or data[at] not in _LENGTH_BYTES or at + data[at] >= len(data):
        return None
    stop = at + 1 + data[at]
    return int.from_bytes(data[at + 1 : stop], "little"), stop


class XdfFile:
    """``holes`` are the places at which the file stops making sense."""

    def __init__(self, path: Path, quiet: bool = False) -> None:
        self.path = path
        self.streams: dict[int, Stream] = {}
        self.holes: list[int] = []
        self._warned = quiet
        with path.open("rb") as file:
            self._is_packed = file.read(2) == b"\x1f\x8b"
        self.size = self._unpacked_size() if self._is_packed else path.stat().st_size
        with self.open() as file:
            if self.read(file, 0, 4) != b"XDF:":
                check_kind(path)
                raise InputError(f"cannot read {path}, which is damaged or not XDF: it does not start with XDF:")
            self._scan(file)
        if not self.streams:
            raise InputError(f"{path} describes no stream, as if nothing was ever recorded to it: choose another")
        if self.holes:
            self.warn_of_damage()

    def open(self) -> BufferedIOBase:
        return gzip.open(self.path) if self._is_packed else self.path.open("rb")

    def read(self, file: BufferedIOBase, start: int, stop: int) -> bytes:
        """Those bytes, as far as the file has them."""
        file.seek(min(start, self.size))
        return file.read(max(0, min(stop, self.size) - start))

    def warn_of_damage(self) -> None:
        if not self._warned:
            log.warning("%s is damaged or cut short: what can be read is used, with gaps for the rest", self.path)
        self._warned = True

    def _unpacked_size(self) -> int:
        size = 0
        try:
            with self.open() as file:
                while piece := file.read1():
                    size += len(piece)
        except (OSError, EOFError, zlib.error):
            self.holes.append(size)
        return size

    def _scan(self, file: BufferedIOBase) -> None:
        at, previous = 4, None
        while at < self.size:
            chunk = self._chunk(self.read(file, at, at + _LONGEST_HEAD), at)
            if chunk and chunk.stop > self.size and chunk.tag != _SAMPLES:
                chunk = None
            if chunk and self._take(file, chunk):
                at = chunk.stop
            else:
                if previous and previous.tag == _CLOCK_OFFSET:  # The damage may have begun inside it.
                    self.streams[previous.stream].offsets.pop()
                self.holes.append(at)
                at, chunk = self._next_chunk(file, at + 1), None
            previous = chunk
        if at > self.size:
            self.holes.append(self.size)
        self.holes.sort()

    def _chunk(self, head: bytes, at: int) -> _XdfChunk | None:
        """The chunk that starts with these bytes, if they agree with one another and with their stream."""
        found = read_length(head, 0)
        if found is None or found[0] < 2 or len(head) < found[1] + 2:
            return None
        length, tag_at = found
        tag, stop = int.from_bytes(head[tag_at : tag_at + 2], "little"), at + tag_at + length
        if not 0 < tag < 256 or length - 2 != _FIXED_SIZES.get(tag, length - 2):
            return None
        if tag not in (_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER):
            return _XdfChunk(tag, 0, at + tag_at + 2, stop)
        content_at = tag_at + 6
        number = int.from_bytes(head[tag_at + 2 : content_at], "little")
        if length < 6 or (number in self.streams) == (tag == _STREAM_HEADER):
            return None
        if tag == _SAMPLES:
            counted = read_length(head, content_at)
            fits = counted and _holds(self.streams[number], counted[0], stop - at - counted[1])
            return _XdfChunk(tag, number, at + counted[1], stop, counted[0]) if counted and fits else None
        if tag == _STREAM_HEADER and not _XML.match(head, content_at):
            return None
        return _XdfChunk(tag, number, at + content_at, stop)

    def _take(self, file: BufferedIOBase, chunk: _XdfChunk) -> bool:
        """Note what a chunk holds, and say whether it made sense."""
        if chunk.tag == _SAMPLES:
            stream = self.streams[chunk.stream]
            most = -(-(self.size - chunk.start) // (1 + stream.sample_bytes))
            if min(chunk.n_samples, most):
                stream.chunks.extend((chunk.start, min(chunk.stop - chunk.start, 2**62), min(chunk.n_samples, most)))
        elif chunk.tag == _CLOCK_OFFSET:
            self.streams[chunk.stream].offsets.append(struct.unpack("<dd", self.read(file, chunk.start, chunk.stop)))
        elif chunk.tag == _STREAM_FOOTER:
            stream, footer = self.streams[chunk.stream], self.read(file, chunk.start, chunk.stop)
            stated = re.search(rb"<sample_count>\s*(\d{1,18})\s*<", footer)
            stream.stated_count = int(stated[1]) if stated else None
            stream.ends_at_close = b"<last_sample_at_close>true<" in footer
        elif chunk.tag == _STREAM_HEADER:
            description = _describe(self.read(file, chunk.start, chunk.stop).decode("utf-8-sig", "replace"))
            if description is None:
                return False
            self.streams[chunk.stream] = Stream(replace(description, uid=str(chunk.stream)), description.uid)
        return True

    def _next_chunk(self, file: BufferedIOBase, at: int) -> int:
        """Where the next chunk of a stream starts, or the end of the file."""
        for origin in range(at, self.size, _SEARCH_BYTES):
            data = self.read(file, origin, origin + _SEARCH_BYTES + 2 * _LONGEST_HEAD)
            for tag in _STREAM_TAG.finditer(data, 0, _SEARCH_BYTES + _LONGEST_HEAD):
                for width in _LENGTH_BYTES:
                    start = tag.start() - 1 - width
                    if start >= 0 and data[start] == width:
                        chunk = self._chunk(data[start : start + _LONGEST_HEAD], origin + start)
                        if chunk and chunk.stop <= self.size:
                            return origin + start
        return self.size


def _holds(stream: Stream, count: int, size: int) -> bool:
    """Whether ``count`` samples can take ``size`` bytes. Each has a flag, perhaps a timestamp, and its values."""
    spare = size - count * (1 + stream.sample_bytes)
    if stream.description.format == "string":
        return spare >= 0
    return 0 <= spare <= count * STAMP_BYTES and spare % STAMP_BYTES == 0


def _describe(xml: str) -> StreamDescription | None:
    with suppress(ElementTree.ParseError, ValueError):
        description = StreamDescription.parse(ElementTree.fromstring(mended_xml(xml)))
        known_format = description.format in FORMATS or description.format == "string"
        if known_format and 0 < description.n_channels < _MOST_CHANNELS and 0 <= description.sfreq < np.inf:
            return description
    return None
