"""When an outlet with named columns must speak although its source does not."""

import math

STALL = 1.5
"""The most seconds for which a frame may be overdue before its source counts as silent."""
_MARGIN = 1.5  # How much longer than its longest pause so far a source that sends in bursts may pause.
NUDGE = 1e-5
"""The least step from one stamp to the next."""


class Silence:
    """Gives the times of frames that stand in for a silent source, so that nobody holds on to its last value.

    They begin once a frame is ``patience`` seconds overdue. Their times go on from the last true frame and trail
    the clock, since frames that are merely late may yet come.
    """

    def __init__(self, rate: float, patience: float) -> None:
        self._period, self._patience = 1 / rate, patience
        self._heard: float | None = None
        self._last = -math.inf
        self._filled = 0

    def heard(self, time: float, now: float) -> None:
        """Note that a true frame, stamped ``time``, has come."""
        if self._heard is not None and (overdue := now - self._heard - self._period) < STALL:
            self._patience = min(max(self._patience, _MARGIN * overdue), STALL)
        self._heard, self._last, self._filled = now, time, 0

    def resume(self, time: float, now: float) -> None:
        """For an outlet that takes another's place: count from that one's last frame, if there is none yet."""
        if self._heard is None:
            self.heard(time, now)

    def due(self, now: float) -> list[float]:
        """The times of the frames to send in its place now."""
        if self._heard is None:
            return []
        count = math.floor((now - self._heard - self._patience) / self._period)
        times = []
        for _ in range(self._filled, count):
            self._last = max(self._last + NUDGE, min(self._last + self._period, now - self._patience))
            times.append(self._last)
        self._filled = max(self._filled, count)
        return times
