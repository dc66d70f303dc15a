"""Every pair as a cell of a matrix, or a measure for channels as bars. Both have a row for each channel."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui

from rtsync.monitor.data.columns import Columns
from rtsync.monitor.data.scales import Scale
from rtsync.monitor.data.scene import Scene
from rtsync.monitor.views import style
from rtsync.monitor.views.canvas import BELOW, LEFT, RIGHT, PlotArea, View, paint_axes, paint_image, write

Cell = tuple[int, int]
"""The indices of two channels: the row's, then the column's."""
_BAR_SHARE = 0.8  # Of a row.
_SCALE_PIXELS = 78  # For the colour scale, with its numbers and its label.
_NAME_PIXELS = (9, 13)  # The smallest letters that can be read, and the largest that are needed.
_SMALLEST_MARK_PIXELS = 7  # In a large matrix, a mark is larger than its cell.


class _Names(NamedTuple):
    """As many of the channels' names as fit an axis, and the margin in pixels that they need."""

    font: QtGui.QFont
    ticks: list[tuple[float, str]]
    margin: int


class _ChannelRows(View):
    """A row for each channel, a colour scale, and a caption that reads out what the pointer is on."""

    picked = QtCore.Signal(int)
    hint = ""
    """The caption while the pointer is elsewhere."""

    def __init__(self) -> None:
        super().__init__(caption_lines=2)
        self.scene: Scene | None = None
        self._pointer: QtCore.QPointF | None = None
        self.canvas.pointed.connect(self._hover)
        self.canvas.clicked.connect(self._click)

    def cell_at(self, x: float, y: float) -> Cell:
        raise NotImplementedError

    def axis_pixels(self) -> int:
        """About how long the axis of the channels is, before the margin for their names is known."""
        raise NotImplementedError

    def draw(self, scene: Scene) -> None:
        self.scene = scene
        self._read_out()
        self.canvas.update()

    def names(self) -> _Names:
        assert self.scene
        return _fit_names(self.scene.columns, self.axis_pixels(), self.font().family())

    def paint_scale(self, painter: QtGui.QPainter, area: PlotArea, scale: Scale) -> None:
        bar = PlotArea(area.rect.right() + 8, area.top, 12, area.height, (0, 1), (scale.low, scale.high))
        paint_image(painter, bar.rect, style.colours_of(scale, np.linspace(scale.high, scale.low, 256))[:, None])
        painter.setFont(self.font())
        for value, text in _ticks(scale):
            write(painter, text, bar.point(1.3, value), LEFT)
        painter.translate(self.canvas.width() - self.fontMetrics().height(), area.rect.center().y())
        painter.rotate(-90)
        write(painter, scale.label, QtCore.QPointF(), BELOW)

    def _cell(self, point: QtCore.QPointF | None) -> Cell | None:
        if self.scene is None or point is None:
            return None
        cell, columns = self.cell_at(*self.area().values_at(point)), self.scene.columns
        inside = all(0 <= index < len(columns.names) for index in cell)
        return cell if inside and columns.column[cell] >= 0 else None

    def _hover(self, point: QtCore.QPointF | None) -> None:
        self._pointer = point
        self._read_out()

    def _click(self, point: QtCore.QPointF) -> None:
        if self.scene and (cell := self._cell(point)):
            self.picked.emit(int(self.scene.columns.column[cell]))

    def _read_out(self) -> None:
        scene, cell = self.scene, self._cell(self._pointer)
        if scene is None:
            return
        if cell is None:
            trained = " A dot marks a trained pair." if scene.trained and scene.kind.per == "pair" else ""
            self.caption.setText(f"{scene.kind.title}. {self.hint}{trained}")
            return
        columns = scene.columns
        column = columns.column[cell]
        value = (scene.values if columns.first[column] == cell[0] else scene.reversed(scene.values))[column]
        facts = ["bridged"] if column in scene.bridged else []
        facts.append(f"{scene.scale.label} {value:.3g}" if np.isfinite(value) else "no value")
        facts += [f"{test} {p[column]:.2g}" for test, p in scene.tests.items() if np.isfinite(p[column])]
        name = "-".join(style.short(columns.names[index]) for index in dict.fromkeys(cell))
        self.caption.setText(f"{name}:  {',  '.join(facts)}")


@lru_cache(maxsize=4)
def _fit_names(columns: Columns, length: int, family: str) -> _Names:
    room, font = max(50, length) / len(columns.names), QtGui.QFont(family)
    font.setPixelSize(int(np.clip(room - 2, *_NAME_PIXELS)))
    every = math.ceil((font.pixelSize() + 1) / room)
    ticks = [(index + 0.5, style.short(name)) for index, name in enumerate(columns.names)][::every]
    return _Names(font, ticks, max(QtGui.QFontMetrics(font).horizontalAdvance(text) for _, text in ticks) + 8)


def _ticks(scale: Scale) -> list[tuple[float, str]]:
    count = 5 if scale.two_sided or scale.high - scale.low == 4 else 6  # So that they are round numbers.
    return [(value, f"{value:.3g}") for value in np.linspace(scale.low, scale.high, count).round(12).tolist()]


