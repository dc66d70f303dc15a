"""What each column of a table is: a channel with its label and unit, a clock, or a column of markers."""

import re
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from rtsync.errors import InputError, unknown
from rtsync.files.markers.triggers import is_trigger
from rtsync.files.tables.devices import Device, ExportLayout
from rtsync.files.tables.header import Header
from rtsync.files.tables.shape import Shape
from rtsync.limits import MAX_CHANNELS
from rtsync.montage.channels import choose_channels
from rtsync.montage.electrodes import Channel
from rtsync.montage.evidence import NO_EVIDENCE, Judgement
from rtsync.settings import Settings
from rtsync.text import numbers

TIME, MARKER = "Time", "Marker"
_TIME = re.compile(r"time|^(t|ts|secs?|seconds?|ms|milliseconds?|zeit|temps|tiempo)(?![a-z0-9])", re.IGNORECASE)
_STATE = re.compile(r"labels?|class|condition", re.IGNORECASE)
_DURATION = re.compile(
    rf"(?:event|marker|stim\w*?)?[ _.]?duration(?:[ _(\[]+({numbers.TIME_UNITS})[)\]]?)?", re.IGNORECASE
)
_WITH_UNIT = re.compile(r"(.*?\S)\s*(?:[(\[]([^()\[\]]*)[)\]]|[_ /]([mµμu]V))")
_UNIT = re.compile(r"[mµμun]?[vs]|g|sec\w*|m\w+s", re.IGNORECASE)
_STATED = re.compile(r"^\W*number of (?:eeg )?channels\W*(\d{1,4})", re.IGNORECASE | re.MULTILINE)
_LISTED = re.compile(r"^\s*channel (\d+):(?:\s*position:)? *(\S+)(?:\s*type: *(\w+))?", re.IGNORECASE | re.MULTILINE)
_STEADY = 0.8  # The share of equal steps in a counter, or in a value that is held from row to row.
_RISING = 0.9  # The share of a clock's steps that do not go back.


def named_channels(header: Header, shape: Shape, device: Device) -> list[Channel]:
    channels = []
    for column, name in enumerate(header.names or ()):
        label, unit = name or "unnamed", header.units[column] if column < len(header.units) else ""
        if (parts := _WITH_UNIT.fullmatch(label)) and _UNIT.fullmatch(parts[2] or parts[3] or ""):
            label, unit = parts[1], parts[2] or parts[3]
        if device.spare and re.fullmatch(device.spare, label, re.IGNORECASE):
            kind = "Aux"
        else:
            kind = TIME if _TIME.search(label) else "Text" if column in shape.text else ""
        if device.to_microvolts and "EXG" in label:
            unit = "microvolts"
        channels.append(Channel(label, kind, unit))
    return _without_steady_unknowns(channels, shape)


def unnamed_channels(shape: Shape, device: Device, notes: str) -> list[Channel]:
    """The columns of a table without a header. ``notes`` may say how many are EEG, and name them."""
    channels = [Channel(kind="Text" if column in shape.text else "") for column in range(shape.width)]
    clock = dated_column(shape)
    if layout := device.layout:
        eeg = _device_channels(layout, (clock or shape.width) - layout.first_eeg, notes)
        count, unit = len(eeg), "microvolts" if device.to_microvolts else ""
        channels = [Channel(kind="Aux")] * shape.width
        channels[layout.first_eeg : layout.first_eeg + count] = [channel._replace(unit=unit) for channel in eeg]
        if clock and layout.marker_from_clock:
            marker = clock + layout.marker_from_clock
            if layout.first_eeg + count <= marker < shape.width:
                channels[marker] = Channel(MARKER, MARKER)
    if clock is not None:
        channels[clock] = Channel(kind=TIME)
    return channels


def _device_channels(layout: ExportLayout, room: int, notes: str) -> list[Channel]:
    """As many as the notes list or state, or else as fit. An electrode that stimulates has a column too."""
    listed = {
        int(number) - 1: Channel(label, "EEG" if kind.upper() in ("", "EEG") else "Aux")
        for number, label, kind in _LISTED.findall(notes)
    }
    if listed:
        return [listed.get(n, Channel(kind="Aux")) for n in range(min(max(listed) + 1, room))]
    stated = _STATED.search(notes)
    count = min(int(stated[1]), room) if stated else next((n for n in layout.eeg_counts if n <= room), room)
    return [Channel(layout.label.format(n), "EEG") for n in range(count)]


def _without_steady_unknowns(channels: Sequence[Channel], shape: Shape) -> list[Channel]:
    """Where the labels leave a doubt, the values may settle it."""
    channels = list(channels)
    for column, verdict in enumerate(choose_channels(channels, Settings()).verdicts):
        if verdict == Judgement(True, NO_EVIDENCE, doubtful=True):
            values = _values(shape, column)
            if len(values) > 1 and not _moves(values):
                channels[column] = channels[column]._replace(kind="Aux")
    return channels


