"""Sections of validate.py on classifiers, for docs/evidence/classify.md."""

import dataclasses
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pylsl
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

import rtsync
from rtsync.bands import band_edges
from rtsync.offline.trials import Trials
from rtsync.settings.config import read_config
from tests import rig

REPLAY_SPEED = 4


class Task(NamedTuple):
    config: str
    events: str
    span: tuple[float, float]
    people: dict[str, list[Path]]

    def trials(self, files: Sequence[Path], **changes: object) -> Trials:
        return rtsync.trials(files, read_config(self.config, **changes), events=self.events, span=self.span)


def motor_task(folder: Path, runs: Sequence[int], people: Sequence[int]) -> Task:
    files = {f"S{n:03d}": [folder / f"S{n:03d}R{run:02d}.edf" for run in runs] for n in people}
    return Task("motor-imagery", "T1,T2", (0.8, 3.8), files)


def tasks(folder: Path) -> dict[str, Task]:
    flicker = {person.name: sorted(person.glob("*_raw.fif")) for person in sorted(folder.glob("ssvep/subject*"))}
    return {
        "left or right": motor_task(folder, (3, 4, 7, 8), range(3, 18, 2)),
        "left or right, S001": motor_task(folder, (3, 4, 7, 8), [1]),
        "fists or feet": motor_task(folder, (5, 6, 9, 10), [1]),
        "SSVEP": Task("ssvep", "1,2,3,4", (1.0, 5.0), flicker),
    }


def peers(files: Sequence[Path], trials: Trials) -> dict[str, float]:
    """The field's usual tools on the same trials and folds, with zero-phase filters for the same bands."""
    epochs = []
    for run, file in enumerate(files):
        raw = mne.io.read_raw(file, preload=True, verbose="error").pick("eeg")
        bands = [raw.copy().filter(*band_edges(band), method="iir", verbose="error") for band in trials.bands]
        data, length = np.vstack([band.get_data() for band in bands]), round(np.ptp(trials.span) * raw.info["sfreq"])
        starts = raw.time_as_index(trials.times[trials.runs == run] + trials.span[0])
        epochs += [1e6 * data[:, start : start + length] for start in starts]
    rivals = {
        "pyRiemann": make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000)),
        "CSP": make_pipeline(mne.decoding.CSP(6, reg="oas"), LinearDiscriminantAnalysis()),
    }
    with mne.use_log_level("error"):
        guesses = {
            name: cross_val_predict(rival, np.array(epochs), trials.labels, groups=trials.runs, cv=LeaveOneGroupOut())
            for name, rival in rivals.items()
        }
    return {name: balanced_accuracy_score(trials.labels, guessed) for name, guessed in guesses.items()}


def accuracy(folder: Path) -> Iterator[str]:
    """Balanced accuracy with each run held out in turn."""
    for name, task in tasks(folder).items():
        rows = []
        for person, files in task.people.items():
            trials = task.trials(files)
            model, scores = rtsync.train(trials), {}
            for measure in ("power", "plv"):
                other = rtsync.train(task.trials(files, measures=measure), permutations=1)
                scores[measure] = other.balanced_accuracy
            rows.append({"rtsync": model.balanced_accuracy, **peers(files, trials), **scores})
            yield f"{name}, {person}: {len(trials)} trials, p = {model.p_value:.3f}; {_in_percent(rows[-1])}"
        if len(rows) > 1:
            yield f"{name}, mean: {_in_percent({key: np.mean([row[key] for row in rows]) for key in rows[0]})}"


def _in_percent(scores: dict[str, float]) -> str:
    return ", ".join(f"{name} {score:.1%}" for name, score in scores.items())


def with_shuffled_labels(trials: Trials, repeats: int, permutations: int) -> np.ndarray:
    """The balanced accuracy and the p-value of each repeat."""
    random = np.random.default_rng(1)
    shuffles = (dataclasses.replace(trials, labels=random.permutation(trials.labels)) for _ in range(repeats))
    models = (rtsync.train(one, permutations=permutations) for one in shuffles)
    return np.array([(model.balanced_accuracy, model.p_value) for model in models]).T


