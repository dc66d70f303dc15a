"""Real widgets, driven by clicks and keys, watching a real runner."""

import numpy as np
import pylsl
import pytest

pytest.importorskip("PyQt5.QtWidgets", exc_type=ImportError)

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtsync.live.status import RUNNING, STALLED
from rtsync.monitor.data.columns import Columns
from rtsync.monitor.data.tracks import History
from rtsync.monitor.views import style
from rtsync.montage.positions import head_positions
from tests.monitor.hands import LEFT, Key, QTest, answer, click, colour, drawn, point, says, spin, wait
from tests.monitor.models import FOUR, heard
from tests.oracles import noise
from tests.rig import amplifier, running, streaming

ODD = "<b>x&y"
LABELS = ["O1", "C4", ODD, "C3", "Fp1"]  # Shown as Fp1, C3, C4, O1, then the odd one.
DATA = noise(2500, 5)
DATA[:, 1] = np.roll(DATA[:, 3], 5)
DATA[:, 4] = 0
SETTINGS = {"bands": "alpha,beta", "measures": "plv,plv_p,phase", "window": 1.0, "channels": "0-4"}


def test_views_selection_and_keys(open_window, name, tmp_path):
    window, source = open_window(), amplifier(name, LABELS)
    cues = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-cues", "Markers", 1, 0, "string", name))
    with running(name, stream=name, **SETTINGS), streaming(source, DATA):
        says(window, "LIVE")
        wait(lambda: window.tools.measure.count() == 3 and len(window.scene.times) > 5 and window.signals.labels)
        wait(lambda: window.selection and np.isfinite(window.scene.tests["plv_p"]).any())
        wait(lambda: window.scene.cap.state("O1") == "good")  # The kernels that look for artefacts have been loaded.
        wait(lambda: window.signals.scale.text().endswith(" µV a row"))
        matrix, head, courses = window.matrix, window.head, window.courses
        assert window.scene.columns.names == ["Fp1", "C3", "C4", "O1", ODD]
        assert window.selection == [("C4", "C3")]
        wait(lambda: "Fp1 (flat)" in window.banner.troubles.text() and "✖ Fp1" in window.signals.labels)
        assert colour(matrix, 1.5, 0.5) == style.NO_VALUE != tuple(style.colours_of(window.scene.scale, np.zeros(1))[0])
        wait(lambda: colour(matrix, 2.5, 1.5)[1] > 200)  # The yellow end of the scale.

        # A selection in one view shows in all.
        QTest.keyClick(window, Key.Key_Escape)
        click(window, matrix, 4.5, 3.5)
        for place in window.scene.columns.places[[1, 3]]:
            click(window, head, *place)
        assert window.selection == [("O1", ODD), ("O1", "C3")]
        assert [text.split()[0] for text in courses.legend.texts] == [f"O1-{ODD}", "O1-C3"]
        wait(lambda: window.signals.rows and window.signals.rows[1].colour == style.SELECTED[1])
        click(window, matrix, 3.5, 4.5)
        assert window.selection == [("O1", "C3")]
        assert 0.55 < courses.content.shaded[1] < 0.75

        # A marker lies at its own moment, and the curve ends one delay before now.
        wait(cues.have_consumers)
        moment = pylsl.local_clock() - 3
        cues.push_sample(["<i>go"], moment)
        wait(lambda: [text for _, text in courses.marker_texts()] == ["<i>go"])
        wait(lambda: courses.marker_texts()[0][0] == pytest.approx(moment - pylsl.local_clock(), abs=0.5))
        wait(lambda: courses.content.times[-1] == pytest.approx(-window.scene.delay))

        for _ in range(3):
            QTest.keyClick(window, Key.Key_H)
        QTest.keyClick(window, Key.Key_B)
        window.redraw()
        assert (head.mode.currentText(), window.tools.band.currentText()) == ("latest window", "beta")
        # In so wide a band the lag weakens the coupling, and not every window shows it.
        wait(lambda: drawn(window)[:1] == ["C4-C3"])

        QTest.keyClick(window, Key.Key_B)
        QTest.keyClick(window, Key.Key_M, QtCore.Qt.KeyboardModifier.ShiftModifier)
        wait(lambda: point(matrix, 2.5, 1.5).startswith("C3-C4:  phase 1."))  # C3 leads by a fifth of a cycle.

        QTest.keyClick(window, Key.Key_Space)
        says(window, "FROZEN")
        held = window.scene.values.copy()
        spin(0.3)
        np.testing.assert_array_equal(window.scene.values, held)
        QTest.mouseClick(window.tools.freeze, LEFT)
        says(window, "LIVE")

        window.tools.measure.setCurrentText("plv")
        window.tools.rest_seconds.setValue(1)
        QTest.keyClick(window, Key.Key_R)
        wait(lambda: "change from rest" in window.scene.scale.label)
        wait(lambda: abs(window.scene.values[window.scene.columns.column[1, 2]]) < 0.15)
        for button, label in (("Cancel", "plv, change from rest"), ("Forget", "plv")):
            QTest.mouseClick(window.tools.rest, LEFT)
            answer(window, button)
            window.redraw()
            assert window.scene.scale.label == label
        window.activateWindow()
        wait(lambda: QtWidgets.QApplication.activeWindow() is window)

        QTest.keyClick(window, Key.Key_S, QtCore.Qt.KeyboardModifier.ControlModifier)
        dialog = window.findChild(QtWidgets.QFileDialog)
        dialog.findChild(QtWidgets.QLineEdit).setText(str(tmp_path / "view"))
        dialog.accept()
        assert QtGui.QImage(str(tmp_path / "view.png")).size() == window.size() * window.devicePixelRatioF()


