"""What the monitor has heard. It knows nothing of Qt, and the feed's threads write to it under ``lock``."""

import copy
import threading
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from rtsync.live.status import RUNNING, STALLED, WARMING_UP, Status
from rtsync.monitor.data.eeg import Eeg
from rtsync.monitor.data.tracks import MeasureTrack, Track

DISCONNECTED = "disconnected"
_SILENCE = 2.0


class MonitorState:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.status = Status()
        self.status_heard = -np.inf
        self.passed_over: Callable[[], str] = lambda: ""
        """Tells why a run that is in reach is not followed."""
        self.tracks: dict[str, MeasureTrack] = {}
        self.readouts: dict[str, Track] = {}
        """The outlets of classes and of feedback."""
        self.eegs: dict[str, Eeg] = {}
        """For each person. With one source, the name is empty."""
        self.markers: deque[tuple[float, str]] = deque(maxlen=200)
        self._frozen_at: float | None = None

    @property
    def now(self) -> float:
        return time.monotonic() if self._frozen_at is None else self._frozen_at

    @property
    def connected(self) -> bool:
        return self.now - self.status_heard <= _SILENCE

    def fresh_eegs(self) -> list[Eeg]:
        """Those that are arriving, in the order of the people."""
        eegs = (self.eegs.get(source.person) for source in self.status.sources)
        return [eeg for eeg in eegs if eeg and eeg.is_fresh(self.now)]

    def state(self, track: Track | None) -> str:
        """The processor's own state, unless the track says that its values are not current."""
        if not self.connected:
            return DISCONNECTED
        if self.status.state != RUNNING or track is None:
            return self.status.state
        if track.uid not in self.status.outlets or track.heard == -np.inf:  # The settings have just changed.
            return WARMING_UP
        return RUNNING if track.is_fresh(self.now) else STALLED

    def frozen(self) -> "MonitorState":
        """A copy in which time stands still."""
        with self.lock:
            still: MonitorState = copy.copy(self)
            still.markers, still.eegs = copy.copy(self.markers), copy.deepcopy(self.eegs)
            still.tracks = {measure: copy.copy(track) for measure, track in self.tracks.items()}
            still.readouts = {name: copy.copy(track) for name, track in self.readouts.items()}
            for track in (*still.tracks.values(), *still.readouts.values()):
                track.history = copy.deepcopy(track.history)
        still._frozen_at = time.monotonic()
        return still
