"""The columns of one measure as the views need them: in order, and with their places on the heads."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rtsync.lsl.published import Published
from rtsync.montage import electrodes
from rtsync.montage.heads import Head, split_heads
from rtsync.montage.positions import HeadLayout, region_at, ring

Pair = tuple[str, str]

# Lengths are in radii of a head's outline.
_MADE_RING = 0.9  # The channels of a spatial map lie on a ring a little smaller than a head.
_MADE_REACH = 1.3  # How far that ring reaches with their names.
_LABEL_ROOM = 0.2  # Under a head, for its person's name.


class CapLayout(HeadLayout):
    """A run's heads, with the order in which their electrodes are listed and room for the channels of a spatial map.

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
        super().__init__(split_heads(cap, people), known=known)
        self.people = list(self.centres)
        self.regions = {name: region for head in self.heads for name, region in self._by_region(head)}
        """For each electrode, in the order in which they are listed: by person, then from front to back."""
        self.low[1] -= _LABEL_ROOM * bool(people or made)
        self.aside = np.array([self.high[0] + _MADE_REACH, 0.0])
        """The middle of the ring of made channels. Around a head, they would seem to lie somewhere on it."""
        self.made = dict(zip(made, self.aside + ring(len(made), _MADE_RING), strict=True))
        self.high[0] += 2 * _MADE_REACH * bool(made)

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

    def path(self, first: str, second: str) -> NDArray[np.float64]:
        return np.array([self.made[first], self.made[second]]) if self.made else super().path(first, second)

    def _by_region(self, head: Head) -> list[tuple[str, str]]:
        names = [head.named(electrode) for electrode in head.electrodes]
        regions, order = electrodes.regions(head.electrodes), electrodes.by_region(head.electrodes)
        if any(name in self.placed and not region for name, region in zip(names, regions, strict=True)):
            # Numbered sockets: their names tell no region, but their places do.
            centre = self.centres[head.name]
            regions = [region_at(*self.places[name] - centre) if name in self.placed else "" for name in names]
            order.sort(key=lambda index: [*electrodes.REGIONS, ""].index(regions[index]))
        return [(names[index], regions[index]) for index in order]


class Columns:
    """The channels by person and region, and each column's two. A measure for channels pairs each with itself."""

    def __init__(self, pairs: Sequence[Pair], ch_names: Sequence[str], layout: CapLayout | None = None) -> None:
        self.pairs = pairs
        self.layout = layout = layout or CapLayout(ch_names)
        used = set(ch_names)
        self.names = [name for name in layout.made or layout.regions if name in used]
        self.places = np.array([(layout.made or layout.places)[name] for name in self.names])
        self.regions = ["" if layout.made else layout.regions[name] for name in self.names]
        self.people = [layout.person_of(name) for name in self.names]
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

    def find_all(self, pairs: Iterable[Sequence[str]]) -> list[int]:
        return [column for pair in pairs if (column := self.find(pair)) is not None]

    def label(self, column: int) -> str:
        return "-".join(dict.fromkeys(self.pairs[column]))

    def path(self, column: int) -> NDArray[np.float64]:
        """The points of a pair's line."""
        return self.layout.path(*self.pairs[column])
