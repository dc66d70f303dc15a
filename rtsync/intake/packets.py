"""The packets in which a source's samples travel, as far as its stamps show them."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

# Inside a packet, a step from stamp to stamp is one period, or nothing if each sample is stamped on arrival.
_LEAST_STEP, _MOST_STEP = -0.5, 1.5
_REMEMBERED = 64
_ENOUGH = 5
_AGREEING = 0.8


def packet_starts(stamps: NDArray[np.float64], period: float) -> NDArray[np.intp]:
    """The samples that clearly begin a packet. One that comes exactly on time goes unnoticed."""
    steps = stamps[1:] - stamps[:-1]
    return np.flatnonzero((steps > _MOST_STEP * period) | (steps < _LEAST_STEP * period)) + 1


class PacketSize:
    """Learns ``size``, the samples in a packet. It is 1 if they are unknown, vary, or are more than ``most``."""

    def __init__(self, most: int) -> None:
        self.size = 1
        self._candidates = np.arange(1, most + 1)
        self._distances: deque[int] = deque(maxlen=_REMEMBERED)

    def learn(self, stamps: NDArray[np.float64], period: float) -> None:
        self._distances.extend(np.diff(packet_starts(stamps, period)).tolist())
        if len(self._distances) >= _ENOUGH:
            divides = np.array(self._distances)[:, None] % self._candidates == 0
            self.size = int(self._candidates[divides.mean(axis=0) >= _AGREEING][-1])
