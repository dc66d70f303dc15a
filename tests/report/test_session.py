"""Reports on sessions that a real publisher, conductor and recorder made, checked against what was published."""

import re
import shutil
import sys
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import pyxdf
from click.testing import CliRunner

from rtsync.cli.report import command
from rtsync.errors import InputError
from rtsync.frames import Layout
from rtsync.live.conductor import Conductor
from rtsync.live.feedback.readout import FeedbackPlan
from rtsync.live.feedback.rule import Goal
from rtsync.live.feedback.sham import read_sham
from rtsync.live.outlets import Outlet
from rtsync.live.protocol import read_protocol
from rtsync.live.reader import Chunk
from rtsync.live.sinks.recorder import Recorder
from rtsync.lsl.clock import Clocks
from rtsync.lsl.discovery import Directory, describe, xml_of
from rtsync.offline.session import progress, read_sessions
from rtsync.offline.session_blocks import protocol_blocks
from rtsync.report.session import headlines, render
from tests.publishing import SFREQ, session
from tests.rig import amplifier

RELEASES = Path(__file__).parents[1] / "releases"
LABELS = ["C3", "C4", "O1", "O2", "Fz", "Pz"]
PROTOCOL = """
[[block]]
cue = "baseline"
seconds = 8
feedback = "baseline"
[[block]]
cue = "<b>go</b> $x^$"
seconds = 14
feedback = "on"
[[block]]
cue = "rest"
seconds = 3
"""
STEP = 25  # Samples at a time.


def eeg(seconds, coupling=0.0, seed=0):
    """White noise of 10 µV, with so much of one signal in C3 and C4 from the twelfth second on."""
    random = np.random.default_rng(seed)
    data = random.normal(0, 10, (round(seconds * SFREQ), len(LABELS))).astype(np.float32)
    data[3000:, :2] += coupling * random.normal(0, 10, (len(data[3000:]), 1))
    return data


@contextmanager
def recording(path, **options):
    """A run that records. ``run.play`` gives samples to its recorder and its publisher, as a reader does."""
    xml = xml_of(amplifier("amp", LABELS).get_info())
    with (
        closing(Recorder(path, Directory(), "run", Clocks(), lambda _: False)) as recorder,
        session("run", LABELS, sinks=[recorder], groups={"g": "C3-C4"}, **options) as run,
    ):
        record = recorder.connected(0, SimpleNamespace(xml=xml, description=describe(xml)))

        def play(data):
            stamps = (run.sent + np.arange(len(data))) / SFREQ
            record(Chunk(data, stamps, stamps, 0.0))
            run.push(data)

        run.play, run.recorder = play, recorder
        yield run


def train(path, data, sham=None, pause=(), **settings):
    (path.parent / "p.toml").write_text(PROTOCOL)
    with recording(path, feedback=FeedbackPlan("g", Goal(), sham and read_sham(sham)), **settings) as run:
        conductor = Conductor(read_protocol(path.parent / "p.toml"), run.publisher, run.recorder.direct)
        conductor.ask("start")
        for start in range(0, len(data), STEP):
            run.play(data[start : start + STEP])
            if start / SFREQ in pause:
                conductor.ask("pause" if start / SFREQ == pause[0] else "resume")
            conductor.advance(run.now)
        run.summary = run.publisher.summaries[0]
        run.rows, run.times = run["feedback"]
        run.means = run["plv-groups"][0][:, 0]
    return run


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    path, data = tmp_path_factory.mktemp("sessions") / "first.xdf", eeg(32, coupling=1.5)
    data[5500:5560, 0] += 400 * np.hanning(60)  # A blink.
    return path, train(path, data, pause=(15.0, 17.0))


