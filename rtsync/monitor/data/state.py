"""What the monitor has heard. It knows nothing of Qt, and the feed's threads write to it under ``lock``."""

import copy
import threading
from collections import deque
from collections.abc import Callable

import numpy as np

from rtsync.files.markers.model import Marker
from rtsync.live.status import RUNNING, STALLED, WARMING_UP, Status
from rtsync.lsl.library import now
from rtsync.monitor.data.eeg import Eeg
from rtsync.monitor.data.score import RunningScore
from rtsync.monitor.data.tracks import MeasureTrack, Track

DISCONNECTED = "disconnected"
_SILENCE_SECONDS = 2.0  # A run sends its status four times a second.
_MOST_MARKERS = 200  # More could not be told apart in a chart.


class MonitorState:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.status = Status()
        self.status_heard = -np.inf
        self.on_status: Callable[[], object] = lambda: None
        """Called on the feed's thread when a status has come, for a view that must not wait for its next picture."""
        self.passed_over: Callable[[], str] = lambda: ""
        """Tells why a run that is in reach is not followed."""
        self.tracks: dict[str, MeasureTrack] = {}
        self.readouts: dict[str, Track] = {}
        """The outlets of classes and of feedback."""
        self.unreached: list[str] = []
        """The measures that the run has long been publishing, and whose outlets have not been joined."""
        self.score = RunningScore()
        self.eegs: dict[str, Eeg] = {}
        """For each person. With one source, the name is empty."""
        self.markers: deque[Marker] = deque(maxlen=_MOST_MARKERS)
        self._frozen_at: float | None = None

    @property
    def now(self) -> float:
        return now() if self._frozen_at is None else self._frozen_at

    @property
    def connected(self) -> bool:
        return self.now - self.status_heard <= _SILENCE_SECONDS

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

    def record_rest(self, seconds: float) -> None:
        """For every measure whose change from rest means something."""
        with self.lock:
            for track in self.tracks.values():
                if track.kind.scale not in ("p", "quality") and track.is_fresh(self.now):
                    track.record_rest(seconds)

    def forget_rest(self) -> None:
        with self.lock:
            for track in self.tracks.values():
                track.rest, track.rest_frames_left = None, 0

    def frozen(self) -> "MonitorState":
        """A copy in which time stands still."""
        with self.lock:
            still: MonitorState = copy.copy(self)
            still.markers = copy.copy(self.markers)
            still.eegs, still.score = copy.deepcopy((self.eegs, self.score))
            still.tracks = {measure: copy.copy(track) for measure, track in self.tracks.items()}
            still.readouts = {name: copy.copy(track) for name, track in self.readouts.items()}
            for track in (*still.tracks.values(), *still.readouts.values()):
                track.history = copy.deepcopy(track.history)
            for track in still.tracks.values():
                track.overall = copy.deepcopy(track.overall)
        still._frozen_at = now()
        return still
