"""Sections of validate.py on real heads: volume conduction, the Laplacian, artefacts and faults of electrodes."""

import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import signal

import rtsync
from rtsync.core.health import Health
from rtsync.core.pipeline import open_pipeline
from rtsync.files.formats import open_recording
from tests.oracles import TEN_TWENTY, cap, noise, read_edf, rhythm, rms

Figures = Iterator[tuple[str, float]]
BANDS = ("theta", "alpha", "beta")
SFREQ = 500


def process(data: NDArray, sfreq: float = SFREQ, names: tuple[str, ...] = TEN_TWENTY, **settings: object) -> tuple:
    proc = rtsync.Processor(sfreq, names, rtsync.Settings(**settings))
    return proc, proc.push(data)


@cache
def lead_field(n_dipoles: int, seed: int) -> NDArray:
    """How dipoles at random places and angles in MNE's spherical head reach the 10-20 electrodes."""
    random, info = np.random.default_rng(seed), cap(TEN_TWENTY, SFREQ)
    sphere = mne.make_sphere_model("auto", "auto", info, verbose="error")
    directions, angles = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in random.normal(size=(2, n_dipoles, 3)))
    directions[:, 2] = np.abs(directions[:, 2])
    places = sphere["r0"] + directions * random.uniform(0.04, 0.07, (n_dipoles, 1))
    space = mne.setup_volume_source_space(pos={"rr": places, "nn": angles}, verbose="error")
    gains = mne.make_forward_solution(info, None, space, sphere, verbose="error")["sol"]["data"]
    return np.einsum("cdk,dk->dc", gains.reshape(len(TEN_TWENTY), n_dipoles, 3), angles)


@cache
def _arithmetic_recordings(folder: Path) -> list[NDArray]:
    return [read_edf(path)[:28_000] for path in sorted(folder.glob("Subject*.edf"))]


