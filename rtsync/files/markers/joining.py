"""Joins markers to a recording's samples: those of a list and of trigger channels, and what they say of the EEG."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log, unheard
from rtsync.files.markers.model import Marker, says_bad
from rtsync.files.markers.triggers import TriggerReader, masked, trigger_columns, whole_numbers
from rtsync.files.recording import Block, Recording, block_length
from rtsync.montage.electrodes import Channel

_LEAST_BAD_SECONDS = 0.2  # The intake would fill in a shorter stretch, and give values for it.
_NEW_STRETCH_BIT = 1 << 16  # BioSemi raises it in Status when recording starts or goes on after a pause.
_LEAST_INT16 = -(1 << 15)


def annotated(
    name: str,
    sfreq: float,
    channels: Sequence[Channel],
    n_samples: int,
    read: Callable[[int, int], NDArray],
    markers: Sequence[Marker],
    breaks: Iterable[int] = (),
    stamps: Callable[[NDArray], NDArray[np.float64]] | None = None,
) -> Recording:
    """A recording of which ``read(start, stop)`` gives any stretch, with a gap at each break and each boundary.

    If it has timestamps, ``stamps`` gives those of some samples.
    """
    gaps = {sample for sample in breaks if 0 < sample < n_samples}
    edges = sorted({*range(0, n_samples, block_length(len(channels))), *gaps, n_samples})

    def blocks() -> Iterator[Block]:
        for start, stop in pairwise(edges):
            yield Block(read(start, stop), stamps(np.arange(start, stop)) if stamps else None, (), start in gaps)

    return with_annotations(Recording(name, sfreq, channels, n_samples, blocks), markers)


def with_annotations(recording: Recording, markers: Iterable[Marker]) -> Recording:
    """The recording, with markers that may tell of the EEG itself, and with a gap at each that is a boundary."""
    sfreq = recording.sfreq
    markers = [_with_true_duration(marker, sfreq) for marker in markers]
    # A boundary's duration is what was cut out, but a disconnection's lies in the file.
    joins = np.array([one.time + one.duration if one.is_bad else one.time for one in markers if one.is_boundary])
    joins -= 0.5 / sfreq  # So that the next sample is the nearest.

    def blocks() -> Iterator[Block]:
        before = np.inf
        for block, times, _ in _timed(recording):
            if len(times):
                here = joins[(joins > min(before, times[0])) & (joins <= times[-1])]
                yield from _with_gaps(block, set(np.searchsorted(times, here).tolist()))
                before = times[-1]
            else:
                yield block

    return with_markers(replace(recording, blocks=blocks) if len(joins) else recording, markers)


def _with_true_duration(marker: Marker, sfreq: float) -> Marker:
    """Some formats give a moment the length of one sample. But a moment that is marked as bad needs that length."""
    if marker.duration * sfreq > 1.5:
        return marker
    is_bad = marker.is_bad or (says_bad(marker.text) and "BAD_" in marker.text.upper())  # A plain "bad" may be a cue.
    return marker._replace(duration=1 / sfreq if is_bad else 0.0)


def _with_gaps(block: Block, rows: set[int]) -> Iterator[Block]:
    """A block in parts, with a gap before each of ``rows``. Gaps that are one sample apart tell of one join."""
    rows = rows | {0} if block.after_gap else rows
    gaps = {row for row in rows if row - 1 not in rows}
    for start, stop in pairwise(sorted({0, *gaps, len(block.data)})):
        stamps = None if block.stamps is None else block.stamps[start:stop]
        yield Block(block.data[start:stop], stamps, () if start else block.markers, start in gaps)


def _timed(recording: Recording) -> Iterator[tuple[Block, NDArray[np.float64], bool]]:
    """Each block with the times of its samples, and whether it is the last."""
    count = 0
    for block, following in pairwise(chain(recording.blocks(), [None])):
        assert block is not None
        counted = np.arange(count, count := count + len(block.data)) / recording.sfreq
        yield block, counted if block.stamps is None else block.stamps, following is None


def _adding(block: Block, markers: Sequence[Marker]) -> Block:
    return block._replace(markers=sorted([*block.markers, *markers], key=lambda marker: marker.time))


def with_markers(recording: Recording, markers: Iterable[Marker]) -> Recording:
    """The recording, with each of ``markers`` in the block that reaches its time."""
    ordered = sorted(markers, key=lambda marker: marker.time)
    moments = [marker.time for marker in ordered]

    def blocks() -> Iterator[Block]:
        given = 0
        for block, times, is_last in _timed(recording):
            # The median, since an outlier must not draw in the markers of later blocks.
            end = np.median(times[-3:]) + 1.5 / recording.sfreq if len(times) else -np.inf
            due = len(ordered) if is_last else bisect_right(moments, end, lo=given)
            yield _adding(block, ordered[given:due])
            given = due

    return replace(recording, blocks=blocks, has_markers=True) if ordered else recording


def with_triggers(recording: Recording, mask: int | None) -> Recording:
    """The recording, with the markers of its trigger channels, and with a gap where BioSemi's shows a pause."""
    columns = trigger_columns(recording.channels) if recording.triggers is None else recording.triggers
    names = {column: recording.channels[column].label.strip() or f"channel {column}" for column in columns}
    status = next((column for column, name in names.items() if name.lower() == "status"), None)
    paused = recording if status is None else replace(recording, blocks=lambda: _at_pauses(recording.blocks(), status))

    def blocks() -> Iterator[Block]:
        reader = TriggerReader(names, recording.sfreq, mask)
        for block, times, is_last in _timed(paused):
            yield _adding(block, reader.read(block.data, times) + (reader.finish() if is_last else []))

    return replace(recording, blocks=blocks, has_markers=True) if names else recording


