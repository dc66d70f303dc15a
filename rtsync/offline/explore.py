"""A closer look at signals in memory: what the wavelet, ridge and EMD measures see."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtsync.bands import band_edges, band_name
from rtsync.core.processor import Processor
from rtsync.errors import InputError
from rtsync.settings import Settings, given_or_default

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class CoherenceMap:
    """``msc`` and ``phase`` are ``(n_frequencies, n_times)``. ``times`` have the delay taken off."""

    times: NDArray[np.float64]
    frequencies: NDArray[np.float64]
    msc: NDArray[np.float32]
    phase: NDArray[np.float32]

    def plot(self, ax: "Axes | None" = None, threshold: float = 0.7) -> "Axes":
        """Draw the map, with phase arrows above ``threshold``: right is in phase, and up is x leading."""
        from rtsync.offline.coherence_plot import draw_coherence

        return draw_coherence(self.times, self.frequencies, self.msc, self.phase, ax, threshold)


@dataclass(frozen=True)
class Modes:
    """Each array is ``(n_modes, n_samples)``, fastest mode first. With ``residue`` the modes sum to the signal."""

    modes: NDArray[np.float64]
    residue: NDArray[np.float64]
    phase: NDArray[np.float64]
    """Radians."""
    frequency: NDArray[np.float64]
    """Hz."""
    energy: NDArray[np.float64]
    """The squared envelope."""


def coherence_map(
    x: ArrayLike,
    y: ArrayLike,
    sfreq: float,
    band: Any = (4, 45),
    *,
    cycles: float = 12.0,
    mains: float | None = None,
) -> CoherenceMap:
    """Wavelet coherence and phase (x minus y) of two signals, over time and frequency.

    Each octave is summed over ``cycles`` periods of its lowest frequency. It is NaN where that window and
    the wavelets reach past the signals' ends.
    """
    first, second = _signal(x), _signal(y)
    if len(first) != len(second):
        raise InputError(f"the two signals must be equally long, not {len(first)} and {len(second)} samples")
    if not (sfreq > 0 and cycles > 0):
        raise InputError(f"sfreq and cycles must be above 0, not {sfreq} and {cycles}")
    low, high = band_edges(band_name(band))
    octaves = list(pairwise(np.geomspace(low, high, 1 + math.ceil(math.log2(high / low))).tolist()))
    rate = min(sfreq, max(20.0, 2 * high / cycles))
    times = np.arange(0, len(first) / sfreq, 1 / rate)
    frequencies, parts = [], []
    for index, octave in enumerate(octaves):
        settings = Settings(bands=[octave], window=cycles / octave[0], rate=rate, measures="msc", mains=mains)
        proc = Processor(sfreq, ["x", "y"], settings)
        estimator: Any = proc.estimators["msc"][0]
        spectra = np.full((len(first) // proc.hop + 1, len(estimator.frequencies)), np.nan, np.complex64)
        for frame in _hops(proc, np.column_stack([first, second])):
            real, imag = estimator.spectrum()
            spectra[frame] = (real + 1j * imag)[:, 0]
        nearest = np.round((times + estimator.delay) * proc.rate - 1).astype(int).clip(0, len(spectra) - 1)
        shared = 1 if index else 0  # An octave begins where the one below it ends.
        frequencies.append(estimator.frequencies[shared:])
        parts.append(spectra[nearest].T[shared:])
    coherency = np.concatenate(parts)
    return CoherenceMap(times, np.concatenate(frequencies), np.minimum(np.abs(coherency) ** 2, 1), np.angle(coherency))


def ridge_frequency(
    data: ArrayLike, sfreq: float, settings: Settings | None = None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each channel's ridge in Hz, for ``(n_samples, n_channels)`` data or one signal; NaN where there is none.

    Returns times and ``(n_times, n_bands, n_channels)`` frequencies, with the wavelets' delay taken off.
    ``settings`` give the bands, the rate, the mains and ``ridge_step``; ``ridge_rank=2`` gives the next ridge.
    """
    columns = np.asarray(data)
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or not 0 < columns.shape[1] <= len(columns):
        raise InputError(f"data must have the shape (n_samples, n_channels), not {columns.shape}")
    n_channels = columns.shape[1]
    columns = columns if n_channels > 1 else np.repeat(columns, 2, axis=1)
    plain = given_or_default(settings).unwired().replace(measures="ridge", pairs=[("0", "1")])
    proc = Processor(sfreq, [str(n) for n in range(columns.shape[1])], plain)
    estimators: list[Any] = proc.estimators["ridge"]
    n_frames = len(columns) // proc.hop
    lags = [
        round((e.delay - plain.window_of(band) / 2) * proc.rate)
        for e, band in zip(estimators, plain.bands, strict=True)
    ]
    ridges = np.full((n_frames, len(estimators), n_channels), np.nan)
    for frame in _hops(proc, columns):
        for band, (estimator, lag) in enumerate(zip(estimators, lags, strict=True)):
            if frame >= lag:
                ridges[frame - lag, band] = estimator.frequencies()[:n_channels]
    return (np.arange(1, n_frames + 1) * proc.hop - 1) / sfreq, ridges


def emd(signal: ArrayLike, sfreq: float, *, max_modes: int = 16) -> Modes:
    """The empirical modes of one signal, as it is: no filter comes first."""
    from rtsync.dsp.sift import sift
    from rtsync.measures.emd import padded_length, quadrature

    values = _signal(signal)
    if not (np.isfinite(values).all() and sfreq > 0 and 0 < max_modes <= 64):
        raise InputError("emd needs finite values, a positive sampling rate, and 1 to 64 modes")
    modes = np.empty((max_modes, len(values)))
    modes = modes[: sift(values, 0.0, modes)].copy()
    hilbert = modes + 1j * quadrature(modes, padded_length(len(values)))[:, : len(values)]
    phase = np.angle(hilbert)
    frequency = np.gradient(np.unwrap(phase), axis=1) * sfreq / (2 * np.pi)
    return Modes(modes, values - modes.sum(axis=0), phase, frequency, np.abs(hilbert) ** 2)


def _signal(values: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(values)
    if array.ndim != 1 or len(array) < 2 or array.dtype.kind not in "fiu":
        raise InputError(f"a signal is a one-dimensional array of real numbers, not {array.dtype} {array.shape}")
    return array.astype(np.float64)


def _hops(proc: Processor, data: NDArray) -> Iterator[int]:
    """Push one frame's samples at a time, and give that frame's index."""
    for frame in range(len(data) // proc.hop):
        proc.push(data[frame * proc.hop : (frame + 1) * proc.hop])
        yield frame
