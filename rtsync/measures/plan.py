"""One band's settings, worked out for a sampling rate."""

from dataclasses import dataclass

from rtsync.dsp import bandpass
from rtsync.dsp.bank import Bank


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
    def bandwidth(self) -> float:
        """The width of what the filter passes, in Hz, with its share of the edges."""
        return self.high - self.low + (self.transition or bandpass.transition_width(self.low, self.high)) / 2

    @property
    def bank(self) -> Bank:
        """The band's analytic band-pass filter."""
        return bandpass.design_band(self.sfreq, self.low, self.high, self.filter, self.mains)
