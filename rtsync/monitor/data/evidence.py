"""The tests of coupling that a run's measures allow, for the latest window and joined over the recent past."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc

from rtsync.measures.fdr import joined_p
from rtsync.monitor.data.tracks import COURSE_SECONDS, MeasureTrack

DEVIATES = {"ciplv_z": "ciplv_p", "plv_z": "plv_p"}
"""The measures that are a test's p-value in another form."""
_OVERLAP_SHARE = 0.01  # By which adjacent windows may overlap, since their timestamps jitter.


class JoinedTest(NamedTuple):
    p: NDArray[np.float64]
    seconds: float
    """How much of the recent past has values."""


def tests_among(tracks: Mapping[str, MeasureTrack]) -> dict[str, MeasureTrack]:
    """For each test, the track from which its p-values can be had."""
    tests = {test: tracks[name] for name, test in DEVIATES.items() if name in tracks}
    return tests | {name: track for name, track in tracks.items() if track.kind.scale == "p"}


def as_p(track: MeasureTrack, values: NDArray[np.float32]) -> NDArray[np.float32]:
    return values if track.kind.scale == "p" else erfc(values / math.sqrt(2))


def joined_test(track: MeasureTrack, band: int) -> JoinedTest:
    """Each pair's p-value over the last 30 s: those of adjacent windows, joined by Fisher's method.

    It is worked out anew once a second, so that the lines of the head do not flicker.
    """
    return _joined_in_second(track, band, np.floor(track.history.newest_time))


@lru_cache(maxsize=len(DEVIATES))
def _joined_in_second(track: MeasureTrack, band: int, _second: float) -> JoinedTest:
    window = track.published.windows[band]
    p = as_p(track, track.history.spaced((1 - _OVERLAP_SHARE) * window, COURSE_SECONDS, track.of_band(band)))
    return JoinedTest(joined_p(p), min(window * int(np.isfinite(p).any(axis=1).sum()), max(window, COURSE_SECONDS)))
