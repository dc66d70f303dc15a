"""What a comparison found, as sentences and as rows of numbers. The terminal, the page and the CSV file share them."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.measures import MEASURES
from rtsync.offline.compare.comparison import Comparison
from rtsync.offline.compare.sections import LAGGED, Section
from rtsync.offline.confounds import MUSCLE_BAND, MUSCLE_DB
from rtsync.offline.statistics import SIGNIFICANT

WITH_LAG, BETWEEN, NO_LAG, BRIDGED = "with a lag", "between heads", "with no lag found", "bridged"


class ComparedRow(NamedTuple):
    """One pair or channel. The fields are the columns of the CSV file."""

    measure: str
    band: str
    electrode1: str
    electrode2: str
    condition1: str
    condition2: str
    mean1: float
    mean2: float
    difference: float
    effect_size: float
    effect_low: float
    effect_high: float
    p: float
    p_adjusted: float
    differs: bool
    n1: int
    n2: int
    coupled1: str
    coupled2: str
    lagged_differs: bool
    power_differs: bool
    muscle_differs: bool


def subject_of(measure: str, band: str) -> str:
    """A measure in a band, as the start of a sentence."""
    if MEASURES[measure].scale == "p":
        return f"The share of windows with {measure} under {SIGNIFICANT:g} in {band}"
    title = MEASURES[measure].title
    return f"{title} in {band}" if measure in title.lower().split() else f"{title} ({measure}) in {band}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


class Findings:
    """Of one section: what differs, and what else differs in the same pairs or channels."""

    def __init__(self, comparison: Comparison, section: Section) -> None:
        self.section, self._comparison = section, comparison
        layout = comparison.origin.layout_of(section.measure)
        self.labels = layout.column_labels
        self._columns = layout.pairs or [(channel, "") for channel in layout.channels]
        bridges = set(comparison.health.shorted)
        self.bridged = np.array([column in bridges or column[::-1] in bridges for column in self._columns])
        self.with_power = self._touching([comparison.ch_names[n] for n in np.flatnonzero(section.power.differs)])
        self.with_muscle = self._touching(comparison.confounds.muscle_channels)
        self.with_lag = np.zeros(len(self._columns), bool)
        """Where the lagged measure differs. A lag between two people's devices means nothing."""
        if section.coupling is not None:
            self.with_lag = section.lagged.differs & ~comparison.between_heads

    @property
    def headline(self) -> str:
        section, (first, second) = self.section, self.section.conditions
        subject, differs = subject_of(section.measure, section.band), section.differs
        if section.why_untested:
            return f"{subject} was not tested: {section.why_untested}."
        tested = counted(np.isfinite(section.p).sum(), section.kind.per)
        if not differs.any():
            return f"{subject} shows no significant difference between {first.name} and {second.name}, in {tested}."
        text = f"{subject} differs between {first.name} and {second.name} in {differs.sum()} of {tested}"
        if not section.kind.directed:
            counts = [np.sum(differs & (sign * section.difference > 0)) for sign in (1, -1)]
            sides = zip(counts, (second.where, first.where), strict=True)
            text += ": " + ", and ".join(f"{n} {'is' if n == 1 else 'are'} higher {where}" for n, where in sides if n)
        best = np.where(differs, np.abs(section.difference), -1).argmax()
        form = "{:.1f} dB" if section.kind.scale == "power" else "{:.2f}"
        one, other = map(form.format, section.means[:, best])
        return f"{text}. The largest change is at {self.labels[best]}: {one} {first.where}, {other} {second.where}."

    @property
    def checks(self) -> list[str]:
        """Whether anything but coupling could explain what differs."""
        if not self.section.differs.any():
            return []
        checks = (
            self._lag_check(),
            self._power_check(),
            self._muscle_check(),
            self._bridge_check(),
            self._chance_check(),
        )
        return list(filter(None, checks))

    @property
    def kinds_of_coupling(self) -> NDArray[np.str_]:
        """For each condition and column, how it is coupled, or ``""``."""
        coupling = self.section.coupling
        if coupling is None:
            return np.full((2, len(self.labels)), "")
        cases = [~coupling.coupled, self.bridged, self._comparison.between_heads, coupling.lagged]
        return np.select(np.broadcast_arrays(*cases), ["", BRIDGED, BETWEEN, WITH_LAG], NO_LAG)

    def rows(self) -> Iterator[ComparedRow]:
        """Those that differ come first."""
        section, test, names = self.section, self.section.test, [one.name for one in self.section.conditions]
        arrays: list[Any] = [
            *section.means, section.difference, test.effect, test.low, test.high, test.p, section.adjusted_p,
            section.differs, *(np.isfinite(series.units).sum(axis=0) for series in section.series()),
            *self.kinds_of_coupling, self.with_lag, self.with_power, self.with_muscle,
        ]  # fmt: skip
        for column, *cells in zip(section.order, *(array[section.order].tolist() for array in arrays), strict=True):
            yield ComparedRow._make([section.measure, section.band, *self._columns[column], *names, *cells])

    def _touching(self, channels: Collection[str]) -> NDArray[np.bool_]:
        chosen = set(channels)
        return np.array([not chosen.isdisjoint(column) for column in self._columns])

    def _among(self, chosen: NDArray[np.bool_]) -> str:
        """How many of those that differ are ``chosen``, or nothing if none is."""
        differs, noun = self.section.differs, self.section.kind.per
        if not (count := np.sum(differs & chosen)):
            return ""
        if count < differs.sum():
            return f"{count} of those {differs.sum()} {noun}s"
        return f"that {noun}" if count == 1 else f"all of those {noun}s"

    def _lag_check(self) -> str:
        section = self.section
        if section.coupling is None:
            return ""
        if self._comparison.between_heads[section.differs].all():
            return "A lag between two people is not judged, since their devices' latencies are unknown."
        if section.kind.lagged:
            return "This is a lagged measure, which volume conduction and a shared reference cannot raise."
        if section.lagged.why_untested:
            return f"A lagged measure ({LAGGED}) was not tested: {section.lagged.why_untested}."
        if among := self._among(self.with_lag):
            return f"A lagged measure ({LAGGED}) differs too, in {among}. Volume conduction cannot give that."
        return (
            f"A lagged measure ({LAGGED}) does not differ there, so the cause may be volume conduction or the "
            "reference, and not coupling."
        )

    def _power_check(self) -> str:
        section = self.section
        if section.measure in ("power", "clean", "tangent_power"):
            return ""
        if section.power.why_untested:
            return f"Power in {section.band} was not tested: {section.power.why_untested}."
        if among := self._among(self.with_power):
            return (
                f"Power could explain it: in {among}, an electrode's power in {section.band} differs too. "
                "A louder rhythm shows more synchrony with no change in coupling."
            )
        return f"Power in {section.band} does not differ significantly at those electrodes."

    def _muscle_check(self) -> str:
        if not self._comparison.confounds.has_muscle:
            return f"Steady muscle could not be checked, since the sampling rate is too low for {MUSCLE_BAND} Hz."
        if among := self._among(self.with_muscle):
            return (
                f"Steady muscle could explain it: in {among}, an electrode's power at {MUSCLE_BAND} Hz changes by "
                f"over {MUSCLE_DB:g} dB."
            )
        return f"There is no sign of steady muscle at those electrodes, whose {MUSCLE_BAND} Hz power stays alike."

    def _bridge_check(self) -> str:
        among = self._among(self.bridged)
        return among and f"A gel bridge joins the electrodes of {among}."

    def _chance_check(self) -> str:
        if not self.section.chance_moved:
            return ""
        (first, second), (one, other) = self.section.conditions, self.section.chance
        return (
            "The rhythms are narrower in one condition, which changes this measure with no change in coupling: "
            f"independent channels would have a PLV of {one:.2f} {first.where} and {other:.2f} {second.where}. "
            "The measure plv_debiased is free of that."
        )
