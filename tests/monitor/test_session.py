"""A session from the window: the stream, the recording, the protocol, and what the participant sees and hears."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import pyxdf
from scipy import signal

pytest.importorskip("PyQt5.QtWidgets", exc_type=ImportError)

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtsync.files.markers.model import Marker
from rtsync.live.feedback.rule import FeedbackRow
from rtsync.live.protocol import read_protocol
from rtsync.live.status import DONE, PAUSED, RUNNING, ProtocolStatus, SourceStatus, Status, StreamChoice
from rtsync.lsl.published import CLASSES, FEEDBACK
from rtsync.monitor.data.display import Display, display_of
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tones import CHIME_HZ, REWARD_HZ, SAMPLE_HZ, Tones
from rtsync.monitor.launch import Remote
from tests import rig
from tests.live.test_controls import attended
from tests.monitor.hands import LEFT, Key, QTest, answer, clipped, piped, says, spin, wait
from tests.monitor.models import just_heard, with_readout
from tests.oracles import noise

ODD = "<b>a & b"


def pick(streams, row, modifier=QtCore.Qt.KeyboardModifier.NoModifier):
    QTest.mouseClick(streams.viewport(), LEFT, modifier, streams.visualItemRect(streams.item(row)).center())


def test_a_session_from_the_choice_of_a_stream_to_its_recording(open_window, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(f'[[block]]\ncue = "go"\nsay = "{ODD}"\nseconds = 600')
    other, ours = (rig.amplifier(name, ["C3", "C4"], source_id=which) for which in ("other", "ours"))
    with (
        rig.streaming(ours, noise(2500, 2)),
        attended(name, read_protocol("p.toml"), stream=name, window=0.5) as (runner, ask),
        piped(ask) as remote,
    ):
        window = open_window(remote=remote)
        chooser, session, view = window.chooser, window.session, window.participant
        wait(lambda: chooser.lists and chooser.lists[""].findItems("ours", QtCore.Qt.MatchFlag.MatchEndsWith))
        (item,) = chooser.lists[""].findItems("ours", QtCore.Qt.MatchFlag.MatchEndsWith)
        pick(chooser.lists[""], chooser.lists[""].row(item))
        wait(chooser.use.isEnabled)
        QTest.mouseClick(chooser.use, LEFT)
        says(window, "LIVE")
        assert not other.have_consumers()

        QTest.mouseClick(session.record, LEFT)
        wait(window.banner.recording.isVisible)
        (path,) = tmp_path.glob("*.xdf")
        assert window.banner.recording.text().endswith(path.name)
        assert (session.protocol.text(), runner.status.protocol.block, view.isVisible()) == ("Start", 0, False)
        QTest.mouseClick(session.protocol, LEFT)
        wait(lambda: view.display.cue == ODD and session.protocol.text() == "Pause")
        view.activateWindow()
        wait(lambda: QtWidgets.QApplication.activeWindow() is view)
        QTest.keyClick(view, Key.Key_G)
        wait(lambda: view.display.cue == "Paused" and session.protocol.text() == "Resume")
        assert (view.isVisible(), clipped(window)) == (True, [])

        assert not window.close()
        assert path.name in answer(window, "Cancel")
        assert (window.isVisible(), runner.status.recording is None) == (True, False)
        window.close()
        answer(window, "Stop recording and close")
        wait(lambda: runner.status.recording is None)
        assert (window.isVisible(), view.isVisible()) == (False, False)
    assert [["go"]] in [s["time_series"] for s in pyxdf.load_xdf(path)[0] if s["info"]["name"] == [f"{name}-cues"]]


@pytest.mark.parametrize("people", [[""], ["ann", "bo"]])
def test_a_stream_can_be_picked_for_each_person(open_window, people):
    model, sent = MonitorState(), []
    choices = [StreamChoice(uid, f"{ODD} {uid}") for uid in "xyz"]
    model.status = Status(sources=[SourceStatus(person) for person in people], choices=choices)
    window = open_window(just_heard(model), SimpleNamespace(send=sent.append))
    first, second = (window.chooser.lists[people[index]] for index in (0, -1))
    pick(first, 2)
    pick(second, 2)
    window.redraw()
    assert window.chooser.use.isEnabled() == (len(people) == 1)  # Two people cannot share a headset.
    pick(second, 0, QtCore.Qt.KeyboardModifier.ControlModifier)
    window.redraw()
    spin(0)
    QTest.mouseClick(window.chooser.use, LEFT)
    assert (sent, first.item(0).text(), clipped(window)) == ([{"choose": ["z", "x"]}], f"{ODD} x", [])


def test_the_hint_lists_every_key(open_window):
    window = open_window(MonitorState(), Remote(0, -1))
    keys = {shortcut.key().toString() for shortcut in window.findChildren(QtGui.QShortcut)}
    assert len(keys) > 15
    assert keys <= set(window.hint.text().replace(",", " ").split())


def test_each_cue_is_scored_once_by_the_frame_that_ends_its_trial():
    rows = np.tile([0.9, 0.1], (400, 1))  # From -19.95 s to 0.
    rows[[119, 199]], rows[279] = [0.1, 0.9], np.nan  # At -14, -10 and -6 s.
    model = with_readout(MonitorState(), CLASSES, ["left", "right"], rows, after_cue="4")
    cues = [(-30, "left"), (-18, "right"), (-17.99, "right"), (-16, "rest"), (-14, "left"), (-10, "left")]
    cues += [(-5, "left"), (-3, "left")]
    for _ in range(2):
        model.score.update(model.readouts[CLASSES], [Marker(*cue) for cue in cues])
        assert str(model.score) == "Cues: 2 of 3 correct (67%), 1 undecided"
    assert display_of(model) == Display(cue="left")
    model.status.protocol = ProtocolStatus(state=RUNNING)
    assert display_of(model) == Display("Decision: left")
    model.readouts[CLASSES].history.newest_time += 1
    assert display_of(model) == Display()


def rewarded(**protocol):
    rows = [[0.3, 0, 0.5, 0], [0.8, 1, 0.5, 1]]
    model = with_readout(MonitorState(), FEEDBACK, FeedbackRow._fields, rows, direction="up")
    model.status.protocol = ProtocolStatus(**protocol)
    return model


@pytest.mark.parametrize(
    ("state", "feedback", "connected", "cue", "reward"),
    [
        (RUNNING, "on", True, "Say", True),
        (RUNNING, "off", True, "Say", False),
        (PAUSED, "on", True, "Say", False),
        (RUNNING, "on", False, "", False),
        (DONE, "off", False, "Say", False),
    ],
)
def test_rewards_come_only_in_a_running_block_and_the_closing_word_stays(state, feedback, connected, cue, reward):
    model = rewarded(state=state, say="Say", feedback=feedback)
    model.status_heard -= 0 if connected else 10
    assert (display_of(model).cue, display_of(model).reward) == (cue, reward)


def test_a_cue_is_painted_as_it_comes_as_text_and_inside_the_window(open_window):
    model = rewarded(state=RUNNING)
    view = open_window(model).participant
    view.show()
    view.findChild(QtCore.QTimer).stop()  # So only the status can bring the cue.

    def inked(say):
        model.status.protocol.say = say
        model.on_status()
        picture = view.grab().toImage().convertToFormat(QtGui.QImage.Format.Format_Grayscale8)
        pixels = np.frombuffer(picture.constBits().asstring(picture.sizeInBytes()), np.uint8)
        return np.flatnonzero((pixels.reshape(picture.height(), -1)[:, : picture.width()] > 100).any(axis=0))

    assert np.ptp(inked("<b>x</b>")) > 4 * np.ptp(inked("x"))
    long = inked("Imagine " * 40 + "a" * 60)
    assert 0 < long.min() < long.max() < view.width() * view.devicePixelRatioF() - 2


def test_the_tones_are_pure_and_do_not_click_however_they_are_read():
    def played(size):
        tones, parts = Tones(), []
        for reward, chime in ((False, False), (True, False), (True, True), (False, False)):
            tones.reward = reward
            if chime:
                tones.chime()
            parts += [tones.read(count) for count in (0, *[size] * (SAMPLE_HZ // 2 // size))]
        return np.concatenate(parts).astype(float)

    sound = played(480)
    np.testing.assert_allclose(played(12_000), sound, atol=1)
    silence, reward, both, after = np.split(sound, 4)
    assert not silence.any()
    assert not after[SAMPLE_HZ // 40 :].any()
    for part, pitches in ((reward, [REWARD_HZ]), (both, [REWARD_HZ, CHIME_HZ])):
        frequencies, power = signal.periodogram(part, SAMPLE_HZ, "hann")
        assert frequencies[signal.find_peaks(power, power.max() / 100)[0]].tolist() == pitches
    frequencies, power = signal.periodogram(sound, SAMPLE_HZ)
    assert power[frequencies > 3000].sum() < 1e-7 * power.sum()


def test_the_participant_hears_the_reward_and_the_start_of_a_block(open_window, monkeypatch):
    played = []
    card = SimpleNamespace(bytesFree=lambda: SAMPLE_HZ, stop=lambda: None, write=lambda data: played.append(data) or 0)
    monkeypatch.setattr("rtsync.monitor.views.speaker.open_output", lambda: (card, card))
    model = rewarded(state=RUNNING, block=1, feedback="on")
    window = open_window(model)
    QTest.keyClick(window, Key.Key_A)

    def pitch():
        window.participant.redraw()
        spectrum = np.abs(np.fft.rfft(np.frombuffer(played[-1], "<i2")))
        return 2 * spectrum.argmax()

    assert pitch() == REWARD_HZ
    model.status.protocol = ProtocolStatus(state=RUNNING, block=2)
    assert (pitch(), pitch()) == (CHIME_HZ, 0)
    model.status.protocol.state = DONE
    assert pitch() == CHIME_HZ


def test_without_qts_multimedia_module_there_is_one_message(open_window, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "PyQt5.QtMultimedia", None)
    window = open_window(rewarded(state=RUNNING, feedback="on"))
    window.participant.show()
    for _ in range(2):
        window.session.sound.setChecked(True)
        window.redraw()
        spin(0)
    assert [message[:46] for message in caplog.messages] == ["going on without sound: Qt's multimedia module"]
    assert "No sound: Qt's multimedia module" in window.session.progress.text()
    assert (window.session.sound.isChecked(), window.participant.display.reward) == (False, True)


def test_the_window_opens_without_numba():
    script = "import sys, rtsync.monitor.app; sys.exit('numba' in sys.modules)"
    with rig.started("-c", script, program=[sys.executable]) as child:
        assert child.wait(120) == 0, child.stderr.read()
