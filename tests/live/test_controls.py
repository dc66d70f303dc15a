"""What the monitor's pipe asks of a run, on real LSL."""

from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pylsl
import pytest
import pyxdf

from rtsync import Settings
from rtsync.cli.publishing import Publishing
from rtsync.cli.run import open_run
from rtsync.live.finder import SourceFinder
from rtsync.live.protocol import read_protocol
from rtsync.live.publisher import Publisher
from rtsync.lsl.discovery import Directory
from tests.oracles import noise
from tests.rig import amplifier, on_a_thread, serving, streaming, until

TWO = ["C3", "C4"]


@contextmanager
def attended(name, protocol=None, **settings):
    """A run as ``--monitor`` opens it, and what takes its window's requests. ``open`` stands for the window."""
    with open_run(Publishing(Settings(**settings), protocol=protocol), name, Directory(), None, monitor=True) as runner:
        runner.open, ask = True, runner.listen()
        runner.controls.window_is_open = lambda: runner.open
        with on_a_thread(runner):
            yield runner, ask


def uids(*outlets):
    return [outlet.get_info().uid() for outlet in outlets]


def test_headsets_that_appear_together_are_not_taken_in_silence(name):
    directory, publisher = Directory(), Publisher(Settings(stream=name), name)
    with pytest.raises(ValueError, match="several streams fit"), serving(publisher, directory) as runner:
        until(lambda: "waiting for" in runner.status.detail)
        headsets = [amplifier(name, TWO, source_id="0")]
        headsets += [amplifier(name, TWO, source_id=str(index)) for index in (1, 2, 3)]
        for uid in uids(*headsets[1:]):  # Their first answers come late.
            directory.forget(uid)
        until(lambda: not runner.is_alive() or headsets[0].have_consumers())


def test_the_user_picks_among_namesakes_and_may_pick_again(name):
    slow, good = amplifier(name, TWO, sfreq=20, source_id="slow"), amplifier(name, TWO, source_id="good")
    with attended(name, stream=name) as (runner, ask):
        status = runner.status
        until(lambda: {*uids(slow, good)} <= {choice.uid for choice in status.choices})
        assert [choice.label[-4:] for choice in status.choices if choice.uid in uids(good)] == ["good"]
        for picked, refusal in ((uids(slow), "Nyquist"), (["nothing"], "has gone"), (uids(good, good), "their own")):
            ask({"choose": picked})
            until(lambda words=refusal: words in " ".join(status.problems))
        ask({"choose": uids(good)})
        until(good.have_consumers)
        assert (runner.publisher.settings.stream, status.choices) == ("good", [])
        runner.publisher.changes().submit(lambda _: Settings(stream=name, window=3))  # As --watch does.
        until(lambda: status.change == "changed: window = 3.0")


def test_once_the_user_is_asked_the_stream_that_is_left_over_is_not_taken(name):
    headsets, directory = [amplifier(name, TWO, source_id=str(index)) for index in range(2)], Directory()
    finder = SourceFinder(directory, Settings(stream=name))
    until(lambda: finder.connect(lambda: False, can_ask=True) or finder.choices)
    directory.forget(*uids(headsets[0]))
    assert finder.connect(lambda: False, can_ask=True) is None
    assert [choice.uid for choice in finder.choices if name in choice.label] == uids(headsets[1])


@pytest.mark.parametrize(("settings", "people"), [({"stream": "?"}, "ab"), ({"people": {"x": "?", "y": "??"}}, "xy")])
def test_the_user_picks_a_stream_for_each_person(name, settings, people):
    headsets = [amplifier(f"{name}-{index}", TWO) for index in range(2)]
    with attended(name, **settings) as (runner, ask):
        until(lambda: {*uids(*headsets)} <= {choice.uid for choice in runner.status.choices})
        ask({"choose": uids(*headsets[::-1])})
        until(lambda: runner.status.source)
    assert [(one.person, one.name) for one in runner.status.sources] == [
        (people[0], f"{name}-1"),
        (people[1], f"{name}-0"),
    ]


def test_a_session_with_start_pause_and_two_recordings(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("taken.xdf").write_text("precious")
    Path("p.toml").write_text('[[block]]\ncue = "<à & b>"\nseconds = 0.2\n[[block]]\ncue = "long"\nseconds = 600')
    data = np.c_[noise(60_000, 2), np.arange(60_000)]
    with (
        streaming(amplifier(name, [*TWO, "Counter"]), data),
        attended(name, read_protocol("p.toml"), stream=name, window=0.5) as (runner, ask),
    ):
        status, cues = runner.status, pylsl.StreamInlet(*pylsl.resolve_byprop("name", f"{name}-cues", timeout=30))
        cues.open_stream(30)
        ask({"record": "taken.xdf"})
        until(lambda: "never overwrites" in " ".join(status.problems))
        ask({"record": True})
        first = until(lambda: status.state == "running" and status.recording).file
        assert status.protocol.state == "ready"
        ask({"protocol": "start"})
        until(lambda: status.protocol.cue == "long")
        heard = [cues.pull_sample(30) for _ in range(2)]
        ask({"record": "second.xdf"})
        until(lambda: status.recording.file.endswith("second.xdf") and status.recording.seconds)
        ask({"protocol": "pause"})
        ask({"record": False})
        until(lambda: status.recording is None)
        runner.open = False  # Nobody can resume it now.
        until(lambda: not runner.is_alive())
    one, two = (
        {stream["info"]["name"][0].removeprefix(name): stream for stream in pyxdf.load_xdf(path)[0]}
        for path in (first, "second.xdf")
    )
    assert set(np.diff(np.r_[one[""]["time_series"][:, 2], two[""]["time_series"][:, 2]])) == {1}
    assert one["-cues"]["time_series"] == [text for text, _ in heard] == [["<à & b>"], ["long"]]
    assert one["-cues"]["time_stamps"] == pytest.approx([time for _, time in heard], abs=1e-5)
    assert two["-markers"]["time_series"][0] == ["block 2 of 2 started, feedback off: long"]
    assert Path("taken.xdf").read_text() == "precious"
    assert [
        path in line
        for path, line in zip((first, "second.xdf"), capsys.readouterr().err.splitlines()[-2:], strict=True)
    ] == [True] * 2
