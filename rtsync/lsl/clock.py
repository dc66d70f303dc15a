"""Puts timestamps on this machine's LSL clock, whatever clock their stream really used.

Each clock has one offset, which all streams on it share. So they stay together, however late each arrives.
"""

import math
import threading
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import log
from rtsync.lsl import library
from rtsync.lsl.inlet import Host

Stamps = NDArray[np.float64]

_FOREIGN_SECONDS = 100.0  # A first timestamp that is further from now is on another clock.
_NEAR_SECONDS = 1.0  # Within so long, a timestamp is where it was expected.
_CLOSE_SECONDS = 0.5  # The same where a clock is only guessed at, such as another machine's Unix time.
_SAME_SECONDS = 0.02  # Two readings of one clock's offset differ by less.
_AHEAD_SECONDS = 5.0  # By so much a timestamp after a gap may lie in the future.
_LONGEST_FAST_GAP_SECONDS = 1000.0  # So long may a gap last in a source that runs ahead, such as a fast replay.
_LASTING_SECONDS = 0.5  # After so many seconds of samples, odd timestamps are believed.
_RECONNECT_GAP_SECONDS = 0.5  # Left between a source that ran ahead and its successor, so that it shows as a gap.
_UNIX_REACH_SECONDS = 86_400.0  # A timestamp so near Unix time is one, whatever the time zone.


@dataclass(eq=False)
class _Clock:
    shift: float | None
    """None for a host's LSL clock, whose offset LSL keeps measuring."""
    newest: float = -math.inf
    """The latest timestamp of any EEG on it, as mapped."""

    def offset(self, host: Host) -> float:
        return host.correction if self.shift is None else self.shift

    def distance(self, stamp: float, host: Host, now: float) -> float:
        """How far a marker would lie from the present, which reaches as far as any EEG has run ahead."""
        mapped = stamp + self.offset(host)
        return max(now - mapped, mapped - max(now, self.newest), 0.0)


class Clocks:
    """The clocks of all streams of a run, for any thread."""

    def __init__(self) -> None:
        self.lead = 0.0
        """Added to all timestamps, so that they go on increasing after a source that ran ahead."""
        self._hosts: dict[str, list[_Clock]] = {}
        self._lock = threading.RLock()

    def of(self, host: Host) -> list[_Clock]:
        """A host's LSL clock, and then the others that its streams use."""
        with self._lock:
            return list(self._hosts.setdefault(host.name, [_Clock(None)]))

    def fitting(self, host: Host, shift: float, reach: float) -> _Clock:
        """The clock of timestamps that ``shift`` would bring to where they belong, which may be a new one.

        The LSL clock and Unix time fit within ``reach``, if we can read them here.
        """
        with self._lock:
            lsl, *others = self.of(host)
            if abs(host.correction - shift) <= (reach if host.measured or host.local else _CLOSE_SECONDS):
                return lsl
            unix, tolerance = _unix_offset(), _NEAR_SECONDS
            if abs(unix - shift) <= (reach if host.local else _CLOSE_SECONDS):
                shift, tolerance = unix, _SAME_SECONDS
            nearest = min(others, key=lambda clock: abs(clock.offset(host) - shift), default=None)
            if nearest is None or abs(nearest.offset(host) - shift) > tolerance:
                nearest = _Clock(shift)
                self._hosts[host.name].append(nearest)
            return nearest

    def release(self, host: Host, clock: _Clock) -> None:
        """Forget a clock that only outliers were on."""
        with self._lock:
            if clock.shift is not None and clock.newest == -math.inf and clock in self._hosts[host.name]:
                self._hosts[host.name].remove(clock)


class _StreamClock:
    def __init__(self, clocks: Clocks) -> None:
        self.drift = 0.0
        """How much the offset has moved because two machines' clocks run apart, and for no other reason."""
        self._clocks = clocks
        self._clock: _Clock | None = None
        self._host = Host("", local=False)

    def _follow(self, host: Host) -> None:
        """Take LSL's latest measurement."""
        before, self._host = self._host, host
        if self._clock is None or not host.measured:
            return
        change = host.correction - (before.correction if self._clock.shift is None else self._clock.shift)
        if abs(change) < _NEAR_SECONDS and self._clock.shift is None and before.measured:
            self.drift += change
        elif abs(change) < _NEAR_SECONDS and not before.measured:  # What had been guessed was the host's LSL clock.
            self._clock = self._clocks.of(host)[0]


