"""Sections of validate.py on the chance levels of real EEG: closing eyes, the far tail, and stated levels."""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, product
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import signal

import rtsync
from tests.oracles import read_edf, rhythm, run
from tools.validation.heads import SFREQ, process, uncoupled_head

Figures = Iterator[tuple[str, float]]
TESTS = ("plv_p", "ciplv_p")
POSTERIOR = ("P3", "Pz", "P4", "Po3", "Poz", "Po4", "Po7", "Po8", "O1", "Oz", "O2")
MOTOR_SFREQ = 160


@cache
def posterior(path: Path) -> NDArray:
    """The posterior channels of a 64-channel recording, without its flat end."""
    raw = mne.io.read_raw_edf(path, verbose="error")
    return raw.get_data([name.ljust(4, ".") for name in POSTERIOR]).T[: -2 * MOTOR_SFREQ]


def between(one: NDArray, other: NDArray, sfreq: int, **settings: object) -> rtsync.Frames:
    """Frames of the pairs between two people."""
    length, width = min(len(one), len(other)), one.shape[1]
    pairs = [(f"ch{first}", f"ch{width + second}") for first, second in product(range(width), repeat=2)]
    return run(np.hstack([one[:length], other[:length]]), sfreq, pairs=pairs, rate=2, **settings)[1]


def shares_found(results: list[rtsync.Frames], start: float = 0, stop: float = np.inf) -> dict[str, float]:
    """For each test, the share of the values from ``start`` to ``stop`` seconds that are under 0.05."""
    shares = {}
    for test in TESTS:
        p = np.concatenate([frames[test][(frames.times > start) & (frames.times < stop)] for frames in results])
        shares[test] = float((p[np.isfinite(p)] < 0.05).mean())
    return shares


def closing(folder: Path, people: tuple[str, str]) -> dict[str, float]:
    """3 to 10 s after two people close their eyes. Each closed stretch is paired with each other one."""

    def eeg(person: str, open_from: int, closed_from: int) -> NDArray:
        opened, closed = (posterior(folder / f"{person}R0{number}.edf") for number in (1, 2))
        return np.vstack(
            [
                opened[open_from * MOTOR_SFREQ :][: 35 * MOTOR_SFREQ],
                closed[closed_from * MOTOR_SFREQ :][: 11 * MOTOR_SFREQ],
            ]
        )

    starts = range(0, 45, 11)
    stretches = combinations(starts, 2) if people[0] == people[1] else product(starts, starts)
    results = [between(eeg(people[0], 0, a), eeg(people[1], 20, b), MOTOR_SFREQ, measures=TESTS) for a, b in stretches]
    return shares_found(results, 38, 45)


def strangers(folder: Path) -> list[tuple[NDArray, NDArray]]:
    """Every two of the 19-channel recordings that are of different people."""
    recordings = [(path.stem[:9], read_edf(path)[:29_000]) for path in sorted(folder.glob("Subject*.edf"))]
    return [(one, other) for (a, one), (b, other) in combinations(recordings, 2) if a != b]


def planted(couples: list[tuple[NDArray, NDArray]], band: tuple[float, float]) -> dict[str, float]:
    """A rhythm of 1.5 times each posterior channel's own alpha, a quarter cycle apart in the two people."""
    results, alpha = [], signal.butter(4, (8, 12), "band", fs=SFREQ, output="sos")
    for seed, couple in enumerate(couples):
        shared = signal.hilbert(rhythm(len(couple[0]), 1, SFREQ, band, seed), axis=0)
        one, other = (
            eeg[:, 10:16] + 1.5 * signal.sosfilt(alpha, eeg[:, 10:16], axis=0).std(axis=0) * part
            for eeg, part in zip(couple, (shared.real, shared.imag), strict=True)
        )
        results.append(between(one, other, SFREQ, measures=TESTS))
    return shares_found(results)


def eyes(folder: Path) -> Figures:
    couples, runs = strangers(folder), [posterior(path) for path in sorted(folder.glob("S0*R03.edf"))]
    cases = {
        f"{a} and {b} close their eyes": closing(folder, (a, b))
        for a, b in (("S001", "S003"), ("S001", "S001"), ("S003", "S003"))
    }
    cases["at rest, 19 channels"] = shares_found([between(*couple, SFREQ, measures=TESTS) for couple in couples])
    cases["run 3, posterior"] = shares_found(
        [between(*two, MOTOR_SFREQ, measures=TESTS) for two in combinations(runs, 2)]
    )
    cases |= {f"planted, {low}-{high} Hz": planted(couples, (low, high)) for low, high in ((8, 12), (9, 11))}
    yield from ((f"{case}: {test} < 0.05", share) for case, shares in cases.items() for test, share in shares.items())


def frames_with_a_discovery(heads: list[NDArray], window: float, **settings: object) -> float:
    p = np.concatenate(
        [process(eeg, measures="ciplv_p", window=window, rate=2, **settings)[1]["ciplv_p"] for eeg in heads]
    )
    return float(rtsync.significant(p[np.isfinite(p).all(axis=2)]).any(axis=1).mean())


def discoveries(folder: Path) -> Figures:
    heads = [uncoupled_head(folder, seed) for seed in range(24)]
    for reference, window in product(("recorded", "laplacian"), (1, 2, 4)):
        yield f"{reference}, {window} s, alpha", frames_with_a_discovery(heads, window, reference=reference)


def levels(folder: Path) -> Figures:
    """How often strangers exceed the 95% levels that ``design`` states for white noise."""
    measures = ("plv", "ciplv", "wpli", "coh", "msc", "ridge_plv", "plv_z", "ciplv_z")
    (alpha,) = rtsync.design(SFREQ, rtsync.Settings(measures=measures))
    results = [between(one[:, ::3], other[:, ::3], SFREQ, measures=measures) for one, other in strangers(folder)]
    for measure in filter(alpha.levels.__contains__, measures):
        values = np.concatenate([frames[measure] for frames in results])
        yield measure, float((values[np.isfinite(values)] > alpha.levels[measure][1]).mean())


SECTIONS = (eyes, discoveries, levels)
