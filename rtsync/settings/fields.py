"""The settings: one declaration for Python, TOML files and command-line flags."""

import inspect
import textwrap
from typing import Annotated, Any, Literal, Self, cast, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic.fields import FieldInfo

from rtsync import limits
from rtsync.bands import band_name
from rtsync.errors import InputError, unknown
from rtsync.measures import MEASURES
from rtsync.montage import Pair, Weights
from rtsync.settings import parsing

FilterKind = Literal["linear", "minimum", "paper"]

_ABOUT_HEADS = {
    "pairs", "groups", "reference", "recorded_reference", "montage", "spatial", "reject", "people", "shifts",
}  # fmt: skip
_KINDS = {
    "SECONDS": "float", "HZ": "float", "SHARE": "float", "N": "int", "BITS": "int", "LIST": "list",
    "REF": "str or list", "FILE.csv": "path or mapping", "NAME|FILE": "str or path",
}  # fmt: skip


def _flag(flag: str, metavar: str, text: str, default: Any, **bounds: Any) -> Any:
    """A field, with the flag and the help text that the command line shows for it."""
    return Field(default, description=text, json_schema_extra={"flag": flag, "metavar": metavar}, **bounds)


Number = Annotated[float, BeforeValidator(parsing.as_number)]
Seconds = Annotated[Number, Field(gt=0, le=limits.MAX_WINDOW)]