@dataclass
class _Excursion:
    """Timestamps that have left their course, but may yet return to it."""

    clock: _Clock
    step: float
    count: int = 0


class SignalClock(_StreamClock):
    """Maps one source's timestamps, across reconnections. Gaps, jitter and drift pass through, and outliers do not."""

    def __init__(self, clocks: Clocks) -> None:
        super().__init__(clocks)
        self._period = 0.0
        self._last = -math.inf  # The course: the last timestamp that is believed, or where it should be.
        self._arrival = -math.inf
        self._excursion: _Excursion | None = None
        self._former: deque[_Clock] = deque(maxlen=8)
        self._fresh = True
        self._told_of_outliers = False

    @property
    def newest(self) -> float:
        """The last timestamp that is believed, on the local LSL clock."""
        return self._last

    def connect(self, sfreq: float) -> None:
        """The next timestamps are a new connection's, and may be on another clock."""
        self._period, self._fresh, self._excursion = 1 / sfreq, True, None

    @np.errstate(invalid="ignore", over="ignore")
    def map(self, sent: Stamps, host: Host, now: float) -> Stamps:
        """``sent`` are the timestamps as they came, at ``now`` on the local LSL clock."""
        if host is not self._host:
            self._follow(host)
        if self._fresh or self._clock is None:
            self._clock = self._start(sent, now)
        stamps, steps = sent + self._clock.offset(host), sent[1:] - sent[:-1]
        # The sum of squares is a quick bound on the largest step.
        if (
            self._excursion is None
            and abs(stamps[0] - self._last) < _NEAR_SECONDS
            and steps.dot(steps) < _NEAR_SECONDS**2
        ):
            self._last = float(stamps[-1])
        else:
            silence = now - self._arrival - len(sent) * self._period
            for index, stamp in enumerate(sent.tolist()):
                stamps[index] = self._judge(stamp, silence if index == 0 and silence > _CLOSE_SECONDS else 0.0, now)
        self._clock.newest, self._arrival = self._last, now
        return stamps + self._clocks.lead if self._clocks.lead else stamps

    def _start(self, sent: Stamps, now: float) -> _Clock:
        starts = (sent - np.arange(len(sent)) * self._period)[np.isfinite(sent)]  # What each makes of the first.
        span, duration = math.ceil(2 * _LASTING_SECONDS / self._period), (len(sent) - 1) * self._period
        starts = starts if len(starts) else np.array([now - duration - self._host.correction])
        first, end = _middle(starts[:span]), _middle(starts[-span:]) + duration
        clock = self._clocks.fitting(self._host, now - end, _FOREIGN_SECONDS)
        if clock.shift is not None and clock is not self._clock:
            log.info("the source's timestamps are %.0f s off the LSL clock, so they are mapped onto it", -clock.shift)
        before_first = first + clock.offset(self._host) - self._period
        if self._last > max(now, before_first):
            self._clocks.lead += self._last + _RECONNECT_GAP_SECONDS - before_first
            log.warning("the last source ran ahead, so all timestamps stay %.0f s ahead in this run", self._clocks.lead)
        self._last, self._arrival, self._fresh = before_first, now, False
        return clock

    def _judge(self, sent: float, silence: float, now: float) -> float:
        """Map one timestamp. The course goes on by the count until odd ones have lasted, so that none can bend it."""
        assert self._clock is not None
        expected = self._last = self._last + self._period
        stamp = sent + self._clock.offset(self._host)
        step = stamp - expected
        if not math.isfinite(step):
            self._last += silence
            return self._last
        if abs(step) < _NEAR_SECONDS:
            self._end_excursion()
            self._last = stamp
            return stamp
        if self._excursion is None or abs(step - self._excursion.step) > _NEAR_SECONDS:
            self._end_excursion()
            self._excursion = _Excursion(self._explain(sent, expected, silence, now), step)
        excursion = self._excursion
        excursion.count, excursion.step = excursion.count + 1, step
        stamp = sent + excursion.clock.offset(self._host)
        if excursion.count * self._period >= _LASTING_SECONDS:
            if excursion.clock is not self._clock:
                jump = self._clock.offset(self._host) - excursion.clock.offset(self._host)
                log.warning("the source's clock jumped by %.0f s: the output timestamps run on", jump)
                self._former.append(self._clock)
                self._clock.newest = -math.inf
            self._clock, self._last, self._excursion = excursion.clock, stamp, None
        return stamp

    def _explain(self, sent: float, expected: float, silence: float, now: float) -> _Clock:
        """The clock for a timestamp that has left the course: a former one, the present one, or a new one."""
        present = self._clock
        assert present is not None
        offset_needed = expected + silence - sent
        for former in self._former:
            if former is not present and abs(former.offset(self._host) - offset_needed) < _CLOSE_SECONDS:
                return former
        if _follows_gap(sent + present.offset(self._host), expected, now):
            return present
        return self._clocks.fitting(self._host, offset_needed, _CLOSE_SECONDS)

    def _end_excursion(self) -> None:
        excursion, self._excursion = self._excursion, None
        if excursion is not None and excursion.clock is not self._clock:
            self._clocks.release(self._host, excursion.clock)
            if not self._told_of_outliers:
                self._told_of_outliers = True
                log.warning(
                    "an outlying timestamp, %.3g s off, was put in line with its neighbours, as any more will be",
                    excursion.step,
                )


