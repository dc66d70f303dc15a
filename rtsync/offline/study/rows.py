"""One recording's rows of the table."""

import pickle
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log
from rtsync.frames import Frames, Origin
from rtsync.measures import MEASURES
from rtsync.offline.analysis import Analysis
from rtsync.offline.averages import JUDGE, Means, TrialCutter, TrialMeans, averageable, unspoilt
from rtsync.offline.naming import Events
from rtsync.offline.runs import Recordings
from rtsync.offline.study import bids
from rtsync.offline.trials import TrialPlan
from rtsync.settings import Settings

FAULTS = ("bad", "noisy", "bridged", "mains")
COLUMNS = (
    "file", "condition", "measure", "band", "electrode1", "electrode2", "group", "value",
    "seconds", "trials", "artefacts", *FAULTS, *bids.ENTITIES,
)  # fmt: skip
WHOLE_FILE = "all"
"""The condition, if no events are given."""

Cell = str | float | bool


class Request(NamedTuple):
    """What is asked of every recording."""

    settings: Settings
    events: Events | None
    span: str | Sequence[float] | None
    duration: float | None


class _Averaged(NamedTuple):
    """One condition of one recording."""

    name: str
    means: Means
    clean: NDArray[np.float64]
    """``(n_bands, n_pairs)``, over all its time, before anything was rejected."""
    unit_seconds: float
    """The length of one frame or trial."""


def rows_of(file: str, request: Request, progress: bool = False) -> Iterator[list[Cell]]:
    """The ``COLUMNS`` for each condition, measure, band, and pair, channel or group."""
    settings = request.settings
    measures = [*settings.measures, "clean", *[JUDGE] * (request.events is not None)]
    recordings = Recordings([file], settings.replace(measures=measures), request.duration, progress)
    plan = None if request.events is None else TrialPlan.of(recordings, request.events, request.span, fewest=0)
    if plan is not None and not plan.cues:
        there = listing(dict.fromkeys(marker.text for marker in recordings.markers()[0])) or "none"
        raise InputError(f"there is no trial of {listing(plan.events)}. Its markers are: {there}")
    (analysis,) = recordings.analyses()
    conditions = [_whole(analysis)] if plan is None else _by_trials(analysis, plan)

    origin, faulty, entities = analysis.processor.origin, _faulty(analysis), bids.entities(Path(file))
    for condition in conditions:
        for measure in settings.measures:
            subjects = _subjects(origin, measure)
            flags = [[not names.isdisjoint(electrodes) for names in faulty] for _, electrodes in subjects]
            for band, numbers in zip(settings.bands, _numbers(origin, measure, condition).tolist(), strict=True):
                for (names, _), (value, count, artefacts), faults in zip(subjects, numbers, flags, strict=True):
                    amounts = [count * condition.unit_seconds, "" if plan is None else count, artefacts]
                    yield [file, condition.name, measure, band, *names, value, *amounts, *faults, *entities]


def _whole(analysis: Analysis) -> _Averaged:
    means = Means(analysis.processor.origin)
    analysis.run(lambda frames: means.add_frames(averageable(frames)))
    return _Averaged(WHOLE_FILE, means, means["clean"].value, 1 / analysis.processor.rate)


def _by_trials(analysis: Analysis, plan: TrialPlan) -> list[_Averaged]:
    """Which trials are spoilt is known only after the last, so they wait on disk."""
    origin, labels = analysis.processor.origin, [cue.label for cue in plan.cues]
    if absent := [event for event in plan.events if event not in labels]:
        log.warning("there is no trial of %s, and so no row", listing(absent))
    kept, whole = ({event: Means(origin) for event in plan.events if event in labels} for _ in range(2))
    with tempfile.TemporaryFile() as spool:

        def store(trial: TrialMeans, _: Frames) -> None:
            pickle.dump(trial, spool)
            if not trial.cut_off:
                whole[labels[trial.cue]].add_trial({"clean": trial.values["clean"]})

        def stored() -> Iterator[TrialMeans]:
            spool.seek(0)
            while spool.tell() < end:
                yield pickle.load(spool)

        cutter = TrialCutter(analysis.processor, plan, 0, store)
        analysis.run(cutter.add)
        cutter.finish()
        end, n_kept = spool.tell(), 0
        for trial in unspoilt(stored):
            kept[labels[trial.cue]].add_trial(trial.values)
            n_kept += 1
    if n_kept < (n_cues := len(plan.cues) + len(plan.dropped)):
        log.warning("%d of %d trials are left out, as cut off, spoilt or marked bad", n_cues - n_kept, n_cues)
    length = plan.span[1] - plan.span[0]
    return [_Averaged(event, means, whole[event]["clean"].value, length) for event, means in kept.items()]


def _subjects(origin: Origin, measure: str) -> list[tuple[tuple[str, str, str], set[str]]]:
    """For each column and then each group, the cells that name it, and its channels."""
    layout = origin.layout_of(measure)
    columns = layout.pairs or [(channel, "") for channel in layout.channels]
    subjects = [((first, second, ""), {first, second}) for first, second in columns]
    for name, (members, _) in zip(origin.group_names, origin.group_columns(measure), strict=True):
        subjects.append((("", "", name), {channel for member in members for channel in columns[member]}))
    return subjects


def _numbers(origin: Origin, measure: str, condition: _Averaged) -> NDArray[np.float64]:
    """For each band and subject: the mean, its number of frames or trials, and the share with artefacts."""
    mean, clean = condition.means[measure], condition.clean
    if MEASURES[measure].per == "channel":
        clean = _cleanest_pairs(origin, clean)
    one_frame = Frames(np.zeros(1), {measure: mean.value[None].astype(np.float32)}, origin)
    parts = [np.stack([mean.value, mean.count, 1 - clean], axis=-1)]
    for values, (members, _) in zip(one_frame.group_means(measure)[0].T, origin.group_columns(measure), strict=True):
        least, artefacts = mean.count[:, members].min(axis=1), 1 - clean[:, members].mean(axis=1)
        parts.append(np.stack([values, least, artefacts], axis=-1)[:, None])
    return np.concatenate(parts, axis=1)


def _cleanest_pairs(origin: Origin, clean: NDArray[np.float64]) -> NDArray[np.float64]:
    """Artefacts are counted for pairs. A channel's own are closest to those of its cleanest pair."""
    best = np.full((len(origin.channels), len(clean)), np.nan)
    for channels in Frames(np.empty(0), {}, origin).pair_indices():
        np.fmax.at(best, channels, clean.T)
    return best.T


def _faulty(analysis: Analysis) -> list[set[str]]:
    """For each of the ``FAULTS``, the channels that had it at any time, or that need an electrode that had."""
    proc, health = analysis.processor, analysis.health
    bad = analysis.dropouts.bad_electrodes(health)
    needs = [(proc.spatial.names[output], proc.ch_names[source]) for output, source in proc.spatial.needs]
    faults = bad, health.noisy, {name for pair in health.shorted for name in pair}, health.mains
    return [{channel for channel, electrode in needs if electrode in electrodes} for electrodes in faults]
