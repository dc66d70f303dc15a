"""A table's time column: which it is, its unit, and the sampling rate that it gives."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, log
from rtsync.files import numbers
from rtsync.files.table import Rows, Table
from rtsync.montage.channels import Channel

_UNITS = ((1e-9, r"ns|nano\w*"), (1e-6, r"[uµμ]s|micro\w*"), (1e-3, r"ms(ec)?|milli\w*"), (1.0, r"s|secs?|seconds?"))
_RATE_ROWS = 20_000
_JITTER = 0.25  # Seconds: more than stamps step back by, and too coarse to find gaps with.
_JOIN = 1.0  # Seconds of gap that stand for a restart of the time column.


class TableClock:
    def __init__(self, table: Table, channels: Sequence[Channel], sfreq: float | None) -> None:
        self._path = table.path
        readable = [
            column
            for column, channel in enumerate(channels)
            if channel.kind == "Time" and (not table.is_text(column) or numbers.to_seconds(table.first_row[column]))
        ]
        # Numbers before text, and "time" before "reaction time".
        readable.sort(key=lambda column: (table.is_text(column), channels[column].label[0] not in "tT"))
        self._column = readable[0] if readable else None
        self._scale = 1.0
        self._warned = False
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
        (step, resolution), channel = _typical_step(times), channels[self._column]
        scale = 1.0 if self._is_text else _stated_scale(f"{channel.label} {channel.unit}")
        counts_samples = scale is None and step == 1 and np.nanmin(times) <= 1
        if not step > 0 or counts_samples:
            if sfreq is None:
                cause = "may count samples or milliseconds" if counts_samples else "does not rise"
                raise InputError(f"{table.path}: the column {channel.label!r} {cause}: give the rate with --sfreq")
            self._column, self.sfreq = None, sfreq
            return
        # Of the units a thousandfold apart, only one gives a rate at which EEG is recorded.
        self._scale = scale or min((1.0, 1e-3, 1e-6, 1e-9), key=lambda s: abs(np.log(step * s * (sfreq or 1000))))
        self.sfreq = sfreq or _snap(1 / (step * self._scale))
        if sfreq is None:
            log.info("the time column gives a sampling rate of %g Hz", self.sfreq)
        if resolution * self._scale > 2 * _JITTER:
            log.warning("%s: the times are too coarse to show gaps, so the samples are counted instead", self._path)
            self._column = None

    @property
    def has_stamps(self) -> bool:
        return self._column is not None

    def stamps(self, rows: Rows, before: float | None, shift: float) -> tuple[NDArray[np.float64] | None, float]:
        """The rows' seconds, given the last before them, and the shift that restarts have added so far.

        A time that is missing, stray or cut short with the file follows from its neighbour.
        """
        if self._column is None:
            return None, shift
        stamps, period = self._raw(rows, self._column) * self._scale + shift, 1 / self.sfreq
        steps = np.diff(stamps, prepend=np.nan if before is None else before, append=np.nan)
        into, out = steps[:-1], steps[1:]
        stamps[(np.abs(into) > 5) & ((np.abs(into + out) < 1) | (np.isnan(out) & (into < 0)))] = np.nan
        known, index = np.flatnonzero(np.isfinite(stamps)), np.arange(len(stamps))
        if len(known) == 0:
            return (before or 0.0) + np.arange(1, len(index) + 1, dtype=np.float64) * period, shift
        source = known[np.maximum(np.searchsorted(known, index, side="right") - 1, 0)]
        stamps = stamps[source] + (index - source) * period
        steps = np.diff(stamps, prepend=stamps[0] if before is None else before)
        added = np.cumsum(np.where(steps < -_JITTER, _JOIN - steps, 0))
        if added[-1] and not self._warned:
            self._warned = True
            log.warning("%s: the time column starts again, which is taken as a gap of %g s", self._path, _JOIN)
        return stamps + added, shift + float(added[-1])

    def _raw(self, rows: Rows, column: int) -> NDArray[np.float64]:
        if not self._is_text:
            return rows.values[:, column]
        return np.array([numbers.to_seconds(row[column]) for row in rows.cells], np.float64)


def _stated_scale(name: str) -> float | None:
    words = re.split(r"[\W_]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name))
    return next((scale for scale, unit in _UNITS for word in words if re.fullmatch(unit, word, re.I)), None)


def _typical_step(times: NDArray[np.float64]) -> tuple[float, float]:
    """The time from one sample to the next, and from one distinct stamp to the next.

    It is taken over spans that are long against rounding, begin where the stamp changes, and hold no gap.
    """
    known = np.flatnonzero(np.isfinite(times))
    changes = known[1:][np.diff(times[known]) != 0]
    if len(changes) < 2:
        return np.nan, np.nan
    span = max(1, min(len(changes) // 3, 200 * len(changes) // len(times)))
    steps = (times[changes[span:]] - times[changes[:-span]]) / (changes[span:] - changes[:-span])
    middle = float(np.median(steps))
    if not middle > 0:
        return np.nan, np.nan
    # Stamps that come in long bursts have no typical span, but their mean is right.
    close = np.abs(steps - middle) <= 0.02 * middle
    typical = steps[close if 2 * close.sum() > len(steps) else np.abs(steps - middle) <= 2 * middle]
    return float(typical.mean()), float(np.median(np.diff(times[changes])))


def _snap(sfreq: float) -> float:
    """A rate that amplifiers really use, if the estimate is within a clock's tolerance of one."""
    usual = min((base * max(1, round(sfreq / base)) for base in (25, 32)), key=lambda rate: abs(rate - sfreq))
    return float(usual) if abs(usual / sfreq - 1) < 0.003 else float(f"{sfreq:.5g}")
