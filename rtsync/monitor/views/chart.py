"""The frame of every view that runs over time: the axes, the markers, a strip, and a row of names for the curves."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtGui

from rtsync.monitor.data.scene import Markers
from rtsync.monitor.data.tracks import COURSE_SECONDS
from rtsync.monitor.views import style
from rtsync.monitor.views.canvas import Legend, PlotArea, View, paint_axes, paint_curves, stretches

_TIME_TICKS = [(-COURSE_SECONDS, f"{COURSE_SECONDS:g} s ago"), (-20.0, "20"), (-10.0, "10"), (0.0, "now")]
_LONGEST_MARKER_LETTERS = 30
_STRIP_SHARE = 0.07  # The height of the strip under the curves, as a share of theirs.
_HEADROOM_SHARE = 0.2  # Over the curves, for the markers' texts.
_STALE_OPACITY = 0.35  # Of curves that are not live.
_BREAK_SECONDS = 0.5  # By which a step must be longer than two usual ones to break a line.
_SHADE = QtGui.QColor(150, 160, 180, 45)


class Curve(NamedTuple):
    values: NDArray
    colour: str
    name: str = ""
    """For the legend."""
    bold: bool = True


@dataclass(frozen=True)
class ChartContent:
    times: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """Seconds from now to the brain activity that each value describes."""
    curves: list[Curve] = field(default_factory=list)
    ends: tuple[float, float] = (0.0, 1.0)
    delay: float = 0.0
    """The last seconds, which are not known yet."""
    markers: Markers = field(default_factory=list)
    live: bool = False
    strip: NDArray[np.bool_] | None = None
    """At which times the strip under the curves is filled."""
    shaded: tuple[float, float] | None = None
    longest_step: float = np.inf
    """A curve breaks where it jumps so far."""


class Chart(View):
    def __init__(self, strip_colour: str = style.FAINT) -> None:
        super().__init__()
        self.legend, self.content = Legend(), ChartContent()
        self.top.addWidget(self.legend)
        self._strip_colour = QtGui.QColor(strip_colour)

    def show_content(self, content: ChartContent, caption: str) -> None:
        self.content = content
        self.legend.show_entries([(curve.name, curve.colour) for curve in content.curves if curve.name])
        self.caption.setText(caption)
        self.canvas.update()

    def area(self) -> PlotArea:
        (low, high), metrics = self.content.ends, self.fontMetrics()
        left = max(metrics.horizontalAdvance(text) for text in ("0.000", *dict(self._value_ticks()).values())) + 6
        y = (low - 1.5 * _STRIP_SHARE * (high - low), high + _HEADROOM_SHARE * (high - low))
        return self.canvas.area((left, 2, 2, metrics.height() + 4), (-COURSE_SECONDS, 0.0), y)

    def paint(self, painter: QtGui.QPainter) -> None:
        content, area = self.content, self.area()

        def frame(own: QtGui.QPainter) -> None:
            own.fillRect(area.box((-content.delay, 0), area.y) & area.rect, QtGui.QColor(style.PANEL))
            paint_axes(own, area, _TIME_TICKS, self._value_ticks())

        self.under.draw(painter, (area, content.delay), frame)
        painter.setClipRect(area.rect)
        if content.shaded:
            painter.fillRect(area.box(area.x, content.shaded), _SHADE)
        if content.markers:
            self._paint_markers(painter, area)
        if len(content.times) > 1:
            self._paint_values(painter, area)

    def marker_texts(self) -> Markers:
        """In a crowd of markers every one has its line, but only those with room have their text."""
        markers, metrics = self._markers_in_view(), self.fontMetrics()
        letter, pixels_a_second = max(1, metrics.averageCharWidth()), self.area().width / COURSE_SECONDS
        ends = [*(at for at, _ in markers[1:]), 0.0]
        texts = []
        for (at, text), end in zip(markers, ends, strict=False):
            room = min((end - at) * pixels_a_second - letter, _LONGEST_MARKER_LETTERS * letter)
            start = text[: 2 * _LONGEST_MARKER_LETTERS]  # Measuring all of a very long text would take time.
            if room > min(3 * letter, metrics.horizontalAdvance(start)):
                texts.append((at, metrics.elidedText(start, QtCore.Qt.TextElideMode.ElideRight, int(room))))
        return texts

    def _markers_in_view(self) -> Markers:
        return sorted(marker for marker in self.content.markers if -COURSE_SECONDS <= marker[0] <= 0)

    def _value_ticks(self) -> list[tuple[float, str]]:
        low, high = self.content.ends
        return [(tick, f"{tick:.3g}") for tick in (low, (low + high) / 2, high)]

    def _paint_markers(self, painter: QtGui.QPainter, area: PlotArea) -> None:
        painter.setPen(QtGui.QPen(QtGui.QColor(style.TEXT), 0, QtCore.Qt.PenStyle.DotLine))
        for at, _ in self._markers_in_view():
            painter.drawLine(area.point(at, area.y[0]), area.point(at, area.y[1]))
        for at, text in self.marker_texts():
            painter.drawText(area.point(at, area.y[1]) + QtCore.QPointF(4, self.fontMetrics().ascent()), text)

    def _paint_values(self, painter: QtGui.QPainter, area: PlotArea) -> None:
        content, times = self.content, self.content.times
        steps = times[1:] - times[:-1]
        follows = (steps > 0) & (steps < _BREAK_SECONDS + 2 * np.sort(steps)[len(steps) // 2])
        if content.strip is not None:
            rows = (area.y[0], area.y[0] + _STRIP_SHARE * (content.ends[1] - content.ends[0]))
            for start, stop in stretches(content.strip[:-1] & follows):
                painter.fillRect(area.box((times[start], times[stop]), rows), self._strip_colour)
        values = np.reshape([curve.values for curve in content.curves], (-1, len(times)))
        opacity = 1.0 if content.live else _STALE_OPACITY
        pens = [(style.tinted(curve.colour, opacity), curve.bold) for curve in content.curves]
        paint_curves(painter, area, times, values, pens, follows & (np.abs(np.diff(values)) < content.longest_step))


def reading(name: str, value: float) -> str:
    """A curve's name with its present value."""
    digits = ".2f" if 0.01 <= abs(value) < 1e4 or value == 0 else ".1g"
    return f"{style.short(name, 24)} {format(value, digits) if np.isfinite(value) else '–'}"
