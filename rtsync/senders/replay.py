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
from rtsync.intake.timing.outliers import corrected, paired
from rtsync.lsl.library import load_pylsl, now, open_outlet
from rtsync.senders.outlet import LINGER_SECONDS, eeg_outlet

_CHUNK_SECONDS = 0.02  # Of wall time.
_LONGEST_GAP_SECONDS = 5.0  # A longer gap, or a clock set back by more, is played as a pause.
_LONGEST_ABSENCE_SECONDS = 86_400.0  # The same where several streams must stay together.
_PAUSE_SECONDS = 2.0  # Long enough to show as a gap whatever the jitter.
_LISTENER_WAIT_SECONDS = 2.0  # A program that has found one stream finds the others within so long.


class _Playback:
    """One recording on its way out. Times are seconds from the start of play."""

    def __init__(self, recording: Recording, name: str, source_id: str) -> None:
        self.recording = recording
        self.markers: deque[Marker] = deque()
        self.end = 0.0
        """When the sample after those read so far is due."""
        self.outlet = eeg_outlet(name, recording.sfreq, recording.channels, source_id)
        self._blocks: Iterator[Block] = iter(())
        self._data, self._times, self._due = np.empty((0, 0), np.float32), np.empty(0), np.empty(0)

    @property
    def sent_until(self) -> float:
        """When the next sample is due."""
        return float(self._due[0]) if len(self._due) or self._load() else math.inf

    def rewind(self) -> float:
        """Go to the recording's start, and return its first timestamp."""
        blocks = _without_outliers(self.recording)
        first = next(blocks, None)
        self._blocks = chain([first] if first else [], blocks)
        return 0.0 if first is None or first.stamps is None else float(first.stamps[0])

    def start_at(self, start: float, alone: bool) -> None:
        self._blocks = _timed(self._blocks, self.recording.sfreq, start, alone)

    def send(self, position: float, origin: float) -> bool:
        """Send what is due before ``position``, stamped from ``origin`` on. Says whether more is to come."""
        deadline = now() + _CHUNK_SECONDS  # At a speed beyond the machine's, the other streams need their turns.
        while len(self._due) or self._load():
            ready = int(np.searchsorted(self._due, position))
            self.outlet.push_chunk(self._data[:ready], (origin + self._times[:ready]).tolist())
            self._data, self._times, self._due = self._data[ready:], self._times[ready:], self._due[ready:]
            if len(self._due) or now() > deadline:
                return True
        return False

    def _load(self) -> bool:
        block = next(self._blocks, None)
        if block is None or block.stamps is None:
            return False
        with np.errstate(over="ignore"):
            self._data = np.ascontiguousarray(block.data, np.float32)
        self._times, self._due = block.stamps, np.maximum.accumulate(block.stamps)
        self.markers.extend(block.markers)
        self.end = float(block.stamps[-1]) + 1 / self.recording.sfreq
        return True