def _at_pauses(blocks: Iterator[Block], column: int) -> Iterator[Block]:
    was_high = True
    for block in blocks:
        status = whole_numbers(block.data[:, column])
        # A small negative number has the bit as its sign, and a lost sample says nothing.
        known = np.flatnonzero((status >= 0) | (status < _LEAST_INT16))
        high = np.r_[was_high, status[known] & _NEW_STRETCH_BIT > 0]
        yield from _with_gaps(block, set(known[high[1:] & ~high[:-1]].tolist()))
        was_high = bool(high[-1])


def with_mask(recording: Recording, mask: int | None) -> Recording:
    """The recording, with ``mask`` applied also to codes that another program has taken from a trigger channel."""
    return recording if mask is None else _with_changed_markers(recording, lambda markers: masked(markers, mask))


def _with_changed_markers(recording: Recording, change: Callable[[Sequence[Marker]], list[Marker]]) -> Recording:
    def blocks() -> Iterator[Block]:
        return (block._replace(markers=change(block.markers)) for block in recording.blocks())

    return replace(recording, blocks=blocks)


def with_source(recording: Recording, source: str) -> Recording:
    """The recording, with only the markers of one source, and those that mark EEG as bad."""
    others: dict[str, None] = {}
    with unheard():
        for marker in (marker for block in recording.blocks() for marker in block.markers):
            if marker.is_from(source):
                break
            others[repr(marker.source)] = None
        else:
            choices = f"choose from {listing(others)}" if others else "it has no markers, so give a file of events"
            raise InputError(f"--markers {source} is no file, and no source of markers in {recording.name}: {choices}")
    return _with_changed_markers(recording, lambda markers: [m for m in markers if m.is_from(source) or m.is_bad])


def without_bad(recording: Recording) -> Recording:
    """The recording, with NaN for the samples that are marked as bad, so that no path gives a value for them."""

    def blocks() -> Iterator[Block]:
        stretches: list[tuple[float, float]] = []
        for block, times, is_last in _timed(recording):
            for marker in (marker for marker in block.markers if marker.is_bad):
                start = marker.time - 0.5 / recording.sfreq
                stretches.append((start, start + max(marker.duration, _LEAST_BAD_SECONDS)))
            first, last = times.min(initial=np.inf), times.max(initial=-np.inf)
            if here := [(start, stop) for start, stop in stretches if start <= last and stop > first]:
                block = block._replace(data=block.data.astype(np.float64))
                for start, stop in here:
                    block.data[(times >= start) & (times < stop)] = np.nan
            if is_last and stretches:
                log.info("%d stretches of %s are marked as bad, and give no values", len(stretches), recording.name)
            yield block

    return replace(recording, blocks=blocks) if recording.has_markers else recording
