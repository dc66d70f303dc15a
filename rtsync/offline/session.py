"""How a session went, from its recording. Values, rewards and decisions are those that the run published."""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binom

from rtsync.errors import InputError, listing, unheard
from rtsync.files.xdf.chunks import Stream, XdfFile
from rtsync.files.xdf.clock import ClockOffsets
from rtsync.files.xdf.samples import number_blocks, text_samples
from rtsync.lsl.published import CLASSES, FEEDBACK, Published
from rtsync.measures import MEASURES
from rtsync.offline import statistics
from rtsync.offline.cues import find_cues
from rtsync.offline.naming import name_markers
from rtsync.offline.quality import SETTINGS_OF_THE_INPUT, EegQuality, judge_quality
from rtsync.offline.reading import open_streams
from rtsync.offline.session_blocks import Course, Score, protocol_blocks
from rtsync.paths import PathLike, existing
from rtsync.settings import Settings
from rtsync.streams import RESULT_TYPE

_DATE = re.compile(rb"<datetime>([^<]+)</datetime>")
_FILE_HEADER_BYTES = 300  # The date lies within them.
_SAME_FRAME_S = 1e-3  # Another recorder fits each outlet's clock by itself, so one frame's times may differ so much.
_SCALES_WITH_A_MEAN = ("strength", "signed", "power")
# Beside the measure, the band, the pairs and the window, these settings change what a raw value means.
_MEANING = ("filter", "reference", "recorded_reference", "spatial", "reject", "transition")


class Decision(NamedTuple):
    time: float
    cue: str
    decided: str
    """The likeliest class, or empty if the trial was spoilt or cut off."""
    probability: float
    """Of the class that was cued."""


@dataclass
class Decisions:
    classes: list[str]
    trials: list[Decision]

    def count(self, cue: str, decided: str) -> int:
        return sum((trial.cue, trial.decided) == (cue, decided) for trial in self.trials)

    @property
    def n_decided(self) -> int:
        return sum(bool(trial.decided) for trial in self.trials)

    @property
    def n_correct(self) -> int:
        return sum(trial.cue == trial.decided for trial in self.trials)

    @property
    def chance(self) -> float:
        """The share that always choosing the commonest cue gets right."""
        cues = [trial.cue for trial in self.trials if trial.decided]
        return max(map(cues.count, self.classes)) / len(cues) if cues else math.nan

    @property
    def p(self) -> float:
        """The binomial probability of at least ``n_correct`` at the level of ``chance``."""
        return float(binom.sf(self.n_correct - 1, self.n_decided, self.chance))


@dataclass
class Session:
    path: Path
    date: datetime | None
    eeg: list[EegQuality] = field(default_factory=list)
    courses: list[Course] = field(default_factory=list)
    """One for each outlet of feedback, which a change of settings replaces. Without feedback, of the first measure."""
    decisions: Decisions | None = None
    log: list[tuple[float, str]] = field(default_factory=list)
    """The markers that the run made itself."""
    notices: list[str] = field(default_factory=list)

    @property
    def start(self) -> float:
        return min([*(one.start for one in self.eeg), *(float(one.times[0]) for one in self.courses)], default=0.0)

    @property
    def sham(self) -> bool:
        return any(course.sham for course in self.courses)


class ProgressRow(NamedTuple):
    number: int
    """Of the session, counted from 1."""
    session: Session
    course: Course
    baseline: Score
    training: Score


def progress(sessions: Sequence[Session]) -> list[list[ProgressRow]]:
    """For each quantity that was trained, its sessions. Those of different quantities cannot be compared."""
    rows: dict[str, list[ProgressRow]] = {}
    for number, session in enumerate(sessions, 1):
        for course in (course for course in session.courses if course.direction):
            row = ProgressRow(number, session, course, course.score(course.baseline), course.score(course.trained))
            rows.setdefault(course.meaning, []).append(row)
    return list(rows.values())


def read_sessions(
    names: Iterable[PathLike], conditions: Mapping[str, list[str]] | None = None, markers: str | None = None
) -> list[Session]:
    """In the order in which they were recorded, if all files tell.

    ``conditions`` gives the patterns of each class's cues, if not its name, and ``markers`` their source.
    """
    paths = {path.resolve(): path for path in map(existing, names)}.values()
    sessions = [_SessionFile(path).read(conditions or {}, markers) for path in paths]
    dates = [session.date.timestamp() for session in sessions if session.date]
    return [sessions[at] for at in np.argsort(dates, kind="stable")] if len(dates) == len(sessions) else sessions


class _RecordedOutlet(NamedTuple):
    stream: Stream
    published: Published

    @property
    def prefix(self) -> str:
        return self.stream.description.name.removesuffix("-groups").removesuffix(f"-{self.published.measure}")


