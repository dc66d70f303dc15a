"""Mends stamps that are plainly wrong: one that strays from its neighbours, and a clock that was set back."""

import numpy as np

from rtsync.kernels.jit import F64x1, helper

# Entries of a follower's state.
LAST = 0  # The last stamp, as mended.
SHIFT = 1  # Seconds that are added to every stamp since the clock was set back.
_OLD_SHIFT = 2  # What was added before that.
_STRAY = 3  # The last stamp if it was not believed, else NaN.
_SEEN = 4  # How many stamps there have been.

_LEAP = 0.2  # Seconds. A stamp that is further from its place is believed only if the next one agrees.
_SET_BACK = 5.0  # Seconds. A longer step back is a clock that was set.


def follower(first: float) -> F64x1:
    """The state for ``follow``, before the first stamp."""
    return np.array([first, 0.0, 0.0, np.nan, 0.0])


@helper
def follow(stamps: F64x1, period: float, state: F64x1, out: F64x1, filled: int) -> None:
    """Append mended stamps to the ``filled`` ones in ``out``, of which there must be some."""
    last, shift, leapt = state[LAST], state[SHIFT], not np.isnan(state[_STRAY])
    for n in range(len(stamps)):
        stamp = stamps[n] + shift
        if abs(stamp - last - period) > _LEAP + period:
            stamp = _leap(stamps[n], period, state, out[: filled + n], state[_SEEN] + n)
            shift, leapt = state[SHIFT], True
        elif leapt:
            state[_STRAY], leapt = np.nan, False
        last = out[filled + n] = stamp
    state[LAST] = last
    state[_SEEN] += len(stamps)


@helper
def _leap(raw: float, period: float, state: F64x1, earlier: F64x1, n_seen: float) -> float:
    """What to make of a stamp that is far from the last of the ``earlier`` ones."""
    stamp, stray, last = raw + state[SHIFT], state[_STRAY], earlier[-1]
    state[_STRAY] = np.nan
    if abs(raw + state[_OLD_SHIFT] - last) < _LEAP:  # The clock was not set after all: a whole chunk strayed.
        state[SHIFT] = state[_OLD_SHIFT]
        return raw + state[SHIFT]
    if not abs(stamp - stray) < abs(stamp - last):
        state[_STRAY] = stamp
        return last + period
    if n_seen == 2:  # It was the very first stamp that strayed.
        for n in range(len(earlier)):
            earlier[n] += stray - last
    elif stamp < last - _SET_BACK:
        state[_OLD_SHIFT] = state[SHIFT]
        state[SHIFT] += last + period - stamp
    else:
        earlier[-1] = stray
    return raw + state[SHIFT]
