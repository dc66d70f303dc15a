"""Feedback, classes and changes of settings, from the command line."""

import queue
import re
import shutil
import sys
from contextlib import closing
from importlib import import_module
from pathlib import Path

import click
import numpy as np
import pytest
import pyxdf
from click.testing import CliRunner

import rtsync
from rtsync.cli import options
from rtsync.cli.publishing import with_publishing
from rtsync.live.feedback.rule import Goal
from rtsync.live.feedback.sham import read_sham
from rtsync.simulate import Simulator
from tests.oracles import noise
from tests.publishing import SFREQ, session
from tests.rig import amplifier, save_raw, started, streaming, until

CHANNELS = ["C3", "C4", "O1"]
FEEDBACK = ("--group", "g=C3-C4", "--feedback", "g")


@click.command()
@options.with_settings()
@with_publishing
def command(publishing):
    return publishing


def parsed(*flags):
    return command.main(list(map(str, flags)), standalone_mode=False)


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    cues = [(4.0 * index, "off" if index % 2 else "on") for index in range(1, 25)]
    data = Simulator(SFREQ, CHANNELS, period=4, seed=0).read(26_000)
    recording = save_raw(folder / "cued_raw.fif", data, SFREQ, CHANNELS, cues)
    settings = rtsync.Settings(window=1.5, rate=5, filter="minimum")
    rtsync.train(rtsync.trials(recording, settings, events=["on", "off"], span=(0.5, 3.5)), permutations=1).save(
        folder / "model.json"
    )
    return folder / "model.json"


def test_the_flags_of_feedback():
    assert parsed(*FEEDBACK).feedback.goal == Goal(120, 0.5, "up", None)
    flags = ("--baseline", 30, "--reward-share", 0.7, "--direction", "down", "--follow", 60)
    assert parsed(*FEEDBACK, *flags).feedback.goal == Goal(30, 0.7, "down", 60)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--watch"], "add --config"),
        (["--osc-plain"], "add --osc"),
        (["--reward-share", 0.5], "--reward-share belongs to feedback"),
        ([*FEEDBACK, "--reward-share", 60], "between 0 and 1"),
        ([*FEEDBACK, "--baseline", "nan"], "up to 3600 seconds"),
        ([*FEEDBACK, "--follow", 1], "shorter than the window"),
        ([*FEEDBACK, "--sham", "absent.xdf"], "does not exist"),
        ([*FEEDBACK, "--sham", __file__], "XDF"),
        (["--config", "neurofeedback", "--feedback", "frnt-back"], "did you mean 'front-back'"),
        (["--protocol", "feedback"], "say what to train"),
        (["--protocol", "feedback", *FEEDBACK, "--window", 200], "block 1: a baseline takes from one window"),
    ],
)
def test_flags_that_cannot_be_served(flags, message):
    with pytest.raises(ValueError, match=message):
        parsed(*flags)


def test_a_model_gives_the_settings_and_takes_only_flags_that_leave_its_numbers(model_file):
    settings = parsed("--model", model_file, "--measure", "wpli", "--stream", "amp").settings
    assert (settings.window, settings.measures, settings.stream) == (1.5, ("plv", "wpli"), "amp")
    with pytest.raises(ValueError, match=r"other settings \(window\)"):
        parsed("--model", model_file, "--window", 2)


def test_a_configs_value_counts_against_a_model_even_if_it_is_the_default(model_file, tmp_path):
    (tmp_path / "a.toml").write_text("window = 2")
    with pytest.raises(ValueError, match=r"other settings \(window\)"):
        parsed("--model", model_file, "--config", tmp_path / "a.toml")


def test_later_configs_win_and_may_complete_earlier_ones(tmp_path):
    headset, task = tmp_path / "headset.toml", tmp_path / "task.toml"
    headset.write_text(
        'channels = "0-3"\nwindow = 3\nrate = 5\nbands = "beta,theta"\n[band_windows]\nbeta = 1\ntheta = 4'
    )
    task.write_text('window = 2\nrate = 7\nbands = "theta"\npairs = "between"')
    people = ("--person", "a=x", "--person", "b=y")
    assert parsed("--config", headset, "--config", task, "--rate", 9, *people).settings == rtsync.Settings(
        channels="0-3", rate=9, bands="theta", band_windows={"theta": 4}, pairs="between", people={"a": "x", "b": "y"}
    )
    task.write_text("rate = -1")
    with pytest.raises(ValueError, match=r"task\.toml: rate"):
        parsed("--config", task, "--config", "configs/muse.toml")


