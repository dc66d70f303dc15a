"""Other views of a table's lines: turned on its side, or without the lines of other sensors."""

import re
from collections.abc import Iterator

from rtsync.text.lines import SUFFIXES as SUFFIXES
from rtsync.text.lines import Text, is_blank, is_comment, split


class Turned:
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


class Sifted:
    """A table in which the lines that hold a pattern are as if empty, and are not counted."""

    def __init__(self, text: Text, pattern: str) -> None:
        self.name = text.name
        self._text, self._pattern = text, re.compile(pattern)

    def lines(self) -> Iterator[str]:
        return ("\n" if self._pattern.search(line) else line for line in self._text.lines())

    def count(self) -> int:
        return sum(line != "\n" for line in self.lines())
