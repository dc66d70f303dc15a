"""Compares one measure in one band between two conditions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtsync.measures import MEASURES, Measure, wrapped
from rtsync.offline import statistics
from rtsync.offline.averages import shown_as
from rtsync.offline.compare.conditions import Condition, Series
from rtsync.offline.compare.coupling import Coupling, tells_coupling

LAGGED = "ciplv_z"
"""The measure that says whether lagged coupling differs too. Its chance level is the same for every rhythm."""

_CHANCE_MOVED = 0.03  # A change of PLV that a long recording would find significant.
_UNBIASED = ("plv_p", "plv_z", "ciplv_p", "ciplv_z", "plv_debiased", "aec", "psi")  # By a rhythm that narrows.


@dataclass(frozen=True)
class Section:
    """One measure in one band. Arrays with a leading 2 hold the first condition, then the second."""

    measure: str
    band: str
    band_index: int
    conditions: Sequence[Condition]
    coupling: Coupling | None = None
    """None for the measures that do not say whether two channels are coupled."""

    @property
    def kind(self) -> Measure:
        return MEASURES[self.measure]

    @property
    def shown(self) -> str:
        """What ``means`` holds."""
        return shown_as(self.measure)

    def series(self, measure: str | None = None) -> list[Series]:
        """Each condition's values in this band, of this measure or of one that helps to judge it."""
        return [condition.series[measure or self.measure, self.band_index] for condition in self.conditions]

    @cached_property
    def means(self) -> NDArray[np.float64]:
        return np.array([series.mean for series in self.series()])

    @cached_property
    def difference(self) -> NDArray[np.float64]:
        difference = self.means[1] - self.means[0]
        return wrapped(difference) if self.kind.scale == "phase" else difference

    @cached_property
    def test(self) -> statistics.Contrast:
        units = [series.units for series in self.series()]
        if self.kind.scale == "phase":
            centre = statistics.mean(self.means, circular=True)
            units = [wrapped(angles - centre) for angles in units]
        return statistics.contrast(*units)

    @property
    def p(self) -> NDArray[np.float64]:
        return self.test.p

    @cached_property
    def adjusted_p(self) -> NDArray[np.float64]:
        return statistics.adjusted(self.p)

    @cached_property
    def differs(self) -> NDArray[np.bool_]:
        return self.adjusted_p <= statistics.SIGNIFICANT

    @property
    def order(self) -> NDArray[np.int64]:
        """The columns from the least p up, so those that differ come first."""
        return np.argsort(self.p, kind="stable")

    @property
    def alone(self) -> NDArray[np.bool_]:
        """Coupled in this condition, known not to be in the other, and different: a threshold alone is no test."""
        assert self.coupling is not None
        coupled = self.coupling.coupled
        return coupled & ~coupled[::-1] & np.isfinite(self.coupling.scores[::-1]) & self.differs

    @cached_property
    def power(self) -> "Section":
        return Section("power", self.band, self.band_index, self.conditions)

    @cached_property
    def lagged(self) -> "Section":
        """Only where there is ``coupling``."""
        return Section(LAGGED, self.band, self.band_index, self.conditions)

    @property
    def chance(self) -> NDArray[np.float64]:
        """The mean PLV that independent channels with each condition's rhythms would show."""
        return np.array([statistics.mean(series.mean) for series in self.series("plv_chance")])

    @property
    def chance_moved(self) -> bool:
        """Whether the rhythms differ enough to move a measure that is biased by them."""
        biased = self.coupling is not None and self.measure not in _UNBIASED
        return biased and bool(np.ptp(self.chance) > _CHANCE_MOVED)

    @property
    def summary(self) -> str:
        """The counts, in one line."""
        tested = self.why_untested or f"{self.differs.sum()} differ"
        if self.coupling is None:
            return f"of {len(self.p)} {self.kind.per}s, {tested}"
        first, second = (condition.where for condition in self.conditions)
        coupled, lagged = self.coupling.coupled.sum(axis=1), self.coupling.lagged.sum(axis=1)
        text = f"of {len(self.p)} pairs, {coupled[0]} are coupled {first}, {coupled[1]} {second}, "
        text += f"{self.alone[1].sum()} {second} alone; {tested}"
        if self.chance_moved:
            text += f", but chance itself moves from {self.chance[0]:.2f} to {self.chance[1]:.2f}"
        if np.isfinite(self.coupling.lag_shares[self.coupling.coupled]).any():
            text += f"; coupled with a lag: {lagged[0]} {first}, {lagged[1]} {second}"
        return text

    @property
    def why_untested(self) -> str:
        """Nothing, if any column was tested."""
        if np.isfinite(self.p).any():
            return ""
        if np.isnan(self.difference).all():
            return "none has values in both conditions"
        scarcest = min(self.series(), key=lambda series: len(series.units))
        if len(scarcest.units) >= statistics.FEWEST_UNITS:
            return "none has values that vary enough to be tested"
        if scarcest.block is None:
            return f"too few blocks to test a difference, since each condition needs {statistics.FEWEST_UNITS}"
        return "too short to test a difference"


def partner_of(measure: str) -> str:
    """The measure that is needed in the same frames, to score it or to be drawn against it, or else itself."""
    return "msc_phase" if measure == "msc" else MEASURES[measure].scored_by or measure


def helpers_of(measures: Sequence[str]) -> list[str]:
    """What tells whether pairs are coupled, and with a lag. A few frames a window are enough of these."""
    return ["plv_p", "ciplv_p", "plv_chance", LAGGED] if any(map(tells_coupling, measures)) else []
