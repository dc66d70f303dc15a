"""The shape of a table, from its first lines: its separator, its width, and what each column is written in."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from rtsync.errors import InputError
from rtsync.text import numbers
from rtsync.text.lines import (
    PROBED_CELLS,
    Line,
    Row,
    Text,
    cell_of,
    count_numbers,
    find_separator,
    is_blank,
    is_comment,
    split,
)

MOST_COLUMNS = 16_384
"""As many as a spreadsheet has. A longer row is not one sample, but all the samples of a channel."""
_BODY_CELLS = 10_000  # Enough to tell what each column holds, and few enough to look at one by one.
_LEAST_BODY_ROWS = 8
_LEAST_ROW_SAMPLES = 32  # Samples in a row, if the rows are to be channels.
_NUMBERS_IN_TEXT = 0.2  # The share of numbers up to which a column is one of text.


@dataclass(frozen=True)
class Shape:
    separator: str
    rows: list[Row]
    """The first rows of the file, without comments."""
    body: list[list[str]]
    """Some of them that surely hold data."""
    width: int
    """The usual number of cells in a row."""
    text: frozenset[int]
    """The columns that hold mostly text."""

    def column(self, index: int) -> list[str]:
        """The cells of ``body`` in one column that are not empty."""
        return [cell for row in self.body if not numbers.is_missing(cell := cell_of(row, index))]

    def is_data(self, row: list[str]) -> bool:
        cells = [cell for column, cell in enumerate(row[:PROBED_CELLS]) if column not in self.text]
        present = [cell for cell in cells if not numbers.is_missing(cell)]
        count = sum(map(numbers.is_number, present))
        mostly_numbers = count == len(present) or (count > 1 and numbers.is_number(row[0]))
        return 2 * len(row) > self.width and count > 0 and mostly_numbers

    def first_data(self, least_numbers: int = 1) -> int:
        """The line of the first row of data that holds so many numbers."""
        fitting = (row for row in self.rows if self.is_data(row.cells) and count_numbers(row.cells) >= least_numbers)
        return next(fitting, self.rows[-1]).number

    def required(self) -> int:
        """A row with fewer cells than this has lost one, and nobody can say which."""
        numeric = (column for column in reversed(range(self.width)) if column not in self.text)
        return 1 + next((column for column in numeric if 2 * len(self.column(column)) > len(self.body)), 0)

    def first_channel_row(self) -> int | None:
        """If each row is a channel with its name in front, the line of the first, or of a row of times above."""
        rows = [row for row in self.rows if len(row.cells) >= self.width - 1]
        names = [row.cells[0].strip() for row in rows[1:]]
        named = self.text == {0} and all(numbers.is_word(name) for name in names) and len(set(names)) == len(names)
        is_wide = self.width > max(_LEAST_ROW_SAMPLES, len(self.rows))
        return rows[0].number if named and is_wide and self.is_data(rows[0].cells) else None


def find_shape(name: str, head: list[Line]) -> Shape:
    lines = [line for line in head if not is_comment(line.text)]
    separator = find_separator(lines)
    rows = [Row(line.number, split(line.text, separator)) for line in lines]
    body: list[list[str]] = []
    for row in reversed(rows[len(rows) // 2 :]):
        if len(body) >= max(_LEAST_BODY_ROWS, _BODY_CELLS // len(row.cells)):
            break
        if count_numbers(row.cells) >= 2:
            body.insert(0, row.cells)
    if not body:
        raise InputError(
            f"{name} holds no table of numbers: it needs a row for each sample, a column for each channel. "
            "If a long text stands above it, give --header-line, and if it starts with many empty samples, remove them"
        )
    width = Counter(map(len, body)).most_common(1)[0][0]
    columns = range(min(width, MOST_COLUMNS))
    text = frozenset(column for column in columns if _is_text([cell_of(row, column) for row in body]))
    return Shape(separator, rows, body, width, text)


def _is_text(cells: list[str]) -> bool:
    present = [cell for cell in cells if not numbers.is_missing(cell)]
    return sum(map(numbers.is_number, present)) < _NUMBERS_IN_TEXT * len(present)


class Transposed:
    """A table with a row for each channel, as if it had a column for each. Its text is held in memory."""

    def __init__(self, text: Text, separator: str, first_line: int) -> None:
        self.name = f"{text.name} (with its rows as columns)"
        self._separator = separator
        rows = (row for number, row in enumerate(text.lines(), 1) if number >= first_line)
        self._rows = [row.rstrip("\n") for row in rows if not (is_blank(row) or is_comment(row))]
        if separator == " ":  # Spaces cannot show that the row of times has no name.
            self._separator, self._rows = "\t", ["\t".join(split(row, " ")) for row in self._rows]
            self._rows[0] = "\t" * (self._rows[0].count("\t") < self._rows[-1].count("\t")) + self._rows[0]

    def lines(self) -> Iterator[str]:
        mark = re.escape(self._separator)
        cell = re.compile(rf'(?:^|(?<={mark}))(?:\s*"[^"]*"|[^{mark}]*)')
        for cells in zip(*(cell.finditer(row) for row in self._rows), strict=False):
            yield self._separator.join([found[0] for found in cells]) + "\n"

    def count(self) -> int:
        return 1 + max(row.count(self._separator) for row in self._rows)


class Filtered:
    """A table in which the lines that hold a pattern are as if empty, and are not counted."""

    def __init__(self, text: Text, pattern: str) -> None:
        self.name = text.name
        self._text, self._pattern = text, re.compile(pattern)

    def lines(self) -> Iterator[str]:
        return ("\n" if self._pattern.search(line) else line for line in self._text.lines())

    def count(self) -> int:
        return sum(line != "\n" for line in self.lines())
