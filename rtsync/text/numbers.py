"""Numbers and times as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "#num!", "#value!", "#div/0!"}
_TIDY = str.maketrans({"\u2212": "-", "\u2019": "'"})
_PLAIN = {mark: re.compile(rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)(e[-+]?\d+)?|[-+]?(nan|inf|infinity)") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{mark}]\d*)?") for mark, other in (".,", ",.")
}
_SIMPLE = re.compile(r" *-?[0-9]+(\.[0-9]+)?")
# Which of 01/02/2024 is the day does not matter, since only the time of day is taken.
_DATE = r"(?:\d{1,4}[-./ ](?:\d\d?|[a-z]{3,9}\.?)[-./ ]\d{1,4}|[a-z]{3,9}\.? \d\d?,? \d{4}|\d days)[ T_,-]+"
_CLOCK = re.compile(rf"(?:{_DATE})?(\d\d?):(\d\d):(\d\d)(?:[.,:](\d+))?\s*([ap]m)?", re.IGNORECASE)
_MINUTES = re.compile(r"(\d\d?):(\d\d)[.,](\d+)")  # What Excel leaves of a date with milliseconds.
_VOTES = 9  # Cells that settle a column's decimal mark.
_UNIX_SECONDS = (1e9, 4e9)  # The years 2001 to 2096.
_TICK, _BEFORE_UNIX = 1e-7, 62_135_596_800  # Seconds: .NET counts ticks from the year 1.
_SECONDS_IN = {
    r"ns(?:ecs?)?|nano(?:s|se\w+)?": 1e-9,
    r"[uµμ]s(?:ecs?)?|micro(?:s|se\w+)?": 1e-6,
    r"ms(?:ecs?)?|milli(?:s|se\w+)?": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hours?": 3600.0,
}
TIME_UNITS = "|".join(_SECONDS_IN)
LARGEST_TIME = 1e20
"""No clock gets this far, even in nanoseconds."""


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value with the given decimal mark; NaN if it is empty, and None if it is no number."""
    if decimal == "." and _SIMPLE.fullmatch(cell):
        return float(cell)
    text = unicodedata.normalize("NFKC", cell).translate(_TIDY).strip().lower()
    if text in _MISSING:
        return math.nan
    if _PLAIN[decimal].fullmatch(text):
        return float(text.replace(",", "."))
    if _GROUPED[decimal].fullmatch(text):
        return float(re.sub(rf"[^-\d{decimal}]", "", text).replace(",", "."))
    return None


def read_number(cell: str, decimal: str = ".") -> float | None:
    """As ``to_number``, but with the other decimal mark where the given one does not fit."""
    value = to_number(cell, decimal)
    return to_number(cell, "," if decimal == "." else ".") if value is None else value


def is_number(cell: str) -> bool:
    return not is_missing(cell) and read_number(cell) is not None


def is_number_or_time(cell: str) -> bool:
    return is_number(cell) or (":" in cell and to_seconds(cell) is not None)


def is_word(cell: str) -> bool:
    """Whether a cell holds something that is neither a number nor a time."""
    return not (is_missing(cell) or is_number_or_time(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the cells use, or None if none tells: ``1,234`` could be either, but ``1,23`` not."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        fitting = [mark for mark in votes if to_number(cell, mark) is not None]
        if len(fitting) == 1:
            votes[fitting[0]] += 1
            if votes[fitting[0]] == _VOTES:
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def to_seconds(cell: str) -> float | None:
    """An ISO date and time, or else a time of day after any date, in seconds."""
    text = cell.strip().strip("'[]")
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        if minutes := _MINUTES.fullmatch(text):
            return 60 * int(minutes[1]) + float(f"{minutes[2]}.{minutes[3]}")
        if not (clock := _CLOCK.fullmatch(text)):
            return None
        hours = int(clock[1]) % 12 + 12 * (clock[5].lower() == "pm") if clock[5] else int(clock[1])
        return 3600 * hours + 60 * int(clock[2]) + float(f"{clock[3]}.{clock[4] or 0}")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def seconds_in(unit: str) -> float | None:
    """The seconds in a unit such as ``ms`` or ``minutes``, or None if it is no unit of time."""
    return next((seconds for spelt, seconds in _SECONDS_IN.items() if re.fullmatch(spelt, unit, re.IGNORECASE)), None)


def unix_scale(time: float) -> float | None:
    """The seconds in one unit, if a number is a Unix time in seconds or in a thousandth part of them, or .NET's."""
    if _UNIX_SECONDS[0] < time * _TICK - _BEFORE_UNIX < _UNIX_SECONDS[1]:
        return _TICK
    return next(
        (scale for scale in (1.0, 1e-3, 1e-6, 1e-9) if _UNIX_SECONDS[0] < time * scale < _UNIX_SECONDS[1]), None
    )
