"""Where heads and their electrodes lie in a picture, seen from above. Every painter of heads draws by it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rtsync.montage import montages
from rtsync.montage.caps import fit_sphere
from rtsync.montage.heads import Head

# Lengths are in radii of the head's outline.
_EQUATOR = 0.8  # The ring through Fpz, T7 and Oz.
_RIM = 1.15  # The lowest electrodes are drawn no further out than this.
_RING = 1.25  # Electrodes with no known place lie beyond all others.
_NOSE = 1.13  # How far the outline reaches.
_NAME_ROOM = 0.14  # Keeps the name of the outermost electrode inside the picture.
_BOW_SHARE = 0.12  # How far a line between two heads bends, as a share of its length.
_ALONG = np.linspace(0, 1, 13)[:, None]  # Enough points for a bow to look smooth.
_LANDMARKS = ("fpz", "oz", "t7", "t8", "cz")

_ANGLES = np.linspace(0, 2 * np.pi, 91)
OUTLINE = (
    np.column_stack([np.sin(_ANGLES), np.cos(_ANGLES)]),
    np.array([(-0.12, 0.993), (0.0, 1.12), (0.12, 0.993)]),
    *(np.column_stack([side * (0.99 + 0.08 * np.sin(_ANGLES[:46])), 0.15 * np.cos(_ANGLES[:46])]) for side in (-1, 1)),
)
"""Lines that draw the head, the nose and the ears."""


def head_positions(
    ch_names: Sequence[str], montage: str | None = None
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Each channel's x (to the right) and y (to the nose), and whether that is its true place.

    Channels with no known place go clockwise round a ring outside the head.
    """
    montage = montage or montages.montage_for(ch_names)
    points = montages.locate(ch_names, montage)
    known, places = ~np.isnan(points[:, 0]), np.zeros((len(ch_names), 2))
    if known.any():
        places[known] = _flattened(points[known], montage)
    places[~known] = ring(int(np.sum(~known)), _RING if known.any() else 1.0)
    return places, known


class HeadLayout:
    """One head, two side by side, or more in a circle, so that no line between two of them crosses a third.

    Electrodes are placed by ``known``, which gives x and y on their own head for those that have a place, or else by
    ``montage`` or their names. All names are spelt as in the results, such as ``ann.C3``.
    """

    def __init__(
        self, heads: Sequence[Head], montage: str | None = None, known: Mapping[str, Sequence[float]] | None = None
    ) -> None:
        self.heads = list(heads)
        self.placed: set[str] = set()
        """The electrodes that lie at their true places."""
        self._person = {head.named(electrode): head.name for head in heads for electrode in head.electrodes}
        own = np.vstack([self._place(head, montage, known) for head in heads])
        self.radius = max(_NOSE, float(np.abs(own).max()) + _NAME_ROOM)
        """How far the drawing of one head reaches."""
        centres = _centres(len(heads), self.radius)
        self.centres = {head.name: centre for head, centre in zip(heads, centres, strict=True)}
        self.places = {
            name: place + self.centres[person] for (name, person), place in zip(self._person.items(), own, strict=True)
        }
        """Each electrode's x and y in the picture."""
        self.low, self.high = centres.min(axis=0) - self.radius, centres.max(axis=0) + self.radius
        """The corners of the picture."""

    def outlines(self) -> list[NDArray[np.float64]]:
        """The lines that draw each head that has an electrode with a true place."""
        people = {self._person[name] for name in self.placed}
        return [line + centre for person, centre in self.centres.items() if person in people for line in OUTLINE]

    def path(self, first: str, second: str) -> NDArray[np.float64]:
        """The points of a pair's line. Between two heads it bends, or those of one row would hide each other."""
        ends = np.array([self.places[first], self.places[second]])
        if self._person[first] == self._person[second]:
            return ends
        start, stop = sorted(ends, key=tuple)  # The bow is the same whichever is named first.
        span = stop - start
        return start + _ALONG * span + 4 * _BOW_SHARE * _ALONG * (1 - _ALONG) * np.array([-span[1], span[0]])

    def _place(
        self, head: Head, montage: str | None, known: Mapping[str, Sequence[float]] | None
    ) -> NDArray[np.float64]:
        names = [head.named(electrode) for electrode in head.electrodes]
        if known is None:
            places, placed = head_positions(head.electrodes, montage)
        else:
            places = np.array([known.get(name, (0.0, 0.0)) for name in names], np.float64)
            placed = np.array([name in known for name in names])
            places[~placed] = ring(int(np.sum(~placed)), _RING)
        self.placed.update(name for name, true in zip(names, placed, strict=True) if true)
        return places


def ring(count: int, radius: float) -> NDArray[np.float64]:
    """Points that go clockwise from just after the top."""
    turns = 2 * np.pi * (np.arange(count) + 0.5) / max(count, 1)
    return radius * np.column_stack([np.sin(turns), np.cos(turns)])


def _centres(count: int, radius: float) -> NDArray[np.float64]:
    """The middles of heads that just keep clear of each other, with the first on the left."""
    if count == 1:
        return np.zeros((1, 2))
    clear = radius if count == 2 else radius + _NAME_ROOM  # A head above another has its name between them.
    return ring(count, clear / math.sin(math.pi / count))[np.arange(count) - 1]


def region_at(x: float, y: float) -> str:
    if abs(y) <= 0.3:
        return "temporal" if abs(x) > 0.68 else "central"
    return "frontal" if y > 0 else "parietal" if y > -0.55 else "occipital"


def _flattened(points: NDArray[np.float64], montage: str) -> NDArray[np.float64]:
    """Places seen from above, with distance from the middle in proportion to the angle from the vertex."""
    cap = montages.read_montage(montage)
    if all(site in cap for site in _LANDMARKS):  # A real head: make a sphere of it, by its landmarks.
        front, back, left, right, top = (cap[site] for site in _LANDMARKS)
        centre = (front + back + left + right) / 4
        points = (points - centre) @ np.linalg.pinv([(right - left) / 2, (front - back) / 2, top - centre])
        shrink = 1.0
    else:
        everywhere = np.array(list(cap.values()))
        centre = fit_sphere(everywhere)[0]
        points, shrink = points - centre, min(1.0, _RIM / _radii(everywhere - centre).max())
    sideways = np.maximum(np.hypot(points[:, 0], points[:, 1]), 1e-12)
    return points[:, :2] * (np.minimum(shrink * _radii(points), _RIM) / sideways)[:, None]


def _radii(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return _EQUATOR * np.arctan2(np.hypot(points[:, 0], points[:, 1]), points[:, 2]) / (np.pi / 2)
