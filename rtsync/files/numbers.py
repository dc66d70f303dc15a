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
_CLOCK = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value with the given decimal mark; NaN if it is empty, and None if it is no number."""
    text = unicodedata.normalize("NFKC", cell).translate(_TIDY).strip().lower()
    if text in _MISSING:
        return math.nan
    if _PLAIN[decimal].fullmatch(text):
        return float(text.replace(",", "."))
    if _GROUPED[decimal].fullmatch(text):
        return float(re.sub(rf"[^-\d{decimal}]", "", text).replace(",", "."))
    return None


def is_number(cell: str) -> bool:
    return not is_missing(cell) and any(to_number(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the cells use, or None if none tells: ``1,234`` could be either, but ``1,23`` not."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        fitting = [mark for mark in votes if to_number(cell, mark) is not None]
        if len(fitting) == 1:
            votes[fitting[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def to_seconds(cell: str) -> float | None:
    """A time of day or an ISO date and time, in seconds."""
    text = cell.strip()
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
