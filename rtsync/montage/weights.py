"""The weights of the ``spatial`` setting, from a mapping or from a CSV file."""

import math
import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log
from rtsync.montage import Weights, electrodes
from rtsync.paths import existing
from rtsync.text import numbers
from rtsync.text.lines import Row
from rtsync.text.table import TOTAL, Table, no_number

Entries = list[tuple[str, list[tuple[str, float]]]]

_EXAMPLE = '{"left": {"C3": 1, "Cz": -1}, "right": {"C4": 1, "Cz": -1}}'
_NEW_CHANNEL = r"(new_|output_)?(name|label)s?|new(_channel)?|output|component|ic|roi|derivation"
_OLD_CHANNEL = r"(source_|input_)?(channel|electrode)s?|input"
# What a program prints for a value that it was not asked to format: np.float64(0.3), tensor(0.3), (0.3+0j), 0.3+0i.
_UNFORMATTED = re.compile(
    r"((np|numpy)\.(float|u?int|complex)\d*|tensor|array)\(.+\)|\(?[-+.\de]+[-+][.\d][-+.\de]*[ij]\)?"
)
_ROUNDING = 0.02  # How far a sum that a spreadsheet shows may lie from that of the weights as they are saved.
_LAYOUT = "name the source's channels in the first row, and give each new channel a row with its name"


def as_weights(value: Any) -> Weights:
    """Checked weights, without those that are zero. A path is read here, so that settings hold the weights."""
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
    table = Table(path, "a table of weights", f"{_NEW_CHANNEL}|{_OLD_CHANNEL}|weights?")
    header, rows = table.header, table.rows
    _check_no_unformatted(table)
    filled = [column for column in range(table.width) if any(row.cell(column) for row in rows)]
    numeric = [column for column in filled if any(numbers.is_number(row.cell(column)) for row in rows)]
    texts = [column for column in filled if column not in numeric]
    if not any(electrodes.sites(header)):
        named_numbers = [column for column in numeric if not header or header[column]]
        if len(texts) >= 2 and len(named_numbers) == 1:
            return _from_triples(table, texts, named_numbers[0])
        if table.width == 3 and texts == [1]:  # The new channels have numbers.
            return _from_triples(table, [0, 1], 2)
    if not header and rows and all(rows[0].cell(column).isdecimal() for column in filled[1:]):  # Numbered channels.
        header, rows = [rows[0].cell(column) for column in range(table.width)], rows[1:]
    if not numeric and len(rows) > 1 and len(filled) > 1:
        first = rows[0 if header else 1]  # Without numbers below it, a header may not have been recognised.
        if words := [column for column in filled[1:] if first.cell(column)]:
            raise no_number(table.name, first.number, words[-1], first.cell(words[-1]))
    if not (header and rows and numeric):
        raise InputError(f"{path} holds no weights with names: {_LAYOUT}")
    return _from_matrix(table, header, rows, numeric, texts)


def _from_matrix(table: Table, header: list[str], rows: list[Row], numeric: list[int], texts: list[int]) -> Entries:
    """``numeric`` and ``texts`` are the columns that hold numbers, and those that hold only words."""
    path, is_site = table.name, electrodes.sites(header)
    others = [column for column in (*texts, 0) if not is_site[column]]
    if not others:
        raise InputError(f"{path} does not name the new channels: {_LAYOUT}")
    named = table.find(_NEW_CHANNEL, _OLD_CHANNEL)
    names = others[0] if named is None else named
    # Notes are left out, and so is a first column that only counts the rows.
    weighing = [column for column in numeric if column > 0 or header[0]]
    columns = [column for column in range(table.width) if column != names and (is_site[column] or column in weighing)]
    if notes := [header[column] for column in texts if column not in (names, *columns)]:
        log.info("%s: the columns that hold no numbers are left out: %s", path, listing(notes))
    across, down = [header[column] for column in columns], [row.cell(names) for row in rows]
    matrix = np.array([[_cell_weight(table, row, column) for column in columns] for row in rows])
    down, matrix = _without_totals(path, down, matrix)
    across, turned = _without_totals(path, across, matrix.T)
    if all(electrodes.sites(down)) and not any(electrodes.sites(across)):
        across, down, turned = down, across, turned.T
    return [(name, list(zip(across, row, strict=True))) for name, row in zip(down, turned.T.tolist(), strict=True)]


def _check_no_unformatted(table: Table) -> None:
    """A column of such cells would pass for one of names or notes, and its weights would be lost."""
    for row in table.rows:
        for column, cell in enumerate(map(str.strip, row.cells)):
            if _UNFORMATTED.fullmatch(cell):
                raise InputError(
                    f"{table.name}, line {row.number}, column {column + 1}: {cell[:60]!r} is not a plain real number: "
                    "write each weight as one, such as 0.3"
                )


def _from_triples(table: Table, texts: list[int], weights: int) -> Entries:
    """Each row has a new channel, one of the source's, and a weight: in that order, unless the header says."""
    new, old = table.find(_NEW_CHANNEL), table.find(_OLD_CHANNEL)
    new = next(column for column in texts if column != old) if new is None else new
    old = next(column for column in texts if column != new) if old is None else old
    entries: dict[str, list[tuple[str, float]]] = {}
    spellings: dict[str, str] = {}
    for row in table.rows:
        name = spellings.setdefault(unicodedata.normalize("NFKC", row.cell(new)).casefold(), row.cell(new))
        if not TOTAL.fullmatch(name):
            entries.setdefault(name, []).append((row.cell(old), _cell_weight(table, row, weights)))
    return list(entries.items())


def _cell_weight(table: Table, row: Row, column: int) -> float:
    """An empty cell is zero."""
    table.require(row, column)
    weight = table.number(row, column, small=True) if row.cell(column) else 0.0
    if not math.isfinite(weight):
        raise InputError(f"{table.name}, line {row.number}: a weight is {row.cell(column)!r}: give a finite number")
    return weight


def _without_totals(path: str, names: list[str], matrix: NDArray) -> tuple[list[str], NDArray]:
    """Without a row that is named as a total, or that is the sum of the others and has that name or none."""
    for index, name in enumerate(names):
        others = matrix.sum(axis=0) - matrix[index] if name.lower() in ("", "sum") else np.nan
        adds_up = np.allclose(others, matrix[index], atol=_ROUNDING)
        if adds_up or TOTAL.fullmatch(name):
            log.info("%s: %r is taken for totals, and left out: if it is a channel, rename it", path, name)
            return names[:index] + names[index + 1 :], np.delete(matrix, index, axis=0)
    return names, matrix
