"""One band's settings, worked out for a sampling rate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from rtsync.bands import band_edges
from rtsync.dsp import bandpass
from rtsync.dsp.bank import Bank
from rtsync.errors import InputError, log


@dataclass(frozen=True)
class BandPlan:
    sfreq: float
    low: float
    high: float
    window: int
    """In samples."""
    filter: str
    mains: float | None
    measures: tuple[str, ...]
    ridge_step: float
    ridge_rank: int
    transition: float | None = None
    """The width of the filter's edges that the user asked for, in Hz."""
    phase_band: str = "theta"

    @property
    def seconds(self) -> float:
        """The window's true length."""
        return self.window / self.sfreq

    @property
    def edge_width(self) -> float:
        """The width of the filter's edges in Hz: the usual one, or as much of ``transition`` as the band allows."""
        if self.transition is None:
            return bandpass.transition_width(self.low, self.high)
        return bandpass.allowed_transition(self.sfreq, self.low, self.high, self.mains, self.transition)

    @property
    def bandwidth(self) -> float:
        """The width of what the filter passes, in Hz, with its share of the edges."""
        return self.high - self.low + self.edge_width / 2

    @property
    def bank(self) -> Bank:
        """The band's analytic band-pass filter."""
        return bandpass.design_band(self.sfreq, self.low, self.high, self.filter, self.mains, self.transition)

    def slow_plan(self) -> "BandPlan":
        """The same plan for ``phase_band``."""
        low, high = band_edges(self.phase_band)
        return replace(self, low=low, high=high)

    def unsuited(self, measure: str) -> str:
        """Why ``measure`` cannot be taken in this band, or nothing if it can."""
        if measure != "pac":
            return ""
        # An envelope that follows a rhythm has a side band at that distance on each side.
        low, high = band_edges(self.phase_band)
        least_width = low + high
        if self.low >= high and self.high - self.low >= least_width - 1e-9:
            return ""
        return (
            f"pac needs a band above {high:g} Hz and at least {least_width:g} Hz wide, twice the middle of "
            f"--phase-band {self.phase_band}"
        )


def check_plans(plans: Mapping[str, BandPlan]) -> None:
    """Warn of each band, by name, that cannot be treated as the settings ask, and refuse what none can give."""
    first = next(iter(plans.values()))
    if first.filter == "paper" and first.transition is not None:
        raise InputError("the paper's filter has edges of a fixed width: drop --transition, or use --filter minimum")
    for measure in first.measures:
        unsuited = {band: reason for band, plan in plans.items() if (reason := plan.unsuited(measure))}
        if len(unsuited) == len(plans):
            raise InputError(f"{first.unsuited(measure)}: add such a --band, or choose a slower --phase-band")
        for band, reason in unsuited.items():
            log.warning("%s: %s, so it is NaN in this band", band, reason)
    for band, plan in plans.items():
        if plan.transition is not None and plan.edge_width < plan.transition:
            log.warning(
                "%s: its edges are %.3g Hz wide, not the %g Hz of --transition, since they must keep clear of 0 Hz, "
                "the mains and the Nyquist frequency", band, plan.edge_width, plan.transition,
            )  # fmt: skip
