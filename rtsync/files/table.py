"""Reads a table of numbers in blocks, whatever its separator, decimal mark, title and padding."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError
from rtsync.files import numbers
from rtsync.text import detect_encoding, open_text

_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r'[\s",;]*(%|#(?!n/a|num!|value!|div/0!))', re.IGNORECASE)
_UNIT = re.compile(r"[(\[]?([munµμ]?[vs]|(micro|milli)?(volt|second)s?|sec|g|-)?[)\]]?", re.IGNORECASE)
_OPTIONAL = re.compile("mark|event|trig|annot|note|comment|label|element|aux", re.IGNORECASE)
_TYPES = {"", "eeg", "eog", "ecg", "emg", "misc", "stim", "time"}
_EMPTY_RUN = 4
_BLANK = ' \t,;|"\xa0\ufeff\x1a\0\n'
_SAMPLE_LINES = 300
_SAMPLE_CELLS = 20_000
_BLOCK_CELLS = 200_000


class Line(NamedTuple):
    number: int
    text: str


class Rows(NamedTuple):
    """``values`` is NaN for empty cells and for columns of text. ``cells`` holds the same rows as text."""

    values: NDArray[np.float64]
    cells: list[list[str]]


class Table:
    """``header`` is None if there is none. ``comments`` are the lines that start with % or #."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._encoding = detect_encoding(path)
        head = list(islice(self._lines(), _SAMPLE_LINES))
        self.comments = [line.text for line in head if _COMMENT.match(line.text)]
        lines = [line for line in head if not _COMMENT.match(line.text)]
        probe = lines[-6:]
        self._separator = max(_SEPARATORS, key=lambda mark: sum(self._n_numbers(line, mark) for line in probe))
        if not any(self._n_numbers(line, self._separator) >= 2 for line in probe):
            raise InputError(
                f"{path} holds no table of numbers: it needs a row for each sample, a column for each channel"
            )

        rows = [self._split(line.text) for line in lines]
        body = rows[len(rows) // 2 :][-max(8, _SAMPLE_CELLS // len(rows[-1])) :]
        self.width = Counter(map(len, body)).most_common(1)[0][0]
        self._text = {column for column in range(self.width) if self._is_text([_cell(row, column) for row in body])}
        first = next((index for index, row in enumerate(rows) if self._is_data(row)), len(rows) - 1)
        # A row of mostly numbers under a row of names is a damaged first sample, not a header.
        if first >= 2 and 2 * self._n_numbers(lines[first - 1], self._separator) >= min(self.width, 200):
            first -= 2 * sum(bool(cell.strip()) for cell in rows[first - 2]) > self.width
        self._first_line = lines[first].number
        self.header, self.units = self._read_header([line for line in head if line.number < self._first_line])
        if self.header and len(self.header) > self.width:
            if not all(_OPTIONAL.search(name) for name in self.header[self.width :] if name):
                raise InputError(
                    f"{path}: the header has {len(self.header)} names, but the rows from line {self._first_line} have "
                    f"{self.width} cells: give each column one name, with no separator in it"
                )
            self._text |= set(range(self.width, len(self.header)))
            self.width = len(self.header)
        self._numeric = [column for column in range(self.width) if column not in self._text]
        filled = [c for c in self._numeric if 2 * sum(bool(_cell(row, c).strip()) for row in body) > len(body)]
        self.required = max(filled, default=0) + 1
        """A row with fewer cells than this has lost one, and nobody can say which."""
        self.ragged = False
        """Whether a row may have more cells than ``width``."""
        self.keeps_empty_runs = False
        """Whether a run of rows of empty cells stands for lost samples. A few such rows are only spacing."""
        self._decimals = self._read_decimals(lines[first:][: len(body)])
        self.first_row = [_cell(rows[first], column) for column in range(self.width)]

    def is_text(self, column: int) -> bool:
        return column in self._text

    def treat_as_text(self, column: int) -> None:
        """Allow anything in a column, such as a marker's name."""
        self._text.add(column)
        self._numeric = [other for other in self._numeric if other != column]

    def most_rows(self) -> int:
        with open_text(self.path, self._encoding) as file:
            return sum(1 for _ in file) - self._first_line + 1

    def blocks(self) -> Iterator[Rows]:
        every = self._lines(self.keeps_empty_runs)
        lines = (line for line in every if line.number >= self._first_line and not _COMMENT.match(line.text))
        size = max(16, _BLOCK_CELLS // self.width)
        block = list(islice(lines, size))
        while block:
            following = list(islice(lines, size))
            if not following and self._is_cut_short(block[-1]):
                block.pop()
            if block:
                yield self._parse(block)
            block = following

    def _lines(self, empty_runs: bool = False) -> Iterator[Line]:
        run: list[Line] = []
        with open_text(self.path, self._encoding) as file:
            for number, text in enumerate(file, 1):
                if text.strip(_BLANK):
                    yield from run if len(run) >= _EMPTY_RUN else ()
                    run.clear()
                    yield Line(number, text.strip("\n\ufeff\x1a\0"))
                elif empty_runs and self._separator != " " and text.count(self._separator) >= self.required - 1:
                    run.append(Line(number, text.rstrip("\n")))

    def _split(self, text: str, separator: str | None = None) -> list[str]:
        separator = separator or self._separator
        if separator == " ":
            text = " ".join(text.split())
        if '"' not in text:
            return text.split(separator)
        try:
            return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [text]

    def _n_numbers(self, line: Line, separator: str) -> int:
        return sum(map(numbers.is_number, self._split(line.text, separator)[:200]))

    @staticmethod
    def _is_text(cells: list[str]) -> bool:
        present = [cell for cell in cells if not numbers.is_missing(cell)]
        return 5 * sum(map(numbers.is_number, present)) < len(present)

    def _is_data(self, row: list[str]) -> bool:
        cells = [cell for column, cell in enumerate(row) if column not in self._text and not numbers.is_missing(cell)]
        count = sum(map(numbers.is_number, cells))
        return (
            2 * len(row) > self.width
            and count > 0
            and (count == len(cells) or (count > 1 and numbers.is_number(row[0])))
        )

    def _read_header(self, above: list[Line]) -> tuple[list[str] | None, list[str]]:
        """The column names, and the units if a row under the names gives them."""
        units: list[str] = []
        for line in reversed(above):
            commented = _COMMENT.match(line.text)
            cells = [cell.strip() for cell in self._split(line.text.lstrip("%# ") if commented else line.text)]
            named = sum(map(bool, cells))
            if not units and not commented and named > 1 and all(_UNIT.fullmatch(cell) for cell in cells):
                units = [cell.strip("()[]") for cell in cells]
            elif named > 1 and line != above[0] and {cell.lower() for cell in cells} <= _TYPES:
                continue
            elif named > 1 and (not commented or (len(cells) == self.width and "=" not in line.text)):
                if any(_cell(self._split(other.text), len(cells)).strip() for other in self._data_lines(3)):
                    raise InputError(
                        f"{self.path}, line {line.number}: the header names {len(cells)} columns, but the rows have "
                        f"{self.width}: name every column, and with decimal commas separate by semicolons"
                    )
                return cells + [""] * (self.width - len(cells)), units
        return None, units

    def _data_lines(self, count: int) -> list[Line]:
        return list(islice((line for line in self._lines() if line.number >= self._first_line), count))

    def _read_decimals(self, lines: list[Line]) -> dict[int, str]:
        """Each column's decimal mark: its own if its cells tell, else that of the others."""
        rows = [self._split(line.text) for line in lines]
        own = {column: numbers.decimal_mark(_cell(row, column) for row in rows) for column in self._numeric}
        usual = Counter(filter(None, own.values())).most_common(1)
        marks = {}
        for column, mark in own.items():
            cells = {line.number: _cell(row, column) for line, row in zip(lines, rows, strict=True)}
            commas, dots = ([number for number, cell in cells.items() if sign in cell] for sign in ",.")
            everywhere = len(commas or dots) == sum(map(numbers.is_number, cells.values())) > 0
            if not (mark or usual or everywhere) and commas:
                raise InputError(
                    f"{self.path}, line {commas[0]}: {cells[commas[0]].strip()} may have a decimal comma or a "
                    "thousands separator: save the numbers without thousands separators"
                )
            marks[column] = mark or (("," if commas else ".") if everywhere else usual[0][0] if usual else ".")
        return marks

    def _is_cut_short(self, line: Line) -> bool:
        cells = self._split(line.text)
        return len(cells) < self.required or (
            len(cells) - 1 in self._numeric and not (numbers.is_number(cells[-1]) or numbers.is_missing(cells[-1]))
        )

    def _parse(self, lines: list[Line]) -> Rows:
        rows = [self._split(line.text) for line in lines]
        for line, row in zip(lines, rows, strict=True):
            if len(row) < self.required or (not self.ragged and any(cell.strip() for cell in row[self.width :])):
                raise InputError(
                    f"{self.path}, line {line.number}: {len(row)} cells where {self.width} belong, so the columns "
                    "cannot be told apart: mend the line, leaving a cell empty for a lost value"
                )
            row += [""] * (self.width - len(row))
        values = np.full((len(rows), self.width), np.nan)
        columns = list(zip(*rows, strict=False))
        for column in self._numeric:
            values[:, column] = self._column(columns[column], column, lines)
        return Rows(values, rows)

    def _column(self, cells: tuple[str, ...], column: int, lines: list[Line]) -> list[float]:
        mark = self._decimals[column]
        try:
            if mark == ".":
                return list(map(float, cells))
            if not any("." in cell for cell in cells):
                return [float(cell.replace(",", ".")) for cell in cells]
        except ValueError:
            pass
        values = []
        for cell, line in zip(cells, lines, strict=True):
            value = numbers.to_number(cell, mark)
            value = numbers.to_number(cell, "," if mark == "." else ".") if value is None else value
            if value is None:
                raise InputError(
                    f"{self.path}, line {line.number}, column {column + 1}: {cell.strip()[:40]!r} is not a number: "
                    "mend it, or leave the cell empty"
                )
            values.append(value)
        return values


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""
