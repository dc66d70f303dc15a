"""What all pages share: sizes, colours and fonts, figures as part of the page, and the template ``base.html``."""

import base64
import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import font_manager
from matplotlib.figure import Figure

from rtsync import __version__

WIDTH = 13
"""Of a figure that fills the page, in inches."""
COLOURS = ("#2b6cb0", "#d9541e")
"""Of two conditions."""

_DOTS_PER_INCH = 110  # A little finer than the page shows a figure.
_QUICK_PNG = {"compress_level": 3}  # A little larger, in half the time.
_OTHER_SCRIPTS = (
    "Noto Sans CJK JP", "Noto Sans CJK SC", "Droid Sans Fallback",  # Linux
    "Arial Unicode MS",  # macOS
    "Microsoft YaHei", "Malgun Gothic", "Nirmala UI",  # Windows
)  # fmt: skip


def fill(template: str, **values: Any) -> str:
    """A page from a template of this folder, with all text escaped.

    Its filter ``number`` takes a format, and writes NaN as a dash. ``sentence`` adds a capital and a full stop.
    """
    environment = Environment(loader=PackageLoader("rtsync.report", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters["number"] = lambda value, form: format(value, form) if math.isfinite(value) else "–"
    environment.filters["sentence"] = lambda text: f"{text[:1].upper()}{text[1:]}."
    return environment.get_template(template).render(version=__version__, **values)


@contextmanager
def drawing() -> Iterator[None]:
    """Make and embed figures in here, so that users' text stays text, in any script for which there is a font."""
    installed = font_manager.get_font_names()
    fonts = ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]
    with matplotlib.rc_context({"text.parse_math": False, "font.family": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The page's own text still has the name.
        yield


def embedded(figure: Figure | None) -> str:
    """A figure as the ``src`` of an image, or nothing."""
    if figure is None:
        return ""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None}, pil_kwargs=_QUICK_PNG)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
