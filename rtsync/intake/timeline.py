"""Reads timestamps against the sample count, to tell jitter from gaps.

Filters go by the count alone. Jitter makes a stamp late or early for a moment; missing samples make all
later stamps late. So a gap is a lasting rise in the floor of ``stamp - count / sfreq``.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import median
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import log
from rtsync.intake import steps
from rtsync.intake.samples import LONGEST_BRIDGE

_TICK = 0.1  # Seconds of stamps that are judged together.
_TICKS_AROUND = 2  # Ticks on each side of a step that show whether it lasts.
_SECTION_TICKS = 5  # Ticks to one floor, which is longer than any amplifier's burst.
_DISTRUST = 60.0  # Seconds for which stamps count as jittery after an uneven step.
_DOUBT = 0.25  # Seconds of lateness, beyond the usual jitter, that make a frame doubtful.
_STEADY = 0.1  # Seconds of jitter up to which the ticks around a step are enough to judge it.


class Gap(NamedTuple):
    """``missing`` samples should have come before received sample ``position``."""

    position: int
    missing: int
    kind: Literal["exact", "suspected", "counted"]
    """Even stamps give an exact gap. Jittery ones give a quick suspicion, and about a second later a count."""


class _Section(NamedTuple):
    floor: float
    spread: float
    largest_step: float
    position: int


class Timeline:
    """Follows the stamps of one stream. ``gaps`` collects what it finds, for the caller to empty."""

    def __init__(self, sfreq: float) -> None:
        self.gaps: list[Gap] = []
        self.true_sfreq = math.nan
        self.wrong_rate = False
        self._period = 1 / sfreq
        self._tick = max(4, round(_TICK * sfreq))
        self._size = _SECTION_TICKS * self._tick
        self._side = _TICKS_AROUND * self._tick
        self._stamps = np.empty(2 * self._side + self._tick)  # The tick to judge is in the middle.
        self._filled = self._side
        self._followed = np.zeros(3)
        self._judged = 0
        self._received = 0
        self._skipped = 0.0  # Seconds that known gaps have added to the stamps.
        self._suspected_at = 0
        self._long_suspected = False
        self._jittery_until = self._size
        self._section = np.empty(1 + self._size)
        self._sections: deque[_Section] = deque(maxlen=16)
        self._levels: deque[float] = deque(maxlen=3)  # Accepted floors, carried on to the section judged.
        self._drift = 0.0  # The floor's usual rise in a section.
        self._level_at = 0
        self._spread = math.inf  # The usual jitter.
        self._newest = self._last_time = -math.inf
        self._told_of_rate = self._told_of_reset = False

    def feed(self, stamps: NDArray[np.float64]) -> None:
        if not self._received:
            self._stamps[: self._side] = stamps[0] + self._period * np.arange(-self._side, 0)
            self._followed[:] = stamps[0], 0.0, np.nan
            self._levels.append(float(stamps[0]))
        while len(stamps):
            room = len(self._stamps) - self._filled
            taken, stamps = stamps[:room], stamps[room:]
            self._newest = steps.follow(taken, self._period, self._followed, self._stamps[self._filled :])
            self._filled += len(taken)
            self._received += len(taken)
            if len(taken) == room:
                self._judge_tick()
                self._filled -= self._tick
                self._stamps[: self._filled] = self._stamps[self._tick :]

    def frame_time(self) -> float:
        """The newest stamp, nudged if need be to be later than the last one given."""
        self._last_time = max(self._newest, self._last_time + 1e-5)
        return self._last_time

    def doubtful(self) -> bool:
        """Whether the newest stamp is so late that a gap may lie just behind it."""
        count = self._received - 1
        expected = max(self._levels) + self._drift * (count - self._level_at) / self._size
        lateness = self._newest - self._skipped - count * self._period - expected
        self._long_suspected &= lateness > _STEADY
        return self._long_suspected or lateness > _DOUBT + 2 * self._spread

    def _judge_tick(self) -> None:
        """Look for gaps at the tick's own steps, then pass it on to the floors."""
        stamps = self._stamps[self._side - 1 : self._side + self._tick] - self._skipped
        n_skips = steps.count_skips(self._stamps, self._period)
        if not 0 <= n_skips <= 0.15 * len(self._stamps):
            self._jittery_until = self._judged + round(_DISTRUST / self._period)
        if self._judged < self._jittery_until:
            self._suspect_gaps()
        elif n_skips:
            skips = np.round(np.diff(stamps) / self._period - 1).astype(int)
            for index in np.flatnonzero(skips).tolist():
                missing = int(skips[index])
                self.gaps.append(Gap(self._judged + index, missing, "exact"))
                self._suspected_at = self._judged + index
                stamps[index + 1 :] -= missing * self._period
                self._skipped += missing * self._period
        start = self._judged % self._size
        self._section[start : start + 1 + self._tick] = stamps
        self._judged += self._tick
        if self._judged % self._size == 0:
            self._judge_section()

    def _suspect_gaps(self) -> None:
        origin, start, stop = self._judged - self._side, self._side, self._side + self._tick
        while start < stop and self._spread < _STEADY:
            index, rise = steps.next_rise(self._stamps, self._period, max(0, self._suspected_at - origin), start, stop)
            if rise:
                self._suspected_at = origin + index
                self._long_suspected |= rise > LONGEST_BRIDGE
                self.gaps.append(Gap(self._suspected_at, round(rise / self._period), "suspected"))
            start = index + 1

    def _judge_section(self) -> None:
        """Compare the floors of the last two sections with those before them."""
        first = self._judged - self._size
        lateness = self._section[1:] - np.arange(first, self._judged) * self._period
        strides = self._section[1:] - self._section[:-1]
        floor, widest = float(lateness.min()), int(strides.argmax())
        self._sections.append(_Section(floor, float(lateness.max()) - floor, float(strides[widest]), first + widest))
        sections = list(self._sections)
        rises = [later.floor - earlier.floor for earlier, later in pairwise(sections)]
        self._drift = median(rises) if len(rises) >= 3 else 0.0
        self._spread = min(median(section.spread for section in sections), 1.0)
        self._check_rate(rises)
        if self._followed[steps.SHIFT] and not self._told_of_reset:
            self._told_of_reset = True
            log.warning("the timestamps go back by %.6g s: frame times run on", self._followed[steps.SHIFT])
        if not rises:
            self._levels[0] = floor
            return

        judged, duration = sections[-2], self._size * self._period
        if len(rises) > 1:
            self._level_at += self._size
            self._levels = deque((level + self._drift for level in self._levels), self._levels.maxlen)
        if rises[-1] - self._drift < -duration / 2 and judged.floor > max(self._levels):
            return  # A backlog is still catching up.
        shift = min(judged.floor, floor - self._drift) - max(self._levels)
        noise = median(abs(rise - self._drift) for rise in rises)
        jumps = [section.position for section in sections[-3:-1] if section.largest_step > shift / 2]
        if len(rises) < 5:  # Too early to know the drift and the noise.
            lasting = shift > _DOUBT and bool(jumps)
        else:
            lasting = shift > max(0.75 * self._period, 0.0015) + 5 * noise
        if lasting:
            self.gaps.append(Gap(jumps[-1] if jumps else first, round(shift / self._period), "counted"))
        self._levels.append(min(judged.floor, floor - self._drift))

    def _check_rate(self, rises: list[float]) -> None:
        n_rises, period = len(rises), self._period + self._drift / self._size
        if n_rises < 5 or period <= 0:
            return
        known = self.true_sfreq if n_rises > 10 else 1 / period
        self.true_sfreq = known + 0.1 * (1 / period - known) if math.isfinite(known) else 1 / period
        self.wrong_rate = abs(self.true_sfreq * self._period - 1) > (0.02 if n_rises >= 15 else 0.1)
        # Frequent losses also raise the floor, but leave some sections at the declared rate.
        self.wrong_rate &= sum(abs(rise) < 0.01 * self._size * self._period for rise in rises) < 3
        if self.wrong_rate and not self._told_of_rate:
            self._told_of_rate = True
            log.warning(
                "WRONG SAMPLING RATE: %g Hz is declared, but the timestamps say %.4g Hz, so every band is off "
                "by that ratio. If they are right, give --sfreq %.4g",
                1 / self._period, self.true_sfreq, self.true_sfreq,
            )  # fmt: skip
