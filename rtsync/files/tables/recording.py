"""Joins the steps that make a recording of a table."""

import re
from collections import deque
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync import limits
from rtsync.errors import InputError, log
from rtsync.files.recording import Block, Recording
from rtsync.files.tables import clock, columns, devices
from rtsync.files.tables.cells import Parser, Roles
from rtsync.files.tables.events import Samples, Sorter, with_own_events
from rtsync.files.tables.header import Header, HeaderError, find_header, fit_names, no_header
from rtsync.files.tables.shape import MOST_COLUMNS, Filtered, Shape, Transposed, find_shape
from rtsync.montage.channels import choose_channels
from rtsync.montage.electrodes import Channel
from rtsync.montage.evidence import may_be_eeg, names_electrode
from rtsync.settings import Settings
from rtsync.text.lines import Line, Text, TextFile, is_comment, read_head

_FIRST_ROWS, _FIRST_CELLS = 20_000, 2_000_000  # The first samples, whose times give the rate, end at either.
_SLOWEST_HZ = 5.0  # Rows a second that could still be EEG.
_AGREEING_SHARE = 0.02  # The share by which the measured rate may differ from one that is only hinted at.
_FEW_SHARE = 0.02  # Up to this share of rows that are no samples, the number of lines is length enough.
_MEASURED = "the time column"


class _Outline(NamedTuple):
    """A table as far as its first lines show it."""

    text: Text
    shape: Shape
    header: Header
    device: devices.Device
    notes: str
    """Its comments, and the file beside it that describes it."""
    titles: str
    """The other lines above its samples."""


class _Survey(NamedTuple):
    """What a pass through the rows has shown."""

    times: NDArray[np.float64]
    """Those of the first samples."""
    n_samples: int
    n_rows: int
    empty: set[int]
    has_events: bool
    is_whole: bool


def read_table(path: Path, settings: Settings) -> Recording:
    file = TextFile(path)
    table = _open(file, settings)
    name, shape = table.text.name, table.shape
    if table.header.names is None:
        channels = columns.unnamed_channels(shape, table.device, table.notes)
    else:
        channels = columns.named_channels(table.header, shape, table.device)
    if (chosen := columns.find_column(settings.markers or "", channels)) is not None:
        channels[chosen] = channels[chosen]._replace(kind=columns.MARKER)
    stated = settings.sfreq or _stated_rate(table)
    time = columns.clock_column(shape, channels, settings.time_column, needed=stated is None)
    if time is not None:
        channels[time] = channels[time]._replace(kind=columns.TIME)
    # An electrode that is absent is a fault to report, but another input with nothing in it was never in use.
    unused = {
        column
        for column in _chosen(table, channels, settings)
        if not names_electrode(channels[column].label) and columns.starts_empty(shape, column)
    }
    roles = _roles(table, _emptied(channels, unused), time, settings)
    parser = Parser(table.text, shape, table.header, roles)
    survey = _survey(parser, roles, unused, whole=False)
    if not survey.is_whole and (survey.empty or survey.n_samples < (1 - _FEW_SHARE) * survey.n_rows):
        survey = _survey(parser, roles, unused, whole=True)
    channels = _emptied(channels, survey.empty)

    pace = None
    if time is not None:
        expected, board_rate = stated or _hinted_rate(table), table.device.sfreq
        pace = clock.measure_pace(name, survey.times, channels[time], time in shape.text, expected, board_rate)
    _check_eeg_is_known(table, settings, pace)
    sfreq, origin = _rate(table, stated, pace)
    if pace and pace.is_coarse:
        log.warning("%s: the times are too coarse to show gaps, so the samples are counted instead", name)
        pace = None

    @cache
    def held_seconds() -> dict[tuple[str, int], float]:
        """A held marker's end may lie anywhere, so a table that seems to have such markers is read twice."""
        sorter = Sorter(roles, sfreq, settings.trigger_mask)
        deque(_samples(parser, roles, sorter), maxlen=0)
        return {(one.name, row): n / sfreq for one in sorter.columns.values() for row, n in one.held_rows.items()}

    def blocks() -> Iterator[Block]:
        sorter = Sorter(roles, sfreq, settings.trigger_mask)
        samples = with_own_events(_samples(parser, roles, sorter), sorter, held_seconds)
        return clock.timed_blocks(name, _as_meant(samples, table.device, channels), pace, sfreq)

    length = survey.n_samples if survey.is_whole else table.text.count()
    has_markers = bool(roles.markers) or survey.has_events
    return Recording(file.inner.stem, sfreq, channels, length, blocks, has_markers, origin, triggers=())


