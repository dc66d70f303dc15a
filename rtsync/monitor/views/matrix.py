"""Every pair as a cell of a matrix, or a measure for channels as bars. Both have a row for each channel."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtGui

from rtsync.monitor.data.scene import Scene
from rtsync.monitor.views import style
from rtsync.monitor.views.style import colormap, colours_of

Cell = tuple[int, int]
"""The indices of two channels."""
_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0), (np.nan, np.nan)])
_CROSS = np.array([(0.2, 0.2), (0.8, 0.8), (np.nan, np.nan), (0.2, 0.8), (0.8, 0.2), (np.nan, np.nan)])
_THICKNESS = 0.8  # A share of a row.


class KeyedView(style.View):
    picked = QtCore.Signal(int)
    hint = ""
    """The caption while the pointer is elsewhere."""

    def __init__(self) -> None:
        super().__init__()
        self.box.invertY(True)
        self.bar = pg.ColorBarItem(interactive=False, width=12, colorMapMenu=False)
        self.bar.axis.setTextPen(style.TEXT)
        self.bar.axis.setWidth(56)
        self.bar.axis.enableAutoSIPrefix(False)
        self.plot.layout.addItem(self.bar, 2, 5)
        self.plot.layout.setColumnFixedWidth(4, 8)
        self._scene: Scene | None = None
        self._pointer: QtCore.QPointF | None = None
        self._laid_out: object = None
        self.canvas.scene().sigMouseMoved.connect(self._hover)
        self.canvas.scene().sigMouseClicked.connect(self._click)

    def lay_out(self, scene: Scene) -> None:
        """Set the axes, for new channels or a new size."""
        raise NotImplementedError

    def draw_values(self, scene: Scene, before: Scene | None) -> None:
        raise NotImplementedError

    def cell_at(self, point: QtCore.QPointF) -> Cell:
        raise NotImplementedError

    def draw(self, scene: Scene) -> None:
        before, self._scene = self._scene, scene
        if before is None or before.scale != scene.scale:
            self.bar.setColorMap(colormap(scene.scale.colours))
            self.bar.setLevels((scene.scale.low, scene.scale.high))
            self.bar.axis.setLabel(scene.scale.label, color=style.TEXT)
        if self._laid_out != (scene.wiring, self.canvas.size()):
            self._laid_out = (scene.wiring, self.canvas.size())
            self.lay_out(scene)
        self.draw_values(scene, before)
        self._read_out()

    def name_channels(self, names: Sequence[str], sides: Sequence[str], length: int) -> None:
        """Put as many of the names as fit on axes that are ``length`` pixels long."""
        room = max(50, length) / len(names)
        font = QtGui.QFont(self.font())
        font.setPixelSize(int(np.clip(room - 2, 9, 13)))
        every = math.ceil((font.pixelSize() + 1) / room)
        ticks = [(index + 0.5, style.short(names[index])) for index in range(0, len(names), every)]
        reach = max(QtGui.QFontMetrics(font).horizontalAdvance(text) for _, text in ticks) + 10
        for side in sides:
            axis = self.plot.getAxis(side)
            axis.setStyle(tickFont=font, tickLength=0, hideOverlappingLabels=False)
            axis.setTicks([ticks])
            (axis.setWidth if side == "left" else axis.setHeight)(reach)

    def leaveEvent(self, _: Any) -> None:
        self._hover(None)

    def _cell(self, position: QtCore.QPointF | None) -> Cell | None:
        if self._scene is None or position is None:
            return None
        cell, wiring = self.cell_at(self.box.mapSceneToView(position)), self._scene.wiring
        inside = all(0 <= index < len(wiring.names) for index in cell)
        return cell if inside and wiring.column[cell] >= 0 else None

    def _hover(self, position: QtCore.QPointF | None) -> None:
        self._pointer = position
        self._read_out()

    def _click(self, event: Any) -> None:
        if self._scene and (cell := self._cell(event.scenePos())):
            self.picked.emit(int(self._scene.wiring.column[cell]))

    def _read_out(self) -> None:
        scene, cell = self._scene, self._cell(self._pointer)
        if scene is None or cell is None:
            self.caption.setText(self.hint)
            return
        wiring = scene.wiring
        column = wiring.column[cell]
        value = (scene.values if wiring.first[column] == cell[0] else scene.reversed(scene.values))[column]
        facts = ["bridged"] if column in scene.bridged else []
        facts.append(f"{scene.scale.label} {value:.3g}" if np.isfinite(value) else "no value")
        facts += [f"{test} {p[column]:.2g}" for test, p in scene.tests.items() if np.isfinite(p[column])]
        name = "-".join(wiring.names[index] for index in dict.fromkeys(cell))
        self.caption.setText(f"{name}:  {',  '.join(facts)}")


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
        cells[wiring.first, wiring.second] = colours = colours_of(scene.scale, scene.values)
        if scene.kind.directed:
            colours = colours_of(scene.scale, scene.reversed(scene.values))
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


class BarsView(KeyedView):
    hint = "Click a bar to follow its channel."

    def __init__(self) -> None:
        super().__init__()
        self.bars = pg.BarGraphItem(x0=[], x1=[], y=[], height=_THICKNESS)
        self.plot.addItem(self.bars)
        self.plot.getAxis("bottom").enableAutoSIPrefix(False)

    def lay_out(self, scene: Scene) -> None:
        self.name_channels(scene.wiring.names, ("left",), self.canvas.height() - 40)
        self.box.setYRange(0, len(scene.wiring.names), padding=0)

    def draw_values(self, scene: Scene, before: Scene | None) -> None:
        scale = scene.scale
        if before is None or before.scale != scale:
            self.box.setXRange(scale.low, scale.high, padding=0.02)
        tips = np.clip(np.nan_to_num(scene.values, nan=scale.origin), scale.low, scale.high)
        pens = [pg.mkPen(None)] * len(tips)
        for column, colour in zip(scene.selected, style.SELECTED, strict=False):
            pens[column] = self.pen(colour, 2)
        brushes = [pg.mkBrush(*rgba) for rgba in colours_of(scale, scene.values).tolist()]
        self.bars.setOpts(x0=scale.origin, x1=tips, y=scene.wiring.first + 0.5, pens=pens, brushes=brushes)

    def cell_at(self, point: QtCore.QPointF) -> tuple[int, int]:
        return math.floor(point.y()), math.floor(point.y())
