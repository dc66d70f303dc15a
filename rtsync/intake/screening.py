"""The kernel that judges each input sample on its way into the ring. ``Intake`` drives it.

Every threshold is relative to the channel's own mean step from sample to sample, so units do not matter.
"""

from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import NDArray

from rtsync.kernels import simd
from rtsync.kernels.jit import Boolx2, F64x2, F64x3, I64x1, I64x2, Samples, helper, kernel
from rtsync.kernels.ring import CACHE_LINE
from rtsync.kernels.simd import LANES

SingleSamples = Annotated[NDArray[np.float32], types.Array(types.float32, 2, "C", readonly=True)]

# Rows of `marks`, the integers of each channel.
CLEAN_FROM = 0  # The first sample since the channel was last unusable.
FAULT = 1  # Why it is unusable now: an index into FAULTS.
LOSS_AT = 2  # The first sample of a loss that awaits its fill, else -1.
GOOD_RUN = 3  # Good samples since that loss's last missing one.
LOST_LATELY = 4  # Samples lost since the last review.
LAST_FAULT = 5
N_MARKS = 6

# Rows of `levels`, the floats of each channel.
SCALE = 0  # The mean step; inf while it is unknown.
LAST_RAW = 1  # The last value that arrived, however bad. Kept up only while the channel is watched.
HIGHEST = 2
LOWEST = 3
TIES = 4  # The recent share of samples that equal the one before.
CLIPPED = 5  # The recent share of ties at the channel's highest or lowest value.
LOST = 6  # The recent share of lost samples.
USUAL = 7  # The largest step that needs no closer look.
_SUM, _COUNT = 8, 9  # Scratch.
N_LEVELS = 10

# Entries of `rules`, all in samples.
LONGEST_FILL, FLAT_RUN, REVIEW_EVERY, SHARE_MEMORY = range(4)

FAULTS = ("", "flat", "no data", "railed", "too many losses")
FLAT, NO_DATA, RAILED, LOSSY = 1, 2, 3, 4
SETTLED = 4  # Good samples that end a loss.

_HUGE = 1e15  # Squares of more than this overflow float32 sums.
_TINY = 1e-30  # Keeps fading shares from becoming denormal numbers, which are slow.
_JUNK_STEPS = 500.0  # No EEG jumps by so many mean steps,
_JUNK_STEPS_A_SAMPLE = 10.0  # and so many more for each sample since a loss began.
_DROP_STEPS = 30.0  # A fall by so many mean steps to exactly 0 is a lost packet.
_ZERO_RUN = 8  # So many zeros are no chance, even in coarse whole numbers.
_MOST_CLIPPED_SHARE = 0.2  # More is a channel at its rail.
_MOST_LOST_SHARE = 0.25  # With more, the fills would outweigh the EEG.

_SOUND, _IN_LOSS, _DEAD = range(3)  # A channel's states. In the last two it is watched.


@helper
def _judge(
    channel: int, n: int, ring: F64x3, lost: Boolx2, marks: I64x2, levels: F64x2, watched: I64x1, rules: I64x1
) -> bool:
    """Decide on one doubtful sample, already in the ring. True if it ends a loss.

    A sound channel enters a loss at a bad value or a stuck run, and leaves it after a few good values. If the loss
    grows too long to fill, the channel is dead until it moves.
    """
    block, lane, mask = channel // LANES, channel % LANES, ring.shape[1] - 1
    if not watched[block] >> lane & 1:
        state = _SOUND
    elif marks[LOSS_AT, channel] >= 0:
        state = _IN_LOSS
    else:
        state = _DEAD
    value, held = ring[block, n & mask, lane], ring[block, (n - 1) & mask, lane]
    is_absent = not abs(value) <= _HUGE
    is_repeated = value == (held if state == _SOUND else levels[LAST_RAW, channel])
    levels[LAST_RAW, channel] = value

    if state == _DEAD:
        if is_absent:
            ring[block, n & mask, lane] = held
        if is_absent or is_repeated:
            marks[CLEAN_FROM, channel] = n + 1
            if n >= rules[LONGEST_FILL]:  # A source may well begin with a few zeros.
                marks[LAST_FAULT, channel] = marks[FAULT, channel]
        else:  # It is sound again, and nothing is known of its scale.
            marks[FAULT, channel] = 0
            levels[SCALE, channel] = np.inf
            levels[USUAL, channel] = _HUGE
            levels[TIES, channel] = 1.0
            levels[CLIPPED, channel] = 0.0
            watched[block] &= ~(1 << lane)
        return False

    since = n - marks[LOSS_AT, channel] if state == _IN_LOSS else 0
    scale, jump = levels[SCALE, channel], abs(value - held)
    is_junk = jump > scale * (_JUNK_STEPS + _JUNK_STEPS_A_SAMPLE * since)
    is_dropped = value == 0 and jump > scale * _DROP_STEPS
    is_still_stuck = state == _IN_LOSS and is_repeated and marks[GOOD_RUN, channel] == 0
    is_missing = is_absent or is_junk or is_dropped or is_still_stuck

    if state == _SOUND:
        if not is_missing:
            n_stuck = _stuck_for(ring, channel, n, levels[TIES, channel], rules)
            if n_stuck == 0:
                return False
            is_missing, since, held = True, n_stuck - 1, ring[block, (n - n_stuck) & mask, lane]
            for back in range(1, n_stuck):
                ring[block, (n - back) & mask, lane] = held
                lost[channel, (n - back) & mask] = True
        marks[LOSS_AT, channel] = n - since
        watched[block] |= 1 << lane

    lost[channel, n & mask] = is_missing
    if not is_missing:
        marks[GOOD_RUN, channel] += 1
        return bool(marks[GOOD_RUN, channel] == SETTLED)
    marks[GOOD_RUN, channel] = 0
    ring[block, n & mask, lane] = held
    if since >= rules[LONGEST_FILL]:  # The channel dies.
        marks[FAULT, channel] = marks[LAST_FAULT, channel] = FLAT if is_repeated and not is_absent else NO_DATA
        marks[CLEAN_FROM, channel] = n + 1
        marks[LOSS_AT, channel] = -1
    return False


