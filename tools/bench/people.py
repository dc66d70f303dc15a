"""Several people beside one person with as many channels."""

import itertools
from collections.abc import Iterator

import numpy as np

import rtsync
from rtsync.core.pipeline import open_pipeline
from rtsync.montage.electrodes import Channel
from tests.oracles import names, pink
from tools.bench.offline import Job, timed

_SFREQ, _CHUNK, _JITTER = 1000, 50, 0.015


def people_job(n_people: int, n_channels: int) -> Job:
    """Pushes 50 ms of each person's float32 samples with jittering stamps, as a live run does."""
    people = {f"p{index}": f"stream {index}" for index in range(n_people)} if n_people > 1 else {}
    channels = [Channel(name, "EEG") for name in names(n_channels)]
    pipeline = open_pipeline([(_SFREQ, channels)] * n_people, rtsync.Settings(people=people))
    data = (pink(4 * _SFREQ, n_people * n_channels) + 800).astype(np.float32)
    heads = [np.split(head.copy(), len(data) // _CHUNK) for head in np.hsplit(data, n_people)]
    chunks, starts = itertools.cycle(zip(*heads, strict=True)), itertools.count(0, _CHUNK / _SFREQ)
    delays = itertools.cycle(np.random.default_rng(0).uniform(0, _JITTER, 9973).tolist())
    steps = np.arange(_CHUNK) / _SFREQ

    def job() -> list[rtsync.Frames]:
        start, parts = next(starts), []
        for source, chunk in enumerate(next(chunks)):
            parts.append(pipeline.push(chunk, steps + (start + next(delays)), source))
        if people:
            parts.append(pipeline.tick(start + _CHUNK / _SFREQ))
        return parts

    warm = rtsync.Frames.concatenate([part for _ in range(10 * _SFREQ // _CHUNK) for part in job()])
    if not np.isfinite(warm["plv"][-1]).all():
        raise RuntimeError("the pipeline gives NaN")
    return job


def people() -> Iterator[str]:
    times = timed({"one": people_job(1, 64), "two": people_job(2, 32), "eight": people_job(8, 8)})
    for name, each in (("two", 32), ("eight", 8)):
        yield (
            f"{name} people with {each} channels each: {1e6 * times[name]:.0f} µs a frame, "
            f"{times[name] / times['one']:.1f} times one person with 64"
        )
