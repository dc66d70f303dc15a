"""All that lies behind the inlets: samples go through a pipeline to the outlets, and sinks hear what is sent."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import log
from rtsync.frames import Frames
from rtsync.live.outlets import Input, Outlet, describe_measures, describe_source
from rtsync.pipeline import Pipeline, open_pipeline
from rtsync.settings import Settings


class Sink(Protocol):
    """Hears all that is published. It must return at once, and raise nothing."""

    @property
    def problem(self) -> str: ...

    def opened(self, outlets: Sequence[Outlet]) -> None:
        """These are the outlets from now on. One that stays open keeps its ``uid``."""

    def frames(self, outlet: Outlet, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None: ...

    def marker(self, text: str, time: float) -> None:
        """Something that the run itself did, such as a change of settings, at a time on the local LSL clock."""


class Publisher:
    """Use it from one thread, but for ``request``. ``push`` and ``idle`` may replace ``pipeline`` and ``outlets``."""

    def __init__(self, settings: Settings, prefix: str, sinks: Sequence[Sink] = ()) -> None:
        self.settings, self.prefix, self.sinks = settings, prefix, sinks
        self.pipeline: Pipeline | None = None
        self.outlets: list[Outlet] = []
        self.valid = False
        """Whether the newest frame has a value of the first measure."""
        self.change = ""
        """What became of the latest change of settings, in words."""
        self._earlier = (0, 0, 0)

    @property
    def feedback(self) -> str:
        """Why feedback is not yet given, in words that the participant may see."""
        return ""

    @property
    def losses(self) -> tuple[int, int, int]:
        """Bridged values, missing samples and gaps since the start, over all pipelines."""
        if self.pipeline is None:
            return self._earlier
        health, (bridged, missing, gaps) = self.pipeline.health(), self._earlier
        return bridged + health.bridged, missing + health.missing, gaps + health.gaps

    def open(self, inputs: Sequence[Input]) -> Pipeline:
        """Start anew on these sources. If they cannot be used, ``InputError`` leaves everything as it was."""
        pipeline = open_pipeline([(one.sfreq, one.channels) for one in inputs], self.settings)
        described = describe_measures(self.settings, pipeline.processor, describe_source(inputs, pipeline.processor))
        self._earlier = self.losses
        self.close()  # The old ones close first, so that nobody finds both.
        self.pipeline, self.valid = pipeline, False
        self.outlets = [Outlet(f"{self.prefix}-{suffix}", published) for suffix, published in described]
        log.info("publishing %s", ", ".join(outlet.name for outlet in self.outlets))
        for sink in self.sinks:
            sink.opened(self.outlets)
        return pipeline

    def push(self, values: NDArray, stamps: NDArray[np.float64], source: int = 0) -> int:
        """Take all of a source's columns, stamped on the local clock. Returns the number of frames sent."""
        return self._send(self.pipeline.push(values, stamps, source)) if self.pipeline else 0

    def idle(self, now: float) -> int:
        """Do what is due at ``now`` on the local clock, with or without samples. Call it 20 times a second or more."""
        return self._send(self.pipeline.tick(now)) if self.pipeline else 0

    def restart(self, source: int = 0) -> None:
        """Declare a gap before a source's next sample."""
        if self.pipeline:
            self.pipeline.restart(source)
            self.valid = False

    def request(self, message: dict[str, Any]) -> None:
        """Take a message from the monitor's pipe, on any thread."""
        log.warning("the settings of this run cannot be changed")

    def close(self) -> None:
        """Take the outlets off the network."""
        for outlet in self.outlets:
            outlet.close()
        self.outlets = []

    def _send(self, frames: Frames) -> int:
        if len(frames):
            for outlet in self.outlets:
                rows = outlet.send(frames)
                for sink in self.sinks:
                    sink.frames(outlet, rows, frames.times)
            self.valid = not math.isnan(np.fmax.reduce(frames[self.settings.measures[0]][-1], axis=None))
        return len(frames)
