"""Finds the line that names a table's columns, and checks that it has a name for each."""

import re
from itertools import dropwhile
from typing import NamedTuple

from rtsync.errors import InputError
from rtsync.files.tables.shape import Shape
from rtsync.montage.evidence import names_electrode
from rtsync.text import numbers
from rtsync.text.lines import Line, cell_of, count_numbers, is_comment
from rtsync.text.table import are_units, header_cells, is_rule

_TYPES = {"", "eeg", "eog", "ecg", "emg", "misc", "stim", "time"}
_OPTIONAL = re.compile("mark|event|trig|annot|note|comment|label|element|aux", re.IGNORECASE)
_LEAST_LATE_ROWS = 8  # Fewer rows with more cells than the others are a fault, and no column.
_OVERRULE = "Or pass the header over with --header-line 0, and give --labels or --channels"


class HeaderError(InputError):
    """The names do not fit the columns."""


class Header(NamedTuple):
    """``names`` is None if the table has none. Samples and events begin at ``first_line``."""

    names: list[str] | None
    units: list[str]
    first_line: int
    late_column: int | None = None
    """The first of the marker columns that the header does not name, and that rows may lack."""


def find_header(name: str, head: list[Line], shape: Shape, given_line: int | None, markers: str | None) -> Header:
    """The header at the given line, or else the nearest that stands above the samples."""
    if given_line == 0:
        return no_header(shape)
    first_sample = shape.first_data(least_numbers=2)
    above = [line for line in head if line.number < first_sample]
    if given_line is None:
        line = _nearest_names(above, shape)
    elif (line := next((line for line in head if line.number == given_line), None)) is None:
        raise InputError(f"{name}, line {given_line}, is empty: give --header-line the line that names the columns")
    if line is None:
        return no_header(shape)

    units: list[str] = []
    first_line = line.number + 1
    for under in (other for other in above if other.number > line.number and not is_comment(other.text)):
        cells = header_cells(under.text, shape.separator)
        if are_units(cells):
            units = [cell.strip("()[]") for cell in cells]
        elif not _are_types(cells) and not is_rule(under.text):
            break
        first_line = under.number + 1
    names = header_cells(line.text, shape.separator)
    n_late = _late_columns(len(names), shape, first_line) or int(markers == str(len(names)))
    late = [f"Marker{n or ''}" for n in range(n_late)]
    return Header(fit_names(name, line.number, names + late, shape), units, first_line, len(names) if late else None)


def _late_columns(n_names: int, shape: Shape, first_line: int) -> int:
    """How many columns of codes begin below the first rows. muse-lsl adds them when its markers' stream appears."""
    rows = [row.cells for row in shape.rows if row.number >= first_line]
    late = [row[n_names:] for row in dropwhile(lambda row: len(row) == n_names, rows)]
    if not _LEAST_LATE_ROWS <= len(late) < len(rows) or len(set(map(len, late))) > 1:
        return 0
    at_rest = sum(all(numbers.read_number(cell) == 0 for cell in cells) for cells in late)
    return len(late[0]) if 2 * at_rest > len(late) else 0


def no_header(shape: Shape) -> Header:
    """The samples begin with the first row of numbers, unless that only numbers the columns, as pandas does."""
    line = shape.first_data()
    cells = next([cell.strip() for cell in row.cells] for row in shape.rows if row.number == line)
    cells = cells[1:] if cells[0] == "" else cells
    numbers_columns = len(cells) > 2 and cells == [str(n) for n in range(len(cells))]
    return Header(None, [], line + 1 if numbers_columns else line)


def fit_names(name: str, line: int, names: list[str], shape: Shape) -> list[str]:
    """A name for each column. There may be more of them than the usual row has cells, if the last are seldom used."""
    if len(names) > shape.width:
        names = _join_brackets(names, shape.separator)
    if len(names) > shape.width:
        seldom = all(_OPTIONAL.search(extra) for extra in names[shape.width :] if extra)
        rows = (row.cells for row in shape.rows if row.number > line and row.cells != names)
        if not (seldom or any(len(row) == len(names) and count_numbers(row) for row in rows)):
            raise HeaderError(
                f"{name}: the header has {len(names)} names, but the rows from line {shape.first_data()} have "
                f"{shape.width} cells: give each column one name, with no separator in it. {_OVERRULE}"
            )
    elif 2 * len(shape.column(len(names))) > len(shape.body):
        raise HeaderError(
            f"{name}, line {line}: the header names {len(names)} columns, but the rows have {shape.width}: "
            f"name every column, and with decimal commas separate by semicolons. If the last holds markers, "
            f"give --markers {len(names)}. {_OVERRULE}"
        )
    return names + [""] * (shape.width - len(names))


def _nearest_names(above: list[Line], shape: Shape) -> Line | None:
    """The last of the lines that look most like a header. Titles stand above it, and events may stand below."""
    numeric = [column for column in range(shape.width) if column not in shape.text]

    def likeness(line: Line) -> int:
        """0 for no header, 1 for a comment, 2 for words, 3 if they cover the columns, and 4 if they are electrodes."""
        cells = header_cells(line.text, shape.separator)
        is_subtitle = line is not above[0] and (_are_types(cells) or are_units(cells))
        is_event = numbers.is_number_or_time(cells[0])
        if sum(map(bool, cells)) < 2 or is_subtitle or is_event:
            return 0
        if is_comment(line.text):
            return int(len(cells) == shape.width and "=" not in line.text)
        names = [cell for column in numeric if numbers.is_word(cell := cell_of(cells, column))]
        covers = len(cells) >= shape.width and 2 * len(names) > len(numeric)
        return 2 + covers + (covers and sum(map(names_electrode, names)) >= 2)

    best = max(reversed(above), key=likeness, default=None)
    return best if best and likeness(best) else None


def _are_types(cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 and {cell.lower() for cell in cells} <= _TYPES


def _join_brackets(names: list[str], separator: str) -> list[str]:
    """Undo the cuts at separators that stand inside brackets."""
    joined: list[str] = []
    depth = 0
    for name in names:
        joined.append(joined.pop() + separator + name if depth > 0 else name)
        depth += sum(map(name.count, "([{")) - sum(map(name.count, ")]}"))
    return joined if depth == 0 else names
