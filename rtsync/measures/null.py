"""What PLV looks like between independent channels, given an effective number of samples.

For unit phasors with the autocorrelations a and b, and a window of N samples,

    1 / N_eff = (1 / N) * sum over |k| < N of (1 - |k| / N) * Re[a(k) * conj b(k)].
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, betaln, hyp2f1, ndtri

from rtsync.dsp.bank import Bank

Z_LEVEL = (math.sqrt(2 / math.pi), float(ndtri(0.975)))
"""The mean size of a normal deviate and its 95% level, which are those of ``plv_z`` and ``ciplv_z``."""


def lag_weights(window: float) -> NDArray[np.float64]:
    """The weight of each lag from 0 up in 1 / N_eff."""
    weights = 2 * (1 - np.arange(math.ceil(window)) / window) / window
    weights[0] /= 2
    return weights


class NoiseModel:
    """The phasors of white noise after a filter."""

    def __init__(self, bank: Bank) -> None:
        taps = bank.impulse_response()
        size = 1 << (2 * len(taps)).bit_length()
        rho = np.fft.ifft(np.abs(np.fft.fft(taps, size)) ** 2)[: len(taps)]
        rho /= rho[0].real
        self._sfreq = bank.sfreq
        self._correlation = np.pi / 4 * rho * hyp2f1(0.5, 0.5, 2, np.minimum(np.abs(rho) ** 2, 1))

    def effective_count(self, window: int, rhythm: float | None = None) -> float:
        """N_eff against other such noise, or against a steady rhythm of the frequency ``rhythm``."""
        own = self._correlation[:window]
        lags = np.arange(len(own))
        other = own if rhythm is None else np.exp(2j * np.pi * rhythm * lags / self._sfreq)
        return window / float((1 - lags / window) * np.where(lags, 2, 1) @ (own * other.conj()).real)


def mean_plv(count: NDArray) -> NDArray:
    """The root of pi / 4N, with the next term of its series, which matters only for a few samples."""
    return np.sqrt(np.pi / 4 / count) * (1 + 0.125 / count)


def count_for(mean: float) -> float:
    """The inverse of ``mean_plv``."""
    count = math.pi / 4 / mean**2
    for _ in range(8):
        count = math.pi / 4 * ((1 + 0.125 / count) / mean) ** 2
    return count


def ciplv_level(count: float) -> tuple[float, float]:
    """The mean of ciplv and its 95% level, given that its square follows Beta(1/2, N - 1)."""
    rest = max(count - 1, 1e-6)
    return math.exp(betaln(1, rest) - betaln(0.5, rest)), math.sqrt(betaincinv(0.5, rest, 0.95))


def plv_at(p: float, count: float) -> float:
    """The PLV whose p-value is ``p``, or 1 if none is so small: the inverse of Zar's approximation."""
    total = 1 + 2 * count
    return min(1.0, math.sqrt(total**2 - max(total + math.log(p), 0) ** 2) / (2 * count))
