"""Simulated EEG with a known coupling, for demonstrations and tests.

>>> sim = Simulator(seed=1)
>>> sim.read(500).shape
(500, 19)
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from rtsync.errors import InputError
from rtsync.montage.electrodes import channel_index

__all__ = ["Simulator"]

_TEN_TWENTY = (
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3", "Pz", "P4", "P8",
    "O1", "O2",
)  # fmt: skip
_COUPLED = (("C3", "C4"), ("F3", "O1"), ("F4", "O2"))
_ALPHA = (8.0, 12.0)
_FADE = 0.25


class Simulator:
    """Endless EEG in microvolts: each channel has its own 1/f background and its own alpha rhythm.

    In the first ``period`` seconds and every other such period, each pair in ``coupled`` shares one rhythm,
    and its first channel leads by 60 degrees. By default those are C3-C4, F3-O1 and F4-O2, where they exist.
    The output does not depend on how it is read out.
    """

    def __init__(
        self,
        sfreq: float = 250.0,
        ch_names: Sequence[str] = _TEN_TWENTY,
        coupled: Sequence[tuple[str, str]] | None = None,
        period: float = 8.0,
        seed: int | None = None,
    ) -> None:
        if not (sfreq >= 50 and period > 0):
            raise InputError("the simulator needs a sampling rate of at least 50 Hz and a positive period")
        if coupled is None:
            coupled = [pair for pair in _COUPLED if {*pair} <= {*ch_names}]
        self.sfreq, self.ch_names, self.coupled, self.period = sfreq, list(ch_names), list(coupled), period
        self._pairs = [[channel_index(name, self.ch_names) for name in pair] for pair in coupled]
        self._random = np.random.default_rng(seed)
        self._count = 0
        # Poles and zeros that alternate along the frequency axis give a slope of 1/f.
        corners = np.exp(-2 * np.pi * np.geomspace(0.3, sfreq / 4, 8) / sfreq)
        self._background = _Noise(signal.zpk2sos(corners[1::2], corners[::2], 1), len(ch_names), sfreq)
        envelope = signal.butter(2, (_ALPHA[1] - _ALPHA[0]) / 2, fs=sfreq, output="sos")
        self._rhythms = _Noise(envelope, 2 * (len(ch_names) + len(coupled)), sfreq)

    def is_coupled(self, times: ArrayLike) -> NDArray[np.bool_]:
        """Whether the pairs are coupled at these seconds from the first sample."""
        return np.asarray(times) // self.period % 2 == 0

    def read(self, n_samples: int) -> NDArray[np.float64]:
        """The next ``(n_samples, n_channels)`` values."""
        n_channels = len(self.ch_names)
        if n_samples == 0:
            return np.empty((0, n_channels))
        times = (self._count + np.arange(n_samples)) / self.sfreq
        self._count += n_samples
        white = self._random.standard_normal((n_samples, 3 * n_channels + 2 * len(self._pairs)))
        parts = self._rhythms.shape(white[:, n_channels:])
        rhythms = (parts[:, ::2] + 1j * parts[:, 1::2]) * np.exp(1j * np.pi * sum(_ALPHA) * times)[:, None]
        fade = np.clip(times % self.period / _FADE, 0, 1)
        share = 0.98 * np.where(self.is_coupled(times), fade, 1 - fade)
        for shared, pair in zip(rhythms[:, n_channels:].T, self._pairs, strict=True):
            for channel, turn in zip(pair, (1, np.exp(-1j * np.pi / 3)), strict=True):
                rhythms[:, channel] = np.sqrt(1 - share**2) * rhythms[:, channel] + share * turn * shared
        return 12 * self._background.shape(white[:, :n_channels]) + 16 * rhythms[:, :n_channels].real


class _Noise:
    """Filters white noise to unit variance, and remembers where it was."""

    def __init__(self, sos: NDArray[np.float64], n_channels: int, sfreq: float) -> None:
        self._sos = sos
        self._gain = 1 / np.linalg.norm(signal.sosfilt(sos, signal.unit_impulse(int(5 * sfreq))))
        self._state = np.zeros((len(sos), 2, n_channels))

    def shape(self, white: NDArray[np.float64]) -> NDArray[np.float64]:
        coloured, self._state = signal.sosfilt(self._sos, white, axis=0, zi=self._state)
        return self._gain * coloured
