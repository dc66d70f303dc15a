"""Compares one measure in one band between two conditions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from rtsync.core.design import design
from rtsync.errors import unheard
from rtsync.measures import MEASURES, RIDGE_BACKGROUND, RIDGE_COUPLED, Measure, wrapped
from rtsync.measures.fdr import significant
from rtsync.offline import statistics
from rtsync.offline.compare.conditions import SIGNIFICANT, Condition, Series, shown_as
from rtsync.settings import Settings

_BEYOND_CHANCE = 0.25  # The share of many windows with p < 0.05 that a pair hardly ever reaches by chance.
_FALSE_LAGS = 0.001  # The share of the pairs with no lag that may be said to have one.
_CHANCE_MOVED = 0.03
_UNBIASED = ("plv_p", "ciplv_p", "plv_debiased", "aec", "psi")  # Their means do not rise as a rhythm narrows.
_WITHOUT_LOCKING = ("aec", "psi")  # They find coupling that need not lock the phases.


@dataclass(frozen=True)
class Coupling:
    """Which pairs are coupled in each condition. Arrays are ``(2, n_pairs)``."""

    scored: str
    """What ``scores`` holds."""
    scores: NDArray[np.float64]
    threshold: float
    threshold_reason: str
    background: float | None
    dependent: NDArray[np.bool_] | None
    """Whether a pair's PLV is beyond the chance level of its channels' own rhythms, where that is required."""
    lag_shares: NDArray[np.float64]
    """The share of windows with ``ciplv_p`` under 0.05. It is NaN between heads, where a lag means nothing."""
    lag_threshold: float

    @property
    def coupled(self) -> NDArray[np.bool_]:
        return (self.scores > self.threshold) & (True if self.dependent is None else self.dependent)

    @property
    def lagged(self) -> NDArray[np.bool_]:
        """Coupled with a lag, which neither volume conduction nor a shared reference can give."""
        return self.coupled & (self.lag_shares > self.lag_threshold)

    @property
    def alone(self) -> NDArray[np.bool_]:
        """Coupled in this condition, and known not to be in the other."""
        return self.coupled & ~self.coupled[::-1] & np.isfinite(self.scores[::-1])


@dataclass(frozen=True)
class Section:
    """One measure in one band. Arrays with a leading 2 hold the first condition, then the second."""

    measure: str
    band: str
    band_index: int
    conditions: Sequence[Condition]
    coupling: Coupling | None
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

    @property
    def difference(self) -> NDArray[np.float64]:
        difference = self.means[1] - self.means[0]
        return wrapped(difference) if self.kind.scale == "phase" else difference

    @cached_property
    def p(self) -> NDArray[np.float64]:
        units = [series.units for series in self.series()]
        if self.kind.scale == "phase":
            centre = statistics.mean(self.means, circular=True)
            units = [wrapped(angles - centre) for angles in units]
        return statistics.difference_p(*units)

    @property
    def differs(self) -> NDArray[np.bool_]:
        return significant(self.p)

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
        tested = f"{self.differs.sum()} differ" if np.isfinite(self.p).any() else self._why_untested
        if self.coupling is None:
            return f"of {len(self.p)} {self.kind.per}s, {tested}"
        first, second = (condition.where for condition in self.conditions)
        coupled, lagged = self.coupling.coupled.sum(axis=1), self.coupling.lagged.sum(axis=1)
        text = f"of {len(self.p)} pairs, {coupled[0]} are coupled {first}, {coupled[1]} {second}, "
        text += f"{self.coupling.alone[1].sum()} {second} alone; {tested}"
        if self.chance_moved:
            text += f", but chance itself moves from {self.chance[0]:.2f} to {self.chance[1]:.2f}"
        if np.isfinite(self.coupling.lag_shares[self.coupling.coupled]).any():
            text += f"; coupled with a lag: {lagged[0]} {first}, {lagged[1]} {second}"
        return text

    @property
    def _why_untested(self) -> str:
        enough = all(len(series.units) >= statistics.FEWEST_BLOCKS for series in self.series())
        return "none has values that vary enough to be tested" if enough else "too short to test a difference"


def helpers_of(measure: str) -> list[str]:
    """The other measures that a measure's section needs."""
    own = ["msc_phase"] if measure == "msc" else [MEASURES[measure].scored_by or measure]
    return [*own, "plv_p", "ciplv_p", "plv_chance"]


def section_of(
    measure: str,
    band: str,
    conditions: Sequence[Condition],
    settings: Settings,
    sfreqs: set[float],
    between_heads: NDArray[np.bool_],
) -> Section:
    index, kind = settings.bands.index(band), MEASURES[measure]
    if kind.per == "channel" or kind.scale == "quality":
        return Section(measure, band, index, conditions, None)

    def means(name: str) -> NDArray[np.float64]:
        return np.array([condition.series[name, index].mean for condition in conditions])

    scorer = kind.scored_by or measure
    scored, scores = shown_as(scorer), means(scorer)
    if MEASURES[scorer].directed:
        scored, scores = f"distance of the {scored} from {MEASURES[scorer].centre:g}", MEASURES[scorer].strength(scores)
    # A threshold for white noise is too low for narrow rhythms, so a pair must pass their own test too.
    needs_locking = scorer not in _WITHOUT_LOCKING and MEASURES[scorer].scale != "p"
    coupling = Coupling(
        scored,
        scores,
        *_threshold(scorer, index, settings, sfreqs),
        background=RIDGE_BACKGROUND if scorer == "ridge" else None,
        dependent=means("plv_p") > _BEYOND_CHANCE if needs_locking else None,
        lag_shares=np.where(between_heads, np.nan, means("ciplv_p")),
        lag_threshold=_lag_threshold(min(len(one.series["ciplv_p", index].dots) for one in conditions)),
    )
    return Section(measure, band, index, conditions, coupling)


def _lag_threshold(n_independent: int) -> float:
    """Among few windows, a quarter may be significant by chance, so more are asked for."""
    by_chance = stats.binom.isf(_FALSE_LAGS, n_independent, SIGNIFICANT) / n_independent
    return max(_BEYOND_CHANCE, float(by_chance))


def _threshold(scorer: str, band: int, settings: Settings, sfreqs: set[float]) -> tuple[float, str]:
    """The score above which a pair is coupled, and the reason for it."""
    if scorer == "ridge":
        return RIDGE_COUPLED, "the threshold of Obukhov and colleagues"
    if MEASURES[scorer].scale == "p":
        return 0.5, "significant in most windows"
    with unheard():
        levels = [design(sfreq, settings.replace(measures=[scorer]))[band].levels[scorer][1] for sfreq in sfreqs]
    return max(levels), "the level that independent white noise exceeds in 5% of windows"
