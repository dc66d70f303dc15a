"""Measures of the mean unit phasor of the phase difference: ``plv``, ``phase`` and ``ciplv``."""

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp.window import WindowMeans
from rtsync.kernels.jit import F32x1, F32x2, kernel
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
        elif measure == "ciplv":
            write_ciplv(self._means, out)
        else:
            real, imag = self._means.parts()
            np.arctan2(imag, real, out=out)


def write_ciplv(means: WindowMeans, out: NDArray[np.float32]) -> None:
    _ciplv(means.parts(), out)


@kernel
def _ciplv(parts: F32x2, out: F32x1) -> None:
    zero, one = np.float32(0), np.float32(1)
    for pair in range(len(out)):
        rest = one - parts[0, pair] * parts[0, pair]
        value = abs(parts[1, pair]) / np.sqrt(rest)
        value = one if value > one else value
        out[pair] = zero if rest <= _ZERO_LAG else value
