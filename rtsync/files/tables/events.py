"""Tells a table's samples from its other rows, and takes the markers from both."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.files.tables.cells import NOTES, Roles, Rows
from rtsync.files.tables.marker_columns import Event, MarkerColumn, marker_text
from rtsync.text import numbers
from rtsync.text.lines import cell_of

_EVEN = 0.3  # The share of the usual step by which most steps of even timestamps stay within it.
_ROOM = 1.5  # Usual steps between two samples that leave room for a lost one.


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

    def __init__(self, roles: Roles, sfreq: float, mask: int | None) -> None:
        self._roles = roles
        self.columns = {column: MarkerColumn(roles.names[column], sfreq, mask) for column in roles.markers}
        self._n_samples = 0
        self._held: dict[int, str] = {}
        """The cells of the last sample, in the columns of text."""
        self._usual = np.ones(roles.width, bool)
        """The columns that most samples fill."""

    def sort(self, rows: Rows, times: NDArray[np.float64] | None) -> Samples:
        """The events' rows count from the table's first sample, and one may belong to the block before."""
        values, signals = rows.values, self._roles.signals
        has_eeg = ~np.isnan(values[:, signals[0]])
        has_eeg[~has_eeg] = ~np.isnan(values[~has_eeg][:, signals]).all(axis=1)
        if times is not None and self._roles.clock in rows.texts:  # A row of totals has a word for its time.
            for row in np.flatnonzero(np.isnan(times) & has_eeg).tolist():
                has_eeg[row] = not rows.texts[self._roles.clock][row].strip().replace("nan", "").isalpha()
        kept, own = np.ones(len(values), bool), {}
        if not has_eeg.all():
            if has_eeg.any():
                self._usual = np.isnan(values[has_eeg]).mean(axis=0) < 0.5
            foreign = ~has_eeg & ~np.isnan(values[:, ~self._usual]).all(axis=1)
            own = self._from_event_rows(rows, has_eeg, foreign)
            kept = has_eeg | ~(foreign | _no_room(times, has_eeg))
            kept[list(own)] = False
        places = self._n_samples + np.cumsum(kept) - kept
        events = self._from_marker_columns(rows, has_eeg, places)
        for row, (text, source) in own.items():
            time = np.nan if times is None else times[row]
            events.append(Event(int(places[row]), text, time, self._stated_duration(rows, row), source))
        if not kept.all():
            values, times = values[kept], None if times is None else times[kept]
        self._n_samples += len(values)
        if has_eeg.any():
            last = np.flatnonzero(has_eeg)[-1]
            self._held = {column: cells[last] for column, cells in rows.texts.items()}
        return Samples(values, times, events, len(kept))

    def _from_marker_columns(self, rows: Rows, has_eeg: NDArray[np.bool_], places: NDArray[np.intp]) -> list[Event]:
        samples, places, events = np.flatnonzero(has_eeg), places[has_eeg], []
        for column, reader in self.columns.items():
            for place, together in groupby(reader.read(rows.texts[column][samples], places), lambda event: event.row):
                row = samples[np.searchsorted(places, place)] if place >= places[0] else None
                events += [one._replace(duration=self._stated_duration(rows, row, n)) for n, one in enumerate(together)]
        return events

    def _stated_duration(self, rows: Rows, row: int | None, index: int = 0) -> float:
        """The seconds in the column of durations, in a row or else in the last sample before them.

        OpenViBE has a duration for each code of a sample, with colons between them.
        """
        if self._roles.durations is None:
            return 0.0
        column, unit_s = self._roles.durations
        cell = self._held[column] if row is None else rows.texts[column][row]
        value = numbers.read_number(cell_of(cell.split(":"), index))
        return value * unit_s if value and 0 < value < np.inf else 0.0

    def _from_event_rows(
        self, rows: Rows, has_eeg: NDArray[np.bool_], foreign: NDArray[np.bool_]
    ) -> dict[int, tuple[str, str]]:
        """The text and source of the rows without EEG, but for texts that the samples around them have too."""
        others = np.flatnonzero(~has_eeg)
        previous = np.maximum.accumulate(np.where(has_eeg, np.arange(len(has_eeg)), -1))
        texts: dict[int, dict[int, str]] = {}
        for column, cells in rows.texts.items():
            is_marker = column in (*self._roles.markers, NOTES)
            at_start = self._held.get(column, cells[has_eeg.argmax()] if has_eeg.any() else "")
            for row in others[(cells[others] != "") & (cells[others] != "nan")].tolist():
                text = _own_text(cells[row]) if is_marker or numbers.is_word(cells[row]) else ""
                held = _own_text(cells[previous[row]] if previous[row] >= 0 else at_start)
                names_sensor = foreign[row] and held and not is_marker
                if text and text != held and not names_sensor:
                    texts.setdefault(row, {})[column] = text

        def source(columns: Iterable[int]) -> str:
            column = min(columns, key=lambda column: (column not in self.columns, column == NOTES))
            return "rows of text" if column == NOTES else self._roles.names[column]

        return {row: (" ".join(parts.values()), source(parts)) for row, parts in sorted(texts.items())}


def with_own_events(
    blocks: Iterable[Samples], sorter: Sorter, held_seconds: Callable[[], Mapping[tuple[str, int], float]]
) -> Iterator[Samples]:
    """The sorter's blocks, each with the events of its own rows, which then count from its start.

    ``held_seconds`` gives the durations of the markers that are held, by their column's name and their row. It is
    called only once a column seems to have such markers.
    """

    def completed(block: Samples, start: int, late: list[Event]) -> Samples:
        seconds = held_seconds() if any(column.may_hold for column in sorter.columns.values()) else {}
        events = []
        for event in sorted([event for event in block.events if event.row >= start] + late, key=lambda one: one.row):
            if (held := seconds.get((event.source, event.row), 0.0)) or not event.needs_hold:
                events.append(event._replace(row=max(event.row - start, 0), duration=event.duration or held))
        return block._replace(events=events)

    waiting, start = None, 0
    for block in blocks:
        if waiting:
            stop = start + len(waiting.values)
            yield completed(waiting, start, [event for event in block.events if event.row < stop])
            start = stop
        waiting = block
    if waiting:
        yield completed(waiting, start, [event for column in sorter.columns.values() for event in column.finish()])


def _own_text(cell: str) -> str:
    """What a cell says in a row without EEG, where a zero is only padding."""
    return "" if (text := marker_text(cell)) == "0" else text


def _no_room(times: NDArray[np.float64] | None, has_eeg: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The rows that lie between two samples which follow one another on an even clock."""
    steps = np.empty(0) if times is None else np.diff(times[has_eeg])
    known = steps[np.isfinite(steps)]
    usual = np.median(known) if len(known) else 0.0
    if not usual > 0 or np.quantile(np.abs(known - usual), 0.8) > _EVEN * usual:
        return np.zeros(len(has_eeg), bool)
    return np.concatenate([[False], steps < _ROOM * usual, [False]])[np.cumsum(has_eeg)]
