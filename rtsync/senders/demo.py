"""The two ends of the demo: simulated amplifiers, and a terminal in place of the monitor."""

import itertools
import re
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy

import numpy as np
from numpy.typing import NDArray

from rtsync.files.markers.model import Marker
from rtsync.files.recording import Block, Recording
from rtsync.live.conductor import Conductor
from rtsync.live.outlets import Outlet
from rtsync.live.protocol import SessionProtocol
from rtsync.measures import MEASURES
from rtsync.measures.fdr import significant
from rtsync.montage.electrodes import Channel
from rtsync.senders.replay import Player
from rtsync.simulate import CuedSimulator, MentalTask, Simulator

LEGEND = "the surest pairs: * beats chance by plv_p, and ** with a lag by ciplv_p, at a false-discovery rate of 5%"
_TESTS = {"plv_p": "beat chance", "ciplv_p": "with a lag"}  # Each earns one more star.
_LISTED = 4  # Pairs that fit a line.
_REACTION_S = 0.2  # A person who follows cues is simulated this far ahead.
_RESTING = re.compile("rest|relax|break|pause|baseline|fixat", re.IGNORECASE)
_HANDS = {"left": "C4", "right": "C3"}  # Each hand's motor cortex lies on the other side.
_OTHER_SITES = ("O1", "O2", "F3", "F4", "Cz")
_EFFORT_S, _LAPSE_S = 8.0, 4.0  # In training the person succeeds and lapses by turns, so that the reward moves.


def obeying(protocol: SessionProtocol, conductor: Conductor) -> Callable[[], MentalTask]:
    """What the simulated person does at the moment: a task of its own for each cue, and coupling in training."""
    cues = dict.fromkeys(cue for block in protocol.blocks if block.feedback == "off" for cue in block.cues)
    tasks = {}
    for index, cue in enumerate(cue for cue in cues if not _RESTING.match(cue)):
        hands = (site for hand, site in _HANDS.items() if hand in cue.lower())
        tasks[cue] = MentalTask({index % 3}, next(hands, _OTHER_SITES[index % len(_OTHER_SITES)]))

    def task() -> MentalTask:
        status = conductor.status
        if status.feedback == "on":
            passed = max(0.0, protocol.blocks[status.block - 1].least_seconds - status.block_seconds_left)
            return MentalTask(range(sys.maxsize) if passed % (_EFFORT_S + _LAPSE_S) < _EFFORT_S else ())
        return tasks.get(status.cue, MentalTask()) if status.feedback == "off" else MentalTask()

    return task


@contextmanager
def simulated_amplifiers(simulator: Simulator, names: Sequence[str]) -> Iterator[None]:
    """A stream for each head, from the first listener on. The first has a marker at each change of coupling."""
    heads = np.split(np.arange(len(simulator.ch_names)), len(names))
    recordings = [_recording(simulator, head, name) for head, name in zip(heads, names, strict=True)]
    player, done = Player(recordings, names), threading.Event()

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


def _recording(simulator: Simulator, columns: NDArray[np.int64], name: str) -> Recording:
    cued = isinstance(simulator, CuedSimulator)
    size = round((_REACTION_S if cued else simulator.period) * simulator.sfreq)
    has_markers = not cued and bool(columns[0] == 0)

    def blocks() -> Iterator[Block]:
        own = deepcopy(simulator)  # A recording gives the same samples each time that it is read.
        for index in itertools.count():
            marker = Marker(index * simulator.period, "independent" if index % 2 else "coupled")
            yield Block(own.read(size)[:, columns], markers=[marker] * has_markers)

    channels = [Channel(simulator.ch_names[column].rpartition(".")[2], "EEG", "microvolts") for column in columns]
    return Recording(name, simulator.sfreq, channels, 0, blocks, has_markers=has_markers)


class StrongestPairs:
    """A sink that prints a line a second while it is ``shown``: the first outlet's best columns, and any readouts."""

    problem = ""

    def __init__(self, echo: Callable[[str], None]) -> None:
        self.shown = False
        self._echo = echo
        self._outlets: Sequence[Outlet] = ()
        self._newest: dict[str, NDArray[np.float32]] = {}
        self._start: float | None = None
        self._second = 0

    def opened(self, outlets: Sequence[Outlet]) -> None:
        self._outlets, self._newest = list(outlets), {}

    def marker(self, text: str, time: float) -> None:
        """Markers are not shown."""

    def frames(self, outlet: Outlet, rows: NDArray[np.float32], times: NDArray[np.float64]) -> None:
        self._start = self._start or float(times[0])
        self._newest[outlet.uid], second = rows[-1], int(times[-1] - self._start)
        whole = len(self._newest) == len(self._outlets) and outlet is self._outlets[-1]
        if self.shown and whole and second > self._second:
            self._second = second
            self._echo(f"{second:4d} s  {'  |  '.join([*self._readouts()] or self._strongest())}")

    def _strongest(self) -> Iterator[str]:
        first, row = self._outlets[0].published, self._newest[self._outlets[0].uid]
        stars, counts, doubt = np.zeros(len(row), int), [], -MEASURES[first.measure].strength(row)
        for rank, (measure, words) in enumerate(_TESTS.items(), 1):
            for outlet in self._outlets:
                if (outlet.published.measure, outlet.published.layout) == (measure, first.layout):
                    doubt = self._newest[outlet.uid]
                    passed = significant(doubt.reshape(first.layout.shape)).ravel()
                    stars[passed] = rank
                    counts.append(f"{passed.sum()} {words}")
        order = np.lexsort((doubt, -stars))[:_LISTED]
        labels = first.layout.labels
        best = "  ".join(f"{labels[c]} {row[c]:.2f}{'*' * stars[c]:2}" for c in order if np.isfinite(row[c]))
        yield f"{first.measure}  {best or 'warming up'}"
        if best and counts:
            yield f"of {len(row)}: {', '.join(counts)}"

    def _readouts(self) -> Iterator[str]:
        for outlet in self._outlets:
            if names := outlet.published.layout.names:
                values = zip(names, self._newest[outlet.uid], strict=True)
                yield f"{outlet.published.measure}  " + "  ".join(f"{name} {value:.2f}" for name, value in values)
