"""The window for the person whose EEG it is: a cue, a disc in a ring or a cross, a few words, and sound."""

import math
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtsync.live.status import DONE
from rtsync.monitor.data.display import Display, display_of
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.views import style
from rtsync.monitor.views.speaker import Speaker

_RING_SHARE = 0.24  # Its radius, as a share of the window's shorter side.
_EASING_SHARE = 0.35  # Of the way to its new size, that the disc goes in one picture.
_SMALLEST_TEXT_PIXELS = 12
_WRAPPED = int(QtCore.Qt.AlignmentFlag.AlignCenter) | int(QtCore.Qt.TextFlag.TextWordWrap)


class ParticipantWindow(QtWidgets.QWidget):
    _status_came = QtCore.Signal()

    def __init__(self, model: MonitorState) -> None:
        super().__init__()
        self.setWindowTitle("Participant's view (F11 or a double click fills the screen)")
        self.resize(800, 600)
        self.display, self.speaker = Display(), Speaker()
        self._model, self._size = model, 0.0
        self._block = math.inf
        """The protocol's block in the last picture, if there was one. Its end counts as one more, and so chimes too."""
        self._timer = style.picture_clock(self, self.redraw)
        self._status_came.connect(self.redraw)
        for key, action in {"F11": self._toggle_full_screen, "Esc": self.showNormal, "Ctrl+Q": self.close}.items():
            QtGui.QShortcut(QtGui.QKeySequence(key), self).activated.connect(action)

    def bring_up(self) -> None:
        self.show()
        self.raise_()

    def redraw(self) -> None:
        with self._model.lock:
            display, protocol = display_of(self._model), self._model.status.protocol
        if display != self.display or display.size is not None:
            self.update()
        self.display = display
        self._size += _EASING_SHARE * ((display.size or 0.0) - self._size)
        block = protocol.block + (protocol.state == DONE) if protocol else math.inf
        self.speaker.play(display.reward, chime=self._block < block < math.inf)
        self._block = block

    def showEvent(self, _: Any) -> None:
        self._model.on_status = self._status_came.emit  # A cue is shown as it comes, not with the next picture.
        self.redraw()
        self._timer.start()

    def closeEvent(self, _: Any) -> None:
        self._model.on_status = lambda: None
        self._timer.stop()

    def mouseDoubleClickEvent(self, _: Any) -> None:
        self._toggle_full_screen()

    def paintEvent(self, _: Any) -> None:
        display, whole = self.display, QtCore.QRectF(self.rect())
        centre, ring = whole.center(), _RING_SHARE * min(whole.width(), whole.height())
        edge = centre.y() + ring  # From the top of the window to the bottom of the ring, and the other way round.
        with QtGui.QPainter(self) as painter:
            painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
            painter.fillRect(whole, QtGui.QColor(style.BACKGROUND))
            if display.size is not None:
                painter.setPen(QtCore.Qt.PenStyle.NoPen)
                painter.setBrush(QtGui.QColor(style.GOOD if display.reward else style.FAINT))
                painter.drawEllipse(centre, self._size * ring, self._size * ring)
            painter.setPen(QtGui.QPen(QtGui.QColor(style.TEXT), ring / 40))
            painter.setBrush(QtCore.Qt.BrushStyle.NoBrush)
            if display.size is not None:
                painter.drawEllipse(centre, ring, ring)
                _write(painter, display.cue, whole.adjusted(0, 0, 0, -edge - ring / 2), ring / 5)
            elif display.cue:
                middle = whole.adjusted(ring / 4, centre.y() - ring, -ring / 4, ring - centre.y())
                _write(painter, display.cue, middle, ring / 2)
            else:
                for arm in (QtCore.QPointF(ring / 6, 0), QtCore.QPointF(0, ring / 6)):
                    painter.drawLine(centre - arm, centre + arm)
            _write(painter, display.words, whole.adjusted(0, edge, 0, 0), ring / 5)

    def _toggle_full_screen(self) -> None:
        self.setWindowState(self.windowState() ^ QtCore.Qt.WindowState.WindowFullScreen)


def _write(painter: QtGui.QPainter, text: str, room: QtCore.QRectF, pixels: float) -> None:
    """Plain text in the middle of some room, in letters of so many pixels, or smaller if it would not fit."""
    font = painter.font()
    while True:
        font.setPixelSize(max(_SMALLEST_TEXT_PIXELS, round(pixels)))
        painter.setFont(font)
        if pixels <= _SMALLEST_TEXT_PIXELS or room.contains(painter.boundingRect(room, _WRAPPED, text or " ")):
            break
        pixels *= 0.8
    painter.drawText(room, _WRAPPED, text)
