"""The spectrum of the selected channels, by which a person finds their alpha and chooses a band."""

import math
from itertools import cycle

import numpy as np
from numpy.typing import NDArray
from pyqtgraph.Qt import QtGui

from rtsync.bands import band_edges
from rtsync.monitor.data.columns import Pair
from rtsync.monitor.data.eeg import SPECTRUM_HZ, SPECTRUM_SECONDS
from rtsync.monitor.data.scene import electrodes_behind
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tracks import MeasureTrack
from rtsync.monitor.views import style
from rtsync.monitor.views.canvas import Legend, PlotArea, View, paint_axes, paint_curves

_TICKS = [*((hz, f"{hz}") for hz in (4, 8, 12, 16, 20, 25, 30)), (SPECTRUM_HZ[1], f"{SPECTRUM_HZ[1]:g} Hz")]
_STEP_DECIBELS = 10
_SHADE_PERCENTS = (100, 150)  # A pair's second channel is darker than its first.
_MOST_CURVES = 12  # Both channels of every pair that can be selected.


class SpectrumView(View):
    def __init__(self) -> None:
        super().__init__()
        self.curves: dict[str, tuple[NDArray[np.float64], NDArray[np.float64], str]] = {}
        """For each name: frequencies, decibels and a colour."""
        self.legend = Legend()
        self.top.addWidget(self.legend)
        self._band, self._ends = (0.0, 0.0), (0, _STEP_DECIBELS)

    def draw(self, model: MonitorState, track: MeasureTrack, band: str, selection: list[Pair]) -> None:
        """Call with the model's lock held. With nothing selected, it shows each person's median channel."""
        self.curves, self._band, units = {}, band_edges(band), set()
        for (person, eeg), own_colour in zip(model.eegs.items(), cycle(style.SELECTED)):
            colours = {
                name: QtGui.QColor(colour).darker(shade).name()
                for pair, colour in zip(selection, style.SELECTED, strict=False)
                for channel, shade in zip(pair[::-1], _SHADE_PERCENTS[::-1], strict=True)
                for name in electrodes_behind(track, (channel, channel), person, eeg.names)
            }
            channels = [index for index, name in enumerate(eeg.names) if name in colours or not selection]
            if not (channels and eeg.is_fresh(model.now)):
                continue
            units.add(eeg.unit)
            frequencies, decibels = eeg.spectrum(channels[:_MOST_CURVES] if selection else channels)
            if selection:
                for name, course in zip((eeg.names[index] for index in channels), decibels.T, strict=False):
                    self.curves[name] = (frequencies, course, colours[name])
            elif (known := np.isfinite(decibels).all(axis=0)).any():
                median = np.median(decibels[:, known], axis=1)
                self.curves[f"{person} median".strip()] = (frequencies, median, own_colour)
        self._fit()
        self.legend.show_entries([(style.short(name), colour) for name, (_, _, colour) in self.curves.items()])
        unit = " of µV²/Hz" if units == {"µV"} else ""
        self.caption.setText(f"Last {SPECTRUM_SECONDS:g} s, in dB{unit}. Shaded: {band}.")
        self.canvas.update()

    def area(self) -> PlotArea:
        metrics = self.fontMetrics()
        margins = (metrics.horizontalAdvance("-100") + 6, 6, 2, metrics.height() + 4)
        return self.canvas.area(margins, SPECTRUM_HZ, self._ends)

    def paint(self, painter: QtGui.QPainter) -> None:
        area, (low, high) = self.area(), self._ends

        def frame(own: QtGui.QPainter) -> None:
            own.fillRect(area.box(self._band, area.y) & area.rect, style.tinted(style.FAINT, 0.25))
            paint_axes(own, area, _TICKS, [(tick, f"{tick:g}") for tick in (low, (low + high) / 2, high)])

        self.under.draw(painter, (area, self._band), frame)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        for frequencies, decibels, colour in self.curves.values():
            paint_curves(painter, area, frequencies, decibels[None], [(QtGui.QColor(colour), True)])

    def _fit(self) -> None:
        values = np.concatenate([[], *(decibels for _, decibels, _ in self.curves.values())]) / _STEP_DECIBELS
        if np.isfinite(values).any():
            low, high = math.floor(np.nanmin(values)), math.floor(np.nanmax(values)) + 1
            self._ends = (_STEP_DECIBELS * low, _STEP_DECIBELS * high)
