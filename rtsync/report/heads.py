"""Figures of one head or several: pairs as lines, and a measure for channels as colours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from rtsync.montage.heads import split_heads
from rtsync.montage.positions import HeadLayout
from rtsync.offline.compare import findings
from rtsync.offline.compare.comparison import Comparison
from rtsync.offline.compare.findings import Findings
from rtsync.offline.compare.sections import Section
from rtsync.report.scales import Panel, colour_bar, panels, row_of_axes
from rtsync.report.style import WIDTH
from rtsync.settings import Settings

MOST_LINES = 40
"""More on one head would hide each other and the names."""

_CROWDED = 33  # Electrodes on a head of full size, from which names are small, and only given where there is a line.
_MOST_NAMES = 70  # Beyond which even small names would overlap.
_LAG_DIFFERS, _NO_LAG_DIFFERS = "the lagged measure differs too", "the lagged measure does not differ"
_PURPLE, _GREY = {"color": "#7b2fbe"}, {"color": "0.55"}
_LINES: dict[str, dict[str, Any]] = {
    findings.WITH_LAG: _PURPLE,
    _LAG_DIFFERS: _PURPLE,
    findings.NO_LAG: _GREY,
    _NO_LAG_DIFFERS: _GREY,
    findings.BETWEEN: {"color": "#0b8a6f"},
    findings.BRIDGED: {"color": "#c00000", "linestyle": ":"},
}


class Heads:
    """Draws the heads of a result, where ``HeadLayout`` puts them."""

    def __init__(self, ch_names: Sequence[str], settings: Settings) -> None:
        self._names, self._layout = list(ch_names), HeadLayout(split_heads(ch_names, settings.people), settings.montage)
        self.places = np.array([self._layout.places[name] for name in ch_names])
        self._width, self._height = self._layout.high - self._layout.low
        self._size = 2 * self._layout.radius / self._width
        self._crowding = max(len(head.indices) for head in self._layout.heads) / self._size
        self._kinds: set[str] = set()

    def figure(self, n_panels: int = 3) -> tuple[Figure, list[Axes]]:
        """A row of panels with the heads' outlines, and room for titles above and for a legend below."""
        height = min(WIDTH / n_panels * 0.85 * self._height / self._width, 4.5)
        figure, axes = row_of_axes(n_panels, height, below=0.3, left=0.05, right=0.6)
        for ax in axes:
            self.outline(ax)
        return figure, axes

    def outline(self, ax: Axes) -> None:
        layout = self._layout
        ax.add_collection(LineCollection(layout.outlines(), colors="0.4", linewidths=1))
        for name, (x, y) in layout.centres.items():
            ax.text(x - layout.radius, y + 0.85, name, fontsize=11, fontweight="bold")
        ax.set(xlim=(layout.low[0], layout.high[0]), ylim=(layout.low[1], layout.high[1]), aspect=1)
        ax.set_axis_off()

    def lines(self, ax: Axes, title: str, pairs: Sequence[tuple[str, str]], kinds: Sequence[str]) -> None:
        """The first of ``pairs`` as lines. All count toward the size of their electrodes."""
        for kind, style in reversed(_LINES.items()):
            paths = [
                self._layout.path(*pair) for pair, own in zip(pairs[:MOST_LINES], kinds, strict=False) if own == kind
            ]
            ax.add_collection(
                LineCollection(paths, linewidths=1.5 if self._crowding < _CROWDED else 1, alpha=0.8, **style)
            )
        self._kinds.update(kinds[:MOST_LINES])
        ends = [name for pair in pairs for name in pair]
        counts = np.array([ends.count(name) for name in self._names])
        areas = 4 + 60 * self._size * counts / max(counts.max(), 8)
        ax.scatter(self.places[:, 0], self.places[:, 1], areas, "0.15", linewidths=0, zorder=3)
        self._label(ax, {*ends[: 2 * MOST_LINES]} if self._crowding >= _CROWDED else {*self._names})
        ax.set_title(f"{title}: {len(pairs)}" + f" ({MOST_LINES} are drawn)" * (len(pairs) > MOST_LINES), y=1)

    def values(self, ax: Axes, panel: Panel, ringed: NDArray[np.bool_] | None = None, named: bool = True) -> None:
        area, (x, y) = min(170, 5000 / self._crowding) * self._size, self.places.T
        scale: dict[str, Any] = {"cmap": panel.colours, "vmin": panel.low, "vmax": panel.high}
        dots = ax.scatter(x, y, area, panel.values, edgecolors="0.5", linewidths=0.5, plotnonfinite=True, **scale)
        if ringed is not None:
            ax.scatter(x[ringed], y[ringed], 1.2 * area, facecolors="none", edgecolors="k", linewidths=1.5)
        colour_bar(ax, dots)
        self._label(ax, {*self._names} if named else set())
        ax.set_title(panel.title, y=1)

    def legend(self, figure: Figure) -> None:
        if handles := [Line2D([], [], label=kind, **style) for kind, style in _LINES.items() if kind in self._kinds]:
            figure.legend(handles=handles, loc="lower center", ncols=len(handles), frameon=False, borderpad=0)

    def _label(self, ax: Axes, chosen: set[str]) -> None:
        if len(chosen) / len(self._layout.heads) / self._size > _MOST_NAMES:
            return
        size, rise = (9, 0.07) if self._crowding < _CROWDED else (6.5, 0.045)
        for head in self._layout.heads:
            for electrode, index in zip(head.electrodes, head.indices, strict=True):
                if self._names[index] in chosen:
                    x, y = self.places[index]
                    ax.text(x, y + rise, electrode, ha="center", va="bottom", fontsize=size, zorder=4)


