"""The charts of what a run makes of its measures: the classes' probabilities, and feedback."""

import math

import numpy as np
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtWidgets

from rtsync.live.status import RUNNING
from rtsync.monitor.data.scales import round_up
from rtsync.monitor.data.scene import markers_for
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tracks import Track
from rtsync.monitor.views import style
from rtsync.monitor.views.chart import Chart, reading, trace

_CLASS_COLOURS = ("#4fd1c5", "#f6789b", "#a3a8ff", "#e3d26f", "#8fd460", "#d9a066", "#d5dae2", "#6fb1ff")


class ClassesView(Chart):
    """The strip marks the frames on which no decision could be made."""

    def __init__(self) -> None:
        super().__init__(style.FAINT)

    def draw(self, model: MonitorState, track: Track) -> None:
        """Call with the model's lock held."""
        names, live = track.published.layout.names, model.state(track) == RUNNING
        while len(self.curves) < len(names):
            self.add_curve(_CLASS_COLOURS[len(self.curves) % len(_CLASS_COLOURS)])
        times, columns, newest = _read(model, track)
        self.set_frame(0, 1, track.published.delays[0], markers_for(model, track))
        self.set_legend([reading(name, round(newest[name], 2)) for name in names])
        for curve, name in zip(self.curves, names, strict=False):
            trace(curve, times, columns[name], live)
        self.set_strip(times, np.isnan(columns[names[0]]))
        decided = np.isfinite(list(newest.values())).all()
        self.caption.setText(f"Most likely class: {max(names, key=newest.__getitem__)}" if decided else "No decision")


class FeedbackView(Chart):
    """The strip marks the rewards."""

    def __init__(self) -> None:
        super().__init__(style.GOOD)
        self.add_curve(style.TEXT)
        self.add_curve(style.GOOD, width=1)
        self.participant = QtWidgets.QPushButton("Participant's view", toolTip="Open it in a window of its own (F)")
        self.baseline = QtWidgets.QPushButton("New baseline", toolTip="Record the baseline of the feedback again")
        self.baseline.hide()
        self.about = style.plain_label()
        self.about.setAlignment(QtCore.Qt.AlignmentFlag.AlignVCenter)
        self.bottom.addWidget(self.about, 1)
        self.bottom.addWidget(self.baseline)
        self.bottom.addWidget(self.participant)

    def draw(self, model: MonitorState, track: Track) -> None:
        """Call with the model's lock held."""
        about, live = track.published.about, model.state(track) == RUNNING
        times, columns, newest = _read(model, track)
        self.set_frame(*_ends(columns), track.published.delays[0], markers_for(model, track))
        self.set_legend([reading(name, newest[name]) for name in ("value", "threshold")])
        for curve, name in zip(self.curves, ("value", "threshold"), strict=True):
            trace(curve, times, columns[name], live)
        rewards = columns["reward"] > 0
        self.set_strip(times, rewards)
        judged = np.isfinite(columns["z"])
        share = f"Green: rewarded, {rewards[judged].mean():.0%} of valid time" if judged.any() else ""
        self.caption.setText(model.status.feedback or "   ·   ".join(filter(None, [reading("z", newest["z"]), share])))
        side = "below" if about["direction"] == "down" else "above"
        self.about.setText(f"Rewarded: {about['band']} {about['measure']} of {about['group']} {side} the threshold")


def _read(
    model: MonitorState, track: Track
) -> tuple[NDArray[np.float64], dict[str, NDArray[np.float32]], dict[str, float]]:
    """The times of the brain activity, each column's course, and its present value if it is live."""
    names = track.published.layout.names
    stamps, rows = track.history.read(list(range(len(names))))
    newest = track.history.newest.tolist() if model.state(track) == RUNNING else [math.nan] * len(names)
    times = stamps - track.published.delays[0] - track.clock(model.now)
    return times, dict(zip(names, rows.T, strict=True)), dict(zip(names, newest, strict=True))


def _ends(columns: dict[str, NDArray[np.float32]]) -> tuple[float, float]:
    """Round ends for an axis that holds the value and the threshold."""
    values = np.concatenate([columns["value"], columns["threshold"]])
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0
    step = round_up(float(np.ptp(values)) / 4)
    return step * math.floor(values.min() / step), step * (math.floor(values.max() / step) + 1)
