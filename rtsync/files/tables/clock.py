"""A table's clock: the sampling rate, stated or measured, and the time of each sample and event."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtsync.errors import InputError, log
from rtsync.files.markers.model import Marker
from rtsync.files.recording import Block
from rtsync.files.tables import packets
from rtsync.files.tables.cells import Rows
from rtsync.files.tables.events import Samples
from rtsync.files.tables.marker_columns import Event
from rtsync.files.tables.packets import Times
from rtsync.intake.timing.outliers import corrected, paired
from rtsync.montage.electrodes import Channel
from rtsync.text import numbers

_RATE = re.compile(
    r"^(.*?)(?:sampl\w*[ _]?(?:rate|freq\w*?)(?:[ _]?[(\[]?hz)?|\b(?:sampling|fs|srate|sfreq)\b|time(?=:\d+hz))"
    r"[^\w\n]*(?:eeg_)?(\d[\d.,]*(?<!,)(?:e\d)?)\s*(k?)",
    re.IGNORECASE | re.MULTILINE,
)
_ACHIEVED = re.compile("effective|actual|measured", re.IGNORECASE)  # Such a rate counts lost samples too.
_SAME_RATE = 0.01  # The share within which two stated rates are one.
_TYPICAL_SFREQ = 1000.0  # The middle of the thousandfold range in which EEG is recorded.
_SLOWEST_STEP_SECONDS, _ABSURD_STEP_SECONDS = 0.2, 100.0  # No EEG comes more slowly, and no summary of it.
_BOARD_RATE_SHARES = (0.5, 1.02)  # A measured rate within these of a board's is the board's, less its losses.
_SPAN_ROWS, _SPAN_STAMPS = 200, 16  # The least that is long against rounding.
_SELDOM = 0.01  # A share of the steps that is an accident.
_LOSS_STEPS, _LOSS_STEPS_IF_ROUNDED = 1.6, 2.5  # Usual steps beyond which a step is a loss.
_FREQUENT = 0.015  # The share of long steps beyond which they are no pauses between trials.
_MOST_STRETCH = 1.2  # The mean step over the usual one, beyond which losses need proof:
_WHOLE_SHARE, _WHOLE_SLACK_STEPS = 0.8, 0.25  # this share of them must be so near a whole number of steps.
_JITTER_SECONDS = 0.25  # More than timestamps step back by, and too coarse to find gaps with.
_JOIN_SECONDS = 1.0  # The gap that stands for a restart of the time column.
_DAY_SECONDS = 86_400.0
# So far apart that only one of them gives a rate at which EEG is recorded. Spreadsheets count days.
_UNSTATED_SCALES = (1e-9, 1e-6, 1e-3, 1.0, _DAY_SECONDS)
# After so many seconds a clock is back at zero, give or take so many: one without a date, one without hours, and
# microseconds in 32 bits.
_TURNS = ((_DAY_SECONDS, 5.0), (3600.0, _JITTER_SECONDS), (2**32 / 1e6, _JITTER_SECONDS))


class Pace(NamedTuple):
    """What a time column shows. ``scale`` turns its values into seconds."""

    sfreq: float
    scale: float
    is_coarse: bool = False
    arrivals_sfreq: float | None = None
    """The exact rate, if the timestamps are those of packets' arrivals."""
    is_boards: bool = False
    """Whether the rate is the board's own, so that any shortfall is a loss."""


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


def measure_pace(
    name: str, times: Times, channel: Channel, is_text: bool, sfreq: float | None, board_rate: float | None = None
) -> Pace | None:
    """The pace of the first samples' times. If they show none, that is an error unless ``sfreq`` is known."""
    typical, resolution = _typical_step(times)
    even_step = _even_step(times)
    packet_step = packets.rough_step(times, is_even=even_step is not None)
    step = packet_step or even_step or typical
    scale = 1.0 if is_text else _stated_scale(f"{channel.label} {channel.unit}")
    if step > 0:
        scale = scale or _unix_scale(times, step, in_packets=resolution > 2 * step)
    counts_samples = scale is None and step == 1 and np.nanmin(times) <= 1
    if not step > 0 or counts_samples:
        if sfreq is None:
            cause = "may count samples or milliseconds" if counts_samples else "does not rise"
            raise InputError(
                f"{name}: the time column {channel.label!r} {cause}: give the rate with --sfreq, or name another "
                "with --time-column"
            )
        return None
    expected = 1 / (sfreq or _TYPICAL_SFREQ)
    scale = scale or min(_UNSTATED_SCALES, key=lambda unit: abs(np.log(step * unit / expected)))
    seconds, period = times * scale, step * scale
    in_whole_seconds = not np.nanmax(seconds % 1) > 0
    if resolution * scale > 2 * _JITTER_SECONDS and (packet_step is None or in_whole_seconds):
        return Pace(_snap(1 / (typical * scale if typical > 0 else period)), scale, is_coarse=True)

    measured = 1 / period
    if packet_step:
        ((stamps, _),) = _running_on([seconds], period)
        measured = packets.true_sfreq(stamps, measured)
    pace = Pace(_snap(measured), scale, arrivals_sfreq=measured if packet_step else None)
    least, most = _BOARD_RATE_SHARES
    if board_rate and pace.sfreq != board_rate and least < measured / board_rate < most:
        return Pace(board_rate, scale, arrivals_sfreq=max(board_rate, measured), is_boards=True)
    return pace


