"""Wavelet coherence in db8 sub-bands (Patnaik, Chaudhari and Moharkar): ``msc`` and ``msc_phase``.

The sub-band split and each Morlet wavelet are linear filters, so each pair of them is applied as one.
"""

import math
from functools import lru_cache

import numpy as np
import pywt
from numpy.typing import NDArray

from rtsync.dsp import bandpass, tiles
from rtsync.dsp.bank import Bank, smooth_bank
from rtsync.dsp.window import WeightedMeans
from rtsync.measures.band import Band, Windowed

_OMEGA = 6.0  # Morlet's usual centre frequency, in units of its spectral width.
_VOICES = 6  # Wavelets to an octave.
_REACH = 4.5  # Spectral widths, beyond which a wavelet is negligible.
_LEAKAGE = 1e-5  # A wavelet with less than this share of a channel's top power has only leakage in it.


def levels(sfreq: float, low: float, high: float) -> range:
    """The detail levels that overlap a band. Level j spans sfreq / 2**(j + 1) to sfreq / 2**j."""
    return range(max(1, math.floor(math.log2(sfreq / high) + 1e-9)), math.ceil(math.log2(sfreq / low) - 1e-9))


def subband_edges(sfreq: float, low: float, high: float) -> tuple[float, float]:
    used = levels(sfreq, low, high)
    return sfreq / 2 ** (used[-1] + 1), sfreq / 2 ** used[0]


def subband_gain(sfreq: float, used: range, frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
    """The response of the undecimated db8 transform, rebuilt from the ``used`` detail levels alone."""
    scaling = np.array(pywt.Wavelet("db8").dec_lo)
    smooth, gain = np.ones(len(frequencies)), np.zeros(len(frequencies))
    for level in range(1, used[-1] + 1):
        turn = np.exp(-2j * np.pi * frequencies / sfreq * 2 ** (level - 1))
        lower_half = np.abs(np.polyval(scaling, turn)) ** 2 / 2
        if level in used:
            gain += smooth * (1 - lower_half)
        smooth *= lower_half
    return gain


def centres(low: float, high: float) -> NDArray[np.float64]:
    return np.geomspace(low, high, 1 + math.ceil(_VOICES * math.log2(high / low)))


@lru_cache(maxsize=16)
def _design(sfreq: float, low: float, high: float, mains: float | None) -> Bank:
    def gains(frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
        morlet = np.exp(-0.5 * (_OMEGA * (frequencies / centres(low, high)[:, None] - 1)) ** 2)
        return morlet * subband_gain(sfreq, levels(sfreq, low, high), frequencies)

    return smooth_bank(sfreq, gains, (low, high * (1 + _REACH / _OMEGA)), mains)


class Estimator(Windowed):
    def __init__(self, band: Band) -> None:
        plan = band.plan
        bank = _design(plan.sfreq, plan.low, plan.high, plan.mains)
        signal = band.filtered(bank, bandpass.phasor_step(bank, plan.high / 2, plan.seconds), plan.window)
        super().__init__(plan, signal)
        self.frequencies = centres(plan.low, plan.high)
        low, high = subband_edges(plan.sfreq, plan.low, plan.high)
        self.note = f"db8 sub-bands span {low:.4g}-{high:.4g} Hz, peak sought in {plan.low:g}-{plan.high:g} Hz"
        self._pairs = band.pairs
        self._means = [
            band.add(WeightedMeans(signal, ring, tiles.CROSS, band.pairs, plan.window, band.memory))
            for ring in signal.values
        ]

    def spectrum(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The real and imaginary coherency as ``(n_frequencies, n_pairs)``; 0 where a channel has no power."""
        power = np.array([means.power for means in self._means])
        present = power > _LEAKAGE * power.max(axis=0)
        parts = np.stack([means.parts() for means in self._means], axis=1)
        real, imag = parts * (present[:, self._pairs.first] & present[:, self._pairs.second])
        return real, imag

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        real, imag = self.spectrum()
        squared = real * real + imag * imag
        if measure == "msc":
            np.minimum(squared.max(axis=0), 1, out=out)
        else:
            peak = squared.argmax(axis=0), np.arange(len(out))
            out[:] = np.where(squared[peak] > 0, np.arctan2(imag[peak], real[peak]), np.nan)
