"""Decides which of a source's samples are ready to be aligned with another source's.

Missing samples make every later stamp late. So a stamp that is on time vouches for all the samples before it, and
ordinarily they wait for a packet or two. If no stamp is on time for a while, samples are missing.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.intake.timing.clock import SampleClock
from rtsync.intake.timing.packets import PacketSizes, packet_lateness
from rtsync.kernels.jit import F64x1, Stamps, bound, kernel

MOST_PENDING = 2.5
"""Seconds of samples that may wait. Older ones are given up."""
_SECTION = 0.5  # Seconds of stamps to one floor.
_PATIENCE, _MOST_PATIENCE = 0.6, 1.2  # Seconds for which stamps must stay late to show a loss.
_PATIENCE_PER_LATENESS = 25  # A link whose packets are often late also takes longer to clear a backlog.
_LEAST_TOLERANCE = 0.0015  # Seconds. LSL's own clock corrections make steps of nearly this size.
_SIGMAS = 4.0  # Standard deviations of the floor that are still on time.
_MOST_TOLERANCE = 0.024  # Seconds, for a source with packets: the loss of a usual one must still show.
_FEW_PACKETS = 4
_UNKNOWN_SCATTER = 0.008  # Seconds, assumed if the first stamps show fewer packets than that.
_NEARLY_WHOLE = 0.25  # Packets.
_LOSSES_REMEMBERED = 16
_RELEARN = 16  # Sections from one look at the packets to the next, after the first few.


class Break(NamedTuple):
    """Sample ``position`` does not follow the one before it."""

    position: int
    missing: int
    """How many samples belong between them; 0 if that is unknown."""


class Arrivals:
    """Follows one source's stamps, and fits its ``clock``. Samples are counted with those that were filled in.

    Call ``review`` at fixed counts of samples and at each ``burst_end``, so that the edges of chunks leave no mark.
    """

    def __init__(self, sfreq: float, longest_bridge: int) -> None:
        self.clock: SampleClock | None = None
        self.vouched = 0
        """Nothing is missing among the samples before this one."""
        self._sfreq, self._longest_bridge = sfreq, longest_bridge
        self._packets = PacketSizes(longest_bridge)
        self._tolerance = 0.0
        self._section = max(6, round(_SECTION * sfreq))
        self._stamps = np.empty(2 * self._section + math.ceil(2 * MOST_PENDING * sfreq))
        self._counting = np.arange(float(len(self._stamps)))
        self._take = bound(_take, self._stamps)
        self._first = self._count = 0  # The samples whose stamps are held.
        self._n_sections = 0
        self._whole: deque[bool] = deque(maxlen=_LOSSES_REMEMBERED)

    @property
    def loses_packets(self) -> bool:
        """Whether most losses are of whole packets. Those that a wrong rate feigns are not."""
        return 2 * sum(self._whole) > len(self._whole)

    def feed(self, stamps: NDArray[np.float64], start: int, stop: int) -> None:
        """Take rows ``start`` to ``stop`` of a chunk's stamps."""
        held, clock = self._count - self._first, self.clock
        due = -math.inf if clock is None else clock.time_of(self._count) + self._tolerance
        n_on_time = self._take(stamps, start, stop, held, due, clock.period if clock else 0.0)
        if n_on_time:
            self.vouched = self._count + n_on_time
        self._count += stop - start

    def burst_end(self, stamps: NDArray[np.float64], start: int, stop: int) -> int | None:
        """The row after the first stamp in ``start:stop`` that ends a long wait, if one does.

        That is worth a review of its own: the next fixed count may be reached only with the next burst.
        """
        waiting = self._count - self.vouched
        if self.clock is None or waiting + stop - start <= self._section:
            return None
        due = self.clock.time_of(self._count) + self._tolerance + self._counting[: stop - start] * self.clock.period
        on_time = np.flatnonzero(stamps[start:stop] < due)
        return start + int(on_time[0]) + 1 if len(on_time) and waiting + on_time[0] >= self._section else None

    def newest(self) -> float:
        return float(self._stamps[self._count - self._first - 1])

    def review(self) -> Break | None:
        """Learn from the stamps so far. The caller must fill in a break's missing samples, if they fit a bridge."""
        if self.clock is None:
            in_burst = self.newest() - self._stamps[0] < _SECTION / 2 and self._count < MOST_PENDING * self._sfreq
            if self._count >= self._section and not in_burst:
                self._start_clock()
            return None
        if self.vouched - self._first > self._section:
            self._close_section(self.clock)
        pending = (self._count - self.vouched) / self._sfreq
        if pending > MOST_PENDING:
            self._forget(self._count - self._section)
            return Break(self._first, 0)
        return self._find_loss(self.clock) if pending >= _PATIENCE else None

    def _start_clock(self) -> None:
        stamps, period = self._stamps[: self._count], 1 / self._sfreq
        floors = packet_lateness(stamps, stamps - np.arange(len(stamps)) * period, period)[1]
        # From one packet to the next, a loss changes only one difference.
        scatter = float(np.median(np.abs(np.diff(floors)))) if len(floors) >= _FEW_PACKETS else _UNKNOWN_SCATTER
        self.clock = SampleClock(self._sfreq, float(floors.min()), scatter / 2)
        self._packets.lateness = scatter
        self._packets.learn_size(stamps, period)
        self._vouch(self.clock)

    def _lateness(self, clock: SampleClock, start: int, stop: int) -> NDArray[np.float64]:
        stamps = self._stamps[start - self._first : stop - self._first]
        return stamps - (clock.time_of(start) + self._counting[: len(stamps)] * clock.period)

    def _vouch(self, clock: SampleClock) -> None:
        """Judge the pending stamps again, by a clock that has changed."""
        size, noise = self._packets.size, _SIGMAS * clock.doubt(_SECTION)
        if size > 1:
            noise = min(noise, _MOST_TOLERANCE)
        self._tolerance = max(size * clock.period / 2, noise, _LEAST_TOLERANCE)
        held, due = self.vouched - self._first, clock.time_of(self.vouched) + self._tolerance
        self.vouched += self._take(self._stamps, held, self._count - self._first, held, due, clock.period)

    def _forget(self, stop: int) -> None:
        """Drop the stamps before sample ``stop``."""
        self._stamps[: self._count - stop] = self._stamps[stop - self._first : self._count - self._first]
        self._first, self.vouched = stop, max(self.vouched, stop)

    def _close_section(self, clock: SampleClock) -> None:
        start, stop = self._first, self.vouched - 1
        lateness = self._lateness(clock, start, stop)
        floor = float(lateness.min())
        if floor > -self._tolerance:
            clock.observe((start + stop) // 2, min(floor, self._tolerance))
        elif max(part.min() for part in np.array_split(lateness, 3)) < -self._tolerance:  # No stray stamps do that.
            clock.step(floor)
        if self._n_sections < _RELEARN or self._n_sections % _RELEARN == 0:
            self._packets.learn_size(self._stamps[: stop - start], clock.period)
            self._packets.learn_lateness(self._stamps[: stop - start], lateness - floor, clock.period)
        self._n_sections += 1
        self._forget(stop)
        self._vouch(clock)

    def _find_loss(self, clock: SampleClock) -> Break | None:
        stamps = self._stamps[self.vouched - self._first : self._count - self._first]
        starts, floors = packet_lateness(stamps, self._lateness(clock, self.vouched, self._count), clock.period)
        # The step lies where the packets change from nearer the old level to nearer the new one.
        usual, size = self._packets.lateness, self._packets.size
        rise = max(float(floors.min()), size * clock.period)
        votes = np.clip(floors - usual - rise / 2, -rise / 2, rise / 2)
        first = int(np.argmin(np.cumsum(votes) - votes))
        position, after = self.vouched + int(starts[first]), floors[first:]
        waited = min(stamps[-1] - stamps[starts[first]], (self._count - position) * clock.period)
        catching_up = len(after) > 1 and after[: len(after) // 2].min() > after.min() + 2 * self._tolerance
        if waited < min(_PATIENCE + _PATIENCE_PER_LATENESS * usual, _MOST_PATIENCE) or catching_up:
            return None

        if np.median(after) - usual < self._tolerance:  # The early packets have merely stayed away.
            self.vouched = (position + self._count) // 2
            return None

        rise = float(after.min())
        missing = max(1, round(rise / clock.period / size)) * size
        self._whole.append(size > 1 and abs(rise / clock.period - missing) < size * _NEARLY_WHOLE)
        if missing > self._longest_bridge:
            clock.step(rise)
            clock.doubt_rate()
            self._forget(position)
        else:
            self._insert(position, missing)
            if size == 1:
                clock.step(0.0)
        self._vouch(clock)
        return Break(position, missing)

    def _insert(self, position: int, missing: int) -> None:
        """Give missing samples the stamp of the one that followed them, which is late and so says nothing."""
        at, held = position - self._first, self._count - self._first
        self._stamps[at + missing : held + missing] = self._stamps[at:held]
        self._stamps[at : at + missing] = self._stamps[at + missing]
        self._count += missing
        self.vouched = position + missing


@kernel
def _take(out: F64x1, stamps: Stamps, start: int, stop: int, held: int, due: float, period: float) -> int:
    """Append stamps to the ``held`` ones in ``out``. Returns how many of them lead up to the last that is on time."""
    n_on_time = 0
    for n in range(stop - start):
        out[held + n] = stamps[start + n]
        if stamps[start + n] < due + n * period:
            n_on_time = n + 1
    return n_on_time
