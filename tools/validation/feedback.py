"""Sections of validate.py on rewards and on changes of settings, for docs/evidence/feedback.md."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import rtsync
from rtsync.live.feedback.readout import FeedbackPlan
from rtsync.live.feedback.rule import Goal, Rule
from rtsync.lsl.client import Subscription
from rtsync.simulate import Simulator
from tests.oracles import names, noise
from tests.publishing import SFREQ, session
from tests.rig import amplifier, started, streaming

CHANNELS = ["Fp1", "Fp2", "F3", "F4", "O1", "O2"]
SHARE, MINUTES, PEOPLE = 0.25, 10, 40
EDITS = (
    'bands = ["beta"]',
    "window = 4",
    'measures = ["plv", "wpli", "plv_p"]\nwindow = 3',
    'reference = "average"\nwindow = 1',
    'bands = ["theta", "alpha", "beta"]',
)


def rewarded(goal: Goal, seed: int, blinks: float) -> float:
    """The share of rewards for frontal theta after the baseline, through a publisher. Blinks start only then."""
    baseline, rest = round((goal.baseline + 4) * SFREQ), round(60 * MINUTES * SFREQ)
    calm, blinking = (Simulator(SFREQ, CHANNELS, [], seed=seed, blinks=rate) for rate in (0, blinks))
    settings = {"bands": "theta", "groups": {"g": "frontal-frontal"}}
    with session("validate", CHANNELS, feedback=FeedbackPlan("g", goal), **settings) as run:
        run.push(calm.read(baseline), size=2500)
        run.push(blinking.read(baseline + rest)[baseline:], size=2500)
        rows, times = run["feedback"]
    return float(rows[times > baseline / SFREQ, 3].mean())


def share_error(goal: Goal, plv: np.ndarray, rate: float) -> float:
    """By how much the rule misses its share, on frames of steady EEG."""
    rule, baseline = Rule(goal, plv.shape[1], rate, window=2.0), round(goal.baseline * rate)
    rewards = [rule.judge(values).reward for values in plv[: baseline + round(60 * MINUTES * rate)]]
    return float(np.mean(rewards[baseline:])) - goal.share


def shares() -> Iterator[str]:
    goals = [Goal(baseline, SHARE) for baseline in (30, 60, 120, 300)] + [Goal(30, SHARE, follow=60)]
    errors = np.empty((len(goals), PEOPLE))
    for seed in range(PEOPLE):
        proc = rtsync.Processor(SFREQ, CHANNELS, rtsync.Settings(pairs="frontal-occipital", rate=5))
        simulator = Simulator(SFREQ, CHANNELS, [], seed=seed)
        proc.push(simulator.read(round((proc.warm_up + 1) * SFREQ)))
        plv = proc.push(simulator.read(round((60 * MINUTES + goals[3].baseline) * SFREQ)))["plv"][:, 0]
        errors[:, seed] = [share_error(goal, plv, proc.rate) for goal in goals]
    for goal, own in zip(goals, errors, strict=True):
        yield (
            f"baseline {goal.baseline} s, follow {goal.follow}: mean error {own.mean():+.3f}, "
            f"rms {np.sqrt(np.mean(own**2)):.3f}, {np.sum(abs(own) <= 0.05)} of {PEOPLE} within 0.05"
        )


def blinks() -> Iterator[str]:
    for rate in (0, 5, 15):
        share = np.mean([rewarded(Goal(share=SHARE), seed, rate) for seed in range(5)])
        yield (f"frontal theta, {rate} blinks a minute: {share:.3f} rewarded")


def changes() -> Iterator[str]:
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
        yield f"{n_channels} channels at {sfreq} Hz: " + ", ".join(f"{wait:.2f} s" for wait in waits)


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


SECTIONS = (shares, blinks, changes)
