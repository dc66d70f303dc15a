"""The recent EEG, with which a new pipeline is brought up to date so that it needs no warm-up."""

import math
import threading
import time
from collections import Counter, deque
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError
from rtsync.live.setup import Setup

_KEPT_S = 120.0  # More than any usual window, shift and warm-up together.
_KEPT_BYTES = 128 * 2**20  # Half a minute of 256 channels at 4 kHz.
_FAIR_TRIAL_S = 2.0  # Seconds of work after which a pipeline can be called too slow.


class KeptChunk(NamedTuple):
    source: int
    values: NDArray
    stamps: NDArray[np.float64]
    after_gap: bool
    serial: int
    first: int
    """How many samples its source had given before."""
    end: float
    """The latest timestamp of any source so far."""


class Recent:
    """The chunks as they were pushed. One thread adds to it, and others may read."""

    def __init__(self) -> None:
        self._chunks: deque[KeptChunk] = deque()
        self._counts: Counter[int] = Counter()
        self.restarts: dict[int, bool] = {}
        """The sources whose next chunk will come after a gap, and whether that is to be counted."""
        self._bytes = 0
        self._lock = threading.Lock()

    def add(self, values: NDArray, stamps: NDArray[np.float64], source: int) -> None:
        first, chunks = self._counts[source], self._chunks
        self._counts[source] += len(stamps)
        end = max(float(stamps[-1]), chunks[-1].end if chunks else -math.inf)
        serial = chunks[-1].serial + 1 if chunks else 0
        chunk = KeptChunk(source, values.copy(), stamps.copy(), source in self.restarts, serial, first, end)
        self.restarts.pop(source, None)
        with self._lock:
            chunks.append(chunk)
            self._bytes += chunk.values.nbytes
            while len(chunks) > 1 and (self._bytes > _KEPT_BYTES or end - chunks[0].end > _KEPT_S):
                self._bytes -= chunks.popleft().values.nbytes

    def last(self, seconds: float) -> list[KeptChunk]:
        with self._lock:
            return [*takewhile(lambda chunk: self._chunks[-1].end - chunk.end <= seconds, reversed(self._chunks))][::-1]

    def after(self, serial: int) -> list[KeptChunk]:
        with self._lock:
            return [*takewhile(lambda chunk: chunk.serial > serial, reversed(self._chunks))][::-1]


class Primer:
    """Feeds a new setup from ``recent``, a little more at each call, while the old one goes on."""

    def __init__(self, setup: Setup, recent: Recent) -> None:
        self.setup, self.recent = setup, recent
        self._serial: int | None = None
        self._begun = False

    def catch_up(self) -> float:
        """Feed what has not been fed, and return how many seconds of EEG that was."""
        setup, began = self.setup, time.thread_time()
        chunks = self.recent.last(setup.priming) if self._serial is None else self.recent.after(self._serial)
        fed = 0.0
        for chunk in chunks:
            if chunk.after_gap:
                setup.pipeline.restart(chunk.source, counted=False)
            # Starting on the grid of frames puts them where a run that began with these settings would have them.
            start = 0 if self._begun else -chunk.first % setup.pipeline.processor.hop
            if start < len(chunk.stamps):
                self._begun = True
                setup.prime(chunk.values[start:], chunk.stamps[start:], chunk.source)
            self._serial = chunk.serial
            fed += len(chunk.stamps) / setup.inputs[chunk.source].sfreq / len(setup.inputs)
            if time.thread_time() - began > max(fed, _FAIR_TRIAL_S):
                raise InputError("processing could not keep up: lower the rate, or use fewer pairs, bands or measures")
        return fed

    def finish(self) -> Setup:
        """The setup, level with the old one. Call it on the thread that adds to ``recent``."""
        self.catch_up()
        for source, counted in self.recent.restarts.items():
            self.setup.pipeline.restart(source, counted)
        return self.setup
