"""Colours, and the widgets that all views are made of."""

from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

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
_PICTURE_MS = 40


def darken() -> None:
    """Give the application the monitor's colours."""
    palette = QtGui.QPalette(QtGui.QColor("#333b48"), QtGui.QColor(BACKGROUND))
    role = QtGui.QPalette.ColorRole
    palette.setColor(role.Base, QtGui.QColor(PANEL))
    for text in (role.WindowText, role.ButtonText, role.Text):
        palette.setColor(text, QtGui.QColor(TEXT))
        palette.setColor(QtGui.QPalette.ColorGroup.Disabled, text, QtGui.QColor(FAINT))
    QtWidgets.QApplication.setStyle("Fusion")
    QtWidgets.QApplication.setPalette(palette)


def plain_label(text: str = "") -> QtWidgets.QLabel:
    """A label that never reads its text as HTML, and never widens its window."""
    label = QtWidgets.QLabel(text)
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    label.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Preferred)
    return label


def legend_label(colour: str, bold: bool = True) -> QtWidgets.QLabel:
    """A plain label that takes the room that it needs, where there is any."""
    label = plain_label()
    label.setSizePolicy(QtWidgets.QSizePolicy.Policy.Maximum, QtWidgets.QSizePolicy.Policy.Preferred)
    label.setMinimumWidth(1)
    label.setStyleSheet(f"color: {colour}; font-weight: {'bold' if bold else 'normal'}; padding-right: 6px")
    return label


def picture_clock(window: QtWidgets.QWidget, redraw: Callable[[], None]) -> QtCore.QTimer:
    """A timer for 25 pictures a second, which is not started yet."""
    timer = QtCore.QTimer(window, interval=_PICTURE_MS, timeout=redraw)
    timer.setTimerType(QtCore.Qt.TimerType.PreciseTimer)
    return timer


def stretches(flags: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The index at which each run of true flags starts, and the one after its end."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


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


def short(name: str, most: int = 14) -> str:
    return name if len(name) <= most else f"{name[: most - 6]}…{name[-5:]}"


class Patches(pg.GraphicsObject):
    """Filled boxes of one colour."""

    def __init__(self, colour: str, opacity: float = 1.0) -> None:
        super().__init__()
        self.boxes: list[QtCore.QRectF] = []
        self._colour = tinted(colour, opacity)

    def show_boxes(self, lefts: NDArray, rights: NDArray, floors: NDArray, height: float) -> None:
        self.prepareGeometryChange()
        corners = zip(lefts.tolist(), rights.tolist(), floors.tolist(), strict=True)
        self.boxes = [QtCore.QRectF(left, floor, right - left, height) for left, right, floor in corners]
        self.update()

    def boundingRect(self) -> QtCore.QRectF:
        return reduce(QtCore.QRectF.united, self.boxes, QtCore.QRectF())

    def paint(self, painter: QtGui.QPainter, *_: Any) -> None:
        for box in self.boxes:
            painter.fillRect(box, self._colour)


class View(QtWidgets.QWidget):
    """A caption over a plot that the mouse neither pans nor zooms."""

    def __init__(self) -> None:
        super().__init__()
        self.caption = plain_label()
        self.canvas = pg.PlotWidget(background=BACKGROUND, enableMenu=False)
        self.plot = self.canvas.getPlotItem()
        self.plot.layout.setContentsMargins(1, 8, 1, 1)
        self.box = self.plot.getViewBox()
        self.box.setMouseEnabled(False, False)
        self.box.disableAutoRange()
        self.plot.hideButtons()
        for side in ("left", "bottom"):
            self.plot.getAxis(side).setPen(FAINT)
            self.plot.getAxis(side).setTextPen(TEXT)
        self.top, self.middle, self.bottom = (QtWidgets.QHBoxLayout() for _ in range(3))
        self.top.setSpacing(6)
        self.top.addWidget(self.caption, 1)
        self.middle.addWidget(self.canvas, 1)
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(6, 2, 6, 2)
        column.setSpacing(2)
        column.addLayout(self.top)
        column.addLayout(self.middle, 1)
        column.addLayout(self.bottom)

    def pen(self, colour: str, width: float) -> QtGui.QPen:
        """A pen whose width holds on a high-DPI screen."""
        return pg.mkPen(colour, width=width * self.devicePixelRatioF())


@cache
def colormap(name: str) -> pg.ColorMap:
    return pg.colormap.get(name)


def colours_of(scale: Scale, values: NDArray) -> NDArray[np.uint8]:
    """Each value's red, green, blue and alpha."""
    steps = np.clip((values - scale.low) * (255 / (scale.high - scale.low)), 0, 255)
    return _colour_table(scale.colours)[np.nan_to_num(steps, nan=256).astype(np.intp)]


@cache
def _colour_table(name: str) -> NDArray[np.uint8]:
    return np.vstack([colormap(name).getLookupTable(nPts=256, alpha=True), NO_VALUE]).astype(np.uint8)
