"""The samples of one source that wait to be processed."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.live.reader import Chunk
from rtsync.streams import StreamDescription

_MOST_BYTES = 64 * 2**20


class Piece(NamedTuple):
    values: NDArray
    stamps: NDArray[np.float64]


class Dropped(NamedTuple):
    n_samples: int


class _Entry(NamedTuple):
    item: Piece | Dropped | StreamDescription
    since: float


class Backlog:
    """A reader's thread puts, and the loop's thread takes. Times are seconds of the loop's work, not of the clock."""

    def __init__(self) -> None:
        self.taken = 0
        """How many samples have left, whether to be processed or dropped."""
        self._entries: deque[_Entry] = deque()
        self._bytes_in = self._bytes_out = 0

    def __bool__(self) -> bool:
        return bool(self._entries)

    def put(self, item: Chunk | StreamDescription, work: float) -> None:
        if isinstance(item, StreamDescription):
            self._entries.append(_Entry(item, work))
        elif self._bytes_in - self._bytes_out > _MOST_BYTES:  # The loop hangs.
            self._entries.append(_Entry(Dropped(len(item.stamps)), work))
        else:
            self._bytes_in += item.values.nbytes
            self._entries.append(_Entry(Piece(item.values, item.stamps), work))

    @property
    def first_stamp(self) -> float:
        """The stamp of the next sample. What is no sample comes before any, and nothing comes last."""
        if not self._entries:
            return math.inf
        item = self._entries[0].item
        return float(item.stamps[0]) if isinstance(item, Piece) else -math.inf

    def waited(self, work: float) -> float:
        """How much work has been done since the next sample came."""
        return work - self._entries[0].since if self._entries else 0.0

    def take(self, most: int) -> Piece | Dropped | StreamDescription:
        """What comes next, with no more than ``most`` samples."""
        item, since = self._entries.popleft()
        if isinstance(item, Dropped):
            self.taken += item.n_samples
        elif isinstance(item, Piece):
            if len(item.stamps) > most:
                self._entries.appendleft(_Entry(Piece(item.values[most:], item.stamps[most:]), since))
                item = Piece(item.values[:most], item.stamps[:most])
            self.taken += len(item.stamps)
            self._bytes_out += item.values.nbytes
        return item

    def drop(self, stride: int) -> Dropped:
        """Drop the samples that wait, in whole strides so that later frames fall on the same samples as ever."""
        waiting = 0
        for item, _ in self._entries.copy():
            if not isinstance(item, Piece):
                break
            waiting += len(item.stamps)
        dropped = Dropped(waiting - waiting % stride)
        end = self.taken + dropped.n_samples
        while self.taken < end:
            self.take(end - self.taken)
        return dropped
