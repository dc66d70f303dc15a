"""Ranks the synchrony between people among that of the same recording with the people shifted in time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync import limits
from rtsync.errors import InputError, listing, log, said_once
from rtsync.frames import Frames, Origin
from rtsync.measures import MEASURES
from rtsync.montage.heads import split_heads
from rtsync.offline import statistics
from rtsync.offline.analysis import progress_bar
from rtsync.offline.compare.comparison import Described, between_heads
from rtsync.offline.compare.findings import counted, subject_of
from rtsync.offline.compare.shifting import Shifter, can_be_shifted
from rtsync.offline.confounds import sparse_rate
from rtsync.offline.runs import Recordings
from rtsync.offline.statistics import SIGNIFICANT
from rtsync.paths import PathLike
from rtsync.settings import Settings


class Ranks:
    """Of the true timing among the shifts, for each column of ``draws``, whose first row is the true timing."""

    def __init__(self, draws: NDArray[np.float64]) -> None:
        tested = np.isfinite(draws).all(axis=0)
        self.draws, self.value, self.shifted = draws, draws[0], statistics.mean(draws[1:])
        self.level = np.quantile(draws[1:], 1 - SIGNIFICANT, axis=0)
        self.p = np.where(tested, (draws >= draws[0]).mean(axis=0), np.nan)
        # Each column is scaled by all draws alike, so the true timing stays exchangeable with the shifts.
        spread = draws.std(axis=0)
        scores = (draws - draws.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
        highest = np.sort(scores[:, tested].max(axis=1, initial=-np.inf))
        self.adjusted_p = np.where(tested, 1 - np.searchsorted(highest, scores[0]) / len(draws), np.nan).round(12)
        """Against each draw's highest column, which holds the chance of any false column at its level."""
        self.passes = self.adjusted_p <= SIGNIFICANT
        spread = draws[1:].std(axis=0)
        self.z = (self.value - self.shifted) / np.where(spread > 0, spread, np.nan)
        """The true timing's distance from the shifts' mean, in their standard deviations."""


class RankedRow(NamedTuple):
    """All pairs together, a group or a pair. The fields are the columns of the CSV file."""

    measure: str
    band: str
    electrode1: str
    electrode2: str
    group: str
    value: float
    shifted_mean: float
    shifted_95: float
    z: float
    p: float
    p_adjusted: float
    above_shifts: bool


class Ranking(NamedTuple):
    """One measure in one band."""

    measure: str
    band: str
    overall: Ranks
    group_names: list[str]
    groups: Ranks
    pair_names: list[tuple[str, str]]
    pairs: Ranks

    @property
    def headline(self) -> str:
        overall, n_shifts = self.overall, len(self.overall.draws) - 1
        subject = f"{subject_of(self.measure, self.band)} between the people"
        if np.isnan(overall.p[0]):
            return f"{subject} was not tested: no pair has values under every shift."
        verdict = "higher" if overall.passes[0] else "not significantly higher"
        return (
            f"{subject} is {verdict} than when they are shifted in time: {overall.value[0]:.3f} over all pairs, "
            f"against {overall.shifted[0]:.3f} in {counted(n_shifts, 'shift')} (p = {overall.p[0]:.3g})."
        )

    @property
    def parts(self) -> list[str]:
        """Which groups and pairs pass by themselves."""
        texts = []
        for noun, names, ranks in (
            ("group", self.group_names, self.groups),
            ("pair", ["-".join(pair) for pair in self.pair_names], self.pairs),
        ):
            passing = [names[index] for index in np.argsort(-ranks.z) if ranks.passes[index]]
            if n_tested := np.isfinite(ranks.p).sum():
                verdict = f"{len(passing)} pass{'es' * (len(passing) == 1)}" if passing else "none passes"
                named = f": {listing(passing, 6)}" * bool(passing)
                corrected = " after a correction for their number" if n_tested > 1 else ""
                texts.append(f"Of {counted(n_tested, noun)}, {verdict}{corrected}{named}.")
        return texts

    def rows(self) -> Iterator[RankedRow]:
        """All pairs together, the groups, and then the pairs from the highest down."""
        for ranks, names, order in (
            (self.overall, [("", "", "all pairs")], [0]),
            (self.groups, [("", "", name) for name in self.group_names], range(len(self.group_names))),
            (self.pairs, [(*pair, "") for pair in self.pair_names], np.argsort(-self.pairs.z, kind="stable")),
        ):
            arrays = ranks.value, ranks.shifted, ranks.level, ranks.z, ranks.p, ranks.adjusted_p, ranks.passes
            for index in order:
                yield RankedRow._make([self.measure, self.band, *names[index], *(a[index].item() for a in arrays)])


