"""The streaming filter stage: input ring in, analytic signal and unit phasors out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp.bank import Bank
from rtsync.intake.samples import Intake
from rtsync.kernels import simd
from rtsync.kernels.jit import F32x1, F32x3, F32x4, F64x1, F64x3, I64x1, helper, kernel
from rtsync.kernels.ring import COMPLEX, Memory, ring_rows
from rtsync.kernels.simd import LANES

_SLACK = 0.75  # Seconds: the most that one step adds to a ring or redoes in it.


class Reference(NamedTuple):
    """The channels whose mean is subtracted. With ``strict``, one unusable channel spoils all."""

    channels: NDArray[np.int64]
    strict: bool


class AnalyticSignal:
    """Runs a bank of filters at every ``step``-th sample. Row ``j`` is the output at sample ``j * step``.

    ``values`` and ``phasors`` are complex rings for each filter, holding at least ``keep`` samples' worth.
    A row is 0 for a channel unless all the samples under the filter were usable, and ``good_from`` is each
    channel's first row after the last such one.

    The reference is subtracted here, after filtering. That is the same thing for a linear filter, and a
    channel can leave or join an average without putting a step into the others.
    """

    def __init__(self, intake: Intake, bank: Bank, step: int, keep: int, reference: Reference, memory: Memory) -> None:
        self.bank = bank
        self.step = step
        self.rows = 0
        self.revisions = 0
        """How often rows that were already made have been made again."""
        self._intake = intake
        self._reference = reference
        self._grid = math.gcd(step, bank.spacing)
        self._low_rows = 0
        blocks, slack = intake.ring.shape[0], math.ceil(_SLACK * bank.sfreq) + 8
        self._first = _even(bank.first)
        self._second = np.stack([_even(bank.second.real), _even(bank.second.imag)], axis=-1)
        low_rows = ring_rows((bank.length + bank.spacing + slack) // self._grid + 2)
        self._low = memory.zeros((blocks, low_rows, LANES))
        shape = (len(bank.second), blocks, ring_rows((keep + slack) // step + 4), COMPLEX)
        self.values, self.phasors = memory.zeros(shape), memory.zeros(shape)
        self.good_from = np.zeros(intake.n_channels, np.int64)
        self._usable = memory.zeros((blocks * LANES,))
        self._sizes = np.array([step, self._grid, bank.spacing, bank.length, reference.strict], np.int64)
        intake.on_repair.append(self._rewind)
        intake.on_insert.append(self._redo)

    def advance(self, count: int) -> None:
        """Filter up to input sample ``count``."""
        self._low_rows, self.rows = _filter(
            self._intake.ring, self._intake.clean_from, self._first, self._low, self._second, self.values,
            self.phasors, self._reference.channels, self._usable, self.good_from, self._sizes,
            self._low_rows, self.rows, count,
        )  # fmt: skip

    def _rewind(self, sample: int) -> None:
        self._low_rows = min(self._low_rows, sample // self._grid)

    def _redo(self, sample: int) -> None:
        self.rows = min(self.rows, sample // self.step)
        self.revisions += 1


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
def _stage_two(low: F32x3, taps: F32x3, index: int, newest: int, stride: int, out: F32x4, row: int) -> None:
    mask, n_taps = low.shape[1] - 1, taps.shape[1]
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
        here = ((index * out.shape[1] + block) * out.shape[2] + row) * COMPLEX
        simd.store(out, here, real + odd_real)
        simd.store(out, here + LANES, imag + odd_imag)


@helper
def _finish(values: F32x4, phasors: F32x4, index: int, row: int, reference: I64x1, strict: bool, usable: F32x1) -> None:
    """Subtract the reference and normalise. A channel with no signal left is struck from ``usable``."""
    mean_real, mean_imag, n_usable = 0.0, 0.0, 0
    for channel in reference:
        if usable[channel]:
            mean_real += values[index, channel // LANES, row, channel % LANES]
            mean_imag += values[index, channel // LANES, row, LANES + channel % LANES]
            n_usable += 1
    if n_usable:
        mean_real, mean_imag = mean_real / n_usable, mean_imag / n_usable
    sound = 0 if strict and n_usable < len(reference) else -1
    floor = simd.splat(1e-11 * (mean_real**2 + mean_imag**2))
    zero, one = simd.splat(0.0), simd.splat(1.0)
    for block in range(values.shape[1]):
        here = ((index * values.shape[1] + block) * values.shape[2] + row) * COMPLEX
        real = simd.widen(simd.load(values, here)) - simd.splat(mean_real)
        imag = simd.widen(simd.load(values, here + LANES)) - simd.splat(mean_imag)
        power = real * real + imag * imag
        good = (power > floor) & (simd.widen(simd.load(usable, block * LANES)) > zero) & sound
        gain = one / simd.sqrt(power)
        simd.store(values, here, simd.where(good, real, zero))
        simd.store(values, here + LANES, simd.where(good, imag, zero))
        simd.store(phasors, here, simd.where(good, real * gain, zero))
        simd.store(phasors, here + LANES, simd.where(good, imag * gain, zero))
        if index == len(values) - 1:
            simd.store(usable, block * LANES, simd.where(good, one, zero))


@kernel
def _filter(
    raw: F64x3,
    clean_from: I64x1,
    first: F64x1,
    low: F32x3,
    second: F32x3,
    values: F32x4,
    phasors: F32x4,
    reference: I64x1,
    usable: F32x1,
    good_from: I64x1,
    sizes: I64x1,
    low_rows: int,
    rows: int,
    count: int,
) -> tuple[int, int]:
    step, grid, spacing, length, strict = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4] > 0
    low_due = (count + grid - 1) // grid
    _stage_one(raw, first, grid, low, low_rows, low_due)
    for channel in range(len(good_from)):
        if clean_from[channel] + length - 1 > good_from[channel] * step:
            good_from[channel] = (clean_from[channel] + length + step - 2) // step
    while rows * step < count:
        for channel in range(len(good_from)):
            usable[channel] = rows >= good_from[channel]
        slot = rows & (values.shape[2] - 1)
        for index in range(len(second)):
            _stage_two(low, second, index, rows * step // grid, spacing // grid, values, slot)
            _finish(values, phasors, index, slot, reference, strict, usable)
        rows += 1
        for channel in range(len(good_from)):
            good_from[channel] = max(good_from[channel], 0 if usable[channel] else rows)
    return low_due, rows
