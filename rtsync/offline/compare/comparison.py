"""Compares two conditions: two recordings, or the trials or blocks of two events within recordings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.core.health import Health
from rtsync.errors import InputError, said_once
from rtsync.frames import Origin
from rtsync.measures.plan import BandPlan
from rtsync.montage.heads import split_heads
from rtsync.offline import statistics
from rtsync.offline.analysis import Analysis
from rtsync.offline.averages import JUDGE, unfit_for_whole_recordings
from rtsync.offline.compare import conditions
from rtsync.offline.compare.conditions import Condition
from rtsync.offline.compare.coupling import coupling_of, tells_coupling
from rtsync.offline.compare.persons import AlphaPattern, different_people
from rtsync.offline.compare.sections import Section, helpers_of, partner_of
from rtsync.offline.confounds import Confounds
from rtsync.offline.naming import Events
from rtsync.offline.runs import Recordings, check_distinct
from rtsync.offline.spans import Span
from rtsync.offline.trials import TrialPlan
from rtsync.paths import PathLike
from rtsync.settings import Settings


class Described(NamedTuple):
    """What a report says of one recording."""

    name: str
    seconds: float
    sfreq: float
    rate: float
    """The true number of frames a second."""
    health: Health
    faults: str
    """The channels that were bad at any time, why, and for how long."""
    has_bad_electrodes: bool
    """Whether that was more than a moment in which all failed."""
    origin: Origin
    plans: Sequence[BandPlan]
    unshared: Sequence[str] = ()
    """Its channels that another recording lacks."""

    @staticmethod
    def of(name: str, analysis: Analysis) -> "Described":
        """``analysis`` must have run."""
        proc, health, dropouts = analysis.processor, analysis.health, analysis.dropouts
        return Described(
            name=name,
            seconds=dropouts.seconds,
            sfreq=proc.sfreq,
            rate=proc.rate,
            health=health,
            faults=dropouts.summary(health),
            has_bad_electrodes=bool(dropouts.bad_electrodes(health)),
            origin=proc.origin,
            plans=proc.plans,
        )


def between_heads(origin: Origin, settings: Settings) -> NDArray[np.bool_]:
    """Which pairs join two people."""
    heads = split_heads(origin.channels, settings.people)
    owner = {origin.channels[index]: head.name for head in heads for index in head.indices}
    return np.array([owner[first] != owner[second] for first, second in origin.layout.pairs])


@dataclass(frozen=True)
class Comparison:
    settings: Settings
    recordings: list[Described]
    conditions: list[Condition]
    design: Literal["recordings", "trials", "blocks"]
    """What the conditions consist of."""
    span: Span | None
    """Of each trial, unless whole recordings are compared."""
    people_warnings: list[str]

    @cached_property
    def sections(self) -> list[Section]:
        """One for each measure of the settings, and within that for each band."""
        sfreqs, sections = {recording.sfreq for recording in self.recordings}, []
        for measure in self.settings.measures:
            for index, band in enumerate(self.settings.bands):
                coupling = None
                if tells_coupling(measure):
                    coupling = coupling_of(measure, index, self.conditions, self.settings, sfreqs, self.between_heads)
                sections.append(Section(measure, band, index, self.conditions, coupling))
        return sections

    @property
    def powers(self) -> list[Section]:
        """Each band's power, whether or not it was asked for."""
        return [section.power for section in self.sections[: len(self.settings.bands)]]

    @cached_property
    def origin(self) -> Origin:
        return replace(self.recordings[0].origin, settings=self.settings)

    @property
    def ch_names(self) -> list[str]:
        return list(self.origin.channels)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(self.origin.layout.pairs)

    @cached_property
    def between_heads(self) -> NDArray[np.bool_]:
        return between_heads(self.origin, self.settings)

    @cached_property
    def confounds(self) -> Confounds:
        names, artefacts, muscle = zip(*((one.name, one.artefacts, one.muscle) for one in self.conditions), strict=True)
        return Confounds(names, np.array(artefacts), np.array(muscle), self.ch_names)

    @property
    def warnings(self) -> list[str]:
        """What may hide a difference, or make one that the conditions are not meant to have."""
        of_measures = unfit_for_whole_recordings(self.settings.measures) if self.design == "recordings" else []
        return [*of_measures, *self.people_warnings, *self.confounds.warnings()]

    @cached_property
    def health(self) -> Health:
        """What was wrong with the electrodes in any recording."""
        each = [recording.health for recording in self.recordings]
        health = each[0]._replace()
        for fault in ("shorted", "noisy", "mains"):
            setattr(health, fault, list(dict.fromkeys(item for one in each for item in getattr(one, fault))))
        health.shared_reference = any(one.shared_reference for one in each)
        return health


def compare(rest: PathLike, task: PathLike, settings: Settings, duration: float | None = None) -> Comparison:
    """Two recordings, tested over blocks of time."""
    described: list[Described] = []
    with said_once():
        recordings = Recordings([rest, task], _with_partners(settings), duration, progress=True)
        names = iter([("rest", "at rest"), ("task", "in the task")])
        helpers = helpers_of(settings.measures)
        both = [conditions.of_recording(one, helpers, *next(names)) for one in _describing(recordings, described)]
    # Two states of one person may differ as much as two people, so only the names can tell.
    return Comparison(
        _asked(recordings, settings), described, both, "recordings", None, different_people([rest, task], [])
    )


def compare_events(
    files: Sequence[PathLike],
    settings: Settings,
    events: Events,
    span: str | Span | None = None,
    duration: float | None = None,
) -> Comparison:
    """The trials or epochs of two events. Without ``span``, markers with a duration are blocks, and tested whole."""
    check_distinct(files)
    described: list[Described] = []
    patterns: list[AlphaPattern] = []
    with said_once():
        recordings = Recordings(files, _with_partners(settings), duration, progress=True)
        plan = TrialPlan.of(recordings, events, span, statistics.FEWEST_UNITS)
        if len(plan.events) != 2:
            raise InputError(
                f"a comparison is of two events, not {len(plan.events)}: give them as --events A,B, "
                "or take the means of all from rtsync table"
            )
        if len(files) > 1:
            recordings.watchers.append(lambda analysis: patterns.append(AlphaPattern(analysis)))
        design: Literal["trials", "blocks"] = "blocks" if plan.in_blocks else "trials"
        followed = [] if plan.in_blocks else [*settings.measures, "power"]
        both = conditions.of_trials(
            _describing(recordings, described), plan, helpers_of(settings.measures), followed, design
        )
    people_warnings = different_people(files, patterns)
    return Comparison(_asked(recordings, settings), described, both, design, plan.span, people_warnings)


def _with_partners(settings: Settings) -> Settings:
    return settings.replace(measures=[*settings.measures, *map(partner_of, settings.measures), JUDGE])


def _asked(recordings: Recordings, settings: Settings) -> Settings:
    """The settings, with what the recordings themselves have added, such as a montage."""
    return recordings.settings.replace(measures=settings.measures)


def _describing(recordings: Recordings, described: list[Described]) -> Iterator[Analysis]:
    """The analyses, each noted in ``described`` once it has run."""
    for name, unshared, analysis in zip(recordings.names, recordings.unshared, recordings.analyses(), strict=True):
        origin, first = analysis.processor.origin, described[0] if described else None
        if first and (origin.layout, origin.channels) != (first.origin.layout, first.origin.channels):
            raise InputError(f"{name} has other channels than {first.name}: choose the same with --channels")
        yield analysis
        described.append(Described.of(name, analysis)._replace(unshared=unshared))
