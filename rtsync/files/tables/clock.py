"""A table's clock: the sampling rate, stated or measured, and the time of each sample and event."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from rtsync.errors import InputError, log
from rtsync.files.markers.model import Marker
from rtsync.files.recording import Block
from rtsync.files.tables import packets
from rtsync.files.tables.cells import Rows
from rtsync.files.tables.events import Event, Samples
from rtsync.files.tables.packets import PacketStamps, Times
from rtsync.montage.electrodes import Channel
from rtsync.text import numbers

_UNITS = ((1e-9, r"ns|nano\w*"), (1e-6, r"[uµμ]s|micro\w*"), (1e-3, r"ms(ec)?|milli\w*"), (1.0, r"s|secs?|seconds?"))
_RATE = re.compile(
    r"^(.*?)(?:sampl\w*[ _]?(?:rate|freq\w*?)(?:[ _]?[(\[]?hz)?|\b(?:sampling|fs|srate|sfreq)\b|time(?=:\d+hz))"
    r"[^\w\n]*(?:eeg_)?(\d[\d.,]*(?<!,)(?:e\d)?)\s*(k?)",
    re.IGNORECASE | re.MULTILINE,
)
_ACHIEVED = re.compile("effective|actual|measured", re.IGNORECASE)  # Such a rate counts lost samples too.
_SAME_RATE = 0.01
_TYPICAL_SFREQ = 1000.0  # The middle of the thousandfold range in which EEG is recorded.
_SPAN_ROWS, _SPAN_STAMPS = 200, 16
_SELDOM = 0.01
_LOSS, _LOSS_IF_ROUNDED = 1.6, 2.5  # Usual steps beyond which a step is a loss.
_FREQUENT = 0.015  # The share of long steps beyond which they are no pauses between trials.
_MOST_STRETCH = 1.2  # The mean step over the usual one, beyond which losses need proof.
_JITTER = 0.25  # Seconds: more than stamps step back by, and too coarse to find gaps with.
_STRAY = 5.0  # Seconds: a stamp so far from both its neighbours is wrong.
_JOIN = 1.0  # Seconds of gap that stand for a restart of the time column.
_HOUR, _DAY = 3600.0, 86_400.0  # After these, a clock without hours or without a date is back at zero.


class Pace(NamedTuple):
    """What a time column shows. ``scale`` turns its values into seconds."""

    sfreq: float
    scale: float
    is_coarse: bool
    packets: PacketStamps | None


def stated_rate(text: str) -> list[float]:
    """The different rates that a text gives for the EEG. Of "1,000" as 1 or 1000 Hz, only the second can be meant."""
    found = _RATE.findall(text)
    found = [entry for entry in found if not _ACHIEVED.search(entry[0])] or found
    rates: list[float] = []
    for _, digits, kilo in [entry for entry in found if "eeg" in entry[0].lower()] or found:
        marks = "." if kilo or "." in digits else ".,"
        rate = max(numbers.to_number(digits, mark) or 0 for mark in marks) * (1000 if kilo else 1)
        if rate and not any(abs(rate / other - 1) < _SAME_RATE for other in rates):
            rates.append(rate)
    return rates


def read_times(rows: Rows, column: int) -> Times:
    """A time column's numbers, or the seconds of its dates and times of day."""
    if column in rows.texts:
        cells = rows.texts[column].tolist()
        seconds = {cell: numbers.to_seconds(cell) for cell in dict.fromkeys(cells)}
        return np.array([seconds[cell] for cell in cells], np.float64)
    times = rows.values[:, column]
    return np.where(np.abs(times) < numbers.LARGEST_TIME, times, np.nan)


