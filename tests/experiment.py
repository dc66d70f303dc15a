"""A simulated cued experiment, in which each event couples a pair of its own."""

import mne
import numpy as np

from tests.oracles import noise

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
