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
_FEW_LOSSES = 2
_MOST_LOST = 1.5  # The true rate over the mean rate if a third of the packets is lost.
_BEAT_PACKETS, _BEAT_RATES, _BEAT_STEPS = (
    600,
    40,
    121,
)  # The packets, the rates and the periods near each that are tried.
_BEAT_OVER_CHANCE = 3.5
_BASES = (25, 32, 220)  # Usual rates are multiples of these.
_SNAP = 0.003  # What an amplifier's clock may differ by from its nominal rate.
_LEAST_LOSS = 0.018  # Seconds: more than a tick of Windows' clock.


class PacketStamps(NamedTuple):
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


def measure(stamps: Times, period: float) -> PacketStamps | None:
    """The true period: that of a line through the packets' last stamps between two losses, or of their beat."""
    ends = _ends(stamps, period)
    if len(ends) < _LEAST_PACKETS:
        return None
    stamps, size = stamps[ends] - stamps[0], float(np.median(np.diff(ends)))
    fitted = period
    for _ in range(3):
        lateness = stamps - ends * fitted
        jitter = float(np.median(np.abs(np.diff(lateness))))
        least_loss = max(min(_OF_A_PACKET * size * fitted, _JITTERS * jitter), _BETWEEN * fitted, _LEAST_LOSS)
        floor = _floor(lateness, max(3, round(_HORIZON / (size * fitted))))
        runs = np.cumsum(np.diff(floor, prepend=floor[0]) > least_loss)
        counts = np.bincount(runs)
        rows, late = (values - (np.bincount(runs, values) / counts)[runs] for values in (ends, lateness))
        if rows.any():
            fitted = max(fitted + float(rows @ late / (rows @ rows)), fitted / 2)
    if runs[-1] > (_FEW_LOSSES if usual_rate(1 / fitted) else 0):  # Jitter hides some losses, which bend the line.
        fitted = _beat(stamps[:_BEAT_PACKETS], ends[:_BEAT_PACKETS], size, max(period, fitted)) or fitted
    return PacketStamps(fitted, size, least_loss)


def usual_rate(sfreq: float) -> float | None:
    """The rate that amplifiers really use, if an estimate is within a clock's tolerance of one."""
    usual = min((base * max(1, round(sfreq / base)) for base in _BASES), key=lambda rate: abs(rate - sfreq))
    return float(usual) if abs(usual / sfreq - 1) < _SNAP else None


def _beat(stamps: Times, ends: NDArray[np.intp], size: float, mean: float) -> float | None:
    """The period of a usual rate, if the packets keep its beat. Losses stretch the ``mean`` step, but not the beat."""
    best, strongest = None, _BEAT_OVER_CHANCE / np.sqrt(len(ends))
    least, most = (1 - 2 * _SNAP) / mean, _MOST_LOST / mean
    usual = {base * n for base in _BASES for n in range(int(least / base) + 1, int(most / base) + 1)}
    for rate in sorted(usual)[:_BEAT_RATES]:
        periods = (1 + np.linspace(-_SNAP, _SNAP, _BEAT_STEPS)) / rate
        turns = (stamps / periods[:, None] - ends) / size
        strengths = np.abs(np.exp(2j * np.pi * turns).mean(axis=1))
        peak = int(strengths.argmax())
        if 0 < peak < _BEAT_STEPS - 1 and strengths[peak] > strongest:
            best, strongest = float(periods[peak]), strengths[peak]
    return best


class Spreader:
    """Gives the samples of one pass even times, with a step wherever some were lost."""

    def __init__(self, packets: PacketStamps) -> None:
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
