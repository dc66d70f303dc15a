"""What the monitor has heard. It knows nothing of Qt, and the feed's threads write to it under ``lock``."""

import copy
import threading
import time
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsync.live.status import RUNNING, STALLED, Status
from rtsync.lsl.published import Published
from rtsync.measures import MEASURES
from rtsync.monitor.history import History
from rtsync.montage import electrodes
from rtsync.montage.positions import head_positions, region_at

COURSE_SECONDS = 30.0
SIGNAL_SECONDS = 5.0
DISCONNECTED = "disconnected"
_SILENCE = 2.0


class Wiring:
    """The channels in order of region, their places on the head, and each pair's two channels."""

    def __init__(self, pairs: Sequence[tuple[str, str]], ch_names: Sequence[str]) -> None:
        self.pairs = pairs
        places, placed = head_positions(ch_names)
        regions, order = electrodes.regions(ch_names), electrodes.by_region(ch_names)
        if placed.all() and not any(regions):  # Numbered sockets: their names tell no region, but their places do.
            regions = [region_at(x, y) for x, y in places]
            order.sort(key=lambda index: list(electrodes.REGIONS).index(regions[index]))
        self.names, self.regions = [ch_names[index] for index in order], [regions[index] for index in order]
        self.places, self.placed = places[order], placed[order]
        self.index = {name: index for index, name in enumerate(self.names)}
        self.first, self.second = np.array([[self.index[name] for name in pair] for pair in pairs]).T
        self.column = np.full((len(self.names),) * 2, -1)
        """The pair's column for two channels in either order, or -1."""
        self.column[self.first, self.second] = self.column[self.second, self.first] = np.arange(len(pairs))


class Track:
    """One measure's outlet."""

    def __init__(self, published: Published, source_id: str) -> None:
        self.published, self.source_id = published, source_id
        layout = published.layout
        self.shape = (len(layout.bands), len(layout.pairs))
        self.wiring = Wiring(layout.pairs, layout.ch_names)
        self.history = History(self.shape[0] * self.shape[1], published.rate, COURSE_SECONDS)
        self.heard = -np.inf
        self.baseline: NDArray[np.float32] | None = None
        self.rest = 0
        """Valid frames that the baseline being recorded still needs."""
        self._circular = MEASURES[published.measure].scale == "phase"

    def add(self, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        self.history.add(rows, times)
        self.heard = time.monotonic()
        if self.rest:
            resting = rows[(times >= self._rest_from) & np.isfinite(rows).any(axis=1)][: self.rest]
            self._total += np.nansum(np.exp(1j * resting) if self._circular else resting, axis=0)
            self._count += np.isfinite(resting).sum(axis=0)
            self.rest -= len(resting)
            if not self.rest:
                mean = np.angle(self._total) if self._circular else self._total.real / np.maximum(self._count, 1)
                self.baseline = np.where(self._count > 0, mean, np.nan).astype(np.float32)

    def record_baseline(self, seconds: float) -> None:
        """From the first frame whose window lies wholly after this moment."""
        published = self.published
        reach = max(delay + window / 2 for delay, window in zip(published.delays, published.windows, strict=True))
        self._rest_from: float = self.history.newest_time + reach
        self.baseline, self.rest = None, max(1, round(seconds * published.rate))
        self._total = np.zeros(self.history.newest.shape, np.complex128)
        self._count = np.zeros(self.history.newest.shape, np.int64)

    def is_fresh(self, now: float) -> bool:
        return now - self.heard < _SILENCE / 2 + 1.5 / self.published.rate


class Model:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.status = Status()
        self.status_heard = -np.inf
        self.tracks: dict[str, Track] = {}
        self.signals: History | None = None
        self.signal_names: list[str] = []
        self.signals_heard = -np.inf
        self.markers: deque[tuple[float, str]] = deque(maxlen=200)
        self._frozen_at: float | None = None

    @property
    def now(self) -> float:
        return time.monotonic() if self._frozen_at is None else self._frozen_at

    @property
    def signals_fresh(self) -> bool:
        return self.now - self.signals_heard < _SILENCE

    def state(self, track: Track | None) -> str:
        """The processor's own state, unless its silence says otherwise."""
        fresh = track is not None and track.is_fresh(self.now)
        if self.now - self.status_heard > _SILENCE:
            return DISCONNECTED
        return STALLED if self.status.state == RUNNING and track and not fresh else self.status.state

    def frozen(self) -> "Model":
        """A copy in which time stands still."""
        with self.lock:
            still: Model = copy.copy(self)
            still.markers, still.signals = copy.copy(self.markers), copy.deepcopy(self.signals)
            still.tracks = {measure: copy.copy(track) for measure, track in self.tracks.items()}
            for track in still.tracks.values():
                track.history = copy.deepcopy(track.history)
        still._frozen_at = time.monotonic()
        return still
