"""Reads the values of settings, in every spelling that Python, TOML files and flags allow."""

import re
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from numbers import Integral, Real
from os import PathLike
from typing import Any

from rtsync.bands import band_name
from rtsync.errors import InputError, unknown
from rtsync.limits import MAX_PEOPLE
from rtsync.measures import MEASURES
from rtsync.montage import Pair, Weights

PAIR_SETS = ("homologous", "between", "within")
DECIMAL_COMMA = r"(?:0,\d+|\d+,(?:\d{1,2}|\d{4,}))"
"""A number whose comma cannot be a thousands separator."""


def as_items(value: Any) -> list[Any]:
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


def as_entries(value: Any) -> list[tuple[Any, Any]]:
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


def as_band_windows(value: Any) -> tuple[tuple[str, Any], ...]:
    return tuple({band_name(band): seconds for band, seconds in as_entries(value)}.items())


def as_groups(value: Any) -> tuple[tuple[str, tuple[Pair, ...]], ...]:
    return tuple({str(name).strip(): pair_list(pairs) for name, pairs in as_entries(value)}.items())


def as_shifts(value: Any) -> tuple[tuple[str, Any], ...]:
    return tuple({str(name).strip(): seconds for name, seconds in as_entries(value)}.items())


def as_choice(what: str, value: Any, choices: Any) -> str:
    text = str(value).strip().lower()
    if text not in choices:
        raise unknown(what, str(value), choices)
    return text


def as_bands(value: Any) -> tuple[str, ...]:
    items = as_items(value)
    if len(items) == 2 and all(isinstance(item, Real) for item in items):
        items = [items]
    return tuple(dict.fromkeys(band_name(item) for item in items))


def as_measures(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_as_measure(item) for item in as_items(value)))


def _as_measure(value: Any) -> str:
    """People often type a measure's title, such as coherence, which need not look like its name."""
    text = str(value).strip().lower()
    if text in MEASURES:
        return text
    by_title = {kind.title.lower(): name for name, kind in MEASURES.items()}
    near = [by_title[title] for title in get_close_matches(text.replace("_", " "), by_title, 1, cutoff=0.75)]
    near = near or get_close_matches(text, MEASURES, 1, cutoff=0.5)
    guess = f"did you mean {near[0]!r}? Choose" if near else "choose"
    raise InputError(f"unknown measure {str(value)!r}: {guess} from {', '.join(MEASURES)}")


def as_pairs(value: Any) -> Any:
    if value is None:
        return None
    items = as_items(value)
    if len(items) == 1 and str(items[0]).lower() in ("all", *PAIR_SETS):
        return None if items[0].lower() == "all" else items[0].lower()
    return pair_list(items)


def pair_list(value: Any) -> tuple[Pair, ...]:
    pairs: list[Pair] = []
    for item in as_items(value):
        if not isinstance(item, str) and not (isinstance(item, list | tuple) and len(item) == 2):
            raise InputError(f"a pair is two channels, such as C3-C4, not {item!r}")
        pairs.append(item if isinstance(item, str) else (str(item[0]), str(item[1])))
    return tuple(pairs)


def as_reference(value: Any) -> Any:
    names = None if value is None else as_names(value)
    if names is not None and len(names) == 1:
        word = names[0].lower()
        if word in ("average", "laplacian"):
            return word
        if word in ("none", "recorded", "as recorded", "as-recorded"):
            return None
    return names


def as_names(value: Any) -> tuple[str, ...] | None:
    return None if value is None else tuple(str(item) for item in as_items(value))


def as_channels(value: Any) -> tuple[str | int, ...] | None:
    if value is None:
        return None
    return tuple(int(item) if isinstance(item, Integral) else str(item) for item in as_items(value))


def as_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"give a number, not {value}")
    if isinstance(value, str) and re.fullmatch(DECIMAL_COMMA, value.strip()):
        return value.replace(",", ".")
    return value


def as_mask(value: Any) -> int | None:
    """Bits from a whole number, which text may give as ``255``, ``0xff`` or ``0b11111111``."""
    if value is None:
        return None
    text = str(value).strip()
    with suppress(ValueError):
        if 0 < (mask := int(text, 10 if text.isdecimal() else 0)) < 2**63:
            return mask
    raise InputError(f"give a whole number above 0, such as 255 or 0xff, not {value!r}")


def as_people(value: Any) -> tuple[tuple[str, str], ...]:
    people = [(str(name).strip(), str(stream).strip()) for name, stream in as_entries(value)]
    for index, (name, stream) in enumerate(people):
        if not re.fullmatch(r"\w+", name) or not stream:
            raise InputError(f"give NAME=STREAM with a name of letters and digits, not {name}={stream}")
        for other, taken in people[:index]:
            if other.casefold() == name.casefold():
                raise InputError(f"two people are named {name}: give each a name of their own")
            if taken == stream:
                raise InputError(f"{other} and {name} both have the stream {stream!r}: give each their own")
    if len(people) > MAX_PEOPLE:
        raise InputError(f"{len(people)} people are above the limit of {MAX_PEOPLE}: leave some out")
    return tuple(people)


def as_spatial(value: Any) -> Weights | None:
    if value is None:
        return None
    from rtsync.montage.weights import as_weights  # It needs NumPy, which --help does not wait for.

    return as_weights(value)


def as_text(value: Any) -> Any:
    """Text from a path or a whole number too."""
    return str(value) if isinstance(value, PathLike | Integral) else value
