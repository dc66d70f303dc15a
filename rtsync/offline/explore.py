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
    """The wavelet coherence of two signals, as `rtsync.coherence_map` gives it.

    Attributes
    ----------
    times : ndarray, shape (n_times,)
        Seconds from the first sample, with the delay taken off.
    frequencies : ndarray, shape (n_frequencies,)
        In Hz.
    msc : ndarray, shape (n_frequencies, n_times)
        The magnitude-squared coherence, from 0 to 1.
    phase : ndarray, shape (n_frequencies, n_times)
        The phase of x minus that of y, in radians.

    Examples
    --------
    >>> data = rtsync.simulate.Simulator(sfreq=250.0, seed=0).read(2500)
    >>> rtsync.coherence_map(data[:, 0], data[:, 1], 250.0, band=(8, 16)).times.shape
    (200,)
    """

    times: NDArray[np.float64]
    frequencies: NDArray[np.float64]
    msc: NDArray[np.float32]
    phase: NDArray[np.float32]

    def plot(self, ax: "Axes | None" = None, threshold: float = 0.7) -> "Axes":
        """Draw the map, with arrows for the phase: right is in phase, and up is x leading.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.
        threshold : float
            The coherence above which arrows are drawn.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the map.

        Examples
        --------
        >>> data = rtsync.simulate.Simulator(sfreq=250.0, seed=0).read(2500)
        >>> chart = rtsync.coherence_map(data[:, 0], data[:, 1], 250.0, band=(8, 16))
        >>> chart.plot().figure.savefig("coherence.png")
        """
        from rtsync.offline.coherence_plot import draw_coherence

        return draw_coherence(self.times, self.frequencies, self.msc, self.phase, ax, threshold)


@dataclass(frozen=True)
class Modes:
    """The empirical modes of a signal, fastest first, as `rtsync.emd` gives them.

    Attributes
    ----------
    modes : ndarray, shape (n_modes, n_samples)
        In the signal's unit. With `residue` they sum to the signal.
    residue : ndarray, shape (n_samples,)
        The trend that is left.
    phase : ndarray, shape (n_modes, n_samples)
        In radians.
    frequency : ndarray, shape (n_modes, n_samples)
        In Hz.
    energy : ndarray, shape (n_modes, n_samples)
        The squared envelope.

    Examples
    --------
    >>> signal = np.random.default_rng(0).standard_normal(500)
    >>> result = rtsync.emd(signal, 250.0)
    >>> np.allclose(result.modes.sum(axis=0) + result.residue, signal)
    True
    """

    modes: NDArray[np.float64]
    residue: NDArray[np.float64]
    phase: NDArray[np.float64]
    frequency: NDArray[np.float64]
    energy: NDArray[np.float64]


def coherence_map(
    x: ArrayLike,
    y: ArrayLike,
    sfreq: float,
    band: Any = (4, 45),
    *,
    cycles: float = 12.0,
    mains: float | None = None,
) -> CoherenceMap:
    """Map the wavelet coherence and phase of two signals over time and frequency.

    Parameters
    ----------
    x, y : array_like, shape (n_samples,)
        The signals, in any unit.
    sfreq : float
        Their sampling rate in Hz.
    band : str or tuple of float
        The frequencies to cover: a band's name, or its edges in Hz.
    cycles : float
        Each octave is summed over so many periods of its lowest frequency.
    mains : float, optional
        The mains frequency to remove, or 0 for none. By default both 50 and 60 Hz are.

    Returns
    -------
    CoherenceMap
        It is NaN where the window and the wavelets reach past the signals' ends.

    Examples
    --------
    >>> data = rtsync.simulate.Simulator(sfreq=250.0, seed=0).read(2500)
    >>> chart = rtsync.coherence_map(data[:, 0], data[:, 0], 250.0, band=(8, 16))
    >>> round(float(np.nanmean(chart.msc)), 3)
    1.0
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
    """Follow the frequency of each channel's wavelet ridge, which is its strongest rhythm in a band.

    Parameters
    ----------
    data : array_like, shape (n_samples, n_channels) or (n_samples,)
        The signals, in any unit.
    sfreq : float
        Their sampling rate in Hz.
    settings : Settings, optional
        Gives the bands, the rate, the mains and ``ridge_step``. With ``ridge_rank=2``, the next ridge is followed.

    Returns
    -------
    times : ndarray, shape (n_times,)
        Seconds from the first sample, with the wavelets' delay taken off.
    frequencies : ndarray, shape (n_times, n_bands, n_channels)
        In Hz, or NaN where there is no ridge.

    Examples
    --------
    >>> tone = np.sin(2 * np.pi * 10 * np.arange(2500) / 250)
    >>> times, frequencies = rtsync.ridge_frequency(tone, 250.0)
    >>> round(float(np.nanmedian(frequencies)))
    10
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
    """Sift one signal into its empirical modes, with no filter before.

    Parameters
    ----------
    signal : array_like, shape (n_samples,)
        Finite values, in any unit.
    sfreq : float
        Its sampling rate in Hz.
    max_modes : int
        The most modes to take, up to 64.

    Returns
    -------
    Modes
        The modes, with the phase, frequency and energy of each at every sample.

    Examples
    --------
    >>> seconds = np.arange(1000) / 250
    >>> result = rtsync.emd(np.sin(2 * np.pi * 40 * seconds) + np.sin(2 * np.pi * 5 * seconds), 250.0)
    >>> np.median(result.frequency[:2], axis=1).round().tolist()
    [40.0, 5.0]
    """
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
