"""The processor by itself, beside its rivals."""

import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
import psutil
from scipy import signal

import rtsync
from rtsync.bands import NAMED_BANDS
from rtsync.measures import MEASURES
from tests.oracles import names, pink

Job = Callable[[], Any]


def timed(jobs: dict[str, Job], rounds: int = 9, seconds: float = 0.15) -> dict[str, float]:
    """Each job's median seconds a call. The jobs take turns, so that a change in the machine hits all."""
    results: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            start, calls = time.perf_counter(), 0
            while not calls or time.perf_counter() - start < seconds:
                job()
                calls += 1
            results[name].append((time.perf_counter() - start) / calls)
    return {name: float(np.median(each[1:])) for name, each in results.items()}


def jittering_stamps(hop: int, sfreq: float) -> Iterator[np.ndarray]:
    """Stamps for endless chunks, as LSL gives them: each chunk is stamped on arrival, which is up to 10 ms late."""
    random, chunks = np.random.default_rng(0), 1000
    for start in itertools.count(0, chunks * hop):
        counts = start + np.arange(chunks * hop).reshape(chunks, hop)
        yield from counts / sfreq + random.uniform(0, 0.01, (chunks, 1))


def frame_job(n_channels: int = 64, sfreq: int = 1000, live: bool = True, **settings: Any) -> Job:
    """Pushes one frame's samples into a warm processor, and reads the frame out. ``live`` input is what run gets."""
    ch_names = electrodes(n_channels) if settings.get("reference") == "laplacian" else names(n_channels)
    proc = rtsync.Processor(sfreq, ch_names, rtsync.Settings(**settings))
    data = (pink(proc.hop * round(4 * proc.rate), n_channels) + 800).astype(np.float32 if live else np.float64)
    chunks, measure = itertools.cycle(np.split(data, len(data) // proc.hop)), proc.settings.measures[0]
    stamps = jittering_stamps(proc.hop, sfreq) if live else itertools.repeat(None)

    def job() -> np.ndarray:
        return proc.push(next(chunks), next(stamps))[measure]

    for _ in range(round(proc.warm_up * proc.rate) + 2):
        values = job()
    if not np.isfinite(values).any():
        raise RuntimeError("the processor gives only NaN")
    return job


def electrodes(n_channels: int) -> list[str]:
    from mne.channels import make_standard_montage

    return list(make_standard_montage(f"biosemi{n_channels}").ch_names)


def rivals() -> dict[str, Job]:
    """Each recomputes alpha PLV for all pairs of one 2 s window."""
    window, upper = pink(2000, 64).T.copy(), np.triu_indices(64, 1)
    sos = signal.butter(4, (8, 12), "band", fs=1000, output="sos")

    def by_hand() -> np.ndarray:
        analytic = signal.hilbert(signal.sosfiltfilt(sos, window))
        phasors = analytic / np.abs(analytic)
        return np.abs(phasors @ phasors.conj().T)[upper] / 2000

    jobs: dict[str, Job] = {"SciPy by hand": by_hand}
    if find_spec("mne_connectivity"):
        from mne_connectivity import spectral_connectivity_time

        jobs["mne-connectivity"] = lambda: spectral_connectivity_time(
            window[None], [10.0], "plv", sfreq=1000, mode="cwt_morlet", n_cycles=5.5, verbose="error"
        )
    if find_spec("hypyp"):
        from hypyp import analyses

        people = window.reshape(2, 1, 32, 2000)
        jobs["HyPyP"] = lambda: analyses.compute_sync(analyses.compute_freq_bands(people, 1000, {"a": [8, 12]}), "plv")
    return jobs


def speed() -> Iterator[str]:
    import mne

    # Freeing one large array raises glibc's mmap threshold, which spares SciPy a third of its time.
    np.ones(3_000_000)
    ours = {"rtsync": frame_job(), "rtsync, float64 without timestamps": frame_job(live=False)}
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        theirs = rivals()
        times = timed(ours | theirs)
    for name in theirs:
        yield f"{name}: {1e3 * times[name]:.2f} ms a frame, {times[name] / times['rtsync']:.0f} times rtsync's"
    for name in ours:
        ratio = times["SciPy by hand"] / times[name]
        yield f"{name}: {1e6 * times[name]:.1f} µs a frame, {ratio:.0f} times SciPy's speed"


def large() -> Iterator[str]:
    seconds = timed({"": frame_job(256, 2000, bands=list(NAMED_BANDS))})[""]
    memory = psutil.Process().memory_info().rss / 1e6
    yield f"256 channels, 2 kHz, five bands: {0.05 / seconds:.0f} times real time, in {memory:.0f} MB"


def scaling() -> Iterator[str]:
    pairs = list(itertools.combinations(names(64), 2))
    few = [pairs[index] for index in np.random.default_rng(0).permutation(len(pairs))[:202]]
    jobs = {"base": frame_job(), "long": frame_job(window=20), "few": frame_job(pairs=few), "wide": frame_job(202)}
    times = timed(jobs)
    yield f"a window of 20 s against 2 s: {times['long'] / times['base']:.2f} times the time"
    yield f"2,016 pairs against 202 of the same channels: {times['base'] / times['few']:.2f} times"
    yield f"20,301 pairs (202 channels) against 2,016: {times['wide'] / times['base']:.2f} times"


def measures() -> Iterator[str]:
    cheap = [name for name, kind in MEASURES.items() if kind.family not in ("wavelet", "ridge", "emd")]
    jobs = {name: frame_job(measures=name, bands="gamma" if name == "pac" else "alpha") for name in cheap}
    jobs["plv and plv_p"] = frame_job(measures="plv,plv_p")
    jobs["plv with the Laplacian"] = frame_job(reference="laplacian")
    jobs["plv,ciplv,ciplv_p,clean with the Laplacian"] = frame_job(
        measures="plv,ciplv,ciplv_p,clean", reference="laplacian"
    )
    times = timed(jobs, seconds=0.05)
    for name, seconds in times.items():
        yield f"{name}: {1e6 * seconds:.1f} µs, {seconds / times['plv']:.2f} times plv"
    each = np.empty((50, 100))
    for index in np.ndindex(each.shape):
        start = time.perf_counter()
        jobs["plv_p"]()
        each[index] = time.perf_counter() - start
    typical = 1e6 * np.median(each, axis=0)
    yield f"plv_p over a cycle of 100 frames: {typical.min():.0f} to {typical.max():.0f} µs"


def methods() -> Iterator[str]:
    jobs = {
        name: frame_job(32, 256, measures=name, rate=4, window=4) for name in ("msc", "ridge", "ridge_plv", "emd_plv")
    }
    for name, seconds in timed(jobs, rounds=5).items():
        yield f"{name}, 32 channels at 256 Hz, 4 s windows, 4 frames a second: {0.25 / seconds:.0f} times real time"
    if find_spec("PyEMD"):
        from PyEMD import EMD

        trace = pink(1024, 1)[:, 0]
        times = timed(
            {
                "rtsync": lambda: rtsync.emd(trace, 256, max_modes=6),
                "as it comes": lambda: EMD().emd(trace, max_imf=6),
                "with our ten siftings": lambda: EMD(FIXE=10).emd(trace, max_imf=6),
            },
            rounds=5,
        )
        ours = times.pop("rtsync")
        for name, seconds in times.items():
            yield f"six modes of 4 s: {1e3 * ours:.2f} ms, {seconds / ours:.0f} times as fast as EMD-signal {name}"
