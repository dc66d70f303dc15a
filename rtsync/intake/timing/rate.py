"""The true sampling rate, from the drift of the stamps against the count of samples.

Near the declared rate, the usual drift of the floor gives it, whatever is lost. Far from it, that fails: LSL's
``push_chunk`` stamps only a chunk's last sample, and dates the others back at the declared rate. So then the rate is
taken from the ends of packets alone.
"""

import math
from collections import deque

import numpy as np

from rtsync.errors import log
from rtsync.intake.timing.jitter import Segment

_FIRST, _SETTLED, _SURE = 5, 11, 15  # Sections after which the rate is given, is smoothed, and is judged strictly.
_REMEMBERED = 64
_SMOOTHING = 0.1
_ROUGH_LIMIT, _LIMIT = 0.1, 0.02  # How far off a rate is wrong, before and after it is sure.
_AS_DECLARED = 0.01  # A floor that moves by less than this share of the time shows the declared rate.
_ONE_IN = 5  # Frequent losses also raise the floor, but leave one in so many sections as declared.
_PRECISION = 0.0025  # The standard error, as a share, below which a rate is good enough to advise.
_LONGEST_CHUNK = 8  # Sections.
_REGULAR = 6  # So many steps at equal distances are the edges of chunks, and no accident,
_LONGEST_REGULAR, _MOST_IN_CHUNK = 1.0, 256  # if a chunk is within so many seconds or so many samples.
_GAP = 0.15  # Seconds by which a gap or a backlog lengthens an interval, beyond
_GAP_MARGIN = 5  # so many times the intervals' median scatter.


class RateMeter:
    """Follows ``true_sfreq``, NaN until it is known, and says once if it is ``wrong``, after ``whose``."""

    def __init__(self, sfreq: float, whose: str = "") -> None:
        self.true_sfreq = math.nan
        self.wrong = False
        self._sfreq, self._whose = sfreq, whose
        self._ends: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED)  # Samples whose stamps are their own.
        self._as_declared: deque[bool] = deque(maxlen=_SURE)
        self._last_floor: float | None = None
        self._since_packet = _LONGEST_CHUNK
        self._skips: deque[tuple[int, int]] = deque(maxlen=_REGULAR)
        self._skipping_until = 0
        self._told = False

    def add(self, section: Segment, drift: float, lossy: bool = False) -> None:
        """Take a section, and the floor's usual ``drift`` a sample. ``lossy`` says that the signal shows losses."""
        if self._last_floor is not None:
            self._as_declared.append(abs(section.floor - self._last_floor) < _AS_DECLARED * section.size / self._sfreq)
        self._last_floor = section.floor
        self._note_end(section)
        if len(self._as_declared) < _FIRST or section.first < self._skipping_until:
            return
        if lossy:
            self._follow_drift(0.0)
        elif self._ends_keep_time() or self._often_as_declared(section.size):
            self._follow_drift(drift)
        elif len(self._ends) > _FIRST:
            self._judge_ends()

    def add_skip(self, position: int, missing: int) -> None:
        """Take an exact gap. Chunks that are dated back at too high a rate leave the same gap after each."""
        self._skips.append((position, missing))
        positions, sizes = np.array(self._skips).T
        distances = np.diff(positions)
        if self._are_regular(distances):
            self._skipping_until = position + 2 * int(distances[0])
            self._conclude(self._sfreq / (1 + sizes.mean() / distances[0]), _LIMIT)

    def _note_end(self, section: Segment) -> None:
        """Keep the end of a packet, or any stamp if there have been no packets for a while."""
        if section.ends_packet and self._since_packet >= _LONGEST_CHUNK:
            self._ends.clear()
        self._since_packet = 0 if section.ends_packet else self._since_packet + 1
        if not 0 < self._since_packet < _LONGEST_CHUNK:
            self._ends.append((section.end_at, section.end_stamp))

    def _ends_keep_time(self) -> bool:
        (first, began), (last, ended) = self._ends[0], self._ends[-1]
        declared = (last - first) / self._sfreq
        return abs(ended - began - declared) < _AS_DECLARED * declared

    def _often_as_declared(self, size: int) -> bool:
        """Whether some sections show the declared rate, other than by lying inside long chunks."""
        distances = np.diff([sample for sample, _ in list(self._ends)[-_REGULAR:]])
        regular = self._since_packet < _LONGEST_CHUNK and self._are_regular(distances)
        in_chunks = regular and distances[0] > size + size // _ONE_IN
        return not in_chunks and sum(self._as_declared) >= len(self._as_declared) // _ONE_IN

    def _are_regular(self, distances: np.ndarray) -> bool:
        longest = max(_LONGEST_REGULAR * self._sfreq, _MOST_IN_CHUNK)
        return len(distances) == _REGULAR - 1 and bool(distances.min() == distances.max() <= longest)

    def _follow_drift(self, drift: float) -> None:
        period = 1 / self._sfreq + drift
        if period > 0:
            smooth = len(self._as_declared) >= _SETTLED and math.isfinite(self.true_sfreq) and not self.wrong
            known = self.true_sfreq if smooth else 1 / period
            self.true_sfreq, self.wrong = known + _SMOOTHING * (1 / period - known), False

    def _judge_ends(self) -> None:
        sfreq, error = rate_of(np.array(self._ends))
        if sfreq > 0 and (error < _PRECISION or len(self._ends) == _REMEMBERED):
            self._conclude(sfreq, _LIMIT if len(self._ends) > _SURE else _ROUGH_LIMIT)

    def _conclude(self, sfreq: float, limit: float) -> None:
        self.true_sfreq, self.wrong = float(sfreq), bool(abs(sfreq / self._sfreq - 1) > limit)
        if self.wrong and not self._told:
            self._told = True
            log.warning(
                "%sWRONG SAMPLING RATE: %g Hz is declared, but the timestamps say %.4g Hz, so every band is off "
                "by that ratio. If they are right%s, give --sfreq %.4g",
                self._whose, self._sfreq, sfreq, " and no packets are being lost" if sfreq < self._sfreq else "", sfreq,
            )  # fmt: skip


def rate_of(points: np.ndarray) -> tuple[float, float]:
    """The rate through rows of ``(sample, stamp)``, leaving gaps out, and its standard error as a share."""
    samples, seconds = np.diff(points, axis=0).T
    excess = np.abs(seconds - samples * np.median(seconds / samples))
    kept = excess < _GAP + _GAP_MARGIN * np.median(excess)
    total = seconds[kept].sum()
    if not total > 0:
        return math.nan, math.nan
    # Along a run of intervals the jitter cancels, except at its two ends.
    sfreq, n_runs = samples[kept].sum() / total, 1 + np.count_nonzero(~kept)
    jitter = np.std(seconds[kept] - samples[kept] / sfreq)
    return float(sfreq), float(jitter * math.sqrt(n_runs) / total)
