import doctest
import sys
from pathlib import Path

import numpy as np

from rtsync.live.feedback import rule
from rtsync.live.feedback.readout import FeedbackPlan
from rtsync.live.feedback.rule import Goal
from rtsync.live.publisher import Publisher
from rtsync.live.setup import Readouts
from rtsync.settings.config import read_config
from tests.oracles import noise
from tests.rig import amplifier, serving, started, streaming, until

ROOT = Path(__file__).parents[1]
LABELS = ["F3", "O1", "Cz"]


def coupled(n_samples, seed=0):
    data = noise(n_samples, 3, seed)
    data[:, 1] = np.roll(data[:, 0], 6) + data[:, 1] / 10
    return data


def example(name, *arguments):
    return started(ROOT / "examples" / f"{name}.py", *arguments, program=[sys.executable])


def test_the_plain_client_and_the_neurofeedback_bar(name):
    source, settings = amplifier(name, LABELS), read_config(ROOT / "configs" / "neurofeedback.toml", stream=name)
    readouts = Readouts(feedback=FeedbackPlan("front-back", Goal(baseline=2, share=0.9)))
    with (
        serving(Publisher(settings, name, readouts=readouts)),
        streaming(source, coupled(2500)),
        example("plain_client", f"{name}-plv") as client,
        example("neurofeedback", f"{name}-feedback") as bar,
    ):
        assert client.stdout.readline().split()[2] == "alpha:F3-O1"
        until(lambda: "#" in (line := bar.stdout.readline()) and float(line.split()[0]) > 0)


def test_the_example_of_the_rule_of_feedback():
    result = doctest.testmod(rule)
    assert result.attempted
    assert not result.failed
