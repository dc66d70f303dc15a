"""The monitor's colours, and its plain widgets."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtsync.monitor.data import cap
from rtsync.monitor.data.scales import Scale

BACKGROUND = "#14171c"
PANEL = "#1e232b"
TEXT = "#d5dae2"
FAINT = "#7b8494"
GOOD = "#5fd08a"
ARTEFACT = "#ffb000"
BRIDGED = "#c08cff"
BAD = "#ff5f56"
NO_VALUE = (92, 92, 92, 255)
SELECTED = ("#54c7ec", "#f368e0", "#ffffff", "#9be564", "#ff9f43", "#ffe066")
"""One for each pair that can be selected."""
STATES = {
    cap.GOOD: ("●", GOOD),
    cap.ARTEFACT: ("◉", ARTEFACT),
    cap.MAINS: ("◆", "#e3e06f"),
    cap.NOISY: ("▲", "#ff8fa3"),
    cap.BRIDGED: ("■", BRIDGED),
    cap.BAD: ("✖", BAD),
    cap.UNKNOWN: ("●", FAINT),
}
"""The symbol and the colour for each state of an electrode."""
FAULTS = (cap.NOISY, cap.BRIDGED, cap.BAD)
"""The states that spoil an electrode's values for as long as they last."""
APART = "   ·   "
"""What parts the items of one line."""
_PICTURE_MS = 40  # A little quicker than the usual 20 frames a second, so that each is seen.


def darken() -> None:
    """Give the application the monitor's colours."""
    palette = QtGui.QPalette(QtGui.QColor("#333b48"), QtGui.QColor(BACKGROUND))
    role = QtGui.QPalette.ColorRole
    palette.setColor(role.Base, QtGui.QColor("#2f3743"))
    for text in (role.WindowText, role.ButtonText, role.Text):
        palette.setColor(text, QtGui.QColor(TEXT))
        palette.setColor(QtGui.QPalette.ColorGroup.Disabled, text, QtGui.QColor(FAINT))
    QtWidgets.QApplication.setStyle("Fusion")
    QtWidgets.QApplication.setPalette(palette)


class PlainLabel(QtWidgets.QLabel):
    """It never reads its text as HTML, and takes more lines where it would be cut off or widen its window.

    It always has room for so many ``lines``, so that a text that changes does not shake the views around it.
    """

    def __init__(self, text: str = "", colour: str = "", lines: int = 1) -> None:
        super().__init__(text, textFormat=QtCore.Qt.TextFormat.PlainText, wordWrap=True)
        self._lines = lines
        self.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Preferred)
        if colour:
            self.setStyleSheet(f"color: {colour}")

    def setText(self, text: str) -> None:
        if text != self.text():
            super().setText(text)
            self._fit_height()

    def resizeEvent(self, _: QtGui.QResizeEvent) -> None:
        self._fit_height()

    def _fit_height(self) -> None:
        self.setMinimumHeight(0)  # Or it would count in the height that the text needs.
        self.setMinimumHeight(max(self._lines * self.fontMetrics().height(), self.heightForWidth(self.width())))


def ask(parent: QtWidgets.QWidget, question: str, answers: dict[str, Callable[[], object]]) -> None:
    """Ask before something is lost, while the pictures go on. Enter and Esc cancel."""
    box = QtWidgets.QMessageBox(QtWidgets.QMessageBox.Icon.Question, "rtsync", question, parent=parent)
    box.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    for answer, action in answers.items():
        button = box.addButton(answer, QtWidgets.QMessageBox.ButtonRole.AcceptRole)
        button.clicked.connect(lambda _, action=action: action())
    box.setDefaultButton(box.addButton(QtWidgets.QMessageBox.StandardButton.Cancel))
    box.finished.connect(box.deleteLater)
    box.open()


def picture_clock(window: QtWidgets.QWidget, redraw: Callable[[], None]) -> QtCore.QTimer:
    """A timer for 25 pictures a second, which is not started yet."""
    timer = QtCore.QTimer(window, interval=_PICTURE_MS, timeout=redraw)
    timer.setTimerType(QtCore.Qt.TimerType.PreciseTimer)
    return timer


def tinted(colour: str, opacity: float) -> QtGui.QColor:
    tint = QtGui.QColor(colour)
    tint.setAlphaF(opacity)
    return tint


def offer(box: QtWidgets.QComboBox, choices: list[str]) -> None:
    """Show these choices, keeping one that the user made."""
    if [box.itemText(index) for index in range(box.count())] != choices:
        chosen = box.currentText() if box.currentIndex() > 0 else ""
        with QtCore.QSignalBlocker(box):  # Its signals are for the user's choices.
            box.clear()
            box.addItems(choices)
            box.setCurrentIndex(max(0, box.findText(chosen)))


def menu(tip: str) -> QtWidgets.QComboBox:
    """A menu that is as wide as its choices."""
    box = QtWidgets.QComboBox(toolTip=tip)
    box.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)
    return box


def short(name: str, most: int = 14) -> str:
    return name if len(name) <= most else f"{name[: most - 6]}…{name[-5:]}"


def minutes(seconds: float) -> str:
    return "{}:{:02d}".format(*divmod(int(seconds), 60))


def colours_of(scale: Scale, values: NDArray) -> NDArray[np.uint8]:
    """Each value's red, green, blue and alpha."""
    steps = np.clip((values - scale.low) * (255 / (scale.high - scale.low)), 0, 255)
    return _colour_table(scale.colours).take(np.where(np.isnan(steps), 256, steps).astype(np.intp), axis=0)


@cache
def _colour_table(name: str) -> NDArray[np.uint8]:
    return np.vstack([pg.colormap.get(name).getLookupTable(nPts=256, alpha=True), NO_VALUE]).astype(np.uint8)
