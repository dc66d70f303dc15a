"""The recent past of one outlet, in bounded memory, and for a measure its mean at rest."""

import math

import numpy as np
from numpy.typing import NDArray

from rtsync.lsl.library import now
from rtsync.lsl.published import Published
from rtsync.measures import MEASURES
from rtsync.monitor.data.columns import CapLayout, Columns

COURSE_SECONDS = 30.0
_BUDGET_BYTES = 48 * 2**20  # For one history: every frame of 200 channels in one band.
_SAMPLED_ROWS = 30  # Enough to fit a colour scale to.
_LATE_SECONDS = 1.0  # By which a frame may be overdue before the last one is no longer current.


class History:
    """The last ``seconds`` of rows. If they are too many or too wide, only some are kept, evenly spaced."""

    def __init__(self, width: int, rate: float, seconds: float, most_rows: int = 1500) -> None:
        wanted = math.ceil(rate * seconds)
        self._stride = math.ceil(wanted / max(16, min(most_rows, _BUDGET_BYTES // (4 * width))))
        rows = wanted // self._stride + 2
        self._times, self._rows = np.zeros(rows), np.zeros((rows, width), np.float32)
        self._seen = self._kept = 0
        self.step = self._stride / rate
        """Seconds from one row that is kept to the next."""
        self.newest = np.full(width, np.nan, np.float32)
        self.newest_time = math.nan

    def add(self, rows: NDArray, times: NDArray[np.floating]) -> None:
        self.newest, self.newest_time = rows[-1].astype(np.float32), float(times[-1])
        taken = np.arange(-self._seen % self._stride, len(times), self._stride)[-len(self._times) :]
        slots = (self._kept + np.arange(len(taken))) % len(self._times)
        self._times[slots], self._rows[slots] = times[taken], rows[taken]
        self._seen += len(times)
        self._kept += len(taken)

    def read(self, columns: list[int]) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
        """The times, oldest first, and a copy of some columns."""
        slots = self._slots(len(self._times))
        return self._times[slots], self._rows.take(columns, axis=1).take(slots, axis=0)

    def last(self, count: int) -> NDArray[np.float32]:
        """The newest rows, oldest first."""
        return self._rows[self._slots(count)]

    def spaced(self, apart: float, seconds: float, columns: slice) -> NDArray[np.float32]:
        """Rows of the last ``seconds``, from the newest back, that lie at least ``apart`` seconds from each other."""
        taken, latest, slots = [], self.newest_time, self._slots(len(self._times))[::-1]
        for slot, time in zip(slots.tolist(), self._times[slots].tolist(), strict=True):
            if self.newest_time - seconds < time <= latest:
                taken.append(slot)
                latest = time - apart
        return self._rows[taken, columns]

    def sample(self, columns: slice) -> NDArray[np.float32]:
        """A few rows from all of the time that is kept. Each stays in the sample for as long as it is kept."""
        rows = self._rows[: self._kept : math.ceil(len(self._times) / _SAMPLED_ROWS), columns]
        return rows if np.isfinite(rows).any() else self.newest[None, columns]

    def _slots(self, count: int) -> NDArray[np.intp]:
        """Where the newest rows lie, oldest first."""
        return np.arange(self._kept - min(count, self._kept, len(self._times)), self._kept) % len(self._times)


class Track:
    def __init__(self, published: Published, source_id: str) -> None:
        self.published, self.source_id = published, source_id
        self.uid = ""
        """Of the outlet that feeds it now. After a restart, another outlet carries it on."""
        self.history = History(int(np.prod(published.layout.shape)), published.rate, COURSE_SECONDS)
        self.heard = -np.inf

    def add(self, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        self.history.add(rows, times)
        self.heard = now()

    def continues_as(self, other: "Track") -> bool:
        """Whether another outlet has the same columns, with the same meaning and the same places."""
        places = [track.published.source.get("places") for track in (self, other)]
        return self.source_id == other.source_id and places[0] == places[1]

    def is_fresh(self, time: float, late: float = _LATE_SECONDS) -> bool:
        return time - self.heard < late + 1.5 / self.published.rate

    def clock(self, time: float) -> float:
        """The newest frame's time. It runs on in a silence, so that old values move off into the past."""
        return self.history.newest_time + (0 if self.is_fresh(time) else time - self.heard)


class MeasureTrack(Track):
    def __init__(self, published: Published, source_id: str) -> None:
        super().__init__(published, source_id)
        layout = published.layout
        self.kind = MEASURES[published.measure]
        self.layout_hash = hash(layout)
        """The same for tracks with the same columns, and far quicker to compare than thousands of pairs."""
        pairs = layout.pairs or [(name, name) for name in layout.channels]
        self.columns = Columns(pairs, layout.ch_names, CapLayout.of(published))
        self.overall: History | None = None
        """Each band's mean over the pairs between people, for a measure whose mean says how coupled they are."""
        if self.columns.between.any() and self.kind.scale == "strength" and not self.kind.relative:
            self.overall = History(len(layout.bands), published.rate, COURSE_SECONDS)
        self.rest: NDArray[np.float32] | None = None
        """Each column's mean at rest, from which the views then show the change."""
        self.rest_frames_left = 0

    def of_band(self, band: int) -> slice:
        """Where a band's values lie in a row."""
        count = len(self.columns.pairs)
        return slice(band * count, (band + 1) * count)

    def add(self, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        super().add(rows, times)
        if self.overall:
            between = rows.reshape(len(rows), -1, len(self.columns.pairs))[:, :, self.columns.between]
            with np.errstate(invalid="ignore"):  # With no valid pair, the mean is NaN.
                self.overall.add(np.nansum(between, axis=2) / np.isfinite(between).sum(axis=2), times)
        if self.rest_frames_left:
            self._add_to_rest(rows[(times >= self._rest_from) & np.isfinite(rows).any(axis=1)])

    def record_rest(self, seconds: float) -> None:
        """From the first frame whose window lies wholly after this moment."""
        published = self.published
        reach = max(delay + window / 2 for delay, window in zip(published.delays, published.windows, strict=True))
        self._rest_from: float = self.history.newest_time + reach
        self.rest, self.rest_frames_left = None, max(1, round(seconds * published.rate))
        self._total = np.zeros(self.history.newest.shape, np.complex128)
        self._count = np.zeros(self.history.newest.shape, np.int64)

    def _add_to_rest(self, rows: NDArray[np.float32]) -> None:
        rows, circular = rows[: self.rest_frames_left], self.kind.scale == "phase"
        self._total += np.nansum(np.exp(1j * rows) if circular else rows, axis=0)
        self._count += np.isfinite(rows).sum(axis=0)
        self.rest_frames_left -= len(rows)
        if not self.rest_frames_left:
            mean = np.angle(self._total) if circular else self._total.real / np.maximum(self._count, 1)
            self.rest = np.where(self._count > 0, mean, np.nan).astype(np.float32)
