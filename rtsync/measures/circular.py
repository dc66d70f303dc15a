"""The adjusted circular correlation of two channels' phases: ``ccorr``.

For the phases a and b it is

    (|<exp i(a - b)>| - |<exp i(a + b)>|) / (2 sqrt(<sin(a - m)**2> <sin(b - n)**2>)),

where m - n and m + n are the mean directions of a - b and a + b. Since 2 sin(a - m)**2 = 1 - cos(2a - 2m),
all of it follows from running means of products of phasors.
"""

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp import bandpass, tiles
from rtsync.dsp.window import WindowMeans
from rtsync.measures.band import Band, Windowed

# Rows for each cycle of the band's top. A sum of two phases turns twice as fast, and must not alias to a standstill.
_OVERSAMPLING = 4
_TINY = np.float32(1e-12)  # Keeps 0 / 0 away.


class Estimator(Windowed):
    def __init__(self, band: Band) -> None:
        plan, signal = band.plan, band.signal
        step = bandpass.step_for(plan.bank, _OVERSAMPLING * (plan.low + plan.bandwidth))
        if step < signal.step:
            signal = band.filtered(plan.bank, step, plan.window)
        super().__init__(plan, signal)
        self._pairs, channels = band.pairs, np.arange(band.n_channels)

        def means(term: int, pairs: tiles.Pairs) -> WindowMeans:
            return band.add(WindowMeans(signal, signal.phasors[0], term, pairs, plan.window, band.memory))

        self._differences = means(tiles.CROSS, band.pairs)
        self._sums = means(tiles.PRODUCT, band.pairs)
        self._doubles = means(tiles.PRODUCT, tiles.Pairs(channels, channels))

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        difference, total, double = map(_complex, (self._differences, self._sums, self._doubles))
        locking, opposed = np.abs(difference), np.abs(total)
        sizes = np.maximum(locking * opposed, _TINY)
        # The products of the two means point along 2m and 2n.
        first_spread = 1 - (double[self._pairs.first] * (total * difference).conj()).real / sizes
        second_spread = 1 - (double[self._pairs.second] * total.conj() * difference).real / sizes
        np.clip((locking - opposed) / np.sqrt(np.maximum(first_spread * second_spread, _TINY)), -1, 1, out=out)


def _complex(means: WindowMeans) -> NDArray[np.complex64]:
    real, imag = means.parts()
    return real + 1j * imag
