"""Gaps among jittery stamps.

Jitter makes a stamp late or early for a moment, and missing samples make all later stamps late. So a gap is a lasting
rise in the floor of the lateness, ``stamp - count * period``. ``next_rise`` suspects one quickly, from a few tenths of
a second. ``Floors`` counts it about a second later, from whole sections of stamps.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from rtsync.intake.timing.packets import LEAST_STEP, MOST_STEP
from rtsync.kernels.jit import F64x1, kernel

STEADY = 0.1
"""Seconds of jitter up to which ``next_rise`` can be believed."""
_DOUBT = 0.25  # Seconds of lateness, beyond the usual jitter, that may be a gap.
_MOST_SPREAD = 2.5  # Seconds.
_SUSPECT_PERIODS, _SUSPECT_SECONDS = 1.5, 0.004  # A rise must exceed both to be suspected,
_COUNT_PERIODS, _COUNT_SECONDS = 0.75, 0.0015  # and both of these to be counted.
_NOISE_MARGIN = 5  # A rise must also be this many times the floors' median scatter.
_SUSPECT_MARGIN = 16  # The same for a suspicion, which rests on fewer stamps,
_MOST_SUSPECT = 0.02  # but a rise of more than the jitter, or of so many seconds, is always suspect.
_REMEMBERED = 16  # Sections.
_LEVELS = 3
_RISES_FOR_DRIFT = 3
_RISES_FOR_NOISE = 5


class Segment(NamedTuple):
    """What matters of a stretch of stamps that is longer than any amplifier's burst."""

    first: int
    size: int
    floor: float
    spread: float
    """Seconds from the least lateness to the most."""
    largest_step: float
    step_at: int
    """The sample after that step."""
    ends_packet: bool
    end_at: int
    """The last sample that ends a packet, or if none does the section's last."""
    end_stamp: float


@kernel
def next_rise(stamps: F64x1, period: float, least: float, since: int, start: int, stop: int) -> tuple[int, float]:
    """The first step in ``start:stop`` after which all stamps are over ``least`` later than those from ``since``.

    Returns it and that rise, or else ``stop`` and 0.
    """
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
def summarise(stamps: F64x1, first: int, size: int, period: float) -> tuple:
    """The fields of the ``Segment`` that begins at sample ``first``. ``stamps`` begins one sample earlier."""
    floor, ceiling, largest_step, step_at, end = math.inf, -math.inf, -math.inf, first, size
    for n in range(size):
        lateness, step = stamps[n + 1] - (first + n) * period, stamps[n + 1] - stamps[n]
        if lateness < floor:
            floor = lateness
        if lateness > ceiling:
            ceiling = lateness
        if step > largest_step:
            largest_step, step_at = step, first + n
        if not LEAST_STEP * period <= step <= MOST_STEP * period:
            end = n
    return first, size, floor, ceiling - floor, largest_step, step_at, end < size, first + end - 1, stamps[end]


class Floors:
    """Compares the floors of the last two sections with those before them."""

    def __init__(self, period: float) -> None:
        self.drift = 0.0
        """The floor's usual rise from one sample to the next."""
        self.doubt = math.inf
        """The lateness that jitter does not explain."""
        self.suspect = math.inf
        """The least rise for ``next_rise`` to report. It is infinite while the jitter is unknown or too large."""
        self._period = period
        self._least_suspect = max(_SUSPECT_PERIODS * period, _SUSPECT_SECONDS)
        self._least_count = max(_COUNT_PERIODS * period, _COUNT_SECONDS)
        self._sections: deque[Segment] = deque(maxlen=3)
        self._spreads: deque[float] = deque(maxlen=_REMEMBERED)
        self._slopes: deque[float] = deque(maxlen=_REMEMBERED - 1)  # The rise a sample, from section to section.
        self._levels: deque[tuple[int, float]] = deque(maxlen=_LEVELS)  # Accepted floors, each with its first sample.
        self._origin = math.nan  # The highest of them, carried back to sample 0.

    def lateness(self, sample: int, stamp: float) -> float:
        """How far a sample's stamp lies above the floor. It is NaN until the first section."""
        return stamp - self._origin - sample * (self._period + self.drift)

    def add(self, section: Segment) -> tuple[int, int] | None:
        """Take the next section. For a gap, returns its position and its size, in samples."""
        self._sections.append(section)
        self._spreads.append(section.spread)
        if len(self._sections) == 1:
            self._origin = section.floor
            self._levels.append((section.first, section.floor))
            self._set_limits(0.0)
            return None
        judged, slopes = self._sections[-2], self._slopes
        slopes.append((section.floor - judged.floor) / section.size)
        self.drift = drift = _median(slopes) if len(slopes) >= _RISES_FOR_DRIFT else 0.0
        noise = _median([abs(slope - drift) for slope in slopes]) * section.size
        self._set_limits(noise)

        origins = [floor - drift * first for first, floor in self._levels]
        self._origin = max(origins)
        level = self._origin + drift * judged.first
        if slopes[-1] - drift < -self._period / 2 and judged.floor > level:
            return None  # A backlog is still catching up.
        lower, higher = sorted((judged.floor, section.floor - drift * section.size))
        floor = higher if lower < level - _DOUBT else lower  # A fall must last too, or it is a chunk that strayed.
        self._levels.append((judged.first, floor))
        self._origin = max(floor - drift * judged.first, *origins[1 - _LEVELS :])
        return self._gap(lower - level, noise) if lower - level > self._least_count else None

    def _set_limits(self, noise: float) -> None:
        spread = min(_median(self._spreads), _MOST_SPREAD)
        least = max(self._least_suspect, min(_SUSPECT_MARGIN * noise, spread, _MOST_SUSPECT))
        self.doubt, self.suspect = _DOUBT + 2 * spread, least if spread < STEADY else math.inf

    def _gap(self, shift: float, noise: float) -> tuple[int, int] | None:
        *earlier, newest = self._sections
        jumps = [section.step_at for section in earlier if section.largest_step > shift / 2]
        if len(self._slopes) < _RISES_FOR_NOISE:
            lasting = shift > _DOUBT and bool(jumps)
        else:
            lasting = shift > self._least_count + _NOISE_MARGIN * noise
        return (jumps[-1] if jumps else newest.first, round(shift / self._period)) if lasting else None


def _median(values: Iterable[float]) -> float:
    """As ``statistics.median``, in half the time."""
    ordered = sorted(values)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
