"""Recordings in the formats that MNE reads."""

import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from rtsync.channels import Channel
from rtsync.errors import InputError, log
from rtsync.sources import Block, Recording

_BLOCK_VALUES = 500_000
_BREAK = re.compile(r"(edge |bad )?boundary|new segment/?.*", re.IGNORECASE)
_DAMAGE = re.compile(r"file size|truncat|corrupt|incomplete|invalid tag", re.IGNORECASE)


@contextmanager
def _reading(name: object) -> Iterator[list[warnings.WarningMessage]]:
    """Keeps MNE off the standard output, and turns whatever a damaged file makes it raise into one line."""
    with (
        warnings.catch_warnings(record=True) as caught,
        redirect_stdout(sys.stderr),
        mne.use_log_level("warning"),
    ):
        warnings.simplefilter("always")
        try:
            yield caught
        except Exception as error:
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise InputError(f"cannot read {name}, which is damaged or in an unknown format ({cause})") from error
    for warning in caught:
        if _DAMAGE.search(str(warning.message)):
            log.warning("%s may be cut short: %s", name, " ".join(str(warning.message).split()))


def read_mne(path: Path, sfreq: float | None) -> Recording:
    with _reading(path) as caught:
        raw = mne.io.read_raw(path)
        raw.get_data(stop=min(raw.n_times, 2))
        if any("mixed sampling" in str(warning.message) for warning in caught):
            raw.load_data()  # MNE resamples such a file, and block by block that would leave seams.
    return from_raw(raw, path.name.partition(".")[0] or path.name, sfreq)


def from_raw(raw: mne.io.BaseRaw, name: str, sfreq: float | None) -> Recording:
    in_volts = np.array([ch["unit"] == FIFF.FIFF_UNIT_V and ch["kind"] != FIFF.FIFFV_STIM_CH for ch in raw.info["chs"]])
    kinds = [
        "bad" if label in raw.info["bads"] else kind
        for label, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    ]
    channels = [
        Channel(label, kind.upper(), "microvolts" if volts else "")
        for label, kind, volts in zip(_own_labels(raw.ch_names), kinds, in_volts, strict=True)
    ]
    sfreq, n_times = sfreq or raw.info["sfreq"], int(raw.n_times)
    onsets = np.clip((raw.annotations.onset - raw.first_time) * raw.info["sfreq"], 0, n_times - 1)
    notes = [(float(onset), str(text)) for onset, text in zip(onsets, raw.annotations.description, strict=True)]
    breaks = {round(onset) for onset, text in notes if _BREAK.fullmatch(text)} - {0}
    edges = sorted({*range(0, n_times, max(64, _BLOCK_VALUES // len(channels))), *breaks, n_times})
    triggers = [index for index, kind in enumerate(kinds) if kind == "stim"]

    def blocks() -> Iterator[Block]:
        before = None
        for start, stop in pairwise(edges):
            with _reading(name):
                data = raw.get_data(picks=np.arange(len(channels)), start=start, stop=stop).T * np.where(
                    in_volts, 1e6, 1
                )
            events = [(onset, text) for onset, text in notes if start <= onset < stop]
            # Above 16 bits, BioSemi's status channel holds the state of the amplifier.
            codes = np.nan_to_num(data[:, triggers]).astype(np.int64) & 0xFFFF
            changed = np.diff(codes, axis=0, prepend=codes[:1] if before is None else before) != 0
            events += [
                (start + int(row), str(codes[row, column])) for row, column in np.argwhere(changed & (codes > 0))
            ]
            before = codes[-1:]
            yield Block(data, None, sorted((onset / sfreq, text) for onset, text in events), start in breaks)

    return Recording(name, sfreq, channels, n_times, blocks, bool(notes or triggers))


def _own_labels(ch_names: list[str]) -> list[str]:
    """The labels without the running numbers that MNE adds to repeated ones."""
    stems = [re.sub(r"-\d+$", "", name) for name in ch_names]
    counts = Counter(stems)
    return [
        stem if counts[stem] > 1 and f"{stem}-0" in ch_names else name
        for stem, name in zip(stems, ch_names, strict=True)
    ]
