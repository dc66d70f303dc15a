"""The monitor of a run that gives feedback and classes, has several people, or takes changes through the pipe."""

import os
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pylsl
import pytest

pytest.importorskip("PyQt5.QtWidgets", exc_type=ImportError)

import PyQt5
from pyqtgraph.Qt import QtWidgets

import rtsync
from rtsync import Settings
from rtsync.live.feedback.readout import FeedbackPlan
from rtsync.live.feedback.rule import FeedbackRow, Goal
from rtsync.live.publisher import Publisher
from rtsync.live.setup import Readouts
from rtsync.lsl.published import FEEDBACK
from rtsync.monitor.data.display import Display, display_of
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.launch import Remote, listen
from rtsync.monitor.views import style
from tests import rig
from tests.monitor.hands import LEFT, Key, QTest, answer, piped, rgba, says, spin, wait
from tests.monitor.models import with_readout
from tests.oracles import noise
from tests.rig import amplifier, running, save_raw, serving, streaming

NAMES = ["C3", "C4", "O1"]
APART = noise(2500, 3)
COUPLED = APART.copy()
COUPLED[:, 1] = np.roll(APART[:, 0], 5) + 0.05 * APART[:, 1]


def offered(window):
    return {button.text() for button in window.findChildren(QtWidgets.QPushButton) if button.isVisible()}


def test_only_the_monitor_that_the_run_opened_changes_settings_and_all_follow(open_window, name):
    settings = Settings(stream=name, bands="alpha,theta", band_windows={"theta": 2}, window=1, measures="plv,phase")
    publisher, source = Publisher(settings, name), amplifier(name, NAMES)
    with piped(publisher.listen()) as remote, serving(publisher), streaming(source, COUPLED):
        other, window = open_window(), open_window(remote=remote)
        wait(lambda: window.selection and other.selection)
        assert offered(window) - offered(other) == {"Change settings…", "Record"}
        QTest.keyClick(window, Key.Key_S)
        dialog = window.session.dialog
        assert (dialog.isVisible(), dialog.bands.text(), dialog.seconds.value()) == (True, "alpha, theta", 1)

        for bands, words in (("alhpa", "did you mean 'alpha'"), ("200-220", "refused: "), ("200-220", "refused: ")):
            dialog.bands.setText(bands)
            QTest.mouseClick(dialog.apply, LEFT)
            wait(lambda words=words: words in dialog.outcome.text())
        assert publisher.settings == settings
        wait(lambda: window.scene.live)

        dialog.bands.setText("8-13")
        dialog.seconds.setValue(0.5)
        dialog.reference.setCurrentText("O1")
        for measure in ("phase", "ciplv"):
            dialog.measures[measure].toggle()
        QTest.mouseClick(dialog.apply, LEFT)
        for each in (window, other):
            wait(lambda each=each: each.tools.band.currentText() == "8-13" and each.scene.live)
            wait(lambda each=each: each.tools.measure.itemText(1) == "ciplv")
            assert (each.tools.measure.count(), each.selection) == (2, [("C3", "C4")])
        changed = {"bands": "8-13", "band_windows": (), "window": 0.5, "reference": "O1", "measures": "plv,ciplv"}
        assert publisher.settings == settings.replace(**changed)
        wait(lambda: dialog.outcome.text().startswith("changed"))


def test_the_pipe_carries_requests_and_nothing_that_is_printed():
    script = "from rtsync.monitor.launch import Remote; r = Remote.on_standard_output(1); print({}); r.send({'é': 1})"
    requests = []
    with rig.started("-c", script, program=[sys.executable]) as child:
        listen(child.stdout.buffer, requests.append)
        assert (requests, child.stderr.read()) == ([{"é": 1}], "{}\n")


