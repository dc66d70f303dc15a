"""The figures of a section that need no head."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rtsync.frames import Frames
from rtsync.montage import electrodes
from rtsync.montage.heads import split_heads
from rtsync.offline import statistics
from rtsync.offline.compare.comparison import Comparison
from rtsync.offline.compare.conditions import course_times
from rtsync.offline.compare.sections import Section
from rtsync.report.scales import panels
from rtsync.report.style import COLOURS, WIDTH

_MOST_TICKS = 32
_ACROSS = 4  # Small panels in a row.
_MOST_GROUPS = 4


def matrices(comparison: Comparison, section: Section) -> Figure:
    figure = Figure(figsize=(WIDTH, 4.3), layout="constrained")
    heads = split_heads(comparison.ch_names, comparison.settings.people)
    names = [head.named(head.electrodes[index]) for head in heads for index in electrodes.by_region(head.electrodes)]
    place = {name: index for index, name in enumerate(names)}
    rows, columns = np.array([[place[name] for name in pair] for pair in comparison.pairs]).T
    backwards = section.kind.reverse(section.means)
    mirrors = [*backwards, -section.difference if section.kind.directed else section.difference]
    ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
    for ax, panel, mirror in zip(figure.subplots(1, 3), panels(section), mirrors, strict=True):
        matrix = np.full((len(names), len(names)), np.nan)
        matrix[rows, columns], matrix[columns, rows] = panel.values, mirror
        figure.colorbar(ax.imshow(matrix, cmap=panel.colours, vmin=panel.low, vmax=panel.high), ax=ax, shrink=0.8)
        ax.set_title(panel.title)
        ax.set_xticks(ticks, [names[tick] for tick in ticks], rotation=90, fontsize=8)
        ax.set_yticks(ticks, [names[tick] for tick in ticks], fontsize=8)
        for edge in np.cumsum([len(head.indices) for head in heads[:-1]]) - 0.5:
            ax.axhline(edge, color="k", linewidth=1)
            ax.axvline(edge, color="k", linewidth=1)
    differs = section.differs
    ax.scatter([*columns[differs], *rows[differs]], [*rows[differs], *columns[differs]], 150 / len(names), "k")
    return figure


def scores(section: Section) -> Figure:
    """The pairs sorted by score, and their scores against the evidence for a lag."""
    coupling = section.coupling
    assert coupling is not None
    figure = Figure(figsize=(WIDTH, 3.6), layout="constrained")
    has_lags = np.isfinite(coupling.lag_shares).any()
    ranking, *others = figure.subplots(1, 2 if has_lags else 1, sharey=True, squeeze=False)[0]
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
        ax.set(
            xlim=(-0.02, 1.02), xlabel="share of windows with ciplv_p < 0.05", title="Score against evidence of a lag"
        )
    return figure


def courses(comparison: Comparison, section: Section) -> Figure | None:
    """The mean over trials around the cue, for the whole, for the groups, and for the columns that differ most."""
    if comparison.span is None:
        return None
    times = course_times(comparison.span, comparison.settings.window_of(section.band))
    views = list(_followed(comparison, section))
    n_rows = -(-len(views) // _ACROSS)
    figure = Figure(figsize=(WIDTH, 0.7 + 2.3 * n_rows), layout="constrained")
    circular = section.kind.scale == "phase"
    for place, (title, both) in enumerate(views, 1):
        ax, lines = figure.add_subplot(n_rows, min(_ACROSS, len(views)), place), []
        for trials, colour in zip(both, COLOURS, strict=True):
            mean = statistics.mean(trials, circular)
            lines += ax.plot(times, mean, "." if circular else "-", color=colour)
            if not circular:
                error = np.sqrt(statistics.squared_error(trials))
                ax.fill_between(times, mean - error, mean + error, color=colour, alpha=0.25, linewidth=0)
        ax.axvspan(*comparison.span, color="0.92", zorder=0)
        ax.axvline(0, color="k", linewidth=1)
        ax.set_xlim(times[0], times[-1])
        ax.set_title(title, fontsize=10)
    names = [condition.name for condition in section.conditions]
    figure.legend(lines, names, loc="outside upper center", ncols=2, frameon=False)
    figure.supxlabel("seconds from the cue to the middle of the window", fontsize=10)
    figure.supylabel(section.shown, fontsize=10)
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
    for column in np.argsort(section.p, kind="stable")[:room]:
        verdict = "differs" if section.differs[column] else "not significant"
        yield f"{labels[column]} ({verdict})", [values[:, :, column] for values in both]


def peak_against_phase(comparison: Comparison, section: Section) -> Figure | None:
    mirrored = [
        (head.named(head.electrodes[left]), head.named(head.electrodes[right]))
        for head in split_heads(comparison.ch_names, comparison.settings.people)
        for left, right in electrodes.homologous_pairs(head.electrodes)
    ]
    shown = [
        (column, pair) for column, pair in enumerate(comparison.pairs) if pair in mirrored or pair[::-1] in mirrored
    ]
    if section.measure != "msc" or not shown:
        return None
    n_rows = -(-len(shown) // _ACROSS)
    figure = Figure(figsize=(WIDTH, 0.4 + 2.4 * n_rows), layout="constrained")
    for place, (column, pair) in enumerate(shown, 1):
        ax, sign, rings = figure.add_subplot(n_rows, _ACROSS, place), 1 if pair in mirrored else -1, []
        for phases, peaks, colour in zip(section.series("msc_phase"), section.series(), COLOURS, strict=True):
            phase, peak = sign * phases.dots[:, column], peaks.dots[:, column]
            ax.plot(np.degrees(phase), peak, ".", color=colour, alpha=0.45, markersize=5)
            centre = np.degrees(statistics.mean(phase, circular=True)), statistics.mean(peak)
            rings += ax.plot(*centre, "o", color=colour, mec="k", markersize=8, zorder=3)
        ax.set(xlim=(-180, 180), ylim=(0, 1), xticks=range(-180, 181, 90), title="-".join(pair[::sign]))
        ax.grid(alpha=0.3)
    figure.axes[0].legend(rings, [condition.name for condition in section.conditions], loc="lower left")
    figure.supxlabel("phase at the peak, left minus right (degrees)", fontsize=10)
    figure.supylabel("peak MSC", fontsize=10)
    return figure
