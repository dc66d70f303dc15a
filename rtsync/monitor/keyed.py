"""What the matrix and the bars share: a row for each channel, the key to the colours, pointing and clicking."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui

from rtsync.monitor import style
from rtsync.monitor.scene import Scene

Cell = tuple[int, int]
"""The indices of two channels."""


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
            self.bar.setColorMap(scene.scale.colormap)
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
