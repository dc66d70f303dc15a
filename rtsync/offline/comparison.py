"""Analyses two recordings on the channels that they share, and compares each pair."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsync.advice import BandDesign, design
from rtsync.errors import InputError, listing, log
from rtsync.files.recordings import open_recording
from rtsync.frames import Frames
from rtsync.measures import MEASURES, RIDGE_BACKGROUND, RIDGE_COUPLED, wrapped
from rtsync.measures.fdr import significant
from rtsync.montage import electrodes
from rtsync.montage.channels import select_channels
from rtsync.offline import statistics
from rtsync.offline.analysis import analyze_streams
from rtsync.paths import PathLike
from rtsync.settings import Settings

_BLOCK_SPANS = 2
_DEPENDENT = 0.25  # The share of windows with p < 0.05 that independent channels hardly ever reach.
_CHANCE_MOVED = 0.03


@dataclass(frozen=True)
class Section:
    """One measure in one band. Arrays with a leading 2 hold rest, then task."""

    measure: str
    band: str
    shown: str
    """What ``means`` holds."""
    means: NDArray[np.float64]
    difference: NDArray[np.float64]
    p: NDArray[np.float64]
    scored: str
    """What ``scores`` holds."""
    scores: NDArray[np.float64]
    dependent: NDArray[np.bool_]
    """Whether a pair is beyond the chance level of its channels' own rhythms."""
    chance: NDArray[np.float64]
    """The mean PLV that independent channels with those rhythms would show."""
    threshold: float
    background: float | None
    threshold_reason: str
    block: float
    n_blocks: tuple[int, int]
    peaks: list[tuple[NDArray, NDArray]] | None
    """For ``msc``: each recording's phases and peaks, as ``(n_windows, n_pairs)``."""

    @property
    def coupled(self) -> NDArray[np.bool_]:
        return (self.scores > self.threshold) & self.dependent

    @property
    def task_only(self) -> NDArray[np.bool_]:
        return self.coupled[1] & ~self.coupled[0] & np.isfinite(self.scores[0])

    @property
    def differs(self) -> NDArray[np.bool_]:
        return significant(self.p)

    @property
    def chance_moved(self) -> bool:
        """Whether the rhythms differ enough to move a measure that is biased by them."""
        return self.measure not in ("plv_p", "plv_debiased") and bool(np.ptp(self.chance) > _CHANCE_MOVED)

    @property
    def summary(self) -> str:
        rest, task = self.coupled.sum(axis=1)
        tested = f"{self.differs.sum()} differ" if np.isfinite(self.p).any() else "too short to test a difference"
        counts = f"{rest} are coupled at rest, {task} in the task, {self.task_only.sum()} in the task alone"
        moved = f", but chance itself moves from {self.chance[0]:.2f} to {self.chance[1]:.2f}" * self.chance_moved
        return f"of {len(self.p)} pairs, {counts}; {tested}{moved}"


@dataclass(frozen=True)
class Comparison:
    names: list[str]
    durations: list[float]
    sfreqs: list[float]
    ch_names: list[str]
    pairs: list[tuple[str, str]]
    unshared: list[list[str]]
    settings: Settings
    sections: list[Section]


