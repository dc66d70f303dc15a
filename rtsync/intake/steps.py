"""Kernels that look at the steps from one timestamp to the next. ``Timeline`` drives them."""

import numpy as np

from rtsync.kernels.jit import F64x1, Stamps, kernel

# Entries of the state of `follow`.
LAST, SHIFT, STRAY = range(3)
_JUMP = 5.0  # Seconds: a longer step is a stray stamp, a clock that was set, or a long gap.


@kernel
def follow(stamps: Stamps, period: float, state: F64x1, out: F64x1) -> float:
    """Copy stamps, mending a stray one and running on where the clock was set back. Returns the newest."""
    for n in range(len(stamps)):
        stamp = stamps[n] + state[SHIFT]
        if abs(stamp - state[LAST]) > _JUMP:
            if not abs(stamp - state[STRAY]) <= _JUMP:  # One stamp alone is not believed.
                state[STRAY] = stamp
                state[LAST] = out[n] = state[LAST] + period
                continue
            if stamp < state[LAST]:
                state[SHIFT] += state[LAST] + period - stamp
                stamp = stamps[n] + state[SHIFT]
        state[LAST], state[STRAY], out[n] = stamp, np.nan, stamp
    return float(state[LAST])


@kernel
def count_skips(stamps: F64x1, period: float) -> int:
    """How many steps skip a whole number of samples, or -1 if the stamps are too uneven to say."""
    skips, total = 0, 0.0
    for n in range(1, len(stamps)):
        steps = (stamps[n] - stamps[n - 1]) / period
        if steps < 0.65 or abs(steps - np.rint(steps)) > 0.35:
            return -1
        skips += steps > 1.5
        total += steps - np.rint(steps)
        # Stamps that are rounded to about a period make false skips of one sample, which do not add up.
        if 1.5 < steps < 2.5 and period < 0.0015:
            return -1
    return -1 if skips and abs(total) > 0.7 + 0.002 * len(stamps) else skips


@kernel
def next_rise(stamps: F64x1, period: float, since: int, start: int, stop: int) -> tuple[int, float]:
    """The first step in ``start:stop`` after which all stamps are later than those from ``since``, and by what."""
    least = max(1.5 * period, 0.004)
    for n in range(start, stop):
        if stamps[n] - stamps[n - 1] > period + least:
            before = after = np.inf
            for k in range(since, n):
                before = min(before, stamps[k] - k * period)
            for k in range(n, len(stamps)):
                after = min(after, stamps[k] - k * period)
            if least < after - before < 2 * (stamps[n] - stamps[n - 1]):
                return n, after - before
    return stop, 0.0
