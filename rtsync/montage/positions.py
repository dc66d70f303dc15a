"""Where electrodes lie on a head seen from above."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsync.montage import montages

_EQUATOR = 0.8  # The radius of the ring through Fpz, T7 and Oz. The head's outline is at 1.
_RIM = 1.15  # The lowest electrodes are drawn no further out than this.
_RING = 1.25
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
    turn = 2 * np.pi * (np.arange(np.sum(~known)) + 0.5) / max(np.sum(~known), 1)
    places[~known] = (_RING if known.any() else 1.0) * np.column_stack([np.sin(turn), np.cos(turn)])
    return places, known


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
        centre = montages.fit_sphere(everywhere)[0]
        points, shrink = points - centre, min(1.0, _RIM / _radii(everywhere - centre).max())
    sideways = np.maximum(np.hypot(points[:, 0], points[:, 1]), 1e-12)
    return points[:, :2] * (np.minimum(shrink * _radii(points), _RIM) / sideways)[:, None]


def _radii(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return _EQUATOR * np.arctan2(np.hypot(points[:, 0], points[:, 1]), points[:, 2]) / (np.pi / 2)
