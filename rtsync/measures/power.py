"""The mean square of each channel in the band: ``power``."""

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp.stretch import Stretch
from rtsync.measures.band import Band, Windowed


class Estimator(Windowed):
    def __init__(self, band: Band) -> None:
        super().__init__(band.plan, band.signal)
        self._band = band

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        band = self._band
        stretch = Stretch(band.signal, band.intake.count, band.plan.window)
        # Half of an analytic signal's power lies in its imaginary part.
        out[:] = stretch.mean_square()[band.channels] / 2