@helper
def _stuck_for(ring: F64x3, channel: int, n: int, ties: float, rules: I64x1) -> int:
    """How many samples up to ``n`` stand in for lost ones, if they are a run too long for chance."""
    block, lane, mask = channel // LANES, channel % LANES, ring.shape[1] - 1
    value = ring[block, n & mask, lane]
    needed = _ZERO_RUN if value == 0 else rules[FLAT_RUN]
    if ties > 0.05:  # Coarse whole numbers have long runs of their own.
        needed = max(needed, int(min(25 / (1e-9 - np.log(ties)), rules[LONGEST_FILL])))
    if needed > n:
        return 0
    for back in range(needed - 1, 0, -1):
        if ring[block, (n - back) & mask, lane] != value:
            return 0
    return needed if value == 0 else needed - 1


@helper
def _review(n_channels: int, count: int, ring: F64x3, marks: I64x2, levels: F64x2, rules: I64x1) -> None:
    """Update each channel's scale from the latest samples, and look for clipping and frequent losses."""
    n_rows, width, period = ring.shape[1], levels.shape[1], rules[REVIEW_EVERY]
    mask, zero, one = n_rows - 1, simd.splat(0.0), simd.splat(1.0)
    for block in range(ring.shape[0]):
        first, base = block * LANES, block * n_rows * LANES
        # Two passes, since the vectors of one would not fit the registers.
        highest, lowest = simd.load(levels, HIGHEST * width + first), simd.load(levels, LOWEST * width + first)
        for n in range(count - period + 1, count):
            value = simd.load(ring, base + (n & mask) * LANES)
            highest = simd.where(value > highest, value, highest)
            lowest = simd.where(lowest > value, value, lowest)
        simd.store(levels, HIGHEST * width + first, highest)
        simd.store(levels, LOWEST * width + first, lowest)
        total = ties = zero
        for n in range(count - period + 1, count):
            step = simd.load(ring, base + (n & mask) * LANES) - simd.load(ring, base + ((n - 1) & mask) * LANES)
            total = total + simd.fabs(step)
            ties = ties + simd.where(step == zero, one, zero)
        simd.store(levels, _SUM * width + first, total)
        simd.store(levels, _COUNT * width + first, ties)

    slow = min(1.0, period / rules[SHARE_MEMORY])
    fast, share = min(1.0, 8 * slow), 1 / period
    for channel in range(n_channels):
        if marks[FAULT, channel] in (FLAT, NO_DATA):
            continue
        n_ties, scale, clipped = levels[_COUNT, channel], levels[SCALE, channel], 0
        if n_ties < period - 1:
            step = levels[_SUM, channel] / (period - 1 - n_ties)
            levels[SCALE, channel] = step if scale == np.inf else max(step, 0.8 * scale)
            levels[USUAL, channel] = min(_DROP_STEPS * levels[SCALE, channel], _HUGE)
            if scale == np.inf:
                levels[TIES, channel] = n_ties / period
        if n_ties > 0.1 * period:
            block, lane = channel // LANES, channel % LANES
            # What was held while the channel had no data lies at no rail.
            for n in range(max(count - period, marks[CLEAN_FROM, channel]) + 1, count):
                level = ring[block, n & mask, lane]
                at_rail = level == levels[HIGHEST, channel] or level == levels[LOWEST, channel]
                clipped += at_rail and level == ring[block, (n - 1) & mask, lane]
        levels[TIES, channel] += slow * (n_ties * share + _TINY - levels[TIES, channel])
        levels[CLIPPED, channel] += fast * (clipped * share + _TINY - levels[CLIPPED, channel])
        levels[LOST, channel] += slow * (marks[LOST_LATELY, channel] * share + _TINY - levels[LOST, channel])
        marks[LOST_LATELY, channel] = 0
        railed, lossy = levels[CLIPPED, channel] > _MOST_CLIPPED_SHARE, levels[LOST, channel] > _MOST_LOST_SHARE
        marks[FAULT, channel] = RAILED if railed else LOSSY if lossy else 0
        if railed or lossy:
            marks[CLEAN_FROM, channel], marks[LAST_FAULT, channel] = count, marks[FAULT, channel]


