"""Brings several people's sources onto one grid, by their fitted clocks, and puts their rows side by side.

Row ``k`` of the grid lies at ``k / rate`` seconds on the timestamps' clock. A source makes its rows without regard to
the others, and never because a chunk ends. So they depend on its samples and timestamps alone.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.intake import losses
from rtsync.intake.resampling import Resampler
from rtsync.intake.samples import Intake
from rtsync.intake.timing.clock import SampleClock
from rtsync.intake.timing.lateness import LONGEST_FILL_SECONDS
from rtsync.intake.timing.tracker import MOST_PENDING_SECONDS, POSITION_ERROR_SECONDS, Loss, Tracker

LONGEST_WAIT_SECONDS = 1.75
"""A row is left out if, by the timestamps, it is ready only this long after its time."""
REACH_BACK_SECONDS = MOST_PENDING_SECONDS + 1.0
"""So many seconds of samples must the intake keep, since they may wait to be confirmed."""
_STEP_SECONDS = 0.05  # Of input, from one review to the next.
_HOLE_SECONDS = 1.2 * LONGEST_FILL_SECONDS  # So many seconds of rows are left out at a break, so that nobody fills it.
_SETTLING_SECONDS = 2.0  # In so long, the rows follow a change of the fitted clock.
_MOST_SLEW = 1.5e-3  # Seconds a second by which they do so. That turns alpha by 5 degrees a second.
_MOST_ERROR_SECONDS = 0.03  # A larger change is a break.


class Grid(NamedTuple):
    rate: float
    top: float
    """The highest frequency that must come through."""


class GridRows(NamedTuple):
    start: int
    stop: int
    values: NDArray[np.float64]


class AlignedSource:
    """Turns chunks into ``rows``, for the caller to take away. No more will come before row ``until``.

    With ``shift``, each row holds what the source gave that many seconds earlier.
    """

    def __init__(self, name: str, intake: Intake, grid: Grid, shift: float) -> None:
        self.name, self.intake, self.shift = name, intake, shift
        self.rows: deque[GridRows] = deque()
        self.until = -math.inf
        self.received = 0
        self.step = max(1, round(_STEP_SECONDS * intake.sfreq))
        self._rate = grid.rate
        self.tracker = Tracker(intake.sfreq, intake.longest_fill, f"{name}: ", run_on=False)
        self._resampler = Resampler(intake, grid.rate, grid.top)
        self._hole = math.ceil(_HOLE_SECONDS * intake.sfreq)
        self._position = 0.0  # The sample at which row `until` lies.

    def push(self, samples: NDArray, stamps: NDArray[np.float64]) -> None:
        """Take a checked chunk."""
        tracker, done = self.tracker, 0
        while done < len(stamps):
            stop = min(done + self.step - self.received % self.step, len(stamps))
            stop, is_due = tracker.scan.advance(stamps, done, stop)
            if is_due:
                tracker.review()
            self.intake.feed(samples, done, stop)
            self.received += stop - done
            done = stop
            while tracker.losses:
                self._repair(tracker.losses.pop(0))
            if tracker.clock and (is_due or self.received % self.step == 0):
                if tracker.rate.wrong:
                    self.restart()
                self._make_rows(tracker.clock)

    def queued(self) -> float:
        """About how many seconds of rows wait, beyond those that the shift holds back."""
        return len(self.rows) * self.step / self.intake.sfreq - self.shift

    def restart(self) -> None:
        """Declare a gap before the next sample."""
        self.intake.restart(self.intake.count)

    def _repair(self, loss: Loss) -> None:
        """Fill a short loss, at the break in the signal if there is one near it, or declare a gap."""
        intake = self.intake
        place = loss.position + intake.count - self.received
        if 0 < loss.missing <= intake.longest_fill:
            reach = round(POSITION_ERROR_SECONDS * intake.sfreq)
            unread = math.ceil(self._position) + self._resampler.reach
            seen = losses.first_break(intake, min(max(unread, place - reach), place), min(place + reach, intake.count))
            intake.insert(place if seen is None else seen, loss.missing)
        else:
            intake.restart(place)
            self._position = max(self._position, place)

    def _make_rows(self, clock: SampleClock) -> None:
        newest = self.tracker.scan.newest
        if newest - clock.time_of(self.intake.count) > LONGEST_WAIT_SECONDS:
            return  # A backlog, a gap or an outlier: later timestamps will tell which.
        in_time = clock.sample_at(newest - LONGEST_WAIT_SECONDS)
        error = self.until / self._rate - self.shift - clock.time_of(self._position)
        if abs(error) > _MOST_ERROR_SECONDS or self._position < in_time:
            self.until, error = self._start_again(clock, max(self._position, in_time)), 0.0

        slew = min(max(error / _SETTLING_SECONDS, -_MOST_SLEW), _MOST_SLEW)
        stride = (1 + slew) / (clock.period * self._rate)
        ready = min(self.tracker.scan.confirmed + self.tracker.filled, self.intake.settled()) - self._resampler.reach
        n_rows = math.ceil((ready - self._position) / stride)
        if n_rows > 0:
            start, values = int(self.until), self._resampler.read(self._position, stride, n_rows, self._hole)
            self.rows.append(GridRows(start, start + n_rows, values))
            self.until += n_rows
            self._position += n_rows * stride

    def _start_again(self, clock: SampleClock, sample: float) -> int:
        """Leave a hole after ``sample``, and return the row that follows it."""
        row = math.ceil((clock.time_of(sample + self._hole + self._resampler.reach) + self.shift) * self._rate)
        if self.until - row > LONGEST_WAIT_SECONDS * self._rate:  # The clock was set back.
            while self.rows and self.rows[-1].stop > row:
                self.rows.pop()
        elif math.isfinite(self.until):
            row = max(row, int(self.until) + math.ceil(_HOLE_SECONDS * self._rate))
        self._position = max(sample, clock.sample_at(row / self._rate - self.shift))
        return row


class Merger:
    """Hands out each row once, in order, with NaN for a source that lacks it. Rows that all lack are skipped."""

    def __init__(self, sources: Sequence[AlignedSource]) -> None:
        self.done = -math.inf
        """The row after the last one handed out."""
        self.present = [False] * len(sources)
        """Whether each source had that last row."""
        self.interrupted = [False] * len(sources)
        """Whether each has lacked a row since its first."""
        self._sources = sources
        edges = np.cumsum([0, *(source.intake.n_channels for source in sources)]).tolist()
        self._columns = [slice(*edges[index : index + 2]) for index in range(len(sources))]
        self._width = edges[-1]

    def take(self, limit: int) -> Iterator[GridRows]:
        """All before row ``limit``, as runs of consecutive rows."""
        while (run := self._next_run(limit)) is not None:
            start, stop = run
            values = np.empty((stop - start, self._width))
            for index, source in enumerate(self._sources):
                n_moved, has_last = _move(source, start, stop, values[:, self._columns[index]])
                self.interrupted[index] |= self.present[index] and n_moved < stop - start
                self.present[index] = has_last
            self.done = stop
            yield GridRows(start, stop, values)

    def _next_run(self, limit: int) -> tuple[int, int] | None:
        """The earliest rows that one source has without a hole."""
        first = None
        for source in self._sources:
            while source.rows and source.rows[0].stop <= self.done:
                source.rows.popleft()  # They came too late.
            if source.rows and (first is None or source.rows[0].start < first[0].start):
                first = source.rows
        if first is None:
            return None
        stop = first[0].start
        start = int(max(stop, self.done))
        for rows in first:
            if rows.start != stop or stop >= limit:
                break
            stop = rows.stop
        return (start, min(stop, limit)) if start < limit else None


def _move(source: AlignedSource, start: int, stop: int, out: np.ndarray) -> tuple[int, bool]:
    """Fill ``out`` with a source's rows from ``start`` to ``stop``. Returns how many it has, and if the last."""
    queue, filled, n_moved = source.rows, start, 0
    while queue and queue[0].start < stop:
        rows = queue[0]
        begin, end = max(rows.start, start), min(rows.stop, stop)
        if begin > filled:
            out[filled - start : begin - start] = np.nan
        out[begin - start : end - start] = rows.values[begin - rows.start : end - rows.start]
        filled, n_moved = end, n_moved + end - begin
        if rows.stop > stop:
            break
        queue.popleft()
    if filled < stop:
        out[filled - start :] = np.nan
    return n_moved, filled == stop
