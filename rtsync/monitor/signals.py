"""The source's EEG, scrolling, with bad channels in red."""

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtWidgets

from rtsync.monitor import style
from rtsync.monitor.model import SIGNAL_SECONDS, Model

_ROW_PIXELS = 15


class SignalsView(style.View):
    def __init__(self) -> None:
        super().__init__()
        self.scroll = QtWidgets.QScrollBar(QtCore.Qt.Orientation.Vertical)
        self.middle.addWidget(self.scroll)
        self.box.invertY(True)
        self.curves = {
            colour: pg.PlotCurveItem(pen=pg.mkPen(colour), skipFiniteCheck=True)
            for colour in (style.FAINT, style.BAD, *style.SELECTED)
        }
        for curve in self.curves.values():
            self.plot.addItem(curve)
        self.plot.getAxis("left").setStyle(tickLength=0, hideOverlappingLabels=False)
        self.plot.getAxis("left").setTicks([[]])
        self.box.setXRange(-SIGNAL_SECONDS, 0, padding=0)
        self.scroll.hide()
        self.labels: list[str] = []
        self._followed: list[tuple[str, str]] = []

    def wheelEvent(self, event: QtCore.QEvent) -> None:
        QtWidgets.QApplication.sendEvent(self.scroll, event)

    def draw(self, model: Model, selection: list[tuple[str, str]]) -> None:
        """Call with the model's lock held."""
        names, bad = model.signal_names, model.status.bad_channels
        if model.signals is None or not model.signals_fresh:
            self.caption.setText("EEG: none is arriving here")
            for curve in self.curves.values():
                curve.hide()
            return
        page = min(len(names), max(4, (self.canvas.height() - 25) // _ROW_PIXELS))
        self.scroll.setRange(0, len(names) - page)
        self.scroll.setPageStep(page)
        self.scroll.setVisible(page < len(names))
        if selection and selection != self._followed and selection[-1][0] in names:
            self.scroll.setValue(names.index(selection[-1][0]) - page // 2)
        self._followed = list(selection)
        rows = list(range(self.scroll.value(), self.scroll.value() + page))
        labels = [("✖ " if names[row] in bad else "") + style.short(names[row]) for row in rows]
        if labels != self.labels:
            self.labels = labels
            self.plot.getAxis("left").setTicks([list(enumerate(labels))])
            self.plot.getAxis("left").setWidth(max(map(self.fontMetrics().horizontalAdvance, labels)) + 12)
            self.box.setYRange(-0.9, page - 0.1, padding=0)
        self.caption.setText(f"EEG as it arrives: {len(names)} channels" + (f", {len(bad)} bad" if bad else ""))

        times, traces = model.signals.read(rows)
        if len(times) < 2:
            return
        finite = np.abs(traces) < 1e15
        traces = np.where(finite, traces, 0).astype(np.float64)
        traces = np.where(finite, traces - traces.sum(axis=0) / np.maximum(finite.sum(axis=0), 1), 0)
        centred = times - times.mean()
        traces -= np.outer(centred, centred @ traces / (centred @ centred))
        spread = traces.std(axis=0)
        gain = 0.22 / np.median(spread[spread > 0]) if spread.any() else 0.0
        heights = np.arange(page) - np.clip(gain * traces, -1.5, 1.5)
        chosen = {name: colour for pair, colour in zip(selection, style.SELECTED, strict=False) for name in pair}
        colours = np.array([style.BAD if names[row] in bad else chosen.get(names[row], style.FAINT) for row in rows])
        joined = np.vstack([finite[:-1] & finite[1:], np.zeros(page, bool)])
        for colour, curve in self.curves.items():
            own = colours == colour
            curve.setVisible(bool(own.any()))
            if own.any():
                curve.setData(
                    np.tile(times - times[-1], own.sum()),
                    heights[:, own].T.ravel(),
                    connect=joined[:, own].T.ravel(),
                )
