"""Makes a model of trials: fits it, has it tested, and says what else could explain its score."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from rtsync.errors import InputError, log, said_once
from rtsync.offline.classify import regression
from rtsync.offline.classify.model import FORMAT_VERSION, OF_ALL_CHANNELS, Linear, Model
from rtsync.offline.classify.validation import CrossValidation, Features
from rtsync.offline.confounds import TrialControls
from rtsync.offline.naming import Events
from rtsync.offline.runs import Recordings, Source, open_runs
from rtsync.offline.statistics import SIGNIFICANT
from rtsync.offline.trials import TrialPlan, Trials
from rtsync.settings import Settings

FEWEST_TRIALS = 4
"""Of each class."""
PERMUTATIONS = 200


def train(trials: Trials, *, permutations: int = PERMUTATIONS, progress: bool = False) -> Model:
    """Fit a logistic regression to trials of two or more classes, and test it.

    The scores come from leaving each run out in turn, or each part of a single run. The p-value comes from doing the
    same with the labels shuffled.

    Parameters
    ----------
    trials : Trials
        What `rtsync.trials` returns, with at least four trials of each class.
    permutations : int
        How often the labels are shuffled. The p-value cannot be under ``1 / (permutations + 1)``.
    progress : bool
        Whether to show a bar on the standard error.

    Returns
    -------
    Model
        The classifier, fitted to all the trials, with its held-out scores.

    Examples
    --------
    >>> trials = rtsync.trials("cued.edf", events="coupled,independent", span=(1, 7))
    >>> rtsync.train(trials).balanced_accuracy > 0.8
    True
    """
    if not isinstance(trials, Trials):
        raise InputError(f"give what rtsync.trials returns, not {type(trials).__name__}")
    if not isinstance(permutations, int | np.integer) or permutations < 1:
        raise InputError(f"permutations must be a whole number above 0, not {permutations!r}")
    return _train(trials, trials, permutations, progress)


def train_with_controls(
    sources: Sequence[Source],
    settings: Settings | None,
    events: Events,
    span: str | None,
    duration: float | None,
    permutations: int,
) -> tuple[Trials, Model]:
    """What ``rtsync train`` does. It also measures power, artefacts and muscle, which saved results do not allow."""
    with said_once():
        runs, controls = open_runs(sources, settings, duration, progress=True), TrialControls()
        plan = TrialPlan.of(runs, events, span, FEWEST_TRIALS)
        _check_classes(plan.events)
        if isinstance(runs, Recordings):
            runs.watchers.append(controls.watch)
        trials = with_power = plan.cut(runs)
    if isinstance(runs, Recordings):
        with_power = controls.power(trials)
        for warning in controls.confounds(trials).warnings():
            log.warning("%s. The model may have learnt that", warning)
    return trials, _train(trials, with_power, permutations, progress=True)


def _train(trials: Trials, with_power: Trials, permutations: int, progress: bool) -> Model:
    """``with_power`` are the same trials. If ``power`` is among their measures, it is scored by itself too."""
    _check_classes(trials.events)
    trials.require(FEWEST_TRIALS)
    channels, columns, folds = _needed_channels(trials), trials.columns, CrossValidation(trials)
    features = Features.of(trials, columns)
    with threadpool_limits(1):  # Threads gain nothing on fits this small, and on a busy machine they fight.
        validation = folds.test(features, permutations, progress)
        if list(columns) != ["power"] and (power := _power_features(with_power)) is not None:
            validation = validation.model_copy(update={"power_alone": folds.score(power)})
        mean, scale = regression.standardisation(*features)
        weights, intercepts = regression.fit((features.values - mean) / scale, folds.labels, len(trials.events))
    if doubt := folds.obstacle or _doubt(validation.p_value, permutations):
        log.warning("%s", doubt)
    return Model(
        format="rtsync-model",
        format_version=FORMAT_VERSION,
        classes=trials.events,
        span=trials.span,
        settings=_portable(trials.settings, channels),
        channels=channels,
        source_names=trials.source_names if trials.settings.labels else [],
        validation=validation,
        columns=columns,
        linear=Linear(
            mean=mean.tolist(), scale=scale.tolist(), weights=weights.tolist(), intercepts=intercepts.tolist()
        ),
    )


def _power_features(trials: Trials) -> Features | None:
    if "power" not in trials.measures or not np.isfinite(trials["power"]).all(axis=0).any():
        return None
    return Features.of(trials, {"power": trials.columns["power"]})


def _doubt(p_value: float, permutations: int) -> str:
    if (least := 1 / (permutations + 1)) > SIGNIFICANT:
        return f"with so few permutations, p cannot be under {least:.3g}: raise --permutations"
    return "shuffled labels often do as well, so this model may have learnt nothing" * (p_value > SIGNIFICANT)


def _check_classes(events: list[str]) -> None:
    if len(events) < 2:
        raise InputError(f"a classifier needs two events or more, not only {events[0]}: give them as --events A,B")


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
    of_one_source = dict.fromkeys(("stream", "sfreq", "markers", "trigger_mask"))
    return settings.replace(channels=settings.channels if settings.labels else channels, **of_one_source)