class MarkerClock(_StreamClock):
    """Maps one marker stream's timestamps. They are too sparse to follow, so they take the clock that suits best."""

    def __init__(self, clocks: Clocks, name: str) -> None:
        super().__init__(clocks)
        self._name = name

    def map(self, sent: Stamps, host: Host, now: float) -> Stamps:
        self._follow(host)
        finite = np.isfinite(sent)
        if finite.any():
            self._clock = self._choose(float(sent[finite][-1]), now)
        offset = self._clock.offset(host) if self._clock else 0.0
        return np.where(finite, sent + offset, now) + self._clocks.lead

    def _choose(self, stamp: float, now: float) -> _Clock:
        host, present = self._host, self._clock
        if present is not None and present.distance(stamp, host, now) < _NEAR_SECONDS:
            return present
        lsl, *others = self._clocks.of(host)
        known = [lsl, *others] if host.measured or host.local or lsl.newest > -math.inf else others
        distances = {clock: clock.distance(stamp, host, now) for clock in known}
        best = min(distances, key=distances.__getitem__, default=None)
        if best is not None and distances[best] < _NEAR_SECONDS:
            return best
        if abs(stamp + _unix_offset() - now) < _CLOSE_SECONDS:
            return self._clocks.fitting(host, now - stamp, _CLOSE_SECONDS)
        if present is not None:  # The marker is dated back or ahead, or was held up.
            return present
        in_use = [clock for clock in known if clock is lsl or clock.newest > -math.inf]
        best = min(in_use, key=distances.__getitem__, default=None)
        if best is not None and distances[best] < _FOREIGN_SECONDS:
            if best.shift is not None:
                log.warning(
                    "the markers of %r are taken to be on the EEG's own clock, though the first is %.3g s off",
                    self._name, distances[best],
                )  # fmt: skip
            return best
        clock = self._clocks.fitting(host, now - stamp, _FOREIGN_SECONDS)
        if clock.shift is not None:
            log.info(
                "the timestamps of %r are %.0f s off the LSL clock, so they are mapped onto it",
                self._name,
                -clock.shift,
            )
        return clock


def _follows_gap(stamp: float, expected: float, now: float) -> bool:
    """Whether a timestamp that is not where it was ``expected`` may yet be on the same clock."""
    runs_ahead = expected > now + _NEAR_SECONDS
    if runs_ahead and abs(stamp - now) < _CLOSE_SECONDS:
        return True  # The source has come back to the present.
    if stamp <= expected:
        return False  # No gap leads back.
    if stamp < now + _AHEAD_SECONDS:
        return True  # So much time has really passed.
    return stamp - expected < (_LONGEST_FAST_GAP_SECONDS if runs_ahead else _AHEAD_SECONDS)


def _middle(values: Stamps) -> float:
    """The lower median, which unlike a mean of two is one of the values."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def _unix_offset() -> float:
    """What to add to this machine's Unix time to get its LSL clock."""
    readings = [(library.now(), time.time(), library.now()) for _ in range(3)]
    before, unix, _ = min(readings, key=lambda reading: reading[2] - reading[0])  # The one that was not held up.
    return float(before - unix)


def marker_stamps(stamps: Stamps, correction: float) -> Stamps:
    """Markers' timestamps on the local LSL clock, for a consumer that maps no EEG: only Unix time is told apart."""
    return stamps + np.where(np.abs(stamps - time.time()) < _UNIX_REACH_SECONDS, _unix_offset(), correction)
