"""Gaps among jittery stamps.

Jitter makes a stamp late or early for a moment, and missing samples make all later stamps late. So a gap is a lasting
rise in the floor of the lateness, ``stamp - count * period``. ``next_rise`` suspects one quickly, from a few tenths of
a second. ``Floors`` counts it about a second later, from whole sections of stamps.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from rtsync.kernels.jit import F64x1, kernel

STEADY = 0.1
"""Seconds of jitter up to which ``next_rise`` can be believed."""
_DOUBT = 0.25  # Seconds of lateness, beyond the usual jitter, that may be a gap.
_MOST_SPREAD = 1.0  # Seconds.
_SUSPECT = (1.5, 0.004)  # The least rise to suspect: both so many periods, and so many seconds.
_COUNT = (0.75, 0.0015)  # The same for one to count.
_NOISE_MARGIN = 5  # A rise must also be this many times the floors' median scatter.
_REMEMBERED = 16  # Sections.
_RISES_FOR_DRIFT = 3
_RISES_FOR_NOISE = 5


class Section(NamedTuple):
    """What matters of a stretch of stamps that is longer than any amplifier's burst."""

    floor: float
    spread: float
    """Seconds from the least lateness to the most."""
    largest_step: float
    step_at: int
    """The sample after that step."""


@kernel
def next_rise(stamps: F64x1, period: float, since: int, start: int, stop: int) -> tuple[int, float]:
    """The first step in ``start:stop`` after which all stamps are later than those from ``since``, and by what."""
    least = max(_SUSPECT[0] * period, _SUSPECT[1])
    before, seen = math.inf, since
    for n in range(start, stop):
        step = stamps[n] - stamps[n - 1]
        if step > period + least:
            for k in range(seen, n):
                before = min(before, stamps[k] - k * period)
            rise, seen = math.inf, max(seen, n)
            for k in range(n, len(stamps)):
                rise = min(rise, stamps[k] - k * period - before)
                if rise <= least:
                    break
            if least < rise < 2 * step:
                return n, rise
    return stop, 0.0


@kernel
def summarise(stamps: F64x1, first: int, period: float) -> tuple[float, float, float, int]:
    """The fields of a ``Section`` that begins at sample ``first``. ``stamps`` begins one sample earlier."""
    floor, ceiling, largest_step, step_at = math.inf, -math.inf, -math.inf, first
    for n in range(len(stamps) - 1):
        lateness, step = stamps[n + 1] - (first + n) * period, stamps[n + 1] - stamps[n]
        floor, ceiling = min(floor, lateness), max(ceiling, lateness)
        if step > largest_step:
            largest_step, step_at = step, first + n
    return floor, ceiling - floor, largest_step, step_at


class Floors:
    """Compares the floors of the last two sections, of ``size`` samples each, with those before them."""

    def __init__(self, period: float, size: int) -> None:
        self.rises: deque[float] = deque(maxlen=_REMEMBERED - 1)
        """The change of the floor from each section to the next."""
        self.drift = 0.0
        """The usual one of them."""
        self.spread = math.inf
        """The usual jitter."""
        self.doubt = math.inf
        """The lateness that jitter does not explain."""
        self.skipped = 0.0
        """Seconds of exact gaps, which are closed in the sections."""
        self._period, self._size = period, size
        self._sections: deque[Section] = deque(maxlen=_REMEMBERED)
        self._levels: deque[float] = deque(maxlen=3)  # Accepted floors, carried on to the section judged.
        self._level, self._level_at = math.nan, 0  # The highest of them, and that section's first sample.

    def lateness(self, sample: int, stamp: float) -> float:
        """How far a sample's stamp lies above the floor. It is NaN until the first section."""
        expected = self._level + self.drift * (sample - self._level_at) / self._size
        return stamp - self.skipped - sample * self._period - expected

    def add(self, section: Section, first: int) -> tuple[int, int] | None:
        """Take the section that begins at sample ``first``. For a gap, returns its position and size in samples."""
        sections = self._sections
        sections.append(section)
        self.spread = min(median([each.spread for each in sections]), _MOST_SPREAD)
        self.doubt = _DOUBT + 2 * self.spread
        if len(sections) == 1:
            self._level = section.floor
            self._levels.append(section.floor)
            return None
        judged = sections[-2]
        self.rises.append(section.floor - judged.floor)
        self.drift = median(self.rises) if len(self.rises) >= _RISES_FOR_DRIFT else 0.0
        if len(self.rises) > 1:
            self._level_at += self._size
            self._levels = deque([level + self.drift for level in self._levels], self._levels.maxlen)

        level = self._level = max(self._levels)
        if self.rises[-1] - self.drift < -self._size * self._period / 2 and judged.floor > level:
            return None  # A backlog is still catching up.
        floor = min(judged.floor, section.floor - self.drift)
        self._levels.append(floor)
        self._level = max(self._levels)
        return self._gap(floor - level, first)

    def _gap(self, shift: float, first: int) -> tuple[int, int] | None:
        least = max(_COUNT[0] * self._period, _COUNT[1])
        if shift <= least:
            return None
        jumps = [section.step_at for section in list(self._sections)[-3:-1] if section.largest_step > shift / 2]
        if len(self.rises) < _RISES_FOR_NOISE:
            lasting = shift > _DOUBT and bool(jumps)
        else:
            lasting = shift > least + _NOISE_MARGIN * median([abs(rise - self.drift) for rise in self.rises])
        return (jumps[-1] if jumps else first, round(shift / self._period)) if lasting else None
