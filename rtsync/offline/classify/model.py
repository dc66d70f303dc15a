"""A trained model: its file, its scores, and the checks that a source and its settings suit it."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from rtsync import limits
from rtsync.errors import InputError, listing, log
from rtsync.frames import Frames, Origin
from rtsync.measures import MEASURES
from rtsync.montage.channels import source_names
from rtsync.montage.electrodes import Channel, find_channel
from rtsync.offline.classify.classifier import Classifier
from rtsync.offline.features import Key, feature_names
from rtsync.offline.spans import Span, checked_span
from rtsync.paths import PathLike, existing, replacing, writable
from rtsync.settings import Settings
from rtsync.text.encoding import detect_encoding, open_text

if TYPE_CHECKING:  # A running classifier need not load what reads recordings.
    from rtsync.offline.trials import Trials

FORMAT_VERSION = 1
OF_ALL_CHANNELS = ("average", "laplacian")
"""The references that every channel has a part in."""

_SOURCE_SETTINGS = {
    "channels", "labels", "sfreq", "stream", "people", "header_line", "time_column", "recorded_reference", "montage",
    "markers", "trigger_mask",
}  # fmt: skip
_FREE_SETTINGS = {"measures", "bands", "band_windows", "window", "pairs", "groups", "rate", "reject"}


Share = Annotated[float, Field(ge=0, le=1)]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Validation(_Record):
    """How the classifier did on trials that it was not fitted to."""

    held_out: Literal["runs", "blocks"]
    folds: int
    accuracy: Share
    chance: Share
    p_value: Share
    permutations: int
    confusion: list[list[Annotated[int, Field(ge=0)]]]
    power_alone: Share | None = None
    """The balanced accuracy of band power on the same folds, if that was measured."""


def balanced_accuracy(confusion: NDArray[np.int64]) -> NDArray[np.float64]:
    """The mean of each true class's share of right answers, for one confusion matrix or a stack of them."""
    right = confusion.diagonal(axis1=-2, axis2=-1)
    return np.asarray(np.mean(right / np.maximum(confusion.sum(axis=-1), 1), axis=-1))


class Linear(_Record):
    """The probabilities are the softmax of ``weights @ ((features - mean) / scale) + intercepts``."""

    mean: list[float]
    scale: list[Annotated[float, Field(gt=0)]]
    weights: list[list[float]]
    intercepts: list[float]


