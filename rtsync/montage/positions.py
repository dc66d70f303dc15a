"""Where electrodes lie on a head seen from above, from MNE's montages."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from rtsync.montage import electrodes

_EQUATOR = 0.8  # The radius of the ring through Fpz, T7 and Oz. The head's outline is at 1.
_RING = 1.25

_ANGLES = np.linspace(0, 2 * np.pi, 91)
OUTLINE = (
    np.column_stack([np.sin(_ANGLES), np.cos(_ANGLES)]),
    np.array([(-0.12, 0.993), (0.0, 1.12), (0.12, 0.993)]),
    *(np.column_stack([side * (0.99 + 0.08 * np.sin(_ANGLES[:46])), 0.15 * np.cos(_ANGLES[:46])]) for side in (-1, 1)),
)
"""Lines that draw the head, the nose and the ears."""


def head_positions(ch_names: Sequence[str]) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Each channel's x (to the right) and y (to the nose), and whether that is its true place.

    Channels with no known place go clockwise round a ring outside the head.
    """
    known_places = _montage(_montage_for(ch_names))
    keys = [electrodes.electrode_key(name) for name in ch_names]
    known = np.array([key in known_places for key in keys])
    places = np.array([known_places.get(key, (0.0, 0.0)) for key in keys])
    turn = 2 * np.pi * (np.arange(np.sum(~known)) + 0.5) / max(np.sum(~known), 1)
    places[~known] = (_RING if known.any() else 1.0) * np.column_stack([np.sin(turn), np.cos(turn)])
    return places, known


def region_at(x: float, y: float) -> str:
    if abs(y) <= 0.3:
        return "temporal" if abs(x) > 0.68 else "central"
    return "frontal" if y > 0 else "parietal" if y > -0.55 else "occipital"


def _montage_for(ch_names: Sequence[str]) -> str:
    """Sockets have places only in a cap whose size the highest of them gives away."""
    if electrodes.are_sockets(ch_names):
        sockets = (name for name in ch_names if re.fullmatch(r"[A-H]\d+", name))
        last = max(sockets, key=lambda name: (name[0], int(name[1:])), default="")
        return {"D32": "biosemi128", "E32": "biosemi160", "H32": "biosemi256"}.get(last, "")
    top = max((int(name[1:]) for name in ch_names if re.fullmatch(r"E\d+", name)), default=0)
    return {128: "GSN-HydroCel-129", 256: "GSN-HydroCel-257"}.get(top, "1005")


@cache
def _montage(name: str) -> dict[str, tuple[float, float]]:
    if not name:
        return {}
    from mne import channels

    if name == "1005":
        name = next(n for n in ("colin27_1005", "standard_1005") if n in channels.get_builtin_montages())
    places = channels.make_standard_montage(name).get_positions()["ch_pos"]
    points = np.array(list(places.values()))
    if name.endswith("1005"):  # A real head: make a sphere of it, by its landmarks.
        centre = np.mean([places[site] for site in ("Fpz", "Oz", "T7", "T8")], axis=0)
        axes = [(places["T8"] - places["T7"]) / 2, (places["Fpz"] - places["Oz"]) / 2, places["Cz"] - centre]
        points = (points - centre) @ np.linalg.inv(axes)
    sideways = np.maximum(np.hypot(points[:, 0], points[:, 1]), 1e-12)
    radius = _EQUATOR * np.arctan2(sideways, points[:, 2]) / (np.pi / 2)
    radius *= min(1.0, 1.15 / radius.max()) if not name.endswith("1005") else 1.0
    flat = points[:, :2] * (np.minimum(radius, 1.15) / sideways)[:, None]
    return {electrodes.electrode_key(site): (x, y) for site, (x, y) in zip(places, flat.tolist(), strict=True)}
