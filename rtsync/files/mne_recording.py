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
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log
from rtsync.files.edf_header import EdfHeader, read_edf_header
from rtsync.montage.channels import Channel
from rtsync.montage.evidence import is_voltage, may_be_eeg
from rtsync.sources import Block, Recording, block_length

_BREAK = re.compile(r"(edge |bad )?boundary|new segment/?.*", re.IGNORECASE)
_DAMAGE = re.compile(r"file size|truncat|corrupt|incomplete|invalid tag", re.IGNORECASE)


@contextmanager
def _reading(name: object) -> Iterator[None]:
    """Keeps MNE off the standard output, and turns whatever a damaged file makes it raise into one line."""
    with (
        warnings.catch_warnings(record=True) as caught,
        redirect_stdout(sys.stderr),
        mne.use_log_level("warning"),
    ):
        warnings.simplefilter("always")
        try:
            yield
        except Exception as error:
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise InputError(f"cannot read {name}, which is damaged or in an unknown format ({cause})") from error
    for warning in caught:
        if _DAMAGE.search(str(warning.message)):
            log.warning("%s may be cut short: %s", name, " ".join(str(warning.message).split()))


def read_mne(path: Path, sfreq: float | None) -> Recording:
    name = path.name.partition(".")[0] or path.name
    with _reading(path):
        if path.suffix.lower() not in (".edf", ".bdf"):
            raw, header = mne.io.read_raw(path), None
        else:
            header, others = _at_eeg_rate(read_edf_header(path))
            try:
                raw = mne.io.read_raw(path, exclude=others)
            except Exception:  # Annotations should be UTF-8, but often are not.
                raw = mne.io.read_raw(path, exclude=others, encoding="latin1")
    return from_raw(raw, name, sfreq, header)


def _at_eeg_rate(header: EdfHeader) -> tuple[EdfHeader, list[str]]:
    """Only the signals at the EEG's rate, and the labels of the others.

    MNE would resample all to the fastest, and a flat channel would then ripple like every other flat one.
    """
    signals = list(zip(header.labels, header.units, header.record_samples, strict=True))
    sizes = [size for label, unit, size in signals if may_be_eeg(Channel(label)) and is_voltage(unit)]
    size = Counter(sizes or header.record_samples).most_common(1)[0][0]
    others = [label for label, _, own in signals if own != size]
    if others:
        log.info("left out, as sampled at another rate: %s", listing(others))
    labels, units, sizes = map(list, zip(*(signal for signal in signals if signal[0] not in others), strict=True))
    return EdfHeader(labels, units, sizes, header.record_starts), others


def from_raw(raw: mne.io.BaseRaw, name: str, sfreq: float | None, header: EdfHeader | None = None) -> Recording:
    kinds = [
        "bad" if label in raw.info["bads"] else kind
        for label, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
    ]
    volts = [ch["unit"] == FIFF.FIFF_UNIT_V and ch["kind"] != FIFF.FIFFV_STIM_CH for ch in raw.info["chs"]]
    stated = header.units if header and len(header.units) == len(volts) else [""] * len(volts)
    units = ["microvolts" if volt and is_voltage(unit) else unit for volt, unit in zip(volts, stated, strict=True)]
    gains = np.where(np.array(units) == "microvolts", 1e6, 1)
    channels = list(map(Channel, _own_labels(raw.ch_names), map(str.upper, kinds), units))
    sfreq, n_times = sfreq or raw.info["sfreq"], int(raw.n_times)
    starts, size = (header.record_starts, header.record_samples[0]) if header else (None, 1)
    onsets = raw.annotations.onset - raw.first_time
    if starts is not None:  # From the time of day to the time in the file.
        records = np.maximum(np.searchsorted(starts, onsets, side="right") - 1, 0)
        onsets = onsets - starts[records] + records * size / raw.info["sfreq"]
    onsets = np.clip(onsets * raw.info["sfreq"], 0, n_times - 1)

    def seconds(samples: NDArray) -> NDArray[np.float64]:
        return samples / sfreq if starts is None else starts[(samples // size).astype(int)] + samples % size / sfreq

    notes = [(float(onset), str(text)) for onset, text in zip(onsets, raw.annotations.description, strict=True)]
    breaks = {round(onset) for onset, text in notes if _BREAK.fullmatch(text)} - {0}
    edges = sorted({*range(0, n_times, block_length(len(channels))), *breaks, n_times})
    triggers = [index for index, kind in enumerate(kinds) if kind == "stim"]

    def blocks() -> Iterator[Block]:
        before = None
        for start, stop in pairwise(edges):
            with _reading(name):
                data = raw.get_data(picks=np.arange(len(channels)), start=start, stop=stop).T * gains
            events = [(onset, text) for onset, text in notes if start <= onset < stop]
            # Above 16 bits, BioSemi's status channel holds the state of the amplifier.
            codes = np.nan_to_num(data[:, triggers]).astype(np.int64) & 0xFFFF
            changed = np.diff(codes, axis=0, prepend=codes[:1] if before is None else before) != 0
            events += [
                (start + int(row), str(codes[row, column])) for row, column in np.argwhere(changed & (codes > 0))
            ]
            before = codes[-1:]
            markers = sorted((float(seconds(np.array(onset))), text) for onset, text in events)
            yield Block(data, None if starts is None else seconds(np.arange(start, stop)), markers, start in breaks)

    return Recording(name, sfreq, channels, n_times, blocks, bool(notes or triggers))


def _own_labels(ch_names: list[str]) -> list[str]:
    """The labels without the running numbers that MNE adds to repeated ones."""
    stems = [re.sub(r"-\d+$", "", name) for name in ch_names]
    counts = Counter(stems)
    return [
        stem if counts[stem] > 1 and f"{stem}-0" in ch_names else name
        for stem, name in zip(stems, ch_names, strict=True)
    ]
