"""Puts stamps on this machine's LSL clock, whatever clock their stream really used.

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
from rtsync.lsl.inlet import Host
from rtsync.lsl.library import load_pylsl

Stamps = NDArray[np.float64]

_FOREIGN = 100.0  # Seconds from now: a first stamp further off than this is on another clock.
_NEAR = 1.0  # Seconds within which a stamp is where it was expected.
_CLOSE = 0.5  # The same where a clock is only guessed at, such as another machine's Unix time.
_SAME = 0.02  # Seconds within which two offsets are one clock's.
_AHEAD = 5.0  # Seconds by which a stamp after a gap may lie in the future.
_LONGEST_FAST_GAP = 1000.0  # Seconds that a gap may last in a source that runs ahead, such as a fast replay.
_LASTING = 0.5  # Seconds of samples after which odd stamps are believed.
_RECONNECT_GAP = 0.5  # Seconds left between a source that ran ahead and its successor.
_DAY = 86_400.0


@dataclass(eq=False)
class _Clock:
    shift: float | None
    """None for a host's LSL clock, whose offset LSL keeps measuring."""
    newest: float = -math.inf
    """The latest stamp of any EEG on it, as mapped."""

    def offset(self, host: Host) -> float:
        return host.correction if self.shift is None else self.shift

    def distance(self, stamp: float, host: Host, now: float) -> float:
        """How far a marker would lie from the present, which for EEG that runs ahead reaches to its newest stamp."""
        mapped = stamp + self.offset(host)
        return max(now - mapped, mapped - max(now, self.newest), 0.0)


class Clocks:
    """The clocks of all streams of a run, for any thread."""

    def __init__(self) -> None:
        self.lead = 0.0
        """Added to all stamps, so that they go on increasing after a source that ran ahead."""
        self._hosts: dict[str, list[_Clock]] = {}
        self._lock = threading.RLock()

    def of(self, host: Host) -> list[_Clock]:
        """A host's LSL clock, and then the others that its streams use."""
        with self._lock:
            return list(self._hosts.setdefault(host.name, [_Clock(None)]))

    def fitting(self, host: Host, shift: float, reach: float) -> _Clock:
        """The clock of stamps that ``shift`` would bring to where they belong, which may be a new one.

        The LSL clock and Unix time fit within ``reach``, if we can read them here.
        """
        with self._lock:
            lsl, *others = self.of(host)
            if abs(host.correction - shift) <= (reach if host.measured or host.local else _CLOSE):
                return lsl
            unix, tolerance = _unix_offset(), _NEAR
            if abs(unix - shift) <= (reach if host.local else _CLOSE):
                shift, tolerance = unix, _SAME
            nearest = min(others, key=lambda clock: abs(clock.offset(host) - shift), default=None)
            if nearest is None or abs(nearest.offset(host) - shift) > tolerance:
                nearest = _Clock(shift)
                self._hosts[host.name].append(nearest)
            return nearest

    def release(self, host: Host, clock: _Clock) -> None:
        """Forget a clock that only stray stamps were on."""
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
        if abs(change) < _NEAR and self._clock.shift is None and before.measured:
            self.drift += change
        elif abs(change) < _NEAR and not before.measured:  # What had been guessed was the host's LSL clock.
            self._clock = self._clocks.of(host)[0]


@dataclass
class _Trial:
    """Stamps that have left their course, but may yet return to it."""

    clock: _Clock
    step: float
    count: int = 0


