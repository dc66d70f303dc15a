"""Measures the share of rewards and the time that a change of settings takes: the figures of docs/feedback.md.

python tools/validate_feedback.py [shares] [blinks] [changes]
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import rtsync
from rtsync.live.feedback import FeedbackPlan
from rtsync.live.reward import Goal
from rtsync.lsl.client import Subscription
from rtsync.lsl.library import configure
from rtsync.simulate import Simulator
from tests.oracles import names, noise
from tests.publishing import SFREQ, session
from tests.rig import amplifier, started, streaming

CHANNELS = ["Fp1", "Fp2", "F3", "F4", "O1", "O2"]
SHARE, MINUTES, PEOPLE = 0.25, 10, 20
EDITS = (
    'bands = ["beta"]',
    "window = 4",
    'measures = ["plv", "wpli", "plv_p"]\nwindow = 3',
    'reference = "average"\nwindow = 1',
    'bands = ["theta", "alpha", "beta"]',
)


def rewarded(goal: Goal, seed: int, band: str = "alpha", pairs: str = "frontal-occipital", blinks: float = 0) -> float:
    """The share of rewards after the baseline, in steady EEG. Any blinks start when the baseline has ended."""
    baseline, rest = round((goal.baseline + 4) * SFREQ), round(60 * MINUTES * SFREQ)
    calm, blinking = (Simulator(SFREQ, CHANNELS, [], seed=seed, blinks=rate) for rate in (0, blinks))
    with session("validate", CHANNELS, feedback=FeedbackPlan("g", goal), bands=band, groups={"g": pairs}) as run:
        run.push(calm.read(baseline), size=2500)
        run.push(blinking.read(baseline + rest)[baseline:], size=2500)
        rows, times = run["feedback"]
    return float(rows[times > baseline / SFREQ, 3].mean())


def shares() -> None:
    for baseline, follow in ((30, None), (120, None), (300, None), (30, 30), (30, 120)):
        errors = np.array([rewarded(Goal(baseline, SHARE, "up", follow), seed) - SHARE for seed in range(PEOPLE)])
        print(
            f"baseline {baseline} s, follow {follow}: mean error {errors.mean():+.3f}, "
            f"rms {np.sqrt(np.mean(errors**2)):.3f}, {np.sum(abs(errors) <= 0.05)} of {PEOPLE} within 0.05"
        )


def blinks() -> None:
    for rate in (0, 5, 15):
        share = np.mean([rewarded(Goal(share=SHARE), seed, "theta", "frontal-frontal", rate) for seed in range(5)])
        print(f"frontal theta, {rate} blinks a minute: {share:.3f} rewarded")


def changes() -> None:
    """From saving the file to the first valid frame of the new outlet, at a subscriber."""
    for n_channels, sfreq in ((19, 250), (64, 1000)):
        name = f"validate-{n_channels}"
        source = amplifier(name, names(n_channels), sfreq)
        with tempfile.TemporaryDirectory() as folder, streaming(source, noise(20 * sfreq, n_channels)):
            config = Path(folder, "live.toml")
            config.write_text("")
            flags = ("--config", config, "--watch", "--stream", name, "--name", name, "--local", "--duration", 200)
            with started("run", *flags), rtsync.subscribe(f"{name}-plv", timeout=60) as frames:
                waits = [seconds_to_take_hold(frames, config, edit) for edit in EDITS]
        print(f"{n_channels} channels at {sfreq} Hz:", ", ".join(f"{wait:.2f}" for wait in waits), "s")


def seconds_to_take_hold(frames: Subscription, config: Path, edit: str) -> float:
    """Every edit changes the delay, by which the new outlet is known."""
    calm = time.monotonic() + 8
    while time.monotonic() < calm:
        next(frames)
    config.write_text(edit)
    saved, delay = time.monotonic(), frames.delay
    while not np.isfinite(next(frames).values).all() or np.array_equal(frames.delay, delay):
        pass
    return time.monotonic() - saved


if __name__ == "__main__":
    configure(local=True)
    logging.getLogger("rtsync").setLevel(logging.ERROR)
    parts = {part.__name__: part for part in (shares, blinks, changes)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
