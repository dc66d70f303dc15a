"""The selected pairs over time, with the chance level and the markers."""

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore

from rtsync.monitor import style
from rtsync.monitor.model import COURSE_SECONDS
from rtsync.monitor.scene import Scene

_MOST_MARKERS = 24


class CoursesView(style.View):
    def __init__(self) -> None:
        super().__init__()
        self.plot.setLabel("bottom", "seconds ago that the brain activity happened", color=style.TEXT)
        self.plot.getAxis("left").setWidth(40)
        self.chance = pg.LinearRegionItem(
            orientation="horizontal", movable=False, brush=(150, 160, 180, 45), pen=pg.mkPen(None)
        )
        self._pending = pg.LinearRegionItem(movable=False, brush=style.PANEL, pen=pg.mkPen(None))
        self.curves = [pg.PlotCurveItem(pen=self.pen(colour, 2), skipFiniteCheck=True) for colour in style.SELECTED]
        self.marker_lines = pg.PlotCurveItem(
            pen=pg.mkPen(style.TEXT, style=QtCore.Qt.PenStyle.DotLine), connect="pairs"
        )
        self.marker_texts = [pg.TextItem(color=style.TEXT, anchor=(0, 0)) for _ in range(_MOST_MARKERS)]
        for item in (self._pending, self.chance, self.marker_lines, *self.curves, *self.marker_texts):
            self.plot.addItem(item)
        self.legend = [style.plain_label() for _ in style.SELECTED]
        for place, (label, colour) in enumerate(zip(self.legend, style.SELECTED, strict=True)):
            label.setSizePolicy(label.sizePolicy().verticalPolicy(), label.sizePolicy().verticalPolicy())
            label.setStyleSheet(f"color: {colour}; font-weight: bold; padding-right: 12px")
            self.top.insertWidget(place, label)
        self.caption.setAlignment(QtCore.Qt.AlignmentFlag.AlignRight)
        self._range = (0.0, 0.0)

    def draw(self, scene: Scene) -> None:
        scale = scene.scale
        # The axis grows where a value is off the colour scale, and leaves room above for the markers' texts.
        high = scale.high * max(1, np.ceil(np.abs(np.nan_to_num(scene.courses)).max(initial=0) / scale.high - 1e-3))
        low = -high if scale.low < 0 else min(0, np.floor(10 * np.nan_to_num(scene.courses).min(initial=0)) / 10)
        limits = (float(low - 0.03 * (high - low)), float(high + 0.18 * (high - low)))
        if limits != self._range:
            self._range = limits
            self.box.setRange(xRange=(-COURSE_SECONDS, 0), yRange=limits, padding=0)
            ticks = (-high, 0, high) if scale.low < 0 else (0, high / 2, high)
            self.plot.getAxis("left").setTicks([[(tick, f"{tick:.3g}") for tick in ticks]])
        self._pending.setRegion((-scene.delay, 0))
        self.chance.setVisible(scene.chance is not None)
        if scene.chance:
            self.chance.setRegion((-scene.chance[0] if scale.low < 0 else 0, scene.chance[0]))
        shading = f"Shaded: {scene.chance[1]}" if scene.chance else ""
        self.caption.setText(shading if scene.selected else "Click the matrix or the head to follow a pair.")

        steps = np.diff(scene.times)
        unbroken = np.append((steps > 0) & (steps < 0.5 + 2 * np.median(steps)), False) if len(steps) else None
        for index, (curve, label) in enumerate(zip(self.curves, self.legend, strict=True)):
            shown = index < len(scene.selected)
            label.setVisible(shown)
            curve.setVisible(shown and unbroken is not None)
            if shown:
                value = scene.values[scene.selected[index]]
                name = style.short(scene.pair_name(scene.selected[index]), 24)
                label.setText(f"{name} {value:.2f}" if np.isfinite(value) else f"{name} –")
            if shown and unbroken is not None:
                course = scene.courses[:, index]
                # A phase that wraps round, like a NaN, breaks the line.
                joined = unbroken & np.append(np.abs(np.diff(course)) < (np.pi if scale.low < -3 else np.inf), False)
                curve.setData(scene.times, np.nan_to_num(course), connect=joined)
                curve.setOpacity(1.0 if scene.live else 0.35)
        self._draw_markers(scene)

    def _draw_markers(self, scene: Scene) -> None:
        markers = sorted(marker for marker in scene.markers if -COURSE_SECONDS <= marker[0] <= 0)
        low, high = self._range
        self.marker_lines.setData(np.repeat([at for at, _ in markers], 2), np.tile([low, high], len(markers)))
        # In a crowd of markers every one has its line, but only those with room have their text.
        rooms = np.diff([*(at for at, _ in markers), np.inf]) / self.box.viewPixelSize()[0]
        letter = max(1, self.fontMetrics().averageCharWidth())
        texts = [
            (at, text[: int(min(room / letter - 1, 30))])
            for (at, text), room in zip(markers, rooms, strict=True)
            if room > 3 * letter
        ]
        texts = texts[-_MOST_MARKERS:]
        for index, item in enumerate(self.marker_texts):
            item.setVisible(index < len(texts))
            if index < len(texts):
                item.setPos(texts[index][0], high)
                if item.toPlainText() != texts[index][1]:
                    item.setText(texts[index][1])
