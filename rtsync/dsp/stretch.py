"""The rows of one window, for measures that are worked out afresh at each frame.

Running sums are cheaper, but suit only means of products. These rows have the same weights as theirs.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp.analytic import AnalyticSignal
from rtsync.kernels.ring import read_rows
from rtsync.kernels.simd import LANES


class Stretch:
    """The rows of ``signal`` under the ``window`` samples that end at input sample ``count``."""

    def __init__(self, signal: AnalyticSignal, count: int, window: int) -> None:
        self._signal = signal
        step = signal.step
        # Positions are in rows. Each row stands for the samples around it, and the newest for all that follow.
        start, end = ((sample + (step - 1) / 2) / step for sample in (count - window, count))
        self.start, self.stop = math.floor(start), (count - 1) // step + 1
        edges = np.arange(self.start, self.stop + 1, dtype=np.float64)
        edges[0], edges[-1] = start, end
        self.weights = (np.diff(edges) * (step / window)).astype(np.float32)
        """Each row's share of the window."""
        self.gate = np.where(signal.good_from <= (count - window) // step, np.float32(1), np.float32(np.nan))
        """1 for each channel that was valid all through the window, and NaN for the others."""

    def values(self) -> NDArray[np.complex64]:
        """The analytic signal, as ``(n_rows, n_channels)``."""
        return read_rows(self._signal.values[0], self.start, self.stop, len(self.gate))

    def phasors(self) -> NDArray[np.complex64]:
        """The same with a modulus of 1."""
        return read_rows(self._signal.phasors[0], self.start, self.stop, len(self.gate))

    def mean_square(self) -> NDArray[np.float32]:
        """The mean of ``abs(values()) ** 2``, without the cost of making that array."""
        ring = self._signal.values[0]
        rows = ring.take(np.arange(self.start, self.stop) % ring.shape[1], axis=1)
        parts = np.einsum("r,brl->bl", self.weights, np.square(rows, out=rows))
        return (parts[:, :LANES] + parts[:, LANES:]).ravel()[: len(self.gate)] * self.gate

    def mean(self, terms: NDArray) -> NDArray:
        """Each channel's mean of ``(n_rows, n_channels)`` terms over the window, or NaN."""
        return np.einsum("r,rc->c", self.weights, terms) * self.gate
