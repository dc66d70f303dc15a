"""Parses the rows of a table. NumPy takes the bulk, and each line that it refuses is looked at cell by cell."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from operator import length_hint
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError
from rtsync.files.tables.header import Header
from rtsync.files.tables.shape import Shape
from rtsync.text import numbers
from rtsync.text.lines import Text, has_open_quote, is_blank, is_comment, split, tidy
from rtsync.text.table import decimal_marks, no_number, wrong_width

NOTES = -1
"""The key in ``Rows.texts`` for what an event's row says in columns of numbers, or beyond the last column."""
_BLOCK_CELLS = 400_000  # A few megabytes, so that memory does not grow with the file.
_PIECE_LINES = 512  # What NumPy is given at once, and so the most that one odd line makes it read twice.
_DENSE = 8  # Odd lines that come closer together than this are taken in runs.
_EMPTY_RUN = 4  # Fewer rows of empty cells than this are only spacing.
_SWAP_MARKS = str.maketrans(".,", ",.")


class Rows(NamedTuple):
    """``values`` is NaN for empty cells and in columns of text, which ``texts`` holds."""

    values: NDArray[np.float64]
    texts: dict[int, NDArray[np.object_]]


class Roles(NamedTuple):
    """What the columns are for. Only in ``signals`` and ``clock`` is a cell that is no number an error."""

    names: list[str]
    """What each column is called as the source of a marker."""
    signals: list[int]
    markers: list[int]
    clock: int | None
    ragged: bool = False
    """Whether a row may end anywhere after the signals."""
    durations: tuple[int, float] | None = None
    """The column of the markers' durations, and its unit in seconds."""

    @property
    def width(self) -> int:
        return len(self.names)