def marker_columns(channels: Sequence[Channel]) -> list[int]:
    """Columns of events, and those that say which condition each row belongs to."""
    return [
        column
        for column, channel in enumerate(channels)
        if is_trigger(channel) or holds_states(channel) or channel.kind == MARKER or channel.label.lower() == "elements"
    ]


def holds_states(channel: Channel) -> bool:
    return bool(_STATE.fullmatch(channel.label))


def duration_column(channels: Sequence[Channel]) -> tuple[int, float] | None:
    """The column of the markers' durations, and its unit in seconds."""
    for column, channel in enumerate(channels):
        if found := _DURATION.fullmatch(channel.label):
            return column, numbers.seconds_in(found[1] or channel.unit) or 1.0
    return None


def clock_column(shape: Shape, channels: Sequence[Channel], wanted: str | None, needed: bool) -> int | None:
    """The ``wanted`` column, or the best that is named as a time. If one is ``needed``, its cells may show it."""
    if wanted is not None:
        return None if wanted.strip().lower() == "none" else _time_column(wanted.strip(), channels)
    timed = [column for column, channel in enumerate(channels) if channel.kind == TIME and len(_values(shape, column))]

    def faults(column: int) -> tuple[bool, ...]:
        """The worst first. Whole seconds and sample numbers go up in ones, and "reaction time" is seldom a clock."""
        in_ones = np.isin(np.diff(_values(shape, column)), (0, 1)).all()
        return not _rises(shape, column), bool(in_ones), column in shape.text, channels[column].label[:1] not in "tT"

    if timed:
        return min(timed, key=faults)
    if not needed:
        return None
    # EEGLAB leaves its times unnamed, as pandas does an index.
    unnamed = channels[0].label == "unnamed" and _rises(shape, 0) and np.median(np.diff(_values(shape, 0))) != 1
    return 0 if unnamed else dated_column(shape)


def dated_column(shape: Shape) -> int | None:
    """The first column whose cells alone show it to be a clock: times of day, or Unix times."""
    for column in range(shape.width):
        first = _values(shape, column, most=1)
        is_dated = len(first) > 0 and (column in shape.text or numbers.unix_scale(first[0]))
        if is_dated and _never_falls(_values(shape, column)):
            return column
    return None


def starts_empty(shape: Shape, column: int) -> bool:
    return all(cell.strip().lower() == "nan" for cell in shape.column(column))


def counters(shape: Shape, before: int) -> list[int]:
    """The columns that count samples or packets."""
    return [column for column in range(before) if _counts(_values(shape, column))]


def likely_eeg(shape: Shape) -> range:
    """The longest run of columns whose values move as EEG does."""
    runs = groupby(range(min(shape.width, MAX_CHANNELS)), lambda c: c not in shape.text and _moves(_values(shape, c)))
    longest = max((list(run) for moves, run in runs if moves), key=len, default=[0])
    return range(longest[0], longest[-1] + 1)


def _counts(values: np.ndarray) -> bool:
    return bool(np.all(values == np.rint(values))) and _never_falls(values)


def _moves(values: np.ndarray) -> bool:
    """EEG neither counts up nor stands still."""
    steps = np.diff(values)
    return len(steps) > 0 and np.mean(np.isclose(steps, np.median(steps))) < _STEADY and not _never_falls(values)


def find_column(wanted: str, channels: Sequence[Channel]) -> int | None:
    """The column of that name, in any case and with or without its unit, or else of that index from 0."""
    labels = [channel.label.casefold() for channel in channels]
    parts = _WITH_UNIT.fullmatch(wanted)
    for spelling in (wanted, parts[1] if parts else wanted):
        if spelling and spelling.casefold() in labels:
            return labels.index(spelling.casefold())
    return int(wanted) if wanted.isdecimal() and int(wanted) < len(channels) else None


def _time_column(wanted: str, channels: Sequence[Channel]) -> int:
    if (column := find_column(wanted, channels)) is not None:
        return column
    if not wanted.isdecimal():
        raise unknown("time column", wanted, [*(channel.label for channel in channels if channel.label), "none"])
    raise InputError(f"there is no column {wanted} for --time-column: the indices run from 0 to {len(channels) - 1}")


def _values(shape: Shape, column: int, most: int | None = None) -> np.ndarray:
    cells = shape.column(column)[:most]
    if column in shape.text:
        values = [numbers.to_seconds(cell) for cell in cells]
    else:
        mark = numbers.decimal_mark(cells) or ("," if any("," in cell for cell in cells) else ".")
        values = [numbers.to_number(cell, mark) for cell in cells]
    found = np.array(values, np.float64)
    return found[np.abs(found) < numbers.LARGEST_TIME]


def _never_falls(times: np.ndarray) -> bool:
    return len(times) > 1 and bool(np.mean(np.diff(times) >= 0) >= _RISING)


def _rises(shape: Shape, column: int) -> bool:
    times = _values(shape, column)
    return _never_falls(times) and bool(times[-1] > times[0])