@helper
def _copy(chunk: NDArray, start: int, stop: int, count: int, ring: F64x3) -> None:
    """Put rows of a chunk into the ring, from row ``count`` on."""
    n_channels, n_rows = chunk.shape[1], ring.shape[1]
    whole = n_channels // LANES
    for at in range(start * n_channels, stop * n_channels, CACHE_LINE // chunk.itemsize):
        simd.prefetch(chunk, at)  # New samples are in no cache, so ask for all of them at once.
    for row in range(start, stop):
        at, here = row * n_channels, (count + row - start) & (n_rows - 1)
        for block in range(whole):
            simd.store(ring, (block * n_rows + here) * LANES, simd.load(chunk, at + block * LANES))
        for channel in range(whole * LANES, n_channels):
            ring[whole, here, channel - whole * LANES] = simd.element(chunk, at + channel)


@helper
def _are_usual(n_channels: int, start: int, stop: int, ring: F64x3, levels: F64x2, watched: I64x1) -> bool:
    """The quick look: whether no sample in these rows of the ring needs to be judged."""
    mask, zero = ring.shape[1] - 1, simd.splat(0.0)
    for block in range(len(ring)):
        if watched[block]:
            return False
        base = block * ring.shape[1] * LANES
        before = simd.load(ring, base + ((start - 1) & mask) * LANES)
        largest, least = zero, simd.splat(np.inf)
        for n in range(start, stop):
            value = simd.load(ring, base + (n & mask) * LANES)
            earlier = simd.load(ring, base + ((n + 1 - _ZERO_RUN) & mask) * LANES)
            jump = simd.fabs(value - before)
            change = jump + simd.fabs(value - earlier)  # It is 0 in a run of ties.
            largest = simd.where(jump > largest, jump, largest)
            least = simd.fma(jump, zero, simd.where(least > change, change, least))  # A NaN stays.
            before = value
        usual = (largest <= simd.load(levels, USUAL * levels.shape[1] + block * LANES)) & (least > zero)
        if ~usual & ((1 << min(LANES, n_channels - block * LANES)) - 1):
            return False
    return True


@helper
def _judge_rows(
    start: int, stop: int, ring: F64x3, lost: Boolx2, marks: I64x2, levels: F64x2, watched: I64x1, rules: I64x1
) -> tuple[int, bool]:
    """The close look, row by row. It stops early, and says so, where a loss ends."""
    mask, zero, ended = ring.shape[1] - 1, simd.splat(0.0), False
    for n in range(start, stop):
        for block in range(len(ring)):
            first, base = block * LANES, block * ring.shape[1] * LANES
            value = simd.load(ring, base + (n & mask) * LANES)
            jump = simd.fabs(value - simd.load(ring, base + ((n - 1) & mask) * LANES))
            usual = (jump <= simd.load(levels, USUAL * levels.shape[1] + first)) & (jump > zero)
            # A tie is common in whole numbers, and matters only in a run.
            earlier = simd.load(ring, base + ((n + 1 - _ZERO_RUN) & mask) * LANES)
            suspects = ~(usual | (jump == zero) & ~(value == earlier)) | watched[block]
            lanes = min(LANES, len(lost) - first)
            for lane in range(lanes if suspects & ((1 << lanes) - 1) else 0):
                if suspects >> lane & 1:
                    ended |= _judge(first + lane, n, ring, lost, marks, levels, watched, rules)
        if ended:
            return n + 1, True
    return stop, False


@kernel
def first_unsettled(marks: I64x2, latest: int) -> int:
    """The first sample of the oldest loss that awaits its fill, or ``latest`` if that is earlier."""
    for channel in range(marks.shape[1]):
        if marks[LOSS_AT, channel] >= 0:
            latest = min(latest, marks[LOSS_AT, channel])
    return latest


@kernel
def screen(
    ring: F64x3,
    lost: Boolx2,
    marks: I64x2,
    levels: F64x2,
    watched: I64x1,
    rules: I64x1,
    single: SingleSamples,
    double: Samples,
    start: int,
    stop: int,
    count: int,
) -> tuple[int, bool]:
    """Copy rows of a chunk into ``ring``, from row ``count`` on, holding the last value over bad ones.

    The chunk is ``single`` or ``double``, and the other is empty: one kernel for both compiles in half the time.
    ``watched`` has a bit for each channel that is in a loss or unusable. Returns where it stopped, and
    whether it did so because a loss has ended and can be filled.
    """
    while start < stop:
        end = min(stop, start + rules[REVIEW_EVERY] - count % rules[REVIEW_EVERY])
        if len(single):
            _copy(single, start, end, count, ring)
        else:
            _copy(double, start, end, count, ring)
        reached, ended = count + end - start, False
        if not _are_usual(len(lost), count, reached, ring, levels, watched):
            reached, ended = _judge_rows(count, reached, ring, lost, marks, levels, watched, rules)
        start, count = start + reached - count, reached
        if count % rules[REVIEW_EVERY] == 0:
            _review(len(lost), count, ring, marks, levels, rules)
        if ended:
            return start, True
    return stop, False
