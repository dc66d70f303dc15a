"""Puts a source's stamps on the LSL clock, whatever clock it really used."""

import math
import time

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import log
from rtsync.lsl.library import load_pylsl

_FOREIGN = 100.0  # Seconds from now: a first stamp further off than this is on another clock.
_BACK = 1.0  # Seconds: a longer step back is a clock that was set.
_FORWARD = 5.0  # Seconds: so is a step forward that is this much longer than the wait for it.
_FORWARD_UNTIMELY = 1000.0  # The same for a source that does not keep time, such as a fast replay.
_RECONNECT_GAP = 0.5  # Seconds that a reconnection leaves at the least, so that a recording shows it.


class ClockMap:
    """Adds a shift to stamps. It changes only at a jump, so gaps, jitter and drift pass through."""

    def __init__(self) -> None:
        self._shift = 0.0
        self._last = self._arrival = -math.inf  # Both on this machine's clock.
        self._fresh = True

    def reconnect(self) -> None:
        """The next stamps may be on another clock. They will still come after the last ones."""
        self._fresh = True

    def map(self, stamps: NDArray[np.float64], period: float, now: float) -> NDArray[np.float64]:
        """``stamps``, with LSL's own correction added, plus the shift. ``now`` is the local LSL clock."""
        if not math.isfinite(stamps.sum()):
            stamps = np.where(np.isfinite(stamps), stamps, now - self._shift)
        if self._fresh:
            self._fresh = False
            offset = now - float(stamps[-1])
            self._shift = offset if abs(offset) > _FOREIGN else 0.0
            if self._shift:
                log.info("the source's stamps are %.0f s off the LSL clock, so they are mapped onto it", -offset)
            overlap = max(0.0, self._last + _RECONNECT_GAP - (float(stamps[0]) + self._shift))
            if overlap > _BACK:
                log.warning("the last source ran ahead, so stamps stay %.0f s ahead until rtsync is restarted", overlap)
            self._shift += overlap
            self._last, self._arrival = float(stamps[0]) + self._shift - period, now
        stamps = stamps + self._shift
        if stamps.max() - self._last > _FORWARD or self._last - stamps.min() > _BACK:
            self._close_jumps(stamps, period, now)
        self._last, self._arrival = float(stamps[-1]), now
        return stamps

    def _close_jumps(self, stamps: NDArray[np.float64], period: float, now: float) -> None:
        steps, waited = np.diff(stamps, prepend=self._last), now - self._arrival
        for index in np.flatnonzero((steps < -_BACK) | (steps > waited + _FORWARD)):
            timely = abs(stamps[index] - steps[index] - self._arrival) < _BACK
            if 0 < steps[index] < _FORWARD_UNTIMELY and not timely:
                continue
            log.warning("the source's clock jumped by %.0f s: the output stamps run on", steps[index])
            silence = waited - len(stamps) * period if index == 0 else 0.0
            change = period + (silence if silence > 0.5 else 0.0) - float(steps[index])
            stamps[index:] += change
            self._shift += change


def marker_stamps(stamps: NDArray[np.float64], correction: float) -> NDArray[np.float64]:
    """Markers' stamps on the local LSL clock. They are too sparse to follow, so only Unix time is mapped."""
    unix = time.time()
    return np.where(np.abs(stamps - unix) < 86_400, stamps - unix + load_pylsl().local_clock(), stamps + correction)
