"""The chance level over window and bandwidth (Figure 8 of Tcheslavski and Beex), beside the filters."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from rtsync.bands import band_edges
from rtsync.core.design import BandDesign
from rtsync.dsp.bandpass import design_band
from rtsync.errors import InputError
from rtsync.measures import null
from rtsync.settings import Settings


def design_figure(sfreq: float, settings: Settings, designs: Sequence[BandDesign]) -> Figure:
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    chance, response = figure.subplots(1, 2)
    edges = [band_edges(one.band) for one in designs]
    own_widths, own_windows = [high - low for low, high in edges], [one.window for one in designs]
    windows = np.geomspace(min(0.25, min(own_windows) / 1.5), max(16, max(own_windows) * 1.5), 30)
    widths, levels = [], []
    for width in np.geomspace(min(1, min(own_widths) / 1.5), max(20, max(own_widths) * 1.5), 12).tolist():
        low = min(max(edges[0][0], 4.0), sfreq / 2 - width - 2)
        with suppress(InputError):  # Such a band does not exist at this sampling rate.
            model = null.NoiseModel(
                design_band(sfreq, max(low, 1.0), max(low, 1.0) + width, settings.filter, 0, settings.transition)
            )
            counts = [model.effective_count(max(1, round(window * sfreq))) for window in windows]
            levels.append(null.mean_plv(np.array(counts)))
            widths.append(width)
    if len(widths) > 1:
        steps = [0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
        chance.contourf(windows, widths, levels, [0, *steps, 1], cmap="Blues", alpha=0.7)
        lines = chance.contour(windows, widths, levels, steps, colors="0.25", linewidths=0.8)
    chance.set(xscale="log", yscale="log", xlabel="window (s)", ylabel="bandwidth (Hz)")
    chance.set_title("Mean PLV of independent white noise")
    if len(widths) > 1:
        chance.clabel(lines, fmt="%g", fontsize=9)
    for axis in (chance.xaxis, chance.yaxis):
        axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())

    top = min(sfreq / 2, max(65.0, 1.5 * max(high for _, high in edges)))
    for index, (one, (low, high)) in enumerate(zip(designs, edges, strict=True)):
        colour = f"C{index + 1}"
        label = f"{one.band}: {one.chance:.2f}"
        chance.plot(one.window, high - low, "o", color=colour, mec="k", markersize=max(6, 12 - 2 * index), label=label)
        taps = design_band(sfreq, low, high, settings.filter, settings.mains, settings.transition).impulse_response()
        size = 1 << (16 * len(taps)).bit_length()
        frequencies = np.arange(int(top / sfreq * size)) * sfreq / size
        gain = np.abs(np.fft.fft(taps, size)[: len(frequencies)]) / 2
        label = f"{one.band}: total delay {one.delay:.2f} s"
        response.plot(frequencies, 20 * np.log10(gain + 1e-9), color=colour, linewidth=1, label=label)
        response.axvspan(low, high, color=colour, alpha=0.1)
    response.set(xlim=(0, top), ylim=(-110, 5), xlabel="frequency (Hz)", ylabel="gain (dB)")
    response.set_title(f"The {settings.filter} filter at {sfreq:g} Hz")
    response.grid(alpha=0.3)
    chance.legend(title="your settings", loc="lower left")
    response.legend(loc="upper right")
    return figure
