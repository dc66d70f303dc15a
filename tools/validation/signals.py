"""Sections of validate.py on signals: the paper's figures, the definitions, peers and chance."""

import warnings
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

import rtsync
from rtsync.bands import NAMED_BANDS
from tests.oracles import defining, noise, pink, read_edf, rhythm, rms, run

Figures = Iterator[tuple[str, float]]
PAPER_CASES = ((0.02, 700), (0.02, 250), (0.01, 700), (0.01, 1100))
LINEAR_MEASURES = ("plv", "ciplv", "pli", "wpli", "coh", "imcoh")


def paper_settings(bandwidth: float, window: int) -> dict:
    """The paper's fractional frequencies, at a sampling rate of 200 Hz."""
    band = (200 * (0.05 - bandwidth / 2), 200 * (0.05 + bandwidth / 2))
    return {"bands": [band], "window": window / 200, "rate": 1, "filter": "paper"}


def paper_pairs(bandwidth: float, window: int, n_windows: int = 1500) -> tuple[float, float]:
    """The mean PLV of the paper's low and high pairs, at 10 dB."""
    phase = 2 * np.pi * 0.05 * np.arange(n_windows * window + 540)
    data = noise(len(phase), 3, seed=window) / 10 * np.sqrt(0.05)
    data[:, 0] += np.sin(phase)
    data[:, 2] += np.sin(phase + 1)
    low, high, _ = np.nanmean(run(data, 200, **paper_settings(bandwidth, window))[1]["plv"][:, 0], axis=0)
    return float(low), float(high)


def paper() -> Figures:
    for bandwidth, window in PAPER_CASES:
        low, high = paper_pairs(bandwidth, window)
        (predicted,) = rtsync.design(200, rtsync.Settings(**paper_settings(bandwidth, window)))
        yield from (
            (f"B {bandwidth} N {window}: {k}", v)
            for k, v in (("low", low), ("design", predicted.chance_rhythm), ("high", high))
        )


def definition(folder: Path) -> Figures:
    """The rms distance from the defining sums: the worst of the five named bands."""
    sources = {"noise": (noise(60_000, 4), 1000), "EEG": (read_edf(folder / "Subject00_2.edf")[:, ::3], 500)}
    for name, (data, sfreq) in sources.items():
        proc, frames = run(data, sfreq, bands=list(NAMED_BANDS), measures=LINEAR_MEASURES)
        for measure in LINEAR_MEASURES:
            yield (
                f"{name} {measure}",
                max(rms(frames[measure][:, b] - defining(proc, data, measure, b)) for b in range(5)),
            )


def zero_phase_correlation(eeg: NDArray) -> float:
    filtered = signal.sosfiltfilt(signal.butter(4, (8, 12), "band", fs=500, output="sos"), eeg, axis=0)
    phasors = np.exp(1j * np.angle(signal.hilbert(filtered, axis=0)))
    windows = (phasors[start : start + 1000] for start in range(0, len(eeg) - 1000, 100))
    theirs = np.mean([np.abs(part.T @ part.conj()) / 1000 for part in windows], axis=0)
    ours = np.nanmean(run(eeg, 500)[1]["plv"][:, 0], axis=0)
    return float(np.corrcoef(ours, theirs[np.triu_indices(eeg.shape[1], 1)])[0, 1])


