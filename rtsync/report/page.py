"""Puts a comparison of two conditions on one self-contained web page."""

from typing import Any

from rtsync.offline.compare.comparison import Comparison
from rtsync.offline.compare.findings import Findings
from rtsync.offline.compare.sections import Section
from rtsync.report import figures, heads, methods, style


def render(comparison: Comparison) -> str:
    unasked = [] if "power" in comparison.settings.measures else comparison.powers
    with style.drawing():
        parts = [_part(comparison, section) for section in comparison.sections]
        powers = [_part(comparison, section) for section in unasked]
    first, second = comparison.conditions
    return style.fill(
        "compare.html",
        comparison=comparison,
        first=first,
        second=second,
        parts=parts,
        powers=powers,
        methods=methods.of_comparison(comparison),
        most_lines=heads.MOST_LINES,
    )


def _part(comparison: Comparison, section: Section) -> dict[str, Any]:
    found = Findings(comparison, section)
    drawn = {
        "differing": heads.differing_pairs(comparison, found),
        "means": (heads.channel_values if section.kind.per == "channel" else figures.matrices)(comparison, section),
        "courses": figures.courses(comparison, section),
        "scores": figures.scores(section),
        "coupled": heads.coupled_pairs(comparison, found),
        "peaks": figures.peak_against_phase(comparison, section),
    }
    return {"section": section, "found": found} | {name: style.embedded(figure) for name, figure in drawn.items()}
