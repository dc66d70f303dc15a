"""Colours, and how values map to them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

BACKGROUND = "#14171c"
PANEL = "#1e232b"
TEXT = "#d5dae2"
FAINT = "#7b8494"
BAD = "#ff5f56"
NO_VALUE = (92, 92, 92, 255)
SELECTED = ("#ff9f43", "#54c7ec", "#f368e0", "#9be564", "#ffffff", "#ffe066")
"""One for each pair that can be selected."""


@dataclass(frozen=True)
class Scale:
    label: str
    low: float
    high: float
    colours: str

    @property
    def colormap(self) -> pg.ColorMap:
        return _colormap(self.colours)

    def rgba(self, values: NDArray) -> NDArray[np.uint8]:
        steps = np.clip((values - self.low) * (255 / (self.high - self.low)), 0, 255)
        return _table(self.colours)[np.nan_to_num(steps, nan=256).astype(np.intp)]


@cache
def _colormap(name: str) -> pg.ColorMap:
    return pg.colormap.get(name)


@cache
def _table(name: str) -> NDArray[np.uint8]:
    return np.vstack([_colormap(name).getLookupTable(nPts=256, alpha=True), NO_VALUE]).astype(np.uint8)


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


def short(name: str, most: int = 14) -> str:
    return name if len(name) <= most else f"{name[: most - 6]}…{name[-5:]}"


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
        self.top, self.middle = QtWidgets.QHBoxLayout(), QtWidgets.QHBoxLayout()
        self.top.setSpacing(6)
        self.top.addWidget(self.caption, 1)
        self.middle.addWidget(self.canvas, 1)
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(6, 2, 6, 2)
        column.setSpacing(2)
        column.addLayout(self.top)
        column.addLayout(self.middle, 1)

    def pen(self, colour: str, width: float) -> QtGui.QPen:
        """A pen whose width holds on a high-DPI screen."""
        return pg.mkPen(colour, width=width * self.devicePixelRatioF())
