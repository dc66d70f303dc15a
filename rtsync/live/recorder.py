"""The sink behind ``--record``: the source, all marker streams and all outlets, into one XDF file."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rtsync.live.outlets import Outlet
from rtsync.lsl.clock import marker_stamps
from rtsync.lsl.discovery import Directory, xml_of
from rtsync.lsl.inlet import Inlet
from rtsync.lsl.library import load_pylsl
from rtsync.lsl.watcher import Receiver, Watcher

if TYPE_CHECKING:
    from rtsync.files.xdf_writer import XdfWriter

_OFFSET_EVERY = 5.0


class _Track:
    """One stream of the file."""

    def __init__(self, writer: "XdfWriter", xml: str) -> None:
        self._writer, self._stream = writer, writer.add_stream(xml)
        self._now = load_pylsl().local_clock
        self._offset_at = -np.inf

    def add(self, values: NDArray, stamps: NDArray[np.float64], correction: float) -> None:
        now = self._now()
        if now - self._offset_at >= _OFFSET_EVERY:
            self._offset_at = now
            self._writer.add_clock_offset(self._stream, now - correction, correction)
        self._writer.add_samples(self._stream, stamps - correction, values.copy())


class Recorder:
    """A source that returns unchanged goes on in the same stream of the file, with a gap in its stamps."""

    def __init__(self, writer: "XdfWriter", directory: Directory) -> None:
        self._writer = writer
        self._tracks: dict[str, _Track] = {}
        self._source: _Track | None = None
        self._layout: object = None
        self._markers = Watcher(directory, lambda stream: stream.is_markers, self._marker_track)

    @property
    def problem(self) -> str:
        return self._writer.problem

    def connected(self, inlet: Inlet) -> None:
        layout = (inlet.description.format, inlet.description.sfreq, inlet.description.channels())
        if layout != self._layout:
            self._source, self._layout = _Track(self._writer, inlet.xml), layout

    def opened(self, outlets: Sequence[Outlet]) -> None:
        old = self._tracks
        self._tracks = {one.uid: old.get(one.uid) or _Track(self._writer, xml_of(one.info())) for one in outlets}

    def marker(self, text: str, time: float) -> None:
        pass

    def samples(self, values: NDArray, stamps: NDArray[np.float64], correction: float) -> None:
        if self._source:
            self._source.add(values, stamps, correction)

    def frames(self, outlet: Outlet, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        self._tracks[outlet.uid].add(rows, times, 0.0)

    def close(self) -> None:
        self._markers.close()
        self._writer.close()

    def _marker_track(self, inlet: Inlet) -> Receiver:
        track = _Track(self._writer, inlet.xml)
        return lambda values, stamps: track.add(values, marker_stamps(stamps, inlet.correction), inlet.correction)
