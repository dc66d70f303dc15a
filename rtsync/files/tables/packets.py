"""Stamps that were taken as packets arrived, so that many samples share one moment.

A sample's lateness is its stamp less its count times the period. Arrival only ever adds to it, so the least
lateness of the next few seconds, its floor, shows when a sample was taken. A loss raises the floor for good.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

_INSIDE = 0.7  # The share of steps that lie inside packets of four or more samples.
_CROWDED = 0.3  # Of the mean step: the most that a step inside a packet takes.
_BETWEEN = 1.5  # Mean steps: the least between two packets.
_TRIAL_ROWS, _TRIAL_DUTY = 256, 0.01  # Runs longer than this that fill more of the time are trials with pauses.
_LEAST_PACKETS = 4
_LONG_SPAN = 2000  # Rows, which is longer than any packet.
_HORIZON = 5.0  # Seconds: longer than a radio link stalls before it catches up.
_FOLLOW = 20.0  # Seconds in which the times follow a drift of the floor.
_END_SLACK = 0.25  # Seconds by which the last packets, with none to follow them, may be late.
_OF_A_PACKET, _JITTERS = 0.6, 8.0  # A rise beyond either is a loss.
_LEAST_LOSS = 0.018  # Seconds: more than a tick of Windows' clock.


class Packets(NamedTuple):
    period: float
    size: float
    """The usual number of samples in one."""
    least_loss: float
    """The smallest rise of the floor, in seconds, that is not jitter."""


def rough_step(times: Times, is_even: bool) -> float | None:
    """About the time from one sample to the next, if the stamps are those of arrivals: crowded, or uneven."""
    times = times[np.isfinite(times)]
    span = min(len(times) // 4, _LONG_SPAN)
    if span < _LEAST_PACKETS:
        return None
    mean = float(np.median(times[span:] - times[:-span])) / span
    inside, ends = np.quantile(np.abs(np.diff(times)), _INSIDE), _ends(times, mean)
    in_packets = inside <= _CROWDED * mean or not is_even
    if not (mean > 0 and in_packets) or len(ends) < _LEAST_PACKETS:
        return None
    return None if np.median(np.diff(ends)) >= _TRIAL_ROWS and inside > _TRIAL_DUTY * mean else mean


def measure(stamps: Times, period: float) -> Packets | None:
    """The true period, from a line through the packets' last stamps between one loss and the next."""
    ends = _ends(stamps, period)
    if len(ends) < _LEAST_PACKETS:
        return None
    size = float(np.median(np.diff(ends)))
    slopes = np.diff(stamps[ends]) / np.diff(ends)
    if np.quantile(np.abs(slopes / np.median(slopes) - 1), 0.8) < 0.25:  # Frequent losses would stretch a long span.
        period = float(np.median(slopes))
    for _ in range(3):
        lateness = stamps[ends] - ends * period
        jitter = float(np.median(np.abs(np.diff(lateness))))
        least_loss = max(min(_OF_A_PACKET * size * period, _JITTERS * jitter), _BETWEEN * period, _LEAST_LOSS)
        floor = _floor(lateness, max(3, round(_HORIZON / (size * period))))
        runs = np.cumsum(np.diff(floor, prepend=floor[0]) > least_loss)
        counts = np.bincount(runs)
        rows, late = (values - (np.bincount(runs, values) / counts)[runs] for values in (ends, lateness))
        if rows.any():
            period = max(period + float(rows @ late / (rows @ rows)), period / 2)
    return Packets(period, size, least_loss)


class Spreader:
    """Gives the samples of one pass even times, with a step wherever some were lost."""

    def __init__(self, packets: Packets) -> None:
        self._packets = packets
        self._horizon = max(round(_HORIZON / packets.period), round(3 * packets.size))
        self._count = 0
        self._origin = self._floor = self._lost = 0.0
        self._state = np.zeros(1)

    def spread(self, stamps: Times, ahead: Times) -> Times:
        """``ahead`` are the stamps of the next block, if there is one."""
        from scipy.signal import lfilter

        period, size, least_loss = self._packets
        known = np.concatenate([stamps, ahead[: self._horizon]])
        due = (self._count + np.arange(len(known))) * period
        floor = _floor(known - due, self._horizon)[: len(stamps)]
        if not self._count:
            self._origin = self._floor = floor[0]
        rises = np.diff(floor, prepend=self._floor)
        near_end = np.arange(len(stamps)) > len(known) - self._horizon // 2
        losses = np.where(rises > least_loss + near_end * (_END_SLACK + size * period), rises / period, 0)
        whole = np.rint(losses / size) * size
        losses = np.rint(np.where((whole > 0) & (np.abs(losses - whole) < size / 4), whole, losses))
        lost = self._lost + np.cumsum(losses) * period
        share = min(period / _FOLLOW, 1.0)
        drift, self._state = lfilter([share], [1, share - 1], floor - self._origin - lost, zi=self._state)
        self._count, self._floor, self._lost = self._count + len(stamps), floor[-1], lost[-1]
        return self._origin + (due[: len(stamps)] + lost + drift)


def _ends(times: Times, step: float) -> NDArray[np.intp]:
    """The last row of each packet."""
    return np.flatnonzero(np.diff(times) > _BETWEEN * step)


def _floor(lateness: Times, horizon: int) -> Times:
    """The least of each value and the ``horizon`` that follow it."""
    from scipy.ndimage import minimum_filter1d

    horizon = min(horizon, len(lateness))
    return minimum_filter1d(lateness, horizon, mode="nearest", origin=-(horizon // 2))
