"""Writes results as CSV that R, pandas and spreadsheets read alike."""

import codecs
import csv
import io
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from rtsync.text.table import as_spreadsheet_text

_ROWS_AT_ONCE = 1000  # So that a long table is never held whole.
_text = lru_cache(maxsize=4096)(as_spreadsheet_text)  # A few names fill most cells.


def write(file: BinaryIO, rows: Iterable[Sequence[Any]]) -> bool:
    """Write rows as UTF-8, and tell whether all of it is ASCII. NaN is an empty cell, and users' text stays text."""
    is_ascii, waiting = True, iter(rows)
    while some := list(islice(waiting, _ROWS_AT_ONCE)):
        text = io.StringIO()
        csv.writer(text).writerows(map(_cell, row) for row in some)
        is_ascii &= text.getvalue().isascii()
        file.write(text.getvalue().encode(errors="backslashreplace"))  # A file's name may be in no encoding.
    return is_ascii


def heading(columns: Sequence[str], is_ascii: bool) -> bytes:
    """The start of the file. Without the byte order mark, Excel would misread all that is not ASCII."""
    return codecs.BOM_UTF8 * (not is_ascii) + ",".join(columns).encode() + b"\r\n"


def whole(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    body = io.BytesIO()
    return heading(columns, write(body, rows)) + body.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    return "" if value != value else format(value, ".7g")
