"""Paints heads, their electrodes and the lines between them, in pixels so that sizes hold at any scale."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtGui

from rtsync.live.status import RUNNING
from rtsync.monitor.data.cap import ARTEFACT, BAD, BRIDGED, MAINS, NOISY, Cap
from rtsync.monitor.data.columns import Columns
from rtsync.monitor.data.scene import Scene
from rtsync.monitor.views import style
from rtsync.monitor.views.banner import look_of
from rtsync.monitor.views.canvas import PlotArea

_THICK_LINES = 30  # With more, all lines are thin.
_NAMED_LINES = 12  # Where there is no room for all names, so many of the strongest lines have theirs.
_NAMED_FAULTS = 20
_NAMED_ON_RING = 16
_NAMES_ROOM_PIXELS = 24  # From one electrode to the next, for all to be named.
_LARGE_NAMES_ROOM_PIXELS = 50
_KEPT_PATHS = 2000  # A few times as many as one picture has.
_CORNERS = {
    BRIDGED: [(-1.2, -1.2), (1.2, -1.2), (1.2, 1.2), (-1.2, 1.2)],
    NOISY: [(0, -1.8), (1.7, 1.3), (-1.7, 1.3)],
    MAINS: [(0, -1.6), (1.6, 0), (0, 1.6), (-1.6, 0)],
}
"""In radii of an electrode's dot. Each state has a shape of its own, for those who do not tell the colours apart."""
_PATCH = style.tinted(style.BACKGROUND, 0.65)
_Line = QtCore.Qt.PenStyle
_SMOOTH = QtGui.QPainter.RenderHint.Antialiasing


