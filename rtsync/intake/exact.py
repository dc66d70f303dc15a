"""Gaps among even stamps, where a step of several periods says exactly how many samples are missing."""

import numpy as np
from numpy.typing import NDArray

from rtsync.kernels.jit import F64x1, helper

UNEVEN = -1
_SLACK = 0.35  # Periods by which an even step may be off a whole number.
_MOST_SKIPS = 0.15  # As a share of the steps. More are a wrong rate or a packet's stamps, and no losses.
_ROUNDING = 0.0015  # Seconds. A shorter period is about the millisecond to which stamps are often rounded.
_MOST_EXCESS = 0.7  # Periods by which all the steps together may be off a whole number,
_MOST_DRIFT = 0.002  # and this share of their length, for a clock's drift.


@helper
def count_skips(stamps: F64x1, period: float) -> int:
    """How many steps skip a whole number of samples, or ``UNEVEN`` if the stamps are too uneven to say."""
    skips, excess, sfreq = 0, 0.0, 1 / period
    for n in range(1, len(stamps)):
        step = (stamps[n] - stamps[n - 1]) * sfreq
        if abs(step - 1) > _SLACK:
            whole = np.rint(step)
            if whole < 2 or abs(step - whole) > _SLACK or (whole == 2 and period < _ROUNDING):
                return UNEVEN
            skips += 1
            excess += 1 - whole
    # Rounded stamps make false skips, which do not add up.
    excess += (stamps[-1] - stamps[0]) * sfreq - (len(stamps) - 1)
    if skips > _MOST_SKIPS * len(stamps) or (skips and abs(excess) > _MOST_EXCESS + _MOST_DRIFT * len(stamps)):
        return UNEVEN
    return skips


def skips(stamps: NDArray[np.float64], period: float) -> list[tuple[int, int]]:
    """For each gap among even stamps, the index of the stamp after it, and how many samples are missing."""
    missing = np.round(np.diff(stamps) / period - 1).astype(int)
    return [(index + 1, int(missing[index])) for index in np.flatnonzero(missing).tolist()]
