"""The weights of the ``spatial`` setting, from a mapping or from a CSV file."""

import csv
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rtsync.errors import InputError
from rtsync.montage import Weights, electrodes
from rtsync.paths import existing
from rtsync.text.encoding import detect_encoding, open_text

Entries = list[tuple[str, list[tuple[str, float]]]]
Row = tuple[int, list[str]]
"""A line's number and its cells."""

_EXAMPLE = '{"left": {"C3": 1, "Cz": -1}, "right": {"C4": 1, "Cz": -1}}'
_LAYOUT = "name the source's channels in the first row, and give each new channel a row that starts with its name"


def as_weights(value: Any) -> Weights | None:
    """Checked weights, without those that are zero. A path is read here, so that settings hold the weights."""
    if value is None:
        return None
    entries = _read(existing(value)) if isinstance(value, str | os.PathLike) else _given(value)
    if len(entries) < 2:
        raise InputError(f"synchrony needs two new channels, and the weights give {len(entries)}: add more")
    _check_distinct([name for name, _ in entries], "the weights name the new channel")
    for name, terms in entries:
        _check_distinct([channel for channel, _ in terms], f"the weights of {name} name")
        if not any(weight for _, weight in terms):
            raise InputError(f"all weights of {name} are zero: give it one, or drop it")
    return tuple((name, tuple(term for term in terms if term[1])) for name, terms in entries)


def _check_distinct(names: list[str], subject: str) -> None:
    seen: set[str] = set()
    for name in names:
        if not name:
            raise InputError("a channel of the weights has no name: give each one")
        if name in seen:
            raise InputError(f"{subject} {name} twice: keep one")
        seen.add(name)


def _given(value: Any) -> Entries:
    def couples(items: Any) -> list[tuple[str, Any]]:
        try:
            return [(str(key).strip(), item) for key, item in (items.items() if isinstance(items, Mapping) else items)]
        except (TypeError, ValueError):
            raise InputError(f"give a CSV file, or weights such as {_EXAMPLE}") from None

    return [
        (name, [(channel, _weight(weight, f"the weight of {channel} in {name}")) for channel, weight in couples(terms)])
        for name, terms in couples(value)
    ]


def _weight(value: Any, what: str) -> float:
    try:
        weight = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        weight = math.nan
    if not math.isfinite(weight):
        raise InputError(f"{what} is {value!r}: give a finite number")
    return weight


def _read(path: Path) -> Entries:
    """A matrix with a row for each new channel. Its transpose and a list of triples are recognised too."""
    rows = _rows(path)
    if len(rows) < 2 or len(rows[0][1]) < 2 or all(_is_number(cell) and "." in cell for cell in rows[0][1][1:]):
        raise InputError(f"{path} holds no weights with names: {_LAYOUT}")
    (_, header), *body = rows
    header = [""] * (all(len(cells) == len(header) + 1 for _, cells in body) and bool(header[0])) + header
    for line, cells in body:
        if len(cells) != len(header):
            raise InputError(f"{path}, line {line}, has {len(cells)} cells, and its header {len(header)}: {_LAYOUT}")
    if all(_is_number(cells[0]) for _, cells in body) and electrodes.sites(header[:1])[0]:
        raise InputError(f"{path} does not name the new channels: {_LAYOUT}")

    def weight(line: int, cell: str) -> float:
        return _weight(_plain(cell) or 0, f"{path}, line {line}: a weight")

    if len(header) == 3 and not any(_is_number(cells[1] or "0") for _, cells in body):
        triples: dict[str, list[tuple[str, float]]] = {}
        for line, (name, channel, cell) in body:
            triples.setdefault(name, []).append((channel, weight(line, cell)))
        return list(triples.items())
    across, down = header[1:], [cells[0] for _, cells in body]
    matrix = [[weight(line, cell) for cell in cells[1:]] for line, cells in body]
    if all(electrodes.sites(down)) and not any(electrodes.sites(across)):
        across, down, matrix = down, across, [list(column) for column in zip(*matrix, strict=True)]
    return [(name, list(zip(across, row, strict=True))) for name, row in zip(down, matrix, strict=True)]


def _rows(path: Path) -> list[Row]:
    """The table in a file, without comments, titles, and empty rows and last columns."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: give a CSV file of weights")
    with open_text(path, detect_encoding(path)) as file:
        lines = [line.replace("\xa0", " ").strip("\ufeff\x1a\0\n") for line in file]
    kept = [(n, line) for n, line in enumerate(lines, 1) if line.strip() and not re.match(r'\s*("?#|sep=)', line)]
    last = kept[-1][1] if kept else ""
    separator = next((sign for sign in "\t;|," if sign in re.sub(r'"[^"]*"', "", last)), " ")
    try:
        split = [(n, next(csv.reader([line], delimiter=separator, skipinitialspace=True))) for n, line in kept]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}): {_LAYOUT}") from None
    rows = [(n, [cell.strip() for cell in cells]) for n, cells in split if any(cell.strip() for cell in cells)]
    while rows and not any(rows[0][1][1:]):
        del rows[0]
    width = max((index + 1 for _, cells in rows for index, cell in enumerate(cells) if cell), default=0)
    return [(n, cells[:width]) for n, cells in rows]


def _plain(cell: str) -> str:
    """A cell as ``float`` reads it. Weights are small, so a comma in one is a decimal comma."""
    return cell.replace("−", "-").replace(",", ".")


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", _plain(cell), re.IGNORECASE))
