"""Fills the model from LSL, on background threads: status, results, markers and the sources' EEG."""

from concurrent.futures import Future, ThreadPoolExecutor
from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from rtsync.files.markers.streams import MarkerReader, has_markers
from rtsync.live.status import SourceStatus, Status
from rtsync.lsl.clock import marker_stamps
from rtsync.lsl.discovery import Directory
from rtsync.lsl.following import Follower, Receiver, Watcher
from rtsync.lsl.inlet import Inlet
from rtsync.lsl.library import now
from rtsync.lsl.published import CLASSES, FEEDBACK, Published
from rtsync.measures import MEASURES
from rtsync.monitor.data.eeg import Eeg, EegReader
from rtsync.monitor.data.score import RunningScore
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tracks import MeasureTrack, Track
from rtsync.streams import RESULT_TYPE, STATUS_TYPE, StreamDescription

_BACKLOG_SECONDS = 5  # What a busy monitor may fall behind by. Older EEG would not be drawn.
_HANDOVER_SECONDS = 3.0  # For which the track of an outlet that has closed waits for another to carry it on.
_JOINING_SECONDS = 15.0  # Even a busy machine has joined an outlet by then.
_OTHER_CLOCK_SECONDS = 5.0  # Timestamps of EEG and of frames that lie further apart are on different clocks.


class Feed:
    """It follows the status of one run, and all else by the uids that the status gives.

    That run is the one with ``pid``, or else the first that is found and whatever is the same source after it.
    For the ``participant`` alone, it leaves out the measures and the EEG.
    """

    def __init__(self, prefix: str, model: MonitorState, pid: int | None = None, participant: bool = False) -> None:
        self._model, self._pid, self._participant = model, pid, participant
        kinds = [CLASSES, FEEDBACK, *(() if participant else MEASURES)]
        self._result_names = {f"{prefix}-{kind}" for kind in kinds}
        self._cues_name = f"{prefix}-cues"
        self._outlets_changed = -np.inf
        self._kernels: Future | None = None
        self._directory = Directory()
        self._follower = Follower(
            self._directory, f"{prefix}-status", self._statuses, self._is_our_run, _BACKLOG_SECONDS
        )
        self._watcher = Watcher(self._directory, self._wanted, self._connect, _BACKLOG_SECONDS)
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
        if self._source(stream.uid):
            return not self._participant
        settings = self._model.status.settings
        chosen = (settings.get("markers") or stream.name).casefold() == stream.name.casefold()
        return bool(settings) and has_markers(stream) and (chosen or stream.name == self._cues_name)

    def _source(self, uid: str) -> SourceStatus | None:
        return next((source for source in self._model.status.sources if source.uid == uid and source.columns), None)

    def _connect(self, inlet: Inlet) -> Receiver:
        stream = inlet.description
        if stream.type == RESULT_TYPE:
            return self._results(inlet)
        return self._signals(inlet) if self._source(stream.uid) else self._markers(inlet)

    def _statuses(self, inlet: Inlet) -> Receiver:
        model, ours = self._model, self._is_our_run(inlet.description)

        def receive(values: NDArray, _: NDArray[np.float64]) -> None:
            status, heard = Status.from_json(values[-1, 0]), now()
            if status.outlets != model.status.outlets:
                self._outlets_changed = heard
            with model.lock:
                model.status, model.status_heard = status, heard
                if status.outlets:
                    self._drop_closed(waited=heard - self._outlets_changed > _HANDOVER_SECONDS)
                overdue = status.outlets and heard - self._outlets_changed > _JOINING_SECONDS
                measures = status.settings.get("measures", ()) if overdue else ()
                model.unreached = [name for name in measures if name not in model.tracks]
            model.on_status()
            if heard - self._outlets_changed < _HANDOVER_SECONDS:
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
            if old and old.continues_as(track):  # Its history and its mean at rest hold.
                track, old.published = old, published
            track.uid = stream.uid
            if isinstance(track, MeasureTrack):
                model.tracks[published.measure] = track
            else:
                model.readouts[published.measure] = track
            if published.measure == CLASSES:
                model.score = RunningScore()
            self._drop_closed(waited=False)

        def receive(values: NDArray, stamps: NDArray[np.float64]) -> None:
            with model.lock:
                track.add(values, stamps + inlet.correction)
                if published.measure == CLASSES:  # With a protocol, other programs' markers are no cues.
                    cues = (m for m in model.markers if m.source == self._cues_name or not model.status.protocol)
                    model.score.update(track, cues)

        return receive

    def _markers(self, inlet: Inlet) -> Receiver:
        model, stream = self._model, inlet.description
        reader = MarkerReader(stream, model.status.settings.get("trigger_mask"))

        def receive(values: NDArray, stamps: NDArray[np.float64]) -> None:
            markers = reader.read(values, marker_stamps(stamps, inlet.correction))
            with model.lock:
                model.markers.extend(marker._replace(source=stream.name) for marker in markers)

        return receive

    def _signals(self, inlet: Inlet) -> Receiver:
        model, reader, read_as = self._model, None, None
        units = [channel.unit for channel in inlet.description.channels()]

        def receive(values: NDArray, stamps: NDArray[np.float64]) -> None:
            nonlocal reader, read_as
            source, mains = self._source(inlet.description.uid), model.status.settings.get("mains")
            if source is None or not source.sfreq:
                return
            if reader is None or read_as != (source.columns, source.ch_names, source.sfreq, mains):
                read_as = (source.columns, source.ch_names, source.sfreq, mains)
                eeg = Eeg(source.ch_names, source.sfreq, [units[column] for column in source.columns])
                reader = EegReader(eeg, mains, model.lock)
                with model.lock:
                    model.eegs[source.person] = eeg
            if self._has_kernels():
                reader.look_for_artefacts()
            reader.push(values[:, source.columns], self._on_clock_of_frames(float(stamps[-1]) + inlet.correction))

        return receive

    def _has_kernels(self) -> bool:
        """They load, or at first compile, on a thread of their own, so that neither the window nor its EEG waits."""
        if self._kernels is None:
            self._kernels = ThreadPoolExecutor(1).submit(import_module, "rtsync.dsp.artefacts")
        return self._kernels.done()

    def _on_clock_of_frames(self, stamp: float) -> float:
        """The time of a sample that has just arrived. If its own timestamp is on another clock, that time is now."""
        model, present = self._model, now()
        with model.lock:
            times = [track.history.newest_time for track in model.tracks.values() if track.is_fresh(present)]
        newest = max(times, default=present)
        return stamp if abs(stamp - newest) < _OTHER_CLOCK_SECONDS else newest
