"""Sections of validate.py on classifiers, for docs/guides/classify.md."""

import dataclasses
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pylsl
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rtsync
from rtsync.offline.trials import Trials
from tests import rig

TASKS = {"left or right": (3, 4, 7, 8), "fists or feet": (5, 6, 9, 10)}
SETTINGS = rtsync.Settings(bands=["8-13", "13-30"], window=3, reference="laplacian")
REPLAY_SPEED = 4


def motor_trials(folder: Path, runs: tuple[int, ...], settings: rtsync.Settings = SETTINGS) -> Trials:
    files = [folder / f"S001R{run:02d}.edf" for run in runs]
    return rtsync.trials(files, settings, events=["T1", "T2"], span=(0.8, 3.8))


def accuracy(folder: Path) -> Iterator[str]:
    plain = make_pipeline(StandardScaler(), LogisticRegression(C=0.1))
    for task, runs in TASKS.items():
        for window in (3, 2):
            trials = motor_trials(folder, runs, SETTINGS.replace(window=window))
            model = rtsync.train(trials)
            guesses = cross_val_predict(
                plain, trials.features, trials.labels, groups=trials.runs, cv=LeaveOneGroupOut()
            )
            yield (
                f"{task}, window {window} s: {model.accuracy:.1%} of {len(trials)} trials, p = {model.p_value:.3f}; "
                f"plain logistic regression {np.mean(guesses == trials.labels):.1%}"
            )


def with_shuffled_labels(trials: Trials, repeats: int, permutations: int) -> np.ndarray:
    """The accuracy and the p-value of each repeat."""
    random = np.random.default_rng(1)
    shuffles = (dataclasses.replace(trials, labels=random.permutation(trials.labels)) for _ in range(repeats))
    models = (rtsync.train(one, permutations=permutations) for one in shuffles)
    return np.array([(model.accuracy, model.p_value) for model in models]).T


def shuffled(folder: Path) -> Iterator[str]:
    scores, p = with_shuffled_labels(motor_trials(folder, TASKS["fists or feet"]), repeats=60, permutations=39)
    yield f"{len(p)} shuffles: mean accuracy {scores.mean():.1%}"
    yield f"median p {np.median(p):.2f}, and {np.sum(p <= 0.05)} with p <= 0.05"


def spoilt(folder: Path) -> Iterator[str]:
    for reject in (None, 0.5, 0.3, 0.1):
        trials = motor_trials(folder, TASKS["left or right"], SETTINGS.replace(reject=reject))
        yield f"reject {reject}: {trials.summary}"


def live(folder: Path) -> Iterator[str]:
    """The last run of each task, replayed to a model of the other three."""
    for number, (task, runs) in enumerate(TASKS.items()):
        model = rtsync.train(motor_trials(folder, runs[:-1]), permutations=1)
        held_out, name = motor_trials(folder, runs[-1:]), f"trials-{os.getpid()}-{number}"
        with tempfile.TemporaryDirectory() as scratch:
            model.save(Path(scratch, "model.json"))
            rows = _replayed(folder / f"S001R{runs[-1]:02d}.edf", Path(scratch, "model.json"), name)[: len(held_out)]
        offline = model.probabilities(held_out)
        same = np.sum((rows.argmax(axis=1) == offline.argmax(axis=1)) & np.isfinite(rows[:, 0]))
        furthest = abs(rows - offline).max()
        yield f"{task}: {same} of {len(offline)} decisions as offline, and probabilities within {furthest:.3f}"


def _replayed(recording: Path, model: Path, name: str) -> np.ndarray:
    """The published probabilities at the end of each trial."""
    with rig.started("replay", recording, "--name", name, "--speed", REPLAY_SPEED, "--wait") as player:
        markers = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-markers", timeout=60)[0])
        markers.open_stream(10)
        with rig.started("run", "--model", model, "--stream", name, "--name", name):
            classes, cues = rig.Client(f"{name}-classes"), []
            while player.poll() is None:
                classes.pull()
                cues += [stamp for (text,), stamp in zip(*markers.pull_chunk(), strict=True) if text != "T0"]
            time.sleep(1)
            classes.pull()
    with_model = rtsync.load_model(model)
    after_cue = with_model.classifier(rtsync.analyze(recording, with_model.settings, duration=5).origin).after_cue
    return np.array([classes.values[abs(classes.stamps - cue - after_cue).argmin()] for cue in cues])


SECTIONS = (accuracy, shuffled, spoilt, live)
