"""Measures how well two headsets are aligned, and prints the figures of docs/people.md.

python tools/validate_people.py [--minutes 60] [--recording four_muses.xdf]
"""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--recording", type=Path)
    arguments = parser.parse_args()
    logging.getLogger("rtsync").setLevel(logging.ERROR)
    for jitter in JITTERS:
        whole, end = simulated(arguments.minutes, jitter)
        print(f"{jitter} jitter, {arguments.minutes:g} minutes: {whole}\n  last minute: {end}")
    if arguments.recording:
        valid, significant = recorded(arguments.recording)
        print(f"{arguments.recording.name}: {valid:.1%} valid, {significant:.1%} at p < 0.05")


if __name__ == "__main__":
    main()
