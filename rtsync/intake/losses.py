"""Places missing samples by the break that they leave in the signal, and fills the ring there.

Jittery timestamps say how many samples are missing, but not exactly where. A break that matters is easy to see: strong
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

FOLLOWING = 12
"""Samples after a break from which its size is judged."""
_MOST_TRACES = 4  # Channels that are looked at, which is enough for a vote.
_ORDER = 12  # Of the fitted predictor: enough for the mains and its harmonics.
_MAINS_HZ = (50.0, 60.0)
_HUM = 3.0  # How many times larger the steps are than what a notch leaves, where mains outweighs the rest.
_SURPRISE = 10.5  # In median errors of prediction, which is 7 standard deviations.
_BETTER = 3.0  # How many times better the signal must fit with the missing samples than without.
_WARY_SECONDS, _LOSSY_SECONDS = 5.0, 60.0  # The signal is searched for so long after timestamps, or it, showed a loss.
_LEAST_ALARM_SECONDS = 0.01  # A smaller loss that only jittery timestamps show is as likely their noise.
_SEARCH_STEP_SECONDS = 0.08  # Of input, from one search to the next.
_SEARCH_BACK_SECONDS = 0.3  # An older break has passed through the filters, and cannot be repaired.
_BREAK_COST_SECONDS = 0.125  # A break counts as so much lost. Several a second cannot all be found, and make NaN.
_REMEMBERED_FILLS = 16  # More than can lie after a loss that is still undecided.


def first_break(intake: Intake, start: int, stop: int) -> int | None:
    """The first sample in ``start:stop`` that most channels fail to lead up to.

    A fitted predictor knows the harmonics too. Fixed notches are not misled by earlier breaks.
    """
    traces = _traces(intake, start, stop)
    if not len(traces) or stop <= start:
        return None
    n_past, notches = traces.shape[1] - (stop - start), _notches(intake.sfreq)
    errors = np.array([_errors(trace, [fit(trace[:n_past], _ORDER), *notches]) for trace in traces - traces[:, :1]])
    limits = _SURPRISE * _typical(errors[..., : n_past - _ORDER])
    votes = ((errors[..., n_past - _ORDER :] > limits) & (limits > 0)).any(axis=1).sum(axis=0)
    found = np.flatnonzero(2 * votes > len(traces))
    return start + int(found[0]) if len(found) else None


def hums(intake: Intake, position: int) -> bool:
    """Whether mains outweighs all else in most channels, just before ``position``."""
    traces, filters = _traces(intake, position, position), [np.array([1.0, -1.0]), *_notches(intake.sfreq)]
    levels = [_typical(np.array(_errors(trace, filters))) for trace in traces]
    return bool(2 * sum(steps > _HUM * min(left) for steps, *left in levels) > len(traces))


def missing_at(intake: Intake, position: int, guess: int | None = None) -> int:
    """How many samples are missing before ``position``, near ``guess`` if given; 0 if no number fits well."""
    stop = min(position + FOLLOWING, intake.count)
    traces = _traces(intake, position, stop)
    if not len(traces):
        return 0
    sizes = np.arange(1, intake.longest_fill + 1)
    if guess is not None:
        sizes = sizes[np.abs(sizes - guess) <= 1 + guess // 4]
    n_past = traces.shape[1] - (stop - position)
    errors = np.sum([misfits(trace[:n_past], trace[n_past:], np.r_[0, sizes]) for trace in traces], axis=0)
    best = int(np.argmin(errors[1:]))
    return int(sizes[best]) if errors[0] > _BETTER * errors[1 + best] else 0


def _traces(intake: Intake, start: int, stop: int) -> NDArray[np.float64]:
    """Samples ``start:stop`` of a few channels, each with a usable past before them."""
    oldest = start - intake.history // 2
    clean = np.flatnonzero(intake.clean_from[: intake.n_channels] <= oldest)
    return intake.read(clean[:: -(-len(clean) // _MOST_TRACES) or 1], oldest, stop)


def _errors(trace: NDArray[np.float64], filters: list[NDArray[np.float64]]) -> list[NDArray[np.float64]]:
    """The size of what each filter leaves of each sample. The first few, which it cannot judge, are left out."""
    return [np.abs(np.convolve(trace, taps)[_ORDER : len(trace)]) for taps in filters]


def _typical(errors: NDArray[np.float64]) -> NDArray[np.float64]:
    """The median along the last axis, which is kept. NumPy's own takes five times as long."""
    middle = errors.shape[-1] // 2
    return np.partition(errors, middle)[..., middle : middle + 1]


def _notches(sfreq: float) -> list[NDArray[np.float64]]:
    """For either mains, a filter that takes out that frequency and an offset."""
    inners = (1 + 2 * math.cos(2 * math.pi * mains / sfreq) for mains in _MAINS_HZ)
    return [np.array([1.0, -inner, inner, -1.0]) for inner in inners]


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
        self._inserted = deque([(0, 0)], _REMEMBERED_FILLS)  # Before which sample, and how many.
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
        elif loss.missing > _LEAST_ALARM_SECONDS * self._sfreq:
            self.wary_until = max(self.wary_until, received + round(_WARY_SECONDS * self._sfreq))

    def search(self, received: int, catch_up: Callable[[], None]) -> None:
        """Look for missing samples in the newest part of the signal."""
        intake, stop = self._intake, received - FOLLOWING
        if stop - self._searched < _SEARCH_STEP_SECONDS * self._sfreq:
            return
        start = max(self._searched, stop - round(_SEARCH_BACK_SECONDS * self._sfreq), self._inserted[-1][0] + 1)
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
                self.lossy_until = self.wary_until = received + round(_LOSSY_SECONDS * self._sfreq)
                intake.count_as_lost(max(0, round(_BREAK_COST_SECONDS * self._sfreq) - missing))
            start = place - filled_in + (1 if missing else FOLLOWING)

    def _insert(self, position: int, missing: int, received: int, catch_up: Callable[[], None]) -> None:
        if missing:
            self._intake.insert(self._place_of(position, received), missing)
            self._inserted.append((position, missing))
            catch_up()

    def _place_of(self, position: int, received: int) -> int:
        """Where a recent sample lies in the ring's count, which includes those filled in."""
        later = sum(missing for other, missing in self._inserted if other > position)
        return position + self._intake.count - received - later
