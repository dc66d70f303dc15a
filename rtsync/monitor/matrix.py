"""Every pair as a cell of a matrix, in blocks by person and by region."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore

from rtsync.monitor import style
from rtsync.monitor.keyed import Cell, KeyedView
from rtsync.monitor.scene import Scene

_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0), (np.nan, np.nan)])
_CROSS = np.array([(0.2, 0.2), (0.8, 0.8), (np.nan, np.nan), (0.2, 0.8), (0.8, 0.2), (np.nan, np.nan)])


class _UprightAxis(pg.AxisItem):
    """A bottom axis with its labels turned, so that as many fit as on the left."""

    def drawPicture(self, painter: Any, axis: Any, ticks: Any, texts: Any) -> None:
        painter.setFont(self.style["tickFont"] or self.font())
        painter.setPen(self.textPen())
        flags = QtCore.Qt.AlignmentFlag.AlignRight | QtCore.Qt.AlignmentFlag.AlignVCenter
        for place, text in self._tickLevels[0] if self._tickLevels else ():
            low, high = self.range
            painter.save()
            painter.translate((place - low) / (high - low) * self.width(), 4)
            painter.rotate(-90)
            painter.drawText(QtCore.QRectF(-200, -20, 200, 40), int(flags), text)
            painter.restore()


class MatrixView(KeyedView):
    hint = "Click a cell to follow its pair. Grey is no value."

    def __init__(self) -> None:
        super().__init__()
        self.plot.setAxisItems({"bottom": _UprightAxis("bottom", textPen=style.TEXT)})
        self.image = pg.ImageItem(axisOrder="row-major")
        self._regions = pg.PlotCurveItem(pen=self.pen(style.BACKGROUND, 2), connect="pairs")
        self.blocks = pg.PlotCurveItem(
            pen=self.pen(style.TEXT, 1), shadowPen=self.pen(style.BACKGROUND, 5), connect="pairs"
        )
        self.bridges, *self._marks = (
            pg.PlotCurveItem(pen=self.pen(colour, 2), shadowPen=self.pen("k", 4), connect="finite")
            for colour in (style.BRIDGED, *style.SELECTED)
        )
        for item in (self.image, self._regions, self.blocks, self.bridges, *self._marks):
            self.plot.addItem(item)

    def lay_out(self, scene: Scene) -> None:
        wiring, size = scene.wiring, len(scene.wiring.names)
        self.name_channels(wiring.names, ("left", "bottom"), min(self.canvas.width() - 120, self.canvas.height() - 45))
        self._regions.setData(*_borders(wiring.regions))
        self.blocks.setData(*_borders(wiring.people))
        self.box.setRange(xRange=(0, size), yRange=(0, size), padding=0)

    def draw_values(self, scene: Scene, before: Scene | None) -> None:
        wiring = scene.wiring
        if before is None or (before.wiring, before.selected, before.bridged) != (
            wiring,
            scene.selected,
            scene.bridged,
        ):
            _stamp(self.bridges, _CROSS, scene, scene.bridged)
            for index, mark in enumerate(self._marks):
                _stamp(mark, _SQUARE, scene, scene.selected[index : index + 1])
        cells = np.zeros((len(wiring.names), len(wiring.names), 4), np.uint8)
        cells[wiring.first, wiring.second] = colours = scene.scale.rgba(scene.values)
        if scene.kind.directed:
            colours = scene.scale.rgba(scene.reversed(scene.values))
        cells[wiring.second, wiring.first] = colours
        self.image.setImage(cells, levels=None, autoLevels=False)

    def cell_at(self, point: QtCore.QPointF) -> Cell:
        return math.floor(point.y()), math.floor(point.x())


def _borders(groups: Sequence[str]) -> tuple[NDArray, NDArray]:
    """The ends of the lines that part each group of channels from the next."""
    cuts = np.array([index for index in range(1, len(groups)) if groups[index] != groups[index - 1]])
    along, across = np.tile([0, len(groups)], len(cuts)), np.repeat(cuts, 2)
    return np.r_[along, across], np.r_[across, along]


def _stamp(curve: pg.PlotCurveItem, shape: NDArray[np.float64], scene: Scene, columns: list[int]) -> None:
    """Put a shape on both cells of some pairs. Where the cells are tiny, it is larger than they are."""
    wiring = scene.wiring
    curve.setVisible(bool(columns))
    if columns:
        grow = max(0.0, len(wiring.names) / 120 - 0.3)
        corners = np.column_stack([wiring.first[columns], wiring.second[columns]])
        points = np.vstack([corners, corners[:, ::-1]])[:, None] + shape * (1 + 2 * grow) - grow
        curve.setData(*points.reshape(-1, 2).T)
