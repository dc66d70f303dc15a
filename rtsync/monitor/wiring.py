"""The columns of one measure, as the views need them: in order, and with places."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsync.monitor.seating import Seating

Pair = tuple[str, str]

_BOW = 0.12  # How far a line between two heads bends, as a share of its length.
_ALONG = np.linspace(0, 1, 13)[:, None]


class Wiring:
    """The channels by person and region, and each column's two. A measure for channels pairs each with itself."""

    def __init__(self, pairs: Sequence[Pair], ch_names: Sequence[str], seating: Seating | None = None) -> None:
        self.pairs = pairs
        self.seating = seating = seating or Seating(ch_names)
        places, used = seating.made or seating.electrodes, set(ch_names)
        self.names = [name for name in places if name in used]
        self.places = np.array([places[name] for name in self.names])
        self.regions = ["" if seating.made else seating.regions[name] for name in self.names]
        self.people = [seating.person_of(name) for name in self.names]
        self.index = {name: index for index, name in enumerate(self.names)}
        self.first, self.second = np.array([[self.index[name] for name in pair] for pair in pairs]).T
        self.column = np.full((len(self.names),) * 2, -1)
        """The pair's column for two channels in either order, or -1."""
        self.column[self.first, self.second] = self.column[self.second, self.first] = np.arange(len(pairs))
        self.between = np.array(self.people)[self.first] != np.array(self.people)[self.second]
        """Which pairs join two people."""

    def find(self, pair: Sequence[str]) -> int | None:
        """The column of two channels in either order, if it has one."""
        first, second = (self.index.get(name) for name in pair)
        if first is None or second is None or self.column[first, second] < 0:
            return None
        return int(self.column[first, second])

    def label(self, column: int) -> str:
        return "-".join(dict.fromkeys(self.pairs[column]))

    def path(self, column: int) -> NDArray[np.float64]:
        """The points of a pair's line. Between two heads it bends, or those of one row would hide each other."""
        start, stop = self.places[sorted((self.first[column], self.second[column]))]
        if not self.between[column]:
            return np.array([start, stop])
        span = stop - start
        return start + _ALONG * span + 4 * _BOW * _ALONG * (1 - _ALONG) * np.array([-span[1], span[0]])
