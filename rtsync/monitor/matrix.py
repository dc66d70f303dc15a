"""Every pair as a cell of a matrix, ordered by region."""

import math
from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui

from rtsync.monitor import style
from rtsync.monitor.model import Wiring
from rtsync.monitor.scene import Scene

_HINT = "Click a cell to follow its pair. Grey is no value."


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


class MatrixView(style.View):
    picked = QtCore.Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.plot.setAxisItems({"bottom": _UprightAxis("bottom", textPen=style.TEXT)})
        self.box.invertY(True)
        self.image = pg.ImageItem(axisOrder="row-major")
        self._borders = pg.PlotCurveItem(pen=self.pen(style.BACKGROUND, 2), connect="pairs")
        self._marks = [
            pg.PlotCurveItem(pen=self.pen(colour, 2), shadowPen=self.pen("k", 4), connect="finite")
            for colour in style.SELECTED
        ]
        for item in (self.image, self._borders, *self._marks):
            self.plot.addItem(item)
        self.bar = pg.ColorBarItem(interactive=False, width=12, colorMapMenu=False)
        self.bar.axis.setTextPen(style.TEXT)
        self.bar.axis.setWidth(52)
        self.bar.axis.enableAutoSIPrefix(False)
        self.plot.layout.addItem(self.bar, 2, 5)
        self.plot.layout.setColumnFixedWidth(4, 8)
        self._scene: Scene | None = None
        self._pointer: QtCore.QPointF | None = None
        self._laid_out: object = None
        self.canvas.scene().sigMouseMoved.connect(self._hover)
        self.canvas.scene().sigMouseClicked.connect(self._click)

    def leaveEvent(self, _: Any) -> None:
        self._hover(None)

    def draw(self, scene: Scene) -> None:
        wiring, before, self._scene = scene.wiring, self._scene, scene
        if before is None or before.scale != scene.scale:
            self.bar.setColorMap(scene.scale.colormap)
            self.bar.setLevels((scene.scale.low, scene.scale.high))
            self.bar.axis.setLabel(scene.scale.label, color=style.TEXT)
        if self._laid_out != (wiring, self.canvas.size()):
            self._laid_out = (wiring, self.canvas.size())
            self._lay_out(wiring)
        if before is None or (before.wiring, before.selected) != (wiring, scene.selected):
            self._mark(scene)
        cells = np.zeros((len(wiring.names), len(wiring.names), 4), np.uint8)
        cells[wiring.first, wiring.second] = colours = scene.scale.rgba(scene.values)
        cells[wiring.second, wiring.first] = scene.scale.rgba(-scene.values) if scene.directed else colours
        self.image.setImage(cells, levels=None, autoLevels=False)
        self._read_out()

    def _lay_out(self, wiring: Wiring) -> None:
        size = len(wiring.names)
        room = max(50, min(self.canvas.width() - 120, self.canvas.height() - 45)) / size
        font = QtGui.QFont(self.font())
        font.setPixelSize(int(np.clip(room - 2, 9, 13)))
        metrics = QtGui.QFontMetrics(font)
        every = math.ceil((font.pixelSize() + 1) / room)
        ticks = [(index + 0.5, style.short(wiring.names[index])) for index in range(0, size, every)]
        reach = max(metrics.horizontalAdvance(text) for _, text in ticks) + 10
        for side in ("left", "bottom"):
            axis = self.plot.getAxis(side)
            axis.setStyle(tickFont=font, tickLength=0, hideOverlappingLabels=False)
            axis.setTicks([ticks])
        self.plot.getAxis("left").setWidth(reach)
        self.plot.getAxis("bottom").setHeight(reach)
        cuts = np.array([index for index in range(1, size) if wiring.regions[index] != wiring.regions[index - 1]])
        along, across = np.tile([0, size], len(cuts)), np.repeat(cuts, 2)
        self._borders.setData(np.r_[along, across], np.r_[across, along])
        self.box.setRange(xRange=(0, size), yRange=(0, size), padding=0)

    def _mark(self, scene: Scene) -> None:
        grow = max(0.0, len(scene.wiring.names) / 120 - 0.3)
        square = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0), (np.nan, np.nan)]) * (1 + 2 * grow) - grow
        for index, mark in enumerate(self._marks):
            if index < len(scene.selected):
                ends = scene.wiring.first[scene.selected[index]], scene.wiring.second[scene.selected[index]]
                mark.setData(*np.vstack([square + ends, square + ends[::-1]]).T)
            mark.setVisible(index < len(scene.selected))

    def _cell(self, position: QtCore.QPointF | None) -> tuple[int, int] | None:
        if self._scene is None or position is None:
            return None
        point, wiring = self.box.mapSceneToView(position), self._scene.wiring
        row, column = math.floor(point.y()), math.floor(point.x())
        inside = 0 <= row < len(wiring.names) and 0 <= column < len(wiring.names)
        return (row, column) if inside and wiring.column[row, column] >= 0 else None

    def _hover(self, position: QtCore.QPointF | None) -> None:
        self._pointer = position
        self._read_out()

    def _click(self, event: Any) -> None:
        if self._scene and (cell := self._cell(event.scenePos())):
            self.picked.emit(int(self._scene.wiring.column[cell]))

    def _read_out(self) -> None:
        scene, cell = self._scene, self._cell(self._pointer)
        if scene is None or cell is None:
            self.caption.setText(_HINT)
            return
        column = scene.wiring.column[cell]
        value = scene.values[column] * (-1 if scene.directed and scene.wiring.first[column] != cell[0] else 1)
        text = "-".join(scene.wiring.names[index] for index in cell)
        text += f":  {scene.scale.label} {value:.3f}" if np.isfinite(value) else ":  no value"
        if scene.p is not None and np.isfinite(scene.p[column]):
            text += f",  PLV's p {scene.p[column]:.2g}"
        self.caption.setText(text)
