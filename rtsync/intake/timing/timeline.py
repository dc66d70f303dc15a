"""Reads one stream's timestamps against its count of samples, which is all that the filters go by.

Stamps are mended (``strays``), and then judged a tick at a time, with two ticks to either side in view. Even ones show
exact gaps (``exact``). Five ticks make a section, or more if a burst is not yet over. Sections show gaps among jittery
stamps (``floors``) and the true rate (``rate``). A kernel does the ordinary work, and Python hears only what it finds.
"""

import math
from typing import Annotated, Literal, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from rtsync.errors import log
from rtsync.intake.samples import LONGEST_BRIDGE
from rtsync.intake.timing import jitter, outliers
from rtsync.intake.timing.rate import RateMeter
from rtsync.kernels.jit import F64x1, Stamps, bound, helper, kernel

_TICK = 0.1  # Seconds.
_TICKS_AROUND = 2
_SECTION_TICKS, _MOST_SECTION_TICKS = 5, 30
_STANDSTILL = 0.25  # Stamps that advance by less than this share of a tick's length lie inside a burst.
_DISTRUST = 60.0  # Seconds for which stamps count as jittery after an uneven step.
_LONGEST_CHUNK = 1.0  # Seconds. At a wrong rate, each chunk leaves a step of up to its length, which is no gap.
_SHORTFALL = 0.005  # A share of the samples that is too large for a clock's drift.
_NUDGE = 1e-5  # Seconds by which a frame's time is at least later than the last one's.
_SKIPS, _RISE, _SECTION = 1, 2, 4  # What a tick can bring.

_PROGRESS = np.dtype(
    [
        ("period", float),
        ("skipped", float),  # Seconds that exact gaps have added to the stamps.
        ("suspect", float),  # The least rise to report.
        ("tick", np.int64),
        ("filled", np.int64),  # Stamps in the window.
        ("judged", np.int64),  # Samples in all the ticks so far.
        ("in_section", np.int64),  # Those of them in the open section.
        ("jittery_until", np.int64),
        ("last_gap", np.int64),  # The sample after the last exact or suspected gap.
    ]
)
Progress = Annotated[np.recarray, numba.from_dtype(_PROGRESS)[::1]]
UNEVEN = -1
_SLACK = 0.35  # Periods by which an even step may be off a whole number.
_MOST_SKIPS = 0.15  # As a share of the steps. More are a wrong rate or a packet's stamps, and no losses.
_ROUNDING = 0.0015  # Seconds. A shorter period is about the millisecond to which stamps are often rounded.
_MOST_EXCESS = 0.7  # Periods by which all the steps together may be off a whole number,
_MOST_DRIFT = 0.002  # and this share of their length, for a clock's drift.


class Gap(NamedTuple):
    """``missing`` samples should have come before received sample ``position``."""

    position: int
    missing: int
    kind: Literal["exact", "suspected", "counted"]
    """Even stamps give an exact gap. Jittery ones give a quick suspicion, and about a second later a count."""


