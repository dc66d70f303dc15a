"""Puts a comparison on one self-contained web page."""

import base64
import io
import warnings
from typing import Any

import matplotlib
import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from rtsync import __version__
from rtsync.measures import MEASURES
from rtsync.offline.comparison import Comparison, Section
from rtsync.report import figures


def render(comparison: Comparison) -> str:
    environment = Environment(loader=PackageLoader("rtsync.report", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters["number"] = lambda value, form: format(value, form) if np.isfinite(value) else "–"
    with matplotlib.rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The table still has the name.
        parts = [_part(comparison, section) for section in comparison.sections]
    return environment.get_template("page.html").render(comparison=comparison, parts=parts, version=__version__)


def _part(comparison: Comparison, section: Section) -> dict[str, Any]:
    columns = (
        comparison.pairs,
        *section.means,
        section.difference,
        section.p,
        section.differs,
        *section.coupled,
    )
    rows = list(zip(*columns, strict=True))
    peaks = figures.peak_against_phase(comparison, section)
    return {
        "section": section,
        "meaning": MEASURES[section.measure].summary,
        "matrices": _embedded(figures.matrices(comparison, section)),
        "coupling": _embedded(figures.coupling(comparison, section)),
        "peaks": peaks and _embedded(peaks),
        "rows": [rows[index] for index in np.argsort(-section.scores[1])],
    }


def _embedded(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
