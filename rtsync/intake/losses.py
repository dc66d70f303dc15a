"""Places missing samples by the break that they leave in the signal, and mends the ring there.

Jittery stamps say how many samples are missing, but not exactly where. A break that matters is easy to see: strong
mains is very predictable, and jumps in every channel at once.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rtsync.intake.filling import fit, misfits
from rtsync.intake.samples import Intake
from rtsync.intake.timing.lateness import LONGEST_FILL_SECONDS
from rtsync.intake.timing.tracker import Loss
from rtsync.kernels.jit import F64x1, I64x1, allocating_kernel, helper

FOLLOWING = 12
"""Samples after a break from which its size is judged."""
_WITNESSES = 4
_ORDER = 12
_MAINS = (50.0, 60.0)
_HUM = 3.0  # How many times larger the steps are than what a notch leaves, where mains outweighs the rest.
_SURPRISE = 10.0  # In typical errors of prediction, which is about 7 standard deviations.
_BETTER = 3.0  # How many times better the signal must fit with the missing samples than without.
_WARY = {"stamps": 5.0, "signal": 60.0}  # Seconds for which the signal is searched, after either has shown a loss.
_LEAST_ALARM = 0.01  # Seconds. A smaller loss that only jittery stamps show is as likely their noise.
_SEARCH_STEP = 0.08  # Seconds of input from one search to the next.
_SEARCH_BACK = 0.3  # Seconds. An older break has passed through the filters, and cannot be mended.
_BREAK_COST = 0.125  # Seconds that a break counts as lost. Several a second cannot all be found, and make NaN.
_REMEMBERED = 16


def first_break(intake: Intake, start: int, stop: int) -> int | None:
    """The first sample in ``start:stop`` that most channels fail to lead up to."""
    traces = _witnesses(intake, start, stop)
    if not len(traces) or stop <= start:
        return None
    n_past = traces.shape[1] - (stop - start)
    votes = np.zeros(stop - start, np.int64)
    for trace in traces:
        _vote(trace, n_past, intake.sfreq, votes)
    found = np.flatnonzero(2 * votes > len(traces))
    return start + int(found[0]) if len(found) else None


def hums(intake: Intake, position: int) -> bool:
    """Whether mains outweighs all else in most channels, just before ``position``."""
    traces = _witnesses(intake, position, position)
    return 2 * sum(_hums(trace, intake.sfreq) for trace in traces) > len(traces)


def missing_at(intake: Intake, position: int, guess: int | None = None) -> int:
    """How many samples are missing before ``position``, near ``guess`` if given; 0 if no number fits well."""
    stop = min(position + FOLLOWING, intake.count)
    traces = _witnesses(intake, position, stop)
    if not len(traces):
        return 0
    sizes = np.arange(1, intake.longest_fill + 1)
    if guess is not None:
        sizes = sizes[np.abs(sizes - guess) <= 1 + guess // 4]
    n_past = traces.shape[1] - (stop - position)
    errors = np.sum([misfits(trace[:n_past], trace[n_past:], np.r_[0, sizes]) for trace in traces], axis=0)
    best = int(np.argmin(errors[1:]))
    return int(sizes[best]) if errors[0] > _BETTER * errors[1 + best] else 0


def _witnesses(intake: Intake, start: int, stop: int) -> NDArray[np.float64]:
    """Samples ``start:stop`` of a few channels, each with a usable past before them."""
    oldest = start - intake.history // 2
    clean = np.flatnonzero(intake.clean_from[: intake.n_channels] <= oldest)
    return intake.read(clean[:: -(-len(clean) // _WITNESSES) or 1], oldest, stop)


@helper
def _errors(trace: F64x1, taps: F64x1) -> F64x1:
    """The size of what a filter leaves of each sample. The first few, which it cannot judge, are left out."""
    errors = np.zeros(len(trace) - _ORDER)
    for n in range(len(errors)):
        for lag in range(len(taps)):
            errors[n] += taps[lag] * trace[n + _ORDER - lag]
        errors[n] = abs(errors[n])
    return errors


@helper
def _typical(errors: F64x1) -> float:
    """Nearly the median: the mean of those that are not far above it, found in a few rounds."""
    level = math.inf
    for _ in range(4):
        total, count = 0.0, 0
        for error in errors:
            if error <= 2.5 * level:
                total, count = total + error, count + 1
        level = total / count
    return level


@helper
def _notch(mains: float, sfreq: float) -> F64x1:
    """A filter that takes out an offset and one frequency."""
    inner = 1 + 2 * math.cos(2 * math.pi * mains / sfreq)
    return np.array([1.0, -inner, inner, -1.0])


@allocating_kernel
def _vote(trace: F64x1, n_past: int, sfreq: float, votes: I64x1) -> None:
    """Add 1 for each sample after the first ``n_past`` that a predictor misses by far more than it did among those.

    A fitted one knows the harmonics too. Fixed notches are not misled by earlier breaks.
    """
    centred, surprised = trace.copy(), np.zeros(len(votes), np.bool_)
    for n in range(len(trace)):
        centred[n] -= trace[0]
    for taps in (fit(centred[:n_past], _ORDER), _notch(_MAINS[0], sfreq), _notch(_MAINS[1], sfreq)):
        errors = _errors(centred, taps)
        limit = _SURPRISE * _typical(errors[: n_past - _ORDER])
        for n in range(len(votes)):
            surprised[n] |= 0 < limit < errors[n_past - _ORDER + n]
    for n in range(len(votes)):
        votes[n] += surprised[n]


@allocating_kernel
def _hums(trace: F64x1, sfreq: float) -> bool:
    steps = _typical(_errors(trace, np.array([1.0, -1.0])))
    left = min(_typical(_errors(trace, _notch(_MAINS[0], sfreq))), _typical(_errors(trace, _notch(_MAINS[1], sfreq))))
    return steps > _HUM * left


class LossRepair:
    """Acts on a lone source's losses. Positions count received samples. ``catch_up`` reads the ring after each fill."""

    def __init__(self, intake: Intake) -> None:
        self.missing = 0
        """Samples that the signal has shown to be missing."""
        self.wary_until = 0
        """The sample up to which ``search`` is worth its time, since samples have gone missing lately."""
        self.lossy_until = 0
        """The same, if the signal itself has shown that."""
        self._intake, self._sfreq = intake, intake.sfreq
        self._inserted = deque([(0, 0)], _REMEMBERED)  # Before which sample, and how many.
        self._searched = 0

    def repair(self, loss: Loss, received: int, catch_up: Callable[[], None]) -> None:
        """Fill a loss that the timestamps have shown, or declare a gap. Jitter shows a short one too late for that."""
        intake, place = self._intake, self._place_of(loss.position, received)
        if loss.missing > intake.longest_fill:
            intake.restart(place)
        elif loss.is_exact:
            # A chunk that is dated back from its last sample shows a loss inside it at its start.
            seen = first_break(intake, place, min(place + round(LONGEST_FILL_SECONDS * self._sfreq), intake.count))
            inside = seen is not None and seen > place + 1 and missing_at(intake, seen, loss.missing)
            self._insert(loss.position + (seen - place if seen and inside else 0), loss.missing, received, catch_up)
        elif loss.missing > _LEAST_ALARM * self._sfreq:
            self._beware(received, "stamps")

    def search(self, received: int, catch_up: Callable[[], None]) -> None:
        """Look for missing samples in the newest part of the signal."""
        intake, stop = self._intake, received - FOLLOWING
        if stop - self._searched < _SEARCH_STEP * self._sfreq:
            return
        start = max(self._searched, stop - round(_SEARCH_BACK * self._sfreq), self._inserted[-1][0] + 1)
        self._searched = stop
        while start < stop:
            filled_in = intake.count - received
            place = first_break(intake, start + filled_in, stop + filled_in)
            if place is None:
                break
            missing = missing_at(intake, place)
            self._insert(place - filled_in, missing, received, catch_up)
            self.missing += missing
            if missing or hums(intake, place):
                self.lossy_until = self._beware(received, "signal")
                intake.count_as_lost(max(0, round(_BREAK_COST * self._sfreq) - missing))
            start = place - filled_in + (1 if missing else FOLLOWING)

    def _beware(self, received: int, witness: str) -> int:
        self.wary_until = max(self.wary_until, received + round(_WARY[witness] * self._sfreq))
        return self.wary_until

    def _insert(self, position: int, missing: int, received: int, catch_up: Callable[[], None]) -> None:
        if missing:
            self._intake.insert(self._place_of(position, received), missing)
            self._inserted.append((position, missing))
            catch_up()

    def _place_of(self, position: int, received: int) -> int:
        """Where a recent sample lies in the ring's count, which includes those filled in."""
        later = sum(missing for other, missing in self._inserted if other > position)
        return position + self._intake.count - received - later