class Timeline:
    """Follows the stamps of one stream, from the ``first``. The caller empties ``gaps``."""

    def __init__(self, sfreq: float, first: float, whose: str = "") -> None:
        self.gaps: list[Gap] = []
        self.rate = RateMeter(sfreq, whose)
        self.lossy = False
        """Set by the caller while the signal shows losses, so that they are not taken for a wrong rate."""
        self.vague = False
        """Whether losses may hide in the stamps: in too much jitter, or as a steady shortfall."""
        self._period, self._tick = 1 / sfreq, max(4, round(_TICK * sfreq))
        side, size = _TICKS_AROUND * self._tick, _SECTION_TICKS * self._tick
        self._floors = jitter.Floors(self._period)
        self._follower = outliers.follower(first - self._period)
        # The tick to judge lies in the middle.
        self._window: NDArray[np.float64] = first + self._period * np.arange(-side, side + self._tick, dtype=float)
        self._section = np.empty(1 + _MOST_SECTION_TICKS * self._tick)
        self._progress = np.array([(self._period, 0.0, math.inf, self._tick, side, 0, 0, size, 0)], _PROGRESS)
        self._suspect = self._progress["suspect"]
        self._advance = bound(_advance, self._follower, self._window, self._section, self._progress)
        self._summarise = bound(jitter.summarise, self._section)
        self._received = self._section_from = 0
        self._skipped = 0.0
        self._newest = self._last_time = -math.inf
        self._long_suspected = False
        self._told_of_reset = bool(whose)  # One of several people has no frame times of their own.

    def feed(self, stamps: NDArray[np.float64], start: int, stop: int) -> None:
        """Take rows ``start`` to ``stop`` of stamps that ``checks.checked_stamps`` has given."""
        self._received += stop - start
        while start < stop:
            start, news, self._newest = self._advance(stamps, start, stop)
            if news:
                self._hear(news, self._received - (stop - start) - _TICKS_AROUND * self._tick)

    def leap_to(self, stamp: float) -> None:
        """The next sample has this stamp, and those in between were left out on purpose."""
        seconds = stamp + self._follower[outliers.SHIFT] - self._follower[outliers.LAST] - self._period
        if seconds > 0:
            self._window += seconds
            self._follower[outliers.LAST] += seconds
            self._skip(float(seconds))

    def frame_time(self) -> tuple[float, bool]:
        """The newest stamp, nudged if need be to be later than the last one given, and whether it is doubtful.

        It is, if it is so late that a gap may lie just behind it.
        """
        newest, nudged, known = self._newest, self._last_time + _NUDGE, self._floors
        time = self._last_time = newest if newest > nudged else nudged
        lateness = known.lateness(self._received - 1, newest - self._skipped)
        if self._long_suspected:
            self._long_suspected = lateness > jitter.STEADY
        return time, self._long_suspected or lateness > known.doubt

    def _skip(self, seconds: float) -> None:
        self._skipped += seconds
        self._progress["skipped"] = self._skipped

    def _hear(self, news: int, judged: int) -> None:
        """Act on the news of the tick that ends before sample ``judged``."""
        first, size = self._section_from, judged - self._section_from
        if news & _SKIPS:
            self._find_exact_gaps(judged - self._tick, self._section[size - self._tick : size + 1])
        if news & _RISE:
            self._suspect_gaps(judged - self._tick)
        if news & _SECTION:
            self._judge_section(jitter.Segment._make(self._summarise(first, size, self._period)))

    def _find_exact_gaps(self, first: int, stamps: NDArray[np.float64]) -> None:
        """Note the gaps in the tick that begins at sample ``first``, and close them in the section's ``stamps``."""
        for index, missing in skips(stamps, self._period):
            self.gaps.append(Gap(first + index - 1, missing, "exact"))
            self.rate.add_skip(first + index - 1, missing)
            self._progress["last_gap"] = first + index - 1
            stamps[index:] -= missing * self._period
            self._skip(missing * self._period)

    def _suspect_gaps(self, first: int) -> None:
        start = _TICKS_AROUND * self._tick
        origin, stop = first - start, start + self._tick
        while start < stop:
            since = max(0, int(self._progress["last_gap"][0]) - origin)
            index, rise = jitter.next_rise(self._window, self._period, self._floors.suspect, since, start, stop)
            if rise:
                self._progress["last_gap"] = origin + index
                self._long_suspected |= rise > LONGEST_BRIDGE
                self.gaps.append(Gap(origin + index, round(rise / self._period), "suspected"))
            start = index + 1

    def _judge_section(self, section: jitter.Segment) -> None:
        self._section_from += section.size
        gap = self._floors.add(section)
        self._suspect[0] = self._floors.suspect
        if gap and not (self.rate.wrong and gap[1] * self._period < _LONGEST_CHUNK):
            self.gaps.append(Gap(*gap, "counted"))
        self.vague = self._floors.suspect == math.inf or self._floors.drift > _SHORTFALL * self._period
        self.rate.add(section, self._floors.drift, self.lossy)
        if self._follower[outliers.SHIFT] and not self._told_of_reset:
            self._told_of_reset = True
            log.warning("the timestamps go back by %.6g s: frame times run on", self._follower[outliers.SHIFT])


