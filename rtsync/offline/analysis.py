"""Runs a recording through the processor at full speed."""

import sys
import warnings
from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from rtsync import limits
from rtsync.advice import trial_processor
from rtsync.errors import InputError, listing, log
from rtsync.files.recordings import open_recording
from rtsync.frames import Frames
from rtsync.paths import PathLike
from rtsync.pipeline import Pipeline
from rtsync.processor import Processor
from rtsync.settings import Settings, given_or_default
from rtsync.sources import Recording

if TYPE_CHECKING:
    from mne.io import BaseRaw

_PIECE_BYTES = 4 * 2**20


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
    return analyze_recording(open_recording(source, settings), settings, duration, progress)


def analyze_recording(recording: Recording, settings: Settings, duration: float | None, progress: bool) -> Frames:
    if duration is not None and not 0 < duration < np.inf:
        raise InputError(f"the duration must be a positive number of seconds, not {duration:g}")
    total = recording.most_samples
    total = total if duration is None else min(total, round(duration * recording.sfreq))
    _check_length(recording, total, settings)
    pipeline = Pipeline(recording.sfreq, recording.channels, settings)
    proc = pipeline.processor
    shape = (total // proc.hop, len(proc.bands), len(proc.pairs))
    remedy = "lower --rate, or use --pairs or --duration"
    limits.check_bytes("the result", shape[0] * proc.frame_bytes, limits.MAX_RESULT_BYTES, remedy)
    times, values = (
        np.empty(shape[0]),
        {measure: np.empty(shape, np.float32) for measure in settings.measures},
    )

    piece = proc.hop * min(max(1, _PIECE_BYTES // proc.frame_bytes), 100)
    done = filled = 0
    pace = 0.1 if not progress or sys.stderr.isatty() else 10.0  # A log wants few lines.
    with tqdm(
        total=total,
        unit=" samples",
        unit_scale=True,
        leave=False,
        disable=not progress,
        mininterval=pace,
        delay=2 * pace,
    ) as bar:
        for block in recording.blocks():
            if block.after_gap:
                proc.restart()
            n_samples = min(len(block.data), total - done)
            for start in range(0, n_samples, piece):
                rows = slice(start, min(start + piece, n_samples))
                frames = pipeline.push(block.data[rows], None if block.stamps is None else block.stamps[rows])
                times[filled : filled + len(frames)] = frames.times
                for measure, array in values.items():
                    array[filled : filled + len(frames)] = frames[measure]
                filled += len(frames)
                bar.update(rows.stop - start)
            done += n_samples
            if done == total:
                break

    result = Frames(times[:filled], {measure: array[:filled] for measure, array in values.items()}, proc.origin)
    _report_faults(proc, result)
    return result


def _check_length(recording: Recording, n_samples: int, settings: Settings) -> None:
    with warnings.catch_warnings(action="ignore"):  # The real processor gives them.
        proc = trial_processor(recording.sfreq, settings)
    warm_up = min(estimator.warm_up for each in proc.estimators.values() for estimator in each)
    if n_samples // proc.hop * proc.hop < warm_up * proc.sfreq:
        raise InputError(
            f"{recording.name} is too short: it gives {n_samples / proc.sfreq:.3g} s, and the filter and the window "
            f"need {max(warm_up, 1 / proc.rate):.3g} s. Use a longer recording or a shorter --window"
        )


def _report_faults(proc: Processor, frames: Frames) -> None:
    bad = proc.health_report(ever=True).bad_channels
    if bad and len(frames):
        seconds = frames.times - frames.times[0] + 1 / proc.rate
        spoilt = np.isnan(frames[frames.measures[0]].sum(axis=(1, 2))) & (seconds > proc.warm_up)
        edges = np.flatnonzero(np.diff(spoilt, prepend=False, append=False)).reshape(-1, 2)
        spans = listing((f"{seconds[start]:.1f}-{seconds[stop - 1]:.1f} s" for start, stop in edges), 4)
        named = listing(f"{name} ({why})" for name, why in bad.items())
        everyone = f"every channel ({', '.join(sorted({*bad.values()}))})"
        culprits = everyone if len(bad) == len(proc.ch_names) else named
        log.warning(
            "values are NaN %s, for %s", f"at {spans} of {seconds[-1]:.1f} s" if spans else "early on", culprits
        )
    if losses := proc.health.losses():
        log.warning("%s", losses)
