"""Reads the samples of one stream of an XDF file, a block at a time, with the timestamps of the stream's own clock."""

import struct
from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.files.recording import Block, block_length
from rtsync.files.xdf.chunks import FORMATS, STAMP_BYTES, Stream, XdfFile, read_length

LATEST_STAMP = 1e16
"""No clock gets this far, even in microseconds: a timestamp beyond it is damage."""
_STAMPED, _LOST = bytes([STAMP_BYTES]), b"\0"
_STAMP = struct.Struct("<d")
_LOSS_PERIODS = 1.5  # Periods from one timestamp to the next that show a loss.


def number_blocks(xdf: XdfFile, stream: Stream, first_chunk: int = 0) -> Iterator[Block]:
    """The samples of a stream of numbers. Those that damage has spoilt are NaN, and a gap follows them."""
    size, period = block_length(stream.description.n_channels), _period(stream)
    row_bytes = 1 + STAMP_BYTES + stream.sample_bytes
    waiting, after_gap = bytearray(), False
    last, last_start, spoilt = 0.0, None, False
    with xdf.open() as file:
        for start, n_bytes, count in _chunks(stream, first_chunk):
            content = xdf.read(file, start, start + n_bytes)
            torn = _has_hole(xdf, start, start + n_bytes + 1)
            rows, n_lost = _stamped_rows(content, n_bytes, count, stream, last, torn)
            if not rows:
                continue
            follows_on = content[:1] == _STAMPED and abs(_STAMP.unpack_from(rows, 1)[0] - last) < _LOSS_PERIODS * period
            gap = spoilt or (last_start is not None and _has_hole(xdf, last_start, start) and not follows_on)
            if waiting and (gap or len(waiting) >= size * row_bytes):
                yield from _blocks(waiting, stream, after_gap)
                waiting, after_gap = bytearray(), False
            waiting += rows
            after_gap |= gap
            last, last_start, spoilt = _STAMP.unpack_from(rows, len(rows) - row_bytes + 1)[0], start, n_lost > 0
            if spoilt:
                xdf.warn_of_damage()
    if waiting:
        yield from _blocks(waiting, stream, after_gap)


def text_samples(xdf: XdfFile, stream: Stream) -> tuple[list[list[str]], NDArray[np.float64]]:
    """The texts and the timestamps of a stream of strings, without those that damage has spoilt."""
    rows: list[list[str]] = []
    stamps: list[float] = []
    with xdf.open() as file:
        for start, n_bytes, count in _chunks(stream, 0):
            content, at = xdf.read(file, start, start + n_bytes), 0
            for _ in range(count):
                sample = _text_sample(content, at, stream.description.n_channels)
                if sample is None:
                    xdf.warn_of_damage()
                    break
                stamp, row, at = sample
                stamps.append((stamps[-1] if stamps else 0.0) + _period(stream) if stamp is None else stamp)
                rows.append(row)
    return rows, np.array(stamps)


def _period(stream: Stream) -> float:
    return 1 / stream.description.sfreq if stream.description.sfreq else 0.0


def _chunks(stream: Stream, first: int) -> Iterator[tuple[int, int, int]]:
    numbers = iter(stream.chunks[3 * first :] if first else stream.chunks)
    return zip(numbers, numbers, numbers, strict=True)


def _has_hole(xdf: XdfFile, start: int, stop: int) -> bool:
    return bisect_left(xdf.holes, start) < bisect_left(xdf.holes, stop)


class _Sample(NamedTuple):
    stamp: float
    values: bytes
    end: int
    """The place in its chunk after its last byte."""