@dataclass(frozen=True)
class Surrogates:
    settings: Settings
    recording: Described
    n_shifts: int
    seconds: float
    """The least length, over the bands, of the stretch in which all were there."""
    rankings: list[Ranking]

    @property
    def warnings(self) -> list[str]:
        least = 1 / (self.n_shifts + 1)
        return [f"with so few shifts, p cannot be under {least:.3g}: give --surrogates 99"] * (least >= SIGNIFICANT)


def rank_among_shifts(file: PathLike, settings: Settings, n_shifts: int, duration: float | None = None) -> Surrogates:
    settings = _for_shifts(settings)
    recordings = Recordings(
        [file], settings.replace(measures="power", rate=sparse_rate(settings)), duration, progress=True
    )
    (analysis,) = recordings.analyses()
    proc = analysis.processor
    origin = replace(proc.origin, settings=settings)
    columns = np.flatnonzero(between_heads(origin, settings))
    if not len(columns):
        raise InputError("a shift changes only the pairs between people, and there is none: give --pairs between")
    n_bytes = 8 * (n_shifts + 1) * len(proc.pairs) * len(settings.measures) * len(settings.bands)
    limits.check_bytes("the shifts' means", n_bytes, limits.MAX_STATE_BYTES, "lower --surrogates, or use --pairs")
    shifters = [Shifter(proc, band, settings, columns) for band in range(len(settings.bands))]
    analysis.run(*(shifter.add for shifter in shifters))

    people = [head.indices for head in split_heads(proc.spatial.names, settings.people)]
    seconds = min(shifter.finish(people) for shifter in shifters)
    person_of = np.zeros(proc.spatial.n_outputs, np.int64)
    for person, channels in enumerate(people):
        person_of[list(channels)] = person
    # Evenly round the circle, which makes the ranks exact. With a prime number of places, no two people ever meet.
    places = next(n for n in count(max(n_shifts + 1, len(people))) if all(n % divisor for divisor in range(2, n)))
    draws = []
    with progress_bar(n_shifts + 1, " shifts", True) as bar:
        for step in range(n_shifts + 1):
            draws.append([shifter.means(step * person_of % places / places) for shifter in shifters])
            bar.update()
    with said_once():
        rankings = [
            _ranking(measure, band, origin, columns, np.array([draw[index][measure] for draw in draws]))
            for measure in settings.measures
            for index, band in enumerate(settings.bands)
        ]
    return Surrogates(settings, Described.of(recordings.names[0], analysis), n_shifts, seconds, rankings)


def _for_shifts(settings: Settings) -> Settings:
    if len(settings.people) < 2:
        raise InputError("--surrogates shifts people against each other: give each with --person NAME=STREAM")
    if others := [measure for measure in settings.measures if not can_be_shifted(measure)]:
        text = f"{listing(others)} cannot be ranked among shifts"
        if len(others) == len(settings.measures):
            raise InputError(f"{text}: choose from {listing(filter(can_be_shifted, MEASURES), 24)}")
        log.warning("%s, and is left out", text)
    return settings.replace(measures=[*filter(can_be_shifted, settings.measures)], pairs=settings.pairs or "between")


def _ranking(measure: str, band: str, origin: Origin, columns: NDArray[np.int64], means: NDArray) -> Ranking:
    """``means`` is ``(n_draws, n_columns)``. A measure that says who leads counts by its distance from no lead."""
    kind, everywhere = MEASURES[measure], np.full((len(means), 1, len(origin.layout.pairs)), np.nan, np.float32)
    everywhere[:, 0, columns] = means
    groups = Frames(np.zeros(len(means)), {measure: everywhere}, origin).group_means(measure)[:, 0].astype(np.float64)
    for name, (members, _) in zip(origin.group_names, origin.group_columns(measure), strict=True):
        if not np.isin(members, columns).all():
            log.warning("the group %s has a pair on one head, which no shift changes, so it is not tested", name)
    if kind.directed:
        means, groups = kind.strength(means), kind.strength(groups)
    overall = statistics.mean(means[:, np.isfinite(means).all(axis=0)], axis=1)[:, None]
    pairs = [origin.layout.pairs[column] for column in columns]
    return Ranking(measure, band, Ranks(overall), origin.group_names, Ranks(groups), pairs, Ranks(means))
