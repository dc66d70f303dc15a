"""Recordings saved as text: OpenBCI GUI, muse-lsl, BrainFlow, and any table with a header."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtsync.errors import InputError
from rtsync.files import numbers
from rtsync.files.table import Table
from rtsync.files.table_clock import TableClock
from rtsync.montage.channels import Channel
from rtsync.settings import Settings
from rtsync.sources import Block, Recording

_TIME = re.compile(r"time|^(t|secs?|seconds?|ms|milliseconds?|zeit|temps|tiempo)(?![a-z0-9])", re.IGNORECASE)
_MARKER = re.compile(r"marker|event|trigger|annotation", re.IGNORECASE)
_RATE = re.compile(
    r"^(.*?)sampl\w*[ _]?(?:rate|freq\w*)\W*(\d[\d.,]*(?<!,)(?:e\d)?)\s*(k?)", re.IGNORECASE | re.MULTILINE
)
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]]|[_ /]([mµμu]V))")


def read_table(path: Path, settings: Settings) -> Recording:
    table = Table(path)
    comments = "\n".join(table.comments)
    is_openbci = "openbci" in comments.lower()
    labels = table.header or (_old_openbci_labels(table, comments) if is_openbci else None)
    sfreq = settings.sfreq or _declared_rate(path, comments)
    if labels is None and not (sfreq and (settings.channels or settings.labels)):
        raise InputError(
            f"{path} has no header, so its rate and its EEG columns are unknown: give --sfreq and --channels "
            "(for BrainFlow's Cyton files, --sfreq 250 --channels 1-8)"
        )
    channels = [_channel(table, labels, column) for column in range(table.width)]
    markers = [column for column, channel in enumerate(channels) if _MARKER.search(channel.label)]
    for column in markers:
        table.treat_as_text(column)
    clock = TableClock(table, channels, sfreq)
    table.keeps_empty_runs = not clock.has_stamps

    def blocks() -> Iterator[Block]:
        count, last_stamp, shift, shown = 0, None, 0.0, dict.fromkeys(markers, "")
        for rows in table.blocks():
            stamps, shift = clock.stamps(rows, last_stamp, shift)
            if is_openbci and count == 0:  # The GUI may begin with a row of zeros, which is no sample.
                eeg = rows.values[0, [c for c, channel in enumerate(channels) if channel.label.startswith("EXG")]]
                rows.values[0] = rows.values[0] if eeg.any() else np.nan
            times = (count + np.arange(len(rows.values))) / clock.sfreq if stamps is None else stamps
            events = []
            for column in markers:
                for time, row in zip(times.tolist(), rows.cells, strict=True):
                    text = row[column].strip()
                    if text != shown[column] and text.lower().strip("0.,") not in ("", "nan", "na", "n/a", "-"):
                        events.append((time, text))
                    shown[column] = text
            count, last_stamp = count + len(times), float(times[-1])
            yield Block(rows.values, stamps, sorted(events))

    return Recording(path.stem, clock.sfreq, channels, table.most_rows(), blocks, bool(markers))


def _declared_rate(path: Path, comments: str) -> float | None:
    """The EEG's rate in the comment lines. Of "1,000" as 1 or 1000 Hz, only the second can be meant."""
    found = _RATE.findall(comments)
    found = [entry for entry in found if "eeg" in entry[0].lower()] or found
    rates = {
        max(numbers.to_number(text, mark) or 0 for mark in ("." if kilo or "." in text else ".,"))
        * (1000 if kilo else 1)
        for _, text, kilo in found
    }
    if len(rates) > 1:
        raise InputError(f"{path} states several sampling rates: give the EEG's with --sfreq")
    return (rates.pop() or None) if rates else None


def _channel(table: Table, labels: list[str] | None, column: int) -> Channel:
    label = (labels[column] or "unnamed") if labels else ""
    unit = table.units[column] if column < len(table.units) else ""
    if (parts := _WITH_UNIT.fullmatch(label)) and re.fullmatch(
        r"[mµμun]?[vs]|g|sec\w*|m\w+s", parts[2] or parts[3] or "", re.I
    ):
        label, unit = parts[1], parts[2] or parts[3]
    kind = "Time" if _TIME.search(label) else "Text" if table.is_text(column) else ""
    return Channel(label, kind, unit)


def _old_openbci_labels(table: Table, comments: str) -> list[str]:
    """Before version 5 there was no header: an index, the EEG, any auxiliary columns, then any times."""
    stated = re.search(r"number of channels\W*(\d+)", comments, re.IGNORECASE)
    clocks = [column for column, cell in enumerate(table.first_row) if numbers.to_seconds(cell) and ":" in cell]
    room = (clocks[0] if clocks else table.width) - 1
    n_eeg = int(stated[1]) if stated else next((n for n in (16, 8, 4) if n <= room), room)
    table.required, table.ragged = min(table.required, 1 + n_eeg), not clocks
    labels = ["Sample Index", *(f"EXG Channel {n}" for n in range(n_eeg))]
    labels += ["Timestamp" if column in clocks else "Aux" for column in range(len(labels), table.width)]
    return labels[: table.width]