def _stamped_rows(
    content: bytes, n_bytes: int, count: int, stream: Stream, last: float, torn: bool
) -> tuple[bytes, int]:
    """A chunk's samples as rows of one size, each with a flag and a timestamp, and how many of them are lost.

    The chunk's head promised ``count`` samples in ``n_bytes``, and ``content`` is what the file has of them. ``last``
    is the timestamp of the sample before. ``torn`` says that damage follows the chunk, and so may have begun in it.
    """
    width, period = stream.sample_bytes, _period(stream)
    row_bytes = 1 + STAMP_BYTES + width
    all_stamped = n_bytes == count * row_bytes
    if all_stamped and not torn and content[::row_bytes] == _STAMPED * count:
        return content, 0

    # Follow the samples as far as they make sense.
    samples = list(islice(_follow(content, width, last, period, all_stamped), count))
    reached = samples[-1].end if samples else 0
    has_rest = reached < len(content)
    first_stamp = samples[0].stamp if samples else last + period

    # Where the file ends inside the chunk, only a sample that was begun counts as lost, and the tear is that end.
    file_ends = len(content) < n_bytes
    if file_ends:
        count, torn = min(count, len(samples) + has_rest), False

    # In a damaged chunk, the last samples that seemed to make sense may be damage too.
    if torn or has_rest or len(samples) < count:
        in_step = all_stamped or file_ends or reached == n_bytes
        trusted = _sound_bytes(content, reached, row_bytes, in_step)
        samples = [sample for sample in samples if sample.end <= trusted]

    # The lost samples follow the sound ones, a period apart.
    last_sound = samples[-1].stamp if samples else first_stamp - period
    n_lost = count - len(samples)
    rows = [_STAMPED + _STAMP.pack(sample.stamp) + sample.values for sample in samples]
    rows += [_LOST + _STAMP.pack(last_sound + n * period) + bytes(width) for n in range(1, n_lost + 1)]
    return b"".join(rows), n_lost


def _follow(content: bytes, width: int, stamp: float, period: float, all_stamped: bool) -> Iterator[_Sample]:
    """The samples of a chunk, up to the first that is cut short or whose flag cannot be right.

    A sample is a flag, as many bytes of timestamp as the flag says, and ``width`` bytes of values. One without a
    timestamp comes a period after the one before.
    """
    flags = (STAMP_BYTES,) if all_stamped else (STAMP_BYTES, 0)
    at = 0
    while at < len(content) and content[at] in flags:
        end = at + 1 + content[at] + width
        if end > len(content):
            return
        stamp = _STAMP.unpack_from(content, at + 1)[0] if content[at] else stamp + period
        yield _Sample(stamp, content[end - width : end], end)
        at = end


def _sound_bytes(content: bytes, reached: int, row_bytes: int, in_step: bool) -> int:
    """How much of a damaged chunk can be trusted, if its rows could be followed as far as ``reached``.

    Zeros pass for samples without timestamps, so the damage begins where they do. Without them, and unless the rows
    are known to have been read ``in_step``, nobody can say where it begins.
    """
    zeros = content.find(bytes(row_bytes), 0, reached + row_bytes)
    if zeros >= 0:
        return len(content[:zeros].rstrip(b"\0"))
    return len(content[:reached].rstrip(b"\0")) if in_step else 0


def _blocks(content: bytearray, stream: Stream, after_gap: bool) -> Iterator[Block]:
    description = stream.description
    layout = [("flag", "u1"), ("stamp", "<f8"), ("values", FORMATS[description.format], (description.n_channels,))]
    rows = np.frombuffer(content, layout)
    size = 2 * block_length(description.n_channels)
    for start in range(0, len(rows), size):
        part = rows[start : start + size]
        values, lost = part["values"].copy(), part["flag"] == 0
        if values.dtype.kind == "f":
            values[np.isnan(values)] = np.nan  # Damage can make the kind of NaN that raises when it is converted.
        if lost.any():
            values = np.where(lost[:, None], np.nan, values)
        yield Block(values, _finite(part["stamp"].copy(), _period(stream)), after_gap=after_gap and not start)


def _finite(stamps: NDArray[np.float64], period: float) -> NDArray[np.float64]:
    """A timestamp that is no time follows from its neighbour."""
    known = np.flatnonzero(np.abs(stamps) < LATEST_STAMP)
    if len(known) == len(stamps):
        return stamps
    index = np.arange(len(stamps))
    if len(known) == 0:
        return np.arange(len(stamps), dtype=np.float64) * period
    source = known[np.maximum(np.searchsorted(known, index, side="right") - 1, 0)]
    return stamps[source] + (index - source) * period


def _text_sample(content: bytes, at: int, n_channels: int) -> tuple[float | None, list[str], int] | None:
    """The timestamp if there is one, the texts, and the place after them. None if they are damaged."""
    flag, stamp = content[at : at + 1], None
    if flag == _STAMPED and at + STAMP_BYTES < len(content):
        stamp = _STAMP.unpack_from(content, at + 1)[0]
        at += STAMP_BYTES
    elif flag != b"\0":
        return None
    if not abs(stamp or 0.0) < LATEST_STAMP:
        return None
    texts, at = [], at + 1
    for _ in range(n_channels):
        found = read_length(content, at)
        if found is None or sum(found) > len(content):
            return None
        at = sum(found)
        texts.append(content[found[1] : at].decode(errors="replace"))
    return stamp, texts, at
