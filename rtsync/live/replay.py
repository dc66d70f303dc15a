"""Plays a recording as an amplifier would."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError
from rtsync.lsl.inlet import backlog_seconds
from rtsync.lsl.library import load_pylsl
from rtsync.sources import Block, Recording

_CHUNK = 0.02  # Seconds of wall time.
_LONGEST_GAP = 5.0  # Seconds. A longer gap, or a clock set back by more, is played as `_PAUSE`.
_PAUSE = 2.0
_LINGER = 0.7  # Closing an outlet does not drain it.


class Player:
    """Stamps are the recording's own times, counted from the start, whatever the speed.

    So a consumer sees the recording's sampling rate, jitter and gaps, and at a speed above 1 the stamps run
    ahead of the clock.
    """

    def __init__(self, recording: Recording, name: str) -> None:
        if not name:
            raise InputError("a stream needs a name: give one with --name")
        self._recording = recording
        self._pylsl = pylsl = load_pylsl()
        n_channels = len(recording.channels)
        info = pylsl.StreamInfo(name, "EEG", n_channels, recording.sfreq, "float32", f"rtsync-replay-{name}")
        if any(any(channel) for channel in recording.channels):
            channels = info.desc().append_child("channels")
            for channel in recording.channels:
                node = channels.append_child("channel")
                for key, value in zip(("label", "type", "unit"), channel, strict=True):
                    node.append_child_value(key, value)
        seconds = backlog_seconds(4 * n_channels * recording.sfreq, 64 * 2**20, 360)
        self._outlet = pylsl.StreamOutlet(info, max_buffered=seconds)
        self._markers: Any = None
        if recording.has_markers:
            info = pylsl.StreamInfo(f"{name}-markers", "Markers", 1, 0, "string", f"rtsync-replay-{name}-markers")
            self._markers = pylsl.StreamOutlet(info)

    def wait_for_listener(self, stopped: Callable[[], bool]) -> None:
        while not stopped() and not self._outlet.wait_for_consumers(0.1):
            pass

    def play(
        self,
        stopped: Callable[[], bool],
        show: Callable[[float], None],
        speed: float = 1.0,
        loop: bool = False,
        duration: float = math.inf,
    ) -> None:
        """``show`` is told the seconds played so far, and ``duration`` limits those."""
        start = self._pylsl.local_clock()
        for times, block in self._timed(loop):
            due, markers, sent = np.maximum.accumulate(times), deque(block.markers), 0
            end = int(np.searchsorted(due, duration))
            with np.errstate(over="ignore"):
                data = np.ascontiguousarray(block.data, np.float32)
            while sent < end and not stopped():
                position = (self._pylsl.local_clock() - start) * speed
                ready = min(end, int(np.searchsorted(due, position, side="right")))
                if ready > sent:
                    self._outlet.push_chunk(data[sent:ready], (start + times[sent:ready]).tolist())
                    sent = ready
                    show(float(due[sent - 1]))
                while markers and (markers[0][0] <= min(position, duration) or sent == len(times)):
                    moment, text = markers.popleft()
                    self._markers.push_sample([text], start + moment)
                if sent < end:
                    time.sleep(_CHUNK)
            if sent < len(times):
                break
        deadline = time.monotonic() + _LINGER
        while not stopped() and self._outlet.have_consumers() and time.monotonic() < deadline:
            time.sleep(_CHUNK)

    def _timed(self, loop: bool) -> Iterator[tuple[NDArray[np.float64], Block]]:
        """Each block with its samples' and its markers' seconds from the start of play."""
        period = 1 / self._recording.sfreq
        last = -period
        while True:
            count, previous = 0, None
            for block in self._recording.blocks():
                own = (count + np.arange(len(block.data))) * period if block.stamps is None else block.stamps
                steps = np.diff(own, prepend=own[0] - period if previous is None else previous)
                steps[np.abs(steps) > _LONGEST_GAP] = _PAUSE
                steps[0] += _PAUSE * block.after_gap
                times = last + np.cumsum(steps)
                rows = np.searchsorted(np.maximum.accumulate(own), [moment for moment, _ in block.markers])
                markers = [
                    (float(times[row] + np.clip(moment - own[row], -_PAUSE, _PAUSE)), text)
                    for row, (moment, text) in zip(np.minimum(rows, len(own) - 1), block.markers, strict=True)
                ]
                yield times, block._replace(markers=markers)
                count, previous, last = count + len(own), own[-1], float(times[-1])
            if not (loop and count):
                return
