"""The panels of a figure: their places, colours and scales."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rtsync.offline.compare.sections import Section
from rtsync.report.style import WIDTH

_LEAST_REACH = 0.01  # A scale needs some width, even where all values are equal.
_TITLE_INCHES = 0.35


class Panel(NamedTuple):
    title: str
    values: NDArray[np.float64]
    colours: Colormap
    low: float
    high: float


def panels(section: Section) -> list[Panel]:
    """Each condition's means on one scale, then their difference."""
    kind, known = section.kind, section.means[np.isfinite(section.means)]
    if kind.directed or kind.relative:
        half = kind.limits[1] - kind.centre if kind.bounded else _reach(known)
        low, high = kind.centre - half, kind.centre + half
    elif kind.scale == "power" and len(known):
        low, high = known.min(), known.max() + _LEAST_REACH
    else:
        low, high = known.min(initial=0), _reach(known)
    own = _colours("twilight" if kind.scale == "phase" else "RdBu_r" if kind.directed or kind.relative else "viridis")
    first, second = (condition.name for condition in section.conditions)
    return [
        Panel(first, section.means[0], own, low, high),
        Panel(second, section.means[1], own, low, high),
        two_sided(f"{second} minus {first}", section.difference),
    ]


def two_sided(title: str, values: NDArray[np.float64]) -> Panel:
    return Panel(title, values, _colours("RdBu_r"), -_reach(values), _reach(values))


def row_of_axes(
    n_across: int, height: float, *, below: float, left: float, right: float, n_panels: int | None = None
) -> tuple[Figure, list[Axes]]:
    """Panels with the given inches of room around each, in further rows if ``n_panels`` is more than ``n_across``.

    Matplotlib could find the room by itself, but would take longer for it than the analysis does.
    """
    n_panels = n_panels or n_across
    cell_width, cell_height, n_rows = WIDTH / n_across, _TITLE_INCHES + height + below, -(-n_panels // n_across)
    figure = Figure(figsize=(WIDTH, n_rows * cell_height))
    for row, column in (divmod(place, n_across) for place in range(n_panels)):
        inches = column * cell_width + left, (n_rows - 1 - row) * cell_height + below, cell_width - left - right, height
        figure.add_axes(tuple(np.divide(inches, np.tile(figure.get_size_inches(), 2))))
    return figure, list(figure.axes)


def colour_bar(ax: Axes, drawn: ScalarMappable) -> None:
    bar = ax.figure.colorbar(drawn, cax=ax.inset_axes((1.02, 0.15, 0.03, 0.7)))
    bar.ax.locator_params(nbins=4)
    bar.ax.tick_params(labelsize=9)


def _colours(name: str) -> Colormap:
    return colormaps[name].with_extremes(bad="0.75")


def _reach(values: NDArray[np.float64]) -> float:
    return float(np.abs(np.nan_to_num(values)).max(initial=_LEAST_REACH))
