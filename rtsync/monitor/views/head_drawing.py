"""Paints heads, their electrodes and the lines between them, in pixels so that sizes hold at any scale."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtGui

from rtsync.live.status import RUNNING
from rtsync.monitor.data.cap import ARTEFACT, BAD, BRIDGED, GOOD, UNKNOWN
from rtsync.monitor.data.scene import Scene
from rtsync.monitor.views import style
from rtsync.monitor.views.banner import look_of
from rtsync.monitor.views.style import colours_of
from rtsync.montage.positions import OUTLINE

STATE_COLOURS = {
    GOOD: style.GOOD,
    ARTEFACT: style.ARTEFACT,
    BRIDGED: style.BRIDGED,
    BAD: style.BAD,
    UNKNOWN: style.FAINT,
}
_THICK_LINES = 30  # With more, all lines are thin.
_NAMED_LINES = 12  # Where there is no room for all names, so many of the strongest lines have theirs.
_NAMED_FAULTS = 20
_NAMED_ON_RING = 16
_ROOM_FOR_NAMES = 24  # Pixels from one electrode to the next.
_ROOM_FOR_LARGE = 50
_PATCH = style.tinted(style.BACKGROUND, 0.65)
_NO_PEN, _NO_BRUSH = QtCore.Qt.PenStyle.NoPen, QtCore.Qt.BrushStyle.NoBrush


class HeadDrawing(pg.GraphicsObject):
    def __init__(self) -> None:
        super().__init__()
        self.content: Scene | None = None
        self.lines = np.empty(0, int)
        """The columns to draw, strongest first."""
        self.held: int | None = None
        """The channel that was clicked as the first of a pair."""

    def boundingRect(self) -> QtCore.QRectF:
        return QtCore.QRectF(-20, -20, 40, 40)

    def paint(self, painter: QtGui.QPainter, *_: Any) -> None:
        if self.content is None:
            return
        sketch = _Sketch(painter, self.content)
        sketch.outlines()
        if self.content.kind.per == "channel":
            sketch.discs()
        else:
            sketch.lines(self.lines)
        sketch.electrodes()
        sketch.names(self.lines, self.held)


class _Sketch:
    """One picture, layer by layer."""

    def __init__(self, painter: QtGui.QPainter, scene: Scene) -> None:
        self._painter, self._scene, self._transform = painter, scene, painter.transform()
        self._seating = seating = scene.wiring.seating
        self._room = self._transform.m11() * np.sqrt(np.pi * len(seating.people) / len(seating.electrodes))
        """Pixels from one electrode to the next, roughly."""
        self._radius = float(np.clip(self._room / 15, 1.6, 4.5))
        self._disc = min(0.36 * self._room, 24.0) if scene.kind.per == "channel" else 0.0
        painter.resetTransform()
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)

    def outlines(self) -> None:
        seating = self._seating
        for person, centre in seating.centres.items():
            for line in OUTLINE if person in seating.outlined else ():
                self._stroke(line + centre, style.FAINT, 1)
            if person:
                state = self._scene.cap.sources.get(person, "")
                text = f"{style.short(person)}: {look_of(state)[0].lower()}"
                self._label(text, centre, style.TEXT if state == RUNNING else style.BAD)
        if seating.made:
            self._label("channels of the spatial map", seating.aside, style.FAINT)

    def _label(self, text: str, centre: NDArray[np.float64], colour: str) -> None:
        self._set_font(14)
        self._write(text, self._point(centre - (0, self._seating.radius)) + QtCore.QPointF(0, 14), colour)

    def lines(self, columns: NDArray[np.intp]) -> None:
        scene, width = self._scene, 3.0 if len(columns) <= _THICK_LINES else 1.0
        for column, colour in zip(scene.selected, style.SELECTED, strict=False):
            if column in columns:
                self._stroke(scene.wiring.path(column), colour, width + 3.5)
            else:
                self._stroke(scene.wiring.path(column), colour, 1.2, QtCore.Qt.PenStyle.DashLine)
        weakest_first = columns[::-1]
        for column, rgba in zip(
            weakest_first, colours_of(scene.scale, scene.values[weakest_first]).tolist(), strict=True
        ):
            self._stroke(scene.wiring.path(column), tuple(rgba), width)

    def discs(self) -> None:
        """A measure for channels, as a colour around each."""
        scene, painter = self._scene, self._painter
        rims = dict(zip(scene.selected, style.SELECTED, strict=False))
        for column, rgba in enumerate(colours_of(scene.scale, scene.values).tolist()):
            painter.setPen(pg.mkPen(rims[column], width=2.5) if column in rims else _NO_PEN)
            painter.setBrush(QtGui.QColor(*rgba))
            painter.drawEllipse(self._point(scene.wiring.places[scene.wiring.first[column]]), self._disc, self._disc)

    def electrodes(self) -> None:
        cap, places, painter, radius = self._scene.cap, self._seating.electrodes, self._painter, self._radius
        for pair in cap.bridges:
            if set(pair) <= places.keys():
                self._stroke(np.array([places[name] for name in pair]), style.tinted(style.BRIDGED, 0.6), 3 * radius)
        for name, place in places.items():
            self._electrode(self._point(place), cap.state(name))
        painter.setPen(pg.mkPen(style.TEXT, width=1.5))
        painter.setBrush(pg.mkColor(style.BACKGROUND))
        for place in self._seating.made.values():
            painter.drawEllipse(self._point(place), 4.5, 4.5)

    def _electrode(self, point: QtCore.QPointF, state: str) -> None:
        """Each state has a shape of its own, for those who do not tell the colours apart."""
        painter, radius, colour = self._painter, self._radius, QtGui.QColor(STATE_COLOURS[state])
        if state == BAD:
            painter.setPen(QtGui.QPen(colour, 2.5))
            for slope in (1, -1):
                arm = QtCore.QPointF(radius + 1.5, slope * (radius + 1.5))
                painter.drawLine(point - arm, point + arm)
            return
        if state == ARTEFACT:
            painter.setPen(QtGui.QPen(colour, 1.5))
            painter.setBrush(_NO_BRUSH)
            painter.drawEllipse(point, 2 * radius, 2 * radius)
        painter.setPen(QtGui.QColor(style.BACKGROUND) if self._disc else _NO_PEN)
        painter.setBrush(colour)
        if state == BRIDGED:
            corner = QtCore.QPointF(radius + 1, radius + 1)
            painter.drawRect(QtCore.QRectF(point - corner, point + corner))
        else:
            painter.drawEllipse(point, radius, radius)

    def names(self, lines: NDArray[np.intp], held: int | None) -> None:
        """Where there is no room for all, only the channels that carry a line or a fault are named."""
        scene, wiring, seating = self._scene, self._scene.wiring, self._seating
        held_name = None if held is None else wiring.names[held]
        faulty = [name for name, state in scene.cap.states.items() if state in (BAD, BRIDGED)]
        notable = {name for column in (*scene.selected, *lines[:_NAMED_LINES]) for name in wiring.pairs[column]}
        notable.update(faulty if len(faulty) <= _NAMED_FAULTS else ())
        if held_name is not None:
            notable.add(held_name)
        self._set_font(12 if self._room >= _ROOM_FOR_LARGE else 9)
        above = QtCore.QPointF(0, -1.5 * self._radius)
        for name, place in seating.electrodes.items():
            if self._room >= _ROOM_FOR_NAMES or name in notable:
                colour = STATE_COLOURS[scene.cap.state(name)] if name in faulty else style.TEXT
                colour = style.SELECTED[0] if name == held_name else colour
                self._write(style.short(seating.plain_name(name)), self._point(place) + above, colour)
        self._set_font(12)
        for name, place in seating.made.items():
            if len(seating.made) <= _NAMED_ON_RING or name in notable:
                colour = style.SELECTED[0] if name == held_name else style.TEXT
                self._write(style.short(name), self._point(place) - QtCore.QPointF(0, 6), colour)

    def _point(self, place: NDArray[np.float64]) -> QtCore.QPointF:
        return self._transform.map(QtCore.QPointF(*place.tolist()))

    def _stroke(
        self, points: NDArray[np.float64], colour: Any, width: float, dashes: Any = QtCore.Qt.PenStyle.SolidLine
    ) -> None:
        self._painter.setPen(QtGui.QPen(pg.mkColor(colour), width, dashes, QtCore.Qt.PenCapStyle.RoundCap))
        polygon = QtGui.QPolygonF([QtCore.QPointF(x, y) for x, y in points.tolist()])
        self._painter.drawPolyline(self._transform.map(polygon))

    def _set_font(self, pixels: int) -> None:
        font = self._painter.font()
        font.setPixelSize(pixels)
        self._painter.setFont(font)

    def _write(self, text: str, foot: QtCore.QPointF, colour: str) -> None:
        """Centred above a point, on a patch that sets it off from the lines."""
        painter = self._painter
        metrics = painter.fontMetrics()
        width, height = metrics.horizontalAdvance(text), metrics.capHeight()
        start = foot - QtCore.QPointF(width / 2, metrics.descent())
        painter.fillRect(QtCore.QRectF(start.x() - 1, start.y() - height - 1, width + 2, height + 2), _PATCH)
        painter.setPen(QtGui.QColor(colour))
        painter.drawText(start, text)
