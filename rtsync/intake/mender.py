"""Mends one source's ring where samples are missing, from what its stamps and its signal show."""

import math
from collections import deque
from collections.abc import Callable

from rtsync.intake import breaks
from rtsync.intake.samples import LONGEST_BRIDGE, Intake
from rtsync.intake.timeline import Gap

_WARY = {"stamps": 5.0, "signal": 60.0}  # Seconds for which the signal is searched, after either has shown a loss.
_LEAST_ALARM = 0.01  # Seconds. A smaller loss that only jittery stamps show is as likely their noise.
_SEARCH_STEP = 0.08  # Seconds of input from one search to the next.
_SEARCH_BACK = 0.3  # Seconds. An older break has passed through the filters, and cannot be mended.
_BREAK_COST = 0.125  # Seconds that a break counts as lost. Several a second cannot all be found, and make NaN.
_JUDGED_WITHIN = 1.5  # Seconds within which jittery stamps place a gap.
_REMEMBERED = 16


class Mender:
    """Positions count received samples. ``catch_up`` reads the ring after each insertion."""

    def __init__(self, intake: Intake) -> None:
        self.long_gaps = 0
        self.wary_until = 0
        """The sample up to which ``search`` is worth its time, since samples have gone missing lately."""
        self.lossy_until = 0
        """The same, if the signal itself has shown that."""
        self.left_out_at = -math.inf
        """The sample before which some were last left out on purpose."""
        self._intake, self._sfreq = intake, intake.sfreq
        self._by_stamps = self._by_signal = 0
        self._inserted = deque([(0, 0)], _REMEMBERED)  # Before which sample, and how many.
        self._searched = 0

    @property
    def missing(self) -> int:
        """Samples that never arrived, by the larger of two counts that each overlook some."""
        return max(self._by_stamps, self._by_signal)

    def mend(self, gap: Gap, received: int, catch_up: Callable[[], None]) -> None:
        """Bridge or declare a gap that the stamps have shown."""
        intake, place = self._intake, self._place_of(gap.position, received)
        if gap.missing > intake.longest_bridge:
            if gap.kind != "suspected":
                intake.restart(place)
                self.long_gaps += 1
                self._by_stamps += gap.missing
        elif gap.kind == "exact":
            self._by_stamps += gap.missing
            # A chunk that is dated back from its last sample shows a loss inside it at its start.
            seen = breaks.first_break(intake, place, min(place + round(LONGEST_BRIDGE * self._sfreq), intake.count))
            inside = seen is not None and seen > place + 1 and breaks.missing_at(intake, seen, gap.missing)
            self._insert(gap.position + (seen - place if seen and inside else 0), gap.missing, received, catch_up)
        elif gap.kind == "suspected":
            if gap.position >= self._searched:
                self._insert(gap.position, breaks.missing_at(intake, place, gap.missing), received, catch_up)
        elif abs(gap.position - self.left_out_at) > _JUDGED_WITHIN * self._sfreq:
            self._by_stamps += gap.missing
            if gap.missing > _LEAST_ALARM * self._sfreq:
                self._beware(received, "stamps")

    def search(self, received: int, catch_up: Callable[[], None]) -> None:
        """Look for missing samples in the newest part of the signal."""
        intake, stop = self._intake, received - breaks.FOLLOWING
        if stop - self._searched < _SEARCH_STEP * self._sfreq:
            return
        start = max(self._searched, stop - round(_SEARCH_BACK * self._sfreq), self._inserted[-1][0] + 1)
        self._searched = stop
        while start < stop:
            filled_in = intake.count - received
            place = breaks.first_break(intake, start + filled_in, stop + filled_in)
            if place is None:
                break
            missing = breaks.missing_at(intake, place)
            self._insert(place - filled_in, missing, received, catch_up)
            self._by_signal += missing
            if missing or breaks.hums(intake, place):
                self.lossy_until = self._beware(received, "signal")
                intake.count_as_lost(max(0, round(_BREAK_COST * self._sfreq) - missing))
            start = place - filled_in + (1 if missing else breaks.FOLLOWING)

    def _beware(self, received: int, witness: str) -> int:
        self.wary_until = max(self.wary_until, received + round(_WARY[witness] * self._sfreq))
        return self.wary_until

    def _insert(self, position: int, missing: int, received: int, catch_up: Callable[[], None]) -> None:
        if missing:
            self._intake.insert(self._place_of(position, received), missing)
            self._inserted.append((position, missing))
            catch_up()

    def _place_of(self, position: int, received: int) -> int:
        """Where a recent sample lies in the ring's count, which includes those filled in."""
        later = sum(missing for other, missing in self._inserted if other > position)
        return position + self._intake.count - received - later
