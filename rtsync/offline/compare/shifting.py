"""Filters a recording of several people once, and then gives a measure's means for any shift between them.

The filtered signals are taped while the recording is analysed. For each shift they are turned in a circle, and the
processor's own estimators run over them again, so every measure keeps its one definition.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import cast

import numpy as np
from numpy.typing import NDArray

from rtsync import limits
from rtsync.core.processor import Processor, load_families
from rtsync.dsp.analytic import AnalyticSignal
from rtsync.dsp.bank import Bank
from rtsync.dsp.tiles import Pairs
from rtsync.errors import InputError, unheard
from rtsync.frames import Frames
from rtsync.intake.samples import Intake
from rtsync.kernels.ring import COMPLEX, Memory, ring_rows
from rtsync.kernels.simd import LANES
from rtsync.measures import MEASURES
from rtsync.measures.band import Band, Shared
from rtsync.measures.plan import BandPlan
from rtsync.offline import statistics
from rtsync.offline.averages import averageable
from rtsync.settings import Settings

_FEWEST_WINDOWS = 5  # In a shorter stretch, most shifts would overlap the true timing.
_REDONE_SECONDS = 0.75  # How far back a filtered signal may still change, when a lost value is filled in.
_RING_SECONDS = 4.0  # That a running signal holds beyond those. Half of it is taped at a time.
_STEPS_PER_WINDOW = 4  # Closer windows would hardly change a mean.
_WINDOWS_AT_ONCE = 64  # So that a shift's values are never held whole.
_NOT_BY_FILTERS = ("ridge", "emd")  # Most of their work lies behind the filter, and would be done for every shift.


def can_be_shifted(measure: str) -> bool:
    """Whether it says how strongly a pair is coupled, and follows from filtered signals at little cost."""
    kind = MEASURES[measure]
    tells_strength = kind.per == "pair" and kind.scale != "quality" and not (kind.scored_by or kind.relative)
    return tells_strength and kind.family not in _NOT_BY_FILTERS


class _Tape:
    """Keeps every row of a filtered signal."""

    def __init__(self, signal: AnalyticSignal) -> None:
        self.signal, self._parts, self._kept = signal, list[NDArray[np.float32]](), 0
        self._unsettled = math.ceil(_REDONE_SECONDS * signal.bank.sfreq / signal.step)
        self._at_once = math.ceil(_RING_SECONDS / 2 * signal.bank.sfreq / signal.step)

    def advance(self, count: int) -> None:
        if (settled := self.signal.rows - self._unsettled) >= self._kept + self._at_once:
            self._keep(settled)

    def _keep(self, stop: int) -> None:
        ring = self.signal.values
        self._parts.append(ring[:, :, np.arange(self._kept, stop) % ring.shape[2]])
        self._kept = stop
        n_bytes = 8 * stop * ring[:, :, 0].nbytes  # With its phasors, and the rings that are played.
        limits.check_bytes("the filtered EEG", n_bytes, limits.MAX_RESULT_BYTES, "use --channels or --duration")

    def cut(self, start: int, stop: int) -> None:
        """Stop taping, and keep only the stretch between two samples."""
        self._keep(self.signal.rows)
        first = start // self.signal.step
        values = np.concatenate(self._parts, axis=2)[:, :, first : first + -(-(stop - start) // self.signal.step)]
        sizes = np.tile(np.hypot(values[..., :LANES], values[..., LANES:]), 2)
        self._parts = [values, np.divide(values, sizes, out=np.zeros_like(values), where=sizes > 0)]
        shape = (*values.shape[:2], ring_rows(values.shape[2] + 1), COMPLEX)
        self.signal = signal = copy.copy(self.signal)
        signal.values, signal.phasors = Memory().zeros(shape), Memory().zeros(shape)
        signal.good_from = np.zeros_like(signal.good_from)  # What is valid is told by the frames.

    def turn(self, shifts: NDArray[np.int64]) -> None:
        """Fill the signal's rings with the whole stretch, each channel later by its number of samples."""
        length = self._parts[0].shape[2]
        for block, first in enumerate(range(0, len(shifts), LANES)):
            lanes = np.tile(np.resize(shifts[first : first + LANES], LANES), 2)
            for shift in np.unique(lanes):
                rows = round(shift / self.signal.step) % length
                chosen = bool((lanes == shift).all()) or lanes == shift  # Without a mask, the copy is far quicker.
                for taped, ring in zip(self._parts, (self.signal.values, self.signal.phasors), strict=True):
                    np.copyto(ring[:, block, rows:length], taped[:, block, : length - rows], where=chosen)
                    np.copyto(ring[:, block, :rows], taped[:, block, length - rows :], where=chosen)


class _TapedBand(Band):
    """Gives estimators taped signals. One that is first asked for is taped from the ``running`` processor."""

    def __init__(self, plan: BandPlan, shared: Shared, running: Shared, tapes: list[_Tape]) -> None:
        super().__init__(plan, shared)
        self._running, self._tapes, self._given = running, tapes, 0

    def filtered(self, bank: Bank, step: int, keep: int) -> AnalyticSignal:
        if self._given == len(self._tapes):
            signal = Band(self.plan, self._running).filtered(bank, step, round(_RING_SECONDS * bank.sfreq))
            self._tapes.append(_Tape(signal))
            self._running.stages.append(self._tapes[-1])
        self._given += 1
        return self._tapes[self._given - 1].signal


