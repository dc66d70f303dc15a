"""Plays recordings as amplifiers would."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from rtsync.errors import InputError
from rtsync.files.markers.model import Marker
from rtsync.files.recording import Block, Recording
from rtsync.lsl.inlet import backlog_seconds
from rtsync.lsl.library import load_pylsl

_CHUNK = 0.02  # Seconds of wall time.
_LONGEST_GAP = 5.0  # Seconds. A longer gap, or a clock set back by more, is played as `_PAUSE`.
_LONGEST_ABSENCE = 86_400.0  # The same where several streams must stay together.
_PAUSE = 2.0
_LINGER = 0.7  # Closing an outlet does not drain it.


class _Playback:
    """One recording on its way out. Times are seconds from the start of play."""

    def __init__(self, recording: Recording, name: str, source_id: str) -> None:
        self.recording = recording
        self.markers: deque[Marker] = deque()
        self.end = 0.0
        """When the sample after those read so far is due."""
        pylsl, n_channels = load_pylsl(), len(recording.channels)
        info = pylsl.StreamInfo(name, "EEG", n_channels, recording.sfreq, "float32", source_id)
        if any(any(channel) for channel in recording.channels):
            channels = info.desc().append_child("channels")
            for channel in recording.channels:
                node = channels.append_child("channel")
                for key, value in zip(("label", "type", "unit"), channel, strict=True):
                    node.append_child_value(key, value)
        seconds = backlog_seconds(4 * n_channels * recording.sfreq, 64 * 2**20, 360)
        self.outlet = pylsl.StreamOutlet(info, max_buffered=seconds)
        self._blocks: Iterator[Block] = iter(())
        self._data, self._times, self._due = np.empty((0, n_channels), np.float32), np.empty(0), np.empty(0)

    @property
    def sent_until(self) -> float:
        """When the next sample is due."""
        return float(self._due[0]) if len(self._due) or self._load() else math.inf

    def rewind(self) -> float:
        """Go to the recording's start, and return its first stamp."""
        blocks = (block for block in self.recording.blocks() if len(block.data))
        first = next(blocks, None)
        self._blocks = chain([first] if first else [], blocks)
        return 0.0 if first is None or first.stamps is None else float(first.stamps[0])

    def start_at(self, start: float, alone: bool) -> None:
        self._blocks = _timed(self._blocks, self.recording.sfreq, start, alone)

    def send(self, position: float, origin: float) -> bool:
        """Send what is due before ``position``, stamped from ``origin`` on. Says whether more is to come."""
        deadline = time.monotonic() + _CHUNK  # At a speed beyond the machine's, the other streams need their turns.
        while len(self._due) or self._load():
            ready = int(np.searchsorted(self._due, position))
            self.outlet.push_chunk(self._data[:ready], (origin + self._times[:ready]).tolist())
            self._data, self._times, self._due = self._data[ready:], self._times[ready:], self._due[ready:]
            if len(self._due) or time.monotonic() > deadline:
                return True
        return False

    def _load(self) -> bool:
        block = next(self._blocks, None)
        if block is None or block.stamps is None:
            return False
        with np.errstate(over="ignore"):
            self._data = np.ascontiguousarray(block.data, np.float32)
        self._times, padded = block.stamps, np.pad(block.stamps, 1, "edge")
        steady = np.median([padded[:-2], padded[1:-1], padded[2:]], axis=0)  # A stray stamp must hold nothing up.
        self._due = np.maximum.accumulate(steady)
        self.markers.extend(block.markers)
        self.end = float(block.stamps[-1]) + 1 / self.recording.sfreq
        return True


