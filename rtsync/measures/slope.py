"""The phase slope index: ``psi``.

A delay makes the phase of coherency C grow with frequency. The index is the sum of Im[conj C(f) * C(f + df)] over
evenly spaced frequencies from one edge of the band to the other, each of which has a narrow filter of its own.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp import bandpass, tiles
from rtsync.dsp.bank import Bank, smooth_bank
from rtsync.dsp.window import WeightedMeans
from rtsync.measures.band import Band, Windowed

_SPACING_HZ = 1.0  # Where the band's width allows.
_FEWEST_STEPS, _MOST_STEPS = 2, 32
_WIDTH_SPACINGS = 0.8  # Each Gaussian filter's deviation, in spacings: much like a Hann window with that resolution.
_REACH_DEVIATIONS = 4.5  # Deviations, beyond which a filter is negligible.


def frequencies(low: float, high: float) -> NDArray[np.float64]:
    """Where coherency is taken."""
    steps = min(max(math.ceil((high - low) / _SPACING_HZ), _FEWEST_STEPS), _MOST_STEPS)
    return np.linspace(low, high, steps + 1)


@lru_cache(maxsize=16)
def _design(sfreq: float, low: float, high: float, mains: float | None) -> Bank:
    centres = frequencies(low, high)
    deviation = _WIDTH_SPACINGS * (centres[1] - centres[0])

    def gains(grid: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-0.5 * ((grid - centres[:, None]) / deviation) ** 2)

    return smooth_bank(sfreq, gains, (low, high + _REACH_DEVIATIONS * deviation), mains, finest=deviation)


class Estimator(Windowed):
    def __init__(self, band: Band) -> None:
        plan = band.plan
        bank = _design(plan.sfreq, plan.low, plan.high, plan.mains)
        spacing = (plan.high - plan.low) / (len(bank.second) - 1)
        signal = band.filtered(bank, bandpass.phasor_step(bank, 2 * spacing, plan.seconds), plan.window)
        super().__init__(plan, signal)
        self.note = f"coherency at {len(bank.second)} frequencies, {spacing:.3g} Hz apart"
        self._means = [
            band.add(WeightedMeans(signal, ring, tiles.CROSS, band.pairs, plan.window, band.memory))
            for ring in signal.values
        ]

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        real, imag = np.stack([means.parts() for means in self._means], axis=1)
        np.sum(real[:-1] * imag[1:] - imag[:-1] * real[1:], axis=0, out=out)
