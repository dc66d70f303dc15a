"""Whether a declared sampling rate is wrong, and what the true one is then.

LSL's ``push_chunk`` stamps only a chunk's last sample, and dates the others back at the declared rate. So the rate is
taken from the ends of packets alone. Frequent losses lower it too, but they leave some sections as declared.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from rtsync.errors import log
from rtsync.intake.timing.clock import MOST_RATE_ERROR

FIRST_SECTIONS = 5
"""After so many, a rate is given."""
_SURE_SECTIONS = 15  # After so many, it is judged strictly.
_REMEMBERED_SECTIONS = 64
_ROUGH_LIMIT, _LIMIT = 0.1, 0.02  # The share by which a rate is off if it is wrong, before and after it is sure.
_AS_DECLARED = 0.01  # An offset that moves by less than this share of the time shows the declared rate.
_RUN_SECTIONS = 8  # Jitter makes so many drift the same way once in days.
_LEAST_DRIFT = 0.003  # A share of the time. A fitted clock corrects a smaller error by itself.
_TELLING_LOSSES = 12  # So many show whether they come at random: then their running total
_RANDOM_SCATTER = 0.5  # leaves a straight line by over this share of a loss, as a standard deviation.
_EXACT_SCATTER = 0.01  # Without jitter, feigned ones do not leave it at all.
_ONE_IN = 5  # Frequent losses leave one in so many sections as declared.
_PRECISION = 0.0025  # The standard error, as a share, below which a rate is good enough to advise.
_LONGEST_CHUNK_SECTIONS = 8
_REGULAR_ENDS = 6  # So many at equal distances are the edges of chunks, and no accident,
_MOST_CHUNK_SECONDS, _MOST_CHUNK_SAMPLES = 1.0, 256  # if a chunk is within either of these.
_GAP_SECONDS = 0.15  # A gap or a backlog lengthens an interval by so much, beyond
_GAP_MARGIN = 5  # so many times the intervals' median scatter.


class TimedSection(NamedTuple):
    """About half a second of timestamps, or one burst."""

    size: int
    offset: float
    """The least by which a timestamp exceeds its sample's count times the declared period."""
    spread: float
    """Seconds from that to the most."""
    ends_packet: bool
    end: tuple[int, float]
    """The last sample of its earliest packet, or if no packet ends the section's last, and its timestamp."""


