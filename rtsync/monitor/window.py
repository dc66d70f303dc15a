"""The window: its controls, its selection, and the clock that redraws the views."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtsync.live.status import RUNNING
from rtsync.measures import MEASURES
from rtsync.monitor import style
from rtsync.monitor.banner import PAUSED, Banner
from rtsync.monitor.courses import CoursesView
from rtsync.monitor.head import HeadView
from rtsync.monitor.matrix import MatrixView
from rtsync.monitor.model import Model, Track
from rtsync.monitor.scene import Scene, compose
from rtsync.monitor.signals import SignalsView

_FRAME_MS = 40
_KEYS = "B band · M measure · H head · R baseline · Space pause · Esc unselect · Ctrl+S picture"


class MonitorWindow(QtWidgets.QWidget):
    def __init__(self, prefix: str, model: Model) -> None:
        style.darken()
        super().__init__()
        self.setWindowTitle(f"rtsync monitor: {prefix}")
        self.scene: Scene | None = None
        self.selection: list[tuple[str, str]] = []
        self.redraws = 0
        self._live_model = self._model = model
        self._untouched = True

        self.banner = Banner(prefix)
        self.matrix, self.head, self.signals, self.courses = (
            MatrixView(),
            HeadView(),
            SignalsView(),
            CoursesView(),
        )
        self.band = QtWidgets.QComboBox(toolTip="Band (B)", minimumWidth=90)
        self.measure = QtWidgets.QComboBox(toolTip="Measure (M)", minimumWidth=120)
        self.baseline = QtWidgets.QPushButton(
            "Record baseline", toolTip="Record rest, then show the change from it (R)", minimumWidth=170
        )
        self.baseline_seconds = QtWidgets.QSpinBox(
            minimum=1, maximum=600, value=10, suffix=" s", toolTip="Length of the baseline"
        )
        self.pause = QtWidgets.QPushButton("Pause", checkable=True, toolTip="Hold the picture (Space)")
        self.save = QtWidgets.QPushButton("Save picture", toolTip="Ctrl+S")
        self.hint = style.plain_label(_KEYS)
        self._lay_out()
        self._connect()
        self._timer = QtCore.QTimer(self, interval=_FRAME_MS, timeout=self.redraw)
        self._timer.setTimerType(QtCore.Qt.TimerType.PreciseTimer)
        self._timer.start()
        self.redraw()

    def _lay_out(self) -> None:
        controls = QtWidgets.QHBoxLayout()
        for control in (self.band, self.measure, self.baseline, self.baseline_seconds, self.pause, self.save):
            controls.addWidget(control)
        self.hint.setAlignment(QtCore.Qt.AlignmentFlag.AlignRight | QtCore.Qt.AlignmentFlag.AlignVCenter)
        self.hint.setStyleSheet(f"color: {style.FAINT}")
        controls.addWidget(self.hint, 1)
        upper, both = QtWidgets.QSplitter(), QtWidgets.QSplitter(QtCore.Qt.Orientation.Vertical)
        for view in (self.matrix, self.head, self.signals):
            upper.addWidget(view)
        both.addWidget(upper)
        both.addWidget(self.courses)
        upper.setSizes([5200, 4100, 3500])
        both.setSizes([6700, 3300])
        self._views = both
        self._empty = style.plain_label("No results yet.")
        self._empty.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(6, 6, 6, 2)
        column.addWidget(self.banner)
        column.addLayout(controls)
        column.addWidget(both, 1)
        column.addWidget(self._empty, 1)
        room = self.screen().availableGeometry()
        self.resize(min(1340, room.width()), min(800, room.height() - 30))

    def _connect(self) -> None:
        self.matrix.picked.connect(self._toggle)
        self.head.picked.connect(self._toggle)
        self.baseline.clicked.connect(self._toggle_baseline)
        self.pause.toggled.connect(self._set_paused)
        self.save.clicked.connect(self._ask_to_save)
        keys: dict[str, Callable[[], Any]] = {
            "B": lambda: _step(self.band, 1),
            "Shift+B": lambda: _step(self.band, -1),
            "M": lambda: _step(self.measure, 1),
            "Shift+M": lambda: _step(self.measure, -1),
            "H": lambda: _step(self.head.mode, 1),
            "R": self.baseline.click,
            "Space": self.pause.click,
            "Esc": self._unselect,
            "Ctrl+S": self.save.click,
            "Ctrl+Q": self.close,
        }
        for key, action in keys.items():
            QtGui.QShortcut(QtGui.QKeySequence(key), self).activated.connect(action)
        # A number field keeps the keys only while it is being edited.
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.StrongFocus)
        self.setFocus()
        for field in self.findChildren(QtWidgets.QAbstractSpinBox):
            field.editingFinished.connect(self.setFocus)

    def closeEvent(self, _: QtGui.QCloseEvent) -> None:
        self._timer.stop()

    def redraw(self) -> None:
        model = self._model
        self.redraws += 1
        with model.lock:
            _offer(self.measure, list(model.tracks))
            track = model.tracks.get(self.measure.currentText())
            state, status = model.state(track), model.status
            self.scene = None
            if track:
                _offer(self.band, list(track.published.layout.bands))
                self._keep_selection(track)
                self.scene = compose(model, track, self.band.currentIndex(), self.selection)
                if self.redraws % 2:
                    self.signals.draw(model, self.selection)
            self._label_baseline(track, state == RUNNING)
        self.banner.draw(PAUSED if self.pause.isChecked() else state, status, self.scene.delay if self.scene else None)
        self._views.setVisible(self.scene is not None)
        self._empty.setVisible(self.scene is None)
        if self.scene:
            for view in (self.matrix, self.head, self.courses):
                view.draw(self.scene)
            if self._untouched and not self.selection and np.isfinite(self.scene.strength).any():
                self._toggle(int(np.nanargmax(self.scene.strength)))

    def save_picture(self, path: str) -> None:
        saved = self.grab().save(path, None if "." in path[-5:] else "PNG")
        self.hint.setText(f"Saved {path}" if saved else f"Could not save {path}")
        QtCore.QTimer.singleShot(6000, self._show_keys)

    def _show_keys(self) -> None:
        self.hint.setText(_KEYS)

    def _ask_to_save(self) -> None:
        name = time.strftime("rtsync-%Y%m%d-%H%M%S.png")
        dialog = QtWidgets.QFileDialog(self, "Save picture", name, "Pictures (*.png *.jpg)")
        dialog.setAcceptMode(QtWidgets.QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix("png")
        dialog.fileSelected.connect(self.save_picture)
        dialog.finished.connect(dialog.deleteLater)
        dialog.open()

    def _keep_selection(self, track: Track) -> None:
        """Selections are by name, so they outlive a change of columns wherever their pairs do."""
        index, column = track.wiring.index, track.wiring.column
        self.selection = [
            (one, other)
            for one, other in self.selection
            if {one, other} <= index.keys() and column[index[one], index[other]] >= 0
        ]

    def _toggle(self, column: int) -> None:
        if self.scene is None:
            return
        self._untouched = False
        pair = self.scene.wiring.pairs[column]
        others = [chosen for chosen in self.selection if set(chosen) != set(pair)]
        self.selection = others if len(others) < len(self.selection) else [*others, pair][-len(style.SELECTED) :]

    def _unselect(self) -> None:
        self.selection, self._untouched = [], False

    def _set_paused(self, paused: bool) -> None:
        self._model = self._live_model.frozen() if paused else self._live_model

    def _toggle_baseline(self) -> None:
        with self._live_model.lock:
            tracks = [t for name, t in self._live_model.tracks.items() if MEASURES[name].scale != "p"]
            clear = any(track.rest or track.baseline is not None for track in tracks)
            for track in tracks:
                if clear:
                    track.baseline, track.rest = None, 0
                elif track.is_fresh(self._live_model.now):
                    track.record_baseline(self.baseline_seconds.value())

    def _label_baseline(self, track: Track | None, running: bool) -> None:
        tracks = self._model.tracks.values()
        left = [other.rest / other.published.rate for other in tracks if other.rest]
        held = any(other.baseline is not None for other in tracks)
        text = f"Rest for {max(left):.0f} s (cancel)" if left else "Clear baseline" if held else "Record baseline"
        self.baseline.setText(text)
        self.baseline.setEnabled(not self.pause.isChecked() and bool(left or held or (track and running)))


def _offer(box: QtWidgets.QComboBox, choices: list[str]) -> None:
    """Show these choices, keeping one that the user made."""
    if [box.itemText(index) for index in range(box.count())] != choices:
        chosen = box.currentText() if box.currentIndex() > 0 else ""
        box.clear()
        box.addItems(choices)
        box.setCurrentIndex(max(0, box.findText(chosen)))


def _step(box: QtWidgets.QComboBox, by: int) -> None:
    if box.count():
        box.setCurrentIndex((box.currentIndex() + by) % box.count())
