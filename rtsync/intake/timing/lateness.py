"""Why a run of timestamps is late: where the lateness changes, by how much, and whether samples are missing there."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.intake.timing.packets import MOST_STEP_PERIODS, packet_lateness

LONGEST_FILL_SECONDS = 0.15
"""A longer loss is a gap. Three Bluetooth packets of a Muse fit in it."""
EVEN_PATIENCE_SECONDS, PATIENCE_SECONDS = 0.18, 0.6
"""For so long timestamps must stay late, at the least, to show a loss: even ones, and those that jitter."""
FEW_PACKETS = 4
"""So few do not show their own jitter."""
_MOST_PATIENCE_SECONDS = 1.2
_PATIENCE_JITTERS = 25  # A link with more jitter also clears a backlog more slowly.
_MOST_SKIPS = 0.4  # A larger share of even steps that skip samples is a wrong rate.


class Cause(Enum):
    UNDECIDED = auto()  # It is too soon to say.
    JITTER = auto()  # The early packets have merely stayed away.
    SHORT_PACKET = auto()  # A packet had another size, and yet nothing is missing.
    DRIFT = auto()  # The timestamps crept away from the clock.
    WRONG_RATE = auto()  # Even timestamps skip at most of their steps.
    LOSS = auto()


class Diagnosis(NamedTuple):
    cause: Cause
    start: int = 0
    """The first sample of the run that is late for this cause."""
    rise: float = 0.0
    """Seconds by which the earliest timestamp from there on is late."""
    missing: int = 0


class LateRun(NamedTuple):
    """Timestamps of which none is on time."""

    before: float
    """The timestamp before them."""
    stamps: NDArray[np.float64]
    lateness: NDArray[np.float64]
    period: float
    tolerance: float
    """Seconds of lateness that are still on time."""


def among_even(run: LateRun, declared_period: float) -> Diagnosis:
    """Without jitter, a loss lies at the first late timestamp, and is as long as the step to it."""
    starts, _ = packet_lateness(run.stamps, run.lateness, declared_period)
    rise = float(run.lateness.min())
    if len(starts) > _MOST_SKIPS * len(run.stamps) + 1:
        return Diagnosis(Cause.WRONG_RATE)
    if _creeps(run, declared_period):
        return Diagnosis(Cause.DRIFT, rise=float(run.lateness[0]))
    return Diagnosis(Cause.LOSS, rise=rise, missing=max(1, round(rise / run.period)))


def among_packets(
    run: LateRun, declared_period: float, size: int, jitter: float, cut: tuple[int, int] | None = None
) -> Diagnosis:
    """For packets of ``size`` samples that are usually ``jitter`` seconds late.

    ``cut`` is given if they no longer begin where they should: from which sample, and by how many samples too soon.
    """
    starts, packets = packet_lateness(run.stamps, run.lateness, declared_period)
    first = change_point(packets - jitter, _level(packets, run.tolerance))
    if cut and packets[first:].min() < size * run.period + run.tolerance:
        first = min(first, int(np.searchsorted(starts, cut[0], "right")) - 1)
    index, after = int(starts[first]), packets[first:]
    rise, is_sparse = float(after.min()), len(after) <= FEW_PACKETS

    waited = min(run.stamps[-1] - run.stamps[index], (len(run.stamps) - index) * run.period)
    patience = min(PATIENCE_SECONDS + _PATIENCE_JITTERS * jitter, _MOST_PATIENCE_SECONDS)
    is_catching_up = len(after) > 1 and after[: len(after) // 2].min() > rise + 2 * run.tolerance
    if is_catching_up or waited < (_MOST_PATIENCE_SECONDS if is_sparse else patience):
        return Diagnosis(Cause.UNDECIDED)

    if cut:  # The phase of the packets gives the loss exactly, but for whole packets.
        shortfall = cut[1]
        n_whole = round((rise / run.period - shortfall) / size)
        if shortfall and n_whole >= 0 and rise > shortfall * run.period - run.tolerance:
            return Diagnosis(Cause.LOSS, index, rise, missing=shortfall + n_whole * size)
        return Diagnosis(Cause.SHORT_PACKET, index)

    if index == 0 and _creeps(run, declared_period) and run.lateness[0] < run.tolerance + run.period:
        return Diagnosis(Cause.DRIFT, rise=float(run.lateness[0]))
    whole = max(1, round(rise / run.period / size)) * size
    is_whole = abs(rise - whole * run.period) < max(run.tolerance, run.period)
    all_are_late = np.median(after) - jitter > run.tolerance
    is_clear = rise > 2 * run.tolerance or (is_whole and all_are_late and not is_sparse)
    if not is_clear:
        return Diagnosis(Cause.JITTER, index)
    return Diagnosis(Cause.LOSS, index, rise, missing=whole if is_whole else max(1, round(rise / run.period)))


def change_point(lateness: NDArray[np.float64], level: float) -> int:
    """The first of the packets that lie nearer ``level`` than 0, by the minimum of a clipped CUSUM."""
    votes = np.clip(lateness - level / 2, -level / 2, level / 2)
    return int(np.argmin(np.cumsum(votes) - votes))


def _creeps(run: LateRun, declared_period: float) -> bool:
    """Whether the timestamps became late with no jump."""
    return bool(0 < run.stamps[0] - run.before < MOST_STEP_PERIODS * declared_period)


def _level(packets: NDArray[np.float64], tolerance: float) -> float:
    """The lateness to look for. A gap goes before any small rise, which the packets before it may have by chance."""
    half = len(packets) // 2
    later = float(packets[half:].min())
    if min(later, np.diff(packets[: half + 1]).max(initial=0)) > LONGEST_FILL_SECONDS:
        return later
    return max(float(packets.min()), 2 * tolerance)