class Parser:
    def __init__(self, text: Text, shape: Shape, header: Header, roles: Roles) -> None:
        self._text, self._header, self._roles = text, header, roles
        self._separator = shape.separator
        self._required = min(shape.required(), max(roles.signals) + 1) if roles.ragged else shape.required()
        self._required = min(self._required, header.late_column or roles.width)
        self._absent = "0" if header.late_column else ""  # A column that begins late was at rest until then.
        self._strict = {*roles.signals, roles.clock}
        about_markers = [*roles.markers, roles.durations[0]] if roles.durations else roles.markers
        textual = shape.text | (set(about_markers) - set(roles.signals))
        numeric = [column for column in range(roles.width) if column not in textual]
        seldom = {column for column in numeric if column not in self._strict and not shape.column(column)}
        self._text_columns = sorted(textual | seldom)
        first_rows = [row for row in shape.rows if row.number >= header.first_line][: 2 * len(shape.body)]
        self._marks = decimal_marks(text.name, first_rows, [column for column in numeric if column in self._strict])
        usual = Counter(self._marks.values()).most_common(1)
        self._usual_mark = usual[0][0] if usual else "."
        self._marks = dict.fromkeys(numeric, self._usual_mark) | self._marks
        as_cells = {*self._text_columns, *(c for c, mark in self._marks.items() if mark != self._usual_mark)}
        self._bulk = _Bulk(shape, as_cells, self._usual_mark)

    def blocks(self) -> Iterator[Rows]:
        lines = islice(self._text.lines(), self._header.first_line - 1, None)
        size, number = max(_PIECE_LINES, _BLOCK_CELLS // self._roles.width), self._header.first_line
        block = _take(lines, size)
        while block:
            following = _take(lines, size)
            places: Sequence[int] = range(number, number + len(block))
            number += len(block)
            if "\n" in block:
                places = [place for place, line in zip(places, block, strict=True) if line != "\n"]
                block = [line for line in block if line != "\n"]
            if all(map(is_blank, following)):
                self._drop_cut_line(block)
            rows = self._join(list(self._pieces(block, places)))
            if len(rows.values):
                yield rows
            block = following

    def _pieces(self, lines: list[str], places: Sequence[int]) -> Iterator[Rows]:
        at = 0
        while at < len(lines):
            count, fields = self._bulk.parse(lines[at : at + _PIECE_LINES])
            if count:
                yield self._from_fields(fields, places[at : at + count])
            at += count
            if count < _PIECE_LINES and at < len(lines):
                stop = at + (1 if count >= _DENSE else _PIECE_LINES)
                while stop < len(lines) and is_blank(lines[stop]):
                    stop += 1
                yield self._by_cell(lines[at:stop], places[at:stop])
                at = stop

    def _from_fields(self, fields: dict[int, NDArray], places: Sequence[int]) -> Rows:
        """Rows from arrays of numbers, and from columns of cells, each under the index of its first column."""
        values, texts = np.full((len(places), self._roles.width), np.nan), {}
        for column, field in fields.items():
            if field.dtype != object:
                values[:, column : column + field.shape[1]] = field
                continue
            if column in self._marks:
                values[:, column] = self._numbers(field.tolist(), column, places)
            if column == NOTES or column in self._text_columns:
                texts[column] = field
        return Rows(values, texts)

    def _by_cell(self, lines: list[str], places: Sequence[int]) -> Rows:
        width, rows, kept = self._roles.width, [], []
        for blank, run in groupby(self._whole_rows(lines, places), key=lambda entry: is_blank(entry[1])):
            entries = list(run)
            if blank:
                entries = self._lost_samples(entries)
            for place, line in entries:
                row = None if is_comment(line) else self._row(split(tidy(line), self._separator), place)
                if row is not None:
                    rows.append(row)
                    kept.append(place)
        cells = np.array(rows, object).reshape(len(rows), width + 1)
        return self._from_fields({column: cells[:, column] for column in (*range(width), NOTES)}, kept)

    def _whole_rows(self, lines: list[str], places: Sequence[int]) -> list[tuple[int, str]]:
        """The lines with their numbers, joined where a quoted cell goes on. No sample is swallowed by an open quote."""
        rows: list[tuple[int, str]] = []
        for place, line in zip(places, lines, strict=False):
            if rows and has_open_quote(rows[-1][1], self._separator) and self._may_end_cell(line):
                rows[-1] = rows[-1][0], rows[-1][1] + line
            else:
                rows.append((place, line))
        return rows

    def _may_end_cell(self, line: str) -> bool:
        """Whether a line reads as the rest of a quoted text, and not as a row."""
        starts_with_word = numbers.is_word(split(line, self._separator)[0])
        return starts_with_word and ('"' in line or self._separator not in line)

    def _lost_samples(self, blanks: list[tuple[int, str]]) -> list[tuple[int, str]]:
        """Without a clock to tell, a run of rows of empty cells stands for lost samples."""
        if self._roles.clock is not None or self._separator == " ":
            return []
        whole = [entry for entry in blanks if entry[1].count(self._separator) >= self._required - 1]
        return whole if len(whole) >= _EMPTY_RUN else []

    def _row(self, cells: list[str], place: int) -> list[str] | None:
        """A cell for each column and then the notes, or None for a line that repeats the header."""
        width = self._roles.width
        if not self._is_sample(cells):
            repeats_header = [cell.strip() for cell in cells[:2]] == (self._header.names or [])[:2]
            return None if repeats_header and any(cells[:2]) else self._event_row(cells)
        if len(cells) > width:  # A remark may stand in the last column with separators of its own, or beyond it.
            if numbers.is_word(cells[width - 1]) and width - 1 not in self._strict:
                cells = [*cells[: width - 1], self._separator.join(cells[width - 1 :]).rstrip(self._separator)]
            elif numbers.is_word(cells[width]) and width - 1 not in self._text_columns:
                cells = cells[:width]
        extra = [] if self._roles.ragged else [cell.strip() for cell in cells[width:]]
        if any(extra) or len(cells) < self._required:
            error = wrong_width(self._text.name, place, len(cells), width)
            if extra and extra[0].isdecimal() and not any(extra[1:]):
                advice = f"If the last cell is a marker with no name in the header, give --markers {width}"
                raise InputError(f"{error}. {advice}")
            raise error
        return [*cells[:width], *[self._absent] * (width - len(cells)), ""]

    def _is_sample(self, cells: list[str]) -> bool:
        """Whether a row holds EEG, or should: one word in place of every channel is no event."""
        signals = [cells[column] for column in self._roles.signals if column < len(cells)]
        if len(cells) < self._required and signals and numbers.is_word(signals[0]):
            return False
        if any(map(numbers.is_number, signals)):
            return True
        return len(signals) == len(self._roles.signals) > 1 and len(set(signals)) == 1 and numbers.is_word(signals[0])

    def _event_row(self, cells: list[str]) -> list[str]:
        """The row, with its words moved from the columns of numbers to the notes."""
        width, notes = self._roles.width, []
        row = [""] * width
        for column, cell in enumerate(cells):
            in_numbers = column in self._marks and column not in self._text_columns
            is_note = column >= width or column in self._roles.signals or (in_numbers and not numbers.is_number(cell))
            if not is_note:
                row[column] = cell
            elif not numbers.is_missing(cell):
                notes.append(cell.strip())
        return [*row, " ".join(notes)]

    def _drop_cut_line(self, lines: list[str]) -> None:
        """Drop the file's last line if it was cut short while it was written."""
        last = next((index for index in reversed(range(len(lines))) if not is_blank(lines[index])), None)
        if last is None:
            return
        cells = split(tidy(lines[last]), self._separator)
        ends_badly = len(cells) - 1 in self._strict and numbers.is_word(cells[-1]) and self._is_sample(cells)
        is_event = len(cells) > 1 and not self._is_sample(cells) and any(map(numbers.is_word, cells))
        if ends_badly or (len(cells) < self._required and not is_event):
            del lines[last:]

    def _numbers(self, cells: list[str], column: int, places: Sequence[int]) -> list[float]:
        mark = self._marks[column]
        try:
            if mark == ".":
                return list(map(float, cells))
            if not any("." in cell for cell in cells):
                return [float(cell.replace(",", ".")) for cell in cells]
        except ValueError:
            pass
        values = {}
        for cell in dict.fromkeys(cells):
            value = numbers.read_number(cell, mark)
            if value is None and column in self._strict:
                raise no_number(self._text.name, places[cells.index(cell)], column, cell)
            values[cell] = math.nan if value is None else value
        return [values[cell] for cell in cells]

    def _join(self, pieces: list[Rows]) -> Rows:
        def texts(column: int) -> NDArray[np.object_]:
            absent = "" if column == NOTES else self._absent
            return np.concatenate([p.texts.get(column, np.full(len(p.values), absent, object)) for p in pieces])

        if not pieces:
            return Rows(np.empty((0, self._roles.width)), {})
        values = np.concatenate([piece.values for piece in pieces])
        return Rows(values, {column: texts(column) for column in (*self._text_columns, NOTES)})


class _Bulk:
    """``numpy.loadtxt`` for lines of the usual width. It leaves the columns ``as_cells`` as text."""

    def __init__(self, shape: Shape, as_cells: set[int], decimal: str) -> None:
        self._separator = shape.separator
        self._swaps_marks = decimal == ","
        self._fills = False
        layout: list[tuple] = []
        for is_text, run in groupby(range(shape.width), key=as_cells.__contains__):
            columns = list(run)
            layout += [(str(c), object) for c in columns] if is_text else [(str(columns[0]), float, (len(columns),))]
        self._dtype = np.dtype(layout)

    def parse(self, lines: list[str]) -> tuple[int, dict[int, NDArray]]:
        """How many lines from the first could be read, and their fields."""
        ready = [self._filled(line) for line in lines] if self._fills else lines
        if self._swaps_marks:
            ready = [line.translate(_SWAP_MARKS) for line in ready]
        records, n_taken = self._load(ready)
        if records is None and not self._fills and n_taken and self._filled(lines[n_taken - 1]) != lines[n_taken - 1]:
            self._fills = True
            return self.parse(lines)
        if records is None:
            records = self._load(ready[: max(n_taken - 1, 0)])[0]
        if records is None:
            return 0, {}
        fields = {int(name): records[name] for name in self._dtype.names or ()}
        for column, field in fields.items():
            if self._swaps_marks and field.dtype == object:
                fields[column] = np.array([cell.translate(_SWAP_MARKS) for cell in field], object)
        return len(records), fields

    def _load(self, lines: list[str]) -> tuple[NDArray | None, int]:
        """A record for each line, or None. And how many lines NumPy took, of which it refused the last."""
        if not lines or is_blank(lines[0]):
            return None, 0
        separator = self._separator.translate(_SWAP_MARKS) if self._swaps_marks else self._separator
        feed = iter(lines)
        try:
            records = np.loadtxt(feed, self._dtype, None, separator.strip(" ") or None, quotechar='"', ndmin=1)
        except ValueError:
            return None, len(lines) - length_hint(feed)
        # A quote that is never closed swallows the lines after it.
        return (records, len(lines)) if len(records) == len(lines) else (None, 0)

    def _filled(self, line: str) -> str:
        """The line with ``nan`` in its empty cells."""
        mark = self._separator
        if mark == " " or '"' in line or is_blank(line):
            return line
        empty, filled = mark + mark, f"{mark}nan{mark}"
        return (mark + line.rstrip("\n") + mark).replace(empty, filled).replace(empty, filled)[1:-1] + "\n"


def _take(lines: Iterator[str], size: int) -> list[str]:
    """So many lines, and more if they would end inside a run of blank ones."""
    block = list(islice(lines, size))
    while block and is_blank(block[-1]) and len(block) < 2 * size and (more := next(lines, None)) is not None:
        block.append(more)
    return block
