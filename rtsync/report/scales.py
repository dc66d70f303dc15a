"""The colours and scales on which a section's means are drawn."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap
from numpy.typing import NDArray

from rtsync.offline.compare.sections import Section

_LEAST_REACH = 0.01  # A scale needs some width, even where all values are equal.


class Panel(NamedTuple):
    title: str
    values: NDArray[np.float64]
    colours: Colormap
    low: float
    high: float


def panels(section: Section) -> list[Panel]:
    """Each condition's means on one scale, then their difference."""
    kind, known = section.kind, section.means[np.isfinite(section.means)]
    if kind.directed:
        half = kind.limits[1] - kind.centre if kind.bounded else _reach(known)
        low, high = kind.centre - half, kind.centre + half
    elif kind.scale == "power" and len(known):
        low, high = known.min(), known.max() + _LEAST_REACH
    else:
        low, high = known.min(initial=0), _reach(known)
    own = _colours({"phase": "twilight", "signed": "RdBu_r"}.get(kind.scale, "viridis"))
    first, second = (condition.name for condition in section.conditions)
    reach = _reach(section.difference)
    return [
        Panel(first, section.means[0], own, low, high),
        Panel(second, section.means[1], own, low, high),
        Panel(f"{second} minus {first}", section.difference, _colours("RdBu_r"), -reach, reach),
    ]


def _colours(name: str) -> Colormap:
    return colormaps[name].with_extremes(bad="0.75")


def _reach(values: NDArray[np.float64]) -> float:
    return float(np.abs(np.nan_to_num(values)).max(initial=_LEAST_REACH))
