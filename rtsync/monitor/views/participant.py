"""The window for the person who is given feedback: a disc, a ring, and a few words. It never tells of a sham."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtsync.live.status import RUNNING
from rtsync.lsl.published import FEEDBACK
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.views import style

_LATE = 0.4  # Seconds by which a frame may be overdue before the reward goes out.
_RING = 0.24  # Its radius, as a share of the window's shorter side.
_SWING = 0.75  # How far the disc can shrink or grow, as a share of the ring.
_EASING = 0.35  # The share of the way to its new size that the disc goes in one picture.


@dataclass(frozen=True)
class Display:
    words: str = ""
    size: float | None = None
    """The disc's radius, as a multiple of the ring's. With None, a cross to look at takes the place of both."""
    reward: bool = False


def display_of(model: MonitorState) -> Display:
    """Call with the model's lock held."""
    track = model.readouts.get(FEEDBACK)
    if track is None:
        return Display("Waiting for a run with --feedback")
    if model.state(track) != RUNNING or not track.is_fresh(model.now, _LATE):
        return Display("Please wait")
    if model.status.feedback:
        return Display(f"Relax, and look at the cross\n{model.status.feedback}")
    names = track.published.layout.names
    newest = dict(zip(names, track.history.newest.tolist(), strict=True))
    margin = newest["value"] - newest["threshold"]
    if math.isnan(margin):
        return Display("Relax, and keep still", size=0.0)
    values = track.history.read([names.index("value")])[1]
    values = values[np.isfinite(values)]
    spread = (float(values.std()) if len(values) else 0.0) or 1.0
    towards = -1 if track.published.about["direction"] == "down" else 1
    return Display(size=1 + _SWING * math.tanh(towards * margin / (2 * spread)), reward=newest["reward"] > 0)


class ParticipantWindow(QtWidgets.QWidget):
    def __init__(self, model: MonitorState) -> None:
        super().__init__()
        self.setWindowTitle("Feedback (F11 or a double click fills the screen)")
        self.resize(800, 600)
        self.display = Display()
        self._model, self._size = model, 0.0
        self._timer = style.picture_clock(self, self.redraw)
        for key, action in {"F11": self._toggle_full_screen, "Esc": self.showNormal, "Ctrl+Q": self.close}.items():
            QtGui.QShortcut(QtGui.QKeySequence(key), self).activated.connect(action)

    def redraw(self) -> None:
        with self._model.lock:
            self.display = display_of(self._model)
        self._size += _EASING * ((self.display.size or 0.0) - self._size)
        self.update()

    def showEvent(self, _: Any) -> None:
        self._timer.start()
        self.redraw()

    def closeEvent(self, _: Any) -> None:
        self._timer.stop()

    def mouseDoubleClickEvent(self, _: Any) -> None:
        self._toggle_full_screen()

    def paintEvent(self, _: Any) -> None:
        display, whole = self.display, QtCore.QRectF(self.rect())
        centre, ring = whole.center(), _RING * min(whole.width(), whole.height())
        with QtGui.QPainter(self) as painter:
            painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
            painter.fillRect(whole, QtGui.QColor(style.BACKGROUND))
            if display.size is not None:
                painter.setPen(QtCore.Qt.PenStyle.NoPen)
                painter.setBrush(QtGui.QColor(style.GOOD if display.reward else style.FAINT))
                painter.drawEllipse(centre, self._size * ring, self._size * ring)
            painter.setPen(QtGui.QPen(QtGui.QColor(style.TEXT), ring / 40))
            painter.setBrush(QtCore.Qt.BrushStyle.NoBrush)
            if display.size is None:
                for arm in (QtCore.QPointF(ring / 6, 0), QtCore.QPointF(0, ring / 6)):
                    painter.drawLine(centre - arm, centre + arm)
            else:
                painter.drawEllipse(centre, ring, ring)
            font = painter.font()
            font.setPixelSize(max(12, round(ring / 6)))
            painter.setFont(font)
            below = whole.adjusted(0, centre.y() + ring, 0, 0)
            painter.drawText(below, int(QtCore.Qt.AlignmentFlag.AlignCenter), display.words)

    def _toggle_full_screen(self) -> None:
        self.setWindowState(self.windowState() ^ QtCore.Qt.WindowState.WindowFullScreen)
