"""Finds missing samples by the break that they leave in the signal, where the stamps cannot say where they were.

A break that matters is easy to see: strong mains is very predictable, and jumps in every channel at once.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rtsync.intake.bridge import fit, misfits
from rtsync.intake.samples import Intake
from rtsync.kernels.jit import F64x1, I64x1, allocating_kernel, helper

FOLLOWING = 12
"""Samples after a break from which its size is judged."""
_WITNESSES = 4
_ORDER = 12
_MAINS = (50.0, 60.0)
_HUM = 3.0  # How many times larger the steps are than what a notch leaves, where mains outweighs the rest.
_SURPRISE = 10.0  # In typical errors of prediction, which is about 7 standard deviations.
_BETTER = 3.0  # How many times better the signal must fit with the missing samples than without.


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
    sizes = np.arange(1, intake.longest_bridge + 1)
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
