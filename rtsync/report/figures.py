"""The figures of one section of the report."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rtsync.measures import MEASURES
from rtsync.montage import electrodes
from rtsync.montage.positions import OUTLINE, head_positions
from rtsync.offline import statistics
from rtsync.offline.comparison import Comparison, Section

_STATES = (("rest", "#2b6cb0"), ("task", "#d9541e"))


def matrices(comparison: Comparison, section: Section) -> Figure:
    figure = Figure(figsize=(13, 4.3), layout="constrained")
    kind = MEASURES[section.measure]
    names = [comparison.ch_names[index] for index in electrodes.by_region(comparison.ch_names)]
    rows, columns = np.array([[names.index(name) for name in pair] for pair in comparison.pairs]).T
    own = {"phase": "twilight", "signed": "RdBu_r"}.get(kind.scale, "viridis")
    top = kind.limits[1] if kind.directed else _reach(section.means)
    reach = _reach(section.difference)
    panels = (
        ("rest", section.means[0], own, min(kind.limits[0], 0), top),
        ("task", section.means[1], own, min(kind.limits[0], 0), top),
        ("task minus rest", section.difference, "RdBu_r", -reach, reach),
    )
    ticks = range(0, len(names), -(-len(names) // 32))
    for ax, (title, values, colours, low, high) in zip(figure.subplots(1, 3), panels, strict=True):
        matrix = np.full((len(names), len(names)), np.nan)
        matrix[rows, columns], matrix[columns, rows] = values, -values if kind.directed else values
        image = ax.imshow(matrix, cmap=colormaps[colours].with_extremes(bad="0.75"), vmin=low, vmax=high)
        figure.colorbar(image, ax=ax, shrink=0.8)
        ax.set_title(title)
        ax.set_xticks(ticks, [names[tick] for tick in ticks], rotation=90, fontsize=8)
        ax.set_yticks(ticks, [names[tick] for tick in ticks], fontsize=8)
    differs = section.differs
    ax.scatter([*columns[differs], *rows[differs]], [*rows[differs], *columns[differs]], 150 / len(names), "k")
    return figure


def coupling(comparison: Comparison, section: Section) -> Figure:
    figure = Figure(figsize=(13, 4.8), layout="constrained")
    ranking, head = figure.subplots(1, 2, width_ratios=(1.5, 1))
    for scores, coupled, (state, colour) in zip(section.scores, section.coupled, _STATES, strict=True):
        ranking.plot(
            np.arange(1, len(scores) + 1),
            np.sort(scores),
            ".-",
            color=colour,
            markersize=3,
            label=f"{state}: {coupled.sum()} coupled",
        )
    ranking.axhline(section.threshold, color="k", linestyle="--", label=f"threshold {section.threshold:.2f}")
    if section.background is not None:
        ranking.axhline(
            section.background, color="0.5", linestyle=":", label=f"background under {section.background:g}"
        )
    ranking.set(xlabel="pairs, sorted in each recording", ylabel=section.scored, title="Pairs by score")
    ranking.legend(loc="upper left")
    ranking.grid(alpha=0.3)
    _draw_head(head, comparison, section)
    return figure


def peak_against_phase(comparison: Comparison, section: Section) -> Figure | None:
    names = comparison.ch_names
    mirrored = [(names[left], names[right]) for left, right in electrodes.homologous_pairs(names)]
    shown = [
        (column, pair) for column, pair in enumerate(comparison.pairs) if pair in mirrored or pair[::-1] in mirrored
    ]
    if section.peaks is None or not shown:
        return None
    n_rows = -(-len(shown) // 4)
    figure = Figure(figsize=(13, 0.4 + 2.4 * n_rows), layout="constrained")
    for place, (column, pair) in enumerate(shown, 1):
        ax, sign = figure.add_subplot(n_rows, 4, place), 1 if pair in mirrored else -1
        for (phases, peaks), (state, colour) in zip(section.peaks, _STATES, strict=True):
            phase, peak = sign * phases[:, column], peaks[:, column]
            ax.plot(np.degrees(phase), peak, ".", color=colour, alpha=0.45, markersize=5)
            centre = np.degrees(statistics.mean(phase, circular=True)), statistics.mean(peak)
            ax.plot(*centre, "o", color=colour, mec="k", markersize=8, label=state, zorder=3)
        ax.set(xlim=(-180, 180), ylim=(0, 1), xticks=range(-180, 181, 90), title="-".join(pair[::sign]))
        ax.grid(alpha=0.3)
    figure.axes[0].legend(loc="lower left")
    figure.supxlabel("phase at the peak, left minus right (degrees)", fontsize=10)
    figure.supylabel("peak MSC", fontsize=10)
    return figure


def _draw_head(ax: Axes, comparison: Comparison, section: Section) -> None:
    places, known = head_positions(comparison.ch_names)
    place = dict(zip(comparison.ch_names, places, strict=True))
    for line in OUTLINE if known.any() else ():
        ax.plot(*line.T, color="0.4", linewidth=1)
    chosen = np.flatnonzero(section.task_only)
    segments = [np.array([place[name] for name in comparison.pairs[column]]) for column in chosen]
    widths = np.where(section.differs[chosen], 2.8, 1.0).tolist()
    ax.add_collection(LineCollection(segments, colors=_STATES[1][1], linewidths=widths))
    ax.plot(*places.T, "o", color="0.2", markersize=4)
    for name, (x, y) in place.items() if len(place) <= 70 else ():
        ax.text(x, y + 0.04, name, ha="center", va="bottom", fontsize=9 if len(place) < 33 else 6)
    ax.set(
        xlim=(-1.35, 1.35),
        ylim=(-1.35, 1.35),
        aspect=1,
        title=f"Coupled in the task but not at rest: {len(chosen)}",
    )
    ax.set_axis_off()


def _reach(values: np.ndarray) -> float:
    return max(float(np.abs(np.nan_to_num(values)).max()), 0.01)