class Player:
    """Plays one recording, or several whose stamps are on one clock, with the markers of the first that has any.

    Stamps are the recording's own times, counted from the start, whatever the speed. So a consumer sees the
    recording's sampling rate, jitter and gaps, and at a speed above 1 the stamps run ahead of the clock.
    """

    def __init__(
        self, recordings: Recording | Sequence[Recording], names: str | Sequence[str], source_ids: Sequence[str] = ()
    ) -> None:
        recordings = [recordings] if isinstance(recordings, Recording) else recordings
        names = [names] if isinstance(names, str) else names
        if not all(names):
            raise InputError("a stream needs a name: give one with --name")
        self._pylsl = load_pylsl()
        source_ids = source_ids or [replay_id(name) for name in names]
        self._tracks = [_Playback(*one) for one in zip(recordings, names, source_ids, strict=True)]
        self._marked = next((track for track in self._tracks if track.recording.has_markers), None)
        self._markers_name = f"{names[0]}-markers"
        self._markers: Any = self._marker_outlet() if self._marked else None

    def wait_for_listener(self, stopped: Callable[[], bool]) -> None:
        """Wait until a stream has a listener, and then a moment for those of the others."""
        while not stopped() and not any(self._listened_to()):
            time.sleep(_CHUNK / 4)
        deadline = time.monotonic() + _PAUSE
        while not stopped() and not all(self._listened_to()) and time.monotonic() < deadline:
            time.sleep(_CHUNK / 4)

    def play(
        self,
        stopped: Callable[[], bool],
        show: Callable[[float], None],
        speed: float = 1.0,
        loop: bool = False,
        duration: float = math.inf,
    ) -> None:
        """``show`` is told the seconds played so far, and ``duration`` limits those."""
        origin, begin = self._pylsl.local_clock(), 0.0

        def play_once() -> bool:
            """Says whether it came to the end."""
            while not stopped():
                position = min((self._pylsl.local_clock() - origin) * speed, duration)
                more = [track.send(position, origin) for track in self._tracks]
                self._send_markers(position if any(more) else math.inf, origin)
                show(position)
                if not any(more) or min(track.sent_until for track in self._tracks) >= duration:
                    return not any(more)
                time.sleep(_CHUNK)
            return False

        while True:
            firsts = [track.rewind() for track in self._tracks]
            for track, first in zip(self._tracks, firsts, strict=True):
                track.start_at(begin + first - min(firsts), alone=len(firsts) == 1)
            ended, end = play_once(), max(track.end for track in self._tracks)
            if not (loop and ended and end > begin):
                break
            begin = end
        deadline = time.monotonic() + _LINGER
        while not stopped() and any(self._listened_to()) and time.monotonic() < deadline:
            time.sleep(_CHUNK)

    def _listened_to(self) -> list[bool]:
        return [track.outlet.have_consumers() for track in self._tracks]

    def _send_markers(self, position: float, origin: float) -> None:
        for track in self._tracks:
            while track.markers and track.markers[0][0] <= position:
                moment, text, *_ = track.markers.popleft()
                if self._marked is None:  # A table may hold events that its first rows gave no sign of.
                    self._marked, self._markers = track, self._marker_outlet()
                if track is self._marked:
                    self._markers.push_sample([text], origin + moment)

    def _marker_outlet(self) -> Any:
        name = self._markers_name
        return self._pylsl.StreamOutlet(self._pylsl.StreamInfo(name, "Markers", 1, 0, "string", replay_id(name)))


def replay_id(name: str) -> str:
    return f"rtsync-replay-{name}"


def _timed(blocks: Iterator[Block], sfreq: float, start: float, alone: bool) -> Iterator[Block]:
    """Each block, with its samples' and its markers' times counted from ``start``."""
    period = 1 / sfreq
    longest_gap, reach = (_LONGEST_GAP, _PAUSE) if alone else (_LONGEST_ABSENCE, _LONGEST_ABSENCE)
    last, count, previous = start - period, 0, None
    for block in blocks:
        own = (count + np.arange(len(block.data))) * period if block.stamps is None else block.stamps
        steps = np.diff(own, prepend=own[0] - period if previous is None else previous)
        steps[np.abs(steps) > longest_gap] = _PAUSE
        if block.after_gap and alone:
            steps[0] += _PAUSE
        times = last + np.cumsum(steps)
        rows = np.searchsorted(np.maximum.accumulate(own), [marker.time for marker in block.markers])
        markers = [
            marker._replace(time=float(times[row] + np.clip(marker.time - own[row], -reach, reach)))
            for row, marker in zip(np.minimum(rows, len(own) - 1), block.markers, strict=True)
        ]
        yield Block(block.data, times, markers)
        count, previous, last = count + len(own), own[-1], float(times[-1])