class Settings(BaseModel):
    """What to compute, and how to read a source.

    Each field is also a key of a TOML config and a flag of the commands. A list may be given as text with commas,
    and a mapping as ``NAME=VALUE``. Settings are frozen, and a bad value raises a ``ValueError`` of one line.
    ``Processor`` ignores the fields that say how to read a source, such as ``channels``, ``sfreq`` and ``markers``.

    Each key of a config file is a keyword argument.

    Examples
    --------
    >>> rtsync.Settings(bands=["alpha", (15, 25)], window=2.0, measures=["plv", "plv_p"]).bands
    ('alpha', '15-25')
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    bands: Annotated[tuple[str, ...], BeforeValidator(parsing.as_bands)] = _flag(
        "--band", "BAND...", "delta, theta, alpha, beta, gamma, or LOW-HIGH in Hz.", ("alpha",),
        max_length=limits.MAX_BANDS,
    )  # fmt: skip
    window: Seconds = _flag("--window", "SECONDS", "Length of the sliding window.", 2.0)
    band_windows: Annotated[tuple[tuple[str, Seconds], ...], BeforeValidator(parsing.as_band_windows)] = _flag(
        "--band-window", "BAND=SECONDS...", "A window for one band, in place of --window.", ()
    )
    rate: Number = _flag("--rate", "HZ", "Frames a second.", 20.0, ge=1e-3, le=limits.MAX_SFREQ)
    measures: Annotated[tuple[str, ...], BeforeValidator(parsing.as_measures)] = _flag(
        "--measure", "NAME...", f"One of {', '.join(MEASURES)}.", ("plv",)
    )
    filter: Annotated[
        FilterKind, BeforeValidator(lambda value: parsing.as_choice("filter", value, get_args(FilterKind)))
    ] = _flag("--filter", "KIND", "linear, minimum (less delay) or paper.", "linear")
    pairs: Annotated[
        Literal["homologous", "between", "within"] | tuple[Pair, ...] | None, BeforeValidator(parsing.as_pairs)
    ] = _flag(
        "--pairs", "LIST", "all (the default), homologous, between or within people, or such as C3-C4,O1-O2.", None
    )
    groups: Annotated[tuple[tuple[str, tuple[Pair, ...]], ...], BeforeValidator(parsing.as_groups)] = _flag(
        "--group", "NAME=PAIRS...", "Publish the mean of these pairs, such as front-back=F3-O1,F4-O2.", ()
    )
    reference: Annotated[
        Literal["average", "laplacian"] | tuple[str, ...] | None, BeforeValidator(parsing.as_reference)
    ] = _flag("--reference", "REF", "recorded (the default), average, laplacian, or channels such as TP9,TP10.", None)
    recorded_reference: str | None = _flag(
        "--recorded-reference", "CHANNEL", "The reference electrode, where the source sends it as zeros.", None
    )
    montage: Annotated[str | None, BeforeValidator(parsing.as_text)] = _flag(
        "--montage", "NAME|FILE", "Where the electrodes lie: one of MNE's montages, or a file of positions.", None
    )
    spatial: Annotated[Weights | None, BeforeValidator(parsing.as_spatial)] = _flag(
        "--spatial", "FILE.csv", "New channels, as weighted sums of the source's: a row for each.", None
    )
    reject: Number | None = _flag(
        "--reject", "SHARE", "Give NaN where artefacts touch more than this share of a window.", None
    )
    transition: Number | None = _flag(
        "--transition", "HZ", "Width of the filter's edges: wider is quicker. By default about 1.8.", None, gt=0
    )
    phase_band: Annotated[str, BeforeValidator(band_name)] = _flag(
        "--phase-band", "BAND", "The slow rhythm of pac.", "theta"
    )
    mains: Number | None = _flag(
        "--mains", "HZ", "The mains frequency to remove; 0 for none. By default both 50 and 60.", None, ge=0
    )
    ridge_step: Number = _flag("--ridge-step", "HZ", "Frequency grid of the ridge measures.", 0.1, ge=0.005)
    ridge_rank: int = _flag("--ridge-rank", "N", "Which ridge to follow: 1 is the strongest.", 1, ge=1, le=8)
    channels: Annotated[tuple[str | int, ...] | None, BeforeValidator(parsing.as_channels)] = _flag(
        "--channels", "LIST", "Names, indices from 0, or ranges such as 0-7. By default the EEG channels.", None
    )
    labels: Annotated[tuple[str, ...] | None, BeforeValidator(parsing.as_names)] = _flag(
        "--labels", "LIST", "Names for the channels of the source, or for the chosen ones, in order.", None
    )
    sfreq: Number | None = _flag(
        "--sfreq", "HZ", "The true sampling rate, where the source gives none or a wrong one.", None,
        gt=0, le=limits.MAX_SFREQ,
    )  # fmt: skip
    stream: str | None = _flag("--stream", "NAME", "The EEG stream to take, live or from an XDF file.", None)
    people: Annotated[tuple[tuple[str, str], ...], BeforeValidator(parsing.as_people)] = _flag(
        "--person", "NAME=STREAM...", "One of several people, whose channels are then named NAME.ELECTRODE.", ()
    )
    shifts: Annotated[tuple[tuple[str, Number], ...], BeforeValidator(parsing.as_shifts)] = _flag(
        "--shift", "NAME=SECONDS...", "Pair this person's earlier EEG with the others, as a control.", ()
    )
    header_line: int | None = _flag(
        "--header-line", "N", "The line of a table that names its columns, counted from 1; 0 for none.", None, ge=0
    )
    time_column: Annotated[str | None, BeforeValidator(parsing.as_text)] = _flag(
        "--time-column", "COLUMN", "The column of a table that holds its clock: a name, an index from 0, or none.", None
    )
    markers: Annotated[str | None, BeforeValidator(parsing.as_text)] = _flag(
        "--markers", "NAME|FILE", "Take markers only from this stream or column, or from this file of events.", None
    )
    trigger_mask: Annotated[int | None, BeforeValidator(parsing.as_mask)] = _flag(
        "--trigger-mask", "BITS", "The bits of a trigger channel that count, such as 255 or 0xff for eight lines.", None
    )

    def __init__(self, **values: Any) -> None:
        for key in values.keys() - type(self).model_fields.keys():
            raise unknown("setting", key, type(self).model_fields)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_one_line(error)) from None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for band, _ in self.band_windows:
            if band not in self.bands:
                raise InputError(f"band_windows names {band}, which is not among the bands: add it or drop it")
        if self.mains and self.mains < 10:
            raise InputError(f"mains: {self.mains:g} Hz is no mains frequency: give 50, 60, or 0 for none")
        if self.reject is not None and not 0 <= self.reject < 1:
            raise InputError(
                f"reject: {self.reject:g} is no share of a window: give 0 or more and under 1, as 0.1 for 10%"
            )
        if self.pairs in ("between", "within") and not self.people:
            raise InputError(f"pairs: {self.pairs} needs several people: give each with --person NAME=STREAM")
        if self.people and self.stream is not None:
            raise InputError("--person names each stream already: drop --stream")
        for name, _ in self.shifts:
            if name not in dict(self.people):
                raise InputError(f"shifts names {name}, who is not among the people: add --person {name}=STREAM")
        return self

    def replace(self, **changes: Any) -> "Settings":
        """Make a copy with some fields changed, which is validated again.

        Parameters
        ----------
        **changes
            The fields and their new values.

        Returns
        -------
        Settings
            The copy.

        Examples
        --------
        >>> rtsync.Settings().replace(window=4).window
        4.0
        """
        return Settings(**{**self.model_dump(), **changes})

    def unwired(self) -> "Settings":
        """Make a copy for made-up signals, without all that names channels or people, or looks for artefacts.

        Returns
        -------
        Settings
            The copy.

        Examples
        --------
        >>> rtsync.Settings(reference="average").unwired().reference is None
        True
        """
        return Settings(**self.model_dump(exclude=_ABOUT_HEADS))

    def window_of(self, band: str) -> float:
        """Look up the window of a band.

        Parameters
        ----------
        band : str
            One of ``bands``.

        Returns
        -------
        float
            The window, in seconds.

        Examples
        --------
        >>> rtsync.Settings(bands="theta,beta", band_windows={"theta": 4}).window_of("theta")
        4.0
        """
        return dict(self.band_windows).get(band, self.window)


def _documented(name: str, field: FieldInfo) -> str:
    """A field as an entry of a docstring. Its flag's placeholder tells the kind of value."""
    extra = cast(dict[str, str], field.json_schema_extra)
    metavar = extra["metavar"]
    kind = "mapping" if "=" in metavar else "list" if metavar.endswith("...") else _KINDS.get(metavar, "str")
    default = "optional" if field.default in (None, ()) else f"default {field.default!r}"
    unit = {"SECONDS": " In seconds.", "HZ": " In Hz."}.get(metavar.rpartition("=")[2].rstrip("."), "")
    text = f"{field.description}{unit} The flag is ``{extra['flag']}``."
    text = text if text[0].isupper() else f"Give {text}"
    return f"{name} : {kind}, {default}\n{textwrap.indent(textwrap.fill(text, 100), '    ')}"


_FIELDS = "\n".join(_documented(*entry) for entry in Settings.model_fields.items())
Settings.__doc__ = inspect.cleandoc(Settings.__doc__ or "").replace(
    "\nExamples\n", f"\nParameters\n----------\n{_FIELDS}\n\nExamples\n"
)


def given_or_default(settings: Settings | None) -> Settings:
    if not isinstance(settings, Settings | None):
        raise InputError(f"settings must be an rtsync.Settings, not {type(settings).__name__}: use Settings(key=value)")
    return Settings() if settings is None else settings


def _one_line(error: ValidationError) -> str:
    first = error.errors()[0]
    key = f"{first['loc'][0]}: " if first["loc"] else ""
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return f"{key}{cause}"
    return f"{key}{first['msg'].replace('Input should', 'must')}, not {first['input']!r:.60}"
