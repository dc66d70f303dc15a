"""Whether a timestamp is an outlier: far from the one before it, while those after it are not."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item")
Result = TypeVar("Result")

LEAP_SECONDS = 0.2
"""A timestamp that is further from its place is believed only if the next one agrees. Jitter is seldom so long."""
_LONGEST_RUN_SECONDS = 1.0  # A whole chunk may be wrong, and none is longer.


def is_outlier(before: float, stamp: float, after: float, period: float) -> bool:
    """After a gap or a change of the clock, the next timestamp stays with the new one, and that is no outlier."""
    return abs(stamp - before - period) > LEAP_SECONDS + period and abs(after - before) <= abs(after - stamp)


def corrected(blocks: Iterable[NDArray[np.float64]], period: float) -> Iterator[NDArray[np.float64]]:
    """Each block of a recording's timestamps, with outliers and NaN counted on from their neighbours."""
    before, reach = np.nan, round(_LONGEST_RUN_SECONDS / period) + 1
    for block, following in pairwise(chain(blocks, [np.empty(0)])):
        index, rows = np.arange(len(block)), np.flatnonzero(np.isfinite(block))
        if len(rows):
            known = np.concatenate([block[rows], following[np.isfinite(following)][:reach]])
            rows = rows[~_outliers(before, known, period, reach)[: len(rows)]]
        if len(rows) == 0:
            block = np.nan_to_num(before) + (index + 1) * period
        elif len(rows) < len(block):
            source = rows[np.maximum(np.searchsorted(rows, index, side="right") - 1, 0)]
            block = block[source] + (index - source) * period
        before = block[-1] if len(block) else before
        yield block


def paired(
    items: Iterable[Item], results_of: Callable[[Iterator[Item]], Iterator[Result]]
) -> Iterator[tuple[Item, Result]]:
    """Each item with its result, for a step that reads ahead, as ``corrected`` does. ``tee`` would hold 57 blocks."""
    waiting: deque[Item] = deque()

    def read() -> Iterator[Item]:
        for item in items:
            waiting.append(item)
            yield item

    for result in results_of(read()):
        yield waiting.popleft(), result


def _outliers(before: float, stamps: NDArray[np.float64], period: float, reach: int) -> NDArray[np.bool_]:
    """Single outliers, and runs of up to ``reach``. At a recording's ends, one neighbour stands in for the other."""
    if np.isnan(before):
        before = float(np.median(stamps[:3] - np.arange(1, 4)[: len(stamps)] * period))
    earlier = np.concatenate([[before], stamps[:-1]])
    leaps = np.flatnonzero(np.abs(stamps - earlier - period) > LEAP_SECONDS + period).tolist()
    found = np.zeros(len(stamps), np.bool_)
    for leap, next_leap in pairwise([*leaps, len(stamps)]):
        if leap and found[leap - 1]:
            continue  # This is the way back.
        after = stamps[leap + 1] if leap + 1 < len(stamps) else earlier[leap]
        found[leap] = is_outlier(earlier[leap], stamps[leap], after, period)
        if next_leap < min(len(stamps), leap + reach + 1):
            there, back = stamps[leap] - earlier[leap], stamps[next_leap] - earlier[next_leap]
            found[leap:next_leap] |= abs(there + back - 2 * period) < LEAP_SECONDS
    return found