class _SessionFile:
    def __init__(self, path: Path) -> None:
        if not path.name.lower().endswith((".xdf", ".xdfz", ".xdf.gz")) or path.is_dir():
            raise InputError(f"{path} is no XDF file: give a recording of rtsync run --record SESSION.xdf")
        self._path, self._xdf = path, XdfFile(path)
        self._streams = [stream for stream in self._xdf.streams.values() if stream.count]
        results = (stream for stream in self._streams if stream.description.type == RESULT_TYPE)
        self._outlets = [
            _RecordedOutlet(stream, Published.read(stream.description))
            for stream in results
            if stream.description.desc.find("format_version") is not None
        ]
        settings = self._outlets[0].published.settings if self._outlets else {}
        self._settings = Settings(**{key: settings[key] for key in SETTINGS_OF_THE_INPUT if key in settings})
        self._trigger_mask = settings.get("trigger_mask")

    def read(self, conditions: Mapping[str, list[str]], markers: str | None) -> Session:
        sources = self._sources()
        if not (sources or self._outlets):
            raise InputError(f"{self._path} holds neither EEG nor results: give a recording of rtsync run --record")
        session = Session(self._path, self._date(), log=self._log())
        if self._xdf.holes:
            session.notices.append("the file is damaged or cut short, and this is what could be read")
        for settings in sources:
            try:
                with unheard():
                    session.eeg.append(judge_quality(open_streams(self._path, settings), settings))
            except InputError as error:
                session.notices.append(f"the electrodes cannot be judged: {error}")
        session.courses = [course for course in self._courses() if len(course.times)]
        for course in session.courses:
            course.blocks = protocol_blocks(session.log) or course.natural_blocks()
        if (classes := self._of(CLASSES)) and sources:
            settings = sources[0].replace(markers=markers, trigger_mask=self._trigger_mask)
            session.decisions = self._decisions(classes, settings, conditions)
            if not session.decisions.trials:
                session.notices.append(
                    f"no marker is a cue for {listing(session.decisions.classes)}, so the decisions cannot be judged: "
                    "name the cues with --condition CLASS=PATTERN"
                )
        elif conditions or markers:
            session.notices.append("no decisions of a model can be judged, so --condition and --markers have no effect")
        return session

    def _date(self) -> datetime | None:
        with self._xdf.open() as file:
            found = _DATE.search(file.read(_FILE_HEADER_BYTES))
        try:
            return datetime.fromisoformat(found[1].decode()) if found else None
        except ValueError:
            return None

    def _sources(self) -> list[Settings]:
        """The settings that open each EEG stream, or all people's together."""
        if self._settings.people:
            return [self._settings]
        used = {outlet.published.source.get("name") for outlet in self._outlets}
        signals = [stream.description for stream in self._streams if stream.description.is_signal]
        chosen = [one for one in signals if one.name in used] or [one for one in signals if one.type.lower() == "eeg"]
        return [self._settings.replace(stream=one.uid) for one in chosen]

    def _of(self, measure: str) -> list[_RecordedOutlet]:
        return [outlet for outlet in self._outlets if outlet.published.measure == measure]

    def _log(self) -> list[tuple[float, str]]:
        ids, log = {f"{outlet.prefix}-markers" for outlet in self._outlets}, []
        for stream in self._streams:
            if stream.description.source_id in ids and stream.description.format == "string":
                rows, stamps = text_samples(self._xdf, stream)
                log += [(time, row[0]) for time, row in zip(stamps.tolist(), rows, strict=True)]
        return log

    def _rows(
        self, outlet: _RecordedOutlet, pick: Callable[[NDArray], NDArray] = lambda rows: rows
    ) -> tuple[NDArray[np.float64], NDArray]:
        """The times, and what ``pick`` makes of the rows. All pairs of a long session would not fit the memory."""
        stream = outlet.stream
        parts = [(block.stamps, pick(block.data)) for block in number_blocks(self._xdf, stream)]
        stamps, rows = zip(*parts or [(np.empty(0), pick(np.empty((0, stream.description.n_channels))))], strict=True)
        return ClockOffsets(stream, stream.offsets).correct(np.concatenate(stamps))[0], np.concatenate(rows)

    def _courses(self) -> list[Course]:
        if feedback := self._of(FEEDBACK):
            return [self._feedback_course(outlet) for outlet in feedback]
        kinds = [(outlet, MEASURES.get(outlet.published.measure)) for outlet in self._outlets]
        fitting = [outlet for outlet, kind in kinds if kind and kind.scale in _SCALES_WITH_A_MEAN and not kind.relative]
        fitting = [outlet for outlet in fitting if outlet.published.layout.groups] or fitting
        name = fitting[0].stream.description.name if fitting else None
        return [self._plain_course(outlet) for outlet in fitting if outlet.stream.description.name == name]

    def _plain_course(self, outlet: _RecordedOutlet) -> Course:
        """In the first band: the first group, or the mean of all columns."""
        published, layout = outlet.published, outlet.published.layout
        n_columns = 1 if layout.groups else layout.shape[1]
        times, values = self._rows(outlet, lambda rows: statistics.mean(rows[:, :n_columns], axis=1))
        times, values = (array[_after_warm_up(values)] for array in (times, values))
        of = layout.groups[0] if layout.groups else f"all {'pairs' if layout.pairs else 'electrodes'}"
        nothing = np.full(len(times), np.nan)
        title = f"{layout.bands[0]} {published.measure} of {of}"
        return Course(title, "", published.rate, times, own=values, shown=values, threshold=nothing, reward=nothing)

    def _feedback_course(self, outlet: _RecordedOutlet) -> Course:
        published, about = outlet.published, outlet.published.about
        times, rows = self._rows(outlet)
        shown, threshold, reward = (rows[:, published.layout.names.index(n)] for n in ("value", "threshold", "reward"))
        group_times, means = self._group_means(outlet)
        own = np.where(np.isfinite(threshold), np.nan, shown) if about["sham"] else shown.copy()
        kept = np.ones(len(times), bool)
        if len(group_times):
            nearest = _nearest(group_times, times)
            # Frames that only stood in for a silent source have no counterpart among the means.
            kept = (np.abs(group_times[nearest] - times) < _SAME_FRAME_S) & _after_warm_up(means)[nearest]
            own = np.where(np.isnan(own) & np.isfinite(shown), means[nearest], own)
        title = f"{about['band']} {about['measure']} of {about['group']}"
        pairs = sorted(map(sorted, json.loads(about["pairs"])))
        meaning = [about["measure"], about["band"], pairs, about["window"], *map(published.settings.get, _MEANING)]
        return Course(
            title, json.dumps(meaning), published.rate, times[kept], own[kept], shown[kept], threshold[kept],
            reward[kept], about["direction"], about["sham"],
        )  # fmt: skip

    def _group_means(self, feedback: _RecordedOutlet) -> tuple[NDArray[np.float64], NDArray]:
        """The trained group's own mean in each true frame, which no sham replaces."""
        about, parts = feedback.published.about, [(np.empty(0), np.empty(0))]
        for outlet in self._of(about["measure"]):
            bands, groups = outlet.published.layout.bands, outlet.published.layout.groups
            if outlet.prefix == feedback.prefix and about["band"] in bands and about["group"] in groups:
                times, rows = self._rows(outlet)
                parts.append((times, rows[:, bands.index(about["band"]) * len(groups) + groups.index(about["group"])]))
        return np.concatenate([times for times, _ in parts]), np.concatenate([means for _, means in parts])

    def _decisions(
        self, outlets: list[_RecordedOutlet], settings: Settings, conditions: Mapping[str, list[str]]
    ) -> Decisions:
        classes = list(outlets[0].published.layout.names)
        if unknown := [name for name in conditions if name not in classes]:
            raise InputError(
                f"--condition names {listing(unknown)}, but {self._path} has the classes {listing(classes)}"
            )
        outlets = [outlet for outlet in outlets if list(outlet.published.layout.names) == classes]
        parts = [(*self._rows(outlet), float(outlet.published.about["after_cue"])) for outlet in outlets]
        cue_times = np.concatenate([times - after_cue for times, _, after_cue in parts])  # Of the trial in each frame.
        order = np.argsort(cue_times)
        cue_times, rows = cue_times[order], np.concatenate([rows for _, rows, _ in parts])[order]
        markers = [marker for block in open_streams(self._path, settings)[0].blocks() for marker in block.markers]
        _, labels = name_markers({name: conditions.get(name, [name]) for name in classes}, markers, all_needed=False)
        start, end = map(float, outlets[0].published.about["span"].split(","))
        trials = []
        for _, time, cue in find_cues([markers], labels, (start, end), in_blocks=False)[0]:
            at = int(_nearest(cue_times, np.array([time]))[0])
            if abs(cue_times[at] - time) <= 1 / outlets[0].published.rate and np.isfinite(rows[at]).all():
                trials.append(Decision(time, cue, classes[rows[at].argmax()], float(rows[at, classes.index(cue)])))
            else:
                trials.append(Decision(time, cue, "", math.nan))
        return Decisions(classes, trials)


def _nearest(ordered: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each of ``times``, the index of the nearest of ``ordered``."""
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, times)


def _after_warm_up(values: NDArray) -> NDArray[np.bool_]:
    """From the first value on. If none ever came, that was no warm-up."""
    valid = np.isfinite(values)
    return np.logical_or.accumulate(valid) if valid.any() else ~valid
