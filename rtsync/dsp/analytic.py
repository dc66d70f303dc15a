"""The streaming filter stage: input ring in, analytic signal and unit phasors out."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp.bank import Bank
from rtsync.intake.samples import Intake
from rtsync.kernels import simd
from rtsync.kernels.jit import F32x2, F32x3, F32x4, F64x1, F64x2, F64x3, I64x1, I64x2, bound, helper, kernel
from rtsync.kernels.ring import COMPLEX, Memory, n_blocks, ring_rows
from rtsync.kernels.simd import LANES

_SLACK_S = 0.75  # The most that one step adds to a ring or redoes in it.
_CANCELLED = 1e-11  # A share of the reference's power.

# Rows of `work`, which holds the row in the making.
_REAL, _IMAG = 0, 1
_USABLE = 2  # 1 for each input that is usable.
_VALID_FROM = 3  # `good_from`, as vectors can read it.
_MEAN_REAL, _MEAN_IMAG = 4, 5  # For each head.
_N_WORK = 6


class Mix(NamedTuple):
    """A spatial map as it stands while certain channels are usable. Either part may be absent."""

    pool: NDArray[np.float64] | None
    """First, each head's mean with these weights is subtracted from its channels."""
    matrix: NDArray[np.float64] | None
    """Then this ``(n_outputs, n_inputs)`` matrix is applied."""


class Map(Protocol):
    """How the source's channels become those that are paired."""

    n_outputs: int
    head_of: NDArray[np.int64]
    """The number of each input's head."""
    needs: NDArray[np.int64]
    """Rows of an output and an input, without which that output is not valid."""

    def mix(self, usable: NDArray[np.bool_]) -> Mix: ...


class Unmapped:
    """The map that changes nothing."""

    def __init__(self, n_channels: int) -> None:
        self.n_outputs = n_channels
        self.head_of = np.zeros(n_channels, np.int64)
        self.needs = np.repeat(np.arange(n_channels), 2).reshape(-1, 2)

    def mix(self, usable: NDArray[np.bool_]) -> Mix:
        return Mix(None, None)


