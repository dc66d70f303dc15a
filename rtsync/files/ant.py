"""Recordings in ANT's ``.cnt``, read through antio.

MNE's reader passes over the pauses, and asks antio for a date of birth, which ends the process if the file has none.
"""

import re
from bisect import bisect_left
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError
from rtsync.files.edf import microvolts_in
from rtsync.files.libraries import reading
from rtsync.files.markers.joining import annotated
from rtsync.files.markers.model import ANNOTATIONS, Marker
from rtsync.files.recording import Recording, beside
from rtsync.montage.electrodes import Channel

_BIPOLAR_INPUT = re.compile(r"BIP\d+")


def is_ant(path: Path) -> bool:
    """Neuroscan's files have the same suffix."""
    with reading(path), path.open("rb") as file:
        return file.read(4) in (b"RIFF", b"RF64")


def read_ant(path: Path, sfreq: float | None) -> Recording:
    with reading(path):
        from antio import parser, read_cnt

        cnt = read_cnt(path)
        labels, units = parser.read_info(cnt, encoding="latin-1")[:2]
        onsets, durations, texts, _, disconnections = parser.read_triggers(cnt)
        n_samples, rate = cnt.get_sample_count(), sfreq or float(cnt.get_sample_frequency())
    gains = [microvolts_in(unit) for unit in units]
    channels = [
        Channel(label, "MISC" if _BIPOLAR_INPUT.fullmatch(label) else "EEG", "microvolts" if gain else unit)
        for label, unit, gain in zip(labels, units, gains, strict=True)
    ]
    notes, returns = list(zip(onsets, texts, durations, strict=True)), [*sorted(disconnections["stop"]), n_samples]
    for start in disconnections["start"]:
        notes.append((start, "BAD_disconnection", returns[bisect_left(returns, start, hi=len(returns) - 1)] - start))
    markers = [Marker(onset / rate, text, duration / rate, ANNOTATIONS) for onset, text, duration in notes]

    def read(start: int, stop: int) -> NDArray[np.float64]:
        with reading(path):
            return parser.read_data(cnt, start, stop).T * [gain or 1.0 for gain in gains]

    return annotated(path.stem, rate, channels, n_samples, read, markers, _pauses(path, n_samples))


def _pauses(path: Path, n_samples: int) -> list[int]:
    """The ``.seg`` has a line for each stretch after the first, which ends in the number of its samples."""
    segments = beside(path, ".seg")
    if segments is None:
        return []
    lines = [line.split() for line in segments.read_text(encoding="latin-1").splitlines()[1:] if line.strip()]
    lengths = [int(line[-1]) for line in lines if line[-1].isdecimal()]
    if len(lengths) < len(lines) or sum(lengths) > n_samples:
        raise InputError(f"{segments} does not fit {path.name}, whose pauses it should list: mend or remove it")
    return (n_samples - np.cumsum(lengths[::-1], dtype=int)).tolist()
