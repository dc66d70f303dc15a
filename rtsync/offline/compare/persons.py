"""Whether recordings seem to be of different people, whose trials one test must not pool."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path

import numpy as np

from rtsync.errors import InputError
from rtsync.frames import Frames
from rtsync.offline import statistics
from rtsync.offline.analysis import Analysis
from rtsync.paths import PathLike

_SUBJECT = re.compile(r"(?<![a-z])(?:sub-([a-z0-9]+)|(?:subject|subj|participant)[-_ ]?(\d+))", re.IGNORECASE)
_UNLIKE_PLV = 0.07  # The rms over pairs by which one person's runs hardly ever differ, and two people's mostly do.
_FEWEST_PAIRS = 6  # Fewer are no pattern.
_ALPHA_ALONE = {
    "bands": "alpha", "measures": "plv", "window": 2.0, "band_windows": (), "rate": 0.5, "filter": "linear",
    "transition": None, "pairs": None, "groups": (), "reference": None, "recorded_reference": None, "spatial": None,
    "reject": None,
}  # fmt: skip


class AlphaPattern:
    """Each pair's mean PLV in alpha, as recorded and whatever the settings. It is much alike in one person's runs."""

    def __init__(self, analysis: Analysis) -> None:
        self.pairs: list[tuple[str, str]] = []
        with suppress(InputError):  # The recording does not allow it, so only its name can tell.
            self.pairs = analysis.beside(analysis.processor.settings.replace(**_ALPHA_ALONE), self._add).pairs
        self.mean, self._squares = (statistics.RunningMean((len(self.pairs),)) for _ in range(2))

    def _add(self, frames: Frames) -> None:
        self.mean.add(frames["plv"][:, 0])
        self._squares.add(frames["plv"][:, 0] ** 2)

    @property
    def squared_error(self) -> np.ndarray:
        return (self._squares.value - self.mean.value**2) / np.where(self.mean.count > 1, self.mean.count - 1, np.nan)

    def distance(self, other: "AlphaPattern") -> float:
        """The rms difference, without the part that is due to the recordings' shortness. It is 0 if unknown."""
        if self.pairs != other.pairs:
            return 0.0
        squares = (self.mean.value - other.mean.value) ** 2 - self.squared_error - other.squared_error
        squares = squares[np.isfinite(squares)]
        return float(np.sqrt(max(squares.mean(), 0))) if len(squares) >= _FEWEST_PAIRS else 0.0


def different_people(files: Sequence[PathLike], patterns: Sequence[AlphaPattern]) -> list[str]:
    """A warning, or none. Names decide where both have a subject, and else the ``patterns``, if there are any."""
    names, subjects = [Path(file).name for file in files], [_subject(file) for file in files]
    for one, other in combinations(range(len(files)), 2):
        if subjects[one] and subjects[other]:
            sign = "their names" * (subjects[one] != subjects[other])
        else:
            unlike = bool(patterns) and patterns[one].distance(patterns[other]) > _UNLIKE_PLV
            sign = "their patterns of alpha synchrony" * unlike
        if sign:
            return [
                f"{names[one]} and {names[other]} seem to be of different people, by {sign}. This test is for one "
                "person: for a group, take each person's means from rtsync table, and test those"
            ]
    return []


def _subject(file: PathLike) -> str:
    """From the file's name, or else from its folder's."""
    path = Path(file)
    match = _SUBJECT.search(path.name) or _SUBJECT.search(path.parent.name)
    if not match:
        return ""
    return (match[1] or match[2]).lstrip("0") or "0"
