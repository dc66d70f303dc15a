"""Recordings in XDF, through pyxdf, which reads a whole stream at once."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pyxdf

from rtsync.errors import InputError, listing, log, unknown
from rtsync.settings import Settings
from rtsync.sources import Block, Recording, block_length
from rtsync.streams import StreamDescription, choose_stream


def read_xdf(path: Path, settings: Settings) -> Recording:
    headers = _load(path, None)
    chosen = choose_stream(headers, settings.stream)
    if chosen is None and settings.stream is not None:
        raise unknown("stream", settings.stream, (header.name for header in headers))
    if chosen is None:
        signals = [header for header in headers if header.is_signal and header.sfreq > 0]
        if len(signals) != 1:
            raise InputError(f"{path} has no EEG stream: choose with --stream from {listing(map(str, headers))}")
        chosen = signals[0]
    sfreq = chosen.true_sfreq(settings.sfreq)

    streams = {
        str(stream["info"]["stream_id"]): stream
        for stream in _load(path, [int(header.uid) for header in headers if header is chosen or header.is_markers])
    }
    eeg = streams.pop(chosen.uid)
    data, stamps = eeg["time_series"], eeg["time_stamps"]
    if not len(stamps):
        raise InputError(f"the stream {chosen.name!r} in {path} has no samples: choose another with --stream")
    markers = sorted(
        (float(time), " ".join(map(str, values)))
        for stream in streams.values()
        for time, values in zip(stream["time_stamps"], stream["time_series"], strict=True)
    )
    size = block_length(chosen.n_channels)
    rows = np.searchsorted(np.maximum.accumulate(stamps), [time for time, _ in markers])
    homes = np.minimum(rows, len(stamps) - 1) // size

    def blocks() -> Iterator[Block]:
        for start in range(0, len(stamps), size):
            events = [markers[index] for index in np.flatnonzero(homes == start // size)]
            yield Block(data[start : start + size], stamps[start : start + size], events)

    channels = StreamDescription.parse(_element("info", eeg["info"])).channels()
    return Recording(chosen.name, sfreq, channels, len(stamps), blocks, bool(markers))


class _Damage(logging.Handler):
    """Takes pyxdf's log, of which users need only the news that a file is damaged."""

    found = False

    def emit(self, record: logging.LogRecord) -> None:
        self.found |= record.levelno >= logging.ERROR


def _load(path: Path, ids: list[int] | None) -> list[Any]:
    """With ``ids``, those streams. Without, every stream's description, with its number in the file as uid."""
    damage, logger = _Damage(), logging.getLogger("pyxdf")
    logger.addHandler(damage)
    try:
        if ids is None:
            return [
                replace(StreamDescription.parse(_element("info", header)), uid=str(header["stream_id"]))
                for header in pyxdf.resolve_streams(path)
            ]
        # Dejittering would smear gaps over their neighbours.
        streams: list[Any] = pyxdf.load_xdf(path, select_streams=ids, dejitter_timestamps=False)[0]
    except Exception as error:
        raise InputError(f"cannot read {path}, which is damaged or not XDF ({error})") from error
    finally:
        logger.removeHandler(damage)
    if damage.found:
        log.warning("%s is damaged or cut short: what can be read is used", path)
    return streams


def _element(tag: str, content: Any) -> Element:
    """The XML that pyxdf has turned into dictionaries."""
    element = Element(tag)
    if isinstance(content, dict):
        for key, items in content.items():
            element.extend(_element(key, item) for item in (items if isinstance(items, list) else [items]))
    elif content is not None:
        element.text = str(content)
    return element
