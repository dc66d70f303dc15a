"""Markers from the samples of a marker stream, in the same way live and in an XDF file."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import unheard
from rtsync.files.markers.model import Marker
from rtsync.files.markers.triggers import TriggerReader, code_text, masked
from rtsync.streams import StreamDescription

_TRIGGER_TYPE = re.compile("trig|stim", re.IGNORECASE)
_DURATION = re.compile(r"duration(?!.*ms)", re.IGNORECASE)
_ABOUT_MARKER = re.compile(r"(?i)time|stamp|duration|index|counter|latency|onset|^trial[ _]?(no|nr|num\w*|id)?$")
_CLOCK_SECONDS = 1e9  # No code is so large, and every date since 2001 is.


def has_markers(stream: StreamDescription) -> bool:
    """Several channels at a steady rate that are typed as markers are a headset's contact quality, and have none."""
    is_quality = stream.n_channels > 1 and not _TRIGGER_TYPE.search(stream.type)
    return stream.is_markers or (stream.is_triggers and not is_quality)


class MarkerReader:
    """Text and irregular numbers are a marker a sample. Numbers at a steady rate are one where a code begins.

    Of several channels, those that tell a marker's time or number are left out, and the rest are joined by spaces.
    """

    def __init__(self, stream: StreamDescription, trigger_mask: int | None = None) -> None:
        self._source, self._mask = stream.name, trigger_mask
        with unheard():  # Its advice on labels is for EEG.
            self._labels = labels = [channel.label for channel in stream.channels()]
        self._lines = None
        if not stream.is_markers:
            names = [f"{stream.name}/{label or index}" for index, label in enumerate(labels)]
            sources = dict(enumerate(names if len(names) > 1 else [stream.name]))
            self._lines = TriggerReader(sources, stream.sfreq, trigger_mask)
        everything = list(range(len(labels)))
        self._text_at = [index for index in everything if not _ABOUT_MARKER.search(labels[index])] or everything
        durations = (index for index in everything if _DURATION.search(labels[index]))
        self._duration_at = next(durations, None) if len(labels) > 1 else None
        self._is_by_label = stream.type.lower() == "annotations" and stream.format != "string" and all(labels)

    def read(self, values: Any, stamps: NDArray[np.float64]) -> list[Marker]:
        """The markers of the next chunk, whose ``values`` are ``(n_samples, n_channels)``."""
        if self._lines:
            return self._lines.read(values, stamps)
        markers = [
            Marker(time, text, duration, self._source)
            for time, row in zip(stamps.tolist(), values, strict=False)
            for text, duration in self._meanings(row)
        ]
        return masked(markers, self._mask)

    def finish(self) -> list[Marker]:
        """What still waits when the stream ends."""
        return self._lines.finish() if self._lines else []

    def _meanings(self, row: Any) -> list[tuple[str, float]]:
        if self._is_by_label:  # mne-lsl has a channel for each text, which gives its duration, or -1 for none.
            return [(label, _seconds(value)) for label, value in zip(self._labels, row, strict=True) if value]
        cells = [row[index] for index in self._text_at]
        if isinstance(cells[0], str | bytes):
            texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells]
        else:
            codes = [cell for cell in cells if not abs(float(cell)) >= _CLOCK_SECONDS] or cells
            texts = [code_text(code) for code in codes if np.isfinite(code)]
        duration = 0.0 if self._duration_at is None else _seconds(row[self._duration_at])
        return [(" ".join(texts), duration)] if any(texts) else []


def _seconds(value: Any) -> float:
    try:
        return float(value) if 0 < float(value) < _CLOCK_SECONDS else 0.0
    except ValueError:
        return 0.0
