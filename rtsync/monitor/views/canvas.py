"""What all views paint with.

They use Qt's painter directly, since a plotting library's scene graph costs several times as much for each picture.
What seldom changes, such as axes and names, is painted once into a ``Layer``.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtsync.monitor.views import style

Align = QtCore.Qt.AlignmentFlag
LEFT, RIGHT = Align.AlignLeft | Align.AlignVCenter, Align.AlignRight | Align.AlignVCenter
ABOVE, BELOW = Align.AlignHCenter | Align.AlignBottom, Align.AlignHCenter | Align.AlignTop
Ticks = Iterable[tuple[float, str]]
_GAP_PIXELS = 4  # Between an axis and its labels.
_LEGEND_GAP_PIXELS = 14


class PlotArea(NamedTuple):
    """A rectangle in pixels, and the values that it spans: ``x`` from left to right, and ``y`` from bottom to top."""

    left: float
    top: float
    width: float
    height: float
    x: tuple[float, float]
    y: tuple[float, float]

    @property
    def rect(self) -> QtCore.QRectF:
        return QtCore.QRectF(self.left, self.top, self.width, self.height)

    def pixels(self, x: Any, y: Any) -> tuple[Any, Any]:
        """For numbers or arrays."""
        across, up = self.width / (self.x[1] - self.x[0]), self.height / (self.y[1] - self.y[0])
        return self.left + (x - self.x[0]) * across, self.top + (self.y[1] - y) * up

    def point(self, x: float, y: float) -> QtCore.QPointF:
        return QtCore.QPointF(*self.pixels(x, y))

    def box(self, x: Sequence[float], y: Sequence[float]) -> QtCore.QRectF:
        return QtCore.QRectF(self.point(x[0], y[0]), self.point(x[1], y[1])).normalized()

    def line(self, x: NDArray, y: NDArray) -> QtGui.QPolygonF:
        """If ``y`` has several rows, their points follow each other."""
        points = pg.functions.create_qpolygonf(y.size)
        memory = pg.functions.ndarray_from_qpolygonf(points).reshape(*y.shape, 2)
        memory[..., 0], memory[..., 1] = self.pixels(x, y)
        return points

    def values_at(self, point: QtCore.QPointF) -> tuple[float, float]:
        across, down = (point.x() - self.left) / self.width, (point.y() - self.top) / self.height
        return self.x[0] + across * (self.x[1] - self.x[0]), self.y[1] - down * (self.y[1] - self.y[0])


class Canvas(QtWidgets.QWidget):
    clicked = QtCore.Signal(QtCore.QPointF)
    pointed = QtCore.Signal(object)
    """Where the pointer is, or None when it has left."""

    def __init__(self, paint: Callable[[QtGui.QPainter], None]) -> None:
        super().__init__(mouseTracking=True, minimumWidth=120, minimumHeight=80)
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self._paint = paint

    def area(self, margins: Sequence[float], x: tuple[float, float], y: tuple[float, float]) -> PlotArea:
        """All of it but margins at the left, the top, the right and the bottom."""
        left, top, right, bottom = margins
        return PlotArea(left, top, max(1, self.width() - left - right), max(1, self.height() - top - bottom), x, y)

    def paintEvent(self, _: Any) -> None:
        with QtGui.QPainter(self) as painter:
            self._paint(painter)

    def mousePressEvent(self, event: QtGui.QMouseEvent) -> None:
        self.clicked.emit(QtCore.QPointF(event.pos()))

    def mouseMoveEvent(self, event: QtGui.QMouseEvent) -> None:
        self.pointed.emit(QtCore.QPointF(event.pos()))

    def leaveEvent(self, _: Any) -> None:
        self.pointed.emit(None)


class Layer:
    """A picture of a canvas's size, which is painted again only when what it ``depends`` on has changed."""

    def __init__(self, canvas: Canvas, opaque: bool) -> None:
        self._canvas = canvas
        self._ground = QtGui.QColor(style.BACKGROUND if opaque else "transparent")
        self._picture = QtGui.QPixmap()
        self._made_for: tuple = ()

    def draw(self, painter: QtGui.QPainter, depends: tuple, paint: Callable[[QtGui.QPainter], None]) -> None:
        size, ratio = self._canvas.size(), self._canvas.devicePixelRatioF()
        if self._made_for != (size, ratio, depends):
            self._made_for = (size, ratio, depends)
            self._picture = QtGui.QPixmap(size * ratio + QtCore.QSize(2, 2))  # Rounding must leave no edge bare.
            self._picture.setDevicePixelRatio(ratio)
            self._picture.fill(self._ground)
            with QtGui.QPainter(self._picture) as own:
                own.setFont(self._canvas.font())
                paint(own)
            self._picture.setDevicePixelRatio(1)
        painter.save()
        painter.scale(1 / ratio, 1 / ratio)  # In the screen's own pixels Qt copies it, and otherwise resamples it.
        painter.drawPixmap(0, 0, self._picture)
        painter.restore()


