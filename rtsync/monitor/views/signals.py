"""The sources' EEG, scrolling and to scale, with artefacts shaded and faulty channels in their colours."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtsync.monitor.data.columns import Pair
from rtsync.monitor.data.eeg import SIGNAL_SECONDS, Eeg
from rtsync.monitor.data.scales import round_up
from rtsync.monitor.data.scene import Scene
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.views import style
from rtsync.monitor.views.canvas import PlotArea, View, paint_axes, paint_curves, stretches

_ROW_PIXELS = 15  # The least that holds a name.
_MOST_GAIN_STEPS = 6  # Two decades either way.
_TIME_TICKS = [(-SIGNAL_SECONDS, f"{SIGNAL_SECONDS:g} s ago"), *((-n, f"{n}") for n in (3, 2, 1)), (0, "now")]
_SHADE = style.tinted(style.ARTEFACT, 0.35)


class EegRow(NamedTuple):
    label: str
    colour: str
    times: NDArray[np.float64]
    heights: NDArray[np.float32]
    """In rows, and cut off at the row's edges."""
    artefacts: list[list[float]]
    """The start and the end of each."""


class SignalsView(View):
    def __init__(self) -> None:
        super().__init__(caption_lines=2)
        self.rows: list[EegRow] = []
        self.gain = 0
        """Steps of 1, 2, 5 by which the traces are larger than the view would choose."""
        self.scale = style.PlainLabel()
        self.smaller, self.larger = (QtWidgets.QToolButton(text=sign, toolTip="The gain") for sign in "−+")
        self.spectrum = QtWidgets.QCheckBox("Spectrum", toolTip="Show the spectrum of the selected channels")
        self.top.addWidget(self.scale, 1)
        for control in (self.smaller, self.larger, self.spectrum):
            self.top.addWidget(control)
        self.scroll = QtWidgets.QScrollBar(QtCore.Qt.Orientation.Vertical)
        self.middle.addWidget(self.scroll)
        self.scroll.hide()
        self.smaller.clicked.connect(lambda: self._change_gain(-1))
        self.larger.clicked.connect(lambda: self._change_gain(1))
        self._followed: list[Pair] = []

    @property
    def labels(self) -> list[str]:
        return [row.label for row in self.rows]

    def wheelEvent(self, event: QtCore.QEvent) -> None:
        QtWidgets.QApplication.sendEvent(self.scroll, event)

    def draw(self, model: MonitorState, scene: Scene, selection: list[Pair]) -> None:
        """Call with the model's lock held."""
        eegs = model.fresh_eegs()
        arriving = {name for eeg in eegs for name in eeg.names}
        page = self._turn_to_page([name for name in scene.columns.layout.regions if name in arriving], selection)
        colours = {name: colour for pair, colour in zip(selection, style.SELECTED, strict=False) for name in pair}
        rows = {name: row for eeg in eegs for name, row in self._rows_of(eeg, page).items()}
        self.rows = []
        for name in page:
            if (state := scene.cap.state(name)) in style.FAULTS:
                symbol, colour = style.STATES[state]
                self.rows.append(EegRow(f"{symbol} {style.short(name)}", colour, *rows[name]))
            else:
                self.rows.append(EegRow(style.short(name), colours.get(name, style.FAINT), *rows[name]))
        spans = [f"{self._span(eeg):g} {eeg.unit}" for eeg in eegs if set(eeg.names) & set(page)]
        self.scale.setText(f"{', '.join(spans if len(set(spans)) > 1 else spans[:1])} a row" if spans else "")
        caption = f"EEG of {len(arriving)} channels, without drift and mains. Amber:\xa0artefact."
        self.caption.setText(caption if eegs else "No EEG is arriving here.")
        self.canvas.update()

    def area(self) -> PlotArea:
        metrics = self.fontMetrics()
        margins = (max(map(metrics.horizontalAdvance, self.labels), default=0) + 8, 2, 8, metrics.height() + 4)
        return self.canvas.area(margins, (-SIGNAL_SECONDS, 0), (max(1, len(self.rows)) - 0.5, -0.5))

    def paint(self, painter: QtGui.QPainter) -> None:
        area, labels = self.area(), self.labels

        def frame(own: QtGui.QPainter) -> None:
            paint_axes(own, area, _TIME_TICKS, enumerate(labels))
            scale_bar = area.box((0, 0), (-0.5, 0.5)).adjusted(4, 0, 7, 0)
            own.fillRect(scale_bar if labels else QtCore.QRectF(), QtGui.QColor(style.TEXT))

        self.under.draw(painter, (area, labels), frame)
        painter.setClipRect(area.rect)
        for index, row in enumerate(self.rows):
            for span in row.artefacts:
                painter.fillRect(area.box(span, (index - 0.5, index + 0.5)), _SHADE)
        for _, group in groupby(enumerate(self.rows), lambda entry: id(entry[1].times)):  # One source at a time.
            places, rows = zip(*group, strict=True)
            heights = np.array(places)[:, None] - [row.heights for row in rows]
            paint_curves(painter, area, rows[0].times, heights, [(QtGui.QColor(row.colour), False) for row in rows])

    def _change_gain(self, steps: int) -> None:
        self.gain = int(np.clip(self.gain + steps, -_MOST_GAIN_STEPS, _MOST_GAIN_STEPS))

    def _span(self, eeg: Eeg) -> float:
        """The height of a row. Three steps make a decade, and 0.75 makes rounding up find the nearest step."""
        return round_up(0.75 * eeg.row_span * 10 ** (-self.gain / 3))

    def _rows_of(self, eeg: Eeg, page: list[str]) -> dict[str, tuple[NDArray, NDArray, list[list[float]]]]:
        """The times, heights and artefacts of those of one source's channels that are in view."""
        channels = [index for index, name in enumerate(eeg.names) if name in page]
        heights = np.clip(eeg.recent_traces(SIGNAL_SECONDS).T[channels] / self._span(eeg), -0.5, 0.5)
        times = np.arange(1 - heights.shape[1], 1) * eeg.traces.step
        marks = eeg.recent_marks(SIGNAL_SECONDS)
        artefacts: dict[int, list[list[float]]] = {}
        for channel in set(np.flatnonzero(marks.any(axis=0)).tolist()).intersection(channels):
            edges = (np.array(stretches(marks[:, channel])) - len(marks)) * eeg.marks.step - eeg.mark_delay
            artefacts[channel] = edges.tolist()
        return {eeg.names[c]: (times, row, artefacts.get(c, [])) for c, row in zip(channels, heights, strict=True)}

    def _turn_to_page(self, names: list[str], selection: list[Pair]) -> list[str]:
        """The channels that are in view. A new selection scrolls into it."""
        size = min(len(names), max(4, (self.canvas.height() - 25) // _ROW_PIXELS))
        self.scroll.setRange(0, len(names) - size)
        self.scroll.setPageStep(size)
        self.scroll.setVisible(size < len(names))
        if selection and selection != self._followed and selection[-1][0] in names:
            self.scroll.setValue(names.index(selection[-1][0]) - size // 2)
        self._followed = list(selection)
        return names[self.scroll.value() :][:size]
