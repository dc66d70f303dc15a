"""Measures over time: the selected pairs or channels, and the mean of all pairs between people."""

import math

import numpy as np

from rtsync.live.status import RUNNING
from rtsync.monitor.data.evidence import DEVIATES
from rtsync.monitor.data.scales import round_ends
from rtsync.monitor.data.scene import Scene, markers_for
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tracks import MeasureTrack
from rtsync.monitor.views import style
from rtsync.monitor.views.chart import Chart, ChartContent, Curve, reading

_CHANCE_DEVIATE = math.sqrt(2 / math.pi)  # The mean size of a normal deviate.


class CoursesView(Chart):
    """A curve is thin, and the strip is filled, where a value's window holds an artefact."""

    def __init__(self) -> None:
        super().__init__(style.ARTEFACT)

    def draw(self, scene: Scene) -> None:
        scale, curves, shaded = scene.scale, [], None
        for index, (column, colour) in enumerate(zip(scene.selected, style.SELECTED, strict=False)):
            course, spoilt = scene.courses[:, index], scene.spoilt[:, index]
            name = reading(scene.columns.label(column), scene.values[column]) + " (bridged)" * (column in scene.bridged)
            curves.append(Curve(np.where(spoilt, np.nan, course), colour, name))
            if spoilt.any():
                curves.append(Curve(course, colour, bold=False))
        if scene.chance:
            shaded = (scale.origin - scene.chance[0] * scale.two_sided, scale.origin + scene.chance[0])
        content = ChartContent(
            scene.times, curves, _ends(scene), scene.delay, scene.markers, scene.live,
            strip=scene.spoilt.sum(axis=1) > 0, shaded=shaded,
            longest_step=np.pi if scale.circular else np.inf,  # A phase that wraps round breaks the line.
        )  # fmt: skip
        self.show_content(content, _caption(scene))


def _ends(scene: Scene) -> tuple[float, float]:
    """The ends of the colour scale, moved out in steps of a fifth of it where a value lies beyond them."""
    scale, values = scene.scale, scene.courses[np.isfinite(scene.courses)]
    step, slack = (scale.high - scale.low) / 5, 1e-3
    below = math.ceil((scale.low - values.min(initial=scale.low)) / step - slack)
    above = math.ceil((values.max(initial=scale.high) - scale.high) / step - slack)
    if scale.two_sided:
        below = above = max(below, above)
    return scale.low - below * step, scale.high + above * step


def _caption(scene: Scene) -> str:
    if not scene.selected:
        return "Click a bar or an electrode." if scene.kind.per == "channel" else "Click the matrix or the head."
    shading = f"Shaded: {scene.chance[1]}. " if scene.chance else ""
    return shading + "Amber: artefact." * bool(scene.spoilt.any())


class OverallView(Chart):
    """One curve for the synchrony between people, with its mean by chance where that is known."""

    def draw(self, model: MonitorState, track: MeasureTrack, band: int) -> None:
        """Call with the model's lock held."""
        assert track.overall
        measure, delay, live = track.published.measure, track.published.delays[band], model.state(track) == RUNNING
        stamps, means = track.overall.read([band])
        present = f"{track.overall.newest[band]:.3f}" if live and np.isfinite(track.overall.newest[band]) else "–"
        curves = [Curve(means[:, 0], style.TEXT, f"between people {present}")]
        chance = model.tracks.get("plv_chance")
        if measure in DEVIATES:
            curves.append(Curve(np.full(len(stamps), _CHANCE_DEVIATE), style.GOOD, "chance", bold=False))
        elif measure == "plv" and chance and chance.overall and chance.layout_hash == track.layout_hash:
            times, levels = chance.overall.read([band])
            if len(times):
                curves.append(Curve(np.interp(stamps, times, levels[:, 0], np.nan), style.GOOD, "chance", bold=False))
        ends = round_ends(np.concatenate([curve.values for curve in curves]))
        times = stamps - delay - track.clock(model.now)
        caption = f"The mean {measure} of the {track.columns.between.sum()} pairs between people."
        self.show_content(ChartContent(times, curves, ends, delay, markers_for(model, track), live), caption)
