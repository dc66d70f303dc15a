"""Figures of one head or several: the coupled pairs as lines, and a measure for channels as colours."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from rtsync.montage.heads import split_heads
from rtsync.montage.positions import OUTLINE, head_positions
from rtsync.offline.compare.comparison import Comparison
from rtsync.offline.compare.sections import Section
from rtsync.report.scales import panels
from rtsync.report.style import WIDTH

_ROOM = 1.35  # From the middle of a head to the edge of its space.
_MOST_NAMES = 70
_MANY_LINES = 60
_LAGGED, _BETWEEN, _NO_LAG, _BRIDGED = "with a lag", "between heads", "with no lag found", "bridged"
_LINES: dict[str, dict[str, Any]] = {
    _NO_LAG: {"color": "0.6"},
    _BETWEEN: {"color": "#0b8a6f"},
    _LAGGED: {"color": "#7b2fbe"},
    _BRIDGED: {"color": "#c00000", "linestyle": ":"},
}


class Heads:
    """Where each channel is drawn. Several heads lie in rows of two, or of three."""

    def __init__(self, comparison: Comparison) -> None:
        self.names = names = comparison.ch_names
        self.places = np.zeros((len(names), 2))
        self._heads = split_heads(names, comparison.settings.people)
        across = min(len(self._heads), max(2, math.ceil(math.sqrt(len(self._heads)))))
        self._centres = 2 * _ROOM * np.array([(n % across, -(n // across)) for n in range(len(self._heads))])
        self._outlined = []
        for head, centre in zip(self._heads, self._centres, strict=True):
            places, known = head_positions(head.electrodes, comparison.settings.montage)
            self.places[list(head.indices)] = places + centre
            self._outlined.append(known.any())
        self._corners = self._centres.min(axis=0) - _ROOM, self._centres.max(axis=0) + _ROOM
        self.size = 1 / across
        """The width of one head, as a share of a panel's."""

    def figure(self, margin: float) -> tuple[Figure, list[Axes]]:
        """Three panels with the heads drawn in them, and ``margin`` inches of height for titles and legends."""
        width, height = self._corners[1] - self._corners[0]
        figure = Figure(figsize=(WIDTH, 0.3 * WIDTH * height / width + margin), layout="constrained")
        axes = list(figure.subplots(1, 3))
        for ax in axes:
            self._draw(ax)
        return figure, axes

    def _draw(self, ax: Axes) -> None:
        for head, centre, outlined in zip(self._heads, self._centres, self._outlined, strict=True):
            for line in OUTLINE if outlined else ():
                ax.plot(*(line + centre).T, color="0.4", linewidth=1)
            ax.text(centre[0] - 1.1, centre[1] + 1.0, head.name, fontsize=11, fontweight="bold")
            crowding = len(head.indices) / self.size
            for name, (x, y) in zip(head.electrodes, self.places[list(head.indices)], strict=True):
                if crowding <= _MOST_NAMES:
                    ax.text(x, y + 0.07, name, ha="center", va="bottom", fontsize=9 if crowding < 33 else 6, zorder=4)
        (left, bottom), (right, top) = self._corners
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect=1, xticks=[], yticks=[])
        ax.set_frame_on(len(self._heads) > 1)  # It shows which heads belong to one panel.


def kinds_of_coupling(comparison: Comparison, section: Section) -> NDArray[np.str_]:
    """For each condition and pair, how it is coupled, or ``""``."""
    coupling, shorted = section.coupling, comparison.shorted
    assert coupling is not None
    bridged = np.array([frozenset(pair) in shorted for pair in comparison.pairs])
    cases = [~coupling.coupled, bridged, comparison.between_heads, coupling.lagged]
    return np.select(np.broadcast_arrays(*cases), ["", _BRIDGED, _BETWEEN, _LAGGED], _NO_LAG)


def coupled_pairs(comparison: Comparison, section: Section) -> Figure:
    coupling, heads = section.coupling, Heads(comparison)
    assert coupling is not None
    figure, axes = heads.figure(margin=0.8)
    kinds = kinds_of_coupling(comparison, section)
    first, second = (condition.where for condition in section.conditions)
    views = (
        (f"Only {first}", coupling.alone[0], kinds[0]),
        (f"Only {second}", coupling.alone[1], kinds[1]),
        ("In both", coupling.coupled.all(axis=0), np.where(kinds[0] == _LAGGED, kinds[0], kinds[1])),
    )
    index = {name: place for place, name in enumerate(heads.names)}
    segments = heads.places[[[index[name] for name in pair] for pair in comparison.pairs]]
    widths = np.where(section.differs, 2.8, 1.0)
    for ax, (title, chosen, kind_of) in zip(axes, views, strict=True):
        for kind, style in _LINES.items():
            drawn = chosen & (kind_of == kind)
            opacity = 1.0 if drawn.sum() <= _MANY_LINES else 0.35
            ax.add_collection(LineCollection(list(segments[drawn]), linewidths=widths[drawn], alpha=opacity, **style))
        ax.plot(*heads.places.T, "o", color="0.2", markersize=3, zorder=3)
        ax.set_title(f"{title}: {chosen.sum()}")
    legend = [Line2D([], [], label=kind, **style) for kind, style in _LINES.items() if kind in kinds]
    if legend:
        figure.legend(handles=legend, loc="outside lower center", ncols=len(legend), frameon=False)
    return figure


def channel_values(comparison: Comparison, section: Section) -> Figure:
    heads = Heads(comparison)
    figure, axes = heads.figure(margin=0.2)
    area = min(170, 5000 * heads.size / len(heads.names)) * heads.size
    (x, y), differs = heads.places.T, section.differs
    for ax, panel in zip(axes, panels(section), strict=True):
        scale: dict[str, Any] = {"cmap": panel.colours, "vmin": panel.low, "vmax": panel.high}
        dots = ax.scatter(x, y, area, panel.values, edgecolors="0.5", linewidths=0.5, plotnonfinite=True, **scale)
        figure.colorbar(dots, ax=ax, shrink=0.7)
        ax.set_title(panel.title)
    axes[-1].scatter(x[differs], y[differs], 1.3 * area, facecolors="none", edgecolors="k", linewidths=2)
    return figure
