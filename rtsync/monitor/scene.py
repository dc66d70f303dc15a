"""What the views draw at one moment: the chosen band and measure, against the baseline if there is one."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsync.live.status import RUNNING
from rtsync.measures import MEASURES, RIDGE_BACKGROUND, null, wrapped
from rtsync.measures.fdr import significant
from rtsync.monitor.model import Model, Track, Wiring
from rtsync.monitor.style import Scale

_DIVERGING, _CYCLIC = "CET-D1", "CET-C2"


@dataclass(frozen=True)
class Scene:
    wiring: Wiring
    scale: Scale
    directed: bool
    values: NDArray[np.float32]
    """For each pair, on ``scale``. All are NaN unless they are live."""
    strength: NDArray[np.float32]
    """What the head ranks and thresholds pairs by."""
    p: NDArray[np.float32] | None
    selected: list[int]
    times: NDArray[np.float64]
    """Seconds before the newest frame, of the brain activity that each row of ``courses`` describes."""
    courses: NDArray[np.float32]
    delay: float
    live: bool
    chance: tuple[float, str] | None
    """The level up to which a value is no surprise, and where it comes from."""
    markers: list[tuple[float, str]]
    bad: set[str]

    @property
    def significant(self) -> NDArray[np.bool_] | None:
        return None if self.p is None else significant(self.p)

    def pair_name(self, column: int) -> str:
        return "-".join(self.wiring.pairs[column])


def compose(model: Model, track: Track, band: int, selection: list[tuple[str, str]]) -> Scene:
    """Call with the model's lock held."""
    measure, wiring = track.published.measure, track.wiring
    kind, n_pairs = MEASURES[measure], track.shape[1]
    live = model.state(track) == RUNNING
    ends = [(wiring.index.get(first, 0), wiring.index.get(second, 0)) for first, second in selection]
    selected = [int(wiring.column[end]) for end in ends]

    def newest(name: str) -> NDArray[np.float32] | None:
        other = model.tracks.get(name)
        if other is None or other.shape != track.shape:
            return None
        values = other.history.newest.reshape(track.shape)[band]
        return values if live and other.is_fresh(model.now) else np.full_like(values, np.nan)

    values = newest(measure)
    assert values is not None
    times, courses = track.history.read([band * n_pairs + column for column in selected])
    chance = None
    if kind.scale == "p":
        scale = Scale("−log10 p", 0, 5, "viridis")
        values, courses = (-np.log10(np.maximum(p, 1e-30)) for p in (values, courses))
        chance = (-math.log10(0.05), "p above 0.05")
    elif track.baseline is not None:
        rest = track.baseline.reshape(track.shape)[band]
        values, courses = values - rest, courses - rest[selected]
        scale = Scale(f"{measure}, change from baseline", -0.5, 0.5, _DIVERGING)
        if kind.scale == "phase":
            values, courses = wrapped(values), wrapped(courses)
            scale = Scale(scale.label, -np.pi, np.pi, _CYCLIC)
    else:
        scale = Scale(measure, *kind.limits, {"phase": _CYCLIC, "signed": _DIVERGING}.get(kind.scale, "viridis"))
        chance = _chance(model, measure, band, newest("plv_chance"), selected)

    strength = np.abs(values) if scale.low < 0 else values
    if kind.scale == "phase":  # A phase matters where there is coupling.
        partner = newest(kind.scored_by)
        strength = strength if partner is None or track.baseline is not None else partner
    # The time axis runs on in a silence, so that old values move off into the past.
    now = track.history.newest_time + (0 if track.is_fresh(model.now) else model.now - track.heard)
    delay = track.published.delays[band]
    return Scene(
        wiring, scale, kind.directed, values, strength, newest("plv_p"), selected, times - delay - now, courses, delay,
        live, chance, [(moment - now, text) for moment, text in model.markers], set(model.status.bad_channels),
    )  # fmt: skip


def _chance(
    model: Model, measure: str, band: int, own: NDArray[np.float32] | None, selected: list[int]
) -> tuple[float, str] | None:
    if measure == "plv" and own is not None and np.isfinite(own[selected]).any():
        count = null.count_for(float(np.nanmax(own[selected])))
        return null.plv_at(0.05, count), "chance, 95% level from the channels' own rhythms"
    if measure == "ridge":
        return RIDGE_BACKGROUND, "background"
    levels = model.status.chance.get(measure, [])
    if band < len(levels) and math.isfinite(levels[band]):
        return levels[band], "chance, 95% level for white noise"
    return None
