"""The settings: one declaration for Python, TOML files and command-line flags."""

import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from rtsync import limits
from rtsync.bands import band_name
from rtsync.errors import InputError, unknown
from rtsync.measures import MEASURES

FilterKind = Literal["linear", "minimum", "paper"]
Pair = str | tuple[str, str]
DECIMAL_COMMA = r"(?:0,\d+|\d+,(?:\d{1,2}|\d{4,}))"
"""A number whose comma cannot be a thousands separator."""


def _items(value: Any) -> list[Any]:
    """A list from a sequence or from comma-separated text."""
    if isinstance(value, str):
        items = [part.strip() for part in value.split(",") if part.strip()]
    else:
        try:
            items = [item.strip() if isinstance(item, str) else item for item in value]
        except TypeError:
            items = [value]
    if not items:
        raise InputError("the list is empty: give at least one")
    return items


def _entries(value: Any) -> list[tuple[Any, Any]]:
    """Keys and values from a mapping, from couples or from ``key=value`` texts."""
    if isinstance(value, Mapping):
        return list(value.items())
    if not isinstance(value, str | list | tuple):
        raise InputError(f"give a table, or NAME=VALUE, not {value!r}")
    entries = [e.split("=", 1) if isinstance(e, str) else e for e in ([value] if isinstance(value, str) else value)]
    for entry in entries:
        if not isinstance(entry, list | tuple) or len(entry) != 2:
            raise InputError(f"give NAME=VALUE, not {entry!r}")
    return [(key, item) for key, item in entries]


def _choice(what: str, value: Any, choices: Any) -> str:
    text = str(value).strip().lower()
    if text not in choices:
        raise unknown(what, str(value), choices)
    return text


def _bands(value: Any) -> tuple[str, ...]:
    items = _items(value)
    if len(items) == 2 and all(isinstance(item, Real) for item in items):
        items = [items]
    return tuple(dict.fromkeys(band_name(item) for item in items))


def _measures(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_choice("measure", item, MEASURES) for item in _items(value)))


def _pairs(value: Any) -> Any:
    if value is None:
        return None
    items = _items(value)
    if len(items) == 1 and str(items[0]).lower() in ("all", "homologous"):
        return "homologous" if items[0].lower() == "homologous" else None
    return _pair_list(items)


def _pair_list(value: Any) -> tuple[Pair, ...]:
    pairs: list[Pair] = []
    for item in _items(value):
        if not isinstance(item, str) and not (isinstance(item, list | tuple) and len(item) == 2):
            raise InputError(f"a pair is two channels, such as C3-C4, not {item!r}")
        pairs.append(item if isinstance(item, str) else (str(item[0]), str(item[1])))
    return tuple(pairs)


def _reference(value: Any) -> Any:
    names = None if value is None else _names(value)
    if names is not None and len(names) == 1:
        word = names[0].lower()
        if word == "average":
            return word
        if word in ("none", "recorded", "as recorded", "as-recorded"):
            return None
    return names


def _names(value: Any) -> tuple[str, ...] | None:
    return None if value is None else tuple(str(item) for item in _items(value))


def _channels(value: Any) -> tuple[str | int, ...] | None:
    if value is None:
        return None
    return tuple(int(item) if isinstance(item, Integral) else str(item) for item in _items(value))


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"give a number, not {value}")
    if isinstance(value, str) and re.fullmatch(DECIMAL_COMMA, value.strip()):
        return value.replace(",", ".")
    return value


def _flag(flag: str, metavar: str, text: str, default: Any, **bounds: Any) -> Any:
    """A field, with the flag and the help text that the command line shows for it."""
    return Field(default, description=text, json_schema_extra={"flag": flag, "metavar": metavar}, **bounds)


Number = Annotated[float, BeforeValidator(_number)]
Seconds = Annotated[Number, Field(gt=0, le=limits.MAX_WINDOW)]


