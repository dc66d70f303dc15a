"""The window: the place of each view, its keys, and the clock that redraws them."""

import time
from collections.abc import Callable

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtsync.live.status import WAITING
from rtsync.lsl.published import CLASSES, FEEDBACK
from rtsync.monitor.data.columns import Pair
from rtsync.monitor.data.scene import Scene, compose
from rtsync.monitor.data.selection import Followed
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tracks import MeasureTrack
from rtsync.monitor.launch import Remote
from rtsync.monitor.views import style
from rtsync.monitor.views.banner import FROZEN, Banner
from rtsync.monitor.views.chooser import Chooser
from rtsync.monitor.views.courses import CoursesView, OverallView
from rtsync.monitor.views.head import HeadView
from rtsync.monitor.views.matrix import BarsView, MatrixView
from rtsync.monitor.views.participant import ParticipantWindow
from rtsync.monitor.views.readouts import ClassesView, FeedbackView
from rtsync.monitor.views.session import SessionControls
from rtsync.monitor.views.signals import SignalsView
from rtsync.monitor.views.spectrum import SpectrumView
from rtsync.monitor.views.toolbar import Toolbar

_SIZE_PIXELS = (1340, 800)
# How the upper views share the width. Qt scales these numbers to the pixels that there are.
_ONE_HEAD, _SEVERAL_HEADS = [4900, 4500, 3600], [4300, 5600, 3100]
# In ticks of the picture clock.
_EEG_TICKS = 2  # The EEG and the readouts take turns, since neither needs every picture.
_IDLE_TICKS = 4  # Without a new frame, the views are still drawn so often, for the user's choices.
_STATUS_TICKS = 4  # A little more often than a status comes.
_SPECTRUM_TICKS = 12  # It is a mean over ten seconds.
_SAYING_MS = 6000