def test_states_restarts_and_two_watchers(open_window, name):
    window, other = open_window(), open_window()
    says(window, "DISCONNECTED")
    with running(name, stream=name, window=1):
        says(window, "NO SOURCE")
        source, data = amplifier(name, LABELS), np.full_like(DATA, np.nan)
        with streaming(source, data):
            says(window, "WARMING UP")  # It lasts until there are numbers, so it cannot be missed.
            data[:] = DATA
            for each in (window, other):
                wait(lambda each=each: each.scene and np.isfinite(each.scene.values).any())
        says(window, "STALLED")
        assert np.isnan(window.scene.values).all()
        assert len(window.head.lines) == 0
    says(window, "DISCONNECTED")
    with (
        running(name, stream=name, bands="beta", measures="wpli", channels="C3,C4,O1", window=0.5),
        streaming(source, DATA),
    ):
        wait(lambda: window.tools.measure.currentText() == "wpli" and window.scene.live)
        assert (window.tools.measure.count(), window.tools.band.currentText()) == (1, "beta")
        assert window.scene.columns.names == ["C3", "C4", "O1"]
        assert window.selection == [("C4", "C3")]


def test_the_banner_never_tells_of_a_stall_above_values(open_window):
    model = heard(DATA[:, :4], FOUR)
    window = open_window(model)
    tick = window.findChild(QtCore.QTimer, options=QtCore.Qt.FindChildOption.FindDirectChildrenOnly).timeout.emit
    for _ in range(4):  # The stall begins at each place in the cycle of pictures.
        model.status.state = RUNNING
        window.redraw()
        model.status.state = STALLED
        for _ in range(9):
            tick()
            assert window.banner.word.text() == "LIVE" or np.isnan(window.scene.values).all()
        assert window.banner.word.text() == "STALLED"


def test_history_is_bounded_and_in_order():
    history = History(100_000, 20, 30)
    for second in range(100):
        times = second + np.arange(20) / 20
        history.add(np.broadcast_to(times[:, None], (20, 100_000)), times)
    times, rows = history.read([7])
    assert len(times) < 130
    assert times[-1] - times[0] >= 30
    np.testing.assert_allclose(np.diff(times), 0.25)
    np.testing.assert_allclose(rows[:, 0], times)


def test_positions():
    places, known = head_positions(["Cz", "T3", "T8", "Fpz", "o1", "mystery"])
    np.testing.assert_allclose(places[:4], [(0, 0), (-0.8, 0), (0.8, 0), (0, 0.8)], atol=0.06)
    assert (places[4] < 0).all()
    assert known.tolist() == [True] * 5 + [False]
    assert np.linalg.norm(places[5]) > 1.1
    sockets = [f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)]
    assert head_positions(sockets)[1].all()
    columns = Columns([("A1", "D32")], sockets)
    assert list(dict.fromkeys(columns.regions)) == ["frontal", "central", "temporal", "parietal", "occipital"]
    assert columns.regions[columns.index["A1"]] == "central"  # It lies at the vertex.
    assert not head_positions(sockets[:96])[1].any()


def test_an_outlet_that_cannot_be_reached_is_named(open_window, name, monkeypatch):
    monkeypatch.setattr("rtsync.monitor.data.feed._JOINING_SECONDS", 0.0)
    window, source = open_window(), amplifier(name, LABELS)
    with running(name, stream=name, measures="plv,wpli") as runner, streaming(source, DATA):
        says(window, "LIVE")
        wait(lambda: window.tools.measure.count() == 2 and "cannot reach" not in window.banner.troubles.text())
        runner.status.settings["measures"].append("ciplv")  # As if that outlet lay on a port that nobody asks.
        wait(lambda: "cannot reach ciplv: " in window.banner.troubles.text())
