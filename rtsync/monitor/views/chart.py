"""The frame of every view that runs over time: the axis, the markers, and a row of names for the curves."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtWidgets

from rtsync.monitor.data.scene import Markers
from rtsync.monitor.data.tracks import COURSE_SECONDS
from rtsync.monitor.views import style

_MOST_MARKERS = 24
_LONGEST_MARKER = 30  # Letters.
_STRIP = 0.07  # The height of the strip under the curves, and of the room for markers' texts over them.
_HEADROOM = 0.2
_STALE = 0.35  # The opacity of curves that are not live.
_BREAK = 0.5  # Seconds that a step must be longer than two usual ones to break a line.


class Chart(style.View):
    def __init__(self, strip_colour: str) -> None:
        super().__init__()
        self.plot.setLabel("bottom", "seconds ago that the brain activity happened", color=style.TEXT)
        self.plot.getAxis("left").setWidth(48)
        self._pending = pg.LinearRegionItem(movable=False, brush=style.PANEL, pen=pg.mkPen(None))
        self.strip = style.Patches(strip_colour)
        self.marker_lines = pg.PlotCurveItem(
            pen=pg.mkPen(style.TEXT, style=QtCore.Qt.PenStyle.DotLine), connect="pairs"
        )
        self.marker_texts = [pg.TextItem(color=style.TEXT, anchor=(0, 0)) for _ in range(_MOST_MARKERS)]
        for item in (self._pending, self.strip, self.marker_lines, *self.marker_texts):
            self.plot.addItem(item)
        self._pending.setZValue(-2)
        self.caption.setAlignment(QtCore.Qt.AlignmentFlag.AlignRight | QtCore.Qt.AlignmentFlag.AlignVCenter)
        self.curves: list[pg.PlotCurveItem] = []
        self.legend: list[QtWidgets.QLabel] = []
        self._ends = (0.0, 0.0)

    def add_curve(self, colour: str, width: float = 2) -> None:
        """One more curve, and its place in the legend."""
        self.curves.append(pg.PlotCurveItem(pen=self.pen(colour, width), skipFiniteCheck=True))
        self.legend.append(style.legend_label(colour))
        self.plot.addItem(self.curves[-1])
        self.top.insertWidget(len(self.legend) - 1, self.legend[-1])

    def set_frame(self, low: float, high: float, delay: float, markers: Markers) -> None:
        """Show values from ``low`` to ``high``. The last ``delay`` seconds are not known yet."""
        floor, ceiling = low - 1.5 * _STRIP * (high - low), high + _HEADROOM * (high - low)
        if (low, high) != self._ends:
            self._ends = (low, high)
            self.box.setRange(xRange=(-COURSE_SECONDS, 0), yRange=(floor, ceiling), padding=0)
            ticks = (low, (low + high) / 2, high)
            self.plot.getAxis("left").setTicks([[(tick, f"{tick:.3g}") for tick in ticks]])
        self._pending.setRegion((-delay, 0))
        self._draw_markers(markers, floor, ceiling)

    def set_legend(self, texts: Sequence[str]) -> None:
        """Name the first curves, and hide the others."""
        for index, (curve, label) in enumerate(zip(self.curves, self.legend, strict=True)):
            label.setText(texts[index] if index < len(texts) else "")
            label.setVisible(index < len(texts))
            curve.setVisible(index < len(texts))

    def set_strip(self, times: NDArray[np.float64], filled: NDArray[np.bool_]) -> None:
        """Fill the strip under the curves at some of these times."""
        low, high = self._ends
        height = _STRIP * (high - low)
        starts, stops = style.stretches(filled[:-1] & _unbroken(times)[:-1])
        self.strip.show_boxes(times[starts], times[stops], np.full(len(starts), low - 1.5 * height), height)

    def _draw_markers(self, markers: Markers, floor: float, ceiling: float) -> None:
        markers = sorted(marker for marker in markers if -COURSE_SECONDS <= marker[0] <= 0)
        self.marker_lines.setData(np.repeat([at for at, _ in markers], 2), np.tile([floor, ceiling], len(markers)))
        # In a crowd of markers every one has its line, but only those with room have their text.
        rooms = np.diff([*(at for at, _ in markers), np.inf]) / self.box.viewPixelSize()[0]
        metrics = self.fontMetrics()
        letter = max(1, metrics.averageCharWidth())
        widths = np.minimum(rooms - letter, _LONGEST_MARKER * letter)
        texts = [
            (at, metrics.elidedText(text[: 2 * _LONGEST_MARKER], QtCore.Qt.TextElideMode.ElideRight, int(width)))
            for (at, text), width in zip(markers, widths, strict=True)
            if width > 3 * letter
        ]
        texts = texts[-_MOST_MARKERS:]
        for index, item in enumerate(self.marker_texts):
            item.setVisible(index < len(texts))
            if index < len(texts):
                item.setPos(texts[index][0], ceiling)
                if item.toPlainText() != texts[index][1]:
                    item.setText(texts[index][1])


def trace(
    curve: pg.PlotCurveItem, times: NDArray[np.float64], values: NDArray, live: bool, longest_step: float = np.inf
) -> None:
    """Draw a line that breaks at a NaN, at a gap in time, and at a step as long as ``longest_step``."""
    joined = _unbroken(times) & (np.abs(np.diff(values, append=np.nan)) < longest_step)
    curve.setData(times, np.nan_to_num(values), connect=joined)
    curve.setOpacity(1.0 if live else _STALE)


def reading(name: str, value: float) -> str:
    """A curve's name with its present value."""
    digits = ".2f" if 0.01 <= abs(value) < 1e4 or value == 0 else ".1g"
    return f"{style.short(name, 24)} {format(value, digits) if np.isfinite(value) else '–'}"


def _unbroken(times: NDArray[np.float64]) -> NDArray[np.bool_]:
    """For each time, whether the next follows on from it."""
    if len(times) < 2:
        return np.zeros(len(times), bool)
    steps = np.diff(times)
    return np.append((steps > 0) & (steps < _BREAK + 2 * np.median(steps)), False)