def shuffled(folder: Path) -> Iterator[str]:
    """A true null on every person's real trials, with equal classes and with one three times the other."""
    task = tasks(folder)["left or right"]
    everyone = [task.trials(files) for files in task.people.values()]
    unequal = [dataclasses.replace(one, labels=np.where(np.arange(len(one)) % 4, "T1", "T2")) for one in everyone]
    for name, sets in {"equal classes": everyone, "three to one": unequal}.items():
        scores, p = np.hstack([with_shuffled_labels(trials, repeats=25, permutations=39) for trials in sets])
        yield f"{name}, {len(p)} shuffles: a score of {scores.mean():.1%}, and p <= 0.05 in {np.mean(p <= 0.05):.1%}"


def settling(folder: Path) -> Iterator[str]:
    """The values of a processor that starts a minute into a run, against those of one that has run all along."""
    settings, correlations = read_config("motor-imagery"), []
    for files in tasks(folder)["left or right"].people.values():
        raw = mne.io.read_raw(files[0], preload=True, verbose="error")
        old, young = (rtsync.analyze(raw.copy().crop(start, 120), settings)["tangent"][-300:, 0] for start in (0, 60))
        correlations.append([np.corrcoef(one, other)[0, 1] for one, other in zip(old, young, strict=True)])
    for seconds in (10, 20, 30, 45, 55):
        frames = np.array(correlations)[:, 5 * seconds - 5 : 5 * seconds + 5]
        yield f"{seconds} s after the start: a correlation of {np.median(frames):.2f}"


def live(folder: Path) -> Iterator[str]:
    """The last run of two people, replayed to a model of their other three: whole, and with no data for 6 s."""
    task = motor_task(folder, (3, 4, 7, 8), (1, 7))
    with tempfile.TemporaryDirectory() as scratch:
        for number, (person, (*fitted, recording)) in enumerate(task.people.items()):
            model = rtsync.train(task.trials(fitted), permutations=1)
            model.save(Path(scratch, "model.json"))
            if number:
                raw, recording = mne.io.read_raw(recording, verbose="error"), Path(scratch, "gap_raw.fif")
                raw.annotations.append(40, 6, "BAD_ACQ_SKIP")
                raw.save(recording, verbose="error")
            held_out = task.trials([recording])
            rows = _replayed(recording, Path(scratch, "model.json"), f"trials-{os.getpid()}-{number}")
            rows, offline = rows[np.isfinite(rows[:, 0])], model.probabilities(held_out)
            yield f"{person}{', with a gap' * number}: {len(rows)} live decisions, and {len(offline)} offline"
            if len(rows) == len(offline):
                same = np.sum(rows.argmax(axis=1) == offline.argmax(axis=1))
                yield f"  {same} are the same, and the probabilities lie within {abs(rows - offline).max():.3f}"


def _replayed(recording: Path, model: Path, name: str) -> np.ndarray:
    """The published probabilities at the end of each trial."""
    with rig.started("replay", recording, "--name", name, "--speed", REPLAY_SPEED, "--wait") as player:
        markers = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-markers", timeout=60)[0])
        markers.open_stream(10)
        with rig.started("run", "--model", model, "--stream", name, "--name", name):
            classes, cues = rig.Client(f"{name}-classes"), []
            while player.poll() is None:
                classes.pull()
                cues += [stamp for (text,), stamp in zip(*markers.pull_chunk(), strict=True) if text in ("T1", "T2")]
            time.sleep(1)
            classes.pull()
    after_cue = float(classes.info.desc().child("classes").child_value("after_cue"))
    return np.array([classes.values[abs(classes.stamps - cue - after_cue).argmin()] for cue in cues])


SECTIONS = (accuracy, shuffled, settling, live)