def test_pairs_are_taken_as_a_group_also_when_the_configs_are_read_again(tmp_path):
    first, second = tmp_path / "a.toml", tmp_path / "b.toml"
    first.write_text("rate = 5")
    second.write_text("window = 3")
    publishing = parsed("--feedback", "alpha:C3-C4,O1-O2", "--config", first, "--config", second, "--watch")
    assert publishing.settings.groups == (("C3-C4,O1-O2", ("C3-C4", "O1-O2")),)
    (watcher, reread), saves = publishing.watch, queue.Queue()
    with closing(watcher):
        watcher.start(lambda: saves.put(reread()))
        first.write_text("rate = 6")
        assert saves.get(timeout=30) == publishing.settings.replace(rate=6)


def test_a_protocol_takes_the_only_group_and_sets_the_baseline(caplog):
    plan = parsed("--protocol", "feedback", "--config", "neurofeedback", "--baseline", 30).feedback
    assert (plan.target, plan.goal.baseline, "--baseline is not used" in caplog.text) == ("front-back", 120, True)
    parsed("--protocol", "motor-imagery", *FEEDBACK)
    assert "there will be no rewards" in caplog.text


def test_the_classes_are_those_of_the_offline_model_through_a_change(model_file, name):
    model, data = rtsync.load_model(model_file), Simulator(SFREQ, CHANNELS, period=4, seed=1).read(5000)
    expected = model.probabilities(rtsync.Processor(SFREQ, CHANNELS, model.settings).push(data))
    with session(name, CHANNELS, model=model, **model.settings.model_dump()) as run:
        run.push(data[:3500])
        assert run.change(reference="average").startswith("refused: the model was trained with other settings")
        assert run.change(bands=["alpha", "beta"]).startswith("changed")
        run.push(data[3500:])
        assert run.outlets["classes"].published.layout.names == ("on", "off")
        rows, _ = run["classes"]
    np.testing.assert_allclose(rows[:70], expected[:70], atol=1e-6)
    np.testing.assert_allclose(rows, expected, atol=0.01)  # A new processor decimates at other samples.
    assert np.isfinite(expected[-50:]).all()
    with pytest.raises(ValueError, match="the model needs O1"), session(name, ["C3", "C4"], model=model):
        pass


def test_a_watched_run_follows_its_file_and_records_feedback_that_sham_can_play(name, tmp_path):
    config, recording = tmp_path / "live.toml", tmp_path / "session.xdf"
    config.write_text("window = 1")
    flags = ("--config", config, "--watch", "--baseline", 1, "--record", recording, "--stream", name, "--name", name)
    with (
        streaming(amplifier(name, CHANNELS), noise(5000, 3)),
        started("run", *FEEDBACK, *flags) as run,
        rtsync.subscribe(f"{name}-plv", timeout=60, newest=True) as plv,
        rtsync.subscribe(f"{name}-feedback", timeout=60) as feedback,
    ):
        until(lambda: next(feedback)["reward"], 60)
        config.write_text("window = ")
        until(lambda: "the settings stay as they were" in run.stderr.readline())
        config.write_text('window = 1\nbands = ["alpha", "beta"]')
        first = until(lambda: "beta" in (frame := next(plv)).bands and frame)
        run.terminate()
        assert "Traceback" not in run.communicate(timeout=20)[1]
    assert np.isfinite(first.values).all()
    streams = {}
    for stream in pyxdf.load_xdf(recording)[0]:
        streams.setdefault(stream["info"]["name"][0].removeprefix(name), []).append(stream["time_series"])
    assert [len(streams[kind]) for kind in ("", "-plv", "-feedback")] == [1, 2, 1]
    texts = [text for (text,) in streams["-markers"][0]]
    assert (texts[0], texts[-1]) == ("baseline started", 'settings changed: bands = ["alpha", "beta"]')
    (rows,) = streams["-feedback"]
    np.testing.assert_array_equal(read_sham(recording).rows, rows[np.isfinite(rows[:, 2])])


def test_the_commands_of_the_tutorial_are_understood(tmp_path, monkeypatch):
    """Each is run up to the point where it would start LSL. The test above runs such a session to its end."""
    root, asked = Path(__file__).parents[2], []
    monkeypatch.chdir(tmp_path)
    shutil.copytree(root / "configs", "configs")
    Path("live.toml").write_text("window = 2")
    monkeypatch.setattr("rtsync.live.feedback.sham.read_sham", asked.append)
    lines = re.findall(r"```sh\n(.*?)```", (root / "docs/guides/feedback.md").read_text(encoding="utf-8"), re.DOTALL)
    for _, name, *flags in map(str.split, lines):
        monkeypatch.setattr(f"rtsync.cli.{name}.prepare", lambda *_, **__: sys.exit(0))
        assert (
            CliRunner().invoke(import_module(f"rtsync.cli.{name}").command, flags, catch_exceptions=False).exit_code
            == 0
        )
    assert (len(lines), asked) == (4, ["first.xdf"])
