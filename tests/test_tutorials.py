"""The commands of the README and the tutorials, as typed. Those that run in real time get a stand-in for their file."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import rtsync
from rtsync.cli import group
from tests.experiment import EPOCH, write_xdf

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def record(path, events, seconds=147):
    """What the demo would record, with ``events`` as the markers of its coupled and independent stretches."""
    simulator = rtsync.simulate.Simulator(seed=1, conduction=True, blinks=3, muscle=1.5)
    cues = [(8 * index, events[index % 2]) for index in range(seconds // 8 + 1)]
    write_xdf(path, {"demo": (simulator.ch_names, simulator.read(seconds * 250), EPOCH)}, cues, sfreq=250)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Types a page's commands, and gives what each printed. A live one ends once its flags and files are accepted."""
    monkeypatch.chdir(tmp_path)
    for start in ("cli.run.prepare", "cli.demo.prepare", "senders.device.connected"):
        monkeypatch.setattr(f"rtsync.{start}", lambda *_, **__: sys.exit(0))

    def type_commands(page, stand_in):
        printed = {}
        for line in "".join(blocks(page, "sh")).splitlines():
            program, *arguments = shlex.split(line, comments=True)
            if program == "rtsync":
                recording = arguments[arguments.index("--record") + 1] if "--record" in arguments else None
                if recording and Path(recording).exists():  # The page offers another way to make it.
                    Path(recording).unlink()
                result = CliRunner().invoke(group, arguments, catch_exceptions=False)
                assert result.exit_code == 0, (line, result.output)
                printed[arguments[0]] = result.stdout
                if recording:
                    stand_in(recording)
        return printed

    return type_commands


def test_a_first_result_and_the_python_that_goes_on_from_it(follow):
    page = "docs/tutorials/first-result.md"
    printed = follow(page, lambda path: record(path, ["coupled", "independent"]))
    assert blocks(page, "text")[0].strip() in printed["compare"]
    variables = {}
    exec(blocks("docs/guides/classify.md", "python")[0], variables)
    assert variables["model"].predict(variables["later"]).tolist() == ["coupled", "independent"] * 9


@pytest.mark.parametrize("page", ["docs/tutorials/feedback.md", "README.md"])
def test_a_feedback_session_ends_in_a_report(follow, page):
    printed = follow(page, lambda path: shutil.copy(ROOT / "tests/releases/3962e2b/recording.xdf", path))
    assert "reward" in printed["report"]


def test_cued_runs_end_in_a_model_and_a_report(follow):
    page = "docs/tutorials/classify.md"
    printed = follow(page, lambda path: record(path, ["left", "right"], 147 if path == "run1.xdf" else 16))

    def words(text):
        return re.sub(r"[\d.]+|dropped: .*|, so this.*", "", text).split()

    assert words(printed["train"]) == words(blocks(page, "text")[0])
    assert rtsync.load_model("model.json").balanced_accuracy > 0.85
    assert Path("test.html").is_file()
