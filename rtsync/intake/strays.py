"""Mends stamps that are plainly wrong: one that strays from its neighbours, and a clock that was set back."""

import numpy as np

from rtsync.kernels.jit import F64x1, helper

# Entries of a follower's state.
LAST = 0  # The last stamp, as mended.
SHIFT = 1  # Seconds that are added to every stamp since the clock was set back.
STRAY = 2  # The last stamp if it was not believed, else NaN.

_JUMP = 5.0  # Seconds: a longer step is a stray stamp, a clock that was set, or a long gap.


def follower(first: float) -> F64x1:
    """The state for ``follow``, before the first stamp."""
    return np.array([first, 0.0, np.nan])


@helper
def follow(stamps: F64x1, period: float, state: F64x1, out: F64x1) -> None:
    """Copy stamps, mending a stray one and running on where the clock was set back."""
    last, shift, stray = state[LAST], state[SHIFT], state[STRAY]
    for n in range(len(stamps)):
        stamp = stamps[n] + shift
        if abs(stamp - last) > _JUMP:
            if not abs(stamp - stray) <= _JUMP:  # One stamp alone is not believed.
                stray = stamp
                last = out[n] = last + period
                continue
            if stamp < last:
                shift += last + period - stamp
                stamp = stamps[n] + shift
        last, stray, out[n] = stamp, np.nan, stamp
    state[LAST], state[SHIFT], state[STRAY] = last, shift, stray
