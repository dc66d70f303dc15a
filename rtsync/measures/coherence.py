"""Coherency of the analytic signals, with their amplitudes: ``coh`` and ``imcoh``."""

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp import tiles
from rtsync.dsp.window import WeightedMeans
from rtsync.measures.band import Band, Windowed


class Estimator(Windowed):
    def __init__(self, band: Band) -> None:
        signal = band.signal
        super().__init__(band.plan, signal)
        self._means = band.add(
            WeightedMeans(signal, signal.values[0], tiles.CROSS, band.pairs, band.plan.window, band.memory)
        )

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        real, imag = self._means.parts()
        np.clip(np.sqrt(real * real + imag * imag) if measure == "coh" else imag, -1, 1, out=out)