def _open(file: TextFile, settings: Settings) -> _Outline:
    given = settings.header_line
    text: Text = file
    head = read_head(text, after=given or 0)
    shape = find_shape(text.name, [line for line in head if line.number > (given or 0)])
    first_row = None if given else shape.first_channel_row()
    first_line = first_row or shape.first_data(least_numbers=2)
    preamble = [line for line in head if line.number < first_line]
    comments = "\n".join(line.text for line in head if is_comment(line.text))
    if first_row:
        text = Transposed(file, shape.separator, first_row)
        head = read_head(text)
        shape = find_shape(text.name, head)
    if shape.width > MOST_COLUMNS:
        raise InputError(
            f"{text.name} has rows of {shape.width} cells, so each seems to be a channel: start each with its name, "
            "or save a row for each sample"
        )
    titles = "\n".join(line.text for line in preamble if not is_comment(line.text))
    clock_at = None if preamble else columns.dated_column(shape)
    counters = columns.counters(shape, clock_at or 0)
    device = devices.recognise(file.inner.suffix, f"{comments}\n{titles}\n{head[-1].text}", clock_at, counters)
    if device.skips:
        text = Filtered(text, device.skips)
        head = read_head(text)
        shape = find_shape(text.name, head)
    notes = f"{comments}\n{file.beside(device.sidecar)}" if device.sidecar else comments
    header = _header(text.name, head, shape, device, titles, settings)
    if header.names is None and settings.labels and len(settings.labels) == shape.width:
        header, device = header._replace(names=list(settings.labels)), devices.UNKNOWN
    return _Outline(text, shape, header, device, notes, titles)


def _header(
    name: str, head: list[Line], shape: Shape, device: devices.Device, titles: str, settings: Settings
) -> Header:
    listed = device.labels and settings.header_line is None and re.search(device.labels, titles)
    try:
        if listed:
            names = listed[1].split()
            if not any(names_electrode(other) and may_be_eeg(Channel(other)) for other in names[shape.width :]):
                del names[shape.width :]  # CyKit lists columns after the EEG that it does not write.
            return no_header(shape)._replace(names=fit_names(name, head[0].number, names, shape))
        return find_header(name, head, shape, settings.header_line, settings.markers)
    except HeaderError:
        by_index = settings.channels and all(re.fullmatch(r"[\d\s-]+", str(item)) for item in settings.channels)
        if not (by_index or len(settings.labels or ()) == shape.width):
            raise
    log.warning("%s: the header does not fit the columns, so it is passed over", name)
    return no_header(shape)


def _chosen(table: _Outline, channels: list[Channel], settings: Settings) -> list[int]:
    try:
        chosen = list(choose_channels(channels, settings).selection.indices)
    except InputError:  # Whoever makes the choice in earnest reports this, once empty columns are known too.
        chosen = list(choose_channels(channels, Settings()).selection.indices)
    if len(chosen) > limits.MAX_CHANNELS:
        raise InputError(
            f"{table.text.name} has {len(chosen)} columns of EEG, above the limit of {limits.MAX_CHANNELS}: use "
            "--channels, or if each row is a channel, start each with its name"
        )
    return chosen


def _emptied(channels: list[Channel], empty: set[int]) -> list[Channel]:
    return [channel._replace(kind="Empty") if column in empty else channel for column, channel in enumerate(channels)]


def _roles(table: _Outline, channels: list[Channel], time: int | None, settings: Settings) -> Roles:
    """The rows that hold the chosen channels are the samples."""
    numeric = [column for column in range(len(channels)) if column not in table.shape.text]
    signals = [
        column for column in _chosen(table, channels, settings) if column not in table.shape.text and column != time
    ]
    signals = signals or [column for column in numeric if column != time] or numeric or [0]
    markers = [column for column in columns.marker_columns(channels) if column != time and column not in signals]
    layout = table.device.layout if table.header.names is None else None
    names = [channel.label or f"column {column}" for column, channel in enumerate(channels)]
    if settings.markers and (chosen := columns.find_column(settings.markers, channels)) is not None:
        names[chosen] = settings.markers
    ragged = bool(layout and layout.ragged and time is None)
    return Roles(names, signals, markers, time, ragged, columns.duration_column(channels))


