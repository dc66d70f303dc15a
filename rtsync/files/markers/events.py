"""Markers from a file of their own: any table of onsets and labels, or MNE's events and annotations."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log, unheard, unknown
from rtsync.files.libraries import reading
from rtsync.files.markers.model import BIDS_EVENTS, Marker, tells_of_eeg
from rtsync.files.markers.triggers import code_text
from rtsync.files.recording import Recording
from rtsync.text import numbers
from rtsync.text.lines import Row
from rtsync.text.table import Table, no_number

# The names of columns, the likeliest first.
_ONSETS = (
    "onsets?",
    r"(\w+_)?(onset|start|begin)(_?time)?|time_?stamps?|times?|t|sec(ond)?s?|ms",
    "latency|samples?",
    r"(?!re(sponse|action))\w*(onset|time|latency|sample)\w*",
)
_LABELS = (
    "trial_type",
    "labels?|conditions?|class|description",
    "(event|marker|annotation|cue|stimulus|trigger)s?",
    "(event_?|marker_?|stim_?|trigger_?)?(type|name|text|label)",
    "(event_?|marker_?|stim_?|trigger_?)?(value|code)|(event|marker|stim|trigger)_?id",
)
_DURATIONS = "durations?|dur|length"
_ENDS = r"(\w+_)?(offset|end|stop)(_?time)?"
_READ_BY_MNE = (".fif", ".fif.gz", ".edf", ".bdf", ".vmrk")
_MNE_HEADER = ["onset", "duration", "description"]
_NEAR_SECONDS = 1.0  # Clocks that start as close together as this need not be told apart.


def read_events(path: Path, recording: Recording, source: str, column: str | None = None) -> list[Marker]:
    """The file's markers, on the recording's clock. ``column`` names the labels' column, if not the likeliest."""
    clock = _SampleClock(recording)
    if path.name.lower().endswith(_READ_BY_MNE):
        markers = _read_by_mne(path, clock)
    else:
        markers = _read_table(events_table(path), clock, column)
    if not markers:
        raise InputError(f"{path} holds no events: give a table with a row for each, such as onset,label")
    inside = [marker._replace(source=source) for marker in markers if clock.holds(marker.time, marker.duration)]
    # MNE's own files go on listing the events that were cropped from the recording's start.
    n_cropped = sum(clock.zero <= marker.time < clock.start for marker in markers) if _is_fif(path) else 0
    if 2 * len(inside) < max(len(markers) - n_cropped, 1):
        raise InputError(
            f"{len(markers) - len(inside)} of the {len(markers)} events of {path} lie outside the "
            f"{clock.end - clock.start:.4g} s of {recording.name}: give the onsets in seconds from its first sample, "
            "or name their column 'onset (ms)' or 'sample'"
        )
    if len(inside) < len(markers):
        log.warning("%d events of %s lie outside the EEG, and are left out", len(markers) - len(inside), path.name)
    return inside


def events_table(path: Path) -> Table:
    return Table(path, "a table of events", "|".join((*_ONSETS, *_LABELS, _DURATIONS, _ENDS)))


class _SampleClock:
    """When a recording's samples were taken."""

    def __init__(self, recording: Recording) -> None:
        self.sfreq, self.first_sample = recording.sfreq, recording.first_sample
        self._first_date, self._stamps = recording.first_date, None
        with unheard():
            if (first := next(recording.blocks(), None)) and first.stamps is not None:
                self._stamps = np.concatenate([one.stamps for one in recording.blocks() if one.stamps is not None])
        self.start = 0.0 if self._stamps is None else float(self._stamps[0])
        self.zero = -self.first_sample / self.sfreq
        """Where the recording's own clock has its 0. That of a cropped FIF file ran before its first sample."""
        self.origin = recording.onset_origin() if recording.onset_origin else self.start
        self.end = recording.most_samples / self.sfreq if self._stamps is None else float(self._stamps[-1])

    def holds(self, time: float, duration: float = 0.0) -> bool:
        return time + duration >= self.start - 1 / self.sfreq and time <= self.end

    def at_samples(self, samples: NDArray) -> NDArray[np.float64]:
        if self._stamps is None:
            return samples / self.sfreq
        return np.interp(samples, np.arange(len(self._stamps)), self._stamps, -np.inf, np.inf)

    def at_seconds(self, onsets: NDArray, name: str, are_stamps: bool) -> NDArray[np.float64]:
        """Onsets count from the first sample, or are on the recording's own clock, whichever holds more of them."""
        if self._first_date and any(map(self.holds, onsets - self._first_date)):
            return onsets - self._first_date
        n_counted, n_stamped = (sum(map(self.holds, onsets + shift)) for shift in (self.origin, self.zero))
        is_stamped = are_stamps if n_stamped == n_counted else n_stamped > n_counted
        if n_stamped == n_counted > 0 and self.start - self.zero > _NEAR_SECONDS and not name.endswith(BIDS_EVENTS):
            own = f"on the recording's clock, which is at {self.start - self.zero:.6g} s at its first sample"
            taken, other = (own, "onset") if is_stamped else ("from the first sample", "timestamp")
            log.warning(
                "the onsets of %s are taken to count %s: if not, give them in seconds under the header %s,label",
                name, taken, other,
            )  # fmt: skip
        return onsets + (self.zero if is_stamped else self.origin)


