"""How each measure is shown: in what unit, between which ends, and in which colours."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsync.measures import MEASURES, wrapped
from rtsync.monitor.data.evidence import DEVIATES

_RISING, _DIVERGING, _CYCLIC = "viridis", "CET-D1", "CET-C2"
_SMALLEST = 1e-37  # Keeps a logarithm finite.
_P_DECADES = 5  # About where one pair among the 2,016 of 64 channels is a discovery.
_LARGEST_DEVIATE = 4.0  # The same p-value as a normal deviate, roughly.
_DECIBEL_STEP = 5.0
_CHANGE_DECIBELS = 10.0  # The ends of a scale for the change from rest. Other measures get half of their own.
_OUTLIER_PERCENT = 1.0  # Of recent values, that may lie beyond either end of a scale that is fitted to them.


@dataclass(frozen=True)
class Scale:
    label: str
    low: float
    high: float
    colours: str = _RISING

    @property
    def two_sided(self) -> bool:
        """Whether its middle means nothing, and both of its ends something."""
        return self.colours != _RISING

    @property
    def circular(self) -> bool:
        return self.colours == _CYCLIC

    @property
    def origin(self) -> float:
        """The value that means nothing."""
        return (self.low + self.high) / 2 if self.two_sided else self.low


def shown(measure: str, values: NDArray[np.float32], rest: NDArray[np.float32] | None = None) -> NDArray[np.float32]:
    """Values in the unit in which they are drawn, less those at ``rest``."""
    scale = MEASURES[measure].scale
    if rest is not None:
        change = shown(measure, values) - shown(measure, rest)
        return wrapped(change) if scale == "phase" else change
    if scale in ("p", "power"):
        return (10 if scale == "power" else -1) * np.log10(np.maximum(values, _SMALLEST))
    return values


def scale_for(measure: str, recent: Callable[[], NDArray[np.float32]], rest: NDArray[np.float32] | None) -> Scale:
    """A measure with no bounds of its own gets round ones that hold its ``recent`` values."""
    kind = MEASURES[measure]
    label = f"{measure} (dB)" if kind.scale == "power" else measure
    label += "" if rest is None else ", change from rest"
    if kind.scale == "p":
        return Scale(f"−log10 {measure}", 0, _P_DECADES)
    if kind.scale == "phase":
        return Scale(label, -np.pi, np.pi, _CYCLIC)
    low, high = (0.0, _LARGEST_DEVIATE) if measure in DEVIATES else kind.limits
    if rest is not None and (math.isfinite(high) or kind.scale == "power"):
        reach = high / 2 if math.isfinite(high) else _CHANGE_DECIBELS
        return Scale(label, -reach, reach, _DIVERGING)
    if math.isfinite(high):
        return Scale(label, low, high, _DIVERGING if kind.directed else _RISING)
    low, high = _usual_range(shown(measure, recent(), rest))
    if kind.scale == "power":
        step = _DECIBEL_STEP
        return Scale(label, step * math.floor(low / step), step * (math.floor(high / step) + 1))
    reach = round_up(max(-low, high))
    return Scale(label, -reach, reach, _DIVERGING)


def round_up(size: float) -> float:
    """The next of 1, 2, 5, 10 and so on, in any decade."""
    if not size > 0:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(size))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= size)


def round_ends(values: NDArray) -> tuple[float, float]:
    """Round ends for an axis that holds these values."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0
    step = round_up(float(np.ptp(values)) / 4 or abs(float(values[0])) / 10)
    return step * math.floor(values.min() / step), step * (math.floor(values.max() / step) + 1)


def _usual_range(values: NDArray[np.float32]) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    low, high = np.percentile(values, [_OUTLIER_PERCENT, 100 - _OUTLIER_PERCENT]) if len(values) else (0, 0)
    return float(low), float(high)
