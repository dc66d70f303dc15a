"""Reads a recording's EEG in blocks: one stream, or one for each person."""

import heapq
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from rtsync.errors import InputError
from rtsync.files.formats import is_xdf, open_recording
from rtsync.files.markers.model import Marker
from rtsync.files.recording import Block, Recording
from rtsync.offline.epochs import check_epoch_length
from rtsync.paths import PathLike
from rtsync.settings import Settings

if TYPE_CHECKING:
    from mne.io import BaseRaw

_PIECE_SECONDS = 1.0  # Of each person in turn, so that nobody runs far ahead of the others.


def open_streams(source: "PathLike | BaseRaw", settings: Settings) -> list[Recording]:
    """The EEG of a recording: one stream, or one for each of ``settings.people``."""
    if not settings.people:
        recording = open_recording(source, settings)
        if recording.epoch_seconds is not None:
            check_epoch_length(recording.epoch_seconds, settings)
        return [recording]
    if not is_xdf(source):
        raise InputError("--person names streams, which only an XDF file has: record the people together in one")
    alone = settings.replace(people=(), shifts=(), pairs=None)
    streams = {name: open_recording(source, alone.replace(stream=stream)) for name, stream in settings.people}
    # A stream has a name, an id and a number, so only its samples tell whether two people have the same one.
    starts = {name: next(stream.blocks()).data for name, stream in streams.items()}
    for one, other in combinations(streams, 2):
        if streams[one].name == streams[other].name and np.array_equal(starts[one], starts[other], equal_nan=True):
            raise InputError(f"{one} and {other} both have the stream {streams[one].name!r}: give each their own")
    return list(streams.values())


def samples_in(stream: Recording, duration: float | None) -> int:
    """How many samples its first ``duration`` seconds have, or a few more."""
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"the duration must be a positive number of seconds, not {duration:g}")
    return stream.most_samples if duration is None else min(stream.most_samples, round(duration * stream.sfreq))


class Reading:
    """The blocks of the first ``duration`` seconds, each with the number of its stream."""

    def __init__(self, streams: Sequence[Recording], duration: float | None) -> None:
        self._streams, self._duration = streams, duration
        self._markers = [Counter[Marker]() for _ in streams]

    def __iter__(self) -> Iterator[tuple[int, Block]]:
        for source, block in self._alone() if len(self._streams) == 1 else self._together():
            self._markers[source].update(marker._replace(time=float(marker.time)) for marker in block.markers)
            yield source, block

    @property
    def markers(self) -> list[Marker]:
        """Those read so far, in time order. Each person's stream brings the file's markers, which count once."""
        union = Counter[Marker]()
        for markers in self._markers:
            union |= markers
        return sorted(union.elements(), key=lambda marker: marker.time)

    def _alone(self) -> Iterator[tuple[int, Block]]:
        (stream,) = self._streams
        wanted = left = samples_in(stream, self._duration)
        for block in stream.blocks():
            if len(block.data) >= left and wanted < stream.most_samples:
                end = wanted / stream.sfreq if block.stamps is None else block.stamps[left - 1] + 1 / stream.sfreq
                yield 0, _cut(block, left, end)
                return
            left -= len(block.data)
            yield 0, block

    def _together(self) -> Iterator[tuple[int, Block]]:
        """People begin at different times, so the duration runs on the clock, from the first of them."""
        end = None
        for source, block in interleave(self._streams):
            assert block.stamps is not None
            end = block.stamps[0] + (self._duration or math.inf) if end is None else end
            if block.stamps.min() >= end:
                return
            yield source, _cut(block, int(np.sum(block.stamps < end)), end)


def _cut(block: Block, n_samples: int, end: float) -> Block:
    stamps = None if block.stamps is None else block.stamps[:n_samples]
    markers = [marker for marker in block.markers if marker.time < end]
    return block._replace(data=block.data[:n_samples], stamps=stamps, markers=markers)


def interleave(recordings: Sequence[Recording]) -> Iterator[tuple[int, Block]]:
    """Short blocks of several recordings in order of time, each with the index of its recording."""
    pieces = [_pieces(index, recording) for index, recording in enumerate(recordings)]
    for _, index, block in heapq.merge(*pieces, key=lambda piece: piece[0]):
        yield index, block


def _pieces(index: int, recording: Recording) -> Iterator[tuple[float, int, Block]]:
    """A recording's blocks, cut short. Each has its earliest timestamp, which one outlier cannot put off."""
    size = math.ceil(_PIECE_SECONDS * recording.sfreq)
    for block in recording.blocks():
        if block.stamps is None:
            raise InputError(f"{recording.name} has no timestamps, and people are aligned by them: use an XDF file")
        for start in range(0, len(block.data), size):
            data, stamps = block.data[start : start + size], block.stamps[start : start + size]
            piece = Block(data, stamps) if start else block._replace(data=data, stamps=stamps)
            yield float(stamps.min()), index, piece
