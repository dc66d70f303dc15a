"""The table of measures. Importing it loads none of their code."""

from math import inf, isfinite, pi
from typing import Any, Literal, NamedTuple

_LIMITS = {"signed": (-1.0, 1.0), "phase": (-pi, pi), "power": (0.0, inf)}


class Measure(NamedTuple):
    """What a measure is, for help texts, plots and look-ups."""

    family: str
    """The module of this package that computes it. Its ``Estimator`` is made for each band."""
    title: str
    """Its name in words, short enough for a menu."""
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
    conducted: bool = False
    """Whether one source that reaches both electrodes can raise it, by volume conduction or through the reference."""
    lagged: bool = False
    """Whether it takes a lag to raise it, which a blink does not have."""
    relative: bool = False
    """Whether it is a departure of the whole matrix from its running mean. It then scatters around 0 whatever the
    coupling, and has no chance level."""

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


_OPEN_ENDED, _ANY = (0.0, inf), (-inf, inf)

MEASURES = {
    "plv": Measure("locking", "Phase locking", "phase locking value", conducted=True),
    "phase": Measure("locking", "Phase difference", "mean phase difference (rad)", "phase", scored_by="plv"),
    "ciplv": Measure("locking", "Lagged phase locking", "corrected imaginary PLV", lagged=True),
    "plv_chance": Measure(
        "chance", "Chance level of phase locking", "mean PLV if the channels were independent", scored_by="plv"
    ),
    "plv_p": Measure("chance", "Test of phase locking", "p-value of PLV against independence", "p", conducted=True),
    "plv_z": Measure(
        "chance", "Evidence of phase locking", "plv_p as a normal deviate", span=_OPEN_ENDED, conducted=True
    ),
    "plv_debiased": Measure("chance", "Debiased phase locking", "squared PLV without its bias", conducted=True),
    "ciplv_p": Measure(
        "chance", "Test of lagged locking", "p-value of ciplv against mixing without delay", "p", lagged=True
    ),
    "ciplv_z": Measure(
        "chance", "Evidence of lagged locking", "ciplv_p as a normal deviate", span=_OPEN_ENDED, lagged=True
    ),
    "pli": Measure("lagged", "Phase lag index", "phase lag index", lagged=True),
    "wpli": Measure("lagged", "Weighted phase lag index", "weighted phase lag index", lagged=True),
    "dpli": Measure(
        "lagged", "Directed phase lag index", "share of time in which the first channel leads", "signed",
        centre=0.5, span=(0.0, 1.0), lagged=True,
    ),
    "psi": Measure("slope", "Phase slope index", "phase slope index", "signed", span=_ANY, lagged=True),
    "coh": Measure("coherence", "Coherence", "magnitude of coherency", conducted=True),
    "imcoh": Measure("coherence", "Imaginary coherence", "imaginary part of coherency", "signed", lagged=True),
    "aec": Measure("envelope", "Envelope correlation", "correlation of orthogonalised envelopes"),
    "ccorr": Measure("circular", "Circular correlation", "adjusted circular correlation", conducted=True),
    "msc": Measure("wavelet", "Wavelet coherence", "peak magnitude-squared wavelet coherence", conducted=True),
    "msc_phase": Measure("wavelet", "Wavelet phase", "phase at the coherence peak (rad)", "phase", scored_by="msc"),
    "ridge": Measure("ridge", "Shared wavelet ridge", "share of time on the same wavelet ridge", conducted=True),
    "ridge_plv": Measure("ridge", "Locking along ridges", "PLV along the wavelet ridge", conducted=True),
    "emd_plv": Measure("emd", "Locking of empirical modes", "PLV of empirical modes", conducted=True),
    "clean": Measure("clean", "Clean signal", "share of the window that is free of artefacts", "quality"),
    "power": Measure("power", "Band power", "mean square of the band", "power", per="channel"),
    "pac": Measure(
        "pac", "Phase-amplitude coupling", "coupling of the band's amplitude to a slow phase", per="channel"
    ),
    "tangent": Measure(
        "tangent", "Tangent space, in phase", "in-phase part of the tangent-space matrix", span=_ANY, relative=True
    ),
    "tangent_lag": Measure(
        "tangent", "Tangent space, lagged", "lagged part of the tangent-space matrix", "signed",
        span=_ANY, relative=True,
    ),
    "tangent_power": Measure(
        "tangent", "Tangent space, power", "diagonal of the tangent-space matrix", per="channel",
        span=_ANY, relative=True,
    ),
}  # fmt: skip

USUAL_MEASURES = ("plv", "ciplv", "ciplv_z", "ciplv_p", "plv_p", "wpli", "coh", "power")
"""Those that a menu offers first."""

# The thresholds of Obukhov and colleagues for `ridge`, which hold on its default grid.
RIDGE_BACKGROUND, RIDGE_COUPLED = 0.1, 0.15
