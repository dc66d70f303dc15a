"""The table of measures. Importing it loads none of their code."""

from math import pi
from typing import Any, Literal, NamedTuple


class Measure(NamedTuple):
    """What a measure is, for help texts, plots and look-ups."""

    family: str
    """The module of this package that computes it. Its ``Estimator`` is made for each band."""
    summary: str
    scale: Literal["strength", "signed", "phase", "p", "quality"] = "strength"
    """How to read a value. ``quality`` is about the signal, and says nothing of coupling."""
    scored_by: str = ""
    """For a measure that does not say whether a pair is coupled, the one that does."""
    per: Literal["pair", "channel"] = "pair"
    """What its columns are."""

    @property
    def directed(self) -> bool:
        return self.scale in ("signed", "phase")

    def reverse(self, values: Any) -> Any:
        """The values of the same pairs named in the other order."""
        return -values if self.directed else values

    def strength(self, values: Any) -> Any:
        """Values turned so that larger means more coupled. For a phase, that is a larger lag."""
        return -values if self.scale == "p" else abs(values) if self.directed else values

    @property
    def limits(self) -> tuple[float, float]:
        return {"signed": (-1.0, 1.0), "phase": (-pi, pi)}.get(self.scale, (0.0, 1.0))


def wrapped(angles: Any) -> Any:
    """Radians, brought into the range of a phase measure."""
    return (angles + pi) % (2 * pi) - pi


MEASURES = {
    "plv": Measure("locking", "phase locking value"),
    "phase": Measure("locking", "mean phase difference (rad)", "phase", scored_by="plv"),
    "ciplv": Measure("locking", "corrected imaginary PLV"),
    "plv_chance": Measure("chance", "mean PLV if the channels were independent", scored_by="plv"),
    "plv_p": Measure("chance", "p-value of PLV against independence", "p"),
    "plv_debiased": Measure("chance", "squared PLV without its bias"),
    "pli": Measure("lagged", "phase lag index"),
    "wpli": Measure("lagged", "weighted phase lag index"),
    "coh": Measure("coherence", "magnitude of coherency"),
    "imcoh": Measure("coherence", "imaginary part of coherency", "signed"),
    "msc": Measure("wavelet", "peak magnitude-squared wavelet coherence"),
    "msc_phase": Measure("wavelet", "phase at the coherence peak (rad)", "phase", scored_by="msc"),
    "ridge": Measure("ridge", "share of time on the same wavelet ridge"),
    "ridge_plv": Measure("ridge", "PLV along the wavelet ridge"),
    "emd_plv": Measure("emd", "PLV of empirical modes"),
}

# The thresholds of Obukhov and colleagues for `ridge`, which hold on its default grid.
RIDGE_BACKGROUND, RIDGE_COUPLED = 0.1, 0.15