def differing_pairs(comparison: Comparison, found: Findings) -> Figure | None:
    """Where the measure is higher in either condition, beside the change in power."""
    section, pairs, heads = found.section, comparison.pairs, Heads(comparison.ch_names, comparison.settings)
    if section.kind.per != "pair" or not section.differs.any():
        return None
    figure, axes = heads.figure()
    cases = [found.bridged, comparison.between_heads, found.with_lag]
    kinds = np.select(cases, [findings.BRIDGED, findings.BETWEEN, _LAG_DIFFERS], _NO_LAG_DIFFERS)
    for ax, sign, condition in zip(axes, (-1, 1), section.conditions, strict=False):
        chosen = [n for n in section.order if section.differs[n] and sign * section.difference[n] > 0]
        heads.lines(ax, f"Higher {condition.where}", [pairs[n] for n in chosen], kinds[chosen].tolist())
    change = panels(section.power)[-1]
    heads.values(axes[-1], change._replace(title=f"Power in dB, {change.title}"), section.power.differs)
    if section.coupling is not None:
        heads.legend(figure)
    return figure


def coupled_pairs(comparison: Comparison, found: Findings) -> Figure | None:
    section, pairs, heads = found.section, comparison.pairs, Heads(comparison.ch_names, comparison.settings)
    if (coupling := section.coupling) is None:
        return None
    figure, axes = heads.figure()
    kinds, (first, second) = found.kinds_of_coupling, (condition.where for condition in section.conditions)
    in_both = np.where(kinds[0] == findings.WITH_LAG, kinds[0], kinds[1])
    views = (
        (f"Only {first}", section.alone[0], kinds[0]),
        (f"Only {second}", section.alone[1], kinds[1]),
        ("In both", coupling.coupled[0] & coupling.coupled[1], in_both),
    )
    for ax, (title, coupled, kind_of) in zip(axes, views, strict=True):
        # The strongest are mostly neighbours that hear one source, so those with a lag go first.
        chosen = [n for n in np.lexsort((-coupling.scores.max(axis=0), kind_of != findings.WITH_LAG)) if coupled[n]]
        heads.lines(ax, title, [pairs[n] for n in chosen], kind_of[chosen].tolist())
    heads.legend(figure)
    return figure


def channel_values(comparison: Comparison, section: Section) -> Figure:
    heads = Heads(comparison.ch_names, comparison.settings)
    (figure, axes), (first, second, difference) = heads.figure(), panels(section)
    for ax, panel in ((axes[0], first), (axes[1], second)):
        heads.values(ax, panel, named=len(comparison.ch_names) < _CROWDED)
    heads.values(axes[2], difference, section.differs)
    return figure
