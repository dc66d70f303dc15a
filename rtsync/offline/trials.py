"""Trials: one value of each column for each cue in one or more recordings."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log, said_once
from rtsync.frames import Frames, Origin
from rtsync.measures import MEASURES
from rtsync.offline.cues import Cue, Dropped, find_cues
from rtsync.offline.epochs import span_in_epochs
from rtsync.offline.features import FeatureMap, Key, column_keys, feature_names
from rtsync.offline.naming import Events, name_markers, named_by_source
from rtsync.offline.runs import Recordings, Results, Run, Source, alike, open_runs
from rtsync.offline.spans import Cutter, Span, checked_span, shortest_span
from rtsync.offline.statistics import mostly_missing
from rtsync.settings import Settings

CUT_OFF, SPOILT = "cut off", "spoilt"


@dataclass(eq=False, repr=False)
class Trials:
    """The values of the trials that are whole, by recording and then in time order.

    ``trials["plv"]`` is ``(n_trials, n_bands, n_pairs)``, and ``trials["plv", "alpha", "C3", "C4"]`` has one value
    for each trial. ``features``, ``labels`` and ``runs`` are scikit-learn's ``X``, ``y`` and ``groups``.

    Parameters
    ----------
    values : Frames
        A row for each trial, at the time of its cue.
    labels : ndarray of str, shape (n_trials,)
        The event or the condition of each trial.
    runs : ndarray of int, shape (n_trials,)
        The number of each trial's recording, from 0.
    events : list of str
        The events or conditions, in the order in which they were named.
    span : (float, float)
        Seconds from a cue to the start and to the end of its trial.
    dropped : list of (int, float, str, str)
        The ``run``, ``time``, ``label`` and ``reason`` of each trial that was left out.
    source_channels : list of str
        The channels that were processed, before any ``spatial`` weights. Saved results do not tell them.
    source_names : list of str
        What the first recording itself calls its channels, whatever the setting ``labels`` says.
    blocks : ndarray of int, shape (n_trials,)
        The number of each trial's block. Trials that share one are not independent, so hold them out together.
        Without blocks, each trial has its own.

    See Also
    --------
    trials : Makes these from recordings.

    Examples
    --------
    >>> eeg = np.c_[np.random.default_rng(0).normal(size=(2000, 3)), np.zeros(2000)]
    >>> eeg[[400, 800, 1200], 3] = 1, 2, 1
    >>> np.savetxt("cued.csv", eeg, delimiter=",", header="C3,C4,O1,marker", comments="")
    >>> trials = rtsync.trials("cued.csv", rtsync.Settings(sfreq=100), events="1,2", span=(0, 3))
    >>> trials.labels.tolist(), trials.features.shape
    (['1', '2', '1'], (3, 3))
    """

    values: Frames
    labels: NDArray[np.str_]
    runs: NDArray[np.int64]
    events: list[str]
    span: Span
    dropped: list[Dropped]
    source_channels: list[str]
    source_names: list[str]
    blocks: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, key: str | tuple[Any, ...]) -> NDArray[np.float32]:
        return self.values[key]

    def __repr__(self) -> str:
        return f"<Trials: {self.summary}>"

    @property
    def summary(self) -> str:
        """How many trials there are, and how many were dropped."""
        joint = " of " if any(event[:1].isdigit() for event in self.events) else " "  # "5 1" would be hard to read.
        kept = ", ".join(f"{list(self.labels).count(event)}{joint}{event}" for event in self.events)
        return f"{len(self)} trials ({kept}); dropped: {_counted(self.dropped)}"

    @property
    def origin(self) -> Origin:
        """How the values were made: their layout, settings and delays."""
        return self.values.origin

    @property
    def settings(self) -> Settings:
        """The settings of the analysis."""
        assert self.origin.settings is not None
        return self.origin.settings

    @property
    def times(self) -> NDArray[np.float64]:
        """The time of each cue, on the clock of its recording."""
        return self.values.times

    @property
    def measures(self) -> list[str]:
        """The names of the measures."""
        return self.values.measures

    @property
    def bands(self) -> list[str]:
        """The names of the bands."""
        return self.values.bands

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The two electrodes of each pair."""
        return self.values.pairs

    @property
    def channels(self) -> list[str]:
        """The columns of a measure for channels."""
        return self.values.channels

    def group_means(self, measure: str) -> NDArray[np.float32]:
        """Average a measure over each of ``settings.groups``.

        Parameters
        ----------
        measure : str
            One of ``measures``.

        Returns
        -------
        ndarray, shape (n_trials, n_bands, n_groups)
            The means, which are NaN where any pair of the group is.

        Examples
        --------
        >>> eeg = np.c_[np.random.default_rng(0).normal(size=(1000, 3)), np.arange(1000) == 400]
        >>> np.savetxt("cued.csv", eeg, delimiter=",", header="C3,C4,O1,marker", comments="")
        >>> settings = rtsync.Settings(sfreq=100, groups={"back": "C3-O1,C4-O1"})
        >>> rtsync.trials("cued.csv", settings, events="1", span=(0, 3)).group_means("plv").shape
        (1, 1, 1)
        """
        return self.values.group_means(measure)

    @property
    def columns(self) -> dict[str, list[Key]]:
        """The columns that ``features`` is made of: all that every trial has, but for measures of quality."""
        columns = {}
        for measure in self.measures:
            whole = np.isfinite(self[measure]).all(axis=0).ravel()
            if whole.any() and MEASURES[measure].scale != "quality":
                keys = column_keys(self.origin, measure)
                columns[measure] = [keys[place] for place in np.flatnonzero(whole)]
        if not columns:
            raise InputError(f"{listing(self.measures)} says only how good the signal is: add a measure such as plv")
        return columns

    @property
    def features(self) -> NDArray[np.float64]:
        """The values as ``(n_trials, n_features)``, without NaN: power as its logarithm, a phase as cosine and sine."""
        return FeatureMap(self.origin, self.columns)({measure: self[measure] for measure in self.measures})

    @property
    def feature_names(self) -> list[str]:
        """A name for each column of ``features``, such as ``plv:alpha:C3-C4``."""
        return feature_names(self.columns)

    def require(self, fewest: int) -> None:
        """Raise a ``ValueError`` if an event has too few trials.

        Parameters
        ----------
        fewest : int
            The trials that each event must have.

        Examples
        --------
        >>> eeg = np.c_[np.random.default_rng(0).normal(size=(1000, 3)), np.arange(1000) == 400]
        >>> np.savetxt("cued.csv", eeg, delimiter=",", header="C3,C4,O1,marker", comments="")
        >>> rtsync.trials("cued.csv", rtsync.Settings(sfreq=100), events="1", span=(0, 3)).require(1)
        """
        remedy = "record more" + ", or raise --reject" * (self.settings.reject is not None)
        _require(fewest, self.events, self.labels.tolist(), self.dropped, remedy)


