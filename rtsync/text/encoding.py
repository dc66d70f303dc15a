"""Opens text files in whatever encoding they were saved."""

import codecs
from pathlib import Path
from typing import TextIO

from rtsync.errors import InputError, log

HEAD_BYTES = 1 << 18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
ODD_BYTES = "rtsync-windows-1252"
"""The way to read bytes that do not fit the encoding, as when a file's first accent comes long after its head."""


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    odd = error.object[error.start : error.end]
    return odd.decode("cp1252", "replace") if error.encoding == "utf-8" else "\ufffd", error.end


codecs.register_error(ODD_BYTES, _as_windows_text)


def detect_encoding(path: Path) -> str:
    with path.open("rb") as file:
        return encoding_of(file.read(HEAD_BYTES), str(path))


def encoding_of(head: bytes, name: str) -> str:
    """The encoding of a text that starts with these bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError as error:
        if b"\0" in head.rstrip(b"\0"):
            raise InputError(f"{name} is not a text file: if it is a spreadsheet, save it as CSV") from None
        line = len((head[: error.start] + b".").splitlines())
        log.warning(
            "%s, line %d, is not UTF-8, so it is read as Windows-1252: if names look wrong, save it as UTF-8",
            name,
            line,
        )
        return "cp1252"
    return "utf-8"


def open_text(path: Path, encoding: str) -> TextIO:
    """The file, with every kind of line end read as a newline."""
    return path.open(encoding=encoding, errors=ODD_BYTES)
