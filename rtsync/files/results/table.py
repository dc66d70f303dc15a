"""Results as a table: ``time``, then a column for each ``measure:band:pair`` or ``measure:band:channel``.

A table may have passed through a spreadsheet, so any usual separator, decimal mark and encoding is read.
"""

import csv
import io
from collections import Counter
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from rtsync import limits
from rtsync.errors import InputError
from rtsync.frames import Frames, Layout, Origin
from rtsync.measures import MEASURES
from rtsync.text.table import Table

_TEXT_PER_BYTE = 4  # A value of four bytes takes up to 16 characters.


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
    table = Table(path, "a result", r"time|\w+:.+:.+", _TEXT_PER_BYTE * limits.MAX_RESULT_BYTES)
    origin, columns = _read_header(path, table.header)
    if (time := table.find("time")) is None:
        raise _not_a_result(path)
    data = _read_numbers(table, [time, *np.concatenate([each.ravel() for each in columns.values()]).tolist()])
    values = {measure: data[:, each].astype(np.float32, order="C") for measure, each in columns.items()}
    return Frames(data[:, time].copy(), values, origin, markers)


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


def _read_numbers(table: Table, wanted: list[int]) -> NDArray[np.float64]:
    """The table as ``(n_rows, width)``. Only the ``wanted`` columns, time first, are read: others may hold notes."""
    rows, last = [], max(wanted)
    for row in table.stream():
        table.require(row, last)
        values = np.full(table.width, np.nan)
        values[wanted] = table.numbers(row, wanted)
        if not np.isfinite(values[wanted[0]]):
            raise InputError(f"{table.name}, line {row.number} has no time: mend or remove the line")
        rows.append(values)
    return np.reshape(rows, (len(rows), table.width))