class AnalyticSignal:
    """Runs a bank of filters at every ``step``-th sample. Row ``j`` is the output at sample ``j * step``.

    ``values`` and ``phasors`` are complex rings for each filter, holding at least ``keep`` samples' worth.
    A row is 0 for a channel unless all the samples under the filter were usable, and ``good_from`` is each
    channel's first row after the last such one.

    The spatial map is applied here, after filtering. That is the same thing for a linear filter, and a
    channel can leave or join an average or a Laplacian without putting a step into the others.
    """

    def __init__(self, intake: Intake, bank: Bank, step: int, keep: int, spatial: Map, memory: Memory) -> None:
        self.bank = bank
        self.step = step
        self.rows = 0
        self.revisions = 0
        """How often rows that were already made have been made again."""
        self._spatial = spatial
        self._grid = math.gcd(step, bank.spacing)
        self._low_rows = 0
        blocks, slack = intake.ring.shape[0], math.ceil(_SLACK_S * bank.sfreq) + 8
        low = memory.zeros((blocks, ring_rows((bank.length + bank.spacing + slack) // self._grid + 2), LANES))
        shape = (len(bank.second), n_blocks(spatial.n_outputs), ring_rows((keep + slack) // step + 4), COMPLEX)
        self.values, self.phasors = memory.zeros(shape), memory.zeros(shape)
        self.good_from = np.zeros(spatial.n_outputs, np.int64)
        self._work = memory.zeros((_N_WORK, max(blocks, shape[1]) * LANES), np.float64)
        second = np.stack([_even(bank.second.real), _even(bank.second.imag)], axis=-1)
        sizes = np.array([step, self._grid, bank.spacing, bank.length], np.int64)
        inputs = np.stack([np.zeros_like(spatial.head_of), spatial.head_of])
        self._fixed = (
            intake.ring, intake.clean_from, _even(bank.first), low, second, self.values, self.phasors,
            self.good_from, sizes, inputs, spatial.needs, self._work,
        )  # fmt: skip
        self._remake()
        intake.on_repair.append(self._rewind)
        intake.on_insert.append(self.redo)

    def advance(self, count: int) -> None:
        """Filter up to input sample ``count``."""
        while True:
            self._low_rows, self.rows = self._filter(self._low_rows, self.rows, count)
            if self.rows * self.step >= count:
                return
            self._remake()

    def redo(self, sample: int) -> None:
        """Make the rows from an input sample on again."""
        self.rows = min(self.rows, sample // self.step)
        self.revisions += 1

    def _rewind(self, sample: int) -> None:
        self._low_rows = min(self._low_rows, sample // self._grid)

    def _remake(self) -> None:
        """Get the mix for the channels that are usable now."""
        n_inputs = len(self._spatial.head_of)
        pool, matrix = self._spatial.mix(self._work[_USABLE, :n_inputs] > 0)
        columns = np.zeros((0 if matrix is None else n_inputs, self.values.shape[1] * LANES), np.float32)
        if matrix is not None:
            columns[:, : len(matrix)] = matrix.T
        self._filter = bound(_filter, *self._fixed, np.empty(0) if pool is None else pool, columns)


def _even(taps: NDArray) -> NDArray:
    """Taps padded to an even count, since the kernels take two at a time."""
    return np.pad(taps, [(0, 0)] * (taps.ndim - 1) + [(0, taps.shape[-1] % 2)])


@helper
def _stage_one(raw: F64x3, taps: F64x1, grid: int, low: F32x3, start: int, stop: int) -> None:
    mask = raw.shape[1] - 1
    for block in range(raw.shape[0]):  # Outermost, since one block's samples fit the fastest cache.
        base = block * raw.shape[1] * LANES
        for row in range(start, stop):
            even = odd = simd.splat(0.0)
            for tap in range(0, len(taps), 2):
                newer = simd.load(raw, base + ((row * grid - tap) & mask) * LANES)
                older = simd.load(raw, base + ((row * grid - tap - 1) & mask) * LANES)
                even = simd.fma(simd.splat(simd.element(taps, tap)), newer, even)
                odd = simd.fma(simd.splat(simd.element(taps, tap + 1)), older, odd)
            simd.store(low, (block * low.shape[1] + (row & (low.shape[1] - 1))) * LANES, even + odd)


@helper
def _stage_two(low: F32x3, taps: F32x3, index: int, newest: int, stride: int, work: F64x2) -> None:
    mask, n_taps, width = low.shape[1] - 1, taps.shape[1], work.shape[1]
    zero = simd.splat(0.0)
    for block in range(low.shape[0]):
        base = block * low.shape[1] * LANES
        real = imag = odd_real = odd_imag = simd.splat(np.float32(0))
        for tap in range(0, n_taps, 2):
            at = 2 * (index * n_taps + tap)
            newer = simd.load(low, base + ((newest - tap * stride) & mask) * LANES)
            older = simd.load(low, base + ((newest - (tap + 1) * stride) & mask) * LANES)
            real = simd.fma(simd.splat(simd.element(taps, at)), newer, real)
            imag = simd.fma(simd.splat(simd.element(taps, at + 1)), newer, imag)
            odd_real = simd.fma(simd.splat(simd.element(taps, at + 2)), older, odd_real)
            odd_imag = simd.fma(simd.splat(simd.element(taps, at + 3)), older, odd_imag)
        usable = simd.load(work, _USABLE * width + block * LANES) > zero
        simd.store(work, _REAL * width + block * LANES, simd.where(usable, simd.widen(real + odd_real), zero))
        simd.store(work, _IMAG * width + block * LANES, simd.where(usable, simd.widen(imag + odd_imag), zero))


@helper
def _subtract_means(work: F64x2, pool: F64x1, head_of: I64x1) -> None:
    """What is left of a channel that equals its reference is rounding error, and becomes 0."""
    for head in head_of:
        work[_MEAN_REAL, head] = work[_MEAN_IMAG, head] = 0.0
    for channel, head in enumerate(head_of):
        if pool[channel]:
            work[_MEAN_REAL, head] += pool[channel] * work[_REAL, channel]
            work[_MEAN_IMAG, head] += pool[channel] * work[_IMAG, channel]
    for channel, head in enumerate(head_of):
        mean_real, mean_imag = work[_MEAN_REAL, head], work[_MEAN_IMAG, head]
        real, imag = work[_REAL, channel] - mean_real, work[_IMAG, channel] - mean_imag
        left = real**2 + imag**2 > _CANCELLED * (mean_real**2 + mean_imag**2)
        work[_REAL, channel], work[_IMAG, channel] = real * left, imag * left


@helper
def _finish(work: F64x2, columns: F32x2, values: F32x4, phasors: F32x4, index: int, row: int, good_from: I64x1) -> None:
    """Apply the matrix and normalise. An output with no signal is not valid."""
    zero, one, width = simd.splat(0.0), simd.splat(1.0), work.shape[1]
    for block in range(values.shape[1]):
        first = block * LANES
        real, imag = simd.load(work, _REAL * width + first), simd.load(work, _IMAG * width + first)
        if len(columns):
            real = imag = zero
            for channel in range(len(columns)):
                weights = simd.widen(simd.load(columns, channel * columns.shape[1] + first))
                real = simd.fma(weights, simd.splat(simd.element(work, _REAL * width + channel)), real)
                imag = simd.fma(weights, simd.splat(simd.element(work, _IMAG * width + channel)), imag)
        power = real * real + imag * imag
        valid = simd.load(work, _VALID_FROM * width + first) <= simd.splat(float(row))
        good, gain = (power > zero) & valid, one / simd.sqrt(power)
        here = ((index * values.shape[1] + block) * values.shape[2] + (row & (values.shape[2] - 1))) * COMPLEX
        simd.store(values, here, simd.where(good, real, zero))
        simd.store(values, here + LANES, simd.where(good, imag, zero))
        simd.store(phasors, here, simd.where(good, real * gain, zero))
        simd.store(phasors, here + LANES, simd.where(good, imag * gain, zero))
        if valid & ~good and index == len(values) - 1:
            for lane in range(min(LANES, len(good_from) - first)):
                if (valid & ~good) >> lane & 1:
                    work[_VALID_FROM, first + lane] = good_from[first + lane] = row + 1


@helper
def _note_faults(
    clean_from: I64x1, reach: int, step: int, ready: I64x1, needs: I64x2, good_from: I64x1, work: F64x2
) -> None:
    """Move on each input's first usable row, and with it that of every output that needs it."""
    moved = False
    for channel in range(len(ready)):
        if clean_from[channel] + reach > ready[channel] * step:
            ready[channel], moved = (clean_from[channel] + reach + step - 1) // step, True
    for need in range(len(needs) if moved else 0):
        output = needs[need, 0]
        work[_VALID_FROM, output] = good_from[output] = max(good_from[output], ready[needs[need, 1]])


@kernel
def _filter(
    raw: F64x3,
    clean_from: I64x1,
    first: F64x1,
    low: F32x3,
    second: F32x3,
    values: F32x4,
    phasors: F32x4,
    good_from: I64x1,
    sizes: I64x1,
    inputs: I64x2,
    needs: I64x2,
    work: F64x2,
    pool: F64x1,
    columns: F32x2,
    low_rows: int,
    rows: int,
    count: int,
) -> tuple[int, int]:
    """Returns the rows made by both stages. It stops early where other channels are usable than in the row before."""
    step, grid, spacing, length = sizes[0], sizes[1], sizes[2], sizes[3]
    ready, head_of = inputs[0], inputs[1]
    low_due = (count + grid - 1) // grid
    _stage_one(raw, first, grid, low, low_rows, low_due)
    _note_faults(clean_from, length - 1, step, ready, needs, good_from, work)
    while rows * step < count:
        changed = False
        for channel in range(len(ready)):
            usable = 1.0 if rows >= ready[channel] else 0.0
            changed |= usable != work[_USABLE, channel]
            work[_USABLE, channel] = usable
        if changed:
            break
        for index in range(len(second)):
            _stage_two(low, second, index, rows * step // grid, spacing // grid, work)
            if len(pool):
                _subtract_means(work, pool, head_of)
            _finish(work, columns, values, phasors, index, rows, good_from)
        rows += 1
    return low_due, rows
