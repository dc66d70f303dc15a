"""Sections of validate.py on the alignment of headsets, for docs/evidence/timing.md."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import rtsync
from tests.headsets import JITTERS, Scores, two_headsets


def simulated(minutes: float, jitter: str, lost: float = 0.005, seed: int = 0) -> tuple[Scores, Scores]:
    """The scores of a whole session, and of its last minute."""
    session = two_headsets(60 * minutes, jitter, lost, seed)
    return session.scores(), session.scores(since=60 * minutes - 60)


def recorded(path: Path) -> tuple[float, float]:
    """The shares of valid and of significant values between all the EEG streams of an XDF file, after the warm-up."""
    import pyxdf

    streams = [stream["name"] for stream in pyxdf.resolve_streams(path) if stream["type"] == "EEG"]
    people = {f"p{index}": name for index, name in enumerate(streams)}
    frames = rtsync.analyze(path, rtsync.Settings(people=people, pairs="between", measures="plv_p"))
    p = frames["plv_p"][np.isfinite(frames["plv_p"]).any(axis=(1, 2)).argmax() :]
    return np.isfinite(p).mean(), (p[np.isfinite(p)] < 0.05).mean()


def headsets() -> Iterator[str]:
    for jitter in JITTERS:
        whole, end = simulated(60, jitter)
        yield f"{jitter} jitter, an hour: {whole}"
        yield f"{jitter} jitter, its last minute: {end}"


def muses(folder: Path) -> Iterator[str]:
    valid, significant = recorded(folder / "four_muses.xdf")
    yield f"four_muses.xdf: {valid:.1%} valid, {significant:.1%} at p < 0.05"


SECTIONS = (headsets, muses)
