"""A table's timestamps that were taken as packets arrived: the rate behind them, and even times in their place."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from rtsync.intake.timing.packets import PacketHabits, packet_lateness
from rtsync.intake.timing.rate import rate_of
from rtsync.intake.timing.tracker import MOST_PENDING_SECONDS, Tracker

Times = NDArray[np.float64]

_INSIDE_SHARE = 0.7  # Of the steps, so many lie inside packets of four or more samples.
_CROWDED_STEPS = 0.3  # Mean steps: the most that a step inside a packet takes.
_BETWEEN_STEPS = 1.5  # Mean steps: the least between two packets.
_TRIAL_ROWS, _TRIAL_DUTY = 256, 0.01  # Runs longer than this that fill more of the time are trials with pauses.
_LEAST_PACKETS = 4
_LONG_SPAN_ROWS = 2000  # Longer than any packet.
_SPAN_SECONDS = 0.5  # Long against jitter, and short against the time between gaps.
_TICK_SECONDS = (0.0145, 0.0175)  # A tick of Windows' clock, as it is rounded. A loss of one tick may be none.
_HORIZON_SECONDS = 2 * MOST_PENDING_SECONDS  # Within so long, some packet comes on time.
_FOLLOW_SECONDS = 20.0  # In so long, the even times follow a drift of the earliest arrivals.
_FEW_LOST, _MOST_LOST = 1.03, 1.5  # The true rate over the mean rate if a few packets are lost, and a third.
_BEAT_RATES, _BEAT_STEPS = 40, 121  # The usual rates that are tried, and the periods near each.
_BEAT_PACKETS = 2000
_BEAT_OVER_CHANCE = 3.5  # Chance reaches this in one of 200,000 tries.
_USUAL_FACTORS_HZ = (25, 32, 220)  # Usual rates are multiples of these.
_CLOCK_ERROR = 0.003  # The share by which an amplifier's clock may differ from its nominal rate.


def rough_step(times: Times, is_even: bool) -> float | None:
    """About the time from one sample to the next, if the timestamps are those of arrivals: crowded, or uneven."""
    times = times[np.isfinite(times)]
    span = min(len(times) // 4, _LONG_SPAN_ROWS)
    if span < _LEAST_PACKETS:
        return None
    mean, steps = float(np.median(times[span:] - times[:-span])) / span, np.diff(times)
    inside, ends = np.quantile(np.abs(steps), _INSIDE_SHARE), np.flatnonzero(steps > _BETWEEN_STEPS * mean)
    in_packets = inside <= _CROWDED_STEPS * mean or not is_even
    if not (mean > 0 and in_packets) or len(ends) < _LEAST_PACKETS:
        return None
    return None if np.median(np.diff(ends)) >= _TRIAL_ROWS and inside > _TRIAL_DUTY * mean else mean


def true_sfreq(stamps: Times, rough_sfreq: float) -> float:
    """The rate of the tracker's clock. Losses lower the mean rate, so then it is tried from usual rates above that."""
    ends = np.flatnonzero(np.diff(stamps) > _BETWEEN_STEPS / rough_sfreq)
    ends = ends[np.diff(ends // round(_SPAN_SECONDS * rough_sfreq + 1), prepend=-1) > 0]
    mean_sfreq = rate_of(np.c_[ends, stamps[ends]])[0] if len(ends) >= _LEAST_PACKETS else np.nan
    mean_sfreq = mean_sfreq if mean_sfreq > 0 else rough_sfreq
    sfreq, missing = _tracked(stamps, mean_sfreq)
    if missing or not usual_rate(sfreq):
        nearby = _usual_rates(mean_sfreq, _FEW_LOST)[:1] if missing else []
        for start in (_beat(stamps, min(mean_sfreq, sfreq)), *nearby):
            if start and abs((reached := _tracked(stamps, start)[0]) / start - 1) < _CLOCK_ERROR:
                return reached
    return _tracked(stamps, sfreq)[0]


def usual_rate(sfreq: float) -> float | None:
    """The rate that amplifiers really use, if an estimate is within a clock's tolerance of one."""
    rates = (factor * max(1, round(sfreq / factor)) for factor in _USUAL_FACTORS_HZ)
    usual = min(rates, key=lambda rate: abs(rate - sfreq))
    return float(usual) if abs(usual / sfreq - 1) < _CLOCK_ERROR else None


def evened(blocks: Iterable[Times], sfreq: float, rate_is_known: bool) -> Iterator[Times]:
    """Even times for each block, with a step wherever samples were lost. They follow the earliest arrivals."""
    from scipy.ndimage import minimum_filter1d
    from scipy.signal import lfilter

    tracker = Tracker(sfreq, whose=None, rate_is_known=rate_is_known)
    horizon, share = round(_HORIZON_SECONDS * sfreq), min(1 / (_FOLLOW_SECONDS * sfreq), 1.0)
    waiting: deque[Times] = deque()
    done, counted, origin, state = 0, 0.0, None, np.zeros(1)
    for block in chain(blocks, [None]):
        if block is None:
            tracker.finish()
        else:
            tracker.feed(block, 0, len(block))
            waiting.append(block)
        while waiting and (block is None or sum(map(len, waiting)) >= len(waiting[0]) + horizon):
            stamps, size = np.concatenate(waiting), len(waiting.popleft())
            steps, in_ticks = np.ones(len(stamps)), _are_ticks(stamps)
            for loss in tracker.losses:
                if not (in_ticks and loss.missing < _TICK_SECONDS[1] * sfreq):
                    steps[max(loss.position - done, 0)] += loss.missing
            due = (counted + np.cumsum(steps)) / sfreq
            reach = min(horizon, len(stamps))
            offset = minimum_filter1d(stamps - due, reach, mode="nearest", origin=-(reach // 2))[:size]
            origin = offset[0] if origin is None else origin
            drift, state = lfilter([share], [1, share - 1], offset - origin, zi=state)
            yield origin + (due[:size] + drift)
            done, counted = done + size, counted + steps[:size].sum()
            tracker.losses[:] = [loss for loss in tracker.losses if loss.position >= done]


def _usual_rates(mean_sfreq: float, most_ratio: float) -> list[int]:
    """Those from about ``mean_sfreq`` upwards."""
    least, most = (1 - 2 * _CLOCK_ERROR) * mean_sfreq, most_ratio * mean_sfreq
    return sorted({f * n for f in _USUAL_FACTORS_HZ for n in range(int(least / f) + 1, int(most / f) + 1)})


def _are_ticks(stamps: Times) -> bool:
    steps = np.diff(stamps)
    return bool(_TICK_SECONDS[0] < steps[steps > 0].min(initial=np.inf) < _TICK_SECONDS[1])


def _tracked(stamps: Times, sfreq: float) -> tuple[float, int]:
    """The rate that a tracker arrives at from ``sfreq``, and the samples that it finds missing."""
    tracker = Tracker(sfreq, whose=None)
    tracker.feed(stamps, 0, len(stamps))
    return tracker.true_sfreq if tracker.true_sfreq > 0 else sfreq, tracker.missing


def _beat(stamps: Times, mean_sfreq: float) -> float | None:
    """The rate, near a usual one, whose beat the packets' arrivals keep, by Rayleigh's test. Losses leave the beat."""
    packets, stamps = PacketHabits(), stamps - stamps[0]
    starts, lateness = packet_lateness(stamps, stamps, 1 / mean_sfreq)
    packets.learn(starts, lateness)
    arrivals = stamps[starts[1:] - 1][:_BEAT_PACKETS]
    best, strongest = None, _BEAT_OVER_CHANCE * np.sqrt(len(arrivals))
    for nominal in _usual_rates(mean_sfreq, _MOST_LOST)[:_BEAT_RATES]:
        rates = nominal * (1 + np.linspace(-_CLOCK_ERROR, _CLOCK_ERROR, _BEAT_STEPS))
        strengths = np.abs(np.exp(2j * np.pi * arrivals * rates[:, None] / packets.size).sum(axis=1))
        peak = int(strengths.argmax())
        if 0 < peak < _BEAT_STEPS - 1 and strengths[peak] > strongest:
            best, strongest = float(rates[peak]), strengths[peak]
    return best
