"""Several people's sources as one: each head's channels, the grid that they share, and the wait for the slowest."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rtsync import limits
from rtsync.bands import band_edges
from rtsync.core.health import Health
from rtsync.dsp import bandpass
from rtsync.errors import InputError, log, speaking_of
from rtsync.intake.alignment import LONGEST_WAIT_SECONDS, REACH_BACK_SECONDS, AlignedSource, Grid, GridRows, Merger
from rtsync.intake.samples import Intake
from rtsync.intake.source import checked_samples, checked_stamps
from rtsync.kernels.ring import Memory
from rtsync.montage.channels import Selection, select_channels
from rtsync.montage.electrodes import Channel
from rtsync.settings import Settings

LATENCY_SECONDS = LONGEST_WAIT_SECONDS + 0.25
"""The most seconds that a frame waits for the slowest source. The margin is for the network."""
_MOST_AHEAD_SECONDS = 60.0  # So much of one source's rows is kept while they wait for the others.
_OUT_OF_STEP_SECONDS = 5.0  # By so much a source may run ahead, or so long come too late, before that is said.
_SHOWN_GAP_SECONDS = 0.45  # Timestamps that jump so far show a gap by themselves.
_HIGHEST_MAINS_HZ = 62.0  # 60 Hz, and its wander.
_FILTER_EDGE_HZ = 4.0  # So far above a band, its filter still hears.


class Person:
    """One person's source: all its columns in, and the chosen ones out on the grid."""

    def __init__(self, name: str, sfreq: float, channels: Sequence[Channel], grid: Grid, settings: Settings) -> None:
        self.name = name
        with speaking_of(name):
            self.selection = _select(name, channels, settings)
            limits.check_source(sfreq, len(self.selection.names))
        shifts = [dict(settings.shifts).get(other, 0.0) for other, _ in settings.people]
        shift = dict(settings.shifts).get(name, 0.0) - min(shifts)
        if shift > limits.MAX_WINDOW:
            raise InputError(f"a shift of {shift:g} s is above the limit of {limits.MAX_WINDOW:g} s: lower --shift")
        n_channels = len(self.selection.names)
        n_bytes = 8 * n_channels * grid.rate * shift
        limits.check_bytes(f"{name}'s shift", n_bytes, limits.MAX_STATE_BYTES, "lower --shift")
        window = round(min(map(settings.window_of, settings.bands)) * sfreq)
        self.source = AlignedSource(name, Intake(sfreq, n_channels, window, Memory(), REACH_BACK_SECONDS), grid, shift)
        self.newest = -math.inf
        """The last timestamp."""
        self._n_columns = len(channels)
        everything = self.selection.indices == tuple(range(len(channels)))
        self._columns = None if everything else np.array(self.selection.indices)
        self._restarted = False

    def push(self, data: NDArray, timestamps: NDArray[np.float64] | None) -> None:
        if timestamps is None:
            raise InputError(f"{self.name}'s EEG has no timestamps, and people are aligned by them: use LSL or XDF")
        samples = checked_samples(data, self._n_columns)
        stamps = checked_stamps(timestamps, len(samples))
        if not len(stamps):
            return
        # A gap that the timestamps show is left to them, since they are all that a recording keeps of it.
        if self._restarted and stamps[0] - self.newest < _SHOWN_GAP_SECONDS:
            self.source.restart()
        self._restarted, self.newest = False, float(stamps[-1])
        self.source.push(samples if self._columns is None else samples.take(self._columns, axis=1), stamps)

    def restart(self, counted: bool) -> None:
        if not counted:
            self.source.tracker.leave_out()
        self._restarted = True

    def health(self, ever: bool) -> Health:
        intake, tracker, names = self.source.intake, self.source.tracker, self.selection.names
        bad = {names[channel]: reason for channel, reason in intake.faults(ever).items()}
        return Health(bad, intake.bridged, tracker.missing, tracker.gaps, tracker.true_sfreq, tracker.rate.wrong)


