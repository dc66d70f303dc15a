"""Which pairs are coupled in a condition, and which of them with a lag. These are thresholds, and no tests."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rtsync.core.design import design
from rtsync.errors import unheard
from rtsync.measures import MEASURES, RIDGE_BACKGROUND, RIDGE_COUPLED
from rtsync.offline.averages import shown_as
from rtsync.offline.compare.conditions import Condition
from rtsync.offline.statistics import SIGNIFICANT
from rtsync.settings import Settings

_BEYOND_CHANCE = 0.25  # The share of many windows with p < 0.05 that a pair hardly ever reaches by chance.
_FALSE_LAGS = 0.001  # The share of the pairs with no lag that may be said to have one.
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


def tells_coupling(measure: str) -> bool:
    kind = MEASURES[measure]
    return kind.per == "pair" and kind.scale != "quality" and not kind.relative


def coupling_of(
    measure: str,
    band: int,
    conditions: Sequence[Condition],
    settings: Settings,
    sfreqs: set[float],
    between_heads: NDArray[np.bool_],
) -> Coupling:
    def means(name: str) -> NDArray[np.float64]:
        return np.array([condition.series[name, band].mean for condition in conditions])

    scorer = MEASURES[measure].scored_by or measure
    scored, scores = shown_as(scorer), means(scorer)
    if MEASURES[scorer].directed:
        scored, scores = f"distance of the {scored} from {MEASURES[scorer].centre:g}", MEASURES[scorer].strength(scores)
    # A threshold for white noise is too low for narrow rhythms, so a pair must pass their own test too.
    needs_locking = scorer not in _WITHOUT_LOCKING and MEASURES[scorer].scale != "p"
    return Coupling(
        scored,
        scores,
        *_threshold(scorer, band, settings, sfreqs),
        background=RIDGE_BACKGROUND if scorer == "ridge" else None,
        dependent=means("plv_p") > _BEYOND_CHANCE if needs_locking else None,
        lag_shares=np.where(between_heads, np.nan, means("ciplv_p")),
        lag_threshold=_lag_threshold(min(one.series["ciplv_p", band].n_windows for one in conditions)),
    )


def _lag_threshold(n_independent: int) -> float:
    """Among few windows, a quarter may be significant by chance, so more are asked for."""
    by_chance = np.sum(special.bdtrc(np.arange(n_independent), n_independent, SIGNIFICANT) > _FALSE_LAGS)
    return max(_BEYOND_CHANCE, float(by_chance) / n_independent)


def _threshold(scorer: str, band: int, settings: Settings, sfreqs: set[float]) -> tuple[float, str]:
    """The score above which a pair is coupled, and the reason for it."""
    if scorer == "ridge":
        return RIDGE_COUPLED, "the threshold of Obukhov and colleagues"
    if MEASURES[scorer].scale == "p":
        return 0.5, "significant in most windows"
    with unheard():
        levels = [design(sfreq, settings.replace(measures=[scorer]))[band].levels for sfreq in sfreqs]
    known = scorer if scorer in levels[0] else "plv"
    what = "" if known == scorer else "the PLV of "
    highest = max(one[known][1] for one in levels)
    return highest, f"the level that {what}independent white noise exceeds in 5% of windows"