class MatrixView(_ChannelRows):
    hint = "Click a cell to follow its pair. Grey is no value."

    def area(self) -> PlotArea:
        assert self.scene
        size, margin = len(self.scene.columns.names), self.names().margin
        return self.canvas.area((margin, 8, _SCALE_PIXELS, margin), (0, size), (size, 0))

    def cell_at(self, x: float, y: float) -> Cell:
        return math.floor(y), math.floor(x)

    def paint(self, painter: QtGui.QPainter) -> None:
        if (scene := self.scene) is None:
            return
        area, columns = self.area(), scene.columns
        self.under.draw(painter, (area, columns, scene.scale), lambda own: self._paint_frame(own, area, scene))
        cells = np.zeros((len(columns.names),) * 2, np.uint32)  # Four bytes at once are quicker to place.
        for values, place in ((scene.values, cells), (scene.reversed(scene.values), cells.T)):
            place[columns.first, columns.second] = style.colours_of(scene.scale, values).view(np.uint32)[:, 0]
        paint_image(painter, area.rect, cells[:, :, None].view(np.uint8))
        marked = (area, columns, scene.selected, scene.bridged, scene.trained)
        self.over.draw(painter, marked, lambda own: _paint_marks(own, area, scene))

    def axis_pixels(self) -> int:
        return min(self.canvas.width() - 120, self.canvas.height() - 45)

    def _paint_frame(self, painter: QtGui.QPainter, area: PlotArea, scene: Scene) -> None:
        font, ticks, _ = self.names()
        painter.setFont(font)
        paint_axes(painter, area, [], ticks)
        painter.rotate(-90)  # Upright, as many names fit under the matrix as beside it.
        for place, text in ticks:
            write(painter, text, QtCore.QPointF(-area.rect.bottom() - 4, area.point(place, 0).x()), RIGHT)
        painter.resetTransform()
        self.paint_scale(painter, area, scene.scale)


def _paint_marks(painter: QtGui.QPainter, area: PlotArea, scene: Scene) -> None:
    columns = scene.columns

    def strokes(lines: list[QtCore.QLineF], *pens: tuple[str, float]) -> None:
        for colour, width in pens if lines else ():
            painter.setPen(QtGui.QPen(QtGui.QColor(colour), width))
            painter.drawLines(lines)

    thin = area.width < _SMALLEST_MARK_PIXELS * len(columns.names)
    strokes(_borders(area, columns.regions), (style.BACKGROUND, 1 if thin else 2))
    strokes(_borders(area, columns.people), (style.BACKGROUND, 5), (style.TEXT, 1))
    painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
    painter.setPen(QtGui.QPen(QtGui.QColor("black"), 0.5 if thin else 1))
    painter.setBrush(QtGui.QColor("white"))
    radius = float(np.clip(area.width / len(columns.names) / 6, 1.2, 5))
    for cell in _cells(area, columns, columns.find_all(scene.trained)):
        painter.drawEllipse(cell.center(), radius, radius)
    for cell in _cells(area, columns, scene.bridged):
        cell = cell.adjusted(cell.width() / 5, cell.height() / 5, -cell.width() / 5, -cell.height() / 5)
        cross = [QtCore.QLineF(cell.topLeft(), cell.bottomRight()), QtCore.QLineF(cell.topRight(), cell.bottomLeft())]
        strokes(cross, ("black", 4), (style.BRIDGED, 2))
    for column, colour in zip(scene.selected, style.SELECTED, strict=False):
        for cell in _cells(area, columns, [column]):
            corners = [cell.topLeft(), cell.topRight(), cell.bottomRight(), cell.bottomLeft()]
            strokes([QtCore.QLineF(corners[side - 1], corners[side]) for side in range(4)], ("black", 4), (colour, 2))


def _borders(area: PlotArea, groups: Sequence[str]) -> list[QtCore.QLineF]:
    """The lines that part each group of channels from the next."""
    size = len(groups)
    cuts = [index for index in range(1, size) if groups[index] != groups[index - 1]]
    rows = [QtCore.QLineF(area.point(0, cut), area.point(size, cut)) for cut in cuts]
    return rows + [QtCore.QLineF(area.point(cut, 0), area.point(cut, size)) for cut in cuts]


def _cells(area: PlotArea, columns: Columns, chosen: list[int]) -> Iterator[QtCore.QRectF]:
    """Both cells of some pairs."""
    for first, second in zip(columns.first[chosen].tolist(), columns.second[chosen].tolist(), strict=True):
        for x, y in ((first, second), (second, first)):
            cell = area.box((x, x + 1), (y, y + 1))
            grow = max(0.0, _SMALLEST_MARK_PIXELS - cell.width()) / 2
            yield cell.adjusted(-grow, -grow, grow, grow)


class BarsView(_ChannelRows):
    hint = "Click a bar to follow its channel."

    def area(self) -> PlotArea:
        assert self.scene
        scale, columns = self.scene.scale, self.scene.columns
        margins = (self.names().margin, 8, _SCALE_PIXELS, self.fontMetrics().height() + 6)
        return self.canvas.area(margins, (scale.low, scale.high), (len(columns.names), 0))

    def cell_at(self, x: float, y: float) -> Cell:
        return math.floor(y), math.floor(y)

    def axis_pixels(self) -> int:
        return self.canvas.height() - 40

    def paint(self, painter: QtGui.QPainter) -> None:
        if (scene := self.scene) is None:
            return
        area, scale = self.area(), scene.scale

        def frame(own: QtGui.QPainter) -> None:
            font, names, _ = self.names()
            own.setFont(font)
            paint_axes(own, area, _ticks(scale), names)
            self.paint_scale(own, area, scale)

        self.under.draw(painter, (area, scene.columns, scale), frame)
        tips = np.clip(np.nan_to_num(scene.values, nan=scale.origin), scale.low, scale.high).tolist()
        rims = dict(zip(scene.selected, style.SELECTED, strict=False))
        for column, rgba in enumerate(style.colours_of(scale, scene.values).tolist()):
            middle = scene.columns.first[column] + 0.5
            bar = area.box((scale.origin, tips[column]), (middle - _BAR_SHARE / 2, middle + _BAR_SHARE / 2))
            painter.fillRect(bar, QtGui.QColor(*rgba))
            if column in rims:
                painter.setPen(QtGui.QPen(QtGui.QColor(rims[column]), 2))
                painter.drawRect(bar)
