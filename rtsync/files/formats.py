"""Opens a recording with the reader that its name calls for."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from rtsync import limits
from rtsync.errors import InputError
from rtsync.files.recording import Recording
from rtsync.montage.channels import choose_channels
from rtsync.paths import PathLike, existing
from rtsync.settings import Settings
from rtsync.text import lines

if TYPE_CHECKING:
    from mne.io import BaseRaw

_XDF = (".xdf", ".xdfz", ".xdf.gz")
_TABLES = (*lines.SUFFIXES, ".zip", ".gz", ".xls", ".xlsx", ".ods")
_SOMETIMES_TABLES = ("", ".dat", ".asc", ".log", ".raw")
_TABLE_BYTES = frozenset(b"0123456789.,;+-eE: \t\r\n")
_PROBE_BYTES = 1 << 16


def open_recording(source: "PathLike | BaseRaw", settings: Settings) -> Recording:
    recording = (
        _read(existing(source), settings) if isinstance(source, str | os.PathLike) else _from_raw(source, settings)
    )
    if len(recording.channels) > limits.MAX_CHANNELS:
        n_chosen = len(choose_channels(recording.channels, settings).selection.indices)
        limits.check_source(recording.sfreq, n_chosen)
    return recording


def eeg_streams(name: PathLike) -> list[str]:
    """What ``stream`` may be set to for each EEG stream of an XDF file. Other files have none."""
    path = existing(name)
    if not path.name.lower().endswith(_XDF):
        return []
    from rtsync.files.xdf.recording import eeg_stream_names

    return eeg_stream_names(path)


def _from_raw(raw: "BaseRaw", settings: Settings) -> Recording:
    from rtsync.files.mne_recording import from_raw, mne

    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"give a path or an mne.io.Raw, not {type(raw).__name__}: for arrays, use Processor")
    return from_raw(raw, "the recording", settings.sfreq)


def _read(path: Path, settings: Settings) -> Recording:
    name, suffix = path.name.lower(), path.suffix.lower()
    if name.endswith(_XDF):
        from rtsync.files.xdf.recording import read_xdf

        return read_xdf(path, settings)
    if suffix in (".npy", ".mat"):
        from rtsync.files.matrices import read_mat, read_npy

        return (read_npy if suffix == ".npy" else read_mat)(path, settings.sfreq)
    # Some recordings are several files, and people name any of them.
    for named, needed in ((".eeg", ".vhdr"), (".vmrk", ".vhdr"), (".fdt", ".set"), (".info", ".easy")):
        if suffix == named and path.with_suffix(needed).exists():
            return _read(path.with_suffix(needed), settings)
    if _is_table(path):
        from rtsync.files.tables.recording import read_table

        return read_table(path, settings)
    from rtsync.files.mne_recording import read_mne

    return read_mne(path, settings.sfreq)


def _is_table(path: Path) -> bool:
    """By its name, or where that may mean many things, by being mostly digits."""
    suffix = path.suffix.lower()
    if path.is_dir() or path.name.lower().endswith(".fif.gz"):
        return False
    if suffix not in _SOMETIMES_TABLES or any(path.with_suffix(other).exists() for other in (".dap", ".rs3")):
        return suffix in _TABLES
    with path.open("rb") as file:
        head = file.read(_PROBE_BYTES)
    return b"\0" not in head and sum(byte in _TABLE_BYTES for byte in head) > 0.9 * len(head)