def test_each_block_has_the_mean_and_the_shares_of_what_was_published(first):
    path, run = first
    (report,) = read_sessions([path])
    at = {text: time for time, text in run.markers}
    baseline, training, rest = (score for _, score in report.courses[0].block_scores())
    value, _, threshold, reward = run.rows.T
    judged = np.isfinite(threshold) & (run.times > at["block 1 ended"])
    assert training.seconds == pytest.approx(14, abs=0.6) and rest.seconds == pytest.approx(3, abs=0.2)
    assert training.mean == pytest.approx(np.nanmean(value[judged]), abs=0.01)
    assert training.rewarded == pytest.approx(reward[judged].mean(), abs=0.02)
    assert training.blocked == pytest.approx(np.isnan(value[judged]).mean(), abs=0.02) and training.blocked > 0.1
    assert np.isnan([baseline.rewarded, rest.rewarded]).all() and training.mean > baseline.mean + 0.1
    assert headlines(report)[0] in run.summary  # The run's own last words.


def test_sham_says_so_and_its_progress_is_the_persons_own(first, tmp_path):
    run = train(tmp_path / "sham.xdf", eeg(30, seed=1), sham=first[0])
    sessions = read_sessions([first[0], tmp_path / "sham.xdf", first[0]])
    ((true, sham),) = progress(sessions)
    shown, _, threshold, _ = run.rows.T
    rewardable = np.isfinite(threshold) & np.isfinite(shown)
    assert sham.training.mean == pytest.approx(run.means[rewardable].mean(), abs=1e-4)
    assert sham.training.mean < np.mean(shown[rewardable]) - 0.1 and true.training.mean > sham.training.mean
    page = render(sessions)
    assert page.count("This was a sham session") == 1 and "Progress in alpha plv of g" in page
    assert "<b>go" not in page and "&lt;b&gt;go&lt;/b&gt; $x^$" in page


def test_sessions_come_in_the_order_of_their_dates_and_other_quantities_apart(first, tmp_path):
    with recording(tmp_path / "later.xdf", feedback=FeedbackPlan("g"), window=1.0) as run:
        run.play(eeg(5))
    dated = re.sub(rb"<datetime>\d{4}", b"<datetime>2001", (RELEASES / "3962e2b" / "recording.xdf").read_bytes())
    (tmp_path / "old.xdf").write_bytes(dated)
    sessions = read_sessions([first[0], tmp_path / "later.xdf", tmp_path / "old.xdf"])
    names = [[row.session.path.stem for row in rows] for rows in progress(sessions)]
    assert names == [["old", "first"], ["later"]]
    assert "training never began" in headlines(sessions[2])[0]


def test_each_electrode_gets_its_fault_and_the_losses_are_counted(tmp_path):
    data = eeg(40)
    data[:, 2] *= 12
    data[5000:, 3] = 7
    data[:, 5] = data[:, 4] + data[:, 5] / 200
    with recording(tmp_path / "a.xdf") as run:
        run.play(data[:2500])
        run.sent += 1000
        run.play(data[2500:])
    (report,) = read_sessions([tmp_path / "a.xdf"])
    ((_, start, end, _, electrodes, health),) = report.eeg
    assert {one.name: one.faults for one in electrodes} == {
        "C3": [], "C4": [], "O1": ["noisy throughout"], "O2": ["flat"],
        "Fz": ["bridged to Pz"], "Pz": ["bridged to Fz"],
    }  # fmt: skip
    assert electrodes[0].amplitude == pytest.approx(10 * np.sqrt(20 / 125), rel=0.15)  # 20 Hz of white noise.
    assert (electrodes[0].unusable, electrodes[3].unusable) == (0, pytest.approx(0.55, abs=0.07))
    assert (health.missing, health.gaps, end - start) == (1000, 1, pytest.approx(44, abs=0.02))
    assert report.courses[0].title == "alpha plv of g" and "9.09% of the EEG never arrived" in render([report])