def unrelated_eeg(folder: Path, seed: int) -> NDArray:
    """55 traces of real EEG, of which no two are from the same person at the same moment."""
    recordings = _arithmetic_recordings(folder)
    random, each = np.random.default_rng(seed), -(-55 // len(recordings))
    traces = [
        np.roll(eeg[:, random.integers(19)], turn * len(eeg) // each) for turn in range(each) for eeg in recordings
    ]
    return np.column_stack([traces[index] for index in random.permutation(len(traces))[:55]])


def uncoupled_head(folder: Path, seed: int, reference: float = 0.0) -> NDArray:
    """54 unrelated dipoles, and a shared reference of so many times the EEG's size."""
    sources = unrelated_eeg(folder, seed)
    eeg = sources[:, :54] @ lead_field(54, seed)
    eeg *= 15 / eeg.std()
    return eeg + reference * 15 * sources[:, 54:] / sources[:, 54].std()


def null_shares(folder: Path, shared: float, seeds: range, **settings: object) -> dict[str, NDArray]:
    """For both tests, each band's share of 2 s windows with p < 0.05."""
    measures = ["plv_p", "ciplv_p"]
    heads = (uncoupled_head(folder, seed, shared) for seed in seeds)
    results = [process(head, bands=BANDS, measures=measures, rate=2, **settings)[1] for head in heads]
    shares = {}
    for measure in measures:
        p = np.concatenate([frames[measure] for frames in results])
        shares[measure] = (p < 0.05).sum(axis=(0, 2)) / np.isfinite(p).sum(axis=(0, 2))
    return shares


def lagged_found(folder: Path, size: float, seeds: range) -> float:
    """The share of 4 s windows that find a rhythm of ``size`` times the alpha of C3 and C4, a quarter cycle apart."""
    found = []
    for seed in seeds:
        head, pair = uncoupled_head(folder, seed), [TEN_TWENTY.index("C3"), TEN_TWENTY.index("C4")]
        alpha = signal.sosfiltfilt(signal.butter(4, (8, 12), "band", fs=SFREQ, output="sos"), head[:, pair], axis=0)
        planted = signal.hilbert(rhythm(len(head), 1, SFREQ, (8, 12), seed)[:, 0])
        head[:, pair] += size * alpha.std(axis=0) * np.column_stack([planted.real, planted.imag])
        p = process(head, measures="ciplv_p", window=4, rate=2, pairs="C3-C4")[1]["ciplv_p"]
        found.append(p[np.isfinite(p)] < 0.05)
    return float(np.concatenate(found).mean())


def conduction(folder: Path) -> Figures:
    cases = {"as recorded": (0, {}), "large reference": (3, {}), "Laplacian": (0, {"reference": "laplacian"})}
    for case, (reference, settings) in cases.items():
        for measure, shares in null_shares(folder, reference, range(24), **settings).items():
            yield from ((f"{case}, {measure} < 0.05, {band}", s) for band, s in zip(BANDS, shares, strict=True))
    for size in (1, 2):
        yield f"a lagged rhythm of {size} times the alpha amplitude is found", lagged_found(folder, size, range(8))


def mne_laplacian(data: NDArray, names: tuple[str, ...], sfreq: float, montage: str = "standard_1005") -> NDArray:
    raw = mne.io.RawArray(data.T, cap(names, sfreq, montage), verbose="error")
    with warnings.catch_warnings(action="ignore"):
        return mne.preprocessing.compute_current_source_density(raw, verbose="error").get_data().T


def laplacian_distance(data: NDArray, names: tuple[str, ...], sfreq: float) -> float:
    ours = process(data, sfreq, names, reference="laplacian", rate=2)[1]["plv"]
    return rms(ours - process(mne_laplacian(data, names, sfreq), sfreq, names, rate=2)[1]["plv"])


def laplacian(folder: Path) -> Figures:
    yield "19 electrodes: rms from MNE", laplacian_distance(read_edf(folder / "Subject01_2.edf"), TEN_TWENTY, SFREQ)
    raw = mne.io.read_raw_edf(folder / "S001R01.edf", verbose="error")
    names = tuple(name.strip(".") for name in raw.ch_names)
    yield "64 electrodes: rms from MNE", laplacian_distance(raw.get_data().T[:-300], names, 160)


def marked_share(eeg: NDArray, kind: str, sfreq: int = SFREQ) -> float:
    """The share of planted artefacts that lower ``clean`` in the window around them. They are 5 s apart, in Fp1."""
    starts, length = np.arange(5, len(eeg) / sfreq - 3, 5), round((0.3 if kind == "blink" else 0.5) * sfreq)
    hiss = signal.sosfilt(signal.butter(4, 20, "high", fs=sfreq, output="sos"), noise(len(eeg), 1)[:, 0])
    spoilt = eeg[:, :2].copy()
    for start in (starts * sfreq).astype(int):
        burst = 150 * np.hanning(length) if kind == "blink" else 30 * hiss[start : start + length] / hiss.std()
        spoilt[start : start + length, 0] += burst
    proc, frames = process(spoilt, sfreq, ("Fp1", "Fp2"), measures="clean", window=1)
    around = np.searchsorted(frames.times - proc.delay[0], starts + length / sfreq / 2)
    return float((frames["clean"][around, 0, 0] < 1).mean())


def unmarked_share(path: Path) -> float:
    clean = rtsync.analyze(path, rtsync.Settings(measures="clean", rate=4))["clean"]
    return float((clean[np.isfinite(clean)] == 1).mean())


def openbci_marks(folder: Path) -> dict[str, float]:
    """The least ``clean`` of any pair in each stretch of the Cyton recording, with 1 s windows."""
    frames = rtsync.analyze(folder / "openbci_v6.txt", rtsync.Settings(measures="clean", window=1))
    seconds = frames.times - frames.times[0] - frames.delays["clean"][0]
    spans = {"blinks at 5-6 s": (5, 6), "clenches at 8-14 s": (8, 14), "blinks at 15-17 s": (15, 17)}
    return {name: float(np.nanmin(frames["clean"][(seconds > a) & (seconds < b)])) for name, (a, b) in spans.items()}


def artefacts(folder: Path) -> Figures:
    paths = sorted(folder.glob("Subject*.edf"))
    for kind in ("blink", "muscle"):
        yield f"planted {kind} marked", float(np.mean([marked_share(read_edf(path), kind) for path in paths]))
    for path in (*paths, folder / "S001R01.edf", folder / "S001R02.edf"):
        yield f"{path.stem}: windows with no mark", unmarked_share(path)
    yield from ((f"OpenBCI, {name}: least clean", least) for name, least in openbci_marks(folder).items())


def seconds_to_name(data: NDArray, pair: set[str]) -> float:
    proc = rtsync.Processor(SFREQ, TEN_TWENTY, rtsync.Settings(rate=1))
    for second in range(len(data) // SFREQ):
        proc.push(data[second * SFREQ : (second + 1) * SFREQ])
        if pair in map(set, proc.health.shorted):
            return second + 1.0
    return np.inf


def with_bridge(eeg: NDArray) -> NDArray:
    """C3 and Cz carry their mean, each with half a microvolt of its amplifier's noise."""
    pair, joined = [TEN_TWENTY.index("C3"), TEN_TWENTY.index("Cz")], eeg.copy()
    joined[:, pair] = eeg[:, pair].mean(axis=1, keepdims=True) + noise(len(eeg), 2) / 20
    return joined


def alarms(path: Path) -> list[tuple[str, str]]:
    """The pairs of a 64-channel recording that are called bridged at any time."""
    raw = mne.io.read_raw_edf(path, verbose="error")
    proc = process(raw.get_data().T, 160, tuple(name.strip(".") for name in raw.ch_names), rate=1, pairs="C3-C4")[0]
    return proc.health_report(ever=True).shorted


def bridges(folder: Path) -> Figures:
    yield "Subject00_1, F4-Fz: seconds", seconds_to_name(read_edf(folder / "Subject00_1.edf"), {"F4", "Fz"})
    yield "a planted bridge: seconds", seconds_to_name(with_bridge(read_edf(folder / "Subject02_2.edf")), {"C3", "Cz"})
    for path in sorted(folder.glob("S001R*.edf")):
        named = alarms(path)
        yield f"{path.stem}: pairs named ({', '.join('-'.join(pair) for pair in named)})", len(named)


def health_of(path: Path, **settings: object) -> Health:
    """What has been wrong with the electrodes of a whole recording."""
    chosen = rtsync.Settings(rate=1, **settings)
    recording = open_recording(path, chosen)
    pipeline = open_pipeline([(recording.sfreq, recording.channels)], chosen)
    for block in recording.blocks():
        pipeline.push(block.data, block.stamps)
    return pipeline.health(ever=True)


def muse_healths(folder: Path) -> dict[str, Health]:
    import pyxdf

    path = folder / "four_muses.xdf"
    streams = [stream["name"] for stream in pyxdf.resolve_streams(path) if stream["type"] == "EEG"]
    return {stream: health_of(path, stream=stream) for stream in streams}


def electrodes(folder: Path) -> Iterator[str]:
    for name, health in (muse_healths(folder) | {"OpenBCI": health_of(folder / "openbci_v6.txt")}).items():
        yield f"{name}: noisy {health.noisy}, mains {health.mains}"
    for pattern, n_electrodes in (("Subject*.edf", 19), ("S0*.edf", 64), ("ssvep/*/*_raw.fif", 8)):
        healths = [health_of(path) for path in sorted(folder.glob(pattern))]
        n_noisy, n_mains = sum(len(one.noisy) for one in healths), sum(len(one.mains) for one in healths)
        yield f"{pattern}: of {n_electrodes * len(healths)} electrodes, {n_noisy} are noisy and {n_mains} have mains"


SECTIONS = (conduction, laplacian, artefacts, bridges, electrodes)
