"""Reads a table with named columns, however it was typed or saved.

Results, weights, positions and events are read with ``Table``. Recordings, which are larger and whose devices write
odder headers, are read with the functions below it.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path

from rtsync import limits
from rtsync.errors import InputError, log
from rtsync.text import numbers
from rtsync.text.lines import (
    PROBED_CELLS,
    Row,
    TextFile,
    find_separator,
    has_open_quote,
    is_blank,
    is_comment,
    read_head,
    split,
    tidy,
)

_UNIT = re.compile(
    r"[(\[]?([cmunµμ]?[vsm]|(micro|milli|centi)?(volt|second|metre|meter)s?|m?sec|samples|deg(rees)?|°|g|-)[)\]]?",
    re.IGNORECASE,
)
_UNIT_IN_NAME = re.compile(rf"(.*?\S)\s*(?:[(\[]([^()\[\]]*)[)\]]|(?: in |[_ /]+)([cm]?m|deg|{numbers.TIME_UNITS}))")
_QUOTED = re.compile(r"^'(.*)'$")
_RULE = re.compile(r"(?=[\W_]*?[-=_]{3})[\W_]*|\s*```\w*\s*")
TOTAL = re.compile(r"((grand )?totals?|summe|gesamt):?", re.IGNORECASE)
_MOST_CELL_LINES = 50  # A quote that is still open after so many lines was never meant to span them.
_MARK_ROWS = 40  # The first rows, which settle the decimal marks.


class Table:
    """The header and the rows of a text table, without titles, comments, empty rows and a last row of totals.

    ``names`` is a pattern for the names that columns are expected to have, as ``find`` takes it, and helps to tell
    the header from a title. ``what`` says in messages what the file should be, such as "a table of events".
    """

    def __init__(self, path: Path, what: str, names: str = "", limit_bytes: int = limits.MAX_TABLE_BYTES) -> None:
        self.name = str(path)
        if path.is_dir():
            raise InputError(f"{path} is a folder: give {what}")
        try:
            limits.check_file_size(path, limit_bytes, what)
            self._text = TextFile(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from error
        self._what, self._limit_bytes = what, limit_bytes
        head = [line for line in read_head(self._text) if not is_rule(line.text)]
        self._separator = find_separator([line for line in head if not is_comment(line.text)])
        rows = list(islice(self._split(first_line=1), len(head)))
        comments = [Row(n, header_cells(text, self._separator)) for n, text in head if is_comment(text)]
        header, rows = _header_and_body(rows, comments, names)
        self.header = _with_corner(header, rows, self._separator)
        """The names of the columns as they are written. It is empty if the table has none."""
        self._units = rows.pop(0) if header and rows and _gives_units(rows[0]) else Row(0, [])
        self._first_rows = rows[:_MARK_ROWS]
        self.width = len(self.header) or max((len(_trimmed(row.cells)) for row in rows), default=0)

    @cached_property
    def rows(self) -> list[Row]:
        return list(self.stream())

    def stream(self) -> Iterator[Row]:
        """The rows one by one, for a table that may not fit in memory."""
        last = None
        for row in self._split(self._first_rows[0].number) if self._first_rows else ():
            if self.header and any(cell.strip() for cell in row.cells[self.width :]):
                raise wrong_width(self.name, row.number, len(_trimmed(row.cells)), self.width)
            if row.cell(0) in self.header[:1] and _trimmed(row.cells) == self.header:  # Two files were joined.
                continue
            if last:
                yield last
            last = row
        if last and TOTAL.fullmatch(next(filter(None, map(str.strip, last.cells)), "")):
            log.info("%s, line %d, is taken for a row of totals, and left out", self.name, last.number)
        elif last:
            yield last

    def find(self, *patterns: str) -> int | None:
        """The first column whose name fits the first pattern that any fits.

        Names are compared in lower case, without a unit, and with ``_`` between words: ``Trial Type`` is
        ``trial_type``, and ``Onset (ms)`` is ``onset``.
        """
        return next(iter(self.find_all(*patterns)), None)

    def find_all(self, *patterns: str) -> list[int]:
        """As ``find``, but all the columns that fit that pattern."""
        keys = [_name_and_unit(name)[0] for name in self.header]
        fitting = ([n for n, key in enumerate(keys) if re.fullmatch(pattern, key)] for pattern in patterns)
        return next(filter(None, fitting), [])

    def unit(self, column: int) -> str:
        """The unit in a column's name or in a row under the header, in lower case, or nothing."""
        in_name = _name_and_unit(self.header[column])[1] if self.header else ""
        return in_name or self._units.cell(column).strip("()[]-").lower()

    def holds_numbers(self, column: int) -> bool:
        """Whether a column has numbers, and no fewer of them than words."""
        return _holds_numbers(self.rows, column)

    def number(self, row: Row, column: int, small: bool = False) -> float:
        """A cell's value, which is NaN if it is empty or says ``n/a``. A word is an error that names the line.

        A number that is known to be ``small`` has no thousands separator, so either mark in it is the decimal one.
        """
        cell = row.cell(column)
        mark = ("," if "," in cell else ".") if small else self._marks.get(column, ".")
        value = numbers.read_number(cell, mark)
        if value is None:
            raise no_number(self.name, row.number, column, cell)
        return value

    def numbers(self, row: Row, columns: Sequence[int]) -> list[float]:
        """``number`` for many columns, and many times quicker where they are written plainly."""
        if not self._marks:
            with suppress(ValueError, IndexError):
                return [float(row.cells[column]) for column in columns]
        return [self.number(row, column) for column in columns]

    def require(self, row: Row, column: int) -> None:
        """Refuse a row that ends before a column, since nobody can say which of its cells is lost."""
        if len(row.cells) <= column:
            raise wrong_width(self.name, row.number, len(row.cells), self.width)

    @cached_property
    def _marks(self) -> dict[int, str]:
        """The mark of each column of numbers. It is empty if no number has a comma."""
        rows = self._first_rows
        if not any("," in cell and numbers.is_number(cell) for row in rows for cell in row.cells):
            return {}
        return decimal_marks(self.name, rows, [column for column in range(self.width) if _holds_numbers(rows, column)])

    def _split(self, first_line: int) -> Iterator[Row]:
        lines, size = enumerate(self._text.lines(), 1), 0
        for number, line in lines:
            if (size := size + len(line)) > self._limit_bytes:
                raise InputError(f"{self.name} unpacks to more than the limit for {self._what}: check the file")
            if number < first_line or is_blank(line) or is_comment(line) or is_rule(line):
                continue
            more = islice(lines, _MOST_CELL_LINES)
            while has_open_quote(line, self._separator):
                if (following := next(more, None)) is None:
                    raise InputError(f"{self.name}, line {number}, opens a quote and never closes it: mend the line")
                line += following[1]
            yield Row(number, split(unicodedata.normalize("NFC", tidy(line).replace("\0", "")), self._separator))


