"""Tells a table's samples from its other rows, and takes the markers from both."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.files.markers.triggers import code_text
from rtsync.files.tables.cells import NOTES, Roles, Rows
from rtsync.text import numbers

_SEVERAL = re.compile(r"\d{3,}(:\d{3,})+")  # The codes that OpenViBE has for one sample.
_EVEN = 0.3  # The share of the usual step by which most steps of even stamps stay within it.
_ROOM = 1.5  # Usual steps between two samples that leave room for a lost one.


class Event(NamedTuple):
    row: int
    """The sample that it came with, or the one that follows it."""
    text: str
    time: float = np.nan
    """What the clock's column says, if the event has a row of its own."""
    duration: float = 0.0
    source: str = ""
    """The name of its column."""


class Samples(NamedTuple):
    values: NDArray[np.float64]
    times: NDArray[np.float64] | None
    events: list[Event]
    n_rows: int
    """With those that are no samples."""


class Sorter:
    """Follows one pass through a table.

    A row without EEG is an event if it has a text of its own, and another sensor's if it fills a column that the
    samples leave empty. Any other is a lost sample, unless the clock has no room for one.
    """

    def __init__(self, roles: Roles) -> None:
        self._roles = roles
        self._held: dict[int, str] = {}
        """The cells of the last sample, in the columns of text."""
        self._usual = np.ones(roles.width, bool)
        """The columns that most samples fill."""

    def sort(self, rows: Rows, times: NDArray[np.float64] | None) -> Samples:
        values, signals = rows.values, self._roles.signals
        has_eeg = ~np.isnan(values[:, signals[0]])
        has_eeg[~has_eeg] = ~np.isnan(values[~has_eeg][:, signals]).all(axis=1)
        if times is not None and self._roles.clock in rows.texts:  # A row of totals has a word for its time.
            for row in np.flatnonzero(np.isnan(times) & has_eeg).tolist():
                has_eeg[row] = not rows.texts[self._roles.clock][row].strip().replace("nan", "").isalpha()
        kept, events = np.ones(len(values), bool), self._from_marker_columns(rows, has_eeg)
        if not has_eeg.all():
            if has_eeg.any():
                self._usual = np.isnan(values[has_eeg]).mean(axis=0) < 0.5
            foreign = ~has_eeg & ~np.isnan(values[:, ~self._usual]).all(axis=1)
            own = self._from_event_rows(rows, has_eeg, foreign)
            kept = has_eeg | ~(foreign | _no_room(times, has_eeg))
            kept[list(own)] = False
            events += [Event(row, text, np.nan if times is None else times[row]) for row, text in own.items()]
            before: NDArray[np.intp] = np.cumsum(kept) - kept
            events = [event._replace(row=int(before[event.row])) for event in sorted(events)]
            values, times = values[kept], None if times is None else times[kept]
        if has_eeg.any():
            last = np.flatnonzero(has_eeg)[-1]
            self._held = {column: cells[last] for column, cells in rows.texts.items()}
        return Samples(values, times, events, len(kept))

    def _from_marker_columns(self, rows: Rows, has_eeg: NDArray[np.bool_]) -> list[Event]:
        """A marker where such a column changes to something, so that one which is held counts once."""
        samples, events = np.flatnonzero(has_eeg), []
        for column in self._roles.markers:
            cells = np.concatenate([np.array([self._held.get(column, "")], object), rows.texts[column][samples]])
            for index in np.flatnonzero(cells[1:] != cells[:-1]).tolist():
                text = _marker_text(cells[index + 1])
                if text and text != _marker_text(cells[index]):
                    codes = text.split(":") if _SEVERAL.fullmatch(text) else [text]
                    events += [Event(int(samples[index]), code) for code in codes]
        return events

    def _from_event_rows(self, rows: Rows, has_eeg: NDArray[np.bool_], foreign: NDArray[np.bool_]) -> dict[int, str]:
        """The texts of the rows without EEG, but for those that the samples around them have too."""
        others = np.flatnonzero(~has_eeg)
        previous = np.maximum.accumulate(np.where(has_eeg, np.arange(len(has_eeg)), -1))
        texts: dict[int, list[str]] = {}
        for column, cells in rows.texts.items():
            is_marker = column in (*self._roles.markers, NOTES)
            at_start = self._held.get(column, cells[has_eeg.argmax()] if has_eeg.any() else "")
            for row in others[(cells[others] != "") & (cells[others] != "nan")].tolist():
                text = _marker_text(cells[row]) if is_marker or numbers.is_word(cells[row]) else ""
                held = _marker_text(cells[previous[row]] if previous[row] >= 0 else at_start)
                names_sensor = foreign[row] and held and not is_marker
                if text and text != held and not names_sensor:
                    texts.setdefault(row, []).append(text)
        return {row: " ".join(parts) for row, parts in texts.items()}


def _marker_text(cell: str) -> str:
    """What a cell says as a marker: nothing if it is empty or zero."""
    text = cell.strip()
    if not any(map(str.isalnum, text)) or numbers.is_missing(text):
        return ""
    value = numbers.read_number(text)
    if value is None:
        return text
    if value == 0 or np.isnan(value):
        return ""
    return code_text(value) if value.is_integer() and not text.isdecimal() else text


def _no_room(times: NDArray[np.float64] | None, has_eeg: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The rows that lie between two samples which follow one another on an even clock."""
    steps = np.empty(0) if times is None else np.diff(times[has_eeg])
    known = steps[np.isfinite(steps)]
    usual = np.median(known) if len(known) else 0.0
    if not usual > 0 or np.quantile(np.abs(known - usual), 0.8) > _EVEN * usual:
        return np.zeros(len(has_eeg), bool)
    return np.concatenate([[False], steps < _ROOM * usual, [False]])[np.cumsum(has_eeg)]
