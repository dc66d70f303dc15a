"""Results as a table: ``time``, then a column for each ``measure:band:pair`` or ``measure:band:channel``.

A table may have passed through a spreadsheet, so any usual separator, decimal mark and encoding is read.
"""

import csv
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, product, repeat
from pathlib import Path
from typing import BinaryIO, TextIO

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError
from rtsync.frames import Frames, Layout, Origin
from rtsync.measures import MEASURES
from rtsync.text.encoding import detect_encoding, open_text
from rtsync.text.numbers import decimal_mark, to_number

_SEPARATORS = ",;\t|"
_TITLE_LINES = 50  # The most that may stand above the header.
_SAMPLE_ROWS = 20  # The rows that decide on the decimal mark.

Row = tuple[int, list[str]]
"""A line's number and its cells."""


def write(frames: Frames, file: BinaryIO) -> None:
    # Every header cell starts with a measure's name, so no label can be taken for a formula.
    header = ["time"]
    for measure in frames.measures:
        header += [f"{measure}:{label}" for label in frames.origin.layout_of(measure).labels]
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(header)
    text = line.getvalue()
    file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark to see UTF-8.
    row = "%r" + ",%.9g" * (len(header) - 1) + "\n"
    for index, time in enumerate(frames.times.tolist()):
        values = np.concatenate([frames[measure][index].ravel() for measure in frames.measures])
        file.write((row % (time, *values.tolist())).encode())


def read(path: Path, markers: Sequence[tuple[float, str]]) -> Frames:
    try:
        with open_text(path, detect_encoding(path)) as file:
            header, rows = _header_and_rows(path, file)
            origin, columns = _read_header(path, header)
            time = [cell.lower() for cell in header].index("time")
            wanted = [time, *np.concatenate([each.ravel() for each in columns.values()]).tolist()]
            data = _read_numbers(path, rows, len(header), wanted)
    except (OSError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    values = {measure: data[:, each].astype(np.float32, order="C") for measure, each in columns.items()}
    return Frames(data[:, time].copy(), values, origin, markers)


def _header_and_rows(path: Path, file: TextIO) -> tuple[list[str], Iterator[Row]]:
    """The header is the first line with a cell that says ``time``. Rows that are empty or comments are left out."""
    for above, line in enumerate(islice(file, _TITLE_LINES)):
        for separator in _SEPARATORS:
            cells = [cell.strip('"\ufeff \t\n\xa0').lower() for cell in line.split(separator)]
            if "time" in cells and len(cells) > 1:
                reader = csv.reader(chain([line], file), delimiter=separator, skipinitialspace=True)
                header = [cell.strip().strip("\ufeff") for cell in next(reader)]
                return header, ((above + reader.line_num, row) for row in reader if _holds_data(row))
    raise _not_a_result(path)


def _holds_data(row: list[str]) -> bool:
    return any(cell.strip(" \t\xa0\x1a\0") for cell in row) and not row[0].startswith("# ")


def _not_a_result(path: Path) -> InputError:
    return InputError(f"{path} is not a result of rtsync, which has time and a column for each measure:band:pair")


def _read_header(path: Path, header: list[str]) -> tuple[Origin, dict[str, NDArray[np.int64]]]:
    """What the columns mean, and for each measure their indices as ``(n_bands, n_columns)``."""
    keys = {column: cell.split(":", 2) for column, cell in enumerate(header) if cell.count(":") >= 2}
    places = {(measure.lower(), band.lower(), label): column for column, (measure, band, label) in keys.items()}
    measures = list(dict.fromkeys(measure for measure, _, _ in places))
    bands = list(dict.fromkeys(band for _, band, _ in places))
    if not 0 < len(places) == len(keys) or not MEASURES.keys() >= set(measures):
        raise _not_a_result(path)
    labels = {
        per: list(dict.fromkeys(label for measure, _, label in places if MEASURES[measure].per == per))
        for per in ("pair", "channel")
    }
    columns = {}
    for measure in measures:
        grid = list(product([measure], bands, labels[MEASURES[measure].per]))
        if lost := [key for key in grid if key not in places]:
            raise InputError(f"{path} is not a result of rtsync, or has lost its column {':'.join(lost[0])}")
        columns[measure] = np.reshape([places[key] for key in grid], (len(bands), -1))
    layout = Layout(tuple(bands), _pairs(path, labels["pair"], labels["channel"]))
    if labels["channel"] and (unnamed := set(layout.ch_names) - set(labels["channel"])):
        raise InputError(f"{path} has pairs with {min(unnamed)}, but has lost the columns of that channel itself")
    return Origin(layout, None, {}, tuple(labels["channel"])), columns


def _pairs(path: Path, labels: list[str], channels: list[str]) -> tuple[tuple[str, str], ...]:
    """Cut each label in two. Where names hold hyphens, the right cut leaves names that other labels share."""
    cuts = [[(label[:at], label[at + 1 :]) for at, sign in enumerate(label) if sign == "-"] for label in labels]
    counts = Counter(channels or (name for options in cuts for cut in options for name in cut))
    pairs = []
    for label, options in zip(labels, cuts, strict=True):
        scores = [sorted((counts[first], counts[second])) for first, second in options]
        if not scores or scores.count(max(scores)) > 1:
            raise InputError(f"{path}: the channels of {label!r} cannot be told apart: save the result as .npz")
        pairs.append(options[scores.index(max(scores))])
    return tuple(pairs)


def _read_numbers(path: Path, rows: Iterator[Row], width: int, wanted: list[int]) -> NDArray[np.float64]:
    """The table as ``(n_rows, width)``. Only the ``wanted`` columns, time first, are read: others may hold notes."""
    complete = _complete_rows(path, rows, width, wanted)
    sample = list(islice(complete, _SAMPLE_ROWS))
    marks = _decimal_marks([cells for _, cells in sample])
    table = []
    for number, cells in chain(sample, complete):
        values = np.full(width, np.nan)
        values[wanted] = _as_numbers(cells, marks, f"{path}, line {number}")
        if not np.isfinite(values[wanted[0]]):
            raise InputError(f"{path}, line {number} has no time: mend or remove the line")
        table.append(values)
    return np.reshape(table, (len(table), width))


def _complete_rows(path: Path, rows: Iterator[Row], width: int, wanted: list[int]) -> Iterator[Row]:
    needed = max(wanted) + 1
    for number, cells in rows:
        if len(cells) < needed or any(cell.strip() for cell in cells[width:]):
            raise InputError(f"{path}, line {number}: {len(cells)} cells where {width} belong: mend or remove the line")
        yield number, [cells[column] for column in wanted]


def _decimal_marks(sample: list[list[str]]) -> list[str]:
    """Each column's own mark if its cells tell, else that of the times. Nothing, if no cell holds a comma."""
    if not any("," in cell for cells in sample for cell in cells):
        return []
    own = [decimal_mark(column) for column in zip(*sample, strict=True)]
    return [mark or own[0] or "," for mark in own]


def _as_numbers(cells: list[str], marks: list[str], where: str) -> list[float]:
    if not marks:
        with suppress(ValueError):
            return list(map(float, cells))  # Many times quicker, and enough for a table as we wrote it.
    values = []
    for cell, mark in zip(cells, marks or repeat("."), strict=False):
        value = to_number(cell, mark)
        value = to_number(cell, "," if mark == "." else ".") if value is None else value
        if value is None:
            raise InputError(f"{where}: {cell.strip()[:40]!r} is not a number: mend it, or leave the cell empty")
        values.append(value)
    return values
