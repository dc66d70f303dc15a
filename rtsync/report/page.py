"""Puts a comparison on one self-contained web page."""

from typing import Any

import numpy as np

from rtsync.offline.compare.comparison import Comparison
from rtsync.offline.compare.sections import Section
from rtsync.report import figures, heads, style

_UNEQUAL_ARTEFACTS = 0.05


def render(comparison: Comparison) -> str:
    # Each band's power follows its synchrony.
    sections = [section for section in comparison.sections if section.measure != "power"] + comparison.powers
    with style.drawing():
        parts = [_part(comparison, section) for section in sorted(sections, key=lambda section: section.band_index)]
    first, second = comparison.conditions
    return style.fill(
        "compare.html",
        comparison=comparison,
        first=first,
        second=second,
        unequal_artefacts=abs(first.artefacts - second.artefacts) > _UNEQUAL_ARTEFACTS,
        parts=parts,
    )


def _part(comparison: Comparison, section: Section) -> dict[str, Any]:
    coupling = section.coupling
    labels = comparison.origin.layout_of(section.measure).column_labels
    kinds = heads.kinds_of_coupling(comparison, section) if coupling else np.full((2, len(labels)), "")
    rows = list(zip(labels, *section.means, section.difference, section.p, section.differs, *kinds, strict=True))
    by_score = coupling is not None and comparison.span is None
    order = np.argsort(-coupling.scores[1] if coupling and by_score else section.p, kind="stable")
    means = heads.channel_values if section.kind.per == "channel" else figures.matrices
    return {
        "section": section,
        "means": style.embedded(means(comparison, section)),
        "courses": style.embedded(figures.courses(comparison, section)),
        "scores": coupling and style.embedded(figures.scores(section)),
        "heads": coupling and style.embedded(heads.coupled_pairs(comparison, section)),
        "peaks": style.embedded(figures.peak_against_phase(comparison, section)),
        "with_power": coupling and _with_power(comparison, section),
        "by_score": by_score,
        "rows": [rows[index] for index in order],
    }


def _with_power(comparison: Comparison, section: Section) -> int:
    """How many of the pairs that differ have a channel whose power differs too."""
    changed = {comparison.ch_names[index] for index in np.flatnonzero(comparison.powers[section.band_index].differs)}
    return sum(not changed.isdisjoint(comparison.pairs[index]) for index in np.flatnonzero(section.differs))
