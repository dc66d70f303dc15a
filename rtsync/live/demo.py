"""The two ends of the demo: a simulated amplifier, and a terminal in place of the monitor."""

import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from rtsync.live.outlets import Outlet
from rtsync.live.replay import Player
from rtsync.lsl.inlet import Inlet
from rtsync.measures import MEASURES
from rtsync.montage.channels import Channel
from rtsync.simulate import Simulator
from rtsync.sources import Block, Recording


@contextmanager
def simulated_amplifier(simulator: Simulator, name: str) -> Iterator[None]:
    """Streams from its first listener on, with a marker at each change of coupling."""
    size = round(simulator.period * simulator.sfreq)

    def blocks() -> Iterator[Block]:
        for index in itertools.count():
            marker = (index * simulator.period, "independent" if index % 2 else "coupled")
            yield Block(simulator.read(size), markers=[marker])

    channels = [Channel(label, "EEG", "microvolts") for label in simulator.ch_names]
    player = Player(Recording(name, simulator.sfreq, channels, 0, blocks, has_markers=True), name)
    done = threading.Event()

    def play() -> None:
        player.wait_for_listener(done.is_set)
        player.play(done.is_set, lambda _: None)

    thread = threading.Thread(target=play, name="rtsync-demo", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(1.0)


class StrongestPairs:
    """A sink that prints the first outlet's strongest pairs once a second."""

    problem = ""

    def __init__(self, echo: Callable[[str], None]) -> None:
        self._echo = echo
        self._uid = ""
        self._start: float | None = None
        self._shown = 0

    def connected(self, inlet: Inlet, outlets: Sequence[Outlet]) -> None:
        self._uid = outlets[0].uid

    def samples(self, values: NDArray, stamps: NDArray[np.float64], correction: float) -> None:
        """EEG is not shown."""

    def frames(self, outlet: Outlet, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        self._start = self._start or float(times[0])
        second, row, published = int(times[-1] - self._start), rows[-1], outlet.published
        if outlet.uid != self._uid or second <= self._shown:
            return
        self._shown, labels = second, published.layout.labels
        order = np.argsort(-MEASURES[published.measure].strength(row))[:4]
        best = "   ".join(f"{labels[column]} {row[column]:.2f}" for column in order if np.isfinite(row[column]))
        self._echo(f"{second:4d} s  {published.measure}  {best or 'warming up'}")
