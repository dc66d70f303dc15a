"""Compares two conditions: two recordings, or the trials of two events within recordings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.core.health import Health
from rtsync.errors import InputError, listing, said_once
from rtsync.frames import Origin
from rtsync.montage.heads import split_heads
from rtsync.offline import statistics
from rtsync.offline.compare import conditions
from rtsync.offline.compare.conditions import Condition
from rtsync.offline.compare.sections import Section, helpers_of, section_of
from rtsync.offline.runs import Recordings, Run, alike, check_distinct
from rtsync.offline.spans import Span
from rtsync.offline.trials import TrialPlan
from rtsync.paths import PathLike
from rtsync.settings import Settings


class Described(NamedTuple):
    """What the report says of one recording."""

    name: str
    seconds: float
    sfreq: float
    health: Health
    unshared: list[str]
    origin: Origin

    @property
    def faults(self) -> str:
        """The channels that were bad at any time, with the reasons."""
        bad = self.health.bad_channels
        if bad.keys() >= set(self.origin.channels):
            return f"every channel ({', '.join(sorted(set(bad.values())))})"
        return listing(f"{name} ({why})" for name, why in bad.items())


@dataclass(frozen=True)
class Comparison:
    settings: Settings
    recordings: list[Described]
    conditions: list[Condition]
    sections: list[Section]
    """One for each measure of the settings, and within that for each band."""
    powers: list[Section]
    """Each band's power, whether or not it was asked for."""
    span: Span | None
    """None if whole recordings are compared."""

    @property
    def origin(self) -> Origin:
        return replace(self.recordings[0].origin, settings=self.settings)

    @property
    def ch_names(self) -> list[str]:
        return list(self.origin.channels)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(self.origin.layout.pairs)

    @property
    def between_heads(self) -> NDArray[np.bool_]:
        return _between_heads(self.origin, self.settings)

    @property
    def warnings(self) -> dict[str, list[str]]:
        """Each warning about the input, with the recordings that it holds for."""
        names: dict[str, list[str]] = {}
        for recording in self.recordings:
            for text in recording.health.warnings():
                names.setdefault(text, []).append(recording.name)
        return names

    @property
    def shorted(self) -> set[frozenset[str]]:
        """The pairs of electrodes that carry one signal in any recording."""
        return {frozenset(pair) for recording in self.recordings for pair in recording.health.shorted}


def compare(rest: PathLike, task: PathLike, settings: Settings, duration: float | None = None) -> Comparison:
    """Two recordings, tested over blocks."""
    described: list[Described] = []
    with said_once():
        runs = _describing(Recordings([rest, task], _with_helpers(settings), duration, progress=True), described)
        states = [
            conditions.of_recording(next(runs), *names) for names in (("rest", "at rest"), ("task", "in the task"))
        ]
    return _comparison(settings, described, states, None)


def compare_events(
    files: Sequence[PathLike],
    settings: Settings,
    events: str | Sequence[str],
    span: str | Span,
    duration: float | None = None,
) -> Comparison:
    """The trials of two events, tested over trials."""
    check_distinct(files)
    described: list[Described] = []
    with said_once():
        recordings = Recordings(files, _with_helpers(settings), duration, progress=True)
        plan = TrialPlan.of(recordings, events, span, statistics.FEWEST_BLOCKS)
        if len(plan.events) != 2:
            raise InputError(f"a comparison is of two events, not {len(plan.events)}: give them as --events A,B")
        cued = conditions.of_trials(_describing(recordings, described), plan, [*settings.measures, "power"])
    return _comparison(settings, described, cued, plan.span)


def _with_helpers(settings: Settings) -> Settings:
    helpers = [helper for measure in settings.measures for helper in helpers_of(measure)]
    return settings.replace(measures=[*settings.measures, *helpers, "clean", "power"])


def _describing(recordings: Recordings, described: list[Described]) -> Iterator[Run]:
    """The runs, each noted in ``described`` as it passes."""
    for run in alike(recordings):
        assert run.sfreq is not None and run.health is not None
        seconds = len(run.frames) * round(run.sfreq / recordings.settings.rate) / run.sfreq
        unshared = recordings.unshared[len(described)]
        described.append(Described(run.name, seconds, run.sfreq, run.health, unshared, run.frames.origin))
        yield run
        del run


def _between_heads(origin: Origin, settings: Settings) -> NDArray[np.bool_]:
    heads = split_heads(origin.channels, settings.people)
    owner = {origin.channels[index]: head.name for head in heads for index in head.indices}
    return np.array([owner[first] != owner[second] for first, second in origin.layout.pairs])


def _comparison(settings: Settings, described: list[Described], both: list[Condition], span: Span | None) -> Comparison:
    sfreqs = {recording.sfreq for recording in described}
    between_heads = _between_heads(described[0].origin, settings)

    def sections(measures: Sequence[str]) -> list[Section]:
        return [section_of(m, band, both, settings, sfreqs, between_heads) for m in measures for band in settings.bands]

    return Comparison(settings, described, both, sections(settings.measures), sections(["power"]), span)