class SignalClock(_StreamClock):
    """Maps one source's stamps, across reconnections. Gaps, jitter and drift pass through, and stray stamps do not."""

    def __init__(self, clocks: Clocks) -> None:
        super().__init__(clocks)
        self._period = 0.0
        self._last = self._arrival = -math.inf  # The course: the last stamp that is believed, or where it should be.
        self._trial: _Trial | None = None
        self._former: deque[_Clock] = deque(maxlen=8)
        self._fresh = True
        self._told_of_strays = False

    @property
    def newest(self) -> float:
        """The last stamp that is believed, on the local LSL clock."""
        return self._last

    def connect(self, sfreq: float) -> None:
        """The next stamps are a new connection's, and may be on another clock."""
        self._period, self._fresh, self._trial = 1 / sfreq, True, None

    @np.errstate(invalid="ignore", over="ignore")
    def map(self, sent: Stamps, host: Host, now: float) -> Stamps:
        """``sent`` are the stamps as they came, at ``now`` on the local LSL clock."""
        if host is not self._host:
            self._follow(host)
        if self._fresh or self._clock is None:
            self._clock = self._start(sent, now)
        stamps, steps = sent + self._clock.offset(host), sent[1:] - sent[:-1]
        # The sum of squares is a quick bound on the largest step.
        if self._trial is None and abs(stamps[0] - self._last) < _NEAR and steps.dot(steps) < _NEAR**2:
            self._last = float(stamps[-1])
        else:
            silence = now - self._arrival - len(sent) * self._period
            for index, stamp in enumerate(sent.tolist()):
                stamps[index] = self._judge(stamp, silence if index == 0 and silence > _CLOSE else 0.0, now)
        self._clock.newest, self._arrival = self._last, now
        return stamps + self._clocks.lead if self._clocks.lead else stamps

    def _start(self, sent: Stamps, now: float) -> _Clock:
        starts = (sent - np.arange(len(sent)) * self._period)[np.isfinite(sent)]  # What each makes of the first.
        span, duration = math.ceil(2 * _LASTING / self._period), (len(sent) - 1) * self._period
        starts = starts if len(starts) else np.array([now - duration - self._host.correction])
        first, end = _middle(starts[:span]), _middle(starts[-span:]) + duration
        clock = self._clocks.fitting(self._host, now - end, _FOREIGN)
        if clock.shift is not None and clock is not self._clock:
            log.info("the source's stamps are %.0f s off the LSL clock, so they are mapped onto it", -clock.shift)
        before_first = first + clock.offset(self._host) - self._period
        if self._last > max(now, before_first):
            self._clocks.lead += self._last + _RECONNECT_GAP - before_first
            log.warning("the last source ran ahead, so all stamps stay %.0f s ahead in this run", self._clocks.lead)
        self._last, self._arrival, self._fresh = before_first, now, False
        return clock

    def _judge(self, sent: float, silence: float, now: float) -> float:
        """Map one stamp. The course goes on by the count until odd stamps have lasted, so that none can bend it."""
        assert self._clock is not None
        expected = self._last = self._last + self._period
        stamp = sent + self._clock.offset(self._host)
        step = stamp - expected
        if not math.isfinite(step):
            self._last += silence
            return self._last
        if abs(step) < _NEAR:
            self._end_trial()
            self._last = stamp
            return stamp
        if self._trial is None or abs(step - self._trial.step) > _NEAR:
            self._end_trial()
            self._trial = _Trial(self._explain(sent, expected, silence, now), step)
        trial = self._trial
        trial.count, trial.step = trial.count + 1, step
        stamp = sent + trial.clock.offset(self._host)
        if trial.count * self._period >= _LASTING:
            if trial.clock is not self._clock:
                jump = self._clock.offset(self._host) - trial.clock.offset(self._host)
                log.warning("the source's clock jumped by %.0f s: the output stamps run on", jump)
                self._former.append(self._clock)
                self._clock.newest = -math.inf
            self._clock, self._last, self._trial = trial.clock, stamp, None
        return stamp

    def _explain(self, sent: float, expected: float, silence: float, now: float) -> _Clock:
        """The clock for a stamp that has left the course: the present one if a gap explains it."""
        assert self._clock is not None
        stamp, shift = sent + self._clock.offset(self._host), expected + silence - sent
        for clock in self._former:
            if clock is not self._clock and abs(clock.offset(self._host) - shift) < _CLOSE:
                return clock
        step, runs_ahead = stamp - expected, expected > now + _NEAR
        gap = step > 0 and (stamp < now + _AHEAD or step < (_LONGEST_FAST_GAP if runs_ahead else _AHEAD))
        if gap or (runs_ahead and abs(stamp - now) < _CLOSE):
            return self._clock
        return self._clocks.fitting(self._host, shift, _CLOSE)

    def _end_trial(self) -> None:
        trial, self._trial = self._trial, None
        if trial is not None and trial.clock is not self._clock:
            self._clocks.release(self._host, trial.clock)
            if not self._told_of_strays:
                self._told_of_strays = True
                log.warning(
                    "a stray stamp, %.3g s off, was put in line with its neighbours, as any more will be", trial.step
                )


class MarkerClock(_StreamClock):
    """Maps one marker stream's stamps. They are too sparse to follow, so they take the clock that suits them best."""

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
        if present is not None and present.distance(stamp, host, now) < _NEAR:
            return present
        lsl, *others = self._clocks.of(host)
        known = [lsl, *others] if host.measured or host.local or lsl.newest > -math.inf else others
        distances = {clock: clock.distance(stamp, host, now) for clock in known}
        best = min(distances, key=distances.__getitem__, default=None)
        if best is not None and distances[best] < _NEAR:
            return best
        if abs(stamp + _unix_offset() - now) < _CLOSE:
            return self._clocks.fitting(host, now - stamp, _CLOSE)
        if present is not None:  # The marker is dated back or ahead, or was held up.
            return present
        in_use = [clock for clock in known if clock is lsl or clock.newest > -math.inf]
        best = min(in_use, key=distances.__getitem__, default=None)
        if best is not None and distances[best] < _FOREIGN:
            if best.shift is not None:
                log.warning(
                    "the markers of %r are taken to be on the EEG's own clock, though the first is %.3g s off",
                    self._name, distances[best],
                )  # fmt: skip
            return best
        clock = self._clocks.fitting(host, now - stamp, _FOREIGN)
        if clock.shift is not None:
            log.info(
                "the stamps of %r are %.0f s off the LSL clock, so they are mapped onto it", self._name, -clock.shift
            )
        return clock


def _middle(values: Stamps) -> float:
    """The lower median, which unlike a mean of two is one of the values."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def _unix_offset() -> float:
    """What to add to this machine's Unix time to get its LSL clock."""
    local_clock = load_pylsl().local_clock
    readings = [(local_clock(), time.time(), local_clock()) for _ in range(3)]
    before, unix, _ = min(readings, key=lambda reading: reading[2] - reading[0])  # The one that was not held up.
    return float(before - unix)


def marker_stamps(stamps: Stamps, correction: float) -> Stamps:
    """Markers' stamps on the local LSL clock, for a consumer that maps no EEG: only Unix time is told apart."""
    return stamps + np.where(np.abs(stamps - time.time()) < _DAY, _unix_offset(), correction)