def _samples(parser: Parser, roles: Roles, sorter: Sorter) -> Iterator[Samples]:
    for rows in parser.blocks():
        yield sorter.sort(rows, None if roles.clock is None else clock.read_times(rows, roles.clock))


def _survey(parser: Parser, roles: Roles, maybe_empty: set[int], whole: bool) -> _Survey:
    """Look through the first samples, or the ``whole`` table."""
    times, n_samples, n_rows, empty, has_events = [np.empty(0)], 0, 0, set(maybe_empty), False
    sorter, is_whole = Sorter(roles, _SLOWEST_HZ, None), True  # The rate is not known yet.
    for block in _samples(parser, roles, sorter):
        if n_samples < _FIRST_ROWS and block.times is not None:
            times.append(block.times)
        n_samples, n_rows = n_samples + len(block.values), n_rows + block.n_rows
        empty = {column for column in empty if np.isnan(block.values[:, column]).all()}
        has_events |= bool(block.events)
        enough = block.times is None or n_samples >= min(_FIRST_ROWS, _FIRST_CELLS / block.values.shape[1])
        if enough and not whole:
            is_whole = False
            break
    return _Survey(np.concatenate(times), n_samples, n_rows, empty, has_events, is_whole)


def _stated_rate(table: _Outline) -> float | None:
    rates = clock.stated_rate(table.notes)
    if len(rates) > 1:
        raise InputError(f"{table.text.name} states several sampling rates: give the EEG's with --sfreq")
    return rates[0] if rates else None


def _hinted_rate(table: _Outline) -> float | None:
    """A rate in a title may be of another stage of the data, so the time column goes before it."""
    rates = clock.stated_rate(table.titles)
    return rates[0] if len(rates) == 1 else table.device.sfreq


def _rate(table: _Outline, stated: float | None, pace: clock.Pace | None) -> tuple[float, str]:
    """The sampling rate, and where it came from."""
    name, hinted = table.text.name, _hinted_rate(table)
    if pace and pace.sfreq < _SLOWEST_HZ:
        remedy = table.device.if_slow or "record every sample, or if the times are wrong, give --time-column none"
        slow = f"{name} has a row every {1 / pace.sfreq:.2g} s, and that recording interval is too slow for EEG"
        if stated is None:
            raise InputError(f"{slow}: {remedy}")
        log.warning("%s: %s", slow, remedy)
    if stated:
        return stated, "the file's header"
    if hinted and (pace is None or abs(pace.sfreq / hinted - 1) < _AGREEING_SHARE):
        return hinted, f"the {table.device.name}'s only rate" if hinted == table.device.sfreq else "the file's header"
    if pace is None:
        raise InputError(
            f"{name} has no time column that can be read, so its rate is unknown: give --sfreq or --time-column"
        )
    log.info("%s gives a sampling rate of %g Hz", _MEASURED, pace.sfreq)
    return pace.sfreq, _MEASURED


def _check_eeg_is_known(table: _Outline, settings: Settings, pace: clock.Pace | None) -> None:
    if table.header.names is None and not (table.device.layout or settings.channels or settings.labels):
        lacks = f"{table.text.name} has no header, so --sfreq and --channels must say what it holds"
        likely = columns.likely_eeg(table.shape)
        hint = f"the columns of EEG counted from 0, which by their values may be --channels {likely[0]}-{likely[-1]}"
        if pace:
            raise InputError(f"{lacks}. Its timestamps give {pace.sfreq:g} Hz, so just give {hint}")
        raise InputError(f"{lacks}: give the rate, and {hint}")


def _as_meant(blocks: Iterator[Samples], device: devices.Device, channels: list[Channel]) -> Iterator[Samples]:
    """The samples in microvolts where the device's unit is known, and without a first row that is none."""
    eeg = [column for column, channel in enumerate(channels) if channel.kind == "EEG" or "EXG" in channel.label]
    for index, block in enumerate(blocks):
        if device.starts_with_zeros and index == 0 and eeg and not block.values[:1, eeg].any():
            block.values[:1] = np.nan
        if device.to_microvolts:
            block.values[:, eeg] *= device.to_microvolts
        yield block
