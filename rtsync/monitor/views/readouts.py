"""The charts of what a run makes of its measures: the classes' probabilities, and feedback."""

import math
from dataclasses import replace
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import listing
from rtsync.live.status import RUNNING, Status
from rtsync.monitor.data.scales import round_ends
from rtsync.monitor.data.scene import markers_for
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tracks import Track
from rtsync.monitor.views import style
from rtsync.monitor.views.chart import Chart, ChartContent, Curve, reading

_CLASS_COLOURS = ("#4fd1c5", "#f6789b", "#a3a8ff", "#e3d26f", "#8fd460", "#d9a066", "#d5dae2", "#6fb1ff")


class ClassesView(Chart):
    """The strip marks the frames on which no decision could be made."""

    def draw(self, model: MonitorState, track: Track) -> None:
        """Call with the model's lock held."""
        names = track.published.layout.names
        frame, courses, newest = _read(model, track)
        curves = [
            Curve(courses[name], colour, reading(name, round(newest[name], 2)))
            for name, colour in zip(names, cycle(_CLASS_COLOURS))
        ]
        decided = np.isfinite(list(newest.values())).all()
        best = f"Most likely: {style.short(max(names, key=newest.__getitem__), 24)}" if decided else "No decision"
        caption = style.APART.join(filter(None, [str(model.score), best]))
        self.show_content(replace(frame, curves=curves, strip=np.isnan(courses[names[0]])), caption)


class FeedbackView(Chart):
    """The strip marks the rewards."""

    def __init__(self) -> None:
        super().__init__(style.GOOD)

    def draw(self, model: MonitorState, track: Track) -> None:
        """Call with the model's lock held."""
        about = track.published.about
        frame, courses, newest = _read(model, track)
        curves = [
            Curve(courses["value"], style.TEXT, f"{reading('value', newest['value'])},  {reading('z', newest['z'])}"),
            Curve(courses["threshold"], style.GOOD, reading("threshold", newest["threshold"]), bold=False),
        ]
        ends = round_ends(np.concatenate([curve.values for curve in curves]))
        rewards, judged = courses["reward"] > 0, np.isfinite(courses["value"] + courses["threshold"])
        side = "below" if about["direction"] == "down" else "above"
        goal = f"Green: {about['band']} {about['measure']} of {style.short(about['group'], 24)} {side} the threshold"
        share = f", {rewards[judged].mean():.0%} of valid time" if judged.any() else ""
        caption = f"{model.status.feedback or goal + share}\n{_blocked(model.status)}"
        self.show_content(replace(frame, curves=curves, ends=ends, strip=rewards), caption)


def _blocked(status: Status) -> str:
    if status.blocked is None:
        return ""
    by = listing((f"{style.short(name)} {share:.0%}" for name, share in status.blocked_by.items()), 4)
    return f"Blocked {status.blocked:.0%} of the time" + (f", by {by}" if by else "")


def _read(model: MonitorState, track: Track) -> tuple[ChartContent, dict[str, NDArray[np.float32]], dict[str, float]]:
    """A chart with no curves yet, each column's course, and its present value if it is live."""
    names, delay, live = track.published.layout.names, track.published.delays[0], model.state(track) == RUNNING
    stamps, rows = track.history.read(list(range(len(names))))
    newest = track.history.newest.tolist() if live else [math.nan] * len(names)
    times = stamps - delay - track.clock(model.now)
    frame = ChartContent(times, delay=delay, markers=markers_for(model, track), live=live)
    return frame, dict(zip(names, rows.T, strict=True)), dict(zip(names, newest, strict=True))
