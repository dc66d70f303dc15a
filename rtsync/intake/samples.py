"""The input ring: raw samples, with short losses filled and unusable channels marked."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rtsync.intake import screening
from rtsync.intake.filling import fill
from rtsync.intake.timing.lateness import LONGEST_FILL_SECONDS
from rtsync.kernels.jit import bound
from rtsync.kernels.ring import Memory, n_blocks, ring_rows
from rtsync.kernels.simd import LANES

LONGEST_STEP_SECONDS = 0.1
"""Seconds of input after which the filters must have read the ring."""
_REACH_BACK_SECONDS = 0.9  # The latest point at which a repair may begin, plus the longest stage one.
_MOST_HISTORY = 2048  # Samples. More would slow a fill down, and not improve it.
_NO_SINGLES, _NO_DOUBLES = np.empty((0, 0), np.float32), np.empty((0, 0))


class Intake:
    """Takes chunks in. ``count`` samples have entered ``ring`` so far, filled-in ones included.

    A loss is first held at the last value, and filled once good samples follow it. By then it has reached
    only the small outer taps of a filter, so filling adds no delay. Each function in ``on_repair`` is told
    the first sample that changed. Missing samples are found later, when they have done more harm, so those
    in ``on_insert`` must redo their output from there.
    """

    def __init__(
        self,
        sfreq: float,
        n_channels: int,
        shortest_window: int,
        memory: Memory,
        reach_back: float = _REACH_BACK_SECONDS,
    ) -> None:
        self.sfreq, self.n_channels = sfreq, n_channels
        self.count = 0
        self.bridged = 0
        """Lost values that were filled, over all channels, as ``Health`` names them."""
        self.on_repair: list[Callable[[int], None]] = []
        self.on_insert: list[Callable[[int], None]] = []
        self.longest_fill = max(1, min(round(LONGEST_FILL_SECONDS * sfreq), shortest_window // 4))
        self.history = min(max(round(sfreq), 128), _MOST_HISTORY)
        """Samples of the past from which a fill is made."""
        rows = ring_rows(math.ceil(reach_back * sfreq) + self.history + 64)
        blocks = n_blocks(n_channels)
        self.ring = memory.zeros((blocks, rows, LANES), np.float64)
        self._lost = memory.zeros((n_channels, rows), np.bool_)
        self._marks = memory.zeros((screening.N_MARKS, blocks * LANES), np.int64)
        self._marks[screening.LOSS_AT] = -1
        self._marks[screening.FAULT] = screening.NO_DATA
        self._levels = memory.zeros((screening.N_LEVELS, blocks * LANES), np.float64)
        self._levels[screening.LAST_RAW] = np.nan
        self._levels[screening.HIGHEST], self._levels[screening.LOWEST] = -np.inf, np.inf
        self._watched = np.full(blocks, 2**LANES - 1, np.int64)
        rules = np.zeros(4, np.int64)
        rules[screening.LONGEST_FILL] = self.longest_fill
        rules[screening.FLAT_RUN] = self._flat_run = max(8, round(0.02 * sfreq))
        rules[screening.REVIEW_EVERY] = max(16, round(sfreq / 8))
        rules[screening.SHARE_MEMORY] = max(1, round(4 * sfreq))
        self.clean_from: NDArray[np.int64] = self._marks[screening.CLEAN_FROM]
        self._first_unsettled = bound(screening.first_unsettled, self._marks)
        self._screen = bound(screening.screen, self.ring, self._lost, self._marks, self._levels, self._watched, rules)

    def feed(self, chunk: NDArray, start: int, stop: int) -> None:
        """Take rows ``start`` to ``stop`` of ``chunk``, which must be as ``source.checked_samples`` gives it."""
        single, double = (chunk, _NO_DOUBLES) if chunk.itemsize == 4 else (_NO_SINGLES, chunk)
        while start < stop:
            reached, ended = self._screen(single, double, start, stop, self.count)
            self.count += reached - start
            start = reached
            if ended:
                self._close_losses()

    def settled(self) -> int:
        """The samples before this one await no fill, and will not turn out to be the start of a flat run."""
        return self._first_unsettled(self.count - self._flat_run)

    def insert(self, position: int, missing: int) -> None:
        """Make room for samples that never arrived, before sample ``position``, and fill them."""
        moved = self._rows(position, self.count)
        self.count += missing
        target = self._rows(position + missing, self.count)
        self.ring[:, target], self._lost[:, target] = self.ring[:, moved], self._lost[:, moved]
        self._lost[:, self._rows(position, position + missing)] = False
        for marks in (self.clean_from, self._marks[screening.LOSS_AT]):
            marks[marks >= position] += missing
        lost = np.arange(min(missing + screening.SETTLED, self.count - position)) < missing
        for channel in range(self.n_channels):
            self._fill(channel, position, lost)
        for listener in self.on_insert:
            listener(position)

    def read(self, channels: NDArray[np.intp], start: int, stop: int) -> NDArray[np.float64]:
        """A copy of some channels' samples, as ``(n_channels, n_samples)``."""
        return self.ring[channels[:, None] // LANES, self._rows(start, stop), channels[:, None] % LANES]

    def count_as_lost(self, n_samples: int) -> None:
        """Add to every channel's recent losses, of which too many make it unusable."""
        self._marks[screening.LOST_LATELY] += n_samples

    def restart(self, position: int) -> None:
        """Samples before ``position`` do not lead up to those from it on."""
        np.maximum(self.clean_from, position, out=self.clean_from)

    def faults(self, ever: bool = False) -> dict[int, str]:
        """The channels that are unusable now, or have ``ever`` been, each with the reason."""
        codes = self._marks[screening.FAULT, : self.n_channels]
        codes = np.where(codes, codes, ever * self._marks[screening.LAST_FAULT, : self.n_channels])
        return {int(channel): screening.FAULTS[codes[channel]] for channel in np.flatnonzero(codes) if self.count}

    def _close_losses(self) -> None:
        loss_at = self._marks[screening.LOSS_AT]
        for channel in np.flatnonzero((loss_at >= 0) & (self._marks[screening.GOOD_RUN] == screening.SETTLED)).tolist():
            start = int(loss_at[channel])
            lost = self._lost[channel, self._rows(start, self.count)]
            self._fill(channel, start, lost)
            self.bridged += int(lost.sum())
            loss_at[channel] = -1
            self._watched[channel // LANES] &= ~(1 << channel % LANES)

    def _fill(self, channel: int, start: int, lost: NDArray[np.bool_]) -> None:
        trace = self.ring[channel // LANES, :, channel % LANES]
        oldest = min(start, max(start - self.history, int(self.clean_from[channel])))
        span = self._rows(start, start + len(lost))
        trace[span] = fill(trace[self._rows(oldest, start)], trace[span], lost)
        self._marks[screening.LOST_LATELY, channel] += lost.sum()
        for listener in self.on_repair:
            listener(start)

    def _rows(self, start: int, stop: int) -> NDArray[np.int64]:
        return np.arange(start, stop) & (self.ring.shape[1] - 1)