def measure_pace(name: str, times: Times, channel: Channel, is_text: bool, sfreq: float | None) -> Pace | None:
    """The pace of the first samples' times. If they show none, that is an error unless ``sfreq`` is known."""
    typical, resolution = _typical_step(times)
    even_step = _even_step(times)
    packet_step = packets.rough_step(times, is_even=even_step is not None)
    step = packet_step or even_step or typical
    scale = 1.0 if is_text else _stated_scale(f"{channel.label} {channel.unit}")
    if step > 0:
        scale = scale or numbers.unix_scale(float(np.nanmedian(times)))
    counts_samples = scale is None and step == 1 and np.nanmin(times) <= 1
    if not step > 0 or counts_samples:
        if sfreq is None:
            cause = "may count samples or milliseconds" if counts_samples else "does not rise"
            raise InputError(
                f"{name}: the time column {channel.label!r} {cause}: give the rate with --sfreq, or name another "
                "with --time-column"
            )
        return None
    # Of units that are so far apart, only one gives a rate at which EEG is recorded. Spreadsheets count days.
    expected = 1 / (sfreq or _TYPICAL_SFREQ)
    scale = scale or min((*(unit for unit, _ in _UNITS), _DAY), key=lambda unit: abs(np.log(step * unit / expected)))
    seconds, period = times * scale, step * scale
    in_whole_seconds = not np.nanmax(seconds % 1) > 0
    if resolution * scale > 2 * _JITTER and (packet_step is None or in_whole_seconds):
        return Pace(_snap(1 / (typical * scale if typical > 0 else period)), scale, True, None)
    found = packets.measure(_Mender(period).mend(seconds)[0], period) if packet_step else None
    return Pace(_snap(1 / (found.period if found else period)), scale, False, found)


def timed_blocks(name: str, blocks: Iterable[Samples], pace: Pace | None, sfreq: float) -> Iterator[Block]:
    """Blocks with stamps by the time column's ``pace``, or without any if it has none."""
    blocks = _without_empty(blocks)
    if pace is None:
        count = 0
        for values, _, events, _ in blocks:
            yield Block(values, None, sorted(_marker((count + event.row) / sfreq, event) for event in events))
            count += len(values)
        return
    mender = _Mender(1 / pace.sfreq, name)
    spreader = packets.Spreader(pace.packets) if pace.packets else None
    mended = ((block, *mender.mend(block.times * pace.scale)) for block in blocks if block.times is not None)
    for current, following in pairwise(chain(mended, [None])):
        assert current is not None
        block, stamps, shifts = current
        if spreader:
            stamps = spreader.spread(stamps, np.empty(0) if following is None else following[1])
        markers = [_marker(_event_time(event, stamps, shifts, pace), event) for event in block.events]
        yield Block(block.values, stamps, sorted(markers, key=lambda marker: marker[0]))


def _without_empty(blocks: Iterable[Samples]) -> Iterator[Samples]:
    """The blocks that have samples. The events of the others go to the end of the one before, or to the first."""
    held: Samples | None = None
    early: list[Event] = []
    for block in blocks:
        if len(block.values):
            if held:
                yield held
            held, early = block._replace(events=early + block.events), []
        elif held:
            held.events.extend(event._replace(row=len(held.values)) for event in block.events)
        else:
            early += block.events
    if held:
        yield held


def _marker(time: float, event: Event) -> Marker:
    return Marker(time, event.text, event.duration, event.source)


def _event_time(event: Event, stamps: Times, shifts: Times, pace: Pace) -> float:
    """An event's own time, unless its place among the samples says more."""
    row = min(event.row, len(stamps) - 1)
    written = event.time * pace.scale
    own, by_place = float(written + shifts[row]), float(stamps[row])
    in_place = stamps[max(row - 1, 0)] <= own <= by_place
    cut_to_seconds = written % 1 == 0 and abs(by_place - own) < 1 + _JITTER and not in_place
    on_this_clock = abs(by_place - own) < _DAY / 2
    return own if on_this_clock and not cut_to_seconds else by_place


