"""The table of measures. Importing it loads none of their code."""

from math import inf, isfinite, pi
from typing import Any, Literal, NamedTuple

_LIMITS = {"signed": (-1.0, 1.0), "phase": (-pi, pi), "power": (0.0, inf)}


class Measure(NamedTuple):
    """What a measure is, for help texts, plots and look-ups."""

    family: str
    """The module of this package that computes it. Its ``Estimator`` is made for each band."""
    summary: str
    scale: Literal["strength", "signed", "phase", "p", "quality", "power"] = "strength"
    """How to read a value. A ``signed`` one says which channel leads. ``quality`` and ``power`` are about the
    signal and say nothing of coupling, and ``power`` is in the source's unit squared."""
    scored_by: str = ""
    """For a measure that does not say whether a pair is coupled, the one that does."""
    per: Literal["pair", "channel"] = "pair"
    """What its columns are."""
    centre: float = 0.0
    """For a directed measure, the value at which neither channel leads."""
    span: tuple[float, float] | None = None
    """Its ``limits``, where they are not the usual ones of its scale."""

    @property
    def directed(self) -> bool:
        return self.scale in ("signed", "phase")

    def reverse(self, values: Any) -> Any:
        """The values of the same pairs named in the other order."""
        return 2 * self.centre - values if self.directed else values

    def strength(self, values: Any) -> Any:
        """Values turned so that larger means more coupled. For a phase, that is a larger lag."""
        if self.directed:
            return abs(values - self.centre)
        return -values if self.scale == "p" else values

    @property
    def limits(self) -> tuple[float, float]:
        """The ends of an axis for it. They are infinite unless it is ``bounded``."""
        return self.span or _LIMITS.get(self.scale, (0.0, 1.0))

    @property
    def bounded(self) -> bool:
        return all(map(isfinite, self.limits))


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
    "ciplv_p": Measure("chance", "p-value of ciplv against mixing without delay", "p"),
    "pli": Measure("lagged", "phase lag index"),
    "wpli": Measure("lagged", "weighted phase lag index"),
    "dpli": Measure("lagged", "share of time in which the first channel leads", "signed", centre=0.5, span=(0.0, 1.0)),
    "psi": Measure("slope", "phase slope index", "signed", span=(-inf, inf)),
    "coh": Measure("coherence", "magnitude of coherency"),
    "imcoh": Measure("coherence", "imaginary part of coherency", "signed"),
    "aec": Measure("envelope", "correlation of orthogonalised envelopes"),
    "ccorr": Measure("circular", "adjusted circular correlation"),
    "msc": Measure("wavelet", "peak magnitude-squared wavelet coherence"),
    "msc_phase": Measure("wavelet", "phase at the coherence peak (rad)", "phase", scored_by="msc"),
    "ridge": Measure("ridge", "share of time on the same wavelet ridge"),
    "ridge_plv": Measure("ridge", "PLV along the wavelet ridge"),
    "emd_plv": Measure("emd", "PLV of empirical modes"),
    "clean": Measure("clean", "share of the window that is free of artefacts", "quality"),
    "power": Measure("power", "mean square of the band", "power", per="channel"),
    "pac": Measure("pac", "coupling of the band's amplitude to a slow phase", per="channel"),
}

# The thresholds of Obukhov and colleagues for `ridge`, which hold on its default grid.
RIDGE_BACKGROUND, RIDGE_COUPLED = 0.1, 0.15
