"""Markers from a column of a table that holds codes or words beside the samples."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.files.markers.triggers import TriggerReader, code_text
from rtsync.files.tables.columns import holds_states
from rtsync.montage.electrodes import Channel
from rtsync.text import numbers

_LEAST_BLOCK_S = 1.0  # A marker that is held for so long says which block the samples belong to.
_SIGN_OF_HOLD_ROWS = 256  # Half of the smallest block, so one block of look-ahead shows a hold at any rate.
_SEVERAL = re.compile(r"\d{3,}(:\d{3,})+")  # The codes that OpenViBE has for one sample.
_CODE = re.compile(r"[1-9][0-9]{0,14}")
_PORT = re.compile(r"trig|trg|status|sti(?![a-z])|^stim$", re.IGNORECASE)  # Names for an amplifier's own input.
_LEAST_REST_ROWS = 16  # Shorter runs of empty cells may be the rest of a packet, or cells that were lost.


class Event(NamedTuple):
    row: int
    """The sample that it came with, or the one that follows it."""
    text: str
    time: float = np.nan
    """What the clock's column says, if the event has a row of its own."""
    duration: float = 0.0
    source: str = ""
    """The name of its column."""
    needs_hold: bool = False
    """Whether it is a marker only if it proves to be among its column's ``held_rows``."""


class MarkerColumn:
    """Follows one column through one pass, and counts its rows from the table's first sample.

    Each change to something is a marker, so that one which is held counts once. Whole numbers are read as a trigger
    channel's are, with its mask and without its glitches. Zero is a code only in a column that rests empty or at -1,
    or that labels the samples block by block.
    """

    def __init__(self, name: str, sfreq: float, mask: int | None) -> None:
        self.name = name
        self._holds_states = holds_states(Channel(name))
        self.may_hold = self._holds_states
        """Whether its name, or the rows so far, suggest that it has ``held_rows``."""
        self._held_markers: dict[int, int] = {}
        self._held_zeros: dict[int, int] = {}
        self._least_held_rows, self._mask = _LEAST_BLOCK_S * sfreq, mask
        self._port = TriggerReader({0: name}, sfreq, mask)
        self._give_port(np.zeros(1), np.zeros(1))  # So that a code in the first row is a change.
        self._text, self._since = "", 0
        self._rests_at_minus_one: bool | None = None
        self._n_empty_rows = self._n_to_empty = self._n_to_zero = 0

    @property
    def held_rows(self) -> dict[int, int]:
        """For each marker that is held for a block's length, its row and the number of its rows.

        Zero counts only in a column that holds another marker too.
        """
        return self._held_markers | self._held_zeros if self._held_markers else {}

    def read(self, cells: NDArray[np.object_], rows: NDArray[np.intp]) -> list[Event]:
        """The markers of the next samples. One in the very last of them may come with the following call."""
        if not len(cells):
            return []
        starts = np.flatnonzero(np.concatenate([[True], cells[1:] != cells[:-1]]))
        lengths = np.diff(starts, append=len(cells))
        texts = self._texts(cells[starts].tolist(), lengths)
        zero_is_code = self._rests_empty(texts, lengths)
        events = []
        for text, row, length in zip(texts, rows[starts].tolist(), lengths.tolist(), strict=True):
            at_rest = text == "0" and not zero_is_code
            is_marker = text != "" and (not at_rest or self._holds_states)
            if text != self._text:
                self._text, self._since = text, row
                if is_marker and not _CODE.fullmatch(text):
                    several = text.split(":") if _SEVERAL.fullmatch(text) else [text]
                    events += [Event(row, code, source=self.name, needs_hold=at_rest) for code in several]
            n_held = row + length - self._since if is_marker else 0
            self.may_hold |= n_held >= min(self._least_held_rows, _SIGN_OF_HOLD_ROWS)
            if n_held >= self._least_held_rows:
                (self._held_zeros if at_rest else self._held_markers)[self._since] = n_held
        codes = [int(text) if _CODE.fullmatch(text) else 0 for text in texts]
        return events + self._give_port(np.repeat(codes, lengths), rows)

    def finish(self) -> list[Event]:
        """A code in the last rows. An amplifier's input also gets a warning if it seems to need a mask."""
        events = self._give_port(np.zeros(1), np.zeros(1))
        if _PORT.search(self.name):
            self._port.finish()
        return events

    def _give_port(self, codes: NDArray, rows: NDArray) -> list[Event]:
        return [Event(int(one.time), one.text, source=self.name) for one in self._port.read(codes[:, None], rows)]

    def _texts(self, cells: list[str], lengths: NDArray[np.intp]) -> list[str]:
        """What each run of equal cells says, once the mask is applied."""
        said = {cell: marker_text(cell) for cell in set(cells)}
        if self._rests_at_minus_one is None:
            n_at_minus_one = lengths[[said[cell] == "-1" for cell in cells]].sum()
            self._rests_at_minus_one = bool(2 * n_at_minus_one > lengths.sum())
        for cell, text in said.items():
            if text == "-1" and self._rests_at_minus_one:
                said[cell] = ""
            elif self._mask and _CODE.fullmatch(text):
                said[cell] = str(int(text) & self._mask)
        return [said[cell] for cell in cells]

    def _rests_empty(self, texts: list[str], lengths: NDArray[np.intp]) -> bool:
        """Whether so far the column goes back to empty rather than to zero, and stays there."""
        for before, text, length in zip([self._text, *texts], texts, lengths.tolist(), strict=False):
            self._n_empty_rows += length * (text == "")
            self._n_to_empty += text == "" and before != ""
            self._n_to_zero += text == "0" and before not in ("", "0")
        stays = self._n_empty_rows >= _LEAST_REST_ROWS * max(self._n_to_empty, 1)
        return stays and self._n_to_empty >= self._n_to_zero


def marker_text(cell: str) -> str:
    """What a cell says as a marker: 7.0 is ``7``, and ``n/a`` is nothing."""
    text = unicodedata.normalize("NFC", cell).replace("\0", "").strip()
    if not any(map(str.isalnum, text)) or numbers.is_missing(text):
        return ""
    value = numbers.read_number(text)
    if value is None:
        return text
    if np.isnan(value):
        return ""
    return code_text(value) if value == 0 or (value.is_integer() and not text.isdecimal()) else text
