"""Recordings saved as text: OpenBCI GUI, muse-lsl, BrainFlow, and any table with a header."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtsync.channels import Channel
from rtsync.errors import InputError, log
from rtsync.files import numbers
from rtsync.files.table import Rows, Table
from rtsync.settings import Settings
from rtsync.sources import Block, Recording

_TIME = re.compile(r"time|^(t|secs?|seconds?|ms|milliseconds?|zeit|temps|tiempo)(?![a-z0-9])", re.IGNORECASE)
_MARKER = re.compile(r"marker|event|trigger|annotation", re.IGNORECASE)
_RATE = re.compile(r"sampl\w*[ _]?(?:rate|freq\w*)\W*(\d+(?:[.,]\d+)?)\s*(k?)", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]]|[_ /]([mµμu]V))")
_TIME_UNITS = (
    (1e-9, r"ns|nano\w*"),
    (1e-6, r"[uµμ]s|micro\w*"),
    (1e-3, r"ms(ec)?|milli\w*"),
    (1.0, r"s|secs?|seconds?"),
)
_RATE_ROWS = 20_000


def read_table(path: Path, settings: Settings) -> Recording:
    table = Table(path)
    comments = "\n".join(table.comments)
    is_openbci = "openbci" in comments.lower()
    labels = table.header or (_old_openbci_labels(table, comments) if is_openbci else None)
    declared = _RATE.search(comments)
    sfreq = settings.sfreq or (declared and float(declared[1].replace(",", ".")) * (1000 if declared[2] else 1))
    if labels is None and not (sfreq and (settings.channels or settings.labels)):
        raise InputError(
            f"{path} has no header, so its rate and its EEG columns are unknown: give --sfreq and --channels "
            "(for BrainFlow's Cyton files, --sfreq 250 --channels 1-8)"
        )
    channels = [_channel(table, labels, column) for column in range(table.width)]
    markers = [column for column, channel in enumerate(channels) if _MARKER.search(channel.label)]
    for column in markers:
        table.treat_as_text(column)
    clock = _Clock(table, channels, sfreq or None)
    if settings.sfreq is None and not sfreq:
        log.info("the time column gives a sampling rate of %g Hz", clock.sfreq)

    def blocks() -> Iterator[Block]:
        count, last_stamp, shown = 0, None, dict.fromkeys(markers, "")
        for rows in table.blocks():
            stamps = clock.stamps(rows, last_stamp)
            if is_openbci and count == 0:  # The GUI may begin with a row of zeros, which is no sample.
                eeg = rows.values[0, [c for c, channel in enumerate(channels) if channel.label.startswith("EXG")]]
                rows.values[0] = rows.values[0] if eeg.any() else np.nan
            times = (count + np.arange(len(rows.values))) / clock.sfreq if stamps is None else stamps
            events = []
            for column in markers:
                for time, row in zip(times.tolist(), rows.cells, strict=True):
                    text = row[column].strip()
                    if (
                        text != shown[column]
                        and not numbers.is_missing(text)
                        and text.strip("0.,")
                        and text.lower() != "nan"
                    ):
                        events.append((time, text))
                    shown[column] = text
            count, last_stamp = count + len(times), float(times[-1])
            yield Block(rows.values, stamps, sorted(events))

    return Recording(path.stem, clock.sfreq, channels, table.most_rows(), blocks, bool(markers))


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


class _Clock:
    """A table's time column, in seconds, and the sampling rate."""

    def __init__(self, table: Table, channels: list[Channel], sfreq: float | None) -> None:
        self._path = table.path
        timed = [column for column, channel in enumerate(channels) if channel.kind == "Time"]
        readable = [c for c in timed if not table.is_text(c)] + [
            c for c in timed if numbers.to_seconds(table.first_row[c])
        ]
        self._column = readable[0] if readable else None
        self._scale = 1.0
        if self._column is None:
            if sfreq is None:
                raise InputError(f"{table.path} has no time column, so its sampling rate is unknown: give --sfreq")
            self.sfreq = sfreq
            return
        self._is_text = table.is_text(self._column)
        times = np.empty(0)
        for rows in table.blocks():
            times = np.concatenate([times, self._raw(rows, self._column)])
            if len(times) >= _RATE_ROWS:
                break
        step = _typical_step(times)
        unit = channels[self._column]
        scale = 1.0 if self._is_text else _stated_scale(f"{unit.label} {unit.unit}")
        counts_samples = scale is None and step == 1 and np.nanmin(times) <= 1
        if not step > 0 or counts_samples:
            if sfreq is None:
                cause = "may count samples or milliseconds" if counts_samples else "does not rise"
                raise InputError(f"{table.path}: the column {unit.label!r} {cause}: give the rate with --sfreq")
            self._column, self.sfreq = None, sfreq
            return
        # Of the units a thousandfold apart, only one gives a rate at which EEG is recorded.
        self._scale = scale or min((1.0, 1e-3, 1e-6, 1e-9), key=lambda s: abs(np.log(step * s * (sfreq or 1000))))
        self.sfreq = sfreq or _snap(1 / (step * self._scale))

    def stamps(self, rows: Rows, before: float | None) -> NDArray[np.float64] | None:
        """The rows' times. One that is missing, or cut short with the file, follows from its neighbour."""
        if self._column is None:
            return None
        stamps = self._raw(rows, self._column) * self._scale
        if len(stamps) > 1 and stamps[-1] < stamps[-2] - 5:
            stamps[-1] = np.nan
        known = np.flatnonzero(np.isfinite(stamps))
        index = np.arange(len(stamps))
        if len(known) == 0:
            return (before or 0.0) + (index + 1) / self.sfreq
        source = known[np.maximum(np.searchsorted(known, index, side="right") - 1, 0)]
        return stamps[source] + (index - source) / self.sfreq

    def _raw(self, rows: Rows, column: int) -> NDArray[np.float64]:
        if not self._is_text:
            return rows.values[:, column]
        return np.array([numbers.to_seconds(row[column]) for row in rows.cells], np.float64)


def _stated_scale(name: str) -> float | None:
    words = re.split(r"[\W_]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name))
    return next((scale for scale, unit in _TIME_UNITS for word in words if re.fullmatch(unit, word, re.I)), None)


def _typical_step(times: NDArray[np.float64]) -> float:
    """The time from one sample to the next, over spans that are long against rounding and free of gaps."""
    span = min(200, len(times) // 3)
    steps = (times[span:] - times[:-span]) / span if span else np.empty(0)
    steps = steps[np.isfinite(steps)]
    if not len(steps):
        return np.nan
    middle = float(np.median(steps))
    close = steps[np.abs(steps - middle) <= 0.02 * middle]
    # Stamps that come in long bursts have no typical span, but their mean is right.
    return float(np.mean(close if 2 * len(close) > len(steps) else steps[steps <= 3 * middle] if middle > 0 else 0))


def _snap(sfreq: float) -> float:
    """A rate that amplifiers really use, if the estimate is within a clock's tolerance of one."""
    usual = min((base * max(1, round(sfreq / base)) for base in (25, 32)), key=lambda rate: abs(rate - sfreq))
    return float(usual) if abs(usual / sfreq - 1) < 0.003 else float(f"{sfreq:.5g}")