class Legend(QtWidgets.QWidget):
    """Words in colours, on as many rows as they need. Unlike a label's, new words do not lay out the window anew."""

    def __init__(self) -> None:
        super().__init__()
        self.entries: list[tuple[str, str]] = []
        self.setFixedHeight(self.fontMetrics().height())

    @property
    def texts(self) -> list[str]:
        return [text for text, _ in self.entries]

    def show_entries(self, entries: list[tuple[str, str]]) -> None:
        """Each is a text and its colour."""
        if entries != self.entries:
            self.entries = entries
            self._fit_height()
            self.update()

    def resizeEvent(self, _: Any) -> None:
        self._fit_height()

    def paintEvent(self, _: Any) -> None:
        ascent = self.fontMetrics().ascent()
        with QtGui.QPainter(self) as painter:
            for (text, colour), (left, top) in zip(self.entries, self._corners(), strict=True):
                painter.setPen(QtGui.QColor(colour))
                painter.drawText(left, top + ascent, text)

    def _fit_height(self) -> None:
        self.setFixedHeight(max((top for _, top in self._corners()), default=0) + self.fontMetrics().height())

    def _corners(self) -> list[tuple[int, int]]:
        metrics, corners, left, top = self.fontMetrics(), [], 0, 0
        for text, _ in self.entries:
            width = metrics.horizontalAdvance(text)
            if left and left + width > self.width():
                left, top = 0, top + metrics.height()
            corners.append((left, top))
            left += width + _LEGEND_GAP_PIXELS
        return corners


class View(QtWidgets.QWidget):
    """A canvas, with a row for controls above it and a caption below.

    A view's ``draw`` notes what is to be shown, and Qt calls ``paint`` when the canvas is due.
    """

    def __init__(self, caption_lines: int = 1) -> None:
        super().__init__()
        self.canvas, self.caption = Canvas(self.paint), style.PlainLabel(lines=caption_lines)
        self.caption.setAlignment(Align.AlignLeft | Align.AlignTop)
        self.under, self.over = Layer(self.canvas, opaque=True), Layer(self.canvas, opaque=False)
        self.top, self.middle = QtWidgets.QHBoxLayout(), QtWidgets.QHBoxLayout()
        self.middle.addWidget(self.canvas, 1)
        self.column = QtWidgets.QVBoxLayout(self)
        self.column.setContentsMargins(6, 2, 6, 2)
        self.column.setSpacing(2)
        self.column.addLayout(self.top)
        self.column.addLayout(self.middle, 1)
        self.column.addWidget(self.caption)

    def area(self) -> PlotArea:
        raise NotImplementedError

    def paint(self, painter: QtGui.QPainter) -> None:
        raise NotImplementedError


def write(painter: QtGui.QPainter, text: str, at: QtCore.QPointF, align: Any) -> None:
    """Plain text that lies beside a point as ``align`` says."""
    painter.setPen(QtGui.QColor(style.TEXT))
    painter.drawText(_text_box(painter, text, at, align), int(align), text)


def _text_box(painter: QtGui.QPainter, text: str, at: QtCore.QPointF, align: Any) -> QtCore.QRectF:
    """Upright text is moved in where it would leave the picture."""
    box = painter.boundingRect(QtCore.QRectF(at, at), int(align), text)
    if not painter.transform().isRotating():
        device = painter.device()
        width, height = (side / device.devicePixelRatioF() - 2 for side in (device.width(), device.height()))
        box.moveTo(max(0, min(box.left(), width - box.width())), max(0, min(box.top(), height - box.height())))
    return box


def paint_axes(painter: QtGui.QPainter, area: PlotArea, x_ticks: Ticks, y_ticks: Ticks) -> None:
    """The left and the bottom edge of an area, with labels. Along the bottom, only those that have room."""
    rect, taken_from = area.rect, np.inf
    painter.setPen(QtGui.QColor(style.FAINT))
    painter.drawPolyline(rect.topLeft(), rect.bottomLeft(), rect.bottomRight())
    for value, text in sorted(x_ticks, reverse=True):
        foot, gap = area.point(value, area.y[0]), QtCore.QPointF(0, _GAP_PIXELS)
        if (box := _text_box(painter, text, foot + gap, BELOW)).right() + _GAP_PIXELS < taken_from:
            taken_from = box.left()
            write(painter, text, foot + gap, BELOW)
            painter.drawLine(foot, foot + gap / 2)
    for value, text in y_ticks:
        write(painter, text, area.point(area.x[0], value) - QtCore.QPointF(_GAP_PIXELS, 0), RIGHT)


def paint_curves(
    painter: QtGui.QPainter,
    area: PlotArea,
    x: NDArray,
    ys: NDArray,
    pens: Sequence[tuple[QtGui.QColor, bool]],
    joined: NDArray[np.bool_] | bool = True,
) -> None:
    """A line for each row of ``ys``. Its pen is a colour, and whether it is bold.

    It breaks at a NaN, and after each point that is not ``joined`` to the next.
    """
    known, leads_on = np.isfinite(ys), np.zeros(ys.shape, bool)
    leads_on[:, :-1] = known[:, :-1] & known[:, 1:] & joined
    points, ratio = area.line(x, ys), painter.device().devicePixelRatioF()
    for first, last in stretches(leads_on.ravel()):
        (colour, bold), line = pens[first // len(x)], points.mid(first, last + 1 - first)
        painter.setPen(QtGui.QPen(colour, 0))
        painter.drawPolyline(line)
        # Qt draws lines of one pixel many times as fast as wider ones, so a wide line is several of those.
        for shift in range(1, round(ratio * (1 + bold))):
            painter.drawPolyline(line.translated(shift / ratio, 0))
            painter.drawPolyline(line.translated(0, shift / ratio))


def paint_image(painter: QtGui.QPainter, rect: QtCore.QRectF, colours: NDArray[np.uint8]) -> None:
    """Stretch rows of red, green, blue and alpha over a rectangle. The alpha is 0 or 255."""
    height, width, _ = colours.shape
    data = colours.tobytes()
    image = QtGui.QImage(data, width, height, QtGui.QImage.Format.Format_RGBA8888)
    painter.drawImage(rect, image.convertToFormat(QtGui.QImage.Format.Format_ARGB32_Premultiplied))


def stretches(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The index at which each run of true flags starts, and the one after its end."""
    padded = np.concatenate([[False], flags, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
