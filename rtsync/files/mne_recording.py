"""Recordings in the formats that MNE reads."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log
from rtsync.files import libraries
from rtsync.files.edf_header import EdfHeader, read_edf_header
from rtsync.files.markers.model import Marker
from rtsync.files.markers.triggers import Markers, Triggers, is_trigger
from rtsync.files.recording import Block, Recording, block_length
from rtsync.montage.channels import choose_channels
from rtsync.montage.electrodes import Channel
from rtsync.settings import Settings

_BREAK = re.compile(r"(edge |bad )?boundary|new segment/?.*", re.IGNORECASE)
_ANT_MARKS = (b"RIFF", b"RF64")
_CNT_HEADER, _CNT_ELECTRODE, _CNT_CHANNELS = 900, 75, slice(370, 372)  # Bytes of a Neuroscan file.
_CNT_PROBE = 1 << 20
_CNT_UPPER_HALF = 0.05
_CNT_COUNTABLE = 2e9  # Bytes up to which the place of the table of events gives the number of samples.


@contextmanager
def _reading(name: object) -> Iterator[None]:
    with libraries.reading(name), mne.use_log_level("warning"):
        yield


def read_mne(path: Path, sfreq: float | None) -> Recording:
    name = path.name.partition(".")[0] or path.name
    with _reading(path):
        if path.suffix.lower() not in (".edf", ".bdf"):
            return from_raw(_open(path), name, sfreq)
        header = read_edf_header(path)
        others = _at_other_rates(header)
        triggers = [label for label in others if is_trigger(Channel(label))]
        raw = _open_edf(path, exclude=others)
        codes = [marker for label in triggers for marker in _codes(path, header, label)]
    if len(others) > len(triggers):
        log.info("left out, as sampled at another rate: %s", listing(o for o in others if o not in triggers))
    return from_raw(raw, name, sfreq, header.without(others), codes)


def _open(path: Path) -> mne.io.BaseRaw:
    """``read_raw`` has no reader for some names. Where it has two, it hides why the right one failed."""
    suffix = path.suffix.lower()
    if suffix == ".raw":
        return mne.io.read_raw_egi(path)
    if suffix == ".cnt":
        return _open_cnt(path)
    if suffix == ".dat" and any(path.with_suffix(other).exists() for other in (".dap", ".rs3")):
        return mne.io.read_raw_curry(path)
    try:
        return mne.io.read_raw(path)
    except (ValueError, TypeError) as error:
        if "Unsupported file type" in str(error):
            raise InputError(
                f"{path} is in no format that rtsync knows by that name: export it as EDF, XDF or CSV"
            ) from None
        if "number of trials" in str(error):
            raise InputError(f"{path} is cut into epochs: give the continuous recording") from None
        raise


def _open_cnt(path: Path) -> mne.io.BaseRaw:
    with path.open("rb") as file:
        head = file.read(_CNT_PROBE)
    if head[:4] in _ANT_MARKS:
        return mne.io.read_raw_ant(path)
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError as error:
        if "data_format" not in str(error):
            raise
    # Neuroscan's header often has a wrong count of samples, by which MNE tells their size. Samples of 32 bits
    # give themselves away, since their upper halves hardly vary.
    samples = head[_CNT_HEADER + _CNT_ELECTRODE * int.from_bytes(head[_CNT_CHANNELS], "little") :]
    lower, upper = np.frombuffer(samples, "<i2", len(samples) // 4 * 2).reshape(-1, 2).T
    is_wide = np.quantile(np.abs(upper + 0.5), 0.9) < _CNT_UPPER_HALF * np.quantile(np.abs(lower + 0.5), 0.9)
    recount = path.stat().st_size < _CNT_COUNTABLE
    return mne.io.read_raw_cnt(path, data_format="int32" if is_wide else "int16", recompute_n_samples=recount)


def _open_edf(path: Path, **signals: list[str]) -> mne.io.BaseRaw:
    # MNE rounds the codes of a stim channel down, and EDF's scaling leaves 1 as 0.9999.
    try:
        return mne.io.read_raw(path, stim_channel=None, **signals)
    except Exception:  # Annotations should be UTF-8, but often are not.
        return mne.io.read_raw(path, stim_channel=None, encoding="latin1", **signals)


def _codes(path: Path, header: EdfHeader, label: str) -> Markers:
    """The markers of one trigger signal, without the file's annotations."""
    raw = _open_edf(path, include=[label]).set_annotations(None)
    alone = EdfHeader([signal for signal in header.signals if signal.label == label])
    return [marker[:2] for block in from_raw(raw, path.name, None, alone).blocks() for marker in block.markers]


