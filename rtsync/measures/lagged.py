"""Measures of which channel leads: ``pli``, ``wpli`` and ``dpli``. Coupling with no lag does not show in them."""

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp import tiles
from rtsync.dsp.window import WeightedMeans, WindowMeans
from rtsync.measures.band import Band, Windowed


class Estimator(Windowed):
    def __init__(self, band: Band) -> None:
        signal, rest = band.signal, (band.pairs, band.plan.window, band.memory)
        super().__init__(band.plan, signal)
        if {"pli", "dpli"} & set(band.plan.measures):
            # A sign changes in an instant, so between sparse rows its change must be placed.
            term = tiles.SIGN if signal.step == 1 else tiles.MEAN_SIGN
            self._signs = band.add(WindowMeans(signal, signal.phasors[0], term, *rest))
        if "wpli" in band.plan.measures:
            self._weighted = band.add(WeightedMeans(signal, signal.values[0], tiles.IMAGINARY, *rest))

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        if measure == "dpli":
            np.clip((1 + self._signs.parts()[1]) / 2, 0, 1, out=out)
            return
        if measure == "pli":
            index = self._signs.parts()[1]
        else:
            size, signed = self._weighted.parts()
            index = signed / np.maximum(size, tiles.NO_LAG) * (size > tiles.NO_LAG)
        np.minimum(np.abs(index), 1, out=out)
