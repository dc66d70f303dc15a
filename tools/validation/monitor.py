"""The section of validate.py on the monitor's head: how often it has lines, on real heads and on uncoupled ones."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import mne
import numpy as np
from numpy.typing import NDArray

from rtsync import Settings
from rtsync.live.outlets import Input
from rtsync.live.setup import Readouts, Setup
from rtsync.measures.fdr import significant
from rtsync.monitor.data.evidence import JOINED_FDR, LATEST_FDR, joined_test
from rtsync.monitor.data.tracks import MeasureTrack
from rtsync.montage.electrodes import Channel
from rtsync.streams import StreamDescription
from tests.oracles import TEN_TWENTY
from tools.validation.heads import SFREQ, uncoupled_head


def lines_each_second(data: NDArray, names: list[str], sfreq: float, window: float = 4.0) -> NDArray:
    """How many lines the head has in each second from its first value on: for the last 30 s, and the latest window."""
    stream = StreamDescription("amp", "EEG", len(names), sfreq, "float32", "", "", "", 0, Element("desc"))
    settings = Settings(measures="ciplv_p", reference="laplacian", window=window)
    setup = Setup(settings, [Input(stream, sfreq, [Channel(name, "EEG") for name in names])], Readouts())
    track, counts = MeasureTrack(setup.outlets["ciplv_p"], ""), []
    for rows in np.array_split(np.arange(len(data)), len(data) // sfreq):
        frames = setup.pipeline.push(data[rows], rows / sfreq, 0)
        track.add(frames["ciplv_p"][:, 0], frames.times)
        eligible = np.isfinite(track.history.newest)
        eligible[track.columns.find_all(setup.pipeline.health().shorted)] = False
        if eligible.any():
            tests = ((joined_test(track, 0).p, JOINED_FDR), (track.history.newest, LATEST_FDR))
            counts.append([significant(np.where(eligible, p, np.nan), rate).sum() for p, rate in tests])
    return np.array(counts)


def real_head(path: Path) -> NDArray:
    raw = mne.io.read_raw_edf(path, verbose="error")
    return lines_each_second(raw.get_data().T * 1e6, raw.ch_names, raw.info["sfreq"])


def null_shares(folder: Path, seeds: range, window: float = 4.0) -> NDArray:
    heads = [lines_each_second(uncoupled_head(folder, seed), list(TEN_TWENTY), SFREQ, window) for seed in seeds]
    return (np.concatenate(heads) > 0).mean(axis=0)


def monitor(folder: Path) -> Iterator[str]:
    """One recording of each person, with the README's settings."""
    paths, shares = [*sorted(folder.glob("Subject*_2.edf")), *sorted(folder.glob("S0*R03.edf"))], []
    for path in paths:
        counts = real_head(path)
        shares.append((counts > 0).mean(axis=0))
        yield f"{path.stem}: {_words(shares[-1])}; {np.median(counts[:, 0]):.0f} pairs in the median"
    most = (np.array(shares) > 0.5).sum(axis=0)
    yield f"median of {len(paths)} people: {_words(np.median(shares, axis=0))}"
    yield f"people with lines most of the time: {most[0]} for the last 30 s, and {most[1]} for the latest window"
    for window in (4.0, 2.0, 1.0):
        yield f"100 heads with no coupling, {window:g} s windows: {_words(null_shares(folder, range(100), window))}"


def _words(shares: NDArray) -> str:
    return "lines {:.1%} of the time for the last 30 s, and {:.1%} for the latest window".format(*shares)


SECTIONS = (monitor,)