def _header_and_body(rows: list[Row], comments: list[Row], names: str) -> tuple[list[str], list[Row]]:
    """The header is the row that has words above the columns of numbers, then the most expected names and cells."""
    later = rows[len(rows) // 2 :]
    width = max((len(_trimmed(row.cells)) for row in later), default=0)
    numeric = [column for column in range(min(width, PROBED_CELLS)) if _holds_numbers(later, column)]

    def n_numbers(row: Row) -> int:
        return sum(numbers.is_number(row.cell(column)) for column in numeric)

    def likeness(row: Row) -> tuple[bool, int, int]:
        n_words = sum(numbers.is_word(row.cell(column)) for column in numeric)
        cells = [cell for cell in row.cells[:PROBED_CELLS] if cell.strip()]
        n_named = sum(bool(re.fullmatch(names, _name_and_unit(cell)[0])) for cell in cells) if names else 0
        covers = 2 * n_words >= max(len(numeric), 1) and len(cells) > 1 and row.number < first_whole
        return covers and not _gives_units(row), n_named, len(cells)

    first_whole = next((row.number for row in rows if 0 < len(numeric) == n_numbers(row)), float("inf"))
    candidates = [row for row in rows if not n_numbers(row)]
    candidates += [row for row in comments if len(row.cells) == width and row.number < first_whole]
    header = max(candidates, key=likeness, default=None)
    if header is None or not any(likeness(header)[:2]):
        first = next((index for index, row in enumerate(rows) if 2 * n_numbers(row) >= len(numeric)), 0)
        return [], rows[first:]
    return [_QUOTED.sub(r"\1", name) for name in _trimmed(header.cells)], [r for r in rows if r.number > header.number]


def _with_corner(header: list[str], rows: list[Row], separator: str) -> list[str]:
    """R leaves a first column of names or counts unnamed. But a count before a comma may be half of a number."""
    if not (header and header[0] and rows and all(len(row.cells) > len(header) for row in rows)):
        return header
    counts = separator != "," and [row.cell(0) for row in rows] == [str(n + 1) for n in range(len(rows))]
    names_numbers = not _holds_numbers(rows, 0) and _holds_numbers(rows, len(header))
    has_more = any(row.cell(len(header)) for row in rows)
    return ["", *header] if has_more and (counts or names_numbers) else header


def _trimmed(cells: list[str]) -> list[str]:
    """Without spaces around them, and without empty ones at the end."""
    cells = [cell.strip().strip("\ufeff") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _holds_numbers(rows: Sequence[Row], column: int) -> bool:
    cells = [row.cell(column) for row in rows]
    return sum(map(numbers.is_number, cells)) >= max(1, sum(map(numbers.is_word, cells)))


def _gives_units(row: Row) -> bool:
    cells = [cell for cell in _trimmed(row.cells[:PROBED_CELLS]) if cell]
    all_units = all(_UNIT.fullmatch(cell) or re.fullmatch(r"[(\[].*[)\]]", cell) for cell in cells)
    return (all_units or are_units(cells)) and not any(map(numbers.is_number, cells))


def _name_and_unit(name: str) -> tuple[str, str]:
    text = unicodedata.normalize("NFKC", name).strip(" '\ufeff").lower()
    parts = _UNIT_IN_NAME.fullmatch(text)
    text, unit = (parts[1], parts[2] or parts[3] or "") if parts else (text, "")
    return re.sub(r"[\s._-]+", "_", text).strip("_"), unit.strip()


def header_cells(line: str, separator: str) -> list[str]:
    """The names in a line, which may be written as a comment."""
    text = line.lstrip("%# ") if is_comment(line) else line
    return [_QUOTED.sub(r"\1", cell.strip()) for cell in split(text, separator)]


def are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)


def is_rule(line: str) -> bool:
    """Whether a line only underlines a header, or fences a table that was copied from a page."""
    return bool(_RULE.fullmatch(line))


def decimal_marks(name: str, rows: Sequence[Row], columns: Iterable[int]) -> dict[int, str]:
    """Each column's decimal mark: its own if its cells tell, else that of the others."""
    own = {column: numbers.decimal_mark(row.cell(column) for row in rows) for column in columns}
    usual = Counter(filter(None, own.values())).most_common(1)
    marks = {}
    for column, mark in own.items():
        if mark is None:
            cells = {row.number: cell for row in rows if numbers.is_number(cell := row.cell(column))}
            commas, dots = ([number for number, cell in cells.items() if sign in cell] for sign in ",.")
            if len(commas or dots) == len(cells) > 0:  # A thousands separator would not be in every number.
                mark = "," if commas else "."
            elif commas and not usual:
                raise InputError(
                    f"{name}, line {commas[0]}: {cells[commas[0]]} may have a decimal comma or a "
                    "thousands separator: save the numbers without thousands separators"
                )
        marks[column] = mark or (usual[0][0] if usual else ".")
    return marks


def no_number(name: str, line: int, column: int, cell: str) -> InputError:
    return InputError(
        f"{name}, line {line}, column {column + 1}: {cell.strip()[:40]!r} is not a number: "
        "mend it, or leave the cell empty"
    )


def wrong_width(name: str, line: int, n_cells: int, width: int) -> InputError:
    return InputError(
        f"{name}, line {line}: {n_cells} cells where {width} belong, so the columns cannot be told apart: "
        "mend the line, leaving a cell empty for a lost value"
    )


def as_spreadsheet_text(text: str) -> str:
    """A user's text for a cell of a CSV file. One that a spreadsheet would run as a formula gets an apostrophe."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not re.fullmatch(r"[-+]?\d+(\.\d+)?", text)
    return f"'{text}" if is_formula or text.startswith(("\t", "\r")) else text
