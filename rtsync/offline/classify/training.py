"""Fits a regularised linear classifier to trials, and finds how good it is on trials that it has not seen."""

from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import sklearn
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import confusion_matrix
from sklearn.preprocessing import StandardScaler

from rtsync.errors import InputError, listing, log
from rtsync.offline.analysis import progress_bar
from rtsync.offline.classify.model import FORMAT_VERSION, OF_ALL_CHANNELS, Linear, Model, Validation
from rtsync.offline.trials import Trials
from rtsync.settings import Settings

FEWEST_TRIALS = 4
"""Of each class."""
PERMUTATIONS = 200

_C = 0.1  # scikit-learn's inverse strength of the penalty, on standardised features.
_NEGLIGIBLE = 1e-9  # A sum of squares of standardised features that is only rounding.
_MOST_BLOCKS = 5
_EACH_IN_A_BLOCK = 2  # With fewer trials of each class, a block has too few ways to be shuffled.

Indices = NDArray[np.int64]


class _Fold(NamedTuple):
    """The trials to fit and to test, with their features as the fitted ones alone have scaled them."""

    fitted: Indices
    tested: Indices
    fitted_features: NDArray[np.float64]
    tested_features: NDArray[np.float64]


def train(trials: Trials, *, permutations: int = PERMUTATIONS, progress: bool = False) -> Model:
    """Logistic regression on ``trials.features``, for two or more classes.

    The model's accuracy comes from leaving each run out in turn, or each block of a single run. Its p-value comes
    from doing the same with the labels shuffled, ``permutations`` times.
    """
    if not isinstance(trials, Trials):
        raise InputError(f"give what rtsync.trials returns, not {type(trials).__name__}")
    if not isinstance(permutations, int | np.integer) or permutations < 1:
        raise InputError(f"permutations must be a whole number above 0, not {permutations!r}")
    check_classes(trials.events)
    trials.require(FEWEST_TRIALS)
    channels, features = _needed_channels(trials), trials.features
    labels = np.array([trials.events.index(label) for label in trials.labels])
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        validation = _validate(trials, features, labels, permutations, progress)
        linear = _fit(features, labels)
    return Model(
        format="rtsync-model",
        format_version=FORMAT_VERSION,
        classes=trials.events,
        span=trials.span,
        settings=_portable(trials.settings, channels),
        channels=channels,
        source_names=trials.source_names if trials.settings.labels else [],
        validation=validation,
        columns=trials.columns,
        linear=linear,
    )


def check_classes(events: list[str]) -> None:
    if len(events) < 2:
        raise InputError(f"a classifier needs two events or more, not only {events[0]}: give them as --events A,B")


def _regression() -> LogisticRegression:
    """Each class weighs the same, so the probabilities do not lean to the one that happened to be cued more."""
    return LogisticRegression(C=_C, class_weight="balanced", max_iter=1000)


def _relevance(scaled: NDArray[np.float64], labels: Indices) -> NDArray[np.float64]:
    """A factor for each standardised feature, which grows with the share of its variance that lies between classes.

    Most pairs have nothing to do with a task, and their noise would drown the few that do. But an effect may also be
    faint and everywhere. So half of the squared factors' sum is spread evenly, and half by merit. Their mean square
    is 1, so the penalty keeps its strength.
    """
    between = np.sum([np.mean(labels == one) * scaled[labels == one].mean(axis=0) ** 2 for one in set(labels)], axis=0)
    merit = between**2 / max(np.mean(between**2), _NEGLIGIBLE)
    return np.sqrt((1 + merit) / 2)


def _fit(features: NDArray[np.float64], labels: Indices) -> Linear:
    scaler = StandardScaler().fit(features)
    scaled = scaler.transform(features)
    relevance = _relevance(scaled, labels)
    regression = _regression().fit(scaled * relevance, labels)
    weights, intercepts = regression.coef_ * relevance, regression.intercept_
    if len(weights) == 1:  # Of two classes, scikit-learn keeps only the difference.
        weights, intercepts = np.vstack([-weights, weights]) / 2, np.hstack([-intercepts, intercepts]) / 2
    return Linear(
        mean=scaler.mean_.tolist(),
        scale=scaler.scale_.tolist(),
        weights=weights.tolist(),
        intercepts=intercepts.tolist(),
    )


