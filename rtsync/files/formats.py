"""Opens a recording with the reader that its name calls for, and gives it its markers."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rtsync import limits
from rtsync.errors import InputError, listing
from rtsync.files.ant import is_ant, read_ant
from rtsync.files.edf import read_edf
from rtsync.files.markers.events import read_events
from rtsync.files.markers.joining import with_annotations, with_mask, with_source, with_triggers, without_bad
from rtsync.files.recording import Recording, beside
from rtsync.files.sidecars import recordings_in, with_channel_sidecars, with_event_sidecars
from rtsync.montage.channels import choose_channels
from rtsync.paths import PathLike, existing
from rtsync.settings import Settings
from rtsync.text import lines

if TYPE_CHECKING:
    from mne import BaseEpochs
    from mne.io import BaseRaw

_TABLES = (*lines.SUFFIXES, ".zip", ".gz", ".xls", ".xlsx", ".ods")
_SOMETIMES_TABLES = ("", ".dat", ".asc", ".log", ".raw")
_HEADERS = {
    ".eeg": (".vhdr", ".ahdr"), ".vmrk": (".vhdr",), ".amrk": (".ahdr",), ".dat": (".vhdr", ".lay"),
    ".seg": (".vhdr", ".cnt"), ".evt": (".cnt",), ".fdt": (".set",), ".info": (".easy",), ".head": (".data",),
    ".pnt": (".eeg",), ".21e": (".eeg",),
}  # fmt: skip
"""For each part of a recording, the files by which it may be opened."""
_TABLE_BYTES = frozenset(b"0123456789.,;+-eE: \t\r\n")
_PROBE_BYTES = 1 << 16


def open_recording(source: "PathLike | BaseRaw | BaseEpochs", settings: Settings) -> Recording:
    """The recording with the markers that ``settings`` choose, and without the samples that are marked as bad."""
    if isinstance(source, str | os.PathLike):
        path = _header_of(existing(source))
        recording = with_channel_sidecars(_read(path, settings), path, settings)
    else:
        from rtsync.files.mne_recording import from_mne

        path, recording = None, from_mne(source, "the recording", settings.sfreq)
    if len(recording.channels) > limits.MAX_CHANNELS:
        n_chosen = len(choose_channels(recording.channels, settings).selection.indices)
        limits.check_source(recording.sfreq, n_chosen)
    chosen, (file, column) = settings.markers, _file_of_events(settings.markers)
    if file is None:
        recording = with_triggers(recording, settings.trigger_mask)
    elif recording.epoch_seconds is not None:
        raise InputError(f"{recording.name} is cut into epochs, which have their own events: drop --markers")
    else:  # Trigger channels still show pauses, but need no advice on their lines.
        chosen, recording = str(file), with_triggers(recording, -1)
        recording = with_annotations(recording, read_events(file, recording, chosen, column))
    if path is not None:
        recording = with_event_sidecars(recording, path, settings.markers)
    recording = with_mask(recording, settings.trigger_mask)
    return without_bad(recording if chosen is None else with_source(recording, chosen))


def _file_of_events(markers: str | None) -> tuple[Path | None, str | None]:
    """The file that ``markers`` names, if any, and the column that ``FILE:COLUMN`` names."""
    if markers is not None:
        before, _, after = markers.rpartition(":")
        for name, column in ((markers, None), (before, after)):
            with suppress(OSError, RuntimeError):  # A stream's name need not be a possible path.
                if (path := Path(name).expanduser()).is_file():
                    return path, column
    return None, None


def is_xdf(source: object) -> bool:
    return str(source).lower().endswith((".xdf", ".xdfz", ".xdf.gz"))


def eeg_streams(name: PathLike) -> list[str]:
    """What ``stream`` may be set to for each EEG stream of an XDF file. Other files have none."""
    path = existing(name)
    if not is_xdf(path):
        return []
    from rtsync.files.xdf.recording import eeg_stream_names

    return eeg_stream_names(path)


def _header_of(path: Path) -> Path:
    """Some recordings are several files, and people name any of them, or the BIDS folder that has them."""
    suffix = path.suffix.lower()
    if path.is_dir() and (found := recordings_in(path)):
        if len(found) > 1:
            raise InputError(f"{path} holds {len(found)} recordings: choose from {listing(map(str, found), 4)}")
        return found[0]
    if path.absolute().parent.suffix.lower() == ".mff" and suffix in (".bin", ".xml"):
        return path.absolute().parent
    if header := beside(path, *_HEADERS.get(suffix, ())):
        return header
    if ".vhdr" in _HEADERS.get(suffix, ()):  # A header that was renamed alone still names its parts.
        entry = re.compile(rb"(?m)File=%b\s*$" % re.escape(os.fsencode(path.name)))
        return next((one for one in sorted(path.parent.glob("*.vhdr")) if entry.search(one.read_bytes())), path)
    return path


def _read(path: Path, settings: Settings) -> Recording:
    suffix = path.suffix.lower()
    if is_xdf(path):
        from rtsync.files.xdf.recording import read_xdf

        return read_xdf(path, settings)
    if suffix in (".npy", ".mat"):
        from rtsync.files.matrices import read_mat, read_npy

        return (read_npy if suffix == ".npy" else read_mat)(path, settings.sfreq)
    if suffix in (".edf", ".bdf", ".rec"):
        return read_edf(path, settings)
    if suffix == ".cnt" and is_ant(path):
        return read_ant(path, settings.sfreq)
    if _is_table(path):
        from rtsync.files.tables.recording import read_table

        return read_table(path, settings)
    from rtsync.files.mne_formats import read_mne

    return read_mne(path, settings.sfreq)


def _is_table(path: Path) -> bool:
    """By its name, or where that may mean many things, by being mostly digits."""
    suffix = path.suffix.lower()
    if path.is_dir() or path.name.lower().endswith(".fif.gz"):
        return False
    if suffix not in _SOMETIMES_TABLES or beside(path, ".dap", ".rs3"):
        return suffix in _TABLES
    with path.open("rb") as file:
        head = file.read(_PROBE_BYTES)
    return b"\0" not in head and sum(byte in _TABLE_BYTES for byte in head) > 0.9 * len(head)