def _is_fif(path: Path) -> bool:
    return path.name.lower().endswith((".fif", ".fif.gz"))


def _read_by_mne(path: Path, clock: _SampleClock) -> list[Marker]:
    import mne

    with reading(path), mne.use_log_level("error"):
        if _is_fif(path) and "annot" not in path.name.lower():
            samples, _, codes = mne.read_events(path).T
            times = clock.at_samples(samples - clock.first_sample)
            return [Marker(time, str(code)) for time, code in zip(times.tolist(), codes.tolist(), strict=True)]
        notes = mne.read_annotations(path, sfreq=clock.sfreq)
    # In MNE's own files they count from the start of the measurement, which a cropped recording lies after.
    start = clock.origin + clock.zero if _is_fif(path) else clock.origin
    return [Marker(start + float(one["onset"]), str(one["description"]), float(one["duration"])) for one in notes]


def _read_table(table: Table, clock: _SampleClock, column: str | None) -> list[Marker]:
    if not table.rows:
        return []
    if not table.header:
        return _without_header(table, clock)
    onset, duration, end = table.find(*_ONSETS), table.find(_DURATIONS), table.find(_ENDS)
    if onset is None:  # Its name may be in any language.
        taken = (duration, end, table.find(*_LABELS))
        rising = [index for index in range(table.width) if index not in taken and _are_rising_onsets(table, index)]
        onset = rising[0] if len(rising) == 1 else None
    if onset is None:
        raise InputError(f"{table.name} has no column of onsets among {listing(table.header)}: name it onset")
    if len(alike := table.find_all(*_ONSETS)) > 1:
        names = listing(table.header[index] for index in alike[1:])
        log.warning("the onsets of %s are taken from %s, not %s: to choose, name one onset", table.name,
                    table.header[onset], names)  # fmt: skip
    labels = _label_columns(table, {onset, duration, end}, column)
    rows = _timed_rows(table, onset)
    onsets = np.array([_time(table, row, onset) for row in rows])
    times, unit_seconds = _on_clock(onsets, table, onset, clock)
    lengths = np.zeros(len(rows))
    if duration is not None:
        own_unit = 1 / clock.sfreq if "sample" in table.unit(duration) else _seconds_in(table, duration)
        lengths += [table.number(row, duration) * (own_unit or unit_seconds) for row in rows]
    elif end is not None:
        lengths += ([_time(table, row, end) for row in rows] - onsets) * unit_seconds
    markers = _markers(table, rows, times, labels, lengths)
    if (usual := table.find(*_LABELS)) is None or column is None:
        return markers
    # Whichever column has the labels, what the usual one says of the EEG itself still holds.
    return [
        marker._replace(text=row.cell(usual)) if tells_of_eeg(row.cell(usual)) else marker
        for marker, row in zip(markers, rows, strict=True)
    ]


def _on_clock(onsets: NDArray, table: Table, column: int, clock: _SampleClock) -> tuple[NDArray[np.float64], float]:
    """The times of a column's onsets, and the seconds in one of its units."""
    name, unit, latest = table.header[column].lower(), table.unit(column), onsets.max(initial=0)
    if re.search(r"sample(?!.*time)", name + unit):
        if clock.first_sample:  # MNE's events count the samples before it too.
            return clock.at_seconds(onsets / clock.sfreq, table.name, are_stamps=True), 1 / clock.sfreq
        return clock.at_samples(onsets), 1 / clock.sfreq
    if "latency" in name and not unit and latest > clock.end - clock.start:
        log.warning("the latencies of %s are taken as EEGLAB's samples: if not, name them 'onset (ms)'", table.name)
        return clock.at_samples(onsets - 1), 1 / clock.sfreq
    unit_seconds = _seconds_in(table, column) or numbers.unix_scale(latest) or 1.0
    are_stamps = "stamp" in name or (table.header == _MNE_HEADER and clock.first_sample > 0)
    return clock.at_seconds(onsets * unit_seconds, table.name, are_stamps), unit_seconds


