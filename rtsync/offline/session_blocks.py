"""The blocks of a recorded session, and what a value and its feedback did in each."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]

_STARTED = re.compile(r"block (\d+) of \d+ started, feedback (on|baseline|off): (.*)", re.DOTALL)
_ENDED = re.compile(r"block \d+ ended")
_HALTED, _RESUMED = ("protocol paused", "protocol stalled"), "protocol resumed"


@dataclass
class RecordedBlock:
    """Times are on the recorder's clock. A block or a pause that the recording cuts off ends at infinity."""

    number: int
    name: str
    feedback: str
    """``on``, ``baseline`` or ``off``."""
    start: float
    end: float = math.inf
    pauses: list[list[float]] = field(default_factory=list)

    def holds(self, times: NDArray[np.float64]) -> Mask:
        """Which of ``times`` lie in it, and in none of its pauses."""
        inside = (self.start <= times) & (times < self.end)
        for start, end in self.pauses:
            inside &= (times < start) | (end <= times)
        return inside


def protocol_blocks(markers: Iterable[tuple[float, str]]) -> list[RecordedBlock]:
    """From the markers that a run makes itself, in the order in which it made them."""
    blocks: list[RecordedBlock] = []
    for time, text in markers:
        block = blocks[-1] if blocks and blocks[-1].end == math.inf else None
        paused = block is not None and bool(block.pauses) and block.pauses[-1][1] == math.inf
        if started := _STARTED.fullmatch(text):
            if block is None or block.number != int(started[1]):  # A run repeats it when it is asked to record.
                blocks.append(RecordedBlock(int(started[1]), started[3], started[2], time))
        elif block and _ENDED.fullmatch(text):
            block.end = time
        elif block and text in _HALTED and not paused:
            block.pauses.append([time, math.inf])
        elif block and text == _RESUMED and paused:
            block.pauses[-1][1] = time
    return blocks


class Score(NamedTuple):
    """What happened in some frames. What does not apply is NaN."""

    seconds: float
    mean: float
    """Of the person's own value, where it had one."""
    rewarded: float
    """The share of the frames of training, the blocked ones included."""
    blocked: float
    """The share of the frames without a value."""


@dataclass
class Course:
    """One quantity over a session, frame by frame. Without feedback, no frame has a threshold."""

    title: str
    meaning: str
    """Equal for courses whose raw values may be compared."""
    rate: float
    times: NDArray[np.float64]
    own: NDArray[np.floating]
    """The person's value. In a sham session it differs from the one that was ``shown``."""
    shown: NDArray[np.floating]
    threshold: NDArray[np.floating]
    reward: NDArray[np.floating]
    direction: str = ""
    """``up`` or ``down`` with feedback, and else empty."""
    sham: str = ""
    """The file whose feedback was played."""
    blocks: list[RecordedBlock] = field(default_factory=list)

    @property
    def trained(self) -> Mask:
        """The frames that could have been rewarded, which are those with a threshold."""
        return np.isfinite(self.threshold)

    @property
    def baseline(self) -> Mask:
        """The frames of the blocks of baseline, or if there are none those of any block before training began."""
        if masks := [block.holds(self.times) for block in self.blocks if block.feedback == "baseline"]:
            return np.asarray(np.any(masks, axis=0))
        in_blocks = np.any([block.holds(self.times) for block in self.blocks], axis=0)
        return np.asarray(in_blocks & ~np.logical_or.accumulate(self.trained))

    def score(self, frames: Mask) -> Score:
        own, rewards = self.own[frames], self.reward[frames & self.trained]
        blocked = _mean(np.isnan(self.shown[frames]))
        return Score(int(frames.sum()) / self.rate, _mean(own[np.isfinite(own)]), _mean(rewards), blocked)

    def block_scores(self) -> list[tuple[RecordedBlock, Score]]:
        """For the blocks that have frames. Only those with feedback on have a share that was rewarded."""
        scores = ((block, self.score(block.holds(self.times))) for block in self.blocks)
        return [
            (block, score if block.feedback == "on" else score._replace(rewarded=math.nan))
            for block, score in scores
            if score.seconds
        ]

    def natural_blocks(self) -> list[RecordedBlock]:
        """For a run without a protocol: each baseline and each stretch of training, or else the whole."""
        if not self.direction:
            return [RecordedBlock(1, "all", "off", float(self.times[0]))]
        trained = self.trained
        firsts = np.flatnonzero(np.r_[True, trained[1:] != trained[:-1]])
        spans = pairwise([*self.times[firsts].tolist(), math.inf])
        kinds = (("training", "on") if trained[first] else ("baseline", "baseline") for first in firsts)
        return [RecordedBlock(n, *kind, *span) for n, (kind, span) in enumerate(zip(kinds, spans, strict=True), 1)]


def _mean(values: NDArray) -> float:
    return float(values.mean(dtype=np.float64)) if len(values) else math.nan
