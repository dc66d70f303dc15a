"""A measure for channels, as a bar for each. It takes the place of the matrix."""

import math

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore

from rtsync.monitor import style
from rtsync.monitor.keyed import KeyedView
from rtsync.monitor.scene import Scene

_THICKNESS = 0.8  # A share of a row.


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
        brushes = [pg.mkBrush(*rgba) for rgba in scale.rgba(scene.values).tolist()]
        self.bars.setOpts(x0=scale.origin, x1=tips, y=scene.wiring.first + 0.5, pens=pens, brushes=brushes)

    def cell_at(self, point: QtCore.QPointF) -> tuple[int, int]:
        return math.floor(point.y()), math.floor(point.y())