def test_decisions_are_read_where_the_model_decides_each_cue(tmp_path):
    path, times = tmp_path / "a.xdf", np.arange(0, 12, 0.05)
    with recording(path) as run:
        run.play(eeg(12))
        about = {"span": "0.5,1", "after_cue": "1.5"}
        like = run.outlets["plv"].published
        outlet = Outlet(
            "run-classes", replace(like, measure="classes", layout=Layout((), names=("a", "b")), about=about)
        )
        rows = np.full((len(times), 2), 0.5, np.float32)
        cues = {1.0: ("a", 0.9), 3.0: ("b", 0.2), 5.0: ("b_2", 0.7), 7.0: ("a", np.nan), 11.0: ("b", 0.5)}
        cue = run.recorder.direct(amplifier("cues", ["cue"], 0, kind="Markers", fmt="string").get_info())
        for time, (text, first) in cues.items():
            cue(text, time)
            rows[np.abs(times - time - 1.5) < 0.01] = first, 1 - first
        run.recorder.opened([*run.outlets.values(), outlet])
        run.recorder.frames(outlet, rows, times)
    (report,) = read_sessions([path], {"b": ["b*"]})
    decisions = report.decisions
    assert [trial[1:3] for trial in decisions.trials] == [("a", "a"), ("b", "b"), ("b", "a"), ("a", ""), ("b", "")]
    assert decisions.p == pytest.approx(3 * (2 / 3) ** 2 / 3 + (2 / 3) ** 3)
    page = render([report, report])
    assert "2 of 3 decisions were correct (67%, where chance is 67%)" in page and "Decisions by session" in page
    assert len(read_sessions([path])[0].decisions.trials) == 4
    with pytest.raises(InputError, match="has the classes a, b"):
        read_sessions([path], {"c": ["a"]})


def test_a_recording_may_start_and_end_inside_a_block_or_a_pause():
    again = "block 2 of 3 started, feedback on: go"
    texts = [again, "protocol paused", "protocol stalled", "protocol resumed", again, "protocol paused"]
    (block,) = protocol_blocks(enumerate(texts))
    assert block.holds(np.arange(-1, 7) + 0.5).tolist() == [False, True, False, False, True, True, False, False]


def test_the_command_opens_the_recordings_of_the_releases(tmp_path):
    files = [str(shutil.copy(path, tmp_path / f"{path.parent.name}.xdf")) for path in RELEASES.glob("*/recording.xdf")]
    result = CliRunner().invoke(command, [*files, "--out", str(tmp_path / "all.html")], catch_exceptions=False)
    (feedback,) = pyxdf.load_xdf(tmp_path / "3962e2b.xdf", select_streams=[{"name": "rtsync-feedback"}])[0]
    value, _, threshold, reward = feedback["time_series"].T
    trained = np.isfinite(threshold + value)
    assert f"rewarded {reward[trained].mean():.0%} of the time" in result.output
    assert "582f273.xdf: 0:14 of EEG from amp" in result.output
    cells = re.findall(r"<td>([^<]*)</td>", (tmp_path / "all.html").read_text(encoding="utf-8"))
    assert {"1. baseline", "2. training", f"{value[trained].mean():.3f}", "O2"} <= set(cells)


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems refuse such a name")
def test_a_name_that_is_in_no_encoding_still_gets_its_page(tmp_path):
    file = shutil.copy(RELEASES / "582f273" / "recording.xdf", tmp_path / "caf\udce9.xdf")
    CliRunner().invoke(command, [str(file)], catch_exceptions=False)
    assert "Report on caf?.xdf" in file.with_suffix(".html").read_text(encoding="utf-8")


def test_cues_that_are_named_for_a_session_without_a_model_get_a_notice():
    (report,) = read_sessions([RELEASES / "582f273" / "recording.xdf"], {"left": ["1"]})
    assert "--condition and --markers have no effect" in report.notices[-1]


def test_a_short_or_damaged_file_gets_a_notice_and_another_kind_an_error(first, tmp_path):
    (tmp_path / "cut.xdf").write_bytes(first[0].read_bytes()[:20_000])
    (report,) = read_sessions([tmp_path / "cut.xdf"])
    page = render([report])
    assert "damaged or cut short" in page and "electrodes cannot be judged" in page
    with pytest.raises(InputError, match="is no XDF file"):
        read_sessions([RELEASES / "3962e2b" / "input.csv"])
