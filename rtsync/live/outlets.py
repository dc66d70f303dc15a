"""The outlets of a running processor: one for each measure, and one more for each if there are groups."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rtsync.frames import Frames, Layout
from rtsync.lsl.inlet import backlog_seconds
from rtsync.lsl.library import load_pylsl
from rtsync.lsl.published import Published
from rtsync.streams import StreamDescription

if TYPE_CHECKING:
    from rtsync.processor import Processor


class Outlet:
    """A consumer that stalls loses its oldest frames, and holds nobody else up."""

    def __init__(self, name: str, published: Published) -> None:
        self.name = name
        self.published = published
        info = published.stream_info(name)
        seconds = backlog_seconds(4 * info.channel_count() * published.rate, 32 * 2**20, 60)
        self._outlet = load_pylsl().StreamOutlet(info, max_buffered=seconds)
        self.uid: str = self.info().uid()

    def info(self) -> Any:
        return self._outlet.get_info()

    def send(self, frames: Frames) -> NDArray[np.float32]:
        """Publish this outlet's part of ``frames``, and return it as ``(n_frames, n_channels)``."""
        measure = self.published.measure
        values = frames.group_means(measure) if self.published.layout.groups else frames[measure]
        rows = values.reshape(len(frames), -1)
        self._outlet.push_chunk(rows, frames.times.tolist() if len(rows) > 1 else float(frames.times[0]))
        return rows


def open_outlets(prefix: str, proc: "Processor", source: StreamDescription) -> Iterator[Outlet]:
    settings = proc.settings
    identity = {key: getattr(source, key) for key in ("name", "type", "source_id", "hostname")}
    identity |= {"sfreq": f"{proc.sfreq:.10g}", "channels": json.dumps(proc.ch_names)}
    layouts = {"": proc.origin.layout}
    if settings.groups:
        layouts["-groups"] = Layout(settings.bands, groups=tuple(name for name, _ in settings.groups))
    windows = tuple(plan.seconds for plan in proc.plans)
    for measure, estimators in proc.estimators.items():
        delays, notes = tuple(e.delay for e in estimators), tuple(e.note for e in estimators)
        for suffix, layout in layouts.items():
            published = Published(
                measure, layout, proc.rate, delays, windows, notes, settings.model_dump(mode="json"), identity
            )
            yield Outlet(f"{prefix}-{measure}{suffix}", published)
