"""What a pass through a recording shows: its length, its gaps and its markers."""

from typing import NamedTuple

import numpy as np

from rtsync.files.markers.model import Marker
from rtsync.files.recording import Recording
from rtsync.intake.timing.tracker import Tracker


class Interruption(NamedTuple):
    at: float
    """Seconds from the first sample."""
    seconds: float | None
    """None if the file does not say how long it is."""


class Summary(NamedTuple):
    n_samples: int
    seconds: float
    gaps: list[Interruption]
    markers: list[Marker]


def summarise(recording: Recording) -> Summary:
    """The gaps are those that the processor finds in the timestamps, and those that the file declares."""
    sfreq, tracker = recording.sfreq, Tracker(recording.sfreq)
    n_samples, markers, declared = 0, list[Marker](), []
    for block in recording.blocks():
        if block.after_gap:
            declared.append(n_samples)
        if block.stamps is not None:
            tracker.feed(np.ascontiguousarray(block.stamps), 0, len(block.stamps))
        markers += block.markers
        n_samples += len(block.data)

    tracker.finish()
    found: dict[int, int | None] = {loss.position: loss.missing for loss in tracker.losses if loss.missing}
    found |= {at: None for at in declared if all(abs(at - other) > sfreq for other in found)}
    gaps, skipped = [], 0
    for position, missing in sorted(found.items()):
        gaps.append(Interruption((position + skipped) / sfreq, None if missing is None else missing / sfreq))
        skipped += missing or 0
    return Summary(n_samples, (n_samples + skipped) / sfreq, gaps, markers)
