"""Sections of validate.py on what `rtsync compare` claims, for docs/evidence/compare.md."""

import re
import tempfile
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import signal

from rtsync import Settings
from rtsync.offline.compare.comparison import Comparison, compare, compare_events
from rtsync.offline.compare.persons import AlphaPattern, different_people
from rtsync.offline.compare.surrogates import Ranking, rank_among_shifts
from rtsync.offline.runs import Recordings
from tests.experiment import EPOCH, write_xdf
from tests.oracles import TEN_TWENTY
from tests.rig import save_raw

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_FLAT_END_SECONDS = 3
_LOTS_PER_RUN = 3
_PAIRINGS, _PAIRED_SECONDS = 300, 60
_MUSCLE_REACH = {"T7": 1.0, "F7": 0.6, "P7": 0.5, "C3": 0.3}
"""How much of one temporal muscle each electrode hears."""


def eeg_of(path: Path) -> tuple[NDArray, float]:
    """The microvolts at the 19 electrodes of the 10-20 system, and the sampling rate."""
    raw = mne.io.read_raw_edf(path, verbose="error")
    labels = [label.removeprefix("EEG ").strip(".") for label in raw.ch_names]
    labels = [_OLD_NAMES.get(label, label).lower() for label in labels]
    data = 1e6 * raw.get_data([labels.index(name.lower()) for name in TEN_TWENTY]).T
    return data[: -round(_FLAT_END_SECONDS * raw.info["sfreq"])], raw.info["sfreq"]


def person_of(path: Path) -> str:
    return re.split("[R_]", path.stem)[0]


def resting(folder: Path) -> list[Path]:
    return sorted([*folder.glob("Subject*_1.edf"), *folder.glob("S*R0[12].edf")])


def motor_runs(folder: Path) -> list[Path]:
    return sorted(folder.glob("S*R0[3478].edf"))


def halves(path: Path, settings: Settings, muscle_uv: float = 0.0) -> Comparison:
    """The first half of a recording against the second, which may have steady muscle on the left."""
    data, sfreq = eeg_of(path)
    first, second = np.array_split(data, 2)
    band = signal.butter(2, (20, min(200, 0.45 * sfreq)), "band", fs=sfreq, output="sos")
    muscle = signal.sosfilt(band, np.random.default_rng(0).normal(size=len(second)))
    second = second + muscle_uv * np.outer(muscle / muscle.std(), [_MUSCLE_REACH.get(name, 0) for name in TEN_TWENTY])
    with tempfile.TemporaryDirectory() as folder:
        files = [
            save_raw(Path(folder, f"{n}_raw.fif"), half, sfreq, TEN_TWENTY) for n, half in enumerate((first, second))
        ]
        return compare(files[0], files[1], settings)


def drifting_halves(folder: Path) -> Iterator[str]:
    for kind, paths in (("resting", resting(folder)), ("motor", motor_runs(folder))):
        counts = np.zeros(5, int)
        for path in paths:
            comparison = halves(path, Settings())
            (section,) = comparison.sections
            assert section.coupling is not None
            crossing = section.coupling.coupled[1] & ~section.coupling.coupled[0]
            muscle = comparison.confounds.muscle_channels
            counts += [
                crossing.any(),
                section.alone[1].any(),
                section.differs.any(),
                section.power.differs.any(),
                bool(muscle),
            ]
        yield (
            f"halves of {len(paths)} {kind} recordings of {len({*map(person_of, paths)})} people: a pair crosses the "
            "threshold in {}, is coupled in the second half alone in {}, and differs in {}; power differs in {}; "
            "steady muscle is named in {}"
        ).format(*counts)


