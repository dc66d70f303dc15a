"""The recent past of one outlet, in bounded memory, and for a measure its baseline."""

import math
import time

import numpy as np
from numpy.typing import NDArray

from rtsync.lsl.published import Published
from rtsync.measures import MEASURES
from rtsync.monitor.data.columns import Columns, Seating

_BUDGET = 48 * 2**20
_SAMPLED = 30
COURSE_SECONDS = 30.0
_LATE = 1.0  # Seconds by which a frame may be overdue before the last one is no longer current.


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


class Track:
    def __init__(self, published: Published, source_id: str) -> None:
        self.published, self.source_id = published, source_id
        self.uid = ""
        """Of the outlet that feeds it now. After a restart, another outlet carries it on."""
        self.history = History(int(np.prod(published.layout.shape)), published.rate, COURSE_SECONDS)
        self.heard = -np.inf

    def add(self, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        self.history.add(rows, times)
        self.heard = time.monotonic()

    def continues_as(self, other: "Track") -> bool:
        """Whether another outlet has the same columns, with the same meaning and the same places."""
        places = [track.published.source.get("places") for track in (self, other)]
        return self.source_id == other.source_id and places[0] == places[1]

    def is_fresh(self, now: float, late: float = _LATE) -> bool:
        return now - self.heard < late + 1.5 / self.published.rate

    def clock(self, now: float) -> float:
        """The newest frame's time. It runs on in a silence, so that old values move off into the past."""
        return self.history.newest_time + (0 if self.is_fresh(now) else now - self.heard)


class MeasureTrack(Track):
    def __init__(self, published: Published, source_id: str) -> None:
        super().__init__(published, source_id)
        layout = published.layout
        self.kind = MEASURES[published.measure]
        pairs = layout.pairs or [(name, name) for name in layout.channels]
        self.wiring = Columns(pairs, layout.ch_names, Seating.of(published))
        self.baseline: NDArray[np.float32] | None = None
        self.rest = 0
        """Valid frames that the baseline being recorded still needs."""

    def columns(self, band: int) -> slice:
        """Where a band's values lie in a row."""
        count = len(self.wiring.pairs)
        return slice(band * count, (band + 1) * count)

    def add(self, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        super().add(rows, times)
        if not self.rest:
            return
        circular = self.kind.scale == "phase"
        resting = rows[(times >= self._rest_from) & np.isfinite(rows).any(axis=1)][: self.rest]
        self._total += np.nansum(np.exp(1j * resting) if circular else resting, axis=0)
        self._count += np.isfinite(resting).sum(axis=0)
        self.rest -= len(resting)
        if not self.rest:
            mean = np.angle(self._total) if circular else self._total.real / np.maximum(self._count, 1)
            self.baseline = np.where(self._count > 0, mean, np.nan).astype(np.float32)

    def record_baseline(self, seconds: float) -> None:
        """From the first frame whose window lies wholly after this moment."""
        published = self.published
        reach = max(delay + window / 2 for delay, window in zip(published.delays, published.windows, strict=True))
        self._rest_from: float = self.history.newest_time + reach
        self.baseline, self.rest = None, max(1, round(seconds * published.rate))
        self._total = np.zeros(self.history.newest.shape, np.complex128)
        self._count = np.zeros(self.history.newest.shape, np.int64)
