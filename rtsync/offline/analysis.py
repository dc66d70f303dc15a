"""Runs a recording through the processor at full speed."""

import math
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from tqdm import tqdm

from rtsync import limits
from rtsync.core.design import trial_processor
from rtsync.core.health import Health
from rtsync.core.pipeline import open_pipeline
from rtsync.core.processor import Processor
from rtsync.errors import InputError, listing, log, unheard
from rtsync.files.recording import Recording
from rtsync.frames import Frames
from rtsync.offline.reading import Marker, Reading, open_streams, samples_in
from rtsync.paths import PathLike
from rtsync.settings import Settings, given_or_default

if TYPE_CHECKING:
    from mne.io import BaseRaw

_PIECE_BYTES = 4 * 2**20  # The frames of one push.
_PIECE_FRAMES = 100
_GROWTH = 1.1


class Analysis(NamedTuple):
    frames: Frames
    health: Health
    """All that was wrong at any time."""
    sfreq: float
    channels: list[str]
    """Those of the sources that were processed, before any ``spatial`` weights."""


def analyze(
    source: "PathLike | BaseRaw",
    settings: Settings | None = None,
    *,
    duration: float | None = None,
    progress: bool = False,
) -> Frames:
    """The frames of a file or an ``mne.io.Raw``: the numbers that ``rtsync run`` would publish for it.

    ``duration`` limits it to the first seconds. ``progress`` shows a bar on the standard error.
    """
    settings = given_or_default(settings)
    return analyze_streams(open_streams(source, settings), settings, duration, progress).frames


def analyze_streams(
    streams: Sequence[Recording], settings: Settings, duration: float | None, progress: bool, label: str = ""
) -> Analysis:
    """``label`` goes before each message about a fault, to tell recordings apart."""
    seconds = _checked_length(streams, settings, duration)
    pipeline = open_pipeline([(stream.sfreq, stream.channels) for stream in streams], settings)
    proc = pipeline.processor
    result = _Result(proc, round(seconds * proc.sfreq) // proc.hop)
    piece_seconds = min(max(1, _PIECE_BYTES // proc.frame_bytes), _PIECE_FRAMES) / proc.rate
    reading = Reading(streams, duration)
    with progress_bar(sum(samples_in(stream, duration) for stream in streams), " samples", progress) as bar:
        for source, block in reading:
            if block.after_gap:
                pipeline.restart(source)
            piece = max(1, round(piece_seconds * streams[source].sfreq))
            for start in range(0, len(block.data), piece):
                data, stamps = block.data[start : start + piece], block.stamps
                result.add(pipeline.push(data, None if stamps is None else stamps[start : start + piece], source))
                bar.update(len(data))
            if block.stamps is not None and len(block.stamps):
                result.add(pipeline.tick(block.stamps.min()))  # Nobody waits for a person who has left.
        result.add(pipeline.flush())

    analysis = Analysis(result.frames(reading.markers), pipeline.health(ever=True), proc.sfreq, pipeline.channels)
    for fault in _faults(proc, analysis):
        log.warning("%s%s", label, fault)
    return analysis


def progress_bar(total: int, unit: str, shown: bool) -> tqdm:
    """A bar on the standard error, which appears only if the work is slow."""
    pace = 0.1 if not shown or sys.stderr.isatty() else 10.0  # A log wants few lines.
    return tqdm(
        total=total, unit=unit, unit_scale=True, leave=False, disable=not shown, mininterval=pace, delay=2 * pace
    )


def _checked_length(streams: Sequence[Recording], settings: Settings, duration: float | None) -> float:
    """The seconds to be analysed, if they give a value."""
    longest = max(streams, key=lambda stream: stream.most_samples / stream.sfreq)
    n_samples = samples_in(longest, duration)
    with unheard():  # The real processor gives its warnings.
        proc = trial_processor(longest.sfreq, settings)
    warm_up = min(estimator.warm_up for each in proc.estimators.values() for estimator in each)
    if n_samples // proc.hop * proc.hop < warm_up * proc.sfreq:
        raise InputError(
            f"{longest.name} is too short: it gives {n_samples / proc.sfreq:.3g} s, and the filter and the window "
            f"need {max(warm_up, 1 / proc.rate):.3g} s. Use a longer recording or a shorter --window"
        )
    return n_samples / longest.sfreq


class _Result:
    """Gathers frames in arrays that grow in place, so that the result is never held twice."""

    def __init__(self, proc: Processor, expected: int) -> None:
        self._origin, self._frame_bytes = proc.origin, proc.frame_bytes
        self._check(expected)
        self._times = np.empty(expected)
        self._values = {
            measure: np.empty((expected, *proc.origin.layout_of(measure).shape), np.float32)
            for measure in proc.settings.measures
        }
        self._count = 0

    def add(self, frames: Frames) -> None:
        rows = slice(self._count, self._count + len(frames))
        if rows.stop > len(self._times):
            self._check(rows.stop)
            self._resize(math.ceil(_GROWTH * rows.stop))
        self._times[rows] = frames.times
        for measure, array in self._values.items():
            array[rows] = frames[measure]
        self._count = rows.stop

    def frames(self, markers: Sequence[Marker]) -> Frames:
        self._resize(self._count)
        return Frames(self._times, self._values, self._origin, markers)

    def _resize(self, n_frames: int) -> None:
        arrays: list[np.ndarray] = [self._times, *self._values.values()]
        for array in arrays:
            array.resize((n_frames, *array.shape[1:]), refcheck=False)  # No view of them outlives `add`.

    def _check(self, n_frames: int) -> None:
        remedy = "lower --rate, or use --pairs or --duration"
        limits.check_bytes("the result", n_frames * self._frame_bytes, limits.MAX_RESULT_BYTES, remedy)


def _faults(proc: Processor, analysis: Analysis) -> Iterator[str]:
    frames, health = analysis.frames, analysis.health
    bad = health.bad_channels
    if bad and len(frames):
        seconds = frames.times - frames.times[0] + 1 / proc.rate
        spoilt = np.isnan(frames[frames.measures[0]].sum(axis=(1, 2))) & (seconds > proc.warm_up)
        edges = np.flatnonzero(np.diff(spoilt, prepend=False, append=False)).reshape(-1, 2)
        spans = listing((f"{seconds[start]:.1f}-{seconds[stop - 1]:.1f} s" for start, stop in edges), 4)
        named = listing(f"{name} ({why})" for name, why in bad.items())
        everyone = f"every channel ({', '.join(sorted({*bad.values()}))})"
        culprits = everyone if len(bad) == len(proc.ch_names) else named
        culprits += ", and for artefacts" * (proc.settings.reject is not None)
        when = f"at {spans} of {seconds[-1]:.1f} s" if spans else "early on"
        yield f"values are NaN {when}, for {culprits}"
    if losses := health.losses():
        yield losses
    yield from health.warnings()
