"""The selected pairs or channels over time, with the chance level and the artefacts."""

import math

import numpy as np
import pyqtgraph as pg

from rtsync.monitor.data.scene import Scene
from rtsync.monitor.views import style
from rtsync.monitor.views.chart import Chart, reading, trace

_FADED = 0.6


class CoursesView(Chart):
    def __init__(self) -> None:
        super().__init__(style.ARTEFACT)
        self.chance = pg.LinearRegionItem(
            orientation="horizontal", movable=False, brush=(150, 160, 180, 45), pen=pg.mkPen(None)
        )
        self.chance.setZValue(-1)
        self.plot.addItem(self.chance)
        self.faded = [pg.PlotCurveItem(pen=pg.mkPen(style.tinted(colour, _FADED))) for colour in style.SELECTED]
        """The stretches of each curve whose windows hold an artefact."""
        for colour, faded in zip(style.SELECTED, self.faded, strict=True):
            self.plot.addItem(faded)
            self.add_curve(colour)

    def draw(self, scene: Scene) -> None:
        scale = scene.scale
        self.set_frame(*_ends(scene), scene.delay, scene.markers)
        self.chance.setVisible(scene.chance is not None)
        if scene.chance:
            level = scene.chance[0]
            self.chance.setRegion((scale.origin - level * scale.two_sided, scale.origin + level))
        self.set_strip(scene.times, scene.spoilt.sum(axis=1) > 0)
        self.set_legend(
            [
                reading(scene.wiring.label(column), scene.values[column]) + " (bridged)" * (column in scene.bridged)
                for column in scene.selected
            ]
        )
        longest_step = np.pi if scale.circular else np.inf  # A phase that wraps round breaks the line.
        for index, faded in enumerate(self.faded):
            faded.setVisible(index < len(scene.selected) and bool(scene.spoilt[:, index].any()))
        for index, (course, spoilt) in enumerate(zip(scene.courses.T, scene.spoilt.T, strict=True)):
            trace(self.curves[index], scene.times, np.where(spoilt, np.nan, course), scene.live, longest_step)
            if spoilt.any():
                trace(self.faded[index], scene.times, course, scene.live, longest_step)
        self.caption.setText(_caption(scene))


def _ends(scene: Scene) -> tuple[float, float]:
    """The ends of the colour scale, moved out in steps of a fifth of it where a value lies beyond them."""
    scale, values = scene.scale, scene.courses[np.isfinite(scene.courses)]
    step, slack = (scale.high - scale.low) / 5, 1e-3
    below = math.ceil((scale.low - values.min(initial=scale.low)) / step - slack)
    above = math.ceil((values.max(initial=scale.high) - scale.high) / step - slack)
    if scale.two_sided:
        below = above = max(below, above)
    return scale.low - below * step, scale.high + above * step


def _caption(scene: Scene) -> str:
    if not scene.selected:
        return "Click a bar or an electrode." if scene.kind.per == "channel" else "Click the matrix or the head."
    notes = ["Amber: artefact"] if scene.spoilt.any() else []
    notes += [f"Shaded: {scene.chance[1]}"] if scene.chance else []
    return "   ·   ".join(notes)