def against_mne_connectivity(eeg: NDArray) -> dict[str, tuple[float, float]]:
    """For each measure, the correlation and the mean distance of the pairs' means, in alpha with 4 s windows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from mne_connectivity import spectral_connectivity_time

        measures = list(LINEAR_MEASURES)
        epochs = np.array([eeg[start : start + 2500].T for start in range(0, len(eeg) - 2500, 1000)])
        first, second = np.triu_indices(eeg.shape[1], 1)
        results = spectral_connectivity_time(
            epochs, [10.0], measures, indices=(first, second), sfreq=500, mode="cwt_morlet", n_cycles=5.5, padding=0.5,
            average=True, verbose="error",
        )  # fmt: skip
    frames = run(eeg, 500, measures=measures, window=4)[1]
    figures = {}
    for measure, result in zip(measures, results, strict=True):
        ours, theirs = np.nanmean(frames[measure][:, 0], axis=0), result.get_data()[:, 0]
        figures[measure] = float(np.corrcoef(ours, theirs)[0, 1]), float(np.abs(ours - theirs).mean())
    return figures


def peers(folder: Path) -> Figures:
    eeg = read_edf(folder / "Subject00_2.edf")
    yield "zero-phase SciPy: r", zero_phase_correlation(eeg)
    for measure, (correlation, distance) in against_mne_connectivity(eeg).items():
        yield f"mne-connectivity {measure}: r", correlation
        yield f"mne-connectivity {measure}: mean distance", distance


def strangers_p(folder: Path, window: float, kind: str = "linear") -> NDArray:
    """``plv_p`` between electrodes of different people, as ``(n_values, 3)`` for theta, alpha and beta."""
    recordings = {path.stem: read_edf(path) for path in sorted(folder.glob("Subject*.edf"))}
    pairs = [(f"ch{one}", f"ch{19 + other}") for one in range(19) for other in range(19)]
    parts = []
    for (one, first), (other, second) in combinations(recordings.items(), 2):
        if one[:9] != other[:9]:
            length = min(len(first), len(second))
            settings = {
                "bands": "theta,alpha,beta",
                "measures": "plv_p",
                "window": window,
                "rate": 2,
                "filter": kind,
            }
            p = run(np.hstack([first[:length], second[:length]]), 500, pairs=pairs, **settings)[1]["plv_p"]
            parts.append(p.transpose(0, 2, 1).reshape(-1, 3))
    p = np.vstack(parts)
    return p[np.isfinite(p).all(axis=1)]


def false_positives(folder: Path) -> Figures:
    for kind, window in (("linear", 1), ("linear", 2), ("linear", 4), ("minimum", 2)):
        p = strangers_p(folder, window, kind)
        for level in (0.05, 0.01):
            for band, share in zip(("theta", "alpha", "beta"), (p < level).mean(axis=0), strict=True):
                yield f"{kind} {window} s, p < {level}, {band}", float(share)


def detection_rate() -> float:
    """Two 9-11 Hz rhythms that share a source 24 ms apart, each with its own at half that amplitude."""
    shared, one, other = rhythm(150_000, 3, 250).T
    data = np.column_stack([shared + one / 2, np.roll(shared, 6) + other / 2])
    p = run(data, 250, measures="plv_p", window=4)[1]["plv_p"]
    return float((p[np.isfinite(p)] < 0.05).mean())


def mixture_means() -> dict[str, NDArray]:
    """Each measure for a source mixed in at zero lag, for one a quarter cycle late, and for none."""
    source, own = rhythm(150_000, 1, 240)[:, 0], noise(150_000, 4, seed=1) / 10
    data = np.column_stack([source, 0.7 * source, np.roll(source, 6), rhythm(150_000, 1, 240, seed=2)]) + own
    frames = run(data, 240, measures=["plv", "wpli", "imcoh", "ciplv"])[1]
    return {measure: np.nanmean(np.abs(frames[measure][:, 0, :3]), axis=0) for measure in frames.measures}


def chance() -> Figures:
    yield "share of 4 s windows detected", detection_rate()
    for measure, means in mixture_means().items():
        yield from (
            (f"{measure} {case}", float(mean))
            for case, mean in zip(("zero lag", "quarter cycle", "independent"), means, strict=True)
        )
    for window in (1, 2, 4):
        (predicted,) = rtsync.design(250, rtsync.Settings(window=window))
        yield f"white noise, {window} s: design", predicted.chance
        yield (
            f"white noise, {window} s: measured",
            float(np.nanmean(run(noise(100_000, 8), 250, window=window)[1]["plv"])),
        )


def copy_and_stranger(seconds: int = 240, seed: int = 0) -> NDArray:
    """At 256 Hz: a 9-11 Hz rhythm, a copy 23 ms late, and an independent one, each in white noise of half its rms."""
    rhythms = rhythm(256 * seconds, 2, 256, seed=seed)
    data = np.column_stack([rhythms[:, 0], np.roll(rhythms[:, 0], 6), rhythms[:, 1]])
    return data + noise(len(data), 3, seed + 1) / 20


def method_means(data: NDArray, measures: list[str]) -> dict[str, NDArray]:
    frames = run(data, 256, measures=measures, window=4, rate=1)[1]
    return {measure: np.nanmean(frames[measure][:, 0, :2], axis=0) for measure in measures}


def drifting(low: float, high: float, level: float) -> NDArray:
    """Like ``copy_and_stranger``, but oscillators whose frequency wanders over a range, in 1/f noise."""
    times = np.arange(256 * 240) / 256
    tracks = [(low + high) / 2 + (high - low) / 2 * np.sin(2 * np.pi * times / period) for period in (7.0, 5.3)]
    wander = np.cumsum(noise(len(times), 2, seed=5) / 10 * 0.1, axis=0).T
    one, other = (2 * np.pi * np.cumsum(track) / 256 + walk for track, walk in zip(tracks, wander, strict=True))
    return np.sqrt(2) * np.sin(np.column_stack([one, one - 1, other])) + level * pink(len(times), 3) / 10


def methods() -> Figures:
    measures = ["plv", "msc", "ridge", "ridge_plv", "emd_plv"]
    cases = {
        "9-11 Hz": copy_and_stranger(),
        "1/f noise": pink(256 * 240, 3),
        "white noise": noise(256 * 240, 3),
    }
    for case, data in cases.items():
        for measure, (copy, stranger) in method_means(data, measures).items():
            if case == "9-11 Hz":
                yield f"{case} {measure}: copy", float(copy)
            yield f"{case} {measure}: independent", float(stranger)
    for case, span in (("steady", (10, 10)), ("drifting 8-12 Hz", (8, 12)), ("drifting 5-15 Hz", (5, 15))):
        for level in (0.3, 1.5):
            for measure, (copy, stranger) in method_means(drifting(*span, level), ["plv", "emd_plv"]).items():
                yield f"{case}, noise {level}, {measure}: copy", float(copy)
                yield f"{case}, noise {level}, {measure}: independent", float(stranger)


def onset_delays(kind: str, window: float = 2.0) -> NDArray:
    """Seconds from each onset of a coupling to the first ``plv_p`` under 0.01."""
    sim = rtsync.simulate.Simulator(ch_names=["a", "b"], coupled=[("a", "b")], period=6, seed=0)
    frames = run(sim.read(250 * 1800), 250, measures="plv_p", filter=kind, window=window, rate=50)[1]
    found = frames.times[frames["plv_p"][:, 0, 0] < 0.01]
    onsets = np.arange(36, 1780, 12)
    return found[np.searchsorted(found, onsets)] - onsets


def onset() -> Figures:
    for kind in ("linear", "minimum"):
        yield f"{kind}: filter delay at 10 Hz (s)", float(run(noise(1, 2), 250, filter=kind)[0].delay[0] - 1)
        yield f"{kind}: median time to detection (s)", float(np.median(onset_delays(kind)))


SECTIONS = (paper, definition, peers, false_positives, chance, methods, onset)
