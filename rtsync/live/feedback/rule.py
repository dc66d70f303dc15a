"""The rule of feedback: a baseline, a threshold and a reward. It counts frames, and knows no clock and no LSL."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.floating]
Mode = Literal["on", "baseline", "off"]
"""With ``on``, frames complete the baseline and are then judged. With ``baseline`` they only complete it. With ``off``
they count for nothing. Only a frame that is judged has a threshold, or can be rewarded."""

_LEAST_CLEAN_SHARE = 0.5  # Of a baseline's length, that must be free of artefacts before it may end.
_LEAST_KNOWN_SHARE = 0.5  # Of a baseline, in which a member must have values, to be used after it.
_LEAST_PRESENT_SHARE = 0.25  # Of the members, that can stand for their group.


@dataclass(frozen=True)
class Goal:
    """What is rewarded. Times are in seconds."""

    baseline: float = 120.0
    share: float = 0.5
    """The share of clean frames that are rewarded, as long as the person stays as they were."""
    direction: Literal["up", "down"] = "up"
    follow: float | None = None
    """How much of the recent past sets the threshold. With None, the baseline does."""


class FeedbackRow(NamedTuple):
    """One frame of feedback. What is not known is NaN, but the reward is always 0 or 1."""

    value: float = math.nan
    z: float = math.nan
    threshold: float = math.nan
    reward: float = 0.0


class Level:
    """The mean of a group, which holds its course when members drop out or return.

    Members differ, so a plain mean of those that are left would move. Each counts by its departure from its own
    usual value instead, and the small step that remains fades out over ``fade`` frames.
    """

    def __init__(self, n_members: int, fade: int) -> None:
        self._sums, self._counts = np.zeros(n_members), np.zeros(n_members)
        self._usual = np.full(n_members, np.nan)
        self._fade = max(1, fade)
        self._last = math.nan
        self._step, self._fading = 0.0, 0
        self.present = np.zeros(n_members, bool)
        """The members behind the latest value."""

    def learn(self, values: Values) -> None:
        """Count a frame towards the members' usual values."""
        valid = np.isfinite(values)
        self._sums[valid] += values[valid]
        self._counts += valid
        known = self._counts >= max(1, _LEAST_KNOWN_SHARE * self._counts.max())
        self._usual = np.where(known, self._sums / np.maximum(self._counts, 1), np.nan)

    def push(self, values: Values) -> float:
        """The level of the next frame, or NaN if too few members have a value."""
        present = np.isfinite(values - self._usual)
        if present.sum() < max(1, _LEAST_PRESENT_SHARE * np.isfinite(self._usual).sum()):
            self.interrupt()
            return math.nan
        level = float(self.of(values[None], present)[0])
        if math.isfinite(self._last) and not np.array_equal(present, self.present):
            self._step, self._fading = self._last - level, self._fade
        self._last, self.present = level + self._step * self._fading / self._fade, present
        self._fading = max(0, self._fading - 1)
        return self._last

    def interrupt(self) -> None:
        """Note a frame without a level, after which there is no step to hide."""
        self._last, self._fading = math.nan, 0

    def of(self, rows: Values, members: NDArray[np.bool_] | None = None) -> Values:
        """The levels of many frames by some of the members, or by all. Frames that have none of them are left out."""
        departures = rows - self._usual
        used = np.isfinite(departures) if members is None else np.isfinite(departures) & members
        counts = used.sum(axis=1)
        sums = departures.sum(axis=1, where=used)
        return np.mean(self._usual, where=np.isfinite(self._usual)) + sums[counts > 0] / counts[counts > 0]


