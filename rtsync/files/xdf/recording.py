"""Recordings in XDF: one stream's samples in blocks, with the markers of all the others on the same clock."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log, unknown
from rtsync.files.markers.joining import with_markers
from rtsync.files.markers.model import AT_CLOSE, Marker
from rtsync.files.markers.streams import MarkerReader, has_markers
from rtsync.files.recording import Block, Recording
from rtsync.files.xdf.chunks import Stream, XdfFile
from rtsync.files.xdf.clock import ClockOffsets
from rtsync.files.xdf.samples import number_blocks, text_samples
from rtsync.settings import Settings
from rtsync.streams import StreamDescription, choose_stream

_NEAR_SECONDS = 5.0  # So long before and after the EEG, a marker still belongs to it.
_FEWEST_OFFSETS = 3  # Fewer clock offsets do not show how often a recorder measured them.


def read_xdf(path: Path, settings: Settings) -> Recording:
    xdf = XdfFile(path)
    stream = _choose(xdf, settings.stream)
    description = stream.description
    sfreq = description.true_sfreq(settings.sfreq)
    clock = _clock(xdf, stream)
    span = _time_span(xdf, stream, clock, sfreq)
    others = (other for other in xdf.streams.values() if other is not stream)
    markers = [marker for other in others for marker in _markers_beside(xdf, other, span, settings.trigger_mask)]
    recording = Recording(
        description.name, sfreq, description.channels(), clock.most_samples, lambda: _corrected(xdf, stream, clock),
        rate_origin="the stream's header", onset_origin=lambda: _earliest_start(xdf, stream),
    )  # fmt: skip
    return with_markers(recording, markers)


def eeg_stream_names(path: Path) -> list[str]:
    """The name of each EEG stream that has samples, or its number in the file where another has the same name."""
    streams = [stream.description for stream in XdfFile(path, quiet=True).streams.values() if stream.count]
    eeg = [stream for stream in streams if stream.type.lower() == "eeg" and stream.is_signal]
    names = [stream.name for stream in eeg]
    return [stream.name if names.count(stream.name) == 1 else stream.uid for stream in eeg]


def read_streams(
    path: Path, wanted: Callable[[StreamDescription], bool], corrected: bool = False
) -> list[tuple[StreamDescription, NDArray, NDArray[np.float64]]]:
    """The description, values and timestamps of each wanted stream. ``corrected`` puts them on the recorder's clock."""
    xdf, found = XdfFile(path), []
    for stream in xdf.streams.values():
        description = stream.description
        if not wanted(description):
            continue
        if description.format == "string":
            texts, stamps = text_samples(xdf, stream)
            values = np.array(texts, object).reshape(-1, description.n_channels)
        else:
            blocks = list(number_blocks(xdf, stream)) or [Block(np.empty((0, description.n_channels)), np.empty(0))]
            stamps = np.concatenate([block.stamps for block in blocks if block.stamps is not None])
            values = np.concatenate([block.data for block in blocks])
        found.append((description, values, _clock(xdf, stream).correct(stamps)[0] if corrected else stamps))
    return found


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


def _earliest_start(xdf: XdfFile, chosen: Stream) -> float:
    """When the first of the EEG streams begins, so that all people of a file get an event at one time."""
    eeg = [
        one for one in xdf.streams.values() if one is chosen or (one.count and one.description.type.lower() == "eeg")
    ]
    firsts = (next(_corrected(xdf, stream, _clock(xdf, stream)), None) for stream in eeg)
    return min(float(block.stamps[0]) for block in firsts if block and block.stamps is not None)


def _markers_beside(xdf: XdfFile, stream: Stream, span: tuple[float, float], mask: int | None) -> list[Marker]:
    """A stream's markers. If most lie outside the EEG's ``span``, those are left out with a warning."""
    markers = _markers(xdf, stream, mask)
    inside = [marker for marker in markers if span[0] - _NEAR_SECONDS <= marker.time <= span[1] + _NEAR_SECONDS]
    if 2 * len(inside) >= len(markers):
        return markers
    distances = [max(span[0] - time, time - span[1]) for time, *_ in markers]
    log.warning(
        "%d of the %d markers of %r lie outside the EEG, by about %.0f s, and are left out: they may be stamped "
        "on another clock, which the file does not relate to the EEG's",
        len(markers) - len(inside), len(markers), stream.description.name, np.median(distances),
    )  # fmt: skip
    return inside


def _markers(xdf: XdfFile, stream: Stream, mask: int | None) -> list[Marker]:
    description = stream.description
    if not has_markers(description):
        return []
    reader, clock = MarkerReader(description, mask), _clock(xdf, stream)
    if description.format == "string":
        rows, stamps = text_samples(xdf, stream)
        chunks: Iterable[tuple[Any, Any]] = [(rows, clock.correct(stamps[: clock.most_samples])[0])]
    else:
        chunks = (block[:2] for block in _corrected(xdf, stream, clock))
    markers, last_stamp = [], None
    for values, times in chunks:
        markers += reader.read(values, times)
        last_stamp = times[-1] if len(times) else last_stamp
    markers += reader.finish()
    if _has_namesake(xdf, stream):
        own = f"{description.name} #{description.uid}"
        markers = [marker._replace(source=marker.source.replace(description.name, own, 1)) for marker in markers]
    if description.is_markers and markers and markers[-1].time == last_stamp:
        markers[-1] = _doubted(xdf, stream, markers)
    return markers


def _has_namesake(xdf: XdfFile, stream: Stream) -> bool:
    """Whether another program sent markers under the same name. One that was started again has the same id."""
    own = stream.description
    senders = (other.description for other in xdf.streams.values() if other.count and has_markers(other.description))
    return any(
        other.hostname != own.hostname or (own.source_id and other.source_id != own.source_id)
        for other in senders
        if other.name == own.name
    )


def _doubted(xdf: XdfFile, stream: Stream, markers: list[Marker]) -> Marker:
    """The last marker. As an outlet of liblsl 1.16.0 to 1.17.1 closes, it sends an old sample or a blank one again.

    Our recorder notes when a sample came with the close. In other files only the end of the clock offsets hints at it.
    """
    *earlier, last = markers
    if last.text not in {"0", *(marker.text for marker in earlier)}:
        return last
    if stream.ends_at_close:
        last, outcome = last._replace(source=last.source + AT_CLOSE), "it starts no trial"
    elif _closed_around(xdf, stream, last.time):
        outcome = "if so, leave it out with --duration"
    else:
        return last
    log.warning(
        "the last marker of %r, %r at %.2f s, came as the stream closed, and may be an old one that liblsl sent "
        "again: %s", stream.description.name, last.text, last.time, outcome,
    )  # fmt: skip
    return last


def _closed_around(xdf: XdfFile, stream: Stream, time: float) -> bool:
    """Whether a stream's clock offsets end just before a time on the recorder's clock, while another's go on."""
    if len(stream.offsets) < _FEWEST_OFFSETS:
        return False
    measured = np.sum(stream.offsets, axis=1)
    step = np.median(np.diff(measured))
    recording_end = max(sum(other.offsets[-1]) for other in xdf.streams.values() if other.offsets)
    return bool(measured[-1] <= time < measured[-1] + 1.5 * step < recording_end)