def _without_header(table: Table, clock: _SampleClock) -> list[Marker]:
    """MNE's events; or an onset and a label, perhaps with a row's number, and with Audacity's end or a duration."""
    rows, last = table.rows, table.width - 1
    if not 1 <= last <= 3:
        raise InputError(f"{table.name} has no header that tells its columns: name them, such as onset,label")
    if last > 1 and all(row.cell(n).isdecimal() for row in rows for n in (0, last - 1, last)):
        samples = np.array([table.number(row, 0) for row in rows])
        # MNE has the sample, perhaps its time, the code before and the code.
        follow_codes = {row.cell(last - 1) for row in rows} <= {"0", *(row.cell(last) for row in rows)}
        if follow_codes and (last == 3 or samples.max() > clock.end - clock.start):
            return _markers(table, rows, clock.at_samples(samples - clock.first_sample), [last], np.zeros(len(rows)))
    columns = range(table.width)
    timed = [n for n in columns if 2 * sum(numbers.is_number_or_time(row.cell(n)) for row in rows) > len(rows)]
    onset = max(timed, key=lambda column: _are_onsets(table, column), default=0)
    worded = [n for n in columns if n != onset and any(numbers.is_word(row.cell(n)) for row in rows)]
    first_is_code = onset > 0 and (onset == last or not _counts_rows(table, 0))
    label = max(worded, default=0 if first_is_code else last)
    rows = _timed_rows(table, onset)
    onsets, lengths = np.array([_time(table, row, onset) for row in rows]), np.zeros(len(rows))
    if onset + 1 in timed and onset + 1 not in (label, *worded):
        lengths = np.array([table.number(row, onset + 1) for row in rows])
        if len(rows) > 1 and np.all(lengths >= onsets) and np.all(lengths[1:] > lengths[:-1]):  # They are ends.
            lengths -= onsets
    return _markers(table, rows, clock.at_seconds(onsets, table.name, False), [label], lengths)


def _are_onsets(table: Table, column: int) -> bool:
    """Codes come again and again, and the numbers of rows go up in ones."""
    return 2 * len({row.cell(column) for row in table.rows}) > len(table.rows) and not _counts_rows(table, column)


def _are_rising_onsets(table: Table, column: int) -> bool:
    values = [numbers.read_number(row.cell(column).replace(",", ".")) for row in table.rows]
    steps = np.diff(np.array(values, np.float64))
    return table.holds_numbers(column) and _are_onsets(table, column) and not np.any(steps < 0)


def _counts_rows(table: Table, column: int) -> bool:
    cells = [row.cell(column) for row in table.rows]
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _label_columns(table: Table, taken: set[int | None], column: str | None) -> list[int]:
    """The columns in which a row's label is looked for, in turn."""
    if column is not None:
        names = [name.casefold() for name in table.header]
        if column.strip().casefold() not in names:
            raise unknown(f"column of {table.name}", column, table.header)
        return [names.index(column.strip().casefold())]
    named = [found for pattern in _LABELS if (found := table.find(pattern)) not in taken and found is not None]
    others = [index for index, name in enumerate(table.header) if name and index not in taken]
    guessed = others if len(others) == 1 else [index for index in others if not table.holds_numbers(index)]
    if not named and len(guessed) != 1:
        raise InputError(
            f"it is unclear which column of {table.name} has the labels, among {listing(table.header)}: "
            "name it label, or give --markers FILE:COLUMN"
        )
    return named or guessed


def _timed_rows(table: Table, onset: int) -> list[Row]:
    if untimed := [str(row.number) for row in table.rows if numbers.is_missing(row.cell(onset))]:
        log.warning("%s has no onset in line %s, which is left out", table.name, listing(untimed))
    return [row for row in table.rows if not numbers.is_missing(row.cell(onset))]


def _time(table: Table, row: Row, column: int) -> float:
    cell = row.cell(column)
    if ":" not in cell:
        return table.number(row, column)
    if (seconds := numbers.to_seconds(cell)) is None:
        raise no_number(table.name, row.number, column, cell)
    return seconds


def _seconds_in(table: Table, column: int) -> float | None:
    """The seconds in the unit that a column states. Times such as 01:30.5 are read as seconds, whatever it says."""
    if any(":" in row.cell(column) for row in table.rows):
        return 1.0
    return numbers.seconds_in(table.unit(column) or table.header[column])


def _markers(table: Table, rows: list[Row], times: NDArray, labels: list[int], lengths: NDArray) -> list[Marker]:
    lengths = np.nan_to_num(lengths, posinf=0.0).clip(0)
    return [
        Marker(time, _label(table, row, labels), length)
        for row, time, length in zip(rows, times.tolist(), lengths.tolist(), strict=True)
    ]


def _label(table: Table, row: Row, columns: list[int]) -> str:
    """The first cell that says something. A condition may well be called none, so only BIDS's n/a says nothing."""
    text = next((cell for column in columns if (cell := row.cell(column)).lower() not in ("", "n/a", "nan")), "n/a")
    value = None if text.isdecimal() or not numbers.is_number(text) else numbers.read_number(text)
    return code_text(value) if value is not None and value.is_integer() else text
