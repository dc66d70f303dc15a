"""The columns of one measure as the views need them: in order, and with their places on the heads."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rtsync.lsl.published import Published
from rtsync.montage import electrodes
from rtsync.montage.heads import Head, split_heads
from rtsync.montage.positions import head_positions, region_at

Point = NDArray[np.float64]

_RING = 1.25  # The radius for electrodes with no place. The head's outline is at 1.
_MADE_RING, _ASIDE = 0.9, 1.3  # The radius for the channels of a spatial map, and how far it reaches with their names.
_LABEL = 0.2  # Room under a head for its person's name.
_MARGIN = 0.14  # Room for a name beyond the outermost channel.
_NOSE = 1.13
Pair = tuple[str, str]

_BOW = 0.12  # How far a line between two heads bends, as a share of its length.
_ALONG = np.linspace(0, 1, 13)[:, None]


class Seating:
    """Two heads sit side by side, and more in a circle.

    ``cap`` names the electrodes, and ``made`` the channels that a spatial map makes of them. ``known`` holds the
    places that the processor took from a montage. Without it, the names tell the places.
    """

    def __init__(
        self,
        cap: Sequence[str],
        people: Sequence[str] = (),
        made: Sequence[str] = (),
        known: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        self.people = list(people) or [""]
        self.regions: dict[str, str] = {}
        """For each electrode, in the order in which they are listed: by person, then from front to back."""
        self.outlined: set[str] = set()
        """The people who have an electrode with a true place."""
        self.electrodes: dict[str, Point] = {}
        for head in split_heads(cap, people):
            self._place(head, known)
        self.radius = max(_NOSE, float(np.abs(list(self.electrodes.values())).max()) + _MARGIN)
        """How far the drawing of one head reaches."""
        centres = _centres(len(self.people), self.radius)
        self.centres = dict(zip(self.people, centres, strict=True))
        self.electrodes = {name: place + self.centres[self.person_of(name)] for name, place in self.electrodes.items()}
        self.low, self.high = centres.min(axis=0) - self.radius, centres.max(axis=0) + self.radius
        """The corners of all that is drawn."""
        self.low[1] -= _LABEL * bool(people or made)
        self.aside = np.array([self.high[0] + _ASIDE, 0.0])
        """The middle of the ring of made channels. Around a head, they would seem to lie somewhere on it."""
        self.made = dict(zip(made, self.aside + _ring(len(made), _MADE_RING), strict=True))
        self.high[0] += 2 * _ASIDE * bool(made)

    @classmethod
    def of(cls, published: Published) -> Self:
        source, settings = published.source, published.settings
        return cls(
            json.loads(source["channels"]),
            [person for person, _ in settings.get("people", ())],
            published.layout.ch_names if settings.get("spatial") else (),
            json.loads(source["places"]) if "places" in source else None,
        )

    def person_of(self, channel: str) -> str:
        owner = channel.partition(".")[0]
        return owner if owner in self.people else self.people[0]

    def plain_name(self, channel: str) -> str:
        """A channel's name without its person's."""
        return channel.removeprefix(f"{self.person_of(channel)}.")

    def _place(self, head: Head, known: Mapping[str, Sequence[float]] | None) -> None:
        names = [head.named(electrode) for electrode in head.electrodes]
        if known is None:
            places, placed = head_positions(head.electrodes)
        else:
            places = np.array([known.get(name, (0.0, 0.0)) for name in names], np.float64)
            placed = np.array([name in known for name in names])
            places[~placed] = _ring(int(np.sum(~placed)), _RING)
        if placed.any():
            self.outlined.add(head.name)

        regions, order = electrodes.regions(head.electrodes), electrodes.by_region(head.electrodes)
        if placed.any() and not all(regions[index] for index in np.flatnonzero(placed)):
            # Numbered sockets: their names tell no region, but their places do.
            regions = [region_at(*place) if true else "" for place, true in zip(places, placed, strict=True)]
            order.sort(key=lambda index: [*electrodes.REGIONS, ""].index(regions[index]))
        for index in order:
            self.regions[names[index]], self.electrodes[names[index]] = regions[index], places[index]


def _ring(count: int, radius: float) -> NDArray[np.float64]:
    """Points that go clockwise from just after the top."""
    turns = 2 * np.pi * (np.arange(count) + 0.5) / max(count, 1)
    return radius * np.column_stack([np.sin(turns), np.cos(turns)])


def _centres(count: int, radius: float) -> NDArray[np.float64]:
    """The middles of heads that just keep clear of each other, with the first on the left."""
    if count == 1:
        return np.zeros((1, 2))
    clear = radius if count == 2 else radius + _MARGIN  # A head that sits above another has its label between them.
    return _ring(count, clear / math.sin(math.pi / count))[np.arange(count) - 1]


class Columns:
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
