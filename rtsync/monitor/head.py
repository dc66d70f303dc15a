"""The head from above, with a line for each pair that stands out."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtsync.monitor import style
from rtsync.monitor.scene import Scene
from rtsync.montage.positions import OUTLINE

MODES = ("strongest", "above", "significant")
_MOST_LINES = 120
_ALL_NAMED = 70  # With more channels, only those that carry a line or a mark are named.


class _Drawing(pg.GraphicsObject):
    """Lines, dots and names, painted in pixels so that their sizes hold at any scale."""

    def __init__(self) -> None:
        super().__init__()
        self.content: Scene | None = None
        self.lines = np.empty(0, int)
        self.held: int | None = None

    def boundingRect(self) -> QtCore.QRectF:
        return QtCore.QRectF(-3, -3, 6, 6)

    def paint(self, painter: QtGui.QPainter, *_: Any) -> None:
        scene = self.content
        if scene is None:
            return
        wiring, transform = scene.wiring, painter.transform()
        points = [transform.map(QtCore.QPointF(x, y)) for x, y in wiring.places.tolist()]
        painter.resetTransform()
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        painter.setPen(pg.mkPen(style.FAINT))
        for line in OUTLINE if wiring.placed.any() else ():
            painter.drawPolyline(transform.map(QtGui.QPolygonF([QtCore.QPointF(x, y) for x, y in line.tolist()])))

        def join(column: int, colour: Any, width: float, dashes: Any = QtCore.Qt.PenStyle.SolidLine) -> None:
            painter.setPen(QtGui.QPen(QtGui.QBrush(pg.mkColor(colour)), width, dashes))
            painter.drawLine(points[wiring.first[column]], points[wiring.second[column]])

        width = 3.0 if len(self.lines) <= 30 else 1.0
        for column, colour in zip(scene.selected, style.SELECTED, strict=False):
            if column in self.lines:
                join(column, colour, width + 3.5)
            else:
                join(column, colour, 1.2, QtCore.Qt.PenStyle.DashLine)
        for column, rgba in zip(
            self.lines[::-1], scene.scale.rgba(scene.values[self.lines[::-1]]).tolist(), strict=True
        ):
            join(column, tuple(rgba), width)

        crowd = len(points)
        radius = 4.0 if crowd <= 32 else 2.5 if crowd <= _ALL_NAMED else 1.6
        ends = [*scene.selected, *self.lines[:12]]
        named = {*wiring.first[ends], *wiring.second[ends], self.held}
        font = painter.font()
        font.setPixelSize(12 if crowd <= 32 else 9)
        painter.setFont(font)
        for index, (name, point) in enumerate(zip(wiring.names, points, strict=True)):
            colour = pg.mkColor(
                style.BAD if name in scene.bad else style.SELECTED[0] if index == self.held else style.TEXT
            )
            painter.setPen(QtCore.Qt.PenStyle.NoPen)
            painter.setBrush(colour)
            painter.drawEllipse(point, radius, radius)
            if crowd <= _ALL_NAMED or index in named or (name in scene.bad and len(scene.bad) < 20):
                box = QtCore.QRectF(point.x() - 60, point.y() - radius - 15, 120, 15)
                for shade, shift in ((pg.mkColor(style.BACKGROUND), 1), (colour, 0)):
                    painter.setPen(shade)
                    painter.drawText(
                        box.translated(shift, shift), QtCore.Qt.AlignmentFlag.AlignCenter, style.short(name)
                    )


class HeadView(style.View):
    picked = QtCore.Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.mode = QtWidgets.QComboBox(toolTip="Which pairs to draw (H)")
        self.mode.addItems(MODES)
        self.count = QtWidgets.QSpinBox(minimum=1, maximum=_MOST_LINES, value=8, toolTip="How many pairs")
        self.threshold = QtWidgets.QDoubleSpinBox(maximum=5, singleStep=0.05, value=0.7, toolTip="The threshold")
        for place, control in enumerate((self.mode, self.count, self.threshold)):
            self.top.insertWidget(place, control)
        self.threshold.hide()
        for side in ("left", "bottom"):
            self.plot.hideAxis(side)
        self.box.setAspectLocked(True)
        self.drawing = _Drawing()
        self.plot.addItem(self.drawing)
        self.canvas.scene().sigMouseClicked.connect(self._click)

    def draw(self, scene: Scene) -> None:
        before, mode = self.drawing.content, self.mode.currentText()
        if before is None or before.wiring is not scene.wiring:
            reach = max(1.13, float(np.abs(scene.wiring.places).max()) + 0.14)
            self.box.setRange(xRange=(-reach, reach), yRange=(-reach, reach), padding=0)
            self.drawing.held = None
        self.count.setVisible(mode == "strongest")
        self.threshold.setVisible(mode == "above")
        wanted, caption = self._wanted(scene, mode)
        candidates = np.flatnonzero(wanted)
        most = self.count.value() if mode == "strongest" else _MOST_LINES
        if len(candidates) > most:
            candidates = candidates[np.argpartition(-scene.strength[candidates], most)[:most]]
            caption += f", {most} drawn" if mode != "strongest" else ""
        self.drawing.content, self.drawing.lines = scene, candidates[np.argsort(-scene.strength[candidates])]
        self.drawing.update()
        self.caption.setText(caption)

    def _wanted(self, scene: Scene, mode: str) -> tuple[NDArray[np.bool_], str]:
        valid = np.isfinite(scene.strength)
        if mode == "strongest":
            return valid, "pairs"
        if mode == "above":
            above = scene.strength > self.threshold.value()
            return above, f"pairs: {above.sum()}"
        significant = scene.significant
        if significant is None:
            return np.zeros_like(valid), "needs run --measure plv_p"
        return valid & significant, f"pairs at a 5% FDR: {(valid & significant).sum()}"

    def _click(self, event: Any) -> None:
        """Two electrodes in turn, or a line, pick a pair."""
        scene, drawing = self.drawing.content, self.drawing
        if scene is None:
            return
        point, wiring = self.box.mapSceneToView(event.scenePos()), scene.wiring
        here, near = np.array([point.x(), point.y()]), 8 * self.box.viewPixelSize()[0]
        distances = np.linalg.norm(wiring.places - here, axis=1)
        held, drawing.held = drawing.held, None
        if distances.min() < near:
            if held is None:
                drawing.held = int(distances.argmin())
            elif wiring.column[held, distances.argmin()] >= 0:
                self.picked.emit(int(wiring.column[held, distances.argmin()]))
        elif len(drawing.lines):
            start, stop = (
                wiring.places[wiring.first[drawing.lines]],
                wiring.places[wiring.second[drawing.lines]],
            )
            span = stop - start
            along = np.clip(((here - start) * span).sum(axis=1) / np.maximum((span**2).sum(axis=1), 1e-12), 0, 1)
            distances = np.linalg.norm(start + along[:, None] * span - here, axis=1)
            if distances.min() < near:
                self.picked.emit(int(drawing.lines[distances.argmin()]))
