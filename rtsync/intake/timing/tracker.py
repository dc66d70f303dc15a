"""The one tracker of timestamps: which samples were lost, and when the others were taken.

Jitter makes a timestamp late for a moment, and missing samples make all later ones late. So a timestamp that is on
time *confirms* all the samples before it (``scan``). What is on time follows from a ``clock`` that is fitted to the
earliest arrivals, section by section. If no timestamp is on time for a while, ``lateness`` says why.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import log
from rtsync.intake.timing import lateness
from rtsync.intake.timing.clock import SampleClock
from rtsync.intake.timing.lateness import FEW_PACKETS, LONGEST_FILL_SECONDS, Cause, Diagnosis
from rtsync.intake.timing.packets import PacketHabits, packet_lateness, packet_starts, usual_phase
from rtsync.intake.timing.rate import FIRST_SECTIONS, RateCheck, TimedSection
from rtsync.intake.timing.scan import Scan

MOST_PENDING_SECONDS = 2.5
"""Samples that stay unconfirmed for longer are given up. The longest bursts that are known take 2 s."""
POSITION_ERROR_SECONDS = 0.25
"""By so much jitter may misplace a loss."""

# What is on time.
_LEAST_TOLERANCE_SECONDS = 0.0015  # LSL's own clock corrections make steps of nearly this size.
_TOLERANCE_SIGMAS = 3.5  # Of the clock's error.
_TOLERANCE_JITTERS = 8.0  # Of the usual jitter. Bluetooth is now and then late by as much for seconds.
_MOST_TOLERANCE_PACKETS = 0.5  # The loss of one must still show.
_USUAL_TOLERANCE_SECONDS = 0.018  # Packets that allow less are gone by only once their size is sure.
_UNKNOWN_JITTER_SECONDS = 0.008  # What is assumed until some packets have been seen.

# The share by which a rate may well be off.
_DECLARED_RATE_DOUBT = 3e-3
_CLOCK_RATE_DOUBT = 2e-4  # Between two computers' clocks, or for a board whose rate is known.
_REFIT_RATE_ERROR = 0.01  # A clock that is so far from a wrong rate's measurement starts again.

_WHOLE_PACKET = 0.75  # A larger share of one is a whole packet, give or take jitter.
_LONGEST_CHUNK_SECONDS = 1.0  # At a wrong rate, each chunk leaves a step of up to its length, which is no loss.
_RETRACT_SECTIONS = 120  # A rate that is found to be off within so many was so from the start.
_LEARNING_SECTIONS, _RELEARN_SECTIONS = 16, 64  # Packets are studied for so many after any surprise, then so seldom.
_MOST_FALSE_ALARMS = 3  # After so many short packets in a row that had lost nothing, their size is not trusted.
_SPREAD_SECTIONS = 16  # More than twice as many as a backlog spoils.


class Loss(NamedTuple):
    """Received sample ``position`` does not follow the one before it."""

    position: int
    missing: int
    """How many samples belong between them; 0 if that is unknown."""
    is_exact: bool = False
    """Whether the timestamps are even, so that both numbers are right to the sample."""


class Tracker:
    """Follows one source's timestamps. It decides at fixed counts of samples, so the edges of chunks leave no mark.

    Losses of up to ``longest_fill`` samples are taken to be filled: ``clock`` counts them too. Warnings begin with
    ``whose``, and there are none if that is None. With ``run_on``, timestamps that are set back are made to go on from
    the last. With ``rate_is_known``, any shortfall is a loss.
    """

    def __init__(
        self,
        sfreq: float,
        longest_fill: int | None = None,
        whose: str | None = "",
        run_on: bool = True,
        rate_is_known: bool = False,
    ) -> None:
        self.scan = Scan(sfreq, MOST_PENDING_SECONDS, run_on)
        self.clock: SampleClock | None = None
        self.rate = RateCheck(sfreq, whose)
        self.losses: list[Loss] = []
        """Those found so far, for the caller to take away."""
        self.missing = self.filled = self.gaps = 0
        """The samples that never arrived, those in short losses, and the number of long ones."""
        self.spread = 0.0
        """Seconds from the earliest timestamp of a usual section to its latest."""
        self.is_even = False
        self.signal_shows_losses = False
        """The caller may set this, so that they are not taken for a wrong rate."""

        self._sfreq, self._period, self._rate_is_known = sfreq, 1 / sfreq, rate_is_known
        self._rate_doubt = _CLOCK_RATE_DOUBT if rate_is_known else _DECLARED_RATE_DOUBT
        self._longest_fill = longest_fill or max(1, round(LONGEST_FILL_SECONDS * sfreq))
        self._most_pending = max(round(MOST_PENDING_SECONDS * sfreq), 2 * self.scan.section)
        self._packets = PacketHabits()
        self._spreads: deque[float] = deque(maxlen=_SPREAD_SECTIONS)
        self._tolerance = 0.0
        self._n_sections = self._false_alarms = 0
        self._learn_until = _LEARNING_SECTIONS
        self._uncounted_until = -math.inf
        self._tells_set_back = whose is not None

    @property
    def true_sfreq(self) -> float:
        """NaN until it is known."""
        if self.rate.wrong:
            return self.rate.measured
        return 1 / self.clock.period if self.clock and self._n_sections > FIRST_SECTIONS else math.nan

    def feed(self, stamps: NDArray[np.float64], start: int, stop: int) -> None:
        """Take rows ``start`` to ``stop`` of finite, contiguous timestamps."""
        while start < stop:
            start, is_due = self.scan.advance(stamps, start, stop)
            if is_due:
                self.review()

    def finish(self) -> None:
        """Decide on a recording's last timestamps, as if more had followed. Only a gap can be told from jitter."""
        scan, end = self.scan, self.scan.count
        if self.clock is None or scan.confirmed == end:
            return
        late = self.lateness(min(scan.tick, end - scan.confirmed))
        if self.is_even or late > POSITION_ERROR_SECONDS + self.spread:
            more = self.clock.time_of(end + self.filled) + np.arange(self._most_pending) * self.clock.period
            self.feed(more + late - scan.offset, 0, len(more))
            self.losses[:] = [loss for loss in self.losses if loss.position < end]

    def leave_out(self) -> None:
        """The samples before the next one were left out on purpose, and are not to be counted as missing."""
        self._uncounted_until = self.scan.count + POSITION_ERROR_SECONDS * self._sfreq

    def lateness(self, last: int = 1) -> float:
        """Seconds by which the earliest of the ``last`` timestamps is behind the clock."""
        scan = self.scan
        if self.clock is None:
            return 0.0
        start = max(scan.count - last, scan.first)
        return scan.earliest(start, scan.count, self.clock.time_of(start + self.filled), self.clock.period)

    def review(self) -> None:
        """Learn from the timestamps so far. Whoever advances ``scan`` calls this when it says so."""
        scan = self.scan
        was_even, self.is_even = self.is_even, scan.is_even
        if self.clock and was_even and not self.is_even:
            self.clock.expect_noise(_UNKNOWN_JITTER_SECONDS / 2)
            self._retract(FIRST_SECTIONS)
            self._confirm(self.clock)
        if section := scan.end_section():
            self._take_section(section)
        if self.clock is None:
            return
        patience = (lateness.EVEN_PATIENCE_SECONDS if self.is_even else lateness.PATIENCE_SECONDS) * self._sfreq
        while scan.count - scan.confirmed >= patience and self._explain_lateness(self.clock):
            self._learn_until = self._n_sections + _LEARNING_SECTIONS
            self._confirm(self.clock)
        if scan.count - scan.confirmed > self._most_pending:
            scan.forget(scan.count - scan.section)
            self.losses.append(Loss(scan.first, 0))
            self._confirm(self.clock)

    def _take_section(self, section: TimedSection) -> None:
        """Check the rate, and fit the clock to what has been confirmed."""
        clock, rate, scan = self.clock, self.rate, self.scan
        self._n_sections += 1
        self._spreads.append(section.spread)
        self.spread = sorted(self._spreads)[len(self._spreads) // 2]
        if scan.offset and self._tells_set_back:
            self._tells_set_back = False
            log.warning("the timestamps go back by %.6g s: frame times run on", scan.offset)

        was_wrong, is_lossy = rate.wrong, self._rate_is_known or self.signal_shows_losses
        rate.add(section, is_lossy)
        if clock is None or (was_wrong and not rate.wrong):
            self._start_clock(self._period, section.size)
        elif rate.wrong and not (was_wrong and abs(clock.period * rate.measured - 1) < _REFIT_RATE_ERROR):
            self._start_clock(1 / rate.measured, section.size)
        elif not (is_lossy or rate.wrong) and (period := rate.steady_period(clock.period)):
            self._start_clock(period, section.size)
        elif 2 * (scan.confirmed - scan.first) > scan.section:
            self._observe(clock)

    def _start_clock(self, period: float, n_samples: int) -> None:
        """Fit a new clock to the last samples. The first timestamp and the earliest packet may be wrong."""
        scan = self.scan
        self._retract(_RETRACT_SECTIONS)
        scan.forget(scan.count - n_samples + 1)
        offsets = scan.lateness(scan.first, scan.count, 0.0, period)
        starts, offsets = packet_lateness(scan.stamps(scan.first, scan.count), offsets, self._period)
        offset, jitter = float(offsets.min()), 0.0
        if not self.is_even:
            offset, jitter = float(np.sort(offsets)[1 if len(offsets) > 2 else 0]), _UNKNOWN_JITTER_SECONDS
            if len(offsets) >= FEW_PACKETS:
                self._packets.learn(scan.first + starts, offsets)
                # A loss changes only one of these differences, and a wrong rate hardly any.
                jitter = self._packets.jitter = float(np.median(np.abs(np.diff(offsets))))
        self.clock = SampleClock(scan.first + self.filled, offset, period, jitter / 2, self._rate_doubt)
        self._confirm(self.clock)

    def _retract(self, within_sections: int) -> None:
        """Take back the losses so far, which a mistake about the source has feigned, unless it has long been right."""
        if self._n_sections < within_sections:
            self.missing = self.gaps = 0
            self.losses.clear()

    def _observe(self, clock: SampleClock) -> None:
        """Show the clock the earliest of the confirmed timestamps, and then forget them."""
        scan = self.scan
        start, stop = scan.first, scan.confirmed - 1
        earliest = scan.earliest(start, stop, clock.time_of(start + self.filled), clock.period)
        if not self.is_even and (self._n_sections < self._learn_until or self._n_sections % _RELEARN_SECTIONS == 0):
            self._learn_packets(start, *self._packets_behind(clock, start, stop))
        if earliest > -self._tolerance:
            clock.observe((start + stop) // 2 + self.filled, min(earliest, self._tolerance))
        elif self.is_even:
            self._follow_drift(clock, start + int(self._behind(clock, start, stop).argmin()), earliest)
        else:
            packets = self._packets_behind(clock, start, stop)[1]
            thirds = np.array_split(packets, min(3, len(packets)))
            if max(third.min() for third in thirds) < -self._tolerance:  # No outliers do that.
                self._step_back(clock, (start + stop) // 2, -earliest)
        scan.forget(stop)
        self._confirm(clock)

    def _learn_packets(self, start: int, starts: NDArray[np.intp], behind: NDArray[np.float64]) -> None:
        self._packets.learn(start + starts, behind)
        size = self._packets.size if self._packets.is_fixed and self._false_alarms < _MOST_FALSE_ALARMS else 1
        if size != self.scan.packet_size and (size == 1 or len(starts) > 1):
            self.scan.expect_packets(size, usual_phase(start + starts[1:], size))

    def _follow_drift(self, clock: SampleClock, sample: int, seconds: float) -> None:
        """The timestamps have left the clock with no jump, so its rate may be off."""
        is_settled = self._n_sections > 2 * _LEARNING_SECTIONS and not self.is_even
        clock.step(0.0, _CLOCK_RATE_DOUBT if is_settled else self._rate_doubt)
        clock.observe(max(sample + self.filled, clock.sample), seconds)

    def _step_back(self, clock: SampleClock, sample: int, seconds: float) -> None:
        """The timestamps around ``sample`` stay early. If by whole packets, more were counted as lost than were."""
        size = self._packets.size
        n_packets = seconds / (size * clock.period)
        if seconds > LONGEST_FILL_SECONDS:
            clock.step(-seconds)
        elif size == 1 or n_packets < _WHOLE_PACKET:
            clock.observe(sample + self.filled, -seconds)
        else:
            clock.step(-seconds)
            excess = round(n_packets) * size
            self.missing = max(0, self.missing - excess)
            if self.losses and self.losses[-1].missing >= excess:
                self.losses[-1] = self.losses[-1]._replace(missing=self.losses[-1].missing - excess)

    def _behind(self, clock: SampleClock, start: int, stop: int) -> NDArray[np.float64]:
        return self.scan.lateness(start, stop, clock.time_of(start + self.filled), clock.period)

    def _packets_behind(self, clock: SampleClock, start: int, stop: int) -> tuple[NDArray[np.intp], NDArray]:
        return packet_lateness(self.scan.stamps(start, stop), self._behind(clock, start, stop), self._period)

    def _confirm(self, clock: SampleClock) -> None:
        """Judge the unconfirmed timestamps again, by a clock that has changed."""
        scan, size = self.scan, self._packets.size
        self._tolerance = max(clock.period / 2, _LEAST_TOLERANCE_SECONDS)
        if not self.is_even:
            error, jitter = clock.doubt(scan.section * self._period), self._packets.jitter
            usual = max(_TOLERANCE_SIGMAS * error, jitter / 2)  # With it, a loss of any size shows.
            of_packets = min(_TOLERANCE_JITTERS * max(error, jitter), _MOST_TOLERANCE_PACKETS * size * clock.period)
            if size > 1 and (self._packets.is_fixed or of_packets > min(usual, _USUAL_TOLERANCE_SECONDS)):
                usual = of_packets
            self._tolerance = max(self._tolerance, min(usual, LONGEST_FILL_SECONDS / 2))
        if scan.count - scan.confirmed > scan.tick and scan.in_phase:
            on_time = np.flatnonzero(self._behind(clock, scan.confirmed, scan.count) < self._tolerance)
            scan.confirmed += int(on_time[-1]) + 1 if len(on_time) else 0
        scan.expect_times(clock.time_of(scan.first + self.filled) + self._tolerance, clock.period)

    def _explain_lateness(self, clock: SampleClock) -> bool:
        """Act on the reason why the newest timestamps are late. False if it is too soon to say."""
        scan, start = self.scan, self.scan.confirmed
        stamps = scan.stamps(max(start - 1, scan.first), scan.count)
        behind = self._behind(clock, start, scan.count)
        run = lateness.LateRun(float(stamps[0]), stamps[-len(behind) :], behind, clock.period, self._tolerance)
        cut = None if scan.in_phase else self._cut_packet(stamps)
        if self.is_even:
            found = lateness.among_even(run, self._period)
        else:
            found = lateness.among_packets(run, self._period, self._packets.size, self._packets.jitter, cut)
        if found.cause is Cause.UNDECIDED:
            return False
        if cut:
            scan.expect_packets(scan.packet_size, (scan.packet_phase - cut[1]) % scan.packet_size)
            self._false_alarms = self._false_alarms + 1 if found.cause is Cause.SHORT_PACKET else 0

        position = start + found.start
        match found.cause:
            case Cause.JITTER:
                scan.confirmed = (position + scan.count) // 2
            case Cause.DRIFT:
                self._follow_drift(clock, position, found.rise)
                scan.forget(position)
                scan.confirmed = position + 1
            case Cause.WRONG_RATE:
                scan.distrust()
                return False
            case Cause.LOSS if self.rate.wrong and found.rise < _LONGEST_CHUNK_SECONDS:
                clock.step(found.rise)
                scan.forget(position + 1)
            case Cause.LOSS:
                self._count_loss(clock, position, found)
        return True

    def _cut_packet(self, stamps: NDArray[np.float64]) -> tuple[int, int]:
        """From which unconfirmed sample on the packets begin too soon, and by how many samples."""
        scan = self.scan
        starts = scan.count - len(stamps) + packet_starts(stamps, self._period)
        moved = starts[starts % scan.packet_size != scan.packet_phase]
        if not len(moved):
            return 0, 0
        shortfall = (scan.packet_phase - usual_phase(moved, scan.packet_size)) % scan.packet_size
        return int(moved[0]) - scan.confirmed, shortfall

    def _count_loss(self, clock: SampleClock, position: int, found: Diagnosis) -> None:
        scan, missing = self.scan, found.missing
        if found.rise < _LONGEST_CHUNK_SECONDS:
            self.rate.add_loss(position, missing, self.is_even)
        else:  # Over so long, the declared rate is better than a fitted one.
            missing = round(found.rise * self._sfreq)
        if missing > self._longest_fill:
            clock.step(found.rise, _CLOCK_RATE_DOUBT)
            scan.forget(position)
        else:
            # The earlier timestamps are dated as if the loss had come before them, so that they keep their lateness.
            scan.stamps(scan.first, position)[:] += missing * clock.period
            self.filled += missing
            if self._packets.size == 1 and not self.is_even:  # Then the count is only as good as one observation.
                clock.step(0.0)
        scan.confirmed = position + 1
        self.losses.append(Loss(position, missing, self.is_even))
        if position > self._uncounted_until:
            self.missing += missing
            self.gaps += missing > self._longest_fill