def false_trials(folder: Path) -> Iterator[str]:
    """Labels that are drawn by lot are a true null, however the EEG drifts."""
    random, found = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as scratch:
        for path in motor_runs(folder):
            data, sfreq = eeg_of(path)
            times = np.arange(4, len(data) / sfreq - 5, 4.15)
            for _ in range(_LOTS_PER_RUN):
                cues = zip(times, random.permutation(np.resize(["A", "B"], len(times))), strict=True)
                file = save_raw(Path(scratch, f"{len(found)}_raw.fif"), data, sfreq, TEN_TWENTY, cues)
                comparison = compare_events([file], Settings(), "A,B", (0.8, 3.8))
                (section,) = comparison.sections
                covered = (section.test.low < 0) & (section.test.high > 0)
                muscle = bool(comparison.confounds.muscle_channels)
                found.append([section.differs.any(), (section.p < 0.05).mean(), covered.mean(), muscle])
                file.unlink()
    yield (
        f"{len(found)} lots of labels: " + "a pair differs in {:.1%}; p < 0.05 for {:.1%} of pairs; "
        "the interval holds 0 for {:.1%}; steady muscle is named in {:.1%}"
    ).format(*np.mean(found, axis=0))


def steady_muscle(folder: Path) -> Iterator[str]:
    paths = list({person_of(path): path for path in sorted(folder.glob("S*.edf"), reverse=True)}.values())
    for microvolts in (20, 10, 5, 0):
        each = [halves(path, Settings(bands="beta"), microvolts) for path in paths]
        differing = [one for one in each if one.sections[0].differs.any()]
        named = (
            [bool(one.confounds.muscle_channels) for one in each],
            [bool(one.confounds.muscle_channels) for one in differing],
        )
        yield (
            f"{microvolts} µV of muscle, {len(paths)} people: it is named in {sum(named[0])}; beta PLV differs in "
            f"{len(differing)}, of which it is named in {sum(named[1])}"
        )


def different_persons(folder: Path) -> Iterator[str]:
    paths = motor_runs(folder)
    for channels in (None, TEN_TWENTY, ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")):
        patterns = []
        for analysis in Recordings(paths, Settings(channels=channels, rate=0.5), None, False).analyses():
            patterns.append(AlphaPattern(analysis))
            analysis.run()
        warned: dict[bool, list[bool]] = {True: [], False: []}
        for (one, its), (other, others) in combinations(zip(paths, patterns, strict=True), 2):
            warned[person_of(one) == person_of(other)].append(bool(different_people([one, other], [its, others])))
        yield (
            f"{len(channels) if channels else 64} channels: a warning for {np.mean(warned[False]):.1%} of "
            f"{len(warned[False])} pairs of runs of two people, and {np.mean(warned[True]):.1%} of "
            f"{len(warned[True])} of one person"
        )


def ranked(first: NDArray, second: NDArray, sfreq: float) -> Ranking:
    """Two people's 19 channels, as if recorded together, among 99 shifts."""
    groups = {"front": "a.frontal-b.frontal", "back": "a.occipital-b.occipital"}
    streams = {"A": (TEN_TWENTY, first, EPOCH), "B": (TEN_TWENTY, second, EPOCH)}
    with tempfile.TemporaryDirectory() as folder:
        file = write_xdf(Path(folder, "pair.xdf"), streams, sfreq=sfreq)
        settings = Settings(people={"a": "A", "b": "B"}, groups=groups)
        return rank_among_shifts(file, settings, 99).rankings[0]


def shifted_strangers(folder: Path) -> Iterator[str]:
    """Each person's stretch begins at a time of its own, since the runs share their cues' timing."""
    paths, random, found = motor_runs(folder), np.random.default_rng(0), []
    recordings = {path: eeg_of(path) for path in paths}
    pairings = [pair for pair in combinations(paths, 2) if person_of(pair[0]) != person_of(pair[1])]
    for index in random.permutation(len(pairings))[:_PAIRINGS]:
        (first, sfreq), (second, _) = (recordings[path] for path in pairings[index])
        size = round(_PAIRED_SECONDS * sfreq)
        first, second = (eeg[random.integers(len(eeg) - size) :][:size] for eeg in (first, second))
        one = ranked(first, second, sfreq)
        found.append(
            [one.overall.passes[0], one.groups.passes.any(), one.pairs.passes.any(), np.mean(one.pairs.p <= 0.05)]
        )
    yield (
        f"{len(found)} pairings of {_PAIRED_SECONDS} s: " + "all pairs together pass in {:.1%}, a group in {:.1%}, "
        "a pair in {:.1%}; {:.1%} of the pairs have an uncorrected p of at most 0.05"
    ).format(*np.mean(found, axis=0))


SECTIONS = (false_trials, drifting_halves, steady_muscle, different_persons, shifted_strangers)