class _Mender:
    """Follows one pass. A time that is missing, stray or cut short with the file follows from its neighbour."""

    def __init__(self, period: float, name: str = "") -> None:
        self._period = period
        self._warn_for = name
        self._last = np.nan
        self._shift = 0.0

    def mend(self, seconds: Times) -> tuple[Times, Times]:
        """The stamps, and what midnights and restarts of the column have added to each."""
        stamps, index = seconds + self._shift, np.arange(len(seconds))
        steps = np.diff(stamps, prepend=self._last, append=np.nan)
        into, out = steps[:-1], steps[1:]
        returns, ends = np.abs(into + out) < 1, np.isnan(out) & (into < 0)
        stamps[(np.abs(into) > _STRAY) & (returns | ends)] = np.nan
        known = np.flatnonzero(np.isfinite(stamps))
        if len(known) == 0:
            stamps = np.nan_to_num(self._last) + (index + 1) * self._period
        elif len(known) < len(stamps):
            source = known[np.maximum(np.searchsorted(known, index, side="right") - 1, 0)]
            stamps = stamps[source] + (index - source) * self._period
        steps = np.diff(stamps, prepend=self._last)
        turns = _DAY * (np.abs(steps + _DAY) < _STRAY) + _HOUR * (np.abs(steps + _HOUR) < _JITTER)
        restarts = (steps < -_JITTER) & (turns == 0)
        added = np.cumsum(np.where(restarts, _JOIN - steps, turns))
        if restarts.any() and self._warn_for:
            log.warning("%s: the time column starts again, which is taken as a gap of %g s", self._warn_for, _JOIN)
            self._warn_for = ""
        stamps, shifts = stamps + added, self._shift + added
        self._last, self._shift = stamps[-1], shifts[-1]
        return stamps, shifts


def _stated_scale(name: str) -> float | None:
    words = re.split(r"[\W_]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name))
    return next((scale for scale, unit in _UNITS for word in words if re.fullmatch(unit, word, re.I)), None)


def _typical_step(times: Times) -> tuple[float, float]:
    """The time from one sample to the next, and from one distinct stamp to the next.

    It is taken over spans that are long against rounding, begin where the stamp changes, and hold no gap.
    """
    known = np.flatnonzero(np.isfinite(times))
    changes = known[1:][np.diff(times[known]) != 0]
    if len(changes) < 2:
        return np.nan, np.nan
    span = max(1, min(len(changes) // 3, max(_SPAN_STAMPS, _SPAN_ROWS * len(changes) // len(times))))
    steps = (times[changes[span:]] - times[changes[:-span]]) / (changes[span:] - changes[:-span])
    middle = float(np.median(steps))
    if not middle > 0:
        return np.nan, np.nan
    # Jittery stamps have no typical span, but their mean is right.
    close = np.abs(steps - middle) <= 0.02 * middle
    typical = steps[close if 2 * close.sum() > len(steps) else np.abs(steps - middle) <= 2 * middle]
    return float(typical.mean()), float(np.median(np.diff(times[changes])))


def _even_step(times: Times) -> float | None:
    """The step of stamps that were counted out, with losses that may be so frequent that no long span is free of them.

    Stamps that were taken as a program worked through each packet may be even too, but then most of the time lies
    in the pauses, and those are no whole number of steps.
    """
    steps = np.diff(times)
    steps = steps[np.isfinite(steps)]
    if not len(steps) or not (usual := float(np.median(steps))) > 0 or np.mean(steps < usual / 2) > _SELDOM:
        return None
    # Stamps that are rounded to about a step skip one now and then, with nothing lost.
    is_last_digit = abs(np.log10(usual) - round(np.log10(usual))) < _SELDOM
    lost = steps > (_LOSS_IF_ROUNDED if is_last_digit else _LOSS) * usual
    near = (steps >= 0) & (steps < _LOSS_IF_ROUNDED * usual)
    counts = np.where(lost, 2, steps > (2 - _LOSS) * usual)  # A late stamp and the short step after it cancel.
    step = float(steps[near].sum() / counts[near].sum())
    if lost.mean() > _FREQUENT and steps.clip(0, np.quantile(steps, 1 - _SELDOM / 2)).mean() > _MOST_STRETCH * step:
        missed = steps[lost] / step
        are_whole = not is_last_digit and np.mean(np.abs(missed - np.rint(missed)) < 0.25) > 0.8
        return step if are_whole else None
    return step


def _snap(sfreq: float) -> float:
    return packets.usual_rate(sfreq) or float(f"{sfreq:.5g}")
