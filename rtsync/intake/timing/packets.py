"""The packets in which a source's samples travel, as far as its stamps show them."""

from collections import deque
from statistics import median

import numpy as np
from numpy.typing import NDArray

# Inside a packet, a step from stamp to stamp is one period, or nothing if each sample is stamped on arrival.
LEAST_STEP, MOST_STEP = -0.5, 1.5
_REMEMBERED = 64
_ENOUGH = 5
_AGREEING = 0.8


def packet_starts(stamps: NDArray[np.float64], period: float) -> NDArray[np.intp]:
    """The samples that clearly begin a packet. One that comes exactly on time goes unnoticed."""
    steps = stamps[1:] - stamps[:-1]
    return np.flatnonzero((steps > MOST_STEP * period) | (steps < LEAST_STEP * period)) + 1


def packet_lateness(
    stamps: NDArray[np.float64], lateness: NDArray[np.float64], period: float
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Where each packet starts, and how late it was. Only its last sample has not waited for the others."""
    starts = np.concatenate([[0], packet_starts(stamps, period)])
    return starts, np.minimum.reduceat(lateness, starts)


class PacketSizes:
    """Learns what is usual for a source's packets."""

    def __init__(self, most: int) -> None:
        self.size = 1
        """Samples in a packet: 1 if they are unknown, vary, or are more than ``most``."""
        self.lateness = 0.0
        """Seconds by which the median packet is later than the earliest ones."""
        self._candidates = np.arange(1, most + 1)
        self._distances: deque[int] = deque(maxlen=_REMEMBERED)
        self._lateness: deque[float] = deque(maxlen=_REMEMBERED)

    def learn_lateness(self, stamps: NDArray[np.float64], lateness: NDArray[np.float64], period: float) -> None:
        self._lateness.extend(packet_lateness(stamps, lateness, period)[1].tolist())
        self.lateness = median(self._lateness)

    def learn_size(self, stamps: NDArray[np.float64], period: float) -> None:
        self._distances.extend(np.diff(packet_starts(stamps, period)).tolist())
        if len(self._distances) >= _ENOUGH:
            divides = np.array(self._distances)[:, None] % self._candidates == 0
            self.size = int(self._candidates[divides.mean(axis=0) >= _AGREEING][-1])