class Settings(BaseModel):
    """What to compute. Frozen and validated: a bad value raises a one-line ``ValueError``.

    >>> Settings(bands=["alpha", (15, 25)], window=2.0, measures=["plv", "plv_p"]).bands
    ('alpha', '15-25')

    ``channels``, ``labels``, ``sfreq`` and ``stream`` say how to read a source. ``Processor`` ignores them.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    bands: Annotated[tuple[str, ...], BeforeValidator(_bands)] = _flag(
        "--band", "BAND...", "delta, theta, alpha, beta, gamma, or LOW-HIGH in Hz.", ("alpha",),
        max_length=limits.MAX_BANDS,
    )  # fmt: skip
    window: Seconds = _flag("--window", "SECONDS", "Length of the sliding window.", 2.0)
    band_windows: Annotated[
        tuple[tuple[str, Seconds], ...],
        BeforeValidator(lambda value: tuple({band_name(k): v for k, v in _entries(value)}.items())),
    ] = _flag("--band-window", "BAND=SECONDS...", "A window for one band, in place of --window.", ())
    rate: Number = _flag("--rate", "HZ", "Frames a second.", 20.0, ge=1e-3, le=limits.MAX_SFREQ)
    measures: Annotated[tuple[str, ...], BeforeValidator(_measures)] = _flag(
        "--measure", "NAME...", f"One of {', '.join(MEASURES)}.", ("plv",)
    )
    filter: Annotated[FilterKind, BeforeValidator(lambda value: _choice("filter", value, get_args(FilterKind)))] = (
        _flag("--filter", "KIND", "linear, minimum (less delay) or paper.", "linear")
    )
    pairs: Annotated[Literal["homologous"] | tuple[Pair, ...] | None, BeforeValidator(_pairs)] = _flag(
        "--pairs", "LIST", "all (the default), homologous, or such as C3-C4,O1-O2.", None
    )
    groups: Annotated[
        tuple[tuple[str, tuple[Pair, ...]], ...],
        BeforeValidator(lambda value: tuple({str(k).strip(): _pair_list(v) for k, v in _entries(value)}.items())),
    ] = _flag("--group", "NAME=PAIRS...", "Publish the mean of these pairs, such as front-back=F3-O1,F4-O2.", ())
    reference: Annotated[Literal["average"] | tuple[str, ...] | None, BeforeValidator(_reference)] = _flag(
        "--reference", "REF", "recorded (the default), average, or channels such as TP9,TP10.", None
    )
    mains: Number | None = _flag(
        "--mains", "HZ", "The mains frequency to remove; 0 for none. By default both 50 and 60.", None, ge=0
    )
    ridge_step: Number = _flag("--ridge-step", "HZ", "Frequency grid of the ridge measures.", 0.1, ge=0.005)
    ridge_rank: int = _flag("--ridge-rank", "N", "Which ridge to follow: 1 is the strongest.", 1, ge=1, le=8)
    channels: Annotated[tuple[str | int, ...] | None, BeforeValidator(_channels)] = _flag(
        "--channels",
        "LIST",
        "Names, indices from 0, or ranges such as 0-7. By default the EEG channels.",
        None,
    )
    labels: Annotated[tuple[str, ...] | None, BeforeValidator(_names)] = _flag(
        "--labels", "LIST", "Names for the channels of the source, or for the chosen ones, in order.", None
    )
    sfreq: Number | None = _flag(
        "--sfreq", "HZ", "The true sampling rate, where the source gives none or a wrong one.", None,
        gt=0, le=limits.MAX_SFREQ,
    )  # fmt: skip
    stream: str | None = _flag("--stream", "NAME", "The EEG stream to take, live or from an XDF file.", None)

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
        return self

    def replace(self, **changes: Any) -> "Settings":
        """A copy with some fields changed, validated again."""
        return Settings(**{**self.model_dump(), **changes})

    def window_of(self, band: str) -> float:
        """The window of one of ``bands``, in seconds."""
        return dict(self.band_windows).get(band, self.window)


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
