"""The packets in which a source's samples travel, as far as its timestamps show them."""

from collections import deque
from statistics import median

import numpy as np
from numpy.typing import NDArray

# Inside a packet, a step from timestamp to timestamp is one period, or nothing if each sample is stamped on arrival.
LEAST_STEP_PERIODS, MOST_STEP_PERIODS = -0.5, 1.5
_REMEMBERED_PACKETS = 64
_SIZES = np.arange(1, 257)
# A size is usual if it divides this share more than by chance of at least so many distances between packets.
_USUAL_EXCESS, _USUAL_PACKETS = 0.45, 5
# With more evidence it is fixed, and then a shorter packet has lost samples.
_FIXED_SHARE, _FIXED_PACKETS = 0.9, 16


def packet_starts(stamps: NDArray[np.float64], period: float) -> NDArray[np.intp]:
    """The samples that clearly begin a packet. One that comes exactly on time goes unnoticed."""
    steps = stamps[1:] - stamps[:-1]
    return np.flatnonzero((steps > MOST_STEP_PERIODS * period) | (steps < LEAST_STEP_PERIODS * period)) + 1


def packet_lateness(
    stamps: NDArray[np.float64], lateness: NDArray[np.float64], period: float
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Where each packet starts, and how late it was. Only its last sample has not waited for the others."""
    starts = np.concatenate([[0], packet_starts(stamps, period)])
    return starts, np.minimum.reduceat(lateness, starts)


def usual_phase(starts: NDArray[np.intp], size: int) -> int:
    """The remainder that most packets' starts leave when they are divided by ``size``."""
    return int(np.bincount(starts % size, minlength=1).argmax())


class PacketHabits:
    """Learns what is usual for a source's packets."""

    def __init__(self) -> None:
        self.size = 1
        """Samples in a packet: 1 if that is unknown or varies."""
        self.is_fixed = False
        """Whether hardly any packet has another size."""
        self.jitter = 0.0
        """Seconds by which the median packet is later than the earliest ones."""
        self._starts: deque[int] = deque(maxlen=_REMEMBERED_PACKETS)
        self._lateness: deque[float] = deque(maxlen=_REMEMBERED_PACKETS)

    def learn(self, starts: NDArray[np.intp], lateness: NDArray[np.float64]) -> None:
        """Take what ``packet_lateness`` gives for a stretch with no loss, its starts counted from the first sample."""
        self._lateness.extend((lateness - lateness.min()).tolist())
        self.jitter = median(self._lateness)
        newest = self._starts[-1] if self._starts else 0
        self._starts.extend(start for start in starts[1:].tolist() if start > newest)
        distances = np.diff(self._starts)
        if len(distances) >= _USUAL_PACKETS:
            sizes = _SIZES[: distances.max()]
            shares = (distances[:, None] % sizes == 0).mean(axis=0)
            excess = shares - 1 / sizes  # A busy computer stamps many a packet in two parts, so no share is whole.
            self.size = int(sizes[excess.argmax()]) if excess.max() >= _USUAL_EXCESS else 1
            self.is_fixed = len(distances) >= _FIXED_PACKETS and bool(shares[self.size - 1] >= _FIXED_SHARE)
