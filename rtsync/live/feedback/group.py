"""The trained group in a processor's frames: its values, its lost pairs, and the artefacts that block it."""

from collections import Counter, deque
from collections.abc import Collection
from typing import cast

import numpy as np
from numpy.typing import NDArray

from rtsync.core.processor import Processor
from rtsync.frames import Frames
from rtsync.measures import MEASURES, clean

_LEAST_CLEAN_SHARE = 0.5  # Of the group's windows, for a lagged measure. Below it, they hold little of the brain.
_RECENT_S = 30.0  # Long enough for several blinks, and short enough to show that a remedy works.


class TrainedGroup:
    """One group of pairs, in one band and measure. ``proc`` must compute ``clean`` too."""

    def __init__(self, proc: Processor, measure: str, band: int, group: int) -> None:
        self._proc, self._measure, self._band = proc, measure, band
        origin, self._kind = proc.origin, MEASURES[measure]
        self._columns, self._turned = origin.group_columns(measure)[group]
        self._pair_columns, turned = origin.group_columns("clean")[group]
        pairs = [origin.layout.pairs[column] for column in self._pair_columns]
        self.pairs = [pair[::-1] if reverse else pair for pair, reverse in zip(pairs, turned, strict=True)]
        self._electrodes = {name for pair in pairs for name in pair}
        by_channel = self._kind.per == "channel"
        self._members = [(origin.channels[column],) for column in self._columns] if by_channel else pairs
        self.n_members = len(self._members)
        self._faults: tuple[Collection[str], Collection[tuple[str, str]]] = ([], [])
        self._lost, self._lost_pairs = np.zeros(self.n_members, bool), np.zeros(len(pairs), bool)

    @property
    def on_one_head(self) -> bool:
        """Whether any pair has both of its electrodes on the same person."""
        people = self._proc.settings.people
        return not people or any(one.partition(".")[0] == other.partition(".")[0] for one, other in self.pairs)

    def read(self, frames: Frames) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """For each of the processor's newest frames, the members' values, and whether artefacts block them.

        A member is lost, and so NaN, while it is bridged or has a noisy electrode.
        """
        self._find_lost()
        values = frames[self._measure][:, self._band, self._columns]
        values = np.where(self._turned, self._kind.reverse(values), values)
        values[:, self._lost] = np.nan
        shares = frames["clean"][:, self._band, self._pair_columns][:, ~self._lost_pairs]
        if self._kind.lagged:
            return values, np.nansum(shares - _LEAST_CLEAN_SHARE, axis=1) < 0
        return values, np.asarray((shares < 1).any(axis=1))

    def culprits(self, artefact: bool) -> set[str]:
        """The group's electrodes that have an artefact in the newest window, or else those that are lost."""
        if artefact:
            shares = cast(clean.Estimator, self._proc.estimators["clean"][self._band]).channel_shares()
            names = self._proc.origin.channels
            return self._electrodes & {name for name, share in zip(names, shares, strict=True) if share < 1}
        health = self._proc.health
        return self._electrodes & {*health.bad_channels, *health.noisy}.union(*health.shorted)

    def _find_lost(self) -> None:
        health = self._proc.health
        if (faults := (health.noisy, health.shorted)) != self._faults:
            self._faults, noisy, bridges = faults, set(health.noisy), [set(pair) for pair in health.shorted]
            self._lost, self._lost_pairs = (
                np.array([not noisy.isdisjoint(names) or set(names) in bridges for names in members])
                for members in (self._members, self.pairs)
            )


class Tally:
    """Counts the frames that feedback was given in, rewarded and blocked, recently and over the whole run."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._recent: deque[Collection[str] | None] = deque(maxlen=max(1, round(_RECENT_S * rate)))
        self._n_trained = self._n_rewarded = self._n_blocked = 0
        self._culprits: Counter[str] = Counter()

    def watch(self, culprits: Collection[str] | None) -> None:
        """Count a frame of any phase: None if it has a value, and otherwise the electrodes to blame."""
        self._recent.append(culprits)

    def score(self, reward: float) -> None:
        """Count the frame last watched as one of training."""
        self._n_trained += 1
        self._n_rewarded += int(reward)
        self._n_blocked += self._recent[-1] is not None
        self._culprits.update(self._recent[-1])

    @property
    def blocked(self) -> float | None:
        return 1 - self._recent.count(None) / len(self._recent) if self._recent else None

    @property
    def blocked_by(self) -> dict[str, float]:
        counts = Counter(name for culprits in self._recent if culprits for name in sorted(culprits))
        return {name: count / len(self._recent) for name, count in counts.most_common()}

    def __str__(self) -> str:
        if not self._n_trained:
            return "no rewards were given, since training had not begun"
        minutes, seconds = divmod(round(self._n_trained / self._rate), 60)
        blocked = round(self._n_blocked / self._n_trained, 2)
        worst = ", ".join(name for name, _ in self._culprits.most_common(3)) if blocked else ""
        return (
            f"{minutes}:{seconds:02} of training, rewarded {self._n_rewarded / self._n_trained:.0%} of the time and "
            f"blocked {blocked:.0%}{worst and f', most often by {worst}'}"
        )
