"""The commands and the Python of docs/guides/classify.md, on what the demo would record."""

import re
from importlib import import_module
from pathlib import Path

from click.testing import CliRunner

import rtsync
from rtsync.offline.classify import training
from tests.experiment import EPOCH, write_xdf

PAGE = (Path(__file__).parents[2] / "docs/guides/classify.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def record_as_the_demo_would():
    simulator = rtsync.simulate.Simulator(seed=1, conduction=True, blinks=3, muscle=1.5)
    cues = [(8 * index, "independent" if index % 2 else "coupled") for index in range(19)]
    write_xdf("cued.xdf", {"demo": (simulator.ch_names, simulator.read(147 * 250), EPOCH)}, cues, sfreq=250)


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = {}
    for line in blocks("sh"):
        _, name, *arguments = line.split()
        command = import_module(f"rtsync.cli.{name}").command
        if name == "demo":  # It runs in real time, and has tests of its own.
            if command.make_context(name, arguments).params["record"]:
                record_as_the_demo_would()
        else:
            arguments += ["--permutations", "9"] if name == "train" else []
            printed[name] = CliRunner().invoke(command, arguments, catch_exceptions=False).stdout
    assert "3 differ; coupled with a lag: 0 in independent trials, 3 in coupled trials" in printed["compare"]
    assert re.sub(r"[\d.]+", "0", printed["train"]) == re.sub(r"[\d.]+", "0", blocks("text")[0])
    assert rtsync.load_model("model.json").accuracy > 0.85

    monkeypatch.setitem(training.train.__kwdefaults__, "permutations", 1)
    variables = {}
    exec(blocks("python")[0], variables)
    assert variables["model"].predict(variables["later"]).tolist() == ["coupled", "independent"] * 9