class Threshold:
    """A quantile of the levels of past frames.

    Fewer members make a noisier level, so the past is always judged by the members that are present now.
    """

    def __init__(self, level: Level, past: list[Values], quantile: float, memory: int | None) -> None:
        self._level, self._quantile = level, quantile
        self._past = deque(past, memory)
        self._levels: deque[float] = deque(maxlen=memory)
        self._members: NDArray[np.bool_] | None = None
        self.value = math.nan

    def update(self) -> float:
        """The threshold for the frame that ``level`` has just taken."""
        if self._members is None or not np.array_equal(self._members, self._level.present):
            self._members = self._level.present
            self._levels.clear()
            self._levels.extend(self._level.of(np.array(self._past), self._members).tolist())
            self._estimate()
        return self.value

    def remember(self, values: Values, level: float) -> None:
        """Let a frame take the place of the oldest one."""
        self._past.append(values)
        self._levels.append(level)
        self._estimate()

    def _estimate(self) -> None:
        if self._levels:
            self.value = float(np.quantile(np.fromiter(self._levels, float), self._quantile))


class Rule:
    """Takes the values of a group's members, frame by frame: first as the baseline, and then to be judged.

    >>> rule = Rule(Goal(baseline=4, share=0.25), n_members=1, rate=1, window=1)
    >>> [rule.judge(np.array([value])).reward for value in (0.1, 0.2, 0.3, 0.4, 0.2, 0.5)]
    [0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
    """

    def __init__(self, goal: Goal, n_members: int, rate: float, window: float) -> None:
        self._goal, self._rate = goal, rate
        self._level = Level(n_members, round(window * rate))
        self._baseline: list[Values] = []
        self._heard = 0  # Frames of the baseline that had a signal, clean or not.
        self._threshold: Threshold | None = None
        self.mean = self.spread = math.nan
        """The baseline's mean and standard deviation, once it has ended."""

    @property
    def phase(self) -> Literal["waiting", "baseline", "rewarding"]:
        return "rewarding" if self._threshold else "baseline" if self._heard else "waiting"

    @property
    def seconds_left(self) -> float:
        """What the baseline still needs, if no artefact comes."""
        length = max(2, round(self._goal.baseline * self._rate))
        frames = max(length - self._heard, math.ceil(_LEAST_CLEAN_SHARE * length) - len(self._baseline), 0)
        return frames / self._rate

    @property
    def silence(self) -> FeedbackRow:
        """The verdict on a frame that says nothing about the brain."""
        return FeedbackRow(threshold=self._threshold.value if self._threshold else math.nan)

    def judge(self, values: Values, spoilt: bool = False) -> FeedbackRow:
        """The verdict on the next frame. A member without a value is NaN, and ``spoilt`` says there is an artefact."""
        usable = not spoilt and bool(np.isfinite(values).any())
        if self._threshold is None:
            self._heard += usable or spoilt
        if not usable:
            self._level.interrupt()
            return self.silence
        if self._threshold is None:
            return FeedbackRow(self._learn(values))
        value = self._level.push(values)
        if math.isnan(value):
            return self.silence
        threshold = self._threshold.update()
        if self._goal.follow:
            self._threshold.remember(values.copy(), value)
        reward = value > threshold if self._goal.direction == "up" else value < threshold
        return FeedbackRow(value, self._z(value), threshold, float(reward))

    def look(self, values: Values, spoilt: bool = False) -> FeedbackRow:
        """The value of a frame that is neither learnt from nor judged, as in a rest between blocks."""
        if spoilt or not np.isfinite(values).any():
            self._level.interrupt()
            return FeedbackRow()
        value = self._level.push(values) if self._baseline else float(np.nanmean(values))
        return FeedbackRow(value, self._z(value))

    def _z(self, value: float) -> float:
        return (value - self.mean) / self.spread if self.spread else math.nan

    def _learn(self, values: Values) -> float:
        self._baseline.append(values.copy())
        self._level.learn(values)
        value = self._level.push(values)
        if not self.seconds_left and math.isfinite(value):
            goal, levels = self._goal, self._level.of(np.array(self._baseline))
            self.mean, self.spread = float(levels.mean()), float(levels.std())
            quantile = 1 - goal.share if goal.direction == "up" else goal.share
            memory = max(2, round(goal.follow * self._rate)) if goal.follow else None
            self._threshold = Threshold(self._level, self._baseline, quantile, memory)
            self._threshold.update()
        return value
