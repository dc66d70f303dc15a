"""The window: its controls, the place of each view, and the clock that redraws them."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtsync.live.status import RUNNING
from rtsync.lsl.published import CLASSES, FEEDBACK
from rtsync.monitor.data.columns import Pair
from rtsync.monitor.data.scene import Scene, compose
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.launch import Remote
from rtsync.monitor.views import style
from rtsync.monitor.views.banner import PAUSED, Banner
from rtsync.monitor.views.courses import CoursesView
from rtsync.monitor.views.head import HeadView
from rtsync.monitor.views.matrix import BarsView, MatrixView
from rtsync.monitor.views.participant import ParticipantWindow
from rtsync.monitor.views.readouts import ClassesView, FeedbackView
from rtsync.monitor.views.selection import Followed
from rtsync.monitor.views.settings_dialog import SettingsDialog
from rtsync.monitor.views.signals import SignalsView
from rtsync.monitor.views.toolbar import Toolbar

_SIZE = (1340, 800)
# How the upper views share the width. Qt scales these numbers to the pixels that there are.
_ONE_HEAD, _SEVERAL_HEADS = [5200, 4300, 3300], [4600, 5900, 2300]


class MonitorWindow(QtWidgets.QWidget):
    """With ``remote``, it offers to change the settings of the run at the other end."""

    def __init__(self, prefix: str, model: MonitorState, remote: Remote | None = None) -> None:
        style.darken()
        super().__init__()
        self.setWindowTitle(f"rtsync monitor: {prefix}")
        self.scene: Scene | None = None
        self._live_model = self._model = model
        self._selection = Followed()
        self._redraws, self._wide_head = 0, False

        self.banner, self.tools = Banner(prefix), Toolbar()
        self.matrix, self.bars, self.head, self.signals = MatrixView(), BarsView(), HeadView(), SignalsView()
        self.courses, self.classes, self.feedback = CoursesView(), ClassesView(), FeedbackView()
        self.participant = ParticipantWindow(model)
        self.dialog = SettingsDialog(remote, self) if remote else None
        self._lay_out()
        self._connect()
        if remote:
            self._offer_changes(remote)
        self._timer = style.picture_clock(self, self.redraw)
        self._timer.start()
        self.redraw()

    @property
    def selection(self) -> list[Pair]:
        return self._selection.shown

    @selection.setter
    def selection(self, pairs: list[Pair]) -> None:
        self._selection.clear()
        self._selection.shown = pairs

    def _lay_out(self) -> None:
        self._left = QtWidgets.QStackedWidget()
        self._left.addWidget(self.matrix)
        self._left.addWidget(self.bars)
        self._upper = _split(QtCore.Qt.Orientation.Horizontal, self._left, self.head, self.signals)
        self._upper.setSizes(_ONE_HEAD)
        lower = _split(QtCore.Qt.Orientation.Horizontal, self.courses, self.classes, self.feedback)
        lower.setSizes([5000] * lower.count())
        self._views = _split(QtCore.Qt.Orientation.Vertical, self._upper, lower)
        self._views.setSizes([6700, 3300])
        self._empty = style.plain_label("No results yet.")
        self._empty.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(6, 6, 6, 2)
        column.addWidget(self.banner)
        column.addWidget(self.tools)
        column.addWidget(self._views, 1)
        column.addWidget(self._empty, 1)
        room = self.screen().availableGeometry()
        self.resize(min(_SIZE[0], room.width()), min(_SIZE[1], room.height() - 30))

    def _connect(self) -> None:
        tools = self.tools
        for view in (self.matrix, self.bars, self.head):
            view.picked.connect(self._toggle)
        tools.measure.currentTextChanged.connect(self.head.test.setCurrentText)  # A p-value on view is the head's test.
        tools.baseline.clicked.connect(self._toggle_baseline)
        tools.pause.toggled.connect(self._set_paused)
        tools.save.clicked.connect(self._ask_to_save)
        self.feedback.participant.clicked.connect(self.participant.show)
        keys: dict[str, Callable[[], Any]] = {
            "B": lambda: _step(tools.band, 1),
            "Shift+B": lambda: _step(tools.band, -1),
            "M": lambda: _step(tools.measure, 1),
            "Shift+M": lambda: _step(tools.measure, -1),
            "H": lambda: _step(self.head.mode, 1),
            "T": lambda: _step(self.head.test, 1),
            "R": tools.baseline.click,
            "S": tools.settings.click,
            "F": lambda: self.feedback.isVisible() and self.participant.show(),
            "Space": tools.pause.click,
            "Esc": self._selection.clear,
            "Ctrl+S": tools.save.click,
            "Ctrl+Q": self.close,
        }
        for key, action in keys.items():
            QtGui.QShortcut(QtGui.QKeySequence(key), self).activated.connect(action)
        # A number field keeps the keys only while it is being edited.
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.StrongFocus)
        self.setFocus()
        for field in (tools.baseline_seconds, self.head.count, self.head.threshold):
            field.editingFinished.connect(self.setFocus)

    def _offer_changes(self, remote: Remote) -> None:
        assert self.dialog
        self.tools.settings.clicked.connect(self.dialog.reopen)
        self.tools.settings.show()
        self.feedback.baseline.clicked.connect(lambda: remote.send({"baseline": True}))
        self.feedback.baseline.show()

    def closeEvent(self, _: QtGui.QCloseEvent) -> None:
        self._timer.stop()
        self.participant.close()

    def redraw(self) -> None:
        model, tools = self._model, self.tools
        self._redraws += 1
        with model.lock:
            style.offer(tools.measure, list(model.tracks))
            track = model.tracks.get(tools.measure.currentText())
            self.scene, state = None, model.state(track)
            if track:
                style.offer(tools.band, list(track.published.layout.bands))
                self._selection.fit(track.wiring, track.kind.per)
                self.scene = compose(model, track, tools.band.currentIndex(), self.selection)
                self._draw_from_model(model, self.scene)
            tools.label_baseline(list(model.tracks.values()), bool(track) and state == RUNNING)
            delay = self.scene.delay if self.scene else None
            self.banner.draw(PAUSED if tools.pause.isChecked() else state, model, delay)
        self._follow_settings()
        self._views.setVisible(self.scene is not None)
        self._empty.setVisible(self.scene is None)
        if self.scene:
            self._draw_scene(self.scene)

    def _draw_from_model(self, model: MonitorState, scene: Scene) -> None:
        """The EEG and the readouts take turns, since neither needs every picture."""
        if self._redraws % 2:
            self.signals.draw(model, scene.cap, self.selection)
        for name, view in ((CLASSES, self.classes), (FEEDBACK, self.feedback)):
            view.setVisible(name in model.readouts)
            if name in model.readouts and not self._redraws % 2:
                view.draw(model, model.readouts[name])

    def _draw_scene(self, scene: Scene) -> None:
        seating = scene.wiring.seating
        if (wide := len(seating.people) > 1 or bool(seating.made)) != self._wide_head:
            self._wide_head = wide
            self._upper.setSizes(_SEVERAL_HEADS if wide else _ONE_HEAD)
        left = self.bars if scene.kind.per == "channel" else self.matrix
        self._left.setCurrentWidget(left)
        for view in (left, self.head, self.courses):
            view.draw(scene)
        best = self.head.drawing.lines[:1].tolist()
        if scene.kind.per == "channel" and np.isfinite(scene.strength).any():
            best = [int(np.nanargmax(scene.strength))]
        self._selection.suggest(scene, best[0] if best else None)

    def _follow_settings(self) -> None:
        status = self._live_model.status
        possible = bool(self.dialog and status.settings and self._live_model.connected)
        self.tools.settings.setEnabled(possible)
        if self.dialog and possible:
            self.dialog.follow(status.settings, status.change)

    def save_picture(self, path: str) -> None:
        saved = self.grab().save(path, None if "." in path[-5:] else "PNG")
        self.tools.say(f"Saved {path}" if saved else f"Could not save {path}")

    def _ask_to_save(self) -> None:
        name = time.strftime("rtsync-%Y%m%d-%H%M%S.png")
        dialog = QtWidgets.QFileDialog(self, "Save picture", name, "Pictures (*.png *.jpg)")
        dialog.setAcceptMode(QtWidgets.QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("png")
        dialog.fileSelected.connect(self.save_picture)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _toggle(self, column: int) -> None:
        if self.scene:
            self._selection.toggle(self.scene.wiring.pairs[column])

    def _set_paused(self, paused: bool) -> None:
        self._model = self._live_model.frozen() if paused else self._live_model

    def _toggle_baseline(self) -> None:
        model = self._live_model
        with model.lock:
            tracks = [track for track in model.tracks.values() if track.kind.scale not in ("p", "quality")]
            clear = any(track.rest or track.baseline is not None for track in tracks)
            for track in tracks:
                if clear:
                    track.baseline, track.rest = None, 0
                elif track.is_fresh(model.now):
                    track.record_baseline(self.tools.baseline_seconds.value())


def _split(direction: QtCore.Qt.Orientation, *parts: QtWidgets.QWidget) -> QtWidgets.QSplitter:
    splitter = QtWidgets.QSplitter(direction)
    for part in parts:
        splitter.addWidget(part)
    return splitter


def _step(box: QtWidgets.QComboBox, by: int) -> None:
    if box.count():
        box.setCurrentIndex((box.currentIndex() + by) % box.count())