class People:
    """Takes each person's chunks, and gives rows of all their channels at ``rate``, the lowest of their rates."""

    def __init__(self, sources: Sequence[tuple[float, Sequence[Channel]]], settings: Settings) -> None:
        named = [(name, *source) for (name, _), source in zip(settings.people, sources, strict=True)]
        grid = _plan_grid({name: sfreq for name, sfreq, _ in named}, settings)
        self.rate = grid.rate
        self.persons = [Person(name, sfreq, channels, grid, settings) for name, sfreq, channels in named]
        self.merger = Merger([person.source for person in self.persons])
        self._in_time = [0] * len(named)  # How many samples each had sent when its rows last came in time.
        self._told: set[str] = set()

    def push(self, index: int, data: NDArray, stamps: NDArray[np.float64] | None) -> None:
        person = self.persons[index]
        person.push(data, stamps)
        source = person.source
        while source.queued() > _MOST_AHEAD_SECONDS:
            source.rows.popleft()
            self._tell(
                person, f"timestamps run over {_MOST_AHEAD_SECONDS:g} s ahead of the others', so their pairs are NaN"
            )
        if source.until >= self.merger.done:
            self._in_time[index] = source.received
        elif source.received - self._in_time[index] > _OUT_OF_STEP_SECONDS * source.intake.sfreq:
            self._tell(person, f"EEG comes over {LATENCY_SECONDS:g} s behind the others', so their pairs are NaN")

    def ready(self) -> float:
        """The row before which every source has given all that it will."""
        return min([person.source.until for person in self.persons])

    def overdue(self, now: float) -> float:
        """The row before which nobody is waited for at ``now``.

        The wait runs from the newest timestamp if that is earlier, so that a delay which all share costs nothing.
        """
        stamps = [person.newest for person in self.persons]
        if max(stamps) > now + _OUT_OF_STEP_SECONDS and any(abs(stamp - now) < LATENCY_SECONDS for stamp in stamps):
            ahead = self.persons[stamps.index(max(stamps))]
            if ahead.source.queued() > _OUT_OF_STEP_SECONDS:
                self._tell(
                    ahead, f"timestamps lie {max(stamps) - now:.0f} s in the future, so other moments are paired"
                )
        deadline = min(now, max(stamps)) - LATENCY_SECONDS
        return max(self.ready(), deadline * self.rate)

    def last(self) -> float:
        """The row at which the input ends, if no more comes. Sources that end within the wait end together."""
        ends = [person.source.until - person.source.shift * self.rate for person in self.persons]
        return min(end for end in ends if end >= max(ends) - LATENCY_SECONDS * self.rate)

    def take(self, limit: float) -> Iterator[GridRows]:
        return self.merger.take(math.floor(limit)) if math.isfinite(limit) else iter(())

    def health(self, of_grid: Health, ever: bool) -> Health:
        """The processor's ``of_grid``, with what only the sources know. To it, every fault of theirs is no data."""
        own = [person.health(ever) for person in self.persons]
        bad = dict(of_grid.bad_channels)
        for index, person in enumerate(self.persons):
            only_began_late = ever and self.merger.present[index] and not self.merger.interrupted[index]
            for name in bad.keys() & set(person.selection.names):
                if name in own[index].bad_channels:
                    bad[name] = own[index].bad_channels[name]
                elif only_began_late and bad[name] == "no data":
                    del bad[name]
        bridged, missing, gaps = np.sum([(one.bridged, one.missing, one.gaps) for one in own], axis=0).tolist()
        worst = max(own, key=lambda health: health.wrong_rate)
        health = Health(bad, bridged, missing, gaps, worst.true_sfreq, worst.wrong_rate)
        vars(health).update(vars(of_grid))
        return health

    def _tell(self, person: Person, fault: str) -> None:
        if person.name not in self._told:
            self._told.add(person.name)
            log.warning("%s's %s: check that computer's clock and its network", person.name, fault)


def _plan_grid(rates: dict[str, float], settings: Settings) -> Grid:
    edges = [band_edges(band) for band in settings.bands]
    for name, sfreq in rates.items():
        with speaking_of(name):
            limits.check_source(sfreq, 2)
            for low, high in edges:
                bandpass.check_nyquist(sfreq, low, high)
    rate = min(rates.values())
    # Mains can be a thousand times the EEG, so its images must be kept out as well.
    return Grid(rate, max(max(high for _, high in edges) + _FILTER_EDGE_HZ, min(_HIGHEST_MAINS_HZ, 0.4 * rate)))


def _select(name: str, channels: Sequence[Channel], settings: Settings) -> Selection:
    """One person's channels. In the settings, ``C3`` is everybody's, and ``a.C3`` only a's."""
    others = tuple(f"{other}." for other, _ in settings.people if other != name)

    def mine(items: Sequence[str | int]) -> tuple[str | int, ...]:
        kept = [item for item in items if not str(item).strip().startswith(others)]
        return tuple(item.strip().removeprefix(f"{name}.") if isinstance(item, str) else item for item in kept)

    lists = {key: getattr(settings, key) for key in ("channels", "labels", "reference")}
    own: dict[str, object] = {key: mine(items) or None for key, items in lists.items() if isinstance(items, tuple)}
    if settings.recorded_reference:
        own["recorded_reference"] = ",".join(map(str, mine(settings.recorded_reference.split(",")))) or None
    if settings.spatial:  # The choice of channels needs only the names that the weights draw on.
        drawn_on = mine([channel for _, terms in settings.spatial for channel, _ in terms])
        own["spatial"] = (("", tuple((channel, 1.0) for channel in drawn_on)),)
    selection = select_channels(channels, settings.model_copy(update=own))
    return replace(
        selection,
        names=tuple(f"{name}.{electrode}" for electrode in selection.names),
        reference_only=tuple(f"{name}.{electrode}" for electrode in selection.reference_only),
    )