class Shifter:
    """One band of ``proc``, whose frames of ``power`` tell when a channel is valid. Make it before any are pushed.

    ``settings`` names the measures, and ``columns`` the processor's pairs that are wanted.
    """

    def __init__(self, proc: Processor, band: int, settings: Settings, columns: NDArray[np.int64]) -> None:
        self._proc, self._band, self._measures = proc, band, settings.measures
        self._plan, self._families = replace(proc.plans[band], measures=settings.measures), load_families(settings)
        self._pairs = Pairs(proc.shared.pairs.first[columns], proc.shared.pairs.second[columns])
        self._tapes: list[_Tape] = []
        self._valid = [np.empty((0, proc.spatial.n_outputs), np.bool_)]
        self._start = self._length = 0
        self._estimators()

    def add(self, frames: Frames) -> None:
        valid = np.zeros((len(frames), self._proc.spatial.n_outputs), np.bool_)
        valid[:, self._proc.spatial.paired] = np.isfinite(frames["power"][:, self._band])
        self._valid.append(valid)

    def finish(self, people: Sequence[Sequence[int]]) -> float:
        """Keep the stretch in which all ``people``, given by their channels, were there, and return its seconds."""
        proc, window = self._proc, self._plan.window
        self._valid = [valid := np.concatenate(self._valid)]
        frames = np.flatnonzero(np.all([valid[:, list(channels)].any(axis=1) for channels in people], axis=0))
        if len(frames) * proc.hop + window < _FEWEST_WINDOWS * window:
            raise InputError(
                f"the people have only {len(frames) / proc.rate:.1f} s of values together, and shifts need "
                f"{(_FEWEST_WINDOWS - 1) * self._plan.seconds:g} s: use a longer recording or a shorter --window"
            )
        self._start = (frames[0] + 1) * proc.hop - window
        self._length = (frames[-1] + 1) * proc.hop - self._start
        for tape in self._tapes:
            tape.cut(self._start, self._start + self._length)
        return self._length / proc.sfreq

    def means(self, shares: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """Each measure's mean for each pair, with each channel later by its share of the stretch."""
        shifts = np.rint(shares * self._length).astype(np.int64)
        for tape in self._tapes:
            tape.turn(shifts)
        means = {measure: statistics.RunningMean((len(self._pairs),)) for measure in self._measures}
        for frames in map(averageable, self._frames(shifts)):
            for measure, mean in means.items():
                mean.add(frames[measure])
        return {measure: mean.value for measure, mean in means.items()}

    def _frames(self, shifts: NDArray[np.int64]) -> Iterator[Frames]:
        """The values of all windows, a few at a time."""
        (shared, estimators), window = self._estimators(), self._plan.window
        every_end = np.arange(window, self._length + 1, window // _STEPS_PER_WINDOW)
        for ends in np.split(every_end, range(_WINDOWS_AT_ONCE, len(every_end), _WINDOWS_AT_ONCE)):
            values = {measure: np.empty((len(ends), len(self._pairs)), np.float32) for measure in self._measures}
            for row, end in enumerate(ends.tolist()):
                shared.intake.count = end
                for tape in self._tapes:
                    tape.signal.rows = -(-end // tape.signal.step)
                for stage in shared.stages:
                    stage.advance(end)
                for measure, array in values.items():
                    estimators[MEASURES[measure].family].read(measure, array[row])
            valid = self._valid_at(ends, shifts)
            lacking = np.flatnonzero(~valid.all(axis=1))
            spoilt = ~(valid[lacking][:, self._pairs.first] & valid[lacking][:, self._pairs.second])
            for array in values.values():
                array[lacking] = np.where(spoilt, np.nan, array[lacking])
            yield Frames(ends / self._proc.sfreq, values, self._proc.origin)

    def _valid_at(self, ends: NDArray[np.int64], shifts: NDArray[np.int64]) -> NDArray[np.bool_]:
        """For each window and channel, whether the frames on both sides of its true end had a value."""
        true_ends = (ends[:, None] - shifts - 1) % self._length + 1
        place, (valid,) = (self._start + true_ends) / self._proc.hop - 1, self._valid
        before, after = (
            np.take_along_axis(valid, rounded(place).astype(int).clip(0), 0) for rounded in (np.floor, np.ceil)
        )
        return before & after & (true_ends >= self._plan.window)  # No window may span the joint of the circle.

    def _estimators(self) -> tuple[Shared, dict]:
        """New ones, by family, which need no more of the intake than how far it is."""
        running, intake = self._proc.shared, cast(Intake, SimpleNamespace(count=0))
        shared = replace(running, intake=intake, pairs=self._pairs, memory=Memory(), stages=[])
        band = _TapedBand(self._plan, shared, running, self._tapes)
        with unheard():
            return shared, {family: make(band) for family, make in self._families.items()}
