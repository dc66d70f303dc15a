"""Puts the synchrony between people, ranked among shifts, on one self-contained web page."""

import numpy as np
from matplotlib.figure import Figure

from rtsync.offline.averages import shown_as
from rtsync.offline.compare.findings import BETWEEN
from rtsync.offline.compare.surrogates import Ranking, Surrogates
from rtsync.report import methods, style
from rtsync.report.figures import PairGrid
from rtsync.report.heads import Heads
from rtsync.report.scales import row_of_axes, two_sided

_ACROSS = 4  # Histograms in a row.
_MOST_HISTOGRAMS = 8


def render(result: Surrogates) -> str:
    with style.drawing():
        parts = [
            (ranking, style.embedded(_histograms(ranking)), style.embedded(_pairs(result, ranking)))
            for ranking in result.rankings
        ]
    return style.fill("surrogates.html", result=result, parts=parts, methods=methods.of_surrogates(result))


def _histograms(ranking: Ranking) -> Figure | None:
    """The shifts' means with the true timing among them, for all pairs together and for the groups."""
    views = [
        (name, draws, p)
        for names, ranks in ((["all pairs"], ranking.overall), (ranking.group_names, ranking.groups))
        for name, draws, p in zip(names, ranks.draws.T, ranks.p, strict=True)
        if np.isfinite(p)
    ][:_MOST_HISTOGRAMS]
    if not views:
        return None
    across = min(max(len(views), 2), _ACROSS)
    figure, axes = row_of_axes(across, 1.9, below=0.55, left=0.6, right=0.2, n_panels=len(views))
    for ax, (name, draws, p) in zip(axes, views, strict=True):
        ax.hist(draws[1:], 25, range=(draws.min(), draws.max()), color=style.COLOURS[0], alpha=0.7, label="shifted")
        ax.axvline(draws[0], color=style.COLOURS[1], linewidth=2.5, label="true timing")
        ax.set(title=f"{name}: p = {p:.3g}", xlabel=shown_as(ranking.measure), ylabel="shifts")
        ax.locator_params(nbins=4)
    axes[0].legend()
    return figure


def _pairs(result: Surrogates, ranking: Ranking) -> Figure:
    names, ranks = result.recording.origin.channels, ranking.pairs
    grid = PairGrid(names, ranking.pair_names, result.settings)
    figure, (left, right) = row_of_axes(2, 3.5, below=grid.room, left=0.1, right=0.1)
    passing = [ranking.pair_names[index] for index in np.argsort(-ranks.z) if ranks.passes[index]]
    heads = Heads(names, result.settings)
    heads.outline(left)
    heads.lines(left, "Pairs above the shifts", passing, [BETWEEN] * len(passing))
    grid.draw(right, two_sided("z against the shifts", ranks.z), ranks.z)
    grid.mark(right, ranks.passes)
    return figure