class HeadDrawing:
    """For one size and one set of columns. It paints ``outlines``, then ``values``, then ``electrodes``."""

    def __init__(self, area: PlotArea, columns: Columns, per_channel: bool) -> None:
        self.area, self.columns, self._layout = area, columns, columns.layout
        self._points = {name: area.point(*place) for name, place in self._layout.places.items()}
        self._made_points = {name: area.point(*place) for name, place in self._layout.made.items()}
        scale = area.width / (area.x[1] - area.x[0])
        self._room = scale * np.sqrt(np.pi * len(self._layout.people) / len(self._points))
        """Pixels from one electrode to the next, roughly."""
        self._radius = float(np.clip(self._room / 15, 1.6, 4.5))
        self._disc = min(0.36 * self._room, 24.0) if per_channel else 0.0
        self._path = lru_cache(_KEPT_PATHS)(lambda column: area.line(*columns.path(column).T))

    def outlines(self, painter: QtGui.QPainter, scene: Scene) -> None:
        """The heads, whose they are, and the trained pairs."""
        layout = self._layout
        painter.setRenderHint(_SMOOTH)
        for line in layout.outlines():
            _stroke(painter, self.area.line(*line.T), QtGui.QColor(style.FAINT), 1)
        trained = self.columns.find_all(scene.trained)
        for column in trained:
            colour = style.tinted(style.GOOD, 0.6 if len(trained) <= _THICK_LINES else 0.2)
            _stroke(painter, self._path(column), colour, 1, _Line.DotLine)
        labels = [("channels of the spatial map", layout.aside, style.FAINT)] if layout.made else []
        for person, centre in layout.centres.items() if layout.people != [""] else ():
            state = scene.cap.sources.get(person, "")
            text = f"{style.short(person)}: {look_of(state)[0].lower()}"
            labels.append((text, centre, style.TEXT if state == RUNNING else style.BAD))
        _set_font(painter, 14)
        for text, (x, y), ink in labels:
            self._write(painter, text, self.area.point(x, y - layout.radius) + QtCore.QPointF(0, 14), ink)

    def values(self, painter: QtGui.QPainter, scene: Scene, lines: NDArray[np.intp]) -> None:
        """A line for each of some columns, strongest first, or a disc around each channel."""
        painter.setRenderHint(_SMOOTH)
        selected = dict(zip(scene.selected, map(QtGui.QColor, style.SELECTED), strict=False))
        if self._disc:
            for column, rgba in enumerate(style.colours_of(scene.scale, scene.values).tolist()):
                painter.setPen(QtGui.QPen(selected[column], 2.5) if column in selected else _Line.NoPen)
                painter.setBrush(QtGui.QColor(*rgba))
                centre = (self._made_points or self._points)[self.columns.pairs[column][0]]
                painter.drawEllipse(centre, self._disc, self._disc)
            return
        width, weakest_first = 3.0 if len(lines) <= _THICK_LINES else 1.0, lines[::-1]
        for column, colour in selected.items():
            if column in lines:
                _stroke(painter, self._path(column), colour, width + 3.5)
            else:
                _stroke(painter, self._path(column), colour, 1, _Line.DashLine)
        colours = style.colours_of(scene.scale, scene.values[weakest_first]).tolist()
        if len(lines) > _THICK_LINES:  # Plain lines of one pixel cost a fraction of smooth ones.
            painter.setRenderHint(_SMOOTH, False)
            width = 0 if painter.device().devicePixelRatioF() < 2 else 1
        for column, rgba in zip(weakest_first.tolist(), colours, strict=True):
            _stroke(painter, self._path(column), QtGui.QColor(*rgba), width)

    def named(self, scene: Scene, lines: NDArray[np.intp], held: str | None) -> set[str]:
        """Where there is no room for all, only the channels that carry a line or a fault are named."""
        faulty = [name for name, state in scene.cap.states.items() if state in style.FAULTS]
        names = {name for column in (*scene.selected, *lines[:_NAMED_LINES]) for name in self.columns.pairs[column]}
        names.update(faulty if len(faulty) <= _NAMED_FAULTS else (), [held] if held else ())
        names.update(self._points if self._room >= _NAMES_ROOM_PIXELS else ())
        names.update(self._made_points if len(self._made_points) <= _NAMED_ON_RING else ())
        return names

    def electrodes(self, painter: QtGui.QPainter, cap: Cap, named: set[str], held: str | None) -> None:
        painter.setRenderHint(_SMOOTH)
        for pair in cap.bridges:
            if set(pair) <= self._points.keys():
                ends = QtGui.QPolygonF([self._points[name] for name in pair])
                _stroke(painter, ends, style.tinted(style.BRIDGED, 0.6), 3 * self._radius)
        for name, point in self._points.items():
            self._electrode(painter, point, cap.state(name))
        painter.setPen(QtGui.QPen(QtGui.QColor(style.TEXT), 1.5))
        painter.setBrush(QtGui.QColor(style.BACKGROUND))
        for point in self._made_points.values():
            painter.drawEllipse(point, 4.5, 4.5)

        _set_font(painter, 12 if self._room >= _LARGE_NAMES_ROOM_PIXELS else 9)
        for name in filter(named.__contains__, self._points):
            colour = style.STATES[cap.state(name)][1] if cap.state(name) in style.FAULTS else style.TEXT
            foot = self._points[name] - QtCore.QPointF(0, 1.5 * self._radius)
            text = style.short(self._layout.plain_name(name))
            self._write(painter, text, foot, style.SELECTED[0] if name == held else colour)
        _set_font(painter, 12)
        for name in filter(named.__contains__, self._made_points):
            foot = self._made_points[name] - QtCore.QPointF(0, 6)
            self._write(painter, style.short(name), foot, style.SELECTED[0] if name == held else style.TEXT)

    def _electrode(self, painter: QtGui.QPainter, point: QtCore.QPointF, state: str) -> None:
        radius, colour = self._radius, QtGui.QColor(style.STATES[state][1])
        if state == BAD:
            painter.setPen(QtGui.QPen(colour, 2.5))
            for slope in (1, -1):
                arm = QtCore.QPointF(radius + 1.5, slope * (radius + 1.5))
                painter.drawLine(point - arm, point + arm)
            return
        if state == ARTEFACT:
            painter.setPen(QtGui.QPen(colour, 1.5))
            painter.setBrush(QtCore.Qt.BrushStyle.NoBrush)
            painter.drawEllipse(point, 2 * radius, 2 * radius)
        painter.setPen(QtGui.QColor(style.BACKGROUND) if self._disc else _Line.NoPen)
        painter.setBrush(colour)
        if state in _CORNERS:
            painter.drawPolygon(QtGui.QPolygonF([point + radius * QtCore.QPointF(*xy) for xy in _CORNERS[state]]))
        else:
            painter.drawEllipse(point, radius, radius)

    def _write(self, painter: QtGui.QPainter, text: str, foot: QtCore.QPointF, colour: str) -> None:
        """Centred above a point and inside the picture, on a patch that sets it off from the lines."""
        metrics = painter.fontMetrics()
        width, height = metrics.horizontalAdvance(text), metrics.capHeight()
        left = max(0.0, min(foot.x() - width / 2, self.area.width - width))
        base = max(height, min(foot.y(), self.area.height) - metrics.descent())
        painter.fillRect(QtCore.QRectF(left - 1, base - height - 1, width + 2, height + 2), _PATCH)
        painter.setPen(QtGui.QColor(colour))
        painter.drawText(QtCore.QPointF(left, base), text)


def _stroke(
    painter: QtGui.QPainter, line: QtGui.QPolygonF, colour: QtGui.QColor, width: float, dashes: Any = _Line.SolidLine
) -> None:
    painter.setPen(QtGui.QPen(colour, width, dashes))
    painter.drawPolyline(line)


def _set_font(painter: QtGui.QPainter, pixels: int) -> None:
    font = painter.font()
    font.setPixelSize(pixels)
    painter.setFont(font)