def trials(
    sources: "Source | Iterable[Source]",
    settings: Settings | None = None,
    *,
    events: Events,
    span: str | Sequence[float] | None = None,
    duration: float | None = None,
    progress: bool = False,
) -> Trials:
    """Cut recordings into trials, each with one value for every measure, band and pair.

    A trial's value is the mean of the windows that lie wholly inside its span, after each delay is taken off.
    Trials that are cut off, spoilt or marked as bad are dropped, with a warning.

    Parameters
    ----------
    sources : path, mne.io.Raw, mne.Epochs or Frames, or a list of them
        The recordings, which are cut down to the channels that they share. ``Frames`` and saved ``.npz`` results
        bring their own settings, and save time when you try several spans.
    settings : Settings, optional
        What to compute. Its ``markers`` chooses where the markers come from.
    events : str, list or mapping
        The markers that start trials, as ``["T1", "T2"]`` or ``"T1,T2"``. Or the name of each condition with its
        patterns, in which ``*`` stands for any text: ``{"left": ["11", "left_*"], "right": "2*"}``.
    span : (float, float), optional
        Seconds from a marker to the start and to the end of its trial. Without it, each marker is a block as
        long as its duration, which is cut into trials of one window. An epoch then gives one trial.
    duration : float, optional
        Take only the first seconds of each recording.
    progress : bool
        Show a bar on the standard error.

    Returns
    -------
    Trials
        ``trials[measure]`` is ``(n_trials, n_bands, n_pairs)``.

    See Also
    --------
    train : Fits a classifier to trials.

    Examples
    --------
    >>> eeg = np.c_[np.random.default_rng(0).normal(size=(2000, 3)), np.zeros(2000)]
    >>> eeg[[400, 800, 1200], 3] = 11, 21, 12
    >>> np.savetxt("cued.csv", eeg, delimiter=",", header="C3,C4,O1,marker", comments="")
    >>> events = {"left": "1*", "right": "2*"}
    >>> rtsync.trials("cued.csv", rtsync.Settings(sfreq=100), events=events, span=(0, 3))
    <Trials: 3 trials (2 left, 1 right); dropped: none>
    """
    with said_once():
        runs = open_runs(sources, settings, duration, progress)
        return TrialPlan.of(runs, events, span).cut(runs)