class Player:
    """Plays one recording, or several whose timestamps are on one clock, with the markers of the first that has any.

    Timestamps are the recording's own times, counted from the start, whatever the speed. So a consumer sees the
    recording's sampling rate, jitter and gaps, and at a speed above 1 the timestamps run ahead of the clock.
    """

    def __init__(
        self, recordings: Recording | Sequence[Recording], names: str | Sequence[str], source_ids: Sequence[str] = ()
    ) -> None:
        recordings = [recordings] if isinstance(recordings, Recording) else recordings
        names = [names] if isinstance(names, str) else names
        if not all(names):
            raise InputError("a stream needs a name: give one with --name")
        source_ids = source_ids or [replay_id(name) for name in names]
        self._playbacks = [_Playback(*one) for one in zip(recordings, names, source_ids, strict=True)]
        self._marked = next((playback for playback in self._playbacks if playback.recording.has_markers), None)
        self._markers_name = f"{names[0]}-markers"
        self._markers: Any = self._marker_outlet() if self._marked else None

    def wait_for_listener(self, stopped: Callable[[], bool]) -> None:
        """Wait until a stream has a listener, and then a moment for those of the others."""
        while not stopped() and not any(self._listened_to()):
            time.sleep(_CHUNK_SECONDS / 4)
        deadline = now() + _LISTENER_WAIT_SECONDS
        while not stopped() and not all(self._listened_to()) and now() < deadline:
            time.sleep(_CHUNK_SECONDS / 4)

    def play(
        self,
        stopped: Callable[[], bool],
        show: Callable[[float], None],
        speed: float = 1.0,
        loop: bool = False,
        duration: float = math.inf,
    ) -> None:
        """``show`` is told the seconds played so far, and ``duration`` limits those."""
        origin, begin = now(), 0.0

        def play_once() -> bool:
            """Says whether it came to the end."""
            while not stopped():
                position = min((now() - origin) * speed, duration)
                more = [playback.send(position, origin) for playback in self._playbacks]
                self._send_markers(position if any(more) else math.inf, origin)
                show(position)
                if not any(more) or min(playback.sent_until for playback in self._playbacks) >= duration:
                    return not any(more)
                time.sleep(_CHUNK_SECONDS)
            return False

        while True:
            firsts = [playback.rewind() for playback in self._playbacks]
            for playback, first in zip(self._playbacks, firsts, strict=True):
                playback.start_at(begin + first - min(firsts), alone=len(firsts) == 1)
            ended, end = play_once(), max(playback.end for playback in self._playbacks)
            if not (loop and ended and end > begin):
                break
            begin = end
        deadline = now() + LINGER_SECONDS
        while not stopped() and any(self._listened_to()) and now() < deadline:
            time.sleep(_CHUNK_SECONDS)

    def _listened_to(self) -> list[bool]:
        return [playback.outlet.have_consumers() for playback in self._playbacks]

    def _send_markers(self, position: float, origin: float) -> None:
        for playback in self._playbacks:
            while playback.markers and playback.markers[0][0] <= position:
                moment, text, *_ = playback.markers.popleft()
                if self._marked is None:  # A table may hold events that its first rows gave no sign of.
                    self._marked, self._markers = playback, self._marker_outlet()
                if playback is self._marked:
                    self._markers.push_sample([text], origin + moment)

    def _marker_outlet(self) -> Any:
        name = self._markers_name
        return open_outlet(load_pylsl().StreamInfo(name, "Markers", 1, 0, "string", replay_id(name)))


def replay_id(name: str) -> str:
    return f"rtsync-replay-{name}"


def _without_outliers(recording: Recording) -> Iterator[Block]:
    """The blocks that have samples. Played as it is, an outlier would hold all up, or pass for two gaps."""

    def stamps_of(blocks: Iterator[Block]) -> Iterator[np.ndarray]:
        stamps = (np.empty(0) if block.stamps is None else block.stamps for block in blocks)
        return corrected(stamps, 1 / recording.sfreq)

    for block, stamps in paired((block for block in recording.blocks() if len(block.data)), stamps_of):
        yield block if block.stamps is None else block._replace(stamps=stamps)


def _timed(blocks: Iterator[Block], sfreq: float, start: float, alone: bool) -> Iterator[Block]:
    """Each block, with its samples' and its markers' times counted from ``start``."""
    period = 1 / sfreq
    longest_gap, reach = (
        (_LONGEST_GAP_SECONDS, _PAUSE_SECONDS) if alone else (_LONGEST_ABSENCE_SECONDS, _LONGEST_ABSENCE_SECONDS)
    )
    last, count, previous = start - period, 0, None
    for block in blocks:
        own = (count + np.arange(len(block.data))) * period if block.stamps is None else block.stamps
        steps = np.diff(own, prepend=own[0] - period if previous is None else previous)
        steps[np.abs(steps) > longest_gap] = _PAUSE_SECONDS
        if block.after_gap and alone:
            steps[0] += _PAUSE_SECONDS
        times = last + np.cumsum(steps)
        rows = np.searchsorted(np.maximum.accumulate(own), [marker.time for marker in block.markers])
        markers = [
            marker._replace(time=float(times[row] + np.clip(marker.time - own[row], -reach, reach)))
            for row, marker in zip(np.minimum(rows, len(own) - 1), block.markers, strict=True)
        ]
        yield Block(block.data, times, markers)
        count, previous, last = count + len(own), own[-1], float(times[-1])