class Model(_Record):
    """A linear classifier, as `rtsync.train` fits it and `rtsync.load_model` reads it.

    Attributes
    ----------
    classes : list of str
        The names of the classes, in the order of the probabilities.
    span : tuple of float
        A trial's start and end, in seconds after its cue.
    settings : Settings
        Those of the training, made to choose `channels` by name from any source.
    channels : list of str
        The channels that a source must have.

    Examples
    --------
    >>> trials = rtsync.trials("cued.edf", events="coupled,independent", span=(1, 7))
    >>> model = rtsync.train(trials)
    >>> model.classes, model.confusion.shape
    (['coupled', 'independent'], (2, 2))
    """

    format: Literal["rtsync-model"]
    format_version: int
    classes: Annotated[list[Annotated[str, Field(min_length=1)]], Field(min_length=2)]
    span: Span
    settings: Annotated[Settings, BeforeValidator(lambda value: Settings(**value) if type(value) is dict else value)]
    channels: Annotated[list[str], Field(min_length=1)]
    source_names: list[str] = Field(default_factory=list)
    """If it was trained with ``labels``, what the source itself called its channels."""
    validation: Validation
    columns: Annotated[dict[str, Annotated[list[Key], Field(min_length=1)]], Field(min_length=1)]
    linear: Linear

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        checked_span(self.span, self.settings)
        for measure, keys in self.columns.items():
            if measure not in self.settings.measures:
                raise ValueError(f"{measure} is not among its measures")
            length = 2 if MEASURES[measure].per == "channel" else 3
            if any(len(key) != length or key[0] not in self.settings.bands for key in keys):
                raise ValueError(f"the columns of {measure} do not fit its settings")
        linear = self.linear
        if {len(row) for row in (linear.mean, linear.scale, *linear.weights)} != {len(self.feature_names)}:
            raise ValueError("its weights do not fit its columns")
        if not len(linear.weights) == len(linear.intercepts) == len(self.classes) == len(set(self.classes)):
            raise ValueError("its weights do not fit its classes")
        if [len(row) for row in self.validation.confusion] != [len(self.classes)] * len(self.classes):
            raise ValueError("its confusion matrix does not fit its classes")
        return self

    def __repr__(self) -> str:
        return f"<Model of {self.classes}: balanced accuracy {self.balanced_accuracy:.0%}, p = {self.p_value:.3g}>"

    __str__ = __repr__

    @property
    def accuracy(self) -> float:
        """The share of held-out trials that were classified rightly."""
        return self.validation.accuracy

    @property
    def balanced_accuracy(self) -> float:
        """The mean of each class's own accuracy. By chance it is 1 over the number of classes, equal or not."""
        return float(balanced_accuracy(self.confusion))

    @property
    def chance(self) -> float:
        """The `accuracy` of always naming the commonest class."""
        return self.validation.chance

    @property
    def p_value(self) -> float:
        """How often shuffled labels reach `balanced_accuracy`."""
        return self.validation.p_value

    @property
    def confusion(self) -> NDArray[np.int64]:
        """Held-out trials, with a row for each true class and a column for each predicted one."""
        return np.array(self.validation.confusion)

    @property
    def feature_names(self) -> list[str]:
        """The name of each feature, such as ``plv:alpha:C3-C4``."""
        return feature_names(self.columns)

    def predict(self, trials: "Trials") -> NDArray[np.str_]:
        """Name the likeliest class of each trial.

        Parameters
        ----------
        trials : Trials
            Trials that were cut with the model's `settings` and `span`.

        Returns
        -------
        ndarray of str, shape (n_trials,)
            One of `classes`, or ``""`` where a trial lacks a value that the model needs.

        Examples
        --------
        >>> trials = rtsync.trials("cued.edf", events="coupled,independent", span=(1, 7))
        >>> rtsync.train(trials).predict(trials)[:2].tolist()
        ['coupled', 'independent']
        """
        probabilities = self.probabilities(trials)
        return np.where(np.isnan(probabilities[:, 0]), "", np.array(self.classes)[probabilities.argmax(axis=1)])

    def probabilities(self, data: "Trials | Frames") -> NDArray[np.float32]:
        """Give the probability of each class.

        Parameters
        ----------
        data : Trials or Frames
            Made with the model's `settings`. Each frame counts as the end of a trial, as in ``rtsync run --model``.

        Returns
        -------
        ndarray of float32, shape (n_trials or n_frames, n_classes)
            Rows that sum to 1, or NaN where a value that the model needs is missing.

        Examples
        --------
        >>> trials = rtsync.trials("cued.edf", events="coupled,independent", span=(1, 7))
        >>> rtsync.train(trials).probabilities(trials).shape == (len(trials), 2)
        True
        """
        if not isinstance(getattr(data, "origin", None), Origin):
            raise InputError(f"give what rtsync.trials or rtsync.analyze returns, not {type(data).__name__}")
        if isinstance(data, Frames):
            return self.classifier(data.origin).push(data)
        classifier = self.classifier(data.origin, data.source_channels)
        probabilities = classifier.decide({measure: data[measure] for measure in self.columns})
        if undecided := np.isnan(probabilities[:, 0]).sum():
            log.warning("%d of %d trials lack values that the model needs, and get no class", undecided, len(data))
        return probabilities

    def classifier(self, origin: Origin, channels: Sequence[str] = ()) -> Classifier:
        """A classifier for the frames of ``origin``. ``channels`` are those before any ``spatial`` weights."""
        self.check_settings(origin.settings)
        if present := channels if self.settings.spatial else origin.channels or origin.layout.ch_names:
            self._require(present)
            others = [name for name in present if find_channel(name, self.channels) is None]
            whole_matrix = not self.settings.spatial and any(MEASURES[measure].relative for measure in self.columns)
            if others and (whole_matrix or self.settings.reference in OF_ALL_CHANNELS):
                raise InputError(
                    f"the model was trained without {listing(others)}, which would change its "
                    f"{'matrix' if whole_matrix else 'reference'}: choose the model's channels with --channels"
                )
        return Classifier(origin, self.span, self.columns, self.linear.model_dump())

    @property
    def settings_by_name(self) -> Settings:
        """Its settings for a source that names its own channels. ``adapt`` brings back any labels."""
        return self.settings.replace(labels=None, channels=self.channels) if self.settings.labels else self.settings

    def adapt(self, settings: Settings, sources: Sequence[Sequence[Channel]]) -> Settings:
        """The settings that find ``channels`` in these sources, which are refused if they lack one.

        The training's labels go by position, so a source that has other names than the training's, and the right
        ones, is better off without them.
        """
        own, names = self.settings, source_names(sources, settings)
        if settings.labels:
            return settings
        if own.labels and (names == self.source_names or self._missing(names)):
            log.info("the channels are named by position, with the model's labels: %s", listing(own.labels))
            chosen = own.channels if settings.channels == tuple(self.channels) else settings.channels
            return settings.replace(labels=own.labels, channels=chosen)
        if own.labels:
            log.warning("the source names the model's channels itself, and is believed: --labels overrules this")
        self._require(names)
        return settings

    def _missing(self, ch_names: Sequence[str]) -> list[str]:
        return [name for name in self.channels if find_channel(name, ch_names) is None]

    def _require(self, ch_names: Sequence[str]) -> None:
        if missing := self._missing(ch_names):
            raise InputError(
                f"the model needs {listing(missing)}, and the source has only {listing(ch_names)}: "
                "name its channels with --labels, or train a model on this headset"
            )

    def check_settings(self, given: Settings | None) -> None:
        """Refuse settings under which the model's columns would hold other numbers."""
        if given is None:
            raise InputError("these frames do not say how they were made: save results as .npz, not .csv")
        own = self.settings
        fixed = sorted(Settings.model_fields.keys() - _SOURCE_SETTINGS - _FREE_SETTINGS)
        changed = [key for key in fixed if getattr(given, key) != getattr(own, key)]
        changed += ["window"] * any(given.window_of(band) != own.window_of(band) for band in own.bands)
        changed += ["measures"] * any(measure not in given.measures for measure in self.columns)
        changed += ["bands"] * any(band not in given.bands for band in own.bands)
        if changed:
            raise InputError(f"the model was trained with other settings ({listing(changed)}): use the model's own")
        checked_span(self.span, given.replace(bands=own.bands, band_windows=own.band_windows))

    def save(self, path: PathLike) -> None:
        """Write the model as JSON.

        Parameters
        ----------
        path : str or Path
            A name that ends in ``.json``. An existing file is replaced only by a whole new one.

        Examples
        --------
        >>> trials = rtsync.trials("cued.edf", events="coupled,independent", span=(1, 7))
        >>> rtsync.train(trials).save("model.json")
        """
        content = self.model_dump(mode="json", exclude_none=True)
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        with replacing(writable(path, [".json"])) as file:
            file.write(f"{{\n{lines}\n}}\n".encode())