class TrialPlan(NamedTuple):
    """Where the trials lie. It is checked before any recording is analysed, so that a mistake shows at once."""

    events: list[str]
    span: Span
    cues: list[Cue]
    source_names: list[str]
    in_blocks: bool
    """Whether markers with a duration were cut into trials."""
    blocks: list[int]
    """The block of each cue."""
    dropped: list[Dropped]
    """The cues that the markers alone rule out, which are not among ``cues``."""

    @staticmethod
    def of(runs: Recordings | Results, events: Any, span: Any, fewest: int = 1) -> "TrialPlan":
        """``fewest`` is the least number of cues of each event that is of any use. With 0, an event may be absent."""
        given = None if span is None else checked_span(span, runs.settings)
        markers = named_by_source(events, runs.markers())
        names, labels = name_markers(events, [marker for run in markers for marker in run], all_needed=fewest > 0)
        given = span_in_epochs(markers, given, runs.settings)
        span, in_blocks = given or shortest_span(runs.settings), given is None
        cues, blocks, dropped = find_cues(markers, labels, span, in_blocks)
        _require(fewest, names, [cue.label for cue in cues], dropped, "record more")
        return TrialPlan(names, span, cues, runs.source_names, in_blocks, blocks, dropped)

    def cut(self, runs: Iterable[Run]) -> Trials:
        rows, cut_off = [], []
        for number, run in enumerate(alike(runs)):
            frames, origin, channels = run.frames, run.frames.origin, list(run.channels)
            cutter = Cutter(origin, self.span, frames.measures)
            for cue in (cue for cue in self.cues if cue.run == number):
                rows.append(cutter.values(frames, cue.time))
                cut_off.append(is_cut_off(frames, cutter, cue.time, rows[-1]))
            del run, frames  # One recording's frames at a time are enough.
        return self.assemble(origin, rows, cut_off, channels)

    def assemble(
        self, origin: Origin, rows: list[dict[str, NDArray[np.float32]]], cut_off: list[bool], channels: list[str]
    ) -> Trials:
        """The trials, from what ``Cutter.values`` and ``is_cut_off`` gave for each cue."""
        values = {measure: np.array([row[measure] for row in rows]) for measure in rows[0]}
        inside = ~np.array(cut_off)
        spoilt = _spoilt(origin, values, inside)
        kept = np.flatnonzero(inside & ~spoilt)
        dropped = [
            Dropped(*cue, CUT_OFF if is_cut else SPOILT)
            for cue, is_cut, is_spoilt in zip(self.cues, cut_off, spoilt, strict=True)
            if is_cut or is_spoilt
        ]
        dropped = sorted(dropped + self.dropped)
        run_numbers, times, labels = (np.array(column)[kept] for column in zip(*self.cues, strict=True))
        whole = Frames(times, {measure: array[kept] for measure, array in values.items()}, origin)
        blocks = np.array(self.blocks, np.int64)[kept]
        result = Trials(
            whole, labels, run_numbers, self.events, self.span, dropped, channels, self.source_names, blocks
        )
        if not len(result):
            raise InputError(f"no trial is left, with {_counted(dropped)}: check --span, --channels and --reject")
        log.log(logging.WARNING if dropped else logging.INFO, "%s", result.summary)
        return result


def _require(fewest: int, events: list[str], labels: list[str], dropped: list[Dropped], remedy: str) -> None:
    if rare := [f"{event} has {labels.count(event)}" for event in events if labels.count(event) < fewest]:
        after = f" after dropping {_counted(dropped)}" * bool(dropped)
        raise InputError(f"too few trials: each event needs {fewest}, and {listing(rare)}{after}: {remedy}")


def _counted(dropped: list[Dropped]) -> str:
    reasons = Counter(trial.reason for trial in dropped)
    return " and ".join(f"{count} {reason}" for reason, count in reasons.items()) or "none"


def is_cut_off(frames: Frames, cutter: Cutter, cue: float, values: dict[str, NDArray[np.float32]]) -> bool:
    """Whether a trial reaches beyond the recording, or lacks values because it begins in the first warm-up."""
    times = frames.times
    if not len(times) or cue + cutter.last > times[-1] + cutter.tolerance or cue + cutter.first < times[0]:
        return True
    empty = [(m, band) for m, means in values.items() for band, row in enumerate(means) if np.isnan(row).all()]
    first_valid = [np.isfinite(frames[measure][:, band]).any(axis=1).argmax() for measure, band in empty]
    return any(times[row] > cue + cutter.first for row in first_valid)


def _spoilt(origin: Origin, values: dict[str, NDArray[np.float32]], inside: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which trials lack a value that most have. Measures of quality count only if there are no others."""
    missing = np.concatenate([np.isnan(array).reshape(len(array), -1) for array in values.values()], axis=1)
    judged = np.repeat([MEASURES[m].scale != "quality" for m in values], [array[0].size for array in values.values()])
    judged |= not judged.any()
    lost = judged.copy()
    lost[judged] = mostly_missing(missing[inside][:, judged])
    if lost.any():
        log.warning(
            "%d of %d columns have no value in most trials, and are left out of the features: check %s",
            lost.sum(), judged.sum(), listing(_culprits(origin, list(values), lost)),
        )  # fmt: skip
    return missing[:, judged & ~lost].sum(axis=1) > 0


def _culprits(origin: Origin, measures: list[str], lost: NDArray[np.bool_]) -> list[str]:
    """What explains the lost columns: a measure that lacks a whole band, or else as few channels as will do."""
    columns = [(measure, key) for measure in measures for key in column_keys(origin, measure)]
    alive = {(measure, key[0]) for (measure, key), is_lost in zip(columns, lost, strict=True) if not is_lost}
    culprits = list(
        dict.fromkeys(f"{measure} in {key[0]}" for measure, key in columns if (measure, key[0]) not in alive)
    )
    keys = [key for measure, key in compress(columns, lost) if (measure, key[0]) in alive]
    while keys:
        ((worst, _),) = Counter(name for key in keys for name in key[1:]).most_common(1)
        culprits.append(worst)
        keys = [key for key in keys if worst not in key[1:]]
    return culprits
