"""Frequency bands, known by their names: ``alpha`` or ``15-25``."""

import math
import re
from typing import Any

from rtsync.errors import InputError, unknown

NAMED_BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 12.0),
    "beta": (12.0, 30.0),
    "gamma": (30.0, 45.0),
}
_RANGE = re.compile(r"(\d*\.?\d+)\s*[-–]\s*(\d*\.?\d+)\s*(?:hz)?")
_LOWEST = 0.05


def band_name(band: Any) -> str:
    """The one spelling of a band given as a name, as ``"low-high"`` or as two numbers."""
    if isinstance(band, str):
        text = band.strip().lower()
        if text in NAMED_BANDS:
            return text
        match = _RANGE.fullmatch(text)
        if not match:
            raise InputError(f"{unknown('band', band, NAMED_BANDS)}, or give low-high in Hz")
        band = match.groups()
    try:
        low, high = (float(edge) for edge in band)
    except (TypeError, ValueError):
        raise InputError(f"a band is a name or two frequencies in Hz, such as 8-12, not {band!r}") from None
    if not (_LOWEST <= low < high and math.isfinite(high)):
        raise InputError(f"band {low:g}-{high:g}: give the low edge first, and at least {_LOWEST} Hz")
    return f"{low:.10g}-{high:.10g}"


def band_edges(name: str) -> tuple[float, float]:
    """The edges in Hz of a band named by :func:`band_name`."""
    if name in NAMED_BANDS:
        return NAMED_BANDS[name]
    low, high = name.split("-")
    return float(low), float(high)
