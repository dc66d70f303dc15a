"""The tracker's look at each single timestamp. It runs compiled, and stops when there is something to decide."""

import math
from typing import Annotated, Any, cast

import numba
import numpy as np
from numpy.typing import NDArray

from rtsync.intake.timing.outliers import LEAP_SECONDS, is_outlier
from rtsync.intake.timing.packets import LEAST_STEP_PERIODS, MOST_STEP_PERIODS
from rtsync.intake.timing.rate import TimedSection
from rtsync.kernels.jit import F64x1, Stamps, bound, kernel

_TICK_SECONDS = 0.1  # From one review to the next, while timestamps are late.
_LATE_TICKS = 2  # Those reviews begin after so many without a timestamp on time.
_SECTION_TICKS, _MOST_SECTION_TICKS = 5, 30  # A section holds some ten packets, or the whole of a burst.
_STANDSTILL = 0.25  # Timestamps that advance by less than this share of the time lie inside a burst.
_SLACK_PERIODS = 0.35  # By so much an even step may be off a whole number, as rounding makes it.
_ROUNDING_SECONDS = 0.0015  # Timestamps are often cut to milliseconds, so a shorter skip may be no loss.
_DISTRUST_SECONDS = 60.0  # For so long after an uneven step, timestamps count as jittery.
_SET_BACK_SECONDS = 5.0  # A longer step back is a clock that was set.
_DONE, _REVIEW, _LEAP = range(3)  # Why the kernel stopped.

_STATE = np.dtype(
    [
        # What the kernel is told.
        ("period", float),  # As declared.
        ("tick", np.int64),
        ("offset", float),
        ("first", np.int64),
        ("deadline", float),
        ("clock_period", float),  # So much later is each following sample's deadline.
        ("packet_size", np.int64),
        ("packet_phase", np.int64),
        ("section_end", np.int64),
        # What it finds.
        ("count", np.int64),
        ("last", float),  # The newest timestamp.
        ("confirmed", np.int64),
        ("in_phase", np.bool_),
        ("uneven_at", np.int64),  # The last sample whose step was not a whole number of periods.
        ("earliest", float),  # The least and the most by which this section's timestamps exceed `count * period`.
        ("latest", float),
        ("end", np.int64),  # The last sample of this section's earliest packet, its timestamp, and that excess.
        ("end_stamp", float),
        ("end_excess", float),
    ],
    align=True,
)
States = Annotated[np.ndarray, numba.from_dtype(_STATE)[::1]]