def compare(rest: PathLike, task: PathLike, settings: Settings, duration: float | None = None) -> Comparison:
    recordings = [open_recording(path, settings) for path in (rest, task)]
    selections = [select_channels(recording.channels, settings) for recording in recordings]
    paired = [[name for name in s.names if name not in s.reference_only] for s in selections]
    shared = [name for name in paired[0] if electrodes.find_channel(name, paired[1]) is not None]
    if len(shared) < 2:
        raise InputError(
            f"the recordings share fewer than two channels ({listing(paired[0], 6)} against "
            f"{listing(paired[1], 6)}): name them alike with --labels"
        )
    unshared = [[name for name in names if electrodes.find_channel(name, shared) is None] for names in paired]
    if any(unshared):
        log.warning("compared on the %d shared channels, without %s", len(shared), listing(unshared[0] + unshared[1]))

    helpers = ["msc_phase" if name == "msc" else MEASURES[name].scored_by or name for name in settings.measures]
    reference = selections[0].reference_only
    both = settings.replace(
        measures=[*settings.measures, *helpers, "plv_p", "plv_chance"], channels=range(len(shared)), labels=None
    )
    results = []
    for recording, selection in zip(recordings, selections, strict=True):
        names = [*shared, *reference]
        indices = [selection.indices[electrodes.channel_index(name, selection.names)] for name in names]
        results.append(analyze_streams([recording.pick(indices, names)], both, duration, True).frames)

    designs = [design(recording.sfreq, both) for recording in recordings]
    hops = [round(recording.sfreq / settings.rate) / recording.sfreq for recording in recordings]
    sections = [
        _section(measure, index, results, hops, [each[index] for each in designs])
        for measure in settings.measures
        for index in range(len(settings.bands))
    ]
    return Comparison(
        [recording.name for recording in recordings],
        [len(frames) * hop for frames, hop in zip(results, hops, strict=True)],
        [recording.sfreq for recording in recordings],
        shared, results[0].pairs, unshared, settings, sections,
    )  # fmt: skip


def _section(measure: str, band: int, results: list[Frames], hops: list[float], designs: list[BandDesign]) -> Section:
    circular, scorer = MEASURES[measure].scale == "phase", MEASURES[measure].scored_by or measure
    shown, values = _series(measure, band, results)
    means = np.array([statistics.mean(series, circular) for series in values])
    difference = means[1] - means[0]
    if circular:
        difference, centre = wrapped(difference), statistics.mean(means, circular)
        values = [wrapped(series - centre) for series in values]

    # A value depends on as much signal as the warm-up. Blocks of twice that share little.
    block = _BLOCK_SPANS * max(one.warm_up for one in designs)
    blocks = [
        statistics.block_means(series, max(1, round(block / hop))) for series, hop in zip(values, hops, strict=True)
    ]

    scored, scoring = _series(scorer, band, results)
    scores = np.array([statistics.mean(series) for series in scoring])
    # A threshold for white noise is too low for narrow rhythms, so a pair must pass their own test too.
    dependent = np.array([statistics.mean(each) > _DEPENDENT for each in _series("plv_p", band, results)[1]])
    chance = np.array([statistics.mean(frames["plv_chance"][:, band].ravel()) for frames in results])
    if scorer == "ridge":
        threshold, reason = RIDGE_COUPLED, "the threshold of Obukhov and colleagues"
    elif scorer == "plv_p":
        threshold, reason = 0.5, "significant in most windows"
    else:
        threshold = max(one.levels[scorer][1] for one in designs)
        reason = "the level that independent white noise exceeds in 5% of windows"

    peaks = None
    if measure == "msc":
        steps = [max(1, round(designs[0].window / hop)) for hop in hops]
        peaks = [(r["msc_phase"][::step, band], r["msc"][::step, band]) for r, step in zip(results, steps, strict=True)]
    return Section(
        measure, designs[0].band, shown, means, difference, statistics.difference_p(*blocks), scored,
        np.abs(scores) if MEASURES[scorer].directed else scores, dependent, chance, threshold,
        RIDGE_BACKGROUND if scorer == "ridge" else None, reason, block, (len(blocks[0]), len(blocks[1])), peaks,
    )  # fmt: skip


def _series(measure: str, band: int, results: list[Frames]) -> tuple[str, list[NDArray]]:
    """What to average, and its name. A mean of p-values would say little, so they are counted."""
    series = [frames[measure][:, band] for frames in results]
    if MEASURES[measure].scale != "p":
        return f"mean {measure}", series
    return "share of windows with p < 0.05", [np.where(np.isnan(p), np.nan, p < 0.05) for p in series]
