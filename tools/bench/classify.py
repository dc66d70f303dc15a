"""The tangent measures, and the test of a classifier."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack

import mne
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, permutation_test_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rtsync
from tests.oracles import names, pink
from tests.rig import started
from tools.bench.offline import frame_job, timed

_BUSY = "import time\nend = time.monotonic() + 60\nwhile time.monotonic() < end: pass"


def tangent() -> Iterator[str]:
    job = frame_job(measures="tangent,tangent_lag,tangent_power", bands="8-30", window=3)
    seconds = timed({"tangent": job})["tangent"]
    yield f"64 channels at 1000 Hz, 20 frames a second: {1e3 * seconds:.2f} ms a frame, {20 * seconds:.1%} of real time"


def train() -> Iterator[str]:
    """Four runs of 15 trials, with 4,032 features and 200 permutations."""
    logging.getLogger("rtsync").setLevel(logging.ERROR)
    cues = mne.Annotations(4 + 8 * np.arange(15), 0, list("AB" * 8)[:15])
    info = mne.create_info(names(64), 160, "eeg")
    runs = [mne.io.RawArray(pink(20_000, 64, seed).T, info, verbose="error").set_annotations(cues) for seed in range(4)]
    trials = rtsync.trials(runs, rtsync.Settings(bands="8-13,13-30", window=3), events="A,B", span=(0.8, 3.8))
    rival = make_pipeline(StandardScaler(), LogisticRegression())

    def seconds(job: Callable[..., object], *arguments: object, **options: object) -> float:
        start = time.perf_counter()
        job(*arguments, **options)
        return time.perf_counter() - start

    ours = seconds(rtsync.train, trials)
    folds = {"groups": trials.runs, "cv": LeaveOneGroupOut(), "n_permutations": 200}
    theirs = seconds(permutation_test_score, rival, trials.features, trials.labels, **folds)
    yield f"rtsync.train {ours:.2f} s; scikit-learn's permutation_test_score {theirs / ours:.1f} times as long"
    with ExitStack() as stack:
        for _ in range(2):
            stack.enter_context(started("-c", _BUSY, program=[sys.executable]))
        yield f"beside two busy processes: {seconds(rtsync.train, trials) / ours:.1f} times as long"
