"""The sources' EEG, scrolling, with artefacts shaded and faulty channels in their colours."""

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtWidgets

from rtsync.monitor.data.cap import BAD, BRIDGED, Cap
from rtsync.monitor.data.columns import Pair
from rtsync.monitor.data.eeg import SIGNAL_SECONDS, Eeg
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.views import style

_ROW_PIXELS = 15
_HEIGHT = 0.22  # The standard deviation of a typical trace, as a share of a row.
_LARGE = 1.5  # If a quarter of the traces are this many times as large, all are drawn smaller.
_TALLEST = 1.5  # Rows by which a trace may leave its own.
_FAULTS = {BAD: ("✖ ", style.BAD), BRIDGED: ("■ ", style.BRIDGED)}


class SignalsView(style.View):
    def __init__(self) -> None:
        super().__init__()
        self.scroll = QtWidgets.QScrollBar(QtCore.Qt.Orientation.Vertical)
        self.middle.addWidget(self.scroll)
        self.box.invertY(True)
        self.artefacts = style.Patches(style.ARTEFACT, 0.35)
        self.curves = {
            colour: pg.PlotCurveItem(pen=pg.mkPen(colour), skipFiniteCheck=True)
            for colour in (style.FAINT, style.BAD, style.BRIDGED, *style.SELECTED)
        }
        for item in (self.artefacts, *self.curves.values()):
            self.plot.addItem(item)
        self.plot.getAxis("left").setStyle(tickLength=0, hideOverlappingLabels=False)
        self.plot.getAxis("left").setTicks([[]])
        self.box.setXRange(-SIGNAL_SECONDS, 0, padding=0)
        self.scroll.hide()
        self.labels: list[str] = []
        self._followed: list[Pair] = []

    def wheelEvent(self, event: QtCore.QEvent) -> None:
        QtWidgets.QApplication.sendEvent(self.scroll, event)

    def draw(self, model: MonitorState, cap: Cap, selection: list[Pair]) -> None:
        """Call with the model's lock held."""
        eegs = model.fresh_eegs()
        names = [name for eeg in eegs for name in eeg.names]
        page = self._turn_to_page(names, selection)
        self._label([_FAULTS.get(cap.state(name), ("",))[0] + style.short(name) for name in page])
        colours = {name: colour for pair, colour in zip(selection, style.SELECTED, strict=False) for name in pair}
        colours |= {name: _FAULTS[state][1] for name, state in cap.states.items() if state in _FAULTS}

        lines: dict[str, list[NDArray[np.float64]]] = {colour: [] for colour in self.curves}
        boxes = [np.empty((3, 0))]
        for eeg in eegs:
            channels = [index for index, name in enumerate(eeg.names) if name in page]
            rows = np.array([page[eeg.names[index]] for index in channels])
            times, traces = eeg.traces.read(channels)
            if len(times) < 2 or not channels:
                continue
            for index, heights in zip(channels, (rows - _fitted(times, traces)).T, strict=True):
                line = np.array([times - times[-1], heights])
                lines[colours.get(eeg.names[index], style.FAINT)] += [line, np.full((2, 1), np.nan)]
            boxes.append(_artefact_boxes(eeg, channels, rows))
        for colour, curve in self.curves.items():
            curve.setVisible(bool(lines[colour]))
            if lines[colour]:
                x, y = np.hstack(lines[colour])
                curve.setData(np.nan_to_num(x), np.nan_to_num(y), connect=np.isfinite(np.diff(y, append=np.nan)))
        starts, ends, tops = np.hstack(boxes)
        self.artefacts.show_boxes(starts, ends, tops, height=1.0)
        shading = ". Amber: artefact" if self.artefacts.boxes else ""
        self.caption.setText(f"EEG: {len(names)} channels{shading}" if names else "EEG: none is arriving here")

    def _turn_to_page(self, names: list[str], selection: list[Pair]) -> dict[str, int]:
        """The row of each channel that is in view. A new selection scrolls into it."""
        size = min(len(names), max(4, (self.canvas.height() - 25) // _ROW_PIXELS))
        self.scroll.setRange(0, len(names) - size)
        self.scroll.setPageStep(size)
        self.scroll.setVisible(size < len(names))
        if selection and selection != self._followed and selection[-1][0] in names:
            self.scroll.setValue(names.index(selection[-1][0]) - size // 2)
        self._followed = list(selection)
        return {name: row for row, name in enumerate(names[self.scroll.value() :][:size])}

    def _label(self, labels: list[str]) -> None:
        if labels != self.labels:
            self.labels = labels
            axis = self.plot.getAxis("left")
            axis.setTicks([list(enumerate(labels))])
            axis.setWidth(max(map(self.fontMetrics().horizontalAdvance, labels), default=0) + 12)
            self.box.setYRange(-0.9, len(labels) - 0.1, padding=0)


def _fitted(times: NDArray[np.float64], traces: NDArray[np.float32]) -> NDArray[np.float64]:
    """Traces less their offset and slope, in rows. What is no number is NaN."""
    finite = np.abs(traces) < 1e15
    values = np.where(finite, traces, 0).astype(np.float64)
    values = np.where(finite, values, values.sum(axis=0) / np.maximum(finite.sum(axis=0), 1))
    # The line goes through the median of each half, so that a blink does not tilt it.
    (early, late), (start, end) = ([np.median(h, axis=0) for h in np.array_split(part, 2)] for part in (values, times))
    values -= early + np.outer((times - start) / (end - start), late - early)
    spread = values.std(axis=0)
    typical, large = np.percentile(spread[spread > 0], [50, 75]) if spread.any() else (1.0, 1.0)
    gain = _HEIGHT / max(typical, large / _LARGE)
    return np.where(finite, np.clip(gain * values, -_TALLEST, _TALLEST), np.nan)


def _artefact_boxes(eeg: Eeg, channels: list[int], rows: NDArray[np.intp]) -> NDArray[np.float64]:
    """The start, the end and the top of each marked stretch."""
    marks = eeg.recent_marks(SIGNAL_SECONDS)[:, channels]
    length = len(marks) + 1
    starts, stops = style.stretches(np.vstack([marks, np.zeros(len(channels), bool)]).T.ravel())
    times = (np.array([starts, stops]) % length - len(marks)) * eeg.mark_step - eeg.mark_delay
    return np.vstack([times, rows[starts // length] - 0.5])
