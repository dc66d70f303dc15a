"""The outlets of a running processor: one for each measure, and one more for each if there are groups."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.core.people import LATENCY_SECONDS
from rtsync.frames import Layout
from rtsync.lsl.inlet import backlog_seconds
from rtsync.lsl.library import open_outlet
from rtsync.lsl.published import Published
from rtsync.montage.electrodes import Channel
from rtsync.montage.heads import split_heads
from rtsync.montage.positions import head_positions
from rtsync.settings import Settings
from rtsync.streams import StreamDescription

if TYPE_CHECKING:
    from rtsync.core.processor import Processor

_BACKLOG_BYTES, _BACKLOG_S = 32 * 2**20, 60  # Kept for a consumer that stalls: enough for a hiccup, and bounded.
_BACKLOG_FRAMES = 16  # At least. liblsl's sender spins for ever on a queue of one sample.
_IDENTITY = ("name", "type", "source_id", "hostname")
STALL_S = 1.5
"""The most seconds for which a frame may be overdue before its source counts as silent."""
_MARGIN = 1.5  # How much longer than its longest pause so far a source that sends in bursts may pause.
NUDGE_S = 1e-5
"""The least step from one timestamp to the next."""


class Input(NamedTuple):
    """A source that has been found, with the rate and the channels that it is taken to have."""

    description: StreamDescription
    sfreq: float
    channels: Sequence[Channel]


class Outlet:
    """A consumer that stalls loses its oldest frames, and holds nobody else up."""

    def __init__(self, name: str, published: Published) -> None:
        self.name = name
        self.published = published
        info = published.stream_info(name)
        seconds = backlog_seconds(4 * info.channel_count() * published.rate, _BACKLOG_BYTES, _BACKLOG_S)
        seconds = max(seconds, math.ceil(_BACKLOG_FRAMES / published.rate))
        self._outlet = open_outlet(info, max_buffered=seconds)
        self.uid: str = self.info().uid()
        self.newest = -math.inf
        """The timestamp of the last frame that was sent."""

    def info(self) -> Any:
        return self._outlet.get_info()

    def push(self, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        self._outlet.push_chunk(rows, times.tolist() if len(rows) > 1 else float(times[0]))
        self.newest = float(times[-1])

    def close(self) -> None:
        """Leave the network now, whoever still holds this object."""
        self._outlet = None


def describe_source(inputs: Sequence[Input], proc: "Processor") -> dict[str, str]:
    """The ``source`` of every outlet. With several people, each field joins theirs."""
    source = {key: " + ".join(getattr(one.description, key) for one in inputs) for key in _IDENTITY}
    source |= {"sfreq": f"{proc.sfreq:.10g}", "channels": json.dumps(proc.ch_names)}
    if people := proc.settings.people:
        source["max_wait"] = f"{LATENCY_SECONDS:g}"
        source["people"] = json.dumps(
            [
                {"person": person, **{key: getattr(one.description, key) for key in _IDENTITY}, "sfreq": one.sfreq}
                for (person, _), one in zip(people, inputs, strict=True)
            ]
        )
    if proc.settings.montage:
        source["places"] = json.dumps(_places(proc))
    return source


def _places(proc: "Processor") -> dict[str, list[float]]:
    """Where the montage puts each channel, seen from above, for consumers that cannot read its file."""
    places: dict[str, list[float]] = {}
    for head in split_heads(proc.ch_names, proc.settings.people):
        points, known = head_positions(head.electrodes, proc.settings.montage)
        places |= {head.named(head.electrodes[index]): points[index].round(4).tolist() for index in known.nonzero()[0]}
    return places


def describe_measures(settings: Settings, proc: "Processor", source: dict[str, str]) -> Iterator[tuple[str, Published]]:
    """The outlets for ``settings.measures``, each with the end of its name. ``proc`` may compute more measures."""
    windows, dumped = tuple(plan.seconds for plan in proc.plans), settings.model_dump(mode="json")
    for measure in settings.measures:
        layouts = {measure: proc.origin.layout_of(measure)}
        if settings.groups:
            layouts[f"{measure}-groups"] = Layout(settings.bands, groups=tuple(name for name, _ in settings.groups))
        delays, notes = proc.origin.delays[measure], tuple(e.note for e in proc.estimators[measure])
        for suffix, layout in layouts.items():
            yield suffix, Published(measure, layout, proc.rate, delays, windows, notes, dumped, source)


class Silence:
    """Gives the times of frames that stand in for a silent source, so that nobody holds on to its last value.

    They begin once a frame is ``patience`` seconds overdue. Their times go on from the last true frame and trail
    the clock, since frames that are merely late may yet come.
    """

    def __init__(self, rate: float, patience: float) -> None:
        self._period, self._patience = 1 / rate, patience
        self._heard: float | None = None
        self._last = -math.inf
        self._filled = 0

    def heard(self, time: float, now: float) -> None:
        """Note that a true frame, stamped ``time``, has come."""
        if self._heard is not None and (overdue := now - self._heard - self._period) < STALL_S:
            self._patience = min(max(self._patience, _MARGIN * overdue), STALL_S)
        self._heard, self._last, self._filled = now, time, 0

    def resume(self, time: float, now: float) -> None:
        """For an outlet that takes another's place: count from that one's last frame, if there is none yet."""
        if self._heard is None:
            self.heard(time, now)

    def due(self, now: float) -> list[float]:
        """The times of the frames to send in its place now."""
        if self._heard is None:
            return []
        count = math.floor((now - self._heard - self._patience) / self._period)
        times = []
        for _ in range(self._filled, count):
            self._last = max(self._last + NUDGE_S, min(self._last + self._period, now - self._patience))
            times.append(self._last)
        self._filled = max(self._filled, count)
        return times