def _validate(
    trials: Trials, features: NDArray[np.float64], labels: Indices, permutations: int, progress: bool
) -> Validation:
    held_out, parts = _parts(trials, labels)
    splits = [_split(trials, parts == part) for part in np.unique(parts)]
    if any(len(set(labels[fitted])) < len(trials.events) for fitted, _ in splits):
        raise InputError("all trials of one event lie together, so none can be held out: mix the cues in each run")
    folds = [_fold(features, *split) for split in splits]
    predicted = _held_out(folds, labels)
    right = np.sum(predicted == labels)

    # Labels move only among neighbours, so a slow drift, or a difference between runs, is no evidence.
    cells = np.unique(np.column_stack([parts, trials.runs]), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(cells, kind="stable")
    random, as_good = np.random.default_rng(0), 0
    with progress_bar(permutations, " permutations", progress) as bar:
        for _ in range(permutations):
            shuffled = np.empty_like(labels)
            shuffled[order] = labels[np.lexsort((random.random(len(labels)), cells))]
            as_good += np.sum(_held_out(folds, shuffled) == shuffled) >= right
            bar.update()
    return Validation(
        held_out=held_out,
        folds=len(folds),
        accuracy=right / len(labels),
        chance=np.bincount(labels).max() / len(labels),
        p_value=(as_good + 1) / (permutations + 1),
        permutations=permutations,
        confusion=confusion_matrix(labels, predicted).tolist(),
    )


def _parts(trials: Trials, labels: Indices) -> tuple[Literal["runs", "blocks"], Indices]:
    """What is held out in turn: each run, or else consecutive blocks of every run."""
    runs = np.asarray(trials.runs)
    lonely = [event for label, event in enumerate(trials.events) if len(set(runs[labels == label])) < 2]
    if not lonely:
        return "runs", runs
    if len(set(runs)) > 1:
        log.warning(
            "only one run has %s, so blocks are held out in place of runs, and the model may learn what "
            "tells the runs apart: put every event in each run", listing(lonely),
        )  # fmt: skip
    n_blocks = int(np.clip(np.bincount(labels).min() // _EACH_IN_A_BLOCK, 2, _MOST_BLOCKS))
    blocks = np.empty(len(runs), np.int64)
    for run in set(runs):
        count = np.sum(runs == run)
        blocks[runs == run] = np.arange(count) * n_blocks // count
    return "blocks", blocks


def _split(trials: Trials, tested: NDArray[np.bool_]) -> tuple[Indices, Indices]:
    """The trials to fit, without any that share EEG with a tested one, and the trials to test."""
    runs, times = np.asarray(trials.runs), trials.times
    length = trials.span[1] - trials.span[0] - 1 / trials.settings.rate
    overlapping = (runs[:, None] == runs[tested]) & (np.abs(times[:, None] - times[tested]) < length)
    return np.flatnonzero(~tested & ~overlapping.any(axis=1)), np.flatnonzero(tested)


def _fold(features: NDArray[np.float64], fitted: Indices, tested: Indices) -> _Fold:
    scaled = StandardScaler().fit(features[fitted]).transform(features)
    return _Fold(fitted, tested, scaled[fitted], scaled[tested])


def _held_out(folds: list[_Fold], labels: Indices) -> Indices:
    """Each trial's class, by the model that was fitted without it."""
    predicted = np.empty_like(labels)
    for fold in folds:
        known = labels[fold.fitted]
        if known.min() == known.max():  # A shuffle may leave one class, where overlapping trials were set aside.
            predicted[fold.tested] = known[0]
            continue
        relevance = _relevance(fold.fitted_features, known)
        fitted, tested = _rotated(fold.fitted_features * relevance, fold.tested_features * relevance)
        predicted[fold.tested] = _regression().fit(fitted, known).predict(tested)
    return predicted


def _rotated(fitted: NDArray[np.float64], tested: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
    """No more features than trials, which is quick to fit. A rotation changes neither the penalty nor the fit."""
    if fitted.shape[1] <= len(fitted):
        return fitted, tested
    variances, axes = np.linalg.eigh(fitted @ fitted.T)
    lengths = np.sqrt(np.maximum(variances, _NEGLIGIBLE))
    return axes * lengths, tested @ fitted.T @ axes / lengths


def _needed_channels(trials: Trials) -> list[str]:
    """The channels that a source must have. Of results that were made with weights, only the weights tell."""
    settings = trials.settings
    if trials.source_channels or not settings.spatial:
        return trials.source_channels or trials.channels
    if settings.reference in OF_ALL_CHANNELS:
        raise InputError(
            f"results made with --spatial do not say which channels went into the {settings.reference} reference, "
            "and a model must know: train on the recordings"
        )
    return list(dict.fromkeys(channel for _, terms in settings.spatial for channel, _ in terms))


def _portable(settings: Settings, channels: list[str]) -> Settings:
    """Settings that hold for another source, and in another folder. Indices stay where ``labels`` gives the names."""
    if settings.montage and (path := Path(settings.montage).expanduser()).is_file():
        settings = settings.replace(montage=path.resolve())
    return settings.replace(channels=settings.channels if settings.labels else channels, stream=None, sfreq=None)