class RateCheck:
    """Says once, after ``whose``, if the declared rate is ``wrong``. Then ``measured`` is the true one."""

    def __init__(self, sfreq: float, whose: str | None) -> None:
        self.wrong = False
        self.measured = math.nan
        self._sfreq, self._whose = sfreq, whose
        self._ends: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED_SECTIONS)
        self._as_declared: deque[bool] = deque(maxlen=_SURE_SECTIONS)
        self._periods: deque[float] = deque(maxlen=_RUN_SECTIONS)
        self._losses: deque[tuple[int, int]] = deque(maxlen=2 * _TELLING_LOSSES)
        self._losses_are_random = False
        self._last_offset: float | None = None
        self._since_packet = _LONGEST_CHUNK_SECTIONS

    def add(self, section: TimedSection, lossy: bool) -> None:
        """``lossy`` says that samples are known to be getting lost, which explains any shortfall."""
        if self._last_offset is not None:
            drift = (section.offset - self._last_offset) / section.size
            self._as_declared.append(abs(drift) * self._sfreq < _AS_DECLARED)
            self._periods.append(1 / self._sfreq + drift)
        self._last_offset = section.offset
        self._note_end(section)
        if len(self._as_declared) < FIRST_SECTIONS:
            return
        if lossy:
            self.wrong = False
        elif len(self._ends) > FIRST_SECTIONS:
            if self._ends_keep_time() or self._often_as_declared(section.size):
                self.wrong = False
            else:
                self._judge_ends()

    def add_loss(self, position: int, missing: int, is_exact: bool) -> None:
        """True losses come at random. Those that a slow clock feigns add up along a straight line."""
        self._losses.append((position, missing))
        self._losses_are_random = True
        if len(self._losses) >= _TELLING_LOSSES:
            positions, sizes = np.array(self._losses).T
            totals = np.cumsum(sizes) - sizes
            line = totals[-1] * (positions - positions[0]) / max(positions[-1] - positions[0], 1)
            least_scatter = _EXACT_SCATTER if is_exact else _RANDOM_SCATTER
            self._losses_are_random = bool(np.std(totals - line) > least_scatter * np.median(sizes))

    def steady_period(self, period: float) -> float | None:
        """The period that the last sections show, if every one of them drifts from ``period`` in the same way."""
        if len(self._periods) < _RUN_SECTIONS:
            return None
        shortest, longest = min(self._periods), max(self._periods)
        if shortest < period * (1 + _LEAST_DRIFT) and longest > period * (1 - _LEAST_DRIFT):
            return None
        # At first, few losses cannot be told from a slow clock. Later the clock has had its chance.
        if shortest > period and self._losses_are_random and len(self._as_declared) == _SURE_SECTIONS:
            return None
        if max(longest * self._sfreq - 1, 1 - shortest * self._sfreq) > MOST_RATE_ERROR:
            return None
        steady = median(self._periods)
        self._periods.clear()
        return steady

    def _note_end(self, section: TimedSection) -> None:
        """Keep the end of a packet, or any timestamp if there have been no packets for a while."""
        if section.ends_packet and self._since_packet >= _LONGEST_CHUNK_SECTIONS:
            self._ends.clear()
        self._since_packet = 0 if section.ends_packet else self._since_packet + 1
        if not 0 < self._since_packet < _LONGEST_CHUNK_SECTIONS:
            self._ends.append(section.end)

    def _ends_keep_time(self) -> bool:
        (first, began), (last, ended) = self._ends[0], self._ends[-1]
        declared = (last - first) / self._sfreq
        return abs(ended - began - declared) < _AS_DECLARED * declared

    def _often_as_declared(self, size: int) -> bool:
        """Whether some sections show the declared rate, other than by lying inside long chunks."""
        distances = np.diff([sample for sample, _ in list(self._ends)[-_REGULAR_ENDS:]])
        if self._since_packet < _LONGEST_CHUNK_SECTIONS and len(distances) == _REGULAR_ENDS - 1:
            longest = max(_MOST_CHUNK_SECONDS * self._sfreq, _MOST_CHUNK_SAMPLES)
            if size + size // _ONE_IN < distances.min() == distances.max() <= longest:
                return False
        return sum(self._as_declared) >= len(self._as_declared) // _ONE_IN

    def _losses_explain(self, sfreq: float) -> bool:
        """Whether the recent losses seem true, and make up at least half of what ``sfreq`` falls short by."""
        if not self._losses_are_random or sfreq > self._sfreq:
            return False
        positions, sizes = np.array(self._losses).T
        return bool(2 * sizes.sum() > (self._sfreq / sfreq - 1) * (self._ends[-1][0] - positions[0]))

    def _judge_ends(self) -> None:
        sfreq, error = rate_of(np.array(self._ends))
        if not (sfreq > 0 and (error < _PRECISION or len(self._ends) == _REMEMBERED_SECTIONS)):
            return
        limit = _LIMIT if self.wrong or len(self._ends) > _SURE_SECTIONS else _ROUGH_LIMIT
        self.measured, self.wrong = sfreq, abs(sfreq / self._sfreq - 1) > limit and not self._losses_explain(sfreq)
        if self.wrong and self._whose is not None:
            log.warning(
                "%sWRONG SAMPLING RATE: %g Hz is declared, but the timestamps say %.4g Hz, so every band is off "
                "by that ratio. If they are right%s, give --sfreq %.4g",
                self._whose, self._sfreq, sfreq, " and no packets are being lost" if sfreq < self._sfreq else "", sfreq,
            )  # fmt: skip
            self._whose = None


def rate_of(points: np.ndarray) -> tuple[float, float]:
    """The rate through rows of ``(sample, timestamp)``, leaving gaps out, and its standard error as a share."""
    samples, seconds = np.diff(points, axis=0).T
    excess = np.abs(seconds - samples * np.median(seconds / samples))
    kept = excess < _GAP_SECONDS + _GAP_MARGIN * np.median(excess)
    total = seconds[kept].sum()
    if not total > 0:
        return math.nan, math.nan
    # Along a run of intervals the jitter cancels, except at its two ends.
    sfreq, n_runs = samples[kept].sum() / total, 1 + np.count_nonzero(~kept)
    jitter = np.std(seconds[kept] - samples[kept] / sfreq)
    return float(sfreq), float(jitter * math.sqrt(n_runs) / total)