def timed_blocks(name: str, blocks: Iterable[Samples], pace: Pace | None, sfreq: float) -> Iterator[Block]:
    """Blocks with timestamps by the time column's ``pace``, or without any if it has none."""
    blocks = _without_empty(blocks)
    if pace is None:
        count = 0
        for values, _, events, _ in blocks:
            yield Block(values, None, sorted(_marker((count + event.row) / sfreq, event) for event in events))
            count += len(values)
        return

    def running_on(blocks: Iterator[Samples]) -> Iterator[tuple[Times, Times]]:
        seconds = (block.times * pace.scale for block in blocks if block.times is not None)
        return _running_on(seconds, 1 / pace.sfreq, name)

    def evened(timed: Iterator[tuple[Samples, tuple[Times, Times]]]) -> Iterator[Times]:
        stamps = (stamps for _, (stamps, _) in timed)
        return packets.evened(stamps, pace.arrivals_sfreq, pace.is_boards) if pace.arrivals_sfreq else stamps

    for (block, (_, shifts)), stamps in paired(paired(blocks, running_on), evened):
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
    cut_to_seconds = written % 1 == 0 and abs(by_place - own) < 1 + _JITTER_SECONDS and not in_place
    on_this_clock = abs(by_place - own) < _DAY_SECONDS / 2
    return own if on_this_clock and not cut_to_seconds else by_place


def _running_on(blocks: Iterable[Times], period: float, name: str = "") -> Iterator[tuple[Times, Times]]:
    """Each block's timestamps without outliers, and what midnights and restarts of the column have added to each."""
    last, shift = np.nan, 0.0
    for stamps in corrected(blocks, period):
        steps = np.diff(stamps, prepend=last)
        turns = sum(turn * (np.abs(steps + turn) < slack) for turn, slack in _TURNS)
        restarts = (steps < -_JITTER_SECONDS) & (turns == 0)
        if restarts.any() and name:
            log.warning("%s: the time column starts again, which is taken as a gap of %g s", name, _JOIN_SECONDS)
            name = ""
        shifts = shift + np.cumsum(np.where(restarts, _JOIN_SECONDS - steps, turns))
        last, shift = stamps[-1], shifts[-1]
        yield stamps + shifts, shifts


def _unix_scale(times: Times, step: float, in_packets: bool) -> float | None:
    """The unit, if these are Unix times. Microseconds since boot can look like them, but make rows far too slow."""
    scale = numbers.unix_scale(float(np.nanmedian(times)))
    slowest = _SLOWEST_STEP_SECONDS if in_packets else _ABSURD_STEP_SECONDS
    return scale if scale and step * scale < slowest else None


def _stated_scale(name: str) -> float | None:
    words = re.split(r"[\W_]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name))
    return min(filter(None, map(numbers.seconds_in, words)), default=None)


def _typical_step(times: Times) -> tuple[float, float]:
    """The time from one sample to the next, and from one distinct timestamp to the next.

    It is taken over spans that are long against rounding, begin where the timestamp changes, and hold no gap.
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
    # Jittery timestamps have no typical span, but their mean is right.
    close = np.abs(steps - middle) <= 0.02 * middle
    typical = steps[close if 2 * close.sum() > len(steps) else np.abs(steps - middle) <= 2 * middle]
    return float(typical.mean()), float(np.median(np.diff(times[changes])))


def _even_step(times: Times) -> float | None:
    """The step of timestamps that were counted out, even if losses are so frequent that no long span is free of them.

    Timestamps that were taken as a program worked through each packet may be even too, but then most of the time lies
    in the pauses, and those are no whole number of steps.
    """
    steps = np.diff(times)
    steps = steps[np.isfinite(steps)]
    usual = float(np.median(steps)) if len(steps) else np.nan
    if not usual > 0:
        return None
    if np.mean(steps < usual / 2) > _SELDOM:
        return None

    # Timestamps that are rounded to about a step skip one now and then, with nothing lost.
    is_rounded = abs(np.log10(usual) - round(np.log10(usual))) < _SELDOM
    is_loss = steps > (_LOSS_STEPS_IF_ROUNDED if is_rounded else _LOSS_STEPS) * usual
    is_near = (steps >= 0) & (steps < _LOSS_STEPS_IF_ROUNDED * usual)
    is_short = steps <= (2 - _LOSS_STEPS) * usual
    n_samples = np.select([is_loss, is_short], [2, 0], 1)  # A late timestamp and the short step after it cancel.
    step = float(steps[is_near].sum() / n_samples[is_near].sum())

    mean_without_pauses = steps.clip(0, np.quantile(steps, 1 - _SELDOM / 2)).mean()
    if is_loss.mean() <= _FREQUENT or mean_without_pauses <= _MOST_STRETCH * step:
        return step
    skipped = steps[is_loss] / step
    are_whole = np.mean(np.abs(skipped - np.rint(skipped)) < _WHOLE_SLACK_STEPS) > _WHOLE_SHARE
    return step if are_whole and not is_rounded else None


def _snap(sfreq: float) -> float:
    return packets.usual_rate(sfreq) or float(f"{sfreq:.5g}")