def _at_other_rates(header: EdfHeader) -> list[str]:
    """The labels of the signals that are not at the EEG's rate.

    MNE would resample all to the fastest, and a flat channel would then ripple like every other flat one.
    """
    verdicts = choose_channels([Channel(s.label, "", s.unit) for s in header.signals], Settings()).verdicts
    used = [(signal, verdict) for signal, verdict in zip(header.signals, verdicts, strict=True) if verdict.used]
    eeg = [signal for signal, verdict in used if not verdict.doubtful] or [signal for signal, _ in used]
    size = Counter(signal.record_samples for signal in eeg or header.signals).most_common(1)[0][0]
    return [signal.label for signal in header.signals if signal.record_samples != size]


def from_raw(
    raw: mne.io.BaseRaw, name: str, sfreq: float | None, header: EdfHeader | None = None, codes: Markers | None = None
) -> Recording:
    """``codes`` are further markers, in seconds of ``raw`` without its pauses."""
    channels, gains = _channels(raw, header)
    own_sfreq, n_times = raw.info["sfreq"], int(raw.n_times)
    sfreq = sfreq or own_sfreq
    starts, size = (header.record_starts, header.signals[0].record_samples) if header else (None, 1)

    def seconds(samples: NDArray) -> NDArray[np.float64]:
        return samples / sfreq if starts is None else starts[(samples // size).astype(int)] + samples % size / sfreq

    def placed(markers: Markers) -> list[tuple[float, float, str]]:
        """Each marker's sample, time and text."""
        samples = np.clip([onset * own_sfreq for onset, _ in markers], 0, n_times - 1)
        return list(zip(samples.tolist(), seconds(samples).tolist(), (text for _, text in markers), strict=True))

    if header and starts is not None:  # MNE drops the annotations that lie beyond the length without the pauses.
        notes = [(min(_sample_at(time, starts, size, sfreq), n_times - 1), time, text) for time, text in header.notes]
    else:
        onsets = (raw.annotations.onset - raw.first_time).tolist()
        notes = placed(list(zip(onsets, map(str, raw.annotations.description), strict=True)))
    notes = sorted(notes + placed(codes or []))
    breaks = {round(sample) for sample, _, text in notes if _BREAK.fullmatch(text)} - {0}
    edges = sorted({*range(0, n_times, block_length(len(channels))), *breaks, n_times})

    def blocks() -> Iterator[Block]:
        triggers = Triggers(channels)
        for start, stop in pairwise(edges):
            with _reading(name):
                data = raw.get_data(picks=np.arange(len(channels)), start=start, stop=stop).T * gains
            markers = [note[1:] for note in notes[bisect_left(notes, (start,)) : bisect_left(notes, (stop,))]]
            markers += [(float(seconds(np.array(start + row))), text) for row, text in triggers.find(data)]
            stamps = None if starts is None else seconds(np.arange(start, stop))
            yield Block(data, stamps, [Marker(*marker) for marker in sorted(markers)], start in breaks)

    return Recording(name, sfreq, channels, n_times, blocks, bool(notes or Triggers(channels).columns))


def _sample_at(time: float, starts: NDArray[np.float64], size: int, sfreq: float) -> float:
    """The sample of a discontinuous file at a time. In a pause, it is the last one before."""
    record = max(int(np.searchsorted(starts, time, side="right")) - 1, 0)
    return record * size + float(np.clip((time - starts[record]) * sfreq, 0, size - 1))


def _channels(raw: mne.io.BaseRaw, header: EdfHeader | None) -> tuple[list[Channel], NDArray[np.float64]]:
    """The channels, and the gains that put voltages in microvolts and leave all else as it was stored."""
    signals = header.signals if header and len(header.signals) == len(raw.ch_names) else None
    channels, gains = [], []
    for index, (label, kind) in enumerate(zip(_own_labels(raw.ch_names), raw.get_channel_types(), strict=True)):
        if signals:
            gain, unit = signals[index].to_microvolts, signals[index].unit
            kind = "stim" if is_trigger(Channel(label)) else kind
        else:
            in_volts = raw.info["chs"][index]["unit"] == FIFF.FIFF_UNIT_V and kind != "stim"
            gain, unit = 1e6 if in_volts else None, ""
        kind = "bad" if raw.ch_names[index] in raw.info["bads"] else kind
        channels.append(Channel(label, kind.upper(), "microvolts" if gain else unit))
        gains.append(gain or 1.0)
    return channels, np.array(gains)


def _own_labels(ch_names: list[str]) -> list[str]:
    """The labels without the running numbers that MNE adds to repeated ones."""
    stems = [re.sub(r"-\d+$", "", name) for name in ch_names]
    counts = Counter(stems)
    return [
        stem if counts[stem] > 1 and f"{stem}-0" in ch_names else name
        for stem, name in zip(stems, ch_names, strict=True)
    ]