def load_model(path: PathLike) -> Model:
    """Read a model that `Model.save` or ``rtsync train`` wrote.

    Parameters
    ----------
    path : str or Path
        A JSON file of up to 64 MiB. It holds only numbers and names, and runs nothing.

    Returns
    -------
    Model
        The classifier, with its settings and its held-out scores.

    Examples
    --------
    >>> trials = rtsync.trials("cued.edf", events="coupled,independent", span=(1, 7))
    >>> rtsync.train(trials).save("model.json")
    >>> rtsync.load_model("model.json").span
    (1.0, 7.0)
    """
    source = existing(path)
    limits.check_file_size(source, limits.MAX_MODEL_BYTES, "a model")

    def damaged(cause: str) -> InputError:
        return InputError(f"{source} is damaged ({cause}): make it again with rtsync train")

    text = ""
    with suppress(InputError, IsADirectoryError), open_text(source, detect_encoding(source)) as file:
        text = file.read()
    if "rtsync-model" not in text:
        raise InputError(f"{source} is not a model of rtsync: give the .json file that rtsync train wrote")
    try:
        content: Any = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise damaged(f"it is not valid JSON at line {getattr(error, 'lineno', 1)}") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise damaged("it has no format version")
    if version > FORMAT_VERSION:
        raise InputError(f"{source} has format version {version}, from a newer rtsync: upgrade to open it")
    try:
        model = Model.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error") or first["msg"].lower()
        raise damaged(": ".join(map(str, [*first["loc"][:2], cause]))) from None
    return _with_montage_from(source.parent, model)


def _with_montage_from(folder: Path, model: Model) -> Model:
    """A file of positions that is no longer where it was may have been moved with the model."""
    montage = model.settings.montage
    if montage and not Path(montage).exists() and (beside := folder / PureWindowsPath(montage).name).is_file():
        return model.model_copy(update={"settings": model.settings.replace(montage=beside.resolve())})
    return model
