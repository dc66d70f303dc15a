"""Fills the model from LSL, on background threads: status, results, markers and the sources' EEG."""

import time

import numpy as np
from numpy.typing import NDArray

from rtsync.live.status import SourceStatus, Status
from rtsync.lsl.clock import marker_stamps
from rtsync.lsl.discovery import Directory
from rtsync.lsl.following import Follower, Receiver, Watcher
from rtsync.lsl.inlet import Inlet
from rtsync.lsl.library import load_pylsl
from rtsync.lsl.published import CLASSES, FEEDBACK, Published
from rtsync.measures import MEASURES
from rtsync.monitor.data.eeg import Eeg, EegReader
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tracks import MeasureTrack, Track
from rtsync.streams import RESULT_TYPE, STATUS_TYPE, StreamDescription

_BACKLOG = 5  # Seconds.
_HANDOVER = 3.0  # Seconds for which the track of an outlet that has closed waits for another to carry it on.
_OTHER_CLOCK = 5.0  # Seconds between the stamps of EEG and of frames that show them to be on different clocks.


class Feed:
    """It follows the status of one run, and all else by the uids that the status gives.

    That run is the one with ``pid``, or else the first that is found and whatever is the same source after it.
    """

    def __init__(self, prefix: str, model: MonitorState, pid: int | None = None, feedback_only: bool = False) -> None:
        self._model, self._pid, self._feedback_only = model, pid, feedback_only
        kinds = [FEEDBACK] if feedback_only else [*MEASURES, CLASSES, FEEDBACK]
        self._result_names = {f"{prefix}-{kind}" for kind in kinds}
        self._outlets_changed = 0.0
        self._directory = Directory()
        self._follower = Follower(self._directory, f"{prefix}-status", self._statuses, self._is_our_run, _BACKLOG)
        self._watcher = Watcher(self._directory, self._wanted, self._connect, _BACKLOG)
        model.passed_over = self._passed_over

    def close(self) -> None:
        self._follower.close()
        self._watcher.close()

    def _is_our_run(self, stream: StreamDescription) -> bool:
        return stream.type == STATUS_TYPE and (self._pid is None or stream.desc.findtext("pid") == str(self._pid))

    def _passed_over(self) -> str:
        why = str(self._follower.error or self._follower.objection)
        return f"{why}. Open the monitor again to choose anew." if why else ""

    def _wanted(self, stream: StreamDescription) -> bool:
        if stream.type == RESULT_TYPE:
            return stream.uid in self._model.status.outlets and stream.name in self._result_names
        return not self._feedback_only and (stream.is_markers or self._source(stream.uid) is not None)

    def _source(self, uid: str) -> SourceStatus | None:
        return next((source for source in self._model.status.sources if source.uid == uid and source.columns), None)

    def _connect(self, inlet: Inlet) -> Receiver:
        stream = inlet.description
        if stream.type == RESULT_TYPE:
            return self._results(inlet)
        return self._markers(inlet) if stream.is_markers else self._signals(inlet)

    def _statuses(self, inlet: Inlet) -> Receiver:
        model, ours = self._model, self._is_our_run(inlet.description)

        def receive(values: NDArray, _: NDArray[np.float64]) -> None:
            status, now = Status.from_json(values[-1, 0]), time.monotonic()
            if status.outlets != model.status.outlets:
                self._outlets_changed = now
            with model.lock:
                model.status, model.status_heard = status, now
                if status.outlets:
                    self._drop_closed(waited=now - self._outlets_changed > _HANDOVER)
            if now - self._outlets_changed < _HANDOVER:
                self._directory.hurry()

        return receive if ours else lambda *_: None

    def _drop_closed(self, waited: bool) -> None:
        """Keep the tracks that have an outlet or may soon have one, in the order of the settings."""
        model, status = self._model, self._model.status

        def kept(track: Track | None) -> bool:
            return track is not None and (track.uid in status.outlets or not waited)

        measures = status.settings.get("measures", model.tracks)
        model.tracks = {name: model.tracks[name] for name in measures if kept(model.tracks.get(name))}
        model.readouts = {name: track for name, track in model.readouts.items() if kept(track)}

    def _results(self, inlet: Inlet) -> Receiver:
        model, stream, published = self._model, inlet.description, Published.read(inlet.description)
        track = (Track if published.layout.names else MeasureTrack)(published, stream.source_id)
        with model.lock:
            old = {**model.tracks, **model.readouts}.get(published.measure)
            if old and old.continues_as(track):  # History and baseline hold.
                track, old.published = old, published
            track.uid = stream.uid
            if isinstance(track, MeasureTrack):
                model.tracks[published.measure] = track
            else:
                model.readouts[published.measure] = track
            self._drop_closed(waited=False)

        def receive(values: NDArray, stamps: NDArray[np.float64]) -> None:
            with model.lock:
                track.add(values, stamps + inlet.correction)

        return receive

    def _markers(self, inlet: Inlet) -> Receiver:
        def receive(values: NDArray, stamps: NDArray[np.float64]) -> None:
            texts = (
                " ".join(v.decode(errors="replace") if isinstance(v, bytes) else f"{v:g}" for v in row)
                for row in values
            )
            with self._model.lock:
                self._model.markers.extend(zip(marker_stamps(stamps, inlet.correction).tolist(), texts, strict=True))

        return receive

    def _signals(self, inlet: Inlet) -> Receiver:
        model, reader, read_as = self._model, None, None

        def receive(values: NDArray, stamps: NDArray[np.float64]) -> None:
            nonlocal reader, read_as
            source, mains = self._source(inlet.description.uid), model.status.settings.get("mains")
            if source is None or not source.sfreq:
                return
            if reader is None or read_as != (source.columns, source.ch_names, source.sfreq, mains):
                read_as = (source.columns, source.ch_names, source.sfreq, mains)
                eeg = Eeg(source.ch_names, source.sfreq)
                reader = EegReader(eeg, source.sfreq, mains, model.lock)
                with model.lock:
                    model.eegs[source.person] = eeg
            reader.push(values[:, source.columns], self._on_clock_of_frames(float(stamps[-1]) + inlet.correction))

        return receive

    def _on_clock_of_frames(self, stamp: float) -> float:
        """The time of a sample that has just arrived. If its own stamp is on another clock, that time is now."""
        model = self._model
        with model.lock:
            times = [track.history.newest_time for track in model.tracks.values() if track.is_fresh(model.now)]
        now: float = max(times, default=load_pylsl().local_clock())
        return stamp if abs(stamp - now) < _OTHER_CLOCK else now
