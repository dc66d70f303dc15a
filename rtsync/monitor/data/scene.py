"""What the views draw at one moment: the chosen band and measure, against rest if that was recorded."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from rtsync.live.status import RUNNING
from rtsync.measures import MEASURES, RIDGE_BACKGROUND, Measure, null
from rtsync.monitor.data.cap import Cap
from rtsync.monitor.data.columns import Columns, Pair
from rtsync.monitor.data.evidence import DEVIATES, JoinedTest, as_p, joined_test, tests_among
from rtsync.monitor.data.scales import Scale, scale_for, shown
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tracks import MeasureTrack, Track
from rtsync.montage.electrodes import electrode_key

_LEVEL = 0.05  # The p-value up to which chance is shaded.

Markers = list[tuple[float, str]]


@dataclass(frozen=True)
class Scene:
    columns: Columns
    kind: Measure
    scale: Scale
    values: NDArray[np.float32]
    """For each pair, on ``scale``. All are NaN unless they are live."""
    strength: NDArray[np.float32]
    """What the head ranks and thresholds pairs by."""
    tests: dict[str, NDArray[np.float32]]
    """The p-values of these pairs, for each test that is computed."""
    joined: dict[str, JoinedTest]
    """The same over the last 30 s."""
    cap: Cap
    bridged: list[int]
    """The columns whose two electrodes carry one signal."""
    trained: list[list[str]]
    """The pairs behind the feedback."""
    selected: list[int]
    times: NDArray[np.float64]
    """Seconds before the newest frame, of the brain activity that each row of ``courses`` describes."""
    courses: NDArray[np.float32]
    spoilt: NDArray[np.bool_]
    """For each value of ``courses``, whether its window holds an artefact."""
    delay: float
    state: str
    """Of the run and its frames, when this was composed."""
    chance: tuple[float, str] | None
    """How far from the scale's origin a value is no surprise, and where that level comes from."""
    markers: Markers

    @property
    def live(self) -> bool:
        return self.state == RUNNING

    def reversed(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """The values of pairs that are named in the other order."""
        return 2 * self.scale.origin - values if self.kind.directed else values


def compose(model: MonitorState, track: MeasureTrack, band: int, selection: list[Pair]) -> Scene:
    """Call with the model's lock held."""
    measure, columns, in_band = track.published.measure, track.columns, track.of_band(band)
    partners = {name: other for name, other in model.tracks.items() if other.layout_hash == track.layout_hash}
    selected, cap, state = columns.find_all(selection), Cap.of(model), model.state(track)

    def newest(other: MeasureTrack) -> NDArray[np.float32]:
        values = other.history.newest[in_band]
        return values if state == model.state(other) == RUNNING else np.full_like(values, np.nan)

    rest = None if track.rest is None else track.rest[in_band]
    scale = scale_for(measure, lambda: track.history.sample(in_band), rest)
    values = shown(measure, newest(track), rest)
    strength = np.abs(values - scale.origin) if scale.two_sided else values
    if scale.circular and rest is None and track.kind.scored_by in partners:  # A phase matters where there is coupling.
        strength = newest(partners[track.kind.scored_by])

    stamps, courses = track.history.read([in_band.start + column for column in selected])
    delay, tests = track.published.delays[band], tests_among(partners)
    own_chance = newest(partners["plv_chance"])[selected] if "plv_chance" in partners else np.empty(0, np.float32)
    return Scene(
        columns=columns,
        kind=track.kind,
        scale=scale,
        values=values,
        strength=strength,
        tests={name: as_p(other, newest(other)) for name, other in tests.items()},
        joined={name: joined_test(other, band) for name, other in tests.items()},
        cap=cap,
        bridged=[] if columns.layout.made else columns.find_all(cap.bridges),
        trained=model.status.trained,
        selected=selected,
        times=stamps - delay - track.clock(model.now),
        courses=shown(measure, courses, None if rest is None else rest[selected]),
        spoilt=_spoilt(model, track, partners.get("clean"), band, selected, stamps - delay),
        delay=delay,
        state=state,
        chance=_chance(model, measure, band, own_chance) if rest is None else None,
        markers=markers_for(model, track),
    )


def markers_for(model: MonitorState, track: Track) -> Markers:
    """The markers, timed in seconds from a track's newest frame."""
    now = track.clock(model.now)
    return [(marker.time - now, marker.text) for marker in model.markers]


def _spoilt(
    model: MonitorState,
    track: MeasureTrack,
    clean: MeasureTrack | None,
    band: int,
    selected: list[int],
    centres: NDArray[np.float64],
) -> NDArray[np.bool_]:
    """By the processor's ``clean``, which sees through the reference, or else by the EEG that arrives here."""
    spoilt = np.zeros((len(centres), len(selected)), bool)
    if clean:
        stamps, shares = clean.history.read([clean.of_band(band).start + column for column in selected])
        for index, share in enumerate(shares.T if len(stamps) else ()):
            spoilt[:, index] = np.interp(centres, stamps - clean.published.delays[band], share < 1, left=0) > 0.5
        return spoilt
    shifts, window = dict(track.published.settings.get("shifts", ())), track.published.windows[band]
    for index, column in enumerate(selected):
        for person, eeg in model.eegs.items():
            electrodes = electrodes_behind(track, track.columns.pairs[column], person, eeg.names)
            spoilt[:, index] |= eeg.touched(electrodes, centres - shifts.get(person, 0.0), window)
    return spoilt


def electrodes_behind(track: MeasureTrack, pair: Pair, person: str, electrodes: list[str]) -> set[str]:
    """Those of a person's electrodes that a pair is made of."""
    layout = track.columns.layout
    channels = {name for name in pair if layout.person_of(name) == person}
    if not layout.made:
        return channels
    channels |= set(map(layout.plain_name, channels))
    weighted = [term for name, terms in track.published.settings["spatial"] if name in channels for term, _ in terms]
    keys = {electrode_key(layout.plain_name(term)) for term in weighted}
    return {name for name in electrodes if electrode_key(layout.plain_name(name)) in keys}


def _chance(model: MonitorState, measure: str, band: int, own: NDArray[np.float32]) -> tuple[float, str] | None:
    """``own`` is ``plv_chance`` of the selected pairs, if that is computed."""
    if MEASURES[measure].scale == "p":
        return -math.log10(_LEVEL), f"p above {_LEVEL}"
    if measure in DEVIATES:
        return float(ndtri(1 - _LEVEL / 2)), f"p above {_LEVEL}"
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