@helper
def count_skips(stamps: F64x1, period: float) -> int:
    """How many steps skip a whole number of samples, or ``UNEVEN`` if the stamps are too uneven to say."""
    skips, excess, sfreq = 0, 0.0, 1 / period
    for n in range(1, len(stamps)):
        step = (stamps[n] - stamps[n - 1]) * sfreq
        if abs(step - 1) > _SLACK:
            whole = np.rint(step)
            if whole < 2 or abs(step - whole) > _SLACK or (whole == 2 and period < _ROUNDING):
                return UNEVEN
            skips += 1
            excess += 1 - whole
    # Rounded stamps make false skips, which do not add up.
    excess += (stamps[-1] - stamps[0]) * sfreq - (len(stamps) - 1)
    if skips > _MOST_SKIPS * len(stamps) or (skips and abs(excess) > _MOST_EXCESS + _MOST_DRIFT * len(stamps)):
        return UNEVEN
    return skips


def skips(stamps: NDArray[np.float64], period: float) -> list[tuple[int, int]]:
    """For each gap among even stamps, the index of the stamp after it, and how many samples are missing."""
    missing = np.round(np.diff(stamps) / period - 1).astype(int)
    return [(index + 1, int(missing[index])) for index in np.flatnonzero(missing).tolist()]


@helper
def _judge_tick(window: F64x1, section: F64x1, progress: np.record) -> int:
    """Look at the steps of the tick in the middle of ``window``, and add it to ``section``. Returns the news."""
    tick, period, news = progress.tick, progress.period, 0
    side = _TICKS_AROUND * tick
    n_skips = count_skips(window, period)
    if n_skips == UNEVEN:
        progress.jittery_until = progress.judged + round(_DISTRUST / period)
    if progress.judged >= progress.jittery_until:
        news = _SKIPS if n_skips else 0
    elif progress.suspect < math.inf:
        since = max(0, progress.last_gap - progress.judged + side)
        news = _RISE if jitter.next_rise(window, period, progress.suspect, since, side, side + tick)[1] else 0
    _copy(window[side - 1 : side + tick], section[progress.in_section :], progress.skipped)
    progress.judged += tick
    progress.in_section += tick
    in_burst = 0 <= window[side + tick - 1] - window[side - 1] < _STANDSTILL * tick * period
    if progress.in_section >= (_MOST_SECTION_TICKS if in_burst else _SECTION_TICKS) * tick:
        progress.in_section = 0
        news |= _SECTION
    return news


@helper
def _copy(source: F64x1, target: F64x1, less: float) -> None:
    for n in range(len(source)):
        target[n] = source[n] - less


@kernel
def _advance(
    follower: F64x1, window: F64x1, section: F64x1, records: Progress, stamps: Stamps, start: int, stop: int
) -> tuple[int, int, float]:
    """Take stamps until ``stop``, or until a tick brings news. Returns where it stopped, those, and the last stamp."""
    progress, news = records[0], 0
    while start < stop and not news:
        if progress.filled == len(window):
            _copy(window[progress.tick :], window, 0.0)
            progress.filled -= progress.tick
        taken = min(stop - start, len(window) - progress.filled)
        outliers.follow(stamps[start : start + taken], progress.period, follower, window, progress.filled)
        start += taken
        progress.filled += taken
        if progress.filled == len(window):
            news = _judge_tick(window, section, progress)
    return start, news, follower[outliers.LAST]
