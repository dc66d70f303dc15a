"""The recent past of a stream, in bounded memory."""

import math

import numpy as np
from numpy.typing import NDArray

_BUDGET = 48 * 2**20
_SAMPLED = 30


class History:
    """The last ``seconds`` of rows. If they are too many or too wide, only some are kept, evenly spaced."""

    def __init__(self, width: int, rate: float, seconds: float, most_rows: int = 1500) -> None:
        wanted = math.ceil(rate * seconds)
        self._stride = math.ceil(wanted / max(16, min(most_rows, _BUDGET // (4 * width))))
        rows = wanted // self._stride + 2
        self._times, self._rows = np.zeros(rows), np.zeros((rows, width), np.float32)
        self._seen = self._kept = 0
        self.newest = np.full(width, np.nan, np.float32)
        self.newest_time = math.nan

    def add(self, rows: NDArray, times: NDArray[np.float64]) -> None:
        self.newest, self.newest_time = rows[-1].astype(np.float32), float(times[-1])
        taken = np.arange(-self._seen % self._stride, len(times), self._stride)[-len(self._times) :]
        slots = (self._kept + np.arange(len(taken))) % len(self._times)
        self._times[slots], self._rows[slots] = times[taken], rows[taken]
        self._seen += len(times)
        self._kept += len(taken)

    def read(self, columns: list[int]) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
        """The times, oldest first, and a copy of some columns."""
        slots = np.arange(max(0, self._kept - len(self._times)), self._kept) % len(self._times)
        return self._times[slots], self._rows[np.ix_(slots, np.array(columns, int))]

    def last(self, count: int) -> NDArray[np.float32]:
        """The newest rows, oldest first."""
        count = min(count, self._kept, len(self._times))
        return self._rows[np.arange(self._kept - count, self._kept) % len(self._times)]

    def sample(self, columns: slice) -> NDArray[np.float32]:
        """A few rows from all of the time that is kept. Each stays in the sample for as long as it is kept."""
        rows = self._rows[: self._kept : math.ceil(len(self._times) / _SAMPLED), columns]
        return rows if np.isfinite(rows).any() else self.newest[None, columns]
