"""The figures of a section that need no head."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rtsync.frames import Frames
from rtsync.montage import electrodes
from rtsync.montage.heads import split_heads
from rtsync.offline import statistics
from rtsync.offline.compare.comparison import Comparison
from rtsync.offline.compare.conditions import course_times
from rtsync.offline.compare.sections import Section
from rtsync.report.scales import Panel, colour_bar, panels, row_of_axes
from rtsync.report.style import COLOURS
from rtsync.settings import Settings

_MOST_TICKS = 24  # Names along a matrix that can still be read.
_ACROSS = 4  # Small panels in a row.
_MOST_GROUPS = 4  # That get a time course.


def matrices(comparison: Comparison, section: Section) -> Figure:
    backwards = section.kind.reverse(section.means)
    mirrors = [*backwards, -section.difference if section.kind.directed else section.difference]
    grid = PairGrid(comparison.ch_names, comparison.pairs, comparison.settings)
    figure, axes = row_of_axes(3, 3.7 - grid.room, below=grid.room, left=grid.room, right=0.6)
    for ax, panel, mirror in zip(axes, panels(section), mirrors, strict=True):
        grid.draw(ax, panel, mirror)
    grid.mark(axes[-1], section.differs)
    return figure


class PairGrid:
    """A matrix with a row and a column for each channel, by person and then from front to back."""

    def __init__(self, ch_names: Sequence[str], pairs: Sequence[tuple[str, str]], settings: Settings) -> None:
        heads = split_heads(ch_names, settings.people)
        regions = {
            head.named(head.electrodes[index]): head.named(own[index]) if own[index] else ""
            for head in heads
            for own in [electrodes.regions(head.electrodes)]
            for index in electrodes.by_region(head.electrodes)
        }
        place = {name: index for index, name in enumerate(regions)}
        self._size, self._edges = len(place), np.cumsum([len(head.indices) for head in heads[:-1]]) - 0.5
        self._rows, self._columns = np.array([[place[name] for name in pair] for pair in pairs]).T
        self._ticks: dict[str, float] = dict(list(place.items())[:: -(-len(place) // _MOST_TICKS)])
        if len(place) > _MOST_TICKS and all(regions.values()):  # So many names could not be read.
            members = {
                region: [place[name] for name in place if regions[name] == region] for region in regions.values()
            }
            self._ticks = {region: float(np.mean(places)) for region, places in members.items()}
        self.room = min(0.25 + 0.06 * max(map(len, self._ticks)), 1.5)
        """The inches that the names need."""

    def draw(self, ax: Axes, panel: Panel, mirror: NDArray[np.float64]) -> None:
        """``mirror`` holds the values of the pairs in the other order."""
        matrix = np.full((self._size, self._size), np.nan)
        matrix[self._rows, self._columns], matrix[self._columns, self._rows] = panel.values, mirror
        colour_bar(ax, ax.imshow(matrix, panel.colours, vmin=panel.low, vmax=panel.high, interpolation="nearest"))
        ax.set_title(panel.title, y=1)
        ax.set_xticks([*self._ticks.values()], [*self._ticks], rotation=90, fontsize=8)
        ax.set_yticks([*self._ticks.values()], [*self._ticks], fontsize=8)
        for edge in self._edges:
            ax.axhline(edge, color="k", linewidth=1)
            ax.axvline(edge, color="k", linewidth=1)

    def mark(self, ax: Axes, chosen: NDArray[np.bool_]) -> None:
        rows, columns = self._rows[chosen], self._columns[chosen]
        ax.scatter([*columns, *rows], [*rows, *columns], min(30, 4000 / self._size**2), "k", linewidths=0)


def scores(section: Section) -> Figure | None:
    """The pairs sorted by score, and their scores against the evidence for a lag."""
    if (coupling := section.coupling) is None:
        return None
    has_lags = np.isfinite(coupling.lag_shares).any()
    figure, (ranking, *others) = row_of_axes(2 if has_lags else 1, 2.6, below=0.55, left=0.8, right=0.1)
    ranks = np.arange(1, coupling.scores.shape[1] + 1)
    lines = []
    for side, colour in enumerate(COLOURS):
        lines += ranking.plot(ranks, np.sort(coupling.scores[side]), ".-", color=colour, markersize=3)
        for ax in others:
            ax.plot(coupling.lag_shares[side], coupling.scores[side], ".", color=colour, alpha=0.6)
    labels = [f"{c.name}: {n} coupled" for c, n in zip(section.conditions, coupling.coupled.sum(axis=1), strict=True)]
    for ax in (*others, ranking):
        ax.grid(alpha=0.3)
        threshold = ax.axhline(coupling.threshold, color="k", linestyle="--")
    lines.append(threshold)
    labels.append(f"threshold {coupling.threshold:.2f}")
    if coupling.background is not None:
        lines.append(ranking.axhline(coupling.background, color="0.5", linestyle=":"))
        labels.append(f"background under {coupling.background:g}")
    ranking.set(xlabel="pairs, sorted in each condition", ylabel=coupling.scored, title="Pairs by score")
    ranking.legend(lines, labels, loc="upper left")
    for ax in others:
        ax.axvline(coupling.lag_threshold, color="k", linestyle="--")
        ax.sharey(ranking)
        ax.set(
            xlim=(-0.02, 1.02), xlabel="share of windows with ciplv_p < 0.05", title="Score against evidence of a lag"
        )
    return figure


def courses(comparison: Comparison, section: Section) -> Figure | None:
    """The mean over trials around the cue, for the whole, for the groups, and for the columns that differ most."""
    if comparison.span is None or comparison.design != "trials":
        return None
    times = course_times(comparison.span, comparison.settings.window_of(section.band))
    views = list(_followed(comparison, section))
    figure, axes = row_of_axes(_ACROSS, 1.9, below=0.55, left=0.75, right=0.05, n_panels=len(views))
    circular = section.kind.scale == "phase"
    for ax, (title, both) in zip(axes, views, strict=True):
        lines = []
        for trials, colour in zip(both, COLOURS, strict=True):
            mean = statistics.mean(trials, circular)
            lines += ax.plot(times, mean, "." if circular else "-", color=colour)
            if not circular:
                error = np.sqrt(statistics.squared_error(trials))
                ax.fill_between(times, mean - error, mean + error, color=colour, alpha=0.25, linewidth=0)
        ax.axvspan(*comparison.span, color="0.92", zorder=0)
        ax.axvline(0, color="k", linewidth=1)
        ax.set_xlim(times[0], times[-1])
        ax.set_title(title, fontsize=10, y=1)
        ax.locator_params(nbins=5)
    names = [condition.name for condition in section.conditions]
    figure.legend(lines, names, loc="lower right", ncols=2, frameon=False, borderpad=0)
    figure.supxlabel("seconds from the cue to the middle of the window", fontsize=10)
    figure.supylabel(section.shown, fontsize=10, x=0.002)
    return figure


def _followed(comparison: Comparison, section: Section) -> Iterator[tuple[str, list[NDArray]]]:
    """Titles, each with both conditions' ``(n_trials, n_times)``."""
    both = [series.courses for series in section.series() if series.courses is not None]
    labels = comparison.origin.layout_of(section.measure).column_labels
    has_whole = len(labels) > 1 and not section.kind.directed
    if has_whole:
        yield f"mean of all {section.kind.per}s", [statistics.mean(values, axis=2) for values in both]
    groups = comparison.settings.groups[:_MOST_GROUPS]
    # A trial's moments stand where the bands of a frame would.
    means = [
        Frames(np.empty(len(v)), {section.measure: v}, comparison.origin).group_means(section.measure) for v in both
    ]
    for index, (name, _) in enumerate(groups):
        yield f"group {name}", [values[:, :, index] for values in means]
    room = _ACROSS - (has_whole + len(groups)) % _ACROSS
    for column in section.order[:room]:
        verdict = "differs" if section.differs[column] else "not significant"
        yield f"{labels[column]} ({verdict})", [values[:, :, column] for values in both]


