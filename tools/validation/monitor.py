"""The section of validate.py on the monitor's head: how often it has lines, on real heads and on uncoupled ones."""

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from xml.etree.ElementTree import Element

import mne
import numpy as np
from numpy.typing import NDArray

from rtsync import Settings
from rtsync.live.outlets import Input
from rtsync.live.setup import Readouts, Setup
from rtsync.measures.fdr import significant
from rtsync.monitor.data.evidence import joined_test
from rtsync.monitor.data.tracks import MeasureTrack
from rtsync.montage.electrodes import Channel
from rtsync.streams import StreamDescription
from tests.oracles import TEN_TWENTY
from tools.validation.heads import SFREQ, uncoupled_head


def lines_each_second(heads: list[NDArray], names: list[str], sfreq: float, window: float = 4.0) -> NDArray:
    """How many lines there are in each second from the first value on: for the last 30 s, and for the latest window.

    One head is tested by ``ciplv_p``, and two by ``plv_p`` of the pairs between them.
    """
    stream = StreamDescription("amp", "EEG", len(names), sfreq, "float32", "", "", "", 0, Element("desc"))
    test = "ciplv_p" if len(heads) == 1 else "plv_p"
    people = {} if len(heads) == 1 else {"people": {"a": "a", "b": "b"}, "pairs": "between"}
    settings = Settings(measures=test, reference="laplacian", window=window, **people)
    setup = Setup(settings, [Input(stream, sfreq, [Channel(name, "EEG") for name in names])] * len(heads), Readouts())
    track, counts, length = MeasureTrack(setup.outlets[test], ""), [], min(map(len, heads))
    for rows in np.array_split(np.arange(length), length // sfreq):
        for source, head in enumerate(heads):
            if len(frames := setup.pipeline.push(head[rows], rows / sfreq, source)):
                track.add(frames[test][:, 0], frames.times)
        eligible = np.isfinite(track.history.newest)
        eligible[track.columns.find_all(setup.pipeline.health().shorted)] = False
        if eligible.any():
            tests = (joined_test(track, 0).p, track.history.newest)
            counts.append([significant(np.where(eligible, p, np.nan)).sum() for p in tests])
    return np.array(counts)


def real_heads(*paths: Path) -> NDArray:
    raws = [mne.io.read_raw_edf(path, verbose="error") for path in paths]
    return lines_each_second([raw.get_data().T * 1e6 for raw in raws], raws[0].ch_names, raws[0].info["sfreq"])


def null_shares(folder: Path, seeds: range, window: float = 4.0) -> NDArray:
    heads = [lines_each_second([uncoupled_head(folder, seed)], list(TEN_TWENTY), SFREQ, window) for seed in seeds]
    return (np.concatenate(heads) > 0).mean(axis=0)


def monitor(folder: Path) -> Iterator[str]:
    """One recording of each person, with the README's settings."""
    paths, shares = [*sorted(folder.glob("Subject*_2.edf")), *sorted(folder.glob("S0*R03.edf"))], []
    for path in paths:
        counts = real_heads(path)
        shares.append((counts > 0).mean(axis=0))
        yield f"{path.stem}: {_words(shares[-1])}; {np.median(counts[:, 0]):.0f} pairs in the median"
    most = (np.array(shares) > 0.5).sum(axis=0)
    yield f"median of {len(paths)} people: {_words(np.median(shares, axis=0))}"
    yield f"people with lines most of the time: {most[0]} for the last 30 s, and {most[1]} for the latest window"
    for window in (4.0, 2.0, 1.0):
        yield f"100 heads with no coupling, {window:g} s windows: {_words(null_shares(folder, range(100), window))}"
    for pattern in ("Subject*_2.edf", "S0*R03.edf"):
        couples = [real_heads(*couple) for couple in combinations(sorted(folder.glob(pattern)), 2)]
        yield f"{len(couples)} couples of strangers in {pattern}: {_words((np.concatenate(couples) > 0).mean(axis=0))}"


def _words(shares: NDArray) -> str:
    return "lines {:.1%} of the time for the last 30 s, and {:.1%} for the latest window".format(*shares)


SECTIONS = (monitor,)
