"""Measures of the mean unit phasor of the phase difference: ``plv``, ``phase`` and ``ciplv``."""

import numpy as np
from numpy.typing import NDArray

from rtsync.measures.band import Band, Windowed

# Where 1 - Re**2 is smaller than this, it is rounding error: the lag is zero, and so is ciplv.
_ZERO_LAG = np.float32(1e-5)


class Estimator(Windowed):
    def __init__(self, band: Band) -> None:
        super().__init__(band.plan, band.signal)
        self._means = band.phasor_means

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        if measure == "plv":
            self._means.moduli(out)
            return
        real, imag = self._means.parts()
        if measure == "phase":
            np.arctan2(imag, real, out=out)
        else:
            rest = 1 - real * real
            np.minimum(np.abs(imag) / np.sqrt(np.maximum(rest, _ZERO_LAG)) * (rest > _ZERO_LAG), 1, out=out)
