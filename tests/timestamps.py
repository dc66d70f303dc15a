"""A corpus of timestamps whose losses are known, and the three paths that must count them."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtsync import Processor, Settings
from rtsync.core.pipeline import open_pipeline
from rtsync.files.formats import open_recording
from rtsync.montage.electrodes import Channel

JITTERS = {
    "uniform": lambda random, seconds, n: random.uniform(0, seconds, n),
    "exponential": lambda random, seconds, n: random.exponential(seconds, n),
}


class Link(NamedTuple):
    """A headset and its way to the computer. Packets arrive in order, so a late one holds up those behind it."""

    lost: float = 0.0
    """The share of the packets that is lost whole."""
    cut: float = 0.0
    """The share that arrives with some of its samples missing."""
    sfreq: float = 256.0
    true_sfreq: float = 256.02
    packet: int = 12
    varies: bool = False
    """Whether packets hold anything from half to one and a half times as many samples."""
    on_arrival: bool = False
    """Whether a packet's samples share one timestamp. Otherwise they are dated back from it, as LSL does."""
    burst: float = 0.0
    """Seconds from one delivery of all waiting packets to the next."""
    backlog: float = 0.0
    """Seconds for which the link stalls, every half minute, before it delivers all that it owes."""
    gap: float = 0.0
    """Seconds that are lost every half minute."""
    outliers: bool = False
    """Whether a timestamp in every 2000 is wrong by up to an hour."""


CORPUS = {
    "nothing lost": Link(),
    "1% of packets lost": Link(0.01),
    "the same, timestamps on arrival": Link(0.01, on_arrival=True),
    "5% of packets lost": Link(0.05),
    "packets of 4 samples, 1% lost": Link(0.01, packet=4),
    "packets of 6 to 18 samples, 1% lost": Link(0.01, varies=True),
    "1% of packets cut short": Link(cut=0.01),
    "1% lost and 1% cut short": Link(0.01, 0.01, on_arrival=True),
    "bursts every 0.12 s, 1% lost": Link(0.01, burst=0.12, on_arrival=True),
    "backlogs of 2 s, nothing lost": Link(backlog=2.0, on_arrival=True),
    "backlogs of 2 s, 1% lost": Link(0.01, backlog=2.0, on_arrival=True),
    "gaps of 2 s": Link(gap=2.0),
    "outliers, 1% lost": Link(0.01, outliers=True),
    "clock 1% slow, nothing lost": Link(true_sfreq=253.4),
    "clock 1% slow, 1% lost": Link(0.01, true_sfreq=253.4),
    "clock 1% fast, 1% lost": Link(0.01, true_sfreq=258.6),
    "200 Hz declared as 256 Hz": Link(true_sfreq=200.0),
    "500 Hz declared as 256 Hz": Link(true_sfreq=500.0),
}


class Stream(NamedTuple):
    sfreq: float
    stamps: np.ndarray
    n_lost: int

    @property
    def data(self) -> np.ndarray:
        """White noise, in which no loss shows, so that only the timestamps can tell."""
        return np.random.default_rng(0).normal(0, 20, (len(self.stamps), 2)).round(2)


def simulate(link: Link, jitter: float, kind: str = "uniform", seconds: float = 120.0, seed: int = 0) -> Stream:
    """Nothing is lost in the first and the last 3 s, where no tracker could know."""
    random = np.random.default_rng(seed)
    n_packets = int(seconds * link.true_sfreq / link.packet)
    whole = np.full(n_packets, link.packet)
    if link.varies:
        whole += random.integers(-link.packet // 2, link.packet // 2 + 1, n_packets)
    sent = (np.cumsum(whole) - 1) / link.true_sfreq
    inside, since_trouble = (sent > 3) & (sent < seconds - 3), (sent - 15) % 30
    sizes = np.where(
        inside & (random.random(n_packets) < link.cut), random.integers(1, max(link.packet, 2), n_packets), whole
    )
    sizes[inside & ((random.random(n_packets) < link.lost) | (since_trouble < link.gap))] = 0

    due = sent + np.maximum(link.backlog - since_trouble, 0)
    if link.burst:
        due = np.ceil(due / link.burst) * link.burst
    arrivals = np.maximum.accumulate((due + JITTERS[kind](random, jitter, n_packets))[sizes > 0])
    sizes = sizes[sizes > 0]
    stamps = 5000 + np.repeat(arrivals, sizes)
    if not link.on_arrival:
        stamps -= (np.repeat(np.cumsum(sizes), sizes) - 1 - np.arange(len(stamps))) / link.sfreq
    if link.outliers:
        stamps[999::2000] += random.choice([-3600, -2, -0.5, 0.5, 2, 3600], len(stamps[999::2000]))
    return Stream(link.sfreq, stamps, int(whole.sum()) - len(stamps))


def alone(stream: Stream):
    """The health of a processor that has had the stream."""
    processor = Processor(stream.sfreq, ["C3", "C4"], Settings(rate=10))
    processor.push(stream.data, stream.stamps)
    return processor.health


def among_people(stream: Stream):
    source = (stream.sfreq, [Channel("C3", "EEG"), Channel("C4", "EEG")])
    pipeline = open_pipeline([source, source], Settings(people={"a": "A", "b": "B"}))
    pipeline.push(stream.data, stream.stamps)
    return pipeline.source_health(0)


def from_table(stream: Stream):
    """The table does not state its rate, and its timestamps are cut to 0.1 ms."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "eeg.csv")
        path.write_text("\n".join(_lines(stream)))
        recording = open_recording(path, Settings())
        processor = Processor(recording.sfreq, ["C3", "C4"], Settings(rate=10))
        for block in recording.blocks():
            processor.push(block.data[:, 1:], block.stamps)
    return processor.health


def _lines(stream: Stream) -> Iterator[str]:
    yield "time,C3,C4"
    for stamp, (left, right) in zip(stream.stamps.tolist(), stream.data.tolist(), strict=True):
        yield f"{stamp:.4f},{left},{right}"


PATHS = (alone, among_people, from_table)