def test_feedback_is_drawn_and_the_participant_sees_no_reward_in_a_stall(open_window, name):
    settings = Settings(stream=name, window=0.5, groups={"motor": "C3-C4"})
    publisher = Publisher(settings, name, readouts=Readouts(feedback=FeedbackPlan("motor", Goal(baseline=600))))
    source, data = amplifier(name, NAMES), APART.copy()
    with piped(publisher.listen()) as remote, serving(publisher):
        window = open_window(remote=remote)
        view = window.participant

        def middle():
            picture = view.grab().toImage()
            return picture.pixelColor(picture.width() // 2 + 30, picture.height() // 2 + 30).getRgb()

        with streaming(source, data):
            wait(window.feedback.isVisible)
            QTest.keyClick(window, Key.Key_F)
            assert view.isVisible()
            wait(lambda: "baseline" in view.display.words)
            assert middle() == rgba(style.BACKGROUND)
            publisher.start_baseline(2.0)  # So short a one could have passed unseen.
            wait(lambda: view.display.size)
            data[:] = COUPLED
            wait(lambda: view.display.reward and view.display.size > 1.2 and middle() == rgba(style.GOOD))
            wait(lambda: window.feedback.content.strip.any())
            wait(lambda: window.feedback.caption.text().startswith("Green: alpha plv of motor above the threshold"))
            assert window.scene.trained == [["C3", "C4"]]
        says(window, "STALLED")
        wait(lambda: view.display.words == "Please wait")
        assert middle() == rgba(style.BACKGROUND)
        QTest.mouseClick(window.session.baseline, LEFT)
        assert "baseline" in answer(window, "Discard")
        wait(lambda: "baseline" in window.feedback.caption.text())


@pytest.mark.parametrize(
    ("direction", "newest", "size", "words"),
    [
        ("up", [0.8, 1, 0.5, 1], (1.1, 1.75), ""),
        ("down", [0.8, 1, 0.5, 0], (0.25, 0.9), ""),
        ("down", [0.2, -1, 0.5, 1], (1.1, 1.75), ""),
        ("up", [0.2, -1, 0.5, 1], (1.1, 1.75), ""),  # The sham was trained downwards.
        ("up", [np.nan, np.nan, 0.5, 0], (0, 0), "Relax, and keep still"),
    ],
)
def test_the_disc_grows_the_wanted_way_and_tells_nothing_of_a_sham(direction, newest, size, words):
    rows = [[0.3, 0, 0.5, 0], [0.7, 0, 0.5, 0], newest]
    model = with_readout(MonitorState(), FEEDBACK, FeedbackRow._fields, rows, direction=direction, sham="earlier.xdf")
    display = display_of(model)
    assert size[0] <= display.size <= size[1]
    assert (display.reward, display.words) == (bool(newest[3]), words)
    model.readouts[FEEDBACK].heard -= 0.5
    assert display_of(model) == Display("Please wait")


def test_the_classes_are_drawn(open_window, name, tmp_path):
    cues = [(4 * index, "<i>apart" if index % 2 else "together") for index in range(20)]
    data = noise(1000 * len(cues), 3)
    for start in range(0, len(data), 2000):
        data[start : start + 1000, 1] = np.roll(data[start : start + 1000, 0], 5) + 0.05 * data[:1000, 1]
    path = save_raw(tmp_path / "cued_raw.fif", data, 250, NAMES, cues)
    trials = rtsync.trials([path], Settings(window=1), events=["<i>apart", "together"], span=(0.5, 2))
    model = rtsync.train(trials, permutations=1)
    window, source = open_window(), amplifier(name, NAMES)
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-stimuli", "Markers", 1, 0, "string", name))
    with serving(Publisher(model.settings.replace(stream=name), name, readouts=Readouts(model))):
        with streaming(source, COUPLED):
            wait(lambda: window.classes.caption.text() == "Most likely: together")
            assert [text.split()[0] for text in window.classes.legend.texts] == ["<i>apart", "together"]
            assert window.classes.content.curves[1].values[-1] > 0.5
            assert not window.feedback.isVisible()
            wait(outlet.have_consumers)
            for ago, cue in ((1.0, "together"), (0.5, "no class"), (0.0, "<i>apart")):
                outlet.push_sample([cue], pylsl.local_clock() - ago)
            wait(lambda: window.classes.caption.text().startswith("Cues: 1 of 2 correct (50%)"))
        wait(lambda: window.classes.caption.text().endswith("No decision"))


def test_two_people_are_followed_and_one_may_stall(open_window, name):
    window, first, second = open_window(), amplifier(f"{name}a", NAMES), amplifier(f"{name}b", NAMES[:2], 200)
    with running(name, people={"a": f"{name}a", "b": f"{name}b"}, window=0.5), streaming(first, COUPLED):
        with streaming(second, APART[:, :2]):
            wait(lambda: window.scene and np.isfinite(window.scene.values).all() and len(window.signals.labels) == 5)
            assert window.signals.labels == ["a.C3", "a.C4", "a.O1", "b.C3", "b.C4"]
            assert window.scene.columns.between[window.head.lines].all()
        wait(lambda: "b: stalled" in window.banner.troubles.text() and np.isfinite(window.scene.values).sum() == 3)
        wait(lambda: window.scene.cap.sources == {"a": "running", "b": "stalled"})


def test_the_monitor_never_moves_to_a_run_that_it_saw_beside_its_own(open_window, name):
    window, of_another_run = open_window(), open_window(remote=Remote(os.getpid() + 1, -1))
    ours, theirs = amplifier(f"{name}a", NAMES), amplifier(f"{name}b", NAMES)
    with streaming(ours, COUPLED), streaming(theirs, APART), ExitStack() as first:
        first.enter_context(running(name, stream=f"{name}a", window=0.5))
        says(window, "LIVE")
        with running(name, stream=f"{name}b", window=0.5) as second:
            wait(lambda: second.status.frames > 10)
            assert (of_another_run.scene, of_another_run.session.settings.isEnabled()) == (None, False)
            first.close()
            wait(lambda: "ran beside" in window.banner.troubles.text())
            spin(1)
            assert (window.banner.word.text(), window.scene.live) == ("DISCONNECTED", False)


@pytest.mark.skipif(sys.platform != "linux", reason="it links to the files of PyQt5")
def test_it_opens_when_qt_lies_under_a_path_with_any_letters(tmp_path, name):
    folder = tmp_path / "Łukasz 张"
    # Links to the files, in real folders: that is where PyQt5 then takes itself to be.
    shutil.copytree(Path(PyQt5.__file__).parent, folder / "PyQt5", copy_function=os.symlink)
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(folder), str(Path(rtsync.__file__).parents[1])])}
    result = rig.rtsync("monitor", "--participant", "--name", name, "--duration", 0.3, env=environment)
    assert result.returncode == 0, result.stderr
