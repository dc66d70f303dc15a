"""A simulated cued experiment, in which each event couples a pair of its own."""

import mne
import numpy as np
import pylsl

from rtsync.files.xdf.writer import XdfWriter
from tests.oracles import noise

EPOCH = 5000.0
"""The stamp at which an XDF recording begins."""
SFREQ = 100
CHANNELS = ("C3", "C4", "O1", "O2")
PLANTED = {"A": (0, 1), "B": (2, 3), "C": (0, 2)}
SPAN = (0.5, 2.5)
FIRST, SPACING = 4.0, 5.0
"""Seconds to the first cue, and from one cue to the next."""


def cued(events="AB" * 6, seed=0, strength=3.0):
    """Samples and cues. The pair shares a signal, 10 ms apart, for just the ``SPAN`` after its cue."""
    cues = [(FIRST + SPACING * index, event) for index, event in enumerate(events)]
    data = noise(round((cues[-1][0] + SPACING) * SFREQ), len(CHANNELS) + 1, seed)
    data, shared = data[:, :-1], data[:, -1]
    for time, event in cues:
        rows = np.arange(*(round((time + edge) * SFREQ) for edge in SPAN))
        first, second = PLANTED[event]
        data[rows, first] += strength * shared[rows]
        data[rows, second] += strength * shared[rows - 1]
    return 10 * data, cues


def as_raw(data, cues, channels=CHANNELS, sfreq=SFREQ):
    raw = mne.io.RawArray(data.T * 1e-6, mne.create_info(list(channels), sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations([time for time, _ in cues], 0, [text for _, text in cues]))


def run(*arguments, **options):
    return as_raw(*cued(*arguments, **options))


def write_xdf(path, streams, cues=(), sfreq=SFREQ):
    """``streams`` holds each name's labels, samples and first stamp."""
    writer = XdfWriter.create(path)
    for name, (labels, data, start) in streams.items():
        info = pylsl.StreamInfo(name, "EEG", len(labels), sfreq, "float32", f"id-{name}")
        info.set_channel_labels(list(labels))
        stream = writer.add_stream(info.as_xml())
        writer.add_clock_offset(stream, start, 0.0)
        for rows in np.array_split(np.arange(len(data)), 1 + len(data) // 500):
            writer.add_samples(stream, start + rows / sfreq, data[rows].astype(np.float32))
    stream = writer.add_stream(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues").as_xml())
    writer.add_clock_offset(stream, EPOCH, 0.0)
    for time, text in cues:
        writer.add_samples(stream, np.array([EPOCH + time]), np.array([[text.encode()]], object))
    writer.close()
    return path
