"""Runs a recording through the processor at full speed."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from tqdm import tqdm

from rtsync import limits
from rtsync.core.design import trial_processor
from rtsync.core.health import Health
from rtsync.core.pipeline import Pipeline, open_pipeline
from rtsync.core.processor import Processor
from rtsync.errors import InputError, log, unheard
from rtsync.files.recording import Block, Recording
from rtsync.frames import Frames
from rtsync.offline.dropouts import Dropouts
from rtsync.offline.reading import Reading, open_streams, samples_in
from rtsync.paths import PathLike
from rtsync.settings import Settings, given_or_default

if TYPE_CHECKING:
    from mne.io import BaseRaw

Sink = Callable[[Frames], object]
"""What takes a recording's frames, a few at a time."""

_PIECE_BYTES = 4 * 2**20  # The most frames of one push, so that they stay in the CPU's cache.
_PIECE_FRAMES = 100  # More in one push would save no time.
_MOST_IN_FULL = 9999  # A bar counts beyond this in thousands.
_GROWTH = 1.1  # How much room is added to a result that is longer than its header said.


def analyze(
    source: "PathLike | BaseRaw",
    settings: Settings | None = None,
    *,
    duration: float | None = None,
    progress: bool = False,
) -> Frames:
    """Compute the frames of a recording: the numbers that ``rtsync run`` would publish for it.

    Bad, noisy and bridged electrodes, strong mains and lost samples are told as warnings of the logger ``rtsync``.

    Parameters
    ----------
    source : path, mne.io.Raw or mne.Epochs
        The recording.
    settings : Settings, optional
        What to compute. By default, PLV in alpha for all pairs.
    duration : float, optional
        Take only the first seconds.
    progress : bool
        Show a bar on the standard error.

    Returns
    -------
    Frames
        ``frames[measure]`` is ``(n_frames, n_bands, n_pairs)``. Values are NaN during the warm-up, and while an
        electrode is bad. ``frames.markers`` holds the recording's markers.

    See Also
    --------
    table : The means of many recordings, without their frames.

    Examples
    --------
    >>> eeg = np.random.default_rng(0).normal(size=(2000, 3))
    >>> np.savetxt("rest.csv", eeg, delimiter=",", header="C3,C4,O1", comments="")
    >>> frames = rtsync.analyze("rest.csv", rtsync.Settings(sfreq=200))
    >>> frames["plv"].shape
    (200, 1, 3)
    """
    settings = given_or_default(settings)
    streams = open_streams(source, settings)
    return Analysis(streams, streams[0].completed(settings), duration, progress).frames()


class _Lane(NamedTuple):
    """A processor, and all that takes its frames."""

    pipeline: Pipeline
    sinks: list[Sink]

    def feed(self, source: int, sfreq: float, block: Block) -> None:
        pipeline, proc = self.pipeline, self.pipeline.processor
        if block.after_gap:
            pipeline.restart(source)
        n_frames = min(max(1, _PIECE_BYTES // proc.frame_bytes), _PIECE_FRAMES)
        size, stamps = max(1, round(n_frames / proc.rate * sfreq)), block.stamps
        for start in range(0, len(block.data), size):
            piece = slice(start, start + size)
            self.hand_on(pipeline.push(block.data[piece], None if stamps is None else stamps[piece], source))
        if stamps is not None and len(stamps):
            self.hand_on(pipeline.tick(stamps.min()))  # Nobody waits for a person who has left.

    def hand_on(self, frames: Frames) -> None:
        for sink in self.sinks if len(frames) else ():
            sink(frames)


class Analysis:
    """One pass over a recording. ``run`` hands its frames on as they come, and ``frames`` gathers them.

    ``label`` goes before each message about a fault, to tell recordings apart.
    """

    def __init__(
        self,
        streams: Sequence[Recording],
        settings: Settings,
        duration: float | None = None,
        progress: bool = False,
        label: str = "",
    ) -> None:
        self.seconds = _checked_length(streams, settings, duration)
        """The length of the EEG, or a little more."""
        self._streams, self._progress, self._label = streams, progress, label
        self._reading = Reading(streams, duration)
        self._n_samples = sum(samples_in(stream, duration) for stream in streams)
        self.pipeline = self._open(settings)
        self.processor = self.pipeline.processor
        self.dropouts = Dropouts(self.pipeline)
        self._beside: list[_Lane] = []

    @property
    def health(self) -> Health:
        """All that has been wrong at any time."""
        return self.pipeline.health(ever=True)

    def beside(self, settings: Settings, *sinks: Sink) -> Processor:
        """Give the same samples to a further processor, which says nothing, and its frames to ``sinks``."""
        with unheard():
            self._beside.append(_Lane(self._open(settings), list(sinks)))
        return self._beside[-1].pipeline.processor

    def run(self, *sinks: Sink) -> None:
        """Go through the recording, and then warn of its faults."""
        main = _Lane(self.pipeline, [self.dropouts.add, *sinks])
        with progress_bar(self._n_samples, " samples", self._progress) as bar:
            for source, block in self._reading:
                main.feed(source, self._streams[source].sfreq, block)
                with unheard():
                    for lane in self._beside:
                        lane.feed(source, self._streams[source].sfreq, block)
                bar.update(len(block.data))
        for lane in (main, *self._beside):
            lane.hand_on(lane.pipeline.flush())
        health, marked = self.health, any(marker.is_bad for marker in self._reading.markers)
        for fault in filter(None, (self.dropouts.warning(health, marked), health.losses(), *health.warnings())):
            log.warning("%s%s", self._label, fault)

    def frames(self) -> Frames:
        proc = self.processor
        result = _Result(proc, round(self.seconds * proc.sfreq) // proc.hop)
        self.run(result.add)
        return result.frames(self._reading)

    def _open(self, settings: Settings) -> Pipeline:
        return open_pipeline([(stream.sfreq, stream.channels) for stream in self._streams], settings)


def progress_bar(total: int, unit: str, shown: bool) -> tqdm:
    """A bar on the standard error, which appears only if the work is slow."""
    pace = 0.1 if not shown or sys.stderr.isatty() else 10.0  # A log wants few lines.
    return tqdm(
        total=total,
        unit=unit,
        unit_scale=total > _MOST_IN_FULL,
        leave=False,
        disable=not shown,
        mininterval=pace,
        delay=2 * pace,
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

    def frames(self, reading: Reading) -> Frames:
        self._resize(self._count)
        return Frames(self._times, self._values, self._origin, reading.markers)

    def _resize(self, n_frames: int) -> None:
        arrays: list[np.ndarray] = [self._times, *self._values.values()]
        for array in arrays:
            array.resize((n_frames, *array.shape[1:]), refcheck=False)  # No view of them outlives `add`.

    def _check(self, n_frames: int) -> None:
        remedy = "lower --rate, or use --pairs or --duration"
        limits.check_bytes("the result", n_frames * self._frame_bytes, limits.MAX_RESULT_BYTES, remedy)
