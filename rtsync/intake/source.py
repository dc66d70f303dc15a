"""One source's way in: its chunks are checked, its samples screened, its stamps followed and its gaps mended."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtsync.errors import InputError
from rtsync.intake.losses import Mender
from rtsync.intake.samples import Intake
from rtsync.intake.timing.timeline import Timeline
from rtsync.kernels.jit import Stamps, bound, kernel
from rtsync.kernels.ring import Memory

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


class Source:
    """Fills ``intake``'s ring. ``received`` counts the samples that arrived, and ``intake.count`` adds those filled in.

    Whoever reads the ring calls ``feed`` with at most ``LONGEST_STEP`` seconds, and then ``mend``.
    """

    def __init__(self, sfreq: float, n_channels: int, shortest_window: int, memory: Memory) -> None:
        self.sfreq = sfreq
        self.intake = Intake(sfreq, n_channels, shortest_window, memory)
        self.timeline: Timeline | None = None
        """There is one only if the chunks come with stamps."""
        self.received = 0
        self._mender = Mender(self.intake)

    @property
    def missing(self) -> int:
        """Samples that never arrived."""
        return self._mender.missing

    @property
    def gaps(self) -> int:
        """Gaps that were too long to bridge."""
        return self._mender.long_gaps

    @property
    def true_sfreq(self) -> float:
        return self.timeline.rate.true_sfreq if self.timeline else math.nan

    @property
    def wrong_rate(self) -> bool:
        return self.timeline.rate.wrong if self.timeline else False

    def checked_stamps(self, timestamps: ArrayLike | None, n_samples: int) -> Stamps | None:
        """A chunk's stamps as ``feed`` takes them. The first ones start the timeline."""
        if timestamps is not None and self.timeline is not None:
            return checked_stamps(timestamps, n_samples)
        if timestamps is None and (self.timeline is None or not n_samples):
            return None
        if timestamps is None or (self.received and n_samples):
            raise InputError("give timestamps with every chunk or with none")
        stamps = checked_stamps(timestamps, n_samples)
        if n_samples:
            self.timeline = Timeline(self.sfreq, float(stamps[0]))
        return stamps

    def feed(self, samples: NDArray, stamps: Stamps | None, start: int, stop: int) -> None:
        """Take rows ``start`` to ``stop`` of a checked chunk."""
        self.intake.feed(samples, start, stop)
        if self.timeline is not None and stamps is not None:
            if self.received == self._mender.left_out_at:
                self.timeline.leap_to(stamps[start])
            self.timeline.feed(stamps, start, stop)
        self.received += stop - start

    def mend(self, catch_up: Callable[[], None]) -> None:
        """Bridge or declare the gaps that have been found. ``catch_up`` reads the ring after each insertion."""
        timeline, mender = self.timeline, self._mender
        if timeline is None:
            return
        while timeline.gaps:
            mender.mend(timeline.gaps.pop(0), self.received, catch_up)
        if timeline.vague or self.received < mender.wary_until:
            mender.search(self.received, catch_up)
        timeline.lossy = self.received < mender.lossy_until

    def restart(self, counted: bool = True) -> None:
        """Declare a gap before the next sample. Unless it is ``counted``, its samples were left out on purpose."""
        self.intake.restart(self.intake.count)
        if not counted:
            self._mender.left_out_at = self.received

    def frame_time(self) -> tuple[float, bool]:
        """The time of the newest sample, and whether a gap that is not yet mended may lie just behind it."""
        return self.timeline.frame_time() if self.timeline is not None else ((self.received - 1) / self.sfreq, False)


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
