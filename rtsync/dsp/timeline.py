"""Reads timestamps against the sample count, to tell jitter from gaps.

Filters go by the count alone. Jitter makes a stamp late or early for a moment; missing samples make all
later stamps late. So a gap is a lasting rise in the floor of ``stamp - count / sfreq``.
"""

import math
from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp.jit import F64x1, kernel
from rtsync.errors import log

_TICK = 0.1  # Seconds of stamps that are judged together.
_TICKS_AHEAD = 2  # Ticks that must follow a step before it counts as lasting.
_SECTION_TICKS = 5  # Ticks to one floor, which is longer than any amplifier's burst.
_DISTRUST = 60.0  # Seconds for which stamps count as jittery after an uneven step.
_DOUBT = 0.25  # Seconds of lateness, beyond the usual jitter, that make a frame doubtful.
_CLOCK_RESET = 5.0  # Seconds: a longer step back is a clock that was set.


class Gap(NamedTuple):
    """``missing`` samples should have come before received sample ``position``."""

    position: int
    missing: int
    exact: bool
    """Whether both numbers are known to the sample, as they are when stamps have no jitter."""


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
        # One stamp of context, the tick to judge, and the ticks ahead of it.
        self._stamps = np.empty(1 + (1 + _TICKS_AHEAD) * self._tick)
        self._filled = 0
        self._judged = 0
        self._received = 0
        self._skipped = 0.0  # Seconds that known gaps have added to the stamps.
        self._clock_shift = 0.0
        self._jittery_until = self._size
        self._section = np.empty(1 + self._size)
        self._sections: deque[_Section] = deque(maxlen=16)
        self._levels: deque[float] = deque(maxlen=3)  # Accepted floors, carried on to the section judged.
        self._drift = 0.0  # The floor's usual rise in a section.
        self._level_at = 0
        self._allowance = math.inf
        self._newest = self._last_time = -math.inf
        self._warned = False

    def feed(self, stamps: NDArray[np.float64]) -> None:
        if not self._received:
            self._stamps[0], self._filled = stamps[0] - self._period, 1
            self._levels.append(float(stamps[0]))
        self._received += len(stamps)
        if self._clock_shift or stamps[-1] < self._newest - _CLOCK_RESET:
            stamps = self._across_resets(stamps)
        self._newest = float(stamps[-1])
        while len(stamps):
            room = len(self._stamps) - self._filled
            taken, stamps = stamps[:room], stamps[room:]
            self._stamps[self._filled : self._filled + len(taken)] = taken
            self._filled += len(taken)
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
        return self._newest - self._skipped - count * self._period - expected > self._allowance

    def _across_resets(self, stamps: NDArray[np.float64]) -> NDArray[np.float64]:
        """Stamps that run on where the source's clock was set back."""
        stamps = stamps + self._clock_shift
        for index in np.flatnonzero(np.diff(stamps, prepend=self._newest) < -_CLOCK_RESET):
            shift = (stamps[index - 1] if index else self._newest) + self._period - stamps[index]
            if not self._clock_shift:
                log.warning("the timestamps go back by %.6g s: frame times run on from before", shift)
            stamps[index:] += shift
            self._clock_shift += shift
        return stamps

    def _judge_tick(self) -> None:
        """Find exact gaps in even stamps, then pass the tick on to the floors."""
        stamps = self._stamps[: 1 + self._tick] - self._skipped
        n_skips = _count_skips(self._stamps, self._period)
        if not 0 <= n_skips <= 0.15 * len(self._stamps):
            self._jittery_until = self._judged + round(_DISTRUST / self._period)
        if n_skips and self._judged >= self._jittery_until:
            skips = np.round(np.diff(stamps) / self._period - 1).astype(int)
            for index in np.flatnonzero(skips).tolist():
                missing = int(skips[index])
                self.gaps.append(Gap(self._judged + index, missing, True))
                stamps[index + 1 :] -= missing * self._period
                self._skipped += missing * self._period
        start = self._judged % self._size
        self._section[start : start + 1 + self._tick] = stamps
        self._judged += self._tick
        if self._judged % self._size == 0:
            self._judge_section()

    def _judge_section(self) -> None:
        """Compare the floors of the last two sections with those before them."""
        first = self._judged - self._size
        lateness = self._section[1:] - np.arange(first, self._judged) * self._period
        steps = self._section[1:] - self._section[:-1]
        floor, widest = float(lateness.min()), int(steps.argmax())
        self._sections.append(_Section(floor, float(lateness.max()) - floor, float(steps[widest]), first + widest))
        sections = list(self._sections)
        rises = [later.floor - earlier.floor for earlier, later in pairwise(sections)]
        self._drift = median(rises) if len(rises) >= 3 else 0.0
        self._allowance = _DOUBT + 2 * min(median(section.spread for section in sections), 1.0)
        self._check_rate(len(rises))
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
            self.gaps.append(Gap(jumps[-1] if jumps else first, round(shift / self._period), False))
        self._levels.append(min(judged.floor, floor - self._drift))

    def _check_rate(self, n_rises: int) -> None:
        period = self._period + self._drift / self._size
        if n_rises < 5 or period <= 0:
            return
        known = self.true_sfreq if n_rises > 10 else 1 / period
        self.true_sfreq = known + 0.1 * (1 / period - known) if math.isfinite(known) else 1 / period
        self.wrong_rate = abs(self.true_sfreq * self._period - 1) > (0.02 if n_rises >= 15 else 0.1)
        if self.wrong_rate and not self._warned:
            self._warned = True
            log.warning(
                "WRONG SAMPLING RATE: %g Hz is declared, but the timestamps say %.4g Hz, so every band is off "
                "by that ratio. If they are right, give --sfreq %.4g",
                1 / self._period, self.true_sfreq, self.true_sfreq,
            )  # fmt: skip


@kernel
def _count_skips(stamps: F64x1, period: float) -> int:
    """How many steps skip a whole number of samples, or -1 if any step is not a whole number of them."""
    skips = 0
    for n in range(1, len(stamps)):
        steps = (stamps[n] - stamps[n - 1]) / period
        if steps < 0.65 or abs(steps - np.rint(steps)) > 0.35:
            return -1
        skips += steps > 1.5
    return skips
