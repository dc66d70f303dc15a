"""How good a classifier is on trials that it has not seen, and how often shuffled labels do as well."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log
from rtsync.offline.analysis import progress_bar
from rtsync.offline.classify import regression
from rtsync.offline.classify.model import Validation, balanced_accuracy
from rtsync.offline.features import Columns, FeatureMap, tangent_features
from rtsync.offline.trials import Trials

Indices = NDArray[np.int64]

_MOST_PARTS = 5
_EACH_IN_A_PART = 2  # With fewer blocks of each class, a part has too few ways to be shuffled.
# The true labels and their mirror image always do equally well, so with fewer ways than this, p is at least 0.05.
_FEWEST_SHUFFLES = 40
_BATCH_VALUES = 500_000  # The labellings that are fitted together hold about this many numbers, which fit the cache.
_TIE = 1e-9  # Scores this close are the same fractions, added in another order.


class Features(NamedTuple):
    values: NDArray[np.float64]
    """``(n_trials, n_features)``."""
    in_one_space: NDArray[np.bool_]

    @staticmethod
    def of(trials: Trials, columns: Columns) -> "Features":
        values = FeatureMap(trials.origin, columns)({measure: trials[measure] for measure in columns})
        return Features(values, tangent_features(columns))


class CrossValidation:
    """Holds out each run in turn, or else consecutive parts of every run. A block of trials is never divided."""

    def __init__(self, trials: Trials) -> None:
        self._n_classes = len(trials.events)
        self.labels = np.array([trials.events.index(label) for label in trials.labels])
        _, firsts, self._block_of = np.unique(trials.blocks, return_index=True, return_inverse=True)
        self._block_labels, runs = self.labels[firsts], np.asarray(trials.runs)[firsts]
        self._held_out, parts = _parts(trials.events, self._block_labels, runs)
        self._folds = [_split(trials, parts[self._block_of] == part) for part in np.unique(parts)]
        if any(len(set(self.labels[fitted])) < self._n_classes for fitted, _ in self._folds):
            raise InputError(
                "this design cannot be tested, since all trials of one event lie together and none can be held out: "
                "mix the cues in each run, with at least two blocks of each if they come in blocks"
            )
        # Labels move only among neighbours, so a slow drift, or a difference between runs, is no evidence.
        self._cells = np.unique(np.column_stack([parts, runs]), axis=0, return_inverse=True)[1].ravel()

    @property
    def obstacle(self) -> str:
        """Why no result of this design could have a small p-value, or nothing."""
        shuffles = 1
        for cell in np.unique(self._cells):
            counts = np.bincount(self._block_labels[self._cells == cell]).tolist()
            shuffles *= math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))
        if shuffles == 1:
            return (
                "this design cannot be tested, and p is 1 whatever the EEG. Each run, or each part that is held out, "
                "has one class alone, so the model may have learnt only when it was recorded: mix the cues in each run"
            )
        if shuffles < _FEWEST_SHUFFLES:
            units = "trials" if len(self._block_labels) == len(self.labels) else "blocks"
            return (
                f"this design cannot be tested: its {len(self._block_labels)} {units} can be shuffled in only "
                f"{shuffles} ways, which is too few for a small p whatever the EEG: record more {units}"
            )
        return ""

    def score(self, features: Features) -> float:
        """The balanced accuracy of these features."""
        return float(balanced_accuracy(self._confusions(features, self.labels[None])[0]))

    def test(self, features: Features, permutations: int, progress: bool) -> Validation:
        """The scores of these features, and the share of shuffles that reach their balanced accuracy."""
        labellings, confusions = np.array([self.labels, *self._shuffles(permutations)]), []
        n_trials, n_features = features.values.shape
        batch = max(1, _BATCH_VALUES // (n_trials * min(n_trials, n_features) + n_features))
        with progress_bar(len(labellings), " permutations", progress) as bar:
            for start in range(0, len(labellings), batch):
                confusions.append(self._confusions(features, labellings[start : start + batch]))
                bar.update(len(confusions[-1]))
        scores, confusion = balanced_accuracy(np.concatenate(confusions)), confusions[0][0]
        return Validation(
            held_out=self._held_out,
            folds=len(self._folds),
            accuracy=confusion.trace() / n_trials,
            chance=np.bincount(self.labels).max() / n_trials,
            p_value=np.mean(scores >= scores[0] - _TIE),
            permutations=permutations,
            confusion=confusion.tolist(),
        )

    def _shuffles(self, count: int) -> Indices:
        """Labellings in which whole blocks have changed places within their cells."""
        random, order = np.random.default_rng(0), np.argsort(self._cells, kind="stable")
        shuffled = np.empty((count, len(order)), np.int64)
        for row in shuffled:
            row[order] = self._block_labels[np.lexsort((random.random(len(order)), self._cells))]
        return shuffled[:, self._block_of]

    def _confusions(self, features: Features, labellings: Indices) -> Indices:
        """For each labelling, the count of held-out trials by true and by predicted class."""
        predicted = np.empty_like(labellings)
        for fitted, tested in self._folds:
            mean, scale = regression.standardisation(features.values[fitted], features.in_one_space)
            scaled = (features.values[np.concatenate([fitted, tested])] - mean) / scale
            predicted[:, tested] = regression.predict(scaled, labellings[:, fitted], self._n_classes)
        members = np.eye(self._n_classes, dtype=np.int64)
        return members[labellings].mT @ members[predicted]


def _parts(events: list[str], labels: Indices, runs: Indices) -> tuple[Literal["runs", "blocks"], Indices]:
    """What is held out in turn, and the part of each block. ``labels`` and ``runs`` are those of the blocks."""
    lonely = [event for label, event in enumerate(events) if len(set(runs[labels == label])) < 2]
    if not lonely:
        return "runs", runs
    if len(set(runs)) > 1:
        log.warning(
            "only one run has %s, so blocks are held out in place of runs, and the model may learn what "
            "tells the runs apart: put every event in each run", listing(lonely),
        )  # fmt: skip
    n_parts = int(np.clip(np.bincount(labels).min() // _EACH_IN_A_PART, 2, _MOST_PARTS))
    parts = np.empty(len(runs), np.int64)
    for run in set(runs):
        count = np.sum(runs == run)
        parts[runs == run] = np.arange(count) * n_parts // count
    return "blocks", parts


def _split(trials: Trials, tested: NDArray[np.bool_]) -> tuple[Indices, Indices]:
    """The trials to fit, without any that share EEG with a tested one, and the trials to test."""
    runs, times = np.asarray(trials.runs), trials.times
    length = trials.span[1] - trials.span[0] - 1 / trials.settings.rate
    overlapping = (runs[:, None] == runs[tested]) & (np.abs(times[:, None] - times[tested]) < length)
    return np.flatnonzero(~tested & ~overlapping.any(axis=1)), np.flatnonzero(tested)
