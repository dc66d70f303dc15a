"""The lines of a table, whether it is plain or packed in an archive, and the cells of each line."""

import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, Protocol, cast

from rtsync.errors import InputError, listing
from rtsync.text import numbers
from rtsync.text.encoding import HEAD_BYTES, ODD_BYTES, encoding_of

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".easy")
_BLANK = ' \t,;|"\xa0\ufeff\x1a\0\n'
_COMMENT = re.compile(r'[\s",;]*(%|#(?!n/a|num!|value!|div/0!))', re.IGNORECASE)
_ARCHIVE_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError)
_SEPARATORS = ("\t", ";", "|", ",", " ")  # The less likely a mark is to stand inside a cell, the earlier it comes.
_PROBED_LINES = 12  # Enough that one odd line does not decide on the separator.
PROBED_CELLS = 200  # Of a line: enough to tell numbers from names.
_BATCH_CHARACTERS = 1 << 16
# The head reaches well beyond any title, but has fewer lines where they are very long.
_HEAD_LINES = 300
_LEAST_HEAD_LINES = 12
_HEAD_CHARACTERS = 4_000_000


class Line(NamedTuple):
    number: int
    text: str


class Row(NamedTuple):
    """The cells of a line, as many as it has. ``number`` counts the file's lines from 1."""

    number: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        """The text in a column without the spaces around it, or nothing if the row has no such column."""
        return "" if column is None else cell_of(self.cells, column).strip()


class Text(Protocol):
    """``name`` is what messages call it."""

    name: str

    def lines(self) -> Iterator[str]: ...

    def count(self) -> int: ...


class TextFile:
    """A text file, or the one table in a ``.zip`` or ``.gz``. ``inner`` is the name of the text itself."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self._path = path
        self._packing = path.suffix.lower()
        self.inner = PurePosixPath(path.stem if self._packing == ".gz" else path.name)
        with self._unpacking():
            self._member = self._only_table() if self._packing == ".zip" else ""
        self.inner = PurePosixPath(self._member) if self._member else self.inner
        with self._open() as file:
            head = file.read(HEAD_BYTES)
        try:
            self._encoding = encoding_of(head, self.name)
        except InputError:
            if self._packing not in (".zip", ".gz"):
                raise
            raise InputError(f"{path} holds {self.inner.name}, and only tables are read packed: unpack it") from None

    def lines(self) -> Iterator[str]:
        return chain.from_iterable(self._batches())  # Faster than a generator of single lines.

    def _batches(self) -> Iterator[list[str]]:
        with self._open() as file, io.TextIOWrapper(file, self._encoding, ODD_BYTES) as text:
            yield from iter(lambda: text.readlines(_BATCH_CHARACTERS), [])

    def count(self) -> int:
        """The number of lines."""
        count, piece = 0, ""
        with self._open() as file, io.TextIOWrapper(file, self._encoding, ODD_BYTES) as text:
            for piece in iter(lambda: text.read(HEAD_BYTES), ""):
                count += piece.count("\n")
        return count + (not piece.endswith("\n"))

    def beside(self, suffix: str) -> str:
        """The text of the file of the same name with another suffix, or nothing if there is none."""
        path = self._path.with_name(self.inner.stem + suffix)
        return path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""

    def _only_table(self) -> str:
        with zipfile.ZipFile(self._path) as archive:
            names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX)|/$", name)]
        tables = [name for name in names if name.lower().endswith(SUFFIXES)]
        tables = [name for name in tables if not name.lower().endswith(".txt")] or tables or names
        if len(tables) != 1:
            held = listing(tables, 4) or "nothing"
            raise InputError(f"{self._path} holds {held}, and not one table: unpack it, and name one recording")
        return tables[0]

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with self._unpacking(), ExitStack() as stack:
            if self._packing == ".zip":
                yield stack.enter_context(stack.enter_context(zipfile.ZipFile(self._path)).open(self._member))
            elif self._packing == ".gz":
                yield cast(IO[bytes], stack.enter_context(gzip.open(self._path)))
            else:
                yield stack.enter_context(self._path.open("rb"))

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except _ARCHIVE_ERRORS as error:
            raise InputError(f"cannot unpack {self._path}, which is damaged or locked ({error})") from error


def read_head(text: Text, after: int = 0) -> list[Line]:
    """The lines up to line ``after``, and enough beyond it to show the table's shape. None is blank."""
    head, n_beyond, size = [], 0, 0
    for number, line in enumerate(text.lines(), 1):
        if not is_blank(line):
            head.append(Line(number, tidy(line)))
            n_beyond += number > after
            size += len(line)
        if n_beyond >= _HEAD_LINES or (n_beyond >= _LEAST_HEAD_LINES and size > _HEAD_CHARACTERS):
            break
    return head


def is_blank(line: str) -> bool:
    return not line.strip(_BLANK)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def tidy(line: str) -> str:
    return line.strip("\n\ufeff\x1a\0")


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def has_open_quote(line: str, separator: str) -> bool:
    """Whether a line ends inside a quoted cell, as when a spreadsheet's cell holds a line break."""
    if '"' not in line:
        return False
    mark, opened = r"\s" if separator == " " else re.escape(separator), r' *"(?:[^"]|"")*+'
    whole_cell = rf'(?:{opened}"|(?! *"))[^{mark}]*+{mark}'
    return bool(re.fullmatch(rf"(?:{whole_cell})*+{opened}", line))


def cell_of(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def count_numbers(cells: list[str]) -> int:
    return sum(map(numbers.is_number, cells[:PROBED_CELLS]))


def find_separator(lines: list[Line]) -> str:
    """The first mark that cuts half of the later lines, unless it leaves numbers joined that a further one parts."""
    probe = [line.text for line in lines[len(lines) // 2 :][-_PROBED_LINES:]]
    rows = {mark: [split(text, mark) for text in probe] for mark in _SEPARATORS}
    cutting = [mark for mark in _SEPARATORS if 2 * sum(len(row) > 1 for row in rows[mark]) >= len(probe)]
    best = cutting[0] if cutting else _SEPARATORS[0]
    for mark in cutting[1:]:
        n_joined = sum(any(_joins_numbers(cell, mark) for cell in row[:PROBED_CELLS]) for row in rows[best])
        if 2 * n_joined >= len(probe) and sum(map(count_numbers, rows[mark])) > sum(map(count_numbers, rows[best])):
            best = mark
    return best


def _joins_numbers(cell: str, mark: str) -> bool:
    if mark not in cell or numbers.is_number(cell):
        return False
    parts = split(cell, mark)[:PROBED_CELLS]
    return count_numbers(parts) > max(1, sum(map(numbers.is_word, parts)))
