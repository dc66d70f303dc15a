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

    @property
    def seconds(self) -> float:
        """The window's true length."""
        return self.window / self.sfreq

    @property
    def bank(self) -> Bank:
        """The band's analytic band-pass filter."""
        return bandpass.design_band(self.sfreq, self.low, self.high, self.filter, self.mains)