class Scan:
    """Keeps the recent timestamps, without outliers, and notes which are on time.

    With ``run_on``, timestamps that are set back are made to go on from the last.
    """

    def __init__(self, sfreq: float, kept_seconds: float, run_on: bool) -> None:
        self.count = 0
        """How many samples have been scanned. One whose timestamp leapt waits for the next."""
        self.confirmed = 0
        """Nothing is missing among the samples before this one."""
        self.first = 0
        """The oldest sample that is kept."""
        self.newest = math.nan
        self.offset = 0.0
        """Seconds that are added to every timestamp, since its clock was set back."""
        self.packet_size, self.packet_phase = 1, 0
        """Packets should begin at samples that leave the phase when they are divided by the size."""
        self.tick = max(2, round(_TICK_SECONDS * sfreq))
        self.section = _SECTION_TICKS * self.tick
        self._period, self._run_on, self._leap = 1 / sfreq, run_on, LEAP_SECONDS + 1 / sfreq
        self._held: float | None = None
        self._former_offset = 0.0
        self._buffer = np.empty(2 * _MOST_SECTION_TICKS * self.tick + round(kept_seconds * sfreq))
        self._view, self._earliest = self._buffer.data, bound(_earliest, self._buffer)
        self._counting = np.arange(float(len(self._buffer)))
        states = np.zeros(1, _STATE)
        # Python reads a C structure's fields many times faster than a NumPy record's.
        state = cast(Any, np.ctypeslib).as_ctypes_type(_STATE).from_buffer(states)
        self._state = state
        state.period, state.tick = self._period, self.tick
        state.last, state.deadline, state.uneven_at = math.nan, -math.inf, np.iinfo(np.int32).min
        self.expect_packets(1, 0)
        self._open_section()
        self._scan = bound(_scan, states, self._buffer)

    def advance(self, stamps: NDArray[np.float64], start: int, stop: int) -> tuple[int, bool]:
        """Take rows from ``start`` towards ``stop``. Returns the row that it reached, and whether a review is due."""
        if self._held is None:
            start, reason, self.count, self.confirmed, self.newest = self._scan(stamps, start, stop, self._leap)
        else:
            settled, self._held = np.array([self._settle(self._held, float(stamps[start]))]), None
            _, reason, self.count, self.confirmed, self.newest = self._scan(settled, 0, 1, math.inf)
        if reason == _LEAP:
            self._held, start = float(stamps[start]), start + 1
        return start, reason == _REVIEW

    @property
    def is_even(self) -> bool:
        """Whether the timestamps were counted out, so that every step is a whole number of periods."""
        return bool((self.count - self._state.uneven_at) * self._period > _DISTRUST_SECONDS)

    @property
    def in_phase(self) -> bool:
        """Whether the newest packet began where one should. If not, it confirms nothing."""
        return bool(self._state.in_phase)

    def stamps(self, start: int, stop: int) -> NDArray[np.float64]:
        """A view of these samples' timestamps."""
        return self._buffer[start - self.first : stop - self.first]

    def lateness(self, start: int, stop: int, time: float, period: float) -> NDArray[np.float64]:
        """Seconds by which each of them is later than a line that has ``start`` at ``time``."""
        return self.stamps(start, stop) - (time + self._counting[: stop - start] * period)

    def earliest(self, start: int, stop: int, time: float, period: float) -> float:
        """The least of that ``lateness``, which is all that an ordinary section needs."""
        return self._earliest(start - self.first, stop - self.first, time, period)

    def end_section(self) -> TimedSection | None:
        """The section that ends here, if one does. One that would end inside a burst goes on."""
        state, size = self._state, self.count - self._section_start
        if self.count != state.section_end:
            return None
        advanced = self.newest - self._view[max(self.count - self.first - self.tick - 1, 0)]
        if 0 <= advanced < _STANDSTILL * self.tick * self._period and size < _MOST_SECTION_TICKS * self.tick:
            state.section_end += self.tick
            return None
        earliest, ends_packet = state.earliest, bool(state.end_excess < math.inf)
        section = TimedSection(
            size=size,
            offset=earliest,
            spread=state.latest - earliest,
            ends_packet=ends_packet,
            end=(state.end, state.end_stamp) if ends_packet else (self.count - 1, self.newest),
        )
        self._open_section()
        return section

    def forget(self, stop: int) -> None:
        """Drop the timestamps before sample ``stop``, which then count as confirmed."""
        if stop > self.first:
            self._view[: self.count - stop] = self._view[stop - self.first : self.count - self.first]
            self.first, self.confirmed = stop, max(self.confirmed, stop)

    def expect_times(self, deadline: float, period: float) -> None:
        """The ``first`` sample is on time before ``deadline``, and so on. Call it after any other change."""
        state = self._state
        state.first, state.confirmed = self.first, self.confirmed
        state.deadline, state.clock_period = deadline, period

    def expect_packets(self, size: int, phase: int) -> None:
        state, self.packet_size, self.packet_phase = self._state, size, phase
        state.packet_size, state.packet_phase, state.in_phase = size, phase, True

    def distrust(self) -> None:
        """Count the timestamps as jittery, although their steps are whole."""
        self._state.uneven_at = self.count

    def _open_section(self) -> None:
        state, self._section_start = self._state, self.count
        state.section_end, state.end_excess = self.count + self.section, math.inf
        state.earliest, state.latest = math.inf, -math.inf

    def _settle(self, held: float, following: float) -> float:
        """What to scan in place of a timestamp that leapt."""
        state, period, before = self._state, self._period, self.newest - self.offset
        if is_outlier(before, held, following, period):
            return before + period
        if self.count == 1:  # It was the very first one that was wrong.
            state.last = self._buffer[0] = state.earliest = state.latest = held - period
        elif abs(held + self._former_offset - self.newest) < LEAP_SECONDS:
            self.offset = self._former_offset  # The clock was not set after all: a whole chunk was wrong.
        elif self._run_on and held < before - _SET_BACK_SECONDS:
            self._former_offset, self.offset = self.offset, self.offset + before + period - held
        state.offset = self.offset
        return held


@kernel
def _scan(
    states: States, buffer: F64x1, stamps: Stamps, start: int, stop: int, leap: float
) -> tuple[int, int, int, int, float]:
    """Append rows ``start:stop`` to the buffer, stopping before one that is over ``leap`` seconds from its place.

    Returns the row that it reached, why it stopped, ``count``, ``confirmed`` and ``last``.
    """
    state = states[0]
    period, sfreq = state.period, 1 / state.period
    least_skip = 3 if period < _ROUNDING_SECONDS else 2
    for row in range(start, stop):
        stamp, sample = stamps[row] + state.offset, state.count
        if abs(stamp - state.last - period) > leap:
            return row, _LEAP, state.count, state.confirmed, state.last

        step = (stamp - state.last) * sfreq
        if abs(step - 1) > _SLACK_PERIODS:
            whole = np.rint(step)
            if whole < least_skip or abs(step - whole) > _SLACK_PERIODS:
                state.uneven_at = sample
            if step < LEAST_STEP_PERIODS or step > MOST_STEP_PERIODS:
                state.in_phase = sample % state.packet_size == state.packet_phase
                end_excess = state.last - (sample - 1) * period
                if end_excess < state.end_excess:
                    state.end, state.end_stamp, state.end_excess = sample - 1, state.last, end_excess

        buffer[sample - state.first] = state.last = stamp
        state.count = sample + 1
        excess = stamp - sample * period
        if excess < state.earliest:
            state.earliest = excess
        if excess > state.latest:
            state.latest = excess

        waiting = state.count - state.confirmed
        if state.in_phase and stamp < state.deadline + (sample - state.first) * state.clock_period:
            state.confirmed = state.count
            is_due = waiting > _SECTION_TICKS * state.tick  # The next review may come only with the next burst.
        else:
            is_due = waiting >= _LATE_TICKS * state.tick and state.count % state.tick == 0
        if is_due or state.count == state.section_end:
            return row + 1, _REVIEW, state.count, state.confirmed, stamp
    return stop, _DONE, state.count, state.confirmed, state.last


@kernel
def _earliest(buffer: F64x1, start: int, stop: int, time: float, period: float) -> float:
    least = math.inf
    for n in range(stop - start):
        lateness = buffer[start + n] - (time + n * period)
        if lateness < least:
            least = lateness
    return least
