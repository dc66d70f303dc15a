"""Fills the model from LSL, on background threads: status, results, markers and the source's EEG."""

import json
import re
import time

import numpy as np
from numpy.typing import NDArray

from rtsync.live.status import Status
from rtsync.lsl.clock import marker_stamps
from rtsync.lsl.discovery import Directory
from rtsync.lsl.inlet import Inlet
from rtsync.lsl.published import Published
from rtsync.lsl.watcher import Receiver, Watcher
from rtsync.measures import MEASURES
from rtsync.monitor.history import History
from rtsync.monitor.model import SIGNAL_SECONDS, Model, Track
from rtsync.streams import RESULT_TYPE, STATUS_TYPE, StreamDescription


class Feed:
    """It follows one processor at a time. If two share the prefix, it keeps to the first that it heard."""

    def __init__(self, prefix: str, model: Model) -> None:
        self._model = model
        self._status_name = f"{prefix}-status"
        self._result_name = re.compile(rf"{re.escape(prefix)}-({'|'.join(MEASURES)})")
        self._status_uid = ""
        self._watcher = Watcher(Directory(), self._wanted, self._connect)

    def close(self) -> None:
        self._watcher.close()

    def _wanted(self, stream: StreamDescription) -> bool:
        if stream.type == STATUS_TYPE:
            return stream.name == self._status_name
        if stream.type == RESULT_TYPE:
            return stream.uid in self._model.status.outlets and bool(self._result_name.fullmatch(stream.name))
        return stream.is_markers or stream.uid == self._model.status.source_uid

    def _connect(self, inlet: Inlet) -> Receiver:
        stream = inlet.description
        if stream.type == STATUS_TYPE:
            return lambda values, _: self._hear_status(stream.uid, Status.from_json(values[-1, 0]))
        if stream.type == RESULT_TYPE:
            return self._results(inlet)
        return self._markers(inlet) if stream.is_markers else self._signals()

    def _hear_status(self, uid: str, status: Status) -> None:
        model, now = self._model, time.monotonic()
        with model.lock:
            if uid == self._status_uid or now - model.status_heard > 1.0:
                self._status_uid, model.status, model.status_heard = uid, status, now

    def _results(self, inlet: Inlet) -> Receiver:
        model, published = self._model, Published.read(inlet.description)
        track = Track(published, inlet.description.source_id)
        with model.lock:
            old = model.tracks.get(published.measure)
            if old and old.source_id == track.source_id:  # The same columns: history and baseline hold.
                track, old.published = old, published
            kept = {name: t for name, t in model.tracks.items() if _run_of(t.published) == _run_of(published)}
            kept[published.measure] = track
            model.tracks = {name: kept[name] for name in published.settings["measures"] if name in kept}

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

    def _signals(self) -> Receiver:
        model, status = self._model, self._model.status
        sfreq = status.sfreq or 250.0
        group = max(1, int(sfreq // 125))  # Samples are averaged in groups, so that nothing aliases into view.
        history = History(len(status.columns), sfreq / group, SIGNAL_SECONDS)
        left, count = np.empty((0, len(status.columns))), 0
        with model.lock:
            model.signals, model.signal_names = history, status.ch_names

        def receive(values: NDArray, _: NDArray[np.float64]) -> None:
            nonlocal left, count
            if max(status.columns, default=0) >= values.shape[1]:
                return
            left = np.concatenate([left, values[:, status.columns]])
            n_groups = len(left) // group
            if n_groups:
                with np.errstate(all="ignore"), model.lock:
                    means = left[: n_groups * group].reshape(n_groups, group, -1).mean(axis=1)
                    history.add(means, (count + np.arange(n_groups)) * group / sfreq)
                    model.signals_heard = time.monotonic()
                left, count = left[n_groups * group :], count + n_groups

        return receive


def _run_of(published: Published) -> str:
    """The same for all outlets that one processor makes for one source."""
    return json.dumps([published.settings, published.source], sort_keys=True)
