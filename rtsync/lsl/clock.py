"""Puts a source's stamps on the LSL clock, whatever clock it really used."""

import math

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import log

_FOREIGN = 100.0  # Seconds from now: a first stamp further off than this is on another clock.
_JUMP = 5.0  # Seconds: a larger step that the wall clock did not make is a clock that was set.
_FORWARD_JUMP = 1000.0  # The same for a source on the LSL clock, whose steps forward are mostly true gaps.


class ClockMap:
    """Adds a shift to stamps. It changes only at a jump, so gaps, jitter and drift pass through."""

    def __init__(self) -> None:
        self._shift = 0.0
        self._last = self._arrival = -math.inf
        self._fresh = True

    def reconnect(self) -> None:
        """The next stamps may be on another clock. They will still come after the last ones."""
        self._fresh = True

    def map(self, stamps: NDArray[np.float64], period: float, now: float) -> NDArray[np.float64]:
        """``stamps`` plus the shift. ``now`` is the LSL clock of the source's machine."""
        if not math.isfinite(stamps.sum()):
            stamps = np.where(np.isfinite(stamps), stamps, now - self._shift)
        if self._fresh:
            self._fresh = False
            offset = now - float(stamps[-1])
            self._shift = offset if abs(offset) > _FOREIGN else 0.0
            if self._shift:
                log.info("the source's stamps are %.0f s off the LSL clock, so they are mapped onto it", -offset)
            self._shift += max(0.0, self._last + period - (float(stamps[0]) + self._shift))
            self._last, self._arrival = float(stamps[0]) + self._shift - period, now
        stamps = stamps + self._shift
        if max(stamps.max() - self._last, self._last - stamps.min()) > _JUMP:
            self._close_jumps(stamps, period, now - self._arrival)
        self._last, self._arrival = float(stamps[-1]), now
        return stamps

    def _close_jumps(self, stamps: NDArray[np.float64], period: float, waited: float) -> None:
        steps = np.diff(stamps, prepend=self._last)
        forward = waited + (_JUMP if abs(self._shift) > _FOREIGN else _FORWARD_JUMP)
        for index in np.flatnonzero((steps < -_JUMP) | (steps > forward)):
            log.warning("the source's clock jumped by %.0f s: the output stamps run on", steps[index])
            silence = waited - len(stamps) * period if index == 0 else 0.0
            change = period + (silence if silence > 0.5 else 0.0) - float(steps[index])
            stamps[index:] += change
            self._shift += change
