"""The commands for studies, each against `rtsync analyze` on the same recordings."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import rtsync
from rtsync.offline.compare.surrogates import rank_among_shifts
from tests.experiment import EPOCH, write_xdf
from tests.oracles import pink
from tests.rig import save_raw
from tools.bench.offline import electrodes, timed

_ROUNDS = 3
_SFREQ, _RUN_SECONDS = 160, 125  # Those of PhysioNet's motor runs.
_CUE_SECONDS = 8.3


def _seconds(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "rtsync", *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - start


def _commands(folder: Path) -> Iterator[str]:
    """Whole processes, with their start. One `analyze` for each file is the way without them."""
    cues = [(onset, f"T{1 + n % 2}") for n, onset in enumerate(np.arange(4, _RUN_SECONDS - 4, _CUE_SECONDS))]
    runs = [
        save_raw(folder / f"run{n}.edf", pink(_RUN_SECONDS * _SFREQ, 64, n), _SFREQ, electrodes(64), cues)
        for n in range(4)
    ]
    trials = "--events", "T1,T2", "--span", "0.8,3.8"
    rounds = [
        (
            sum(_seconds("analyze", run, "--out", folder / "result.npz") for run in runs),
            _seconds("compare", *runs, *trials, "--out", folder / "page.html"),
            _seconds("table", *runs, *trials, "--out", folder / "study.csv"),
        )
        for _ in range(_ROUNDS)
    ]
    analyses, *others = np.median(rounds, axis=0)
    for name, seconds in zip(("compare", "table"), others, strict=True):
        yield f"{name} on four 64-channel runs: {seconds:.1f} s, {seconds / analyses:.2f} times an analyze of each"


def _shifts(folder: Path) -> Iterator[str]:
    """Without the start of a process, which would flatter the shifts."""
    sfreq, settings = 250, rtsync.Settings(people={"a": "A", "b": "B"}, pairs="between")
    streams = {name: (electrodes(32), pink(300 * sfreq, 32, seed), EPOCH) for seed, name in enumerate("AB")}
    file = write_xdf(folder / "pair.xdf", streams, sfreq=sfreq)
    jobs = {"one": lambda: rtsync.analyze(file, settings), "shifts": lambda: rank_among_shifts(file, settings, 99)}
    times = timed(jobs, _ROUNDS, 0)
    yield (
        f"99 shifts of two people with 32 channels each, for 5 minutes: {times['shifts']:.1f} s, "
        f"{times['shifts'] / times['one']:.1f} times one analysis"
    )


def study() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _commands(Path(folder))
        yield from _shifts(Path(folder))
