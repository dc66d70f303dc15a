import doctest
import sys
from importlib import import_module
from pathlib import Path

import pytest

from rtsync.files.config import read_config
from tests.oracles import noise
from tests.rig import amplifier, running, started, streaming, until

ROOT = Path(__file__).parents[1]
LABELS = ["F3", "O1", "Cz"]


def coupled(n_samples, seed=0):
    data = noise(n_samples, 3, seed)
    data[:, 1] = data[:, 0] + data[:, 1] / 10
    return data


def example(name, *arguments):
    return started(ROOT / "examples" / f"{name}.py", *arguments, program=[sys.executable])


def test_the_plain_client_and_the_neurofeedback_bar(name):
    source, settings = amplifier(name, LABELS), read_config(ROOT / "configs" / "neurofeedback.toml", stream=name)
    with (
        running(name, **settings.model_dump()),
        streaming(source, coupled(2500)),
        example("plain_client", f"{name}-plv") as client,
        example("neurofeedback", f"{name}-plv-groups") as bar,
    ):
        assert client.stdout.readline().split()[2] == "alpha:F3-O1"
        assert until(lambda: bar.stdout.readline().count("#")) >= 47


@pytest.mark.parametrize("module", ["settings", "processor", "advice", "simulate", "measures.fdr"])
def test_docstrings(module):
    result = doctest.testmod(import_module(f"rtsync.{module}"))
    assert result.attempted
    assert not result.failed
