"""Recordings in XDF: one stream's samples in blocks, with the markers of all the others on the same clock."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log, unknown
from rtsync.files.markers.model import Marker
from rtsync.files.markers.triggers import Markers, Triggers, code_text
from rtsync.files.recording import Block, Recording
from rtsync.files.xdf.chunks import Stream, XdfFile
from rtsync.files.xdf.clock import ClockOffsets
from rtsync.files.xdf.samples import number_blocks, text_samples
from rtsync.montage.electrodes import Channel
from rtsync.settings import Settings
from rtsync.streams import StreamDescription, choose_stream

_NEAR = 5.0  # Seconds before and after the EEG in which a marker still belongs to it.
_TRIGGER_TYPE = re.compile("trig|stim", re.IGNORECASE)


def read_xdf(path: Path, settings: Settings) -> Recording:
    xdf = XdfFile(path)
    stream = _choose(xdf, settings.stream)
    description = stream.description
    sfreq = description.true_sfreq(settings.sfreq)
    clock = _clock(xdf, stream)
    span = _time_span(xdf, stream, clock, sfreq)
    others = (other for other in xdf.streams.values() if other is not stream)
    markers = sorted(chain.from_iterable(_markers_beside(xdf, other, span) for other in others), key=_time)
    channels = description.channels()

    def blocks() -> Iterator[Block]:
        triggers, given = Triggers(channels), 0
        for block, following in pairwise(chain(_corrected(xdf, stream, clock), [None])):
            assert block is not None and block.stamps is not None
            # The median, since a stray stamp must not draw in the markers of later blocks.
            end = float(np.median(block.stamps[-3:]))
            due = len(markers) if following is None else bisect_right(markers, end, lo=given, key=_time)
            own = [(float(block.stamps[row]), text) for row, text in triggers.find(block.data)]
            yield block._replace(markers=[Marker(*marker) for marker in sorted(markers[given:due] + own, key=_time)])
            given = due

    has_markers = bool(markers or Triggers(channels).columns)
    return Recording(description.name, sfreq, channels, clock.most_samples, blocks, has_markers, "the stream's header")


def eeg_stream_names(path: Path) -> list[str]:
    """The name of each EEG stream that has samples, or its number in the file where another has the same name."""
    streams = [stream.description for stream in XdfFile(path, quiet=True).streams.values() if stream.count]
    eeg = [stream for stream in streams if stream.type.lower() == "eeg" and stream.is_signal]
    names = [stream.name for stream in eeg]
    return [stream.name if names.count(stream.name) == 1 else stream.uid for stream in eeg]


def read_streams(
    path: Path, wanted: Callable[[StreamDescription], bool]
) -> list[tuple[StreamDescription, NDArray, NDArray[np.float64]]]:
    """The description, all values and the uncorrected stamps of each wanted stream, in the file's order."""
    xdf, found = XdfFile(path), []
    for stream in xdf.streams.values():
        description = stream.description
        if not wanted(description):
            continue
        if description.format == "string":
            texts, stamps = text_samples(xdf, stream)
            found.append((description, np.array(texts, object).reshape(-1, description.n_channels), stamps))
        else:
            blocks = list(number_blocks(xdf, stream)) or [Block(np.empty((0, description.n_channels)), np.empty(0))]
            stamps = np.concatenate([block.stamps for block in blocks if block.stamps is not None])
            found.append((description, np.concatenate([block.data for block in blocks]), stamps))
    return found


def _time(marker: tuple[float, str]) -> float:
    return marker[0]


def _choose(xdf: XdfFile, wanted: str | None) -> Stream:
    headers = [stream.description for stream in xdf.streams.values()]
    by_uid = [stream.description for stream in xdf.streams.values() if wanted and stream.live_uid == wanted]
    chosen = choose_stream(by_uid, by_uid[0].name) if by_uid else choose_stream(headers, wanted)
    if chosen is None and wanted is not None:
        raise unknown("stream", wanted, (header.name for header in headers))
    if chosen is None:
        signals = [header for header in headers if header.is_signal and header.sfreq > 0 and not header.is_triggers]
        if len(signals) != 1:
            raise InputError(f"{xdf.path} has no EEG stream: choose with --stream from {listing(map(str, headers))}")
        chosen = signals[0]
    return xdf.streams[int(chosen.uid)]