class MonitorWindow(QtWidgets.QWidget):
    """With ``remote``, it offers to steer the run at the other end."""

    def __init__(self, prefix: str, model: MonitorState, remote: Remote | None = None) -> None:
        style.darken()
        super().__init__()
        self.setWindowTitle(f"rtsync monitor: {prefix}")
        self.scene: Scene | None = None
        self._live_model = self._model = model
        self._selection = Followed()
        self._ticks = self._idle_ticks = 0
        self._drawn_frame: float | None = None
        self._wide_head = self._closing = False

        self.banner, self.tools, self.chooser = Banner(prefix), Toolbar(), Chooser(remote)
        self.matrix, self.bars, self.head, self.signals = MatrixView(), BarsView(), HeadView(), SignalsView()
        self.courses, self.overall, self.spectrum = CoursesView(), OverallView(), SpectrumView()
        self.classes, self.feedback = ClassesView(), FeedbackView()
        self.participant = ParticipantWindow(model)
        self.session = SessionControls(self, self.participant, remote)
        self._keys_hint = self._bind_keys(remote is not None)
        self.hint = style.PlainLabel(self._keys_hint)
        self.hint.setStyleSheet(f"color: {style.FAINT}; font-size: 11px")
        self._lay_out()
        self._connect()
        self._timer = style.picture_clock(self, self._tick)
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
        across = QtCore.Qt.Orientation.Horizontal
        self._upper = _split(across, _ONE_HEAD, self._left, self.head, self.signals)
        lower = (self.courses, self.overall, self.classes, self.feedback, self.spectrum)
        halves = self._upper, _split(across, [5000, 5000, 5000, 5000, 3600], *lower)
        self._views = _split(QtCore.Qt.Orientation.Vertical, [6900, 3100], *halves)
        controls = QtWidgets.QHBoxLayout()
        controls.addWidget(self.tools)
        controls.addStretch()
        controls.addWidget(self.session.for_run)
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(6, 6, 6, 2)
        column.setSpacing(4)
        column.addWidget(self.banner)
        column.addLayout(controls)
        column.addWidget(self.session.for_participant)
        column.addWidget(self._views, 1)
        column.addWidget(self.chooser, 1)
        column.addWidget(self.hint)
        room = self.screen().availableGeometry()
        self.resize(min(_SIZE_PIXELS[0], room.width()), min(_SIZE_PIXELS[1], room.height() - 30))

    def _connect(self) -> None:
        tools = self.tools
        for view in (self.matrix, self.bars, self.head):
            view.picked.connect(self._toggle)
        tools.measure.currentTextChanged.connect(self.head.test.setCurrentText)  # A p-value on view is the head's test.
        tools.rest.clicked.connect(self._toggle_rest)
        tools.freeze.toggled.connect(self._set_frozen)
        tools.save.clicked.connect(self._ask_to_save)
        self.signals.spectrum.toggled.connect(self.redraw)
        # A number field keeps the keys only while it is being edited.
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.StrongFocus)
        self.setFocus()
        for field in (tools.rest_seconds, self.head.count, self.head.threshold):
            field.editingFinished.connect(self.setFocus)

    def _bind_keys(self, remote: bool) -> str:
        """Returns the hint that lists them."""
        tools, session = self.tools, self.session
        keys: dict[str, dict[str, Callable[[], object]]] = {
            "band": {"B": lambda: _step(tools.band, 1), "Shift+B": lambda: _step(tools.band, -1)},
            "measure": {"M": lambda: _step(tools.measure, 1), "Shift+M": lambda: _step(tools.measure, -1)},
            "head": {"H": lambda: _step(self.head.mode, 1)},
            "test": {"T": lambda: _step(self.head.test, 1)},
            "gain": {"+": self.signals.larger.click, "-": self.signals.smaller.click},
            "spectrum": {"P": self.signals.spectrum.click},
            "rest": {"R": tools.rest.click},
            "freeze": {"Space": tools.freeze.click},
            "unselect": {"Esc": self._selection.clear},
            "participant": {"F": self.participant.bring_up},
            "sound": {"A": session.sound.click},
        }
        if remote:
            keys |= {
                "start or pause": {"G": session.protocol.click},
                "settings": {"S": session.settings.click},
                "record": {"Ctrl+R": session.record.click},
            }
            QtGui.QShortcut(QtGui.QKeySequence("G"), self.participant).activated.connect(session.protocol.click)
        keys |= {"picture": {"Ctrl+S": tools.save.click}, "close": {"Ctrl+Q": self.close}}
        for actions in keys.values():
            for key, action in actions.items():
                QtGui.QShortcut(QtGui.QKeySequence(key), self).activated.connect(action)
        return " · ".join(f"{', '.join(actions)} {what}".replace(" ", "\xa0") for what, actions in keys.items())

    def closeEvent(self, event: QtGui.QCloseEvent) -> None:
        if self._closing or self.session.may_close(self.close_unasked):
            self._timer.stop()
            self.participant.close()
        else:
            event.ignore()

    def close_unasked(self) -> None:
        self._closing = True
        self.close()

    def redraw(self) -> None:
        """Draw all views, whether or not they are due."""
        self._draw_frame()
        self._draw_status()
        self._draw_eeg()
        self._draw_readouts()
        self._draw_spectrum()

    def _tick(self) -> None:
        self._ticks, self._idle_ticks = self._ticks + 1, self._idle_ticks + 1
        track = self._track()
        if self._idle_ticks >= _IDLE_TICKS or (track and track.heard != self._drawn_frame):
            self._draw_frame()
        if self._ticks % _STATUS_TICKS == 1:
            self._draw_status()
        if self._ticks % _EEG_TICKS == 0:
            self._draw_eeg()
        else:
            self._draw_readouts()
        if self._ticks % _SPECTRUM_TICKS == 0:
            self._draw_spectrum()

    def _track(self) -> MeasureTrack | None:
        return self._model.tracks.get(self.tools.measure.currentText())

    def _draw_frame(self) -> None:
        """All that shows the chosen band and measure."""
        model, tools = self._model, self.tools
        with model.lock:
            style.offer(tools.measure, list(model.tracks))
            self.scene, self._idle_ticks = None, 0
            track = self._track()
            if track:
                self._drawn_frame = track.heard
                style.offer(tools.band, list(track.published.layout.bands))
                self._selection.fit(track.columns, track.kind.per)
                self.scene = compose(model, track, tools.band.currentIndex(), self.selection)
                self._draw_overall(model, track)
        if self.scene:
            self._draw_scene(self.scene)

    def _draw_status(self) -> None:
        """The banner and the controls tell of the run as it is, even while the picture is frozen.

        The banner's state is the scene's, so that it never says STALLED above values.
        """
        model, live, tools, scene = self._model, self._live_model, self.tools, self.scene
        with model.lock:
            state, delay = (scene.state, scene.delay) if scene else (model.state(None), None)
            tools.label_rest(list(model.tracks.values()), scene is not None and scene.live)
            self.banner.draw(FROZEN if tools.freeze.isChecked() else state, live, delay)
            self.session.draw(live.status, live.connected, FEEDBACK in live.readouts, CLASSES in live.readouts)
        waiting = live.connected and live.status.state == WAITING
        choosing = scene is None or (waiting and bool(live.status.choices))
        self._views.setVisible(not choosing)
        self.chooser.setVisible(choosing)
        if choosing:
            self.chooser.draw(live.status, waiting)

    def _draw_scene(self, scene: Scene) -> None:
        layout = scene.columns.layout
        if (wide := len(layout.people) > 1 or bool(layout.made)) != self._wide_head:
            self._wide_head = wide
            self._upper.setSizes(_SEVERAL_HEADS if wide else _ONE_HEAD)
        left = self.bars if scene.kind.per == "channel" else self.matrix
        self._left.setCurrentWidget(left)
        for view in (left, self.head, self.courses):
            view.draw(scene)
        best = int(self.head.lines[0]) if len(self.head.lines) else None
        if scene.kind.per == "channel" and np.isfinite(scene.strength).any():
            best = int(np.nanargmax(scene.strength))
        self._selection.suggest(scene, best)

    def _draw_overall(self, model: MonitorState, shown: MeasureTrack) -> None:
        """Of the measure on view, or else of the first that has a mean."""
        band, tracks = self.tools.band.currentText(), (shown, *model.tracks.values())
        track = next((one for one in tracks if one.overall and band in one.published.layout.bands), None)
        self.overall.setVisible(track is not None)
        if track:
            self.overall.draw(model, track, track.published.layout.bands.index(band))

    def _draw_eeg(self) -> None:
        if self.scene:
            with self._model.lock:
                self.signals.draw(self._model, self.scene, self.selection)

    def _draw_readouts(self) -> None:
        if self.scene is None:
            return
        model = self._model
        with model.lock:
            for name, view in ((CLASSES, self.classes), (FEEDBACK, self.feedback)):
                view.setVisible(name in model.readouts)
                if name in model.readouts:
                    view.draw(model, model.readouts[name])

    def _draw_spectrum(self) -> None:
        self.spectrum.setVisible(self.signals.spectrum.isChecked())
        with self._model.lock:
            if self.scene and self.signals.spectrum.isChecked() and (track := self._track()):
                self.spectrum.draw(self._model, track, self.tools.band.currentText(), self.selection)

    def save_picture(self, path: str) -> None:
        saved = self.grab().save(path, None if "." in path[-5:] else "PNG")
        self.hint.setText(f"Saved {path}" if saved else f"Could not save {path}")
        QtCore.QTimer.singleShot(_SAYING_MS, self._show_keys)

    def _show_keys(self) -> None:
        self.hint.setText(self._keys_hint)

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
            self._selection.toggle(self.scene.columns.pairs[column])

    def _set_frozen(self, frozen: bool) -> None:
        self._model = self._live_model.frozen() if frozen else self._live_model

    def _toggle_rest(self) -> None:
        model = self._live_model
        with model.lock:
            held = any(track.rest is not None for track in model.tracks.values())
            under_way = any(track.rest_frames_left for track in model.tracks.values())
        if held:
            style.ask(self, "Forget the rest with which the views compare?", {"Forget": model.forget_rest})
        elif under_way:
            model.forget_rest()
        else:
            model.record_rest(self.tools.rest_seconds.value())


def _split(direction: QtCore.Qt.Orientation, sizes: list[int], *parts: QtWidgets.QWidget) -> QtWidgets.QSplitter:
    splitter = QtWidgets.QSplitter(direction)
    for part in parts:
        splitter.addWidget(part)
    splitter.setSizes(sizes)
    return splitter


def _step(box: QtWidgets.QComboBox, by: int) -> None:
    if box.count():
        box.setCurrentIndex((box.currentIndex() + by) % box.count())
