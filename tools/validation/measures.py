"""Sections of validate.py on dpli, psi, aec, ccorr and power against other libraries, and on --transition.

Each peer gets the same windows of the raw EEG, and filters them in its own way. HyPyP is used if it is installed.
"""

import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

import rtsync
from tests.oracles import read_edf, run

Figures = Iterator[tuple[str, float]]
SFREQ = 500
WINDOW = 10
ALPHA = (8, 12)
TRANSITIONS = (None, 3, 4, 6)


def _epochs(samples: NDArray, starts: NDArray) -> NDArray:
    return np.array([samples[start : start + WINDOW * SFREQ].T for start in starts])


def _alpha(eeg: NDArray, taps: NDArray | None) -> NDArray:
    """The analytic signal without delay, from the given taps or else from MNE's default filter."""
    from mne.filter import filter_data

    if taps is not None:
        return signal.fftconvolve(eeg, taps[:, None], "same", axes=0)
    return signal.hilbert(filter_data(eeg.T, SFREQ, *ALPHA, verbose="error")).T


def _segments(epoch: NDArray, seconds: int) -> NDArray:
    """Overlapping pieces of one window, which mne-connectivity takes as its epochs."""
    length = seconds * SFREQ
    return np.array([epoch[:, at : at + length] for at in range(0, epoch.shape[1] - length + 1, length // 5)])


def mne_dpli(eeg: NDArray, starts: NDArray) -> NDArray:
    from mne_connectivity import spectral_connectivity_epochs

    # It averages over epochs. A Hann window of 0.3 s about 10 Hz passes much the same as our filter.
    length, pairs = round(0.3 * SFREQ), np.triu_indices(eeg.shape[1], 1)
    filtered = signal.sosfiltfilt(signal.butter(2, (5, 15), "band", fs=SFREQ, output="sos"), eeg, axis=0)
    values = []
    for start in starts:
        firsts = range(start - length // 2, start + WINDOW * SFREQ - length // 2, SFREQ // 20)
        epochs = np.array([filtered[first : first + length].T for first in firsts])
        result = spectral_connectivity_epochs(
            epochs, method="dpli", indices=pairs, sfreq=SFREQ, mode="fourier", fmin=9, fmax=11, verbose="error"
        )
        values.append(result.get_data()[:, 0])
    return np.array(values)


def mne_psi(eeg: NDArray, starts: NDArray) -> NDArray:
    from mne_connectivity import phase_slope_index

    # It leaves out the frequencies at fmin and fmax, so these take in 8 to 12 Hz.
    options = {"sfreq": SFREQ, "mode": "fourier", "fmin": 7.5, "fmax": 12.5, "verbose": "error"}
    pairs = np.triu_indices(eeg.shape[1], 1)
    results = (phase_slope_index(_segments(epoch, 1), indices=pairs, **options) for epoch in _epochs(eeg, starts))
    return np.array([result.get_data()[:, 0] for result in results])


def mne_aec(analytic: NDArray, starts: NDArray) -> NDArray:
    from mne_connectivity import envelope_correlation

    first, second = np.triu_indices(analytic.shape[1], 1)
    return envelope_correlation(_epochs(analytic, starts)).get_data("dense")[:, first, second, 0]


def hypyp_ccorr(analytic: NDArray, starts: NDArray) -> NDArray:
    from hypyp.sync import ACCorr

    first, second = np.triu_indices(analytic.shape[1], 1)
    epochs = _epochs(analytic, starts)[:, None]
    return ACCorr(show_progress=False).compute(epochs, WINDOW * SFREQ, (0, 1, 3, 2))[:, 0, first, second]


def welch_power(eeg: NDArray, starts: NDArray) -> NDArray:
    frequencies, density = signal.welch(_epochs(eeg, starts), SFREQ, nperseg=SFREQ, noverlap=0.8 * SFREQ)
    return density[..., (frequencies >= ALPHA[0]) & (frequencies <= ALPHA[1])].sum(axis=-1)


PEERS = {"dpli": mne_dpli, "psi": mne_psi, "aec": mne_aec, "ccorr": hypyp_ccorr, "power": welch_power}
OF_ANALYTIC_SIGNALS = ("aec", "ccorr")


def against_peer(measure: str, eeg: NDArray, our_filter: bool = False) -> tuple[NDArray, NDArray]:
    """Our values and the peer's for the same windows of alpha, each as ``(n_windows, n_columns)``."""
    proc, frames = run(eeg, SFREQ, measures=measure, window=WINDOW, rate=2 / WINDOW)
    valid = np.isfinite(frames[measure]).all(axis=(1, 2))
    starts = np.round((frames.times[valid] - proc.delay[0] - WINDOW / 2) * SFREQ).astype(int)
    with warnings.catch_warnings(action="ignore"):
        if measure in OF_ANALYTIC_SIGNALS:
            eeg = _alpha(eeg, proc.impulse_response() if our_filter else None)
        return frames[measure][valid, 0], PEERS[measure](eeg, starts)


def agreement(ours: NDArray, theirs: NDArray) -> tuple[float, float]:
    """The correlation over all windows and columns, and the mean distance."""
    return float(np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]), float(np.abs(ours - theirs).mean())


def further_peers(folder: Path) -> Figures:
    eeg = read_edf(folder / "Subject00_2.edf")
    for measure, peer in PEERS.items():
        if peer is hypyp_ccorr and not find_spec("hypyp"):
            continue
        ours, theirs = against_peer(measure, eeg)
        correlation, distance = agreement(ours, theirs)
        yield f"{peer.__name__}: r", correlation
        if measure == "power":
            yield f"{peer.__name__}: median ratio", float(np.median(ours / theirs))
        else:
            yield f"{peer.__name__}: mean distance", distance
        if measure in OF_ANALYTIC_SIGNALS:
            yield f"{peer.__name__} after our filter: mean distance", agreement(*against_peer(measure, eeg, True))[1]


def wide_false_positives(folder: Path) -> Figures:
    """The share of p < 0.05 between electrodes of different people, with the minimum-phase filter."""
    recordings = [read_edf(path) for path in sorted(folder.glob("Subject*_2.edf"))[:6]]
    pairs = [(f"ch{one}", f"ch{19 + other}") for one in range(19) for other in range(19)]
    settings = {"bands": "alpha,beta", "measures": "plv_p,ciplv_p", "filter": "minimum", "rate": 2, "pairs": pairs}
    for transition in TRANSITIONS:
        parts = []
        for first, second in combinations(recordings, 2):
            length = min(len(first), len(second))
            parts.append(run(np.hstack([first[:length], second[:length]]), SFREQ, transition=transition, **settings)[1])
        frames = rtsync.Frames.concatenate(parts)
        for measure in frames.measures:
            for index, band in enumerate(frames.bands):
                p = frames[measure][:, index]
                yield f"transition {transition or 'default'}, {measure}, {band}", float(np.mean(p[p >= 0] < 0.05))


def detection_times(transition: float | None, window: float, seconds: int = 1800) -> NDArray:
    """Seconds from each onset of a simulated coupling to the first ``plv_p`` under 0.01, with minimum phase."""
    sim = rtsync.simulate.Simulator(ch_names=["a", "b"], coupled=[("a", "b")], period=6, seed=0)
    settings = {"measures": "plv_p", "filter": "minimum", "transition": transition, "window": window, "rate": 50}
    frames = run(sim.read(250 * seconds), 250, **settings)[1]
    found = np.append(frames.times[frames["plv_p"][:, 0, 0] < 0.01], np.inf)
    onsets = np.arange(36, seconds - 20, 12)
    return found[np.searchsorted(found, onsets)] - onsets


def wide_onset() -> Figures:
    for transition in TRANSITIONS:
        name = f"transition {transition or 'default'}"
        (design,) = rtsync.design(250, rtsync.Settings(filter="minimum", transition=transition))
        yield f"{name}: filter delay at 10 Hz (s)", design.delay - design.window / 2
        for window in (1, 2):
            median = float(np.median(detection_times(transition, window)))
            yield f"{name}, {window} s window: median time to detection (s)", median


SECTIONS = (further_peers, wide_false_positives, wide_onset)