def peak_against_phase(comparison: Comparison, section: Section) -> Figure | None:
    if section.measure != "msc":
        return None
    mirrored = [
        (head.named(head.electrodes[left]), head.named(head.electrodes[right]))
        for head in split_heads(comparison.ch_names, comparison.settings.people)
        for left, right in electrodes.homologous_pairs(head.electrodes)
    ]
    shown = [
        (column, pair) for column, pair in enumerate(comparison.pairs) if pair in mirrored or pair[::-1] in mirrored
    ]
    if not shown:
        return None
    figure, axes = row_of_axes(_ACROSS, 1.8, below=0.6, left=0.7, right=0.2, n_panels=len(shown))
    for ax, (column, pair) in zip(axes, shown, strict=True):
        sign, rings = 1 if pair in mirrored else -1, []
        for phases, peaks, colour in zip(section.series("msc_phase"), section.series(), COLOURS, strict=True):
            phase, peak = sign * phases.dots[:, column], peaks.dots[:, column]
            ax.plot(np.degrees(phase), peak, ".", color=colour, alpha=0.45, markersize=5)
            centre = np.degrees(statistics.mean(phase, circular=True)), statistics.mean(peak)
            rings += ax.plot(*centre, "o", color=colour, mec="k", markersize=8, zorder=3)
        ax.set(xlim=(-180, 180), ylim=(0, 1), xticks=range(-180, 181, 90), title="-".join(pair[::sign]))
        ax.grid(alpha=0.3)
    figure.axes[0].legend(rings, [condition.name for condition in section.conditions], loc="lower left")
    figure.supxlabel("phase at the peak, left minus right (degrees)", fontsize=10)
    figure.supylabel("peak MSC", fontsize=10, x=0.002)
    return figure
