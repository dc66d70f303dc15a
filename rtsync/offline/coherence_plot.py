"""A time-frequency map of coherence, with phase arrows."""

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, ScalarFormatter
from numpy.typing import NDArray


def draw_coherence(
    times: NDArray, frequencies: NDArray, msc: NDArray, phase: NDArray, ax: Axes | None, threshold: float
) -> Axes:
    ax = ax or pyplot.subplots(figsize=(10, 4.5), layout="constrained")[1]
    ax.set_facecolor("0.8")
    mesh = ax.pcolormesh(times, frequencies, msc, vmin=0, vmax=1, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="magnitude-squared coherence")
    sparse = np.s_[:: max(1, len(frequencies) // 14), :: max(1, len(times) // 36)]
    strong, angle = msc[sparse] > threshold, phase[sparse]
    at_time, at_frequency = np.meshgrid(times[sparse[1]], frequencies[sparse[0]])
    if strong.any():
        arrows = np.cos(angle[strong]), np.sin(angle[strong])
        ax.quiver(at_time[strong], at_frequency[strong], *arrows, pivot="middle", scale=48, width=0.003)
    ax.set(xlabel="time (s)", ylabel="frequency (Hz)")
    ax.set_yscale("log", base=2)
    ax.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    return ax
