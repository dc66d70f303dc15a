"""What the views draw at one moment: the chosen band and measure, against the baseline if there is one."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsync.live.status import RUNNING
from rtsync.measures import MEASURES, RIDGE_BACKGROUND, Measure, null
from rtsync.measures.fdr import significant
from rtsync.monitor.data.cap import Cap
from rtsync.monitor.data.columns import Columns, Pair
from rtsync.monitor.data.scales import Scale, scale_for, shown
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tracks import MeasureTrack, Track
from rtsync.montage.electrodes import electrode_key

_LEVEL = 0.05  # The p-value up to which chance is shaded.

Markers = list[tuple[float, str]]


@dataclass(frozen=True)
class Scene:
    wiring: Columns
    kind: Measure
    scale: Scale
    values: NDArray[np.float32]
    """For each pair, on ``scale``. All are NaN unless they are live."""
    strength: NDArray[np.float32]
    """What the head ranks and thresholds pairs by."""
    tests: dict[str, NDArray[np.float32]]
    """The p-values of these pairs, for each test that is computed."""
    cap: Cap
    bridged: list[int]
    """The columns whose two electrodes carry one signal."""
    selected: list[int]
    times: NDArray[np.float64]
    """Seconds before the newest frame, of the brain activity that each row of ``courses`` describes."""
    courses: NDArray[np.float32]
    spoilt: NDArray[np.bool_]
    """For each value of ``courses``, whether its window holds an artefact."""
    delay: float
    live: bool
    chance: tuple[float, str] | None
    """How far from the scale's origin a value is no surprise, and where that level comes from."""
    markers: Markers

    def reversed(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """The values of pairs that are named in the other order."""
        return 2 * self.scale.origin - values if self.kind.directed else values

    def significant(self, test: str, family: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which pairs of a family pass a test, at a false-discovery rate of 5%."""
        return significant(np.where(family, self.tests[test], np.nan))


def compose(model: MonitorState, track: MeasureTrack, band: int, selection: list[Pair]) -> Scene:
    """Call with the model's lock held."""
    measure, wiring, columns = track.published.measure, track.wiring, track.columns(band)
    partners = _partners(model, track)
    selected, cap = _columns(wiring, selection), Cap.of(model)

    def newest(other: MeasureTrack) -> NDArray[np.float32]:
        values = other.history.newest[columns]
        return values if model.state(other) == model.state(track) == RUNNING else np.full_like(values, np.nan)

    rest = None if track.baseline is None else track.baseline[columns]
    scale = scale_for(measure, track.history.sample(columns), rest)
    values = shown(measure, newest(track), rest)
    strength = np.abs(values - scale.origin) if scale.two_sided else values
    if scale.circular and rest is None and track.kind.scored_by in partners:  # A phase matters where there is coupling.
        strength = newest(partners[track.kind.scored_by])

    stamps, courses = track.history.read([columns.start + column for column in selected])
    delay, now = track.published.delays[band], track.clock(model.now)
    own_chance = newest(partners["plv_chance"])[selected] if "plv_chance" in partners else np.empty(0, np.float32)
    return Scene(
        wiring=wiring,
        kind=track.kind,
        scale=scale,
        values=values,
        strength=strength,
        tests={name: newest(other) for name, other in partners.items() if other.kind.scale == "p"},
        cap=cap,
        bridged=[] if wiring.seating.made else _columns(wiring, cap.bridges),
        selected=selected,
        times=stamps - delay - now,
        courses=shown(measure, courses, None if rest is None else rest[selected]),
        spoilt=_spoilt(model, track, band, selected, stamps - delay),
        delay=delay,
        live=model.state(track) == RUNNING,
        chance=_chance(model, measure, band, own_chance) if rest is None else None,
        markers=markers_for(model, track),
    )


def markers_for(model: MonitorState, track: Track) -> Markers:
    """The markers, timed in seconds from a track's newest frame."""
    now = track.clock(model.now)
    return [(moment - now, text) for moment, text in model.markers]


def _columns(wiring: Columns, pairs: list[Pair]) -> list[int]:
    return [column for pair in pairs if (column := wiring.find(pair)) is not None]


def _partners(model: MonitorState, track: MeasureTrack) -> dict[str, MeasureTrack]:
    """The tracks that have the same columns as this one."""
    return {name: other for name, other in model.tracks.items() if other.published.layout == track.published.layout}


def _spoilt(
    model: MonitorState, track: MeasureTrack, band: int, selected: list[int], centres: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """By the processor's ``clean``, which sees through the reference, or else by the EEG that arrives here."""
    spoilt = np.zeros((len(centres), len(selected)), bool)
    if clean := _partners(model, track).get("clean"):
        stamps, shares = clean.history.read([clean.columns(band).start + column for column in selected])
        for index, share in enumerate(shares.T if len(stamps) else ()):
            spoilt[:, index] = np.interp(centres, stamps - clean.published.delays[band], share < 1, left=0) > 0.5
        return spoilt
    shifts, window = dict(track.published.settings.get("shifts", ())), track.published.windows[band]
    for index, column in enumerate(selected):
        for person, eeg in model.eegs.items():
            electrodes = _electrodes_behind(track, column, person, eeg.names)
            spoilt[:, index] |= eeg.touched(electrodes, centres - shifts.get(person, 0.0), window)
    return spoilt


def _electrodes_behind(track: MeasureTrack, column: int, person: str, electrodes: list[str]) -> set[str]:
    """Those of a person's electrodes that a column is made of."""
    seating = track.wiring.seating
    channels = {name for name in track.wiring.pairs[column] if seating.person_of(name) == person}
    if not seating.made:
        return channels
    channels |= set(map(seating.plain_name, channels))
    weighted = [term for name, terms in track.published.settings["spatial"] if name in channels for term, _ in terms]
    keys = {electrode_key(seating.plain_name(term)) for term in weighted}
    return {name for name in electrodes if electrode_key(seating.plain_name(name)) in keys}


def _chance(model: MonitorState, measure: str, band: int, own: NDArray[np.float32]) -> tuple[float, str] | None:
    """``own`` is ``plv_chance`` of the selected pairs, if that is computed."""
    if MEASURES[measure].scale == "p":
        return -math.log10(_LEVEL), f"p above {_LEVEL}"
    if measure == "ridge":
        return RIDGE_BACKGROUND, "background"
    if measure in ("plv", "ciplv") and np.isfinite(own).any():
        count = null.count_for(float(np.nanmax(own)))
        level = null.plv_at(_LEVEL, count) if measure == "plv" else null.ciplv_level(count)[1]
        return level, "chance, 95% level from the channels' own rhythms"
    levels = model.status.chance.get(measure, [])
    if band < len(levels) and math.isfinite(levels[band]):
        return levels[band], "chance, 95% level for white noise"
    return None