def _clock(xdf: XdfFile, stream: Stream) -> ClockOffsets:
    """Streams of one computer share its clock, so one with no offsets of its own takes those of another."""
    host = stream.description.hostname
    neighbours = (other.offsets for other in xdf.streams.values() if host and other.description.hostname == host)
    return ClockOffsets(stream, stream.offsets or max(neighbours, key=len, default=[]))


def _corrected(xdf: XdfFile, stream: Stream, clock: ClockOffsets) -> Iterator[Block]:
    """A stream's blocks, on the recorder's clock."""
    left, span = clock.most_samples, 0
    for block in number_blocks(xdf, stream):
        assert block.stamps is not None
        if left > 0:
            stamps, span = clock.correct(block.stamps[:left], span)
            yield block._replace(data=block.data[:left], stamps=stamps)
        left -= len(block.data)


def _time_span(xdf: XdfFile, stream: Stream, clock: ClockOffsets, sfreq: float) -> tuple[float, float]:
    """When a stream starts and ends, on the recorder's clock."""
    first = next(_corrected(xdf, stream, clock), None)
    if first is None or first.stamps is None:
        name = stream.description.name
        raise InputError(f"the stream {name!r} in {xdf.path} has no samples: choose another with --stream")
    start = float(np.median(first.stamps[:3]))
    last_chunk = number_blocks(xdf, stream, first_chunk=len(stream.chunks) // 3 - 1)
    ends = [clock.at_end(float(block.stamps[-1])) for block in last_chunk if block.stamps is not None]
    return start, max([start + clock.most_samples / sfreq, *ends])


def _markers_beside(xdf: XdfFile, stream: Stream, span: tuple[float, float]) -> Markers:
    """A stream's markers. If most lie outside the EEG's ``span``, those are left out with a warning."""
    markers = _markers(xdf, stream)
    inside = [marker for marker in markers if span[0] - _NEAR <= marker[0] <= span[1] + _NEAR]
    if 2 * len(inside) >= len(markers):
        return markers
    distances = [max(span[0] - time, time - span[1]) for time, _ in markers]
    log.warning(
        "%d of the %d markers of %r lie outside the EEG, by about %.0f s, and are left out: they may be stamped "
        "on another clock, which the file does not relate to the EEG's",
        len(markers) - len(inside), len(markers), stream.description.name, np.median(distances),
    )  # fmt: skip
    return inside


def _markers(xdf: XdfFile, stream: Stream) -> Markers:
    """Text and irregular numbers are a marker a sample. Numbers at a steady rate are one where a code begins."""
    description = stream.description
    if description.format == "string" and description.is_markers:
        clock = _clock(xdf, stream)
        rows, stamps = text_samples(xdf, stream)
        times = clock.correct(stamps[: clock.most_samples])[0].tolist()
        return [(time, " ".join(row)) for time, row in zip(times, rows, strict=False) if any(row)]
    if not _carries_codes(description):
        return []
    triggers, markers = Triggers([Channel(kind="stim")] * description.n_channels), []
    for block in _corrected(xdf, stream, _clock(xdf, stream)):
        assert block.stamps is not None
        if description.sfreq:
            found = triggers.find(block.data)
        else:
            found = [(n, " ".join(map(code_text, row))) for n, row in enumerate(block.data) if np.isfinite(row).all()]
        markers += [(float(block.stamps[row]), text) for row, text in found]
    return markers


def _carries_codes(description: StreamDescription) -> bool:
    """Several channels at a steady rate that are typed as markers are a headset's contact quality."""
    is_quality = description.n_channels > 1 and not _TRIGGER_TYPE.search(description.type)
    return description.format != "string" and (description.is_markers or (description.is_triggers and not is_quality))
