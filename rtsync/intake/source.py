"""One source's way in: its chunks are checked, its samples screened, its timestamps followed and its losses filled."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtsync.errors import InputError
from rtsync.intake.losses import LossRepair
from rtsync.intake.samples import Intake
from rtsync.intake.timing.lateness import LONGEST_FILL_SECONDS
from rtsync.intake.timing.tracker import Tracker
from rtsync.kernels.jit import Stamps, bound, kernel
from rtsync.kernels.ring import Memory

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
_NUDGE_SECONDS = 1e-5  # A frame's time is at least so much later than the last one's.
_DOUBT_SECONDS = 0.25  # A timestamp that is so much later than its usual jitter allows may follow a gap.
_STEADY_SECONDS = 0.1  # With more jitter than this, the timestamps show a loss too late to be of use.
_MOST_SPREAD_SECONDS = 2.5  # No burst is longer.
_SUSPICION_SECONDS = 0.18  # Timestamps that stay late for so long are worth a look at the signal.
_SHORTFALL = 0.005  # A share of the samples that is too large for a clock's drift.


class Source:
    """Fills ``intake``'s ring. ``received`` counts the samples that arrived, and ``intake.count`` adds those filled in.

    Whoever reads the ring calls ``feed`` with at most ``LONGEST_STEP_SECONDS`` of input, and then ``mend``.
    """

    def __init__(self, sfreq: float, n_channels: int, shortest_window: int, memory: Memory) -> None:
        self.sfreq = sfreq
        self.intake = Intake(sfreq, n_channels, shortest_window, memory)
        self.received = 0
        self._tracker: Tracker | None = None  # There is one only if the chunks come with timestamps.
        self._repair = LossRepair(self.intake)
        self._suspicion = round(_SUSPICION_SECONDS * sfreq)
        self._last_time = -math.inf

    @property
    def missing(self) -> int:
        """Samples that never arrived, by the timestamps or by the signal, whichever has shown more."""
        return max(self._tracker.missing, self._repair.missing) if self._tracker else 0

    @property
    def gaps(self) -> int:
        """Losses that were too long to fill."""
        return self._tracker.gaps if self._tracker else 0

    @property
    def true_sfreq(self) -> float:
        return self._tracker.true_sfreq if self._tracker else math.nan

    @property
    def wrong_rate(self) -> bool:
        return self._tracker.rate.wrong if self._tracker else False

    def checked_stamps(self, timestamps: ArrayLike | None, n_samples: int) -> Stamps | None:
        """A chunk's timestamps as ``feed`` takes them. The first ones start the tracker."""
        if timestamps is not None and self._tracker is not None:
            return checked_stamps(timestamps, n_samples)
        if timestamps is None and (self._tracker is None or not n_samples):
            return None
        if timestamps is None or (self.received and n_samples):
            raise InputError("give timestamps with every chunk or with none")
        stamps = checked_stamps(timestamps, n_samples)
        if n_samples:
            self._tracker = Tracker(self.sfreq, self.intake.longest_fill)
        return stamps

    def feed(self, samples: NDArray, stamps: Stamps | None, start: int, stop: int) -> None:
        """Take rows ``start`` to ``stop`` of a checked chunk."""
        self.intake.feed(samples, start, stop)
        self.received += stop - start
        if self._tracker is not None and stamps is not None:
            self._tracker.feed(stamps, start, stop)

    def mend(self, catch_up: Callable[[], None]) -> None:
        """Fill or declare the losses that have been found. ``catch_up`` reads the ring after each insertion."""
        tracker, repair, received = self._tracker, self._repair, self.received
        if tracker is None:
            return
        while tracker.losses:
            repair.repair(tracker.losses.pop(0), received, catch_up)
        if not tracker.is_even and tracker.clock:
            is_late = received - tracker.scan.confirmed > self._suspicion
            may_hide_losses = tracker.spread > _STEADY_SECONDS or tracker.clock.period * self.sfreq > 1 + _SHORTFALL
            if is_late or may_hide_losses or received < repair.wary_until:
                repair.search(received, catch_up)
        tracker.signal_shows_losses = received < repair.lossy_until

    def restart(self, counted: bool = True) -> None:
        """Declare a gap before the next sample. Unless it is ``counted``, its samples were left out on purpose."""
        self.intake.restart(self.intake.count)
        if self._tracker and not counted:
            self._tracker.leave_out()

    def frame_time(self) -> tuple[float, bool]:
        """The newest sample's time, later than the last one given, and whether an undecided gap may lie before it."""
        tracker = self._tracker
        if tracker is None:
            return (self.received - 1) / self.sfreq, False
        scan = tracker.scan
        newest = scan.newest if scan.count == self.received else scan.newest + 1 / self.sfreq
        nudged = self._last_time + _NUDGE_SECONDS
        self._last_time = time = newest if newest > nudged else nudged
        return time, scan.confirmed < scan.count and self._may_follow_gap(tracker)

    def _may_follow_gap(self, tracker: Tracker) -> bool:
        lateness = tracker.lateness()
        if lateness < _STEADY_SECONDS:
            return False
        if lateness > _DOUBT_SECONDS + 2 * min(tracker.spread, _MOST_SPREAD_SECONDS):
            return True
        return tracker.spread < _STEADY_SECONDS and tracker.lateness(self._suspicion) > LONGEST_FILL_SECONDS


def checked_samples(chunk: ArrayLike, n_channels: int) -> NDArray:
    """A contiguous ``(n_samples, n_channels)`` array of float32 or float64. One that is so already is not copied."""
    try:
        samples = np.asarray(chunk)
    except ValueError:
        raise InputError("the rows of a chunk must all have one value for each channel") from None
    if samples.ndim != 2 or samples.shape[1] != n_channels:
        hint = ": transpose it" if samples.ndim == 2 and len(samples) == n_channels else ""
        raise InputError(f"a chunk must have the shape (n_samples, {n_channels}), not {samples.shape}{hint}")
    dtype = samples.dtype
    if samples is chunk and (dtype is _FLOAT32 or dtype is _FLOAT64):
        return np.ascontiguousarray(samples)
    if dtype.kind not in "fiu":
        raise InputError(f"a chunk must hold real numbers, not {dtype}")
    if isinstance(chunk, np.ma.MaskedArray):
        samples = np.where(np.ma.getmaskarray(chunk), np.nan, samples)
    return np.ascontiguousarray(samples, np.float64)


@kernel
def _sum_of_squares(stamps: Stamps) -> float:
    total = 0.0
    for stamp in stamps:
        total += stamp * stamp
    return total


_quick_sum_of_squares = bound(_sum_of_squares)


def checked_stamps(timestamps: ArrayLike, n_samples: int) -> NDArray[np.float64]:
    """A contiguous float64 array of ``n_samples`` numbers that are finite, and small enough to be squared."""
    stamps = np.asarray(timestamps)
    if stamps.shape == (n_samples,) and (stamps.dtype is _FLOAT64 or stamps.dtype.kind in "fiu"):
        stamps = np.ascontiguousarray(stamps, _FLOAT64)
        if _quick_sum_of_squares(stamps) < math.inf:
            return stamps
    raise InputError(f"timestamps must be {n_samples} finite numbers of seconds, one for each sample")
