"""Artefacts in a pair's window: the measure ``clean``, and their rejection from every other measure."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rtsync.measures.band import Band, Windowed

Read = Callable[[str, NDArray[np.float32]], None]
_ROUNDING = 1e-6  # A share that equals the limit must pass, although it is a float32.


class Estimator(Windowed):
    def __init__(self, band: Band) -> None:
        super().__init__(band.plan, band.signal)
        self._signal, self._pairs, self._window = band.signal, band.pairs, band.plan.window
        self._shares = _Shares(band, self.delay, band.pairs.first, band.pairs.second)
        self._channel_shares = _Shares(band, self.delay, band.channels, band.channels)
        self._n_channels = len(band.channels)

    def channel_shares(self) -> NDArray[np.float32]:
        """Each channel's own clean share of the window that ends now."""
        shares = np.empty(self._n_channels, np.float32)
        self._channel_shares.write(shares)
        return shares

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        self._shares.write(out)
        bad = self._signal.good_from > (self._shares.artefacts.count - self._window) // self._signal.step
        if bad.any():
            out[bad[self._pairs.first] | bad[self._pairs.second]] = np.nan


class _Shares:
    """The clean share of the window whose middle lies ``delay`` seconds back."""

    def __init__(self, band: Band, delay: float, first: NDArray[np.int64], second: NDArray[np.int64]) -> None:
        self.artefacts = band.shared.artefacts
        self._window, self._first, self._second = band.plan.window, first, second
        self._delay_samples = delay * band.plan.sfreq - self._window / 2
        self.artefacts.remember(round(self._delay_samples) + self._window)

    def write(self, out: NDArray[np.float32]) -> None:
        self.artefacts.clean_shares(
            self.artefacts.count - self._delay_samples, self._window, self._first, self._second, out
        )


def rejecting(read: Read, band: Band, delay: float, per: str, most: float) -> Read:
    """``read``, with NaN where artefacts touch more than the share ``most`` of the measure's own window."""
    first, second = (band.pairs.first, band.pairs.second) if per == "pair" else (band.channels, band.channels)
    shares, clean = _Shares(band, delay, first, second), np.empty(len(first), np.float32)

    def read_and_reject(measure: str, out: NDArray[np.float32]) -> None:
        read(measure, out)
        shares.write(clean)
        out[clean < 1 - most - _ROUNDING] = np.nan

    return read_and_reject
