"""Tells whether a reader of XDF may smooth a stream's timestamps.

By default, pyxdf and MATLAB's ``load_xdf`` split a stream at its long gaps, and put one straight line through the
timestamps of each part. That removes jitter, and gives the true rate. But it moves all that lies near a short gap.
"""

import numpy as np
from numpy.typing import NDArray

# The readers' defaults: a gap is a break if it is longer than both.
_BREAK_S, _BREAK_SAMPLES = 1.0, 500
_KEPT_STAMPS = 2**14  # At most. A gap shifts all later timestamps, so every n-th one shows it.
_WINDOW_S = 2.0  # Holds several packets of any amplifier, and so shows their jitter.
_FEWEST_WINDOWS = 8  # So that most windows of a short stream have no gap, and show only jitter.
_MOST_WINDOWS = 256  # So that each window of a long stream still has 32 of the kept timestamps.
_MOST_DRIFT = 0.005  # An amplifier's clock is hardly slower than this share.
_HARMLESS_S = 0.002  # Less than a marker's own uncertainty.
_MOST_JITTER_S = 0.05  # More than a wireless headset has. Such a stream is irregular, whatever rate it declares.


class Spacing:
    """Takes all timestamps of a stream that declares a rate, and keeps a bounded selection."""

    def __init__(self, sfreq: float) -> None:
        self.breaks: list[int] = []
        """The index of the first sample after each long gap."""
        self._sfreq, self._break_s = sfreq, max(_BREAK_S, _BREAK_SAMPLES / sfreq)
        self._kept: list[float] = []
        self._stride = 1
        self._count = 0
        self._last: float | None = None

    def add(self, stamps: NDArray[np.float64]) -> None:
        steps = np.diff(stamps, prepend=stamps[0] if self._last is None else self._last)
        self.breaks += (self._count + np.flatnonzero(np.abs(steps) > self._break_s)).tolist()
        self._kept += stamps[-self._count % self._stride :: self._stride].tolist()
        self._count, self._last = self._count + len(stamps), float(stamps[-1])
        while len(self._kept) > _KEPT_STAMPS:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def smoothing_misleads(self) -> bool:
        """Whether the lines would move some stretch of samples by more than twice the jitter that they remove."""
        stamps = np.array(self._kept)
        if not np.isfinite(stamps).all():
            return True
        parts = [part for part in np.split(stamps, [-(-at // self._stride) for at in self.breaks]) if len(part) > 2]
        if not parts:
            return False
        moved = np.concatenate([_off_the_line(part) for part in parts])
        n_windows = int(np.clip(self._count / self._sfreq / _WINDOW_S, _FEWEST_WINDOWS, _MOST_WINDOWS))
        windows = np.array_split(moved, min(n_windows, len(moved)))
        jitter = min(float(np.median([window.std() for window in windows])), _MOST_JITTER_S)
        counted = sum(len(part) - 1 for part in parts) * self._stride / self._sfreq
        if sum(part[-1] - part[0] for part in parts) > (1 + _MOST_DRIFT) * counted + 4 * jitter:
            jitter = 0.0  # Samples are lost throughout, which only looks like jitter.
        worst = max(float(np.sqrt(np.mean(window**2))) for window in windows)
        return worst > max(_HARMLESS_S, 2 * jitter)


def _off_the_line(stamps: NDArray[np.float64]) -> NDArray[np.float64]:
    """What is left of evenly counted timestamps after their least-squares line."""
    index, centred = np.arange(len(stamps)) - (len(stamps) - 1) / 2, stamps - stamps.mean()
    return np.asarray(centred - index * (index @ centred) / (index @ index))
