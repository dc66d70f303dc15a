"""Opens a recording with the reader that its name calls for."""

import os
from typing import TYPE_CHECKING

from rtsync.errors import InputError
from rtsync.paths import PathLike, existing
from rtsync.settings import Settings
from rtsync.sources import Recording

if TYPE_CHECKING:
    from mne.io import BaseRaw


def open_recording(source: "PathLike | BaseRaw", settings: Settings) -> Recording:
    if not isinstance(source, str | os.PathLike):
        from rtsync.files.mne_recording import from_raw, mne

        if not isinstance(source, mne.io.BaseRaw):
            raise InputError(f"give a path or an mne.io.Raw, not {type(source).__name__}: for arrays, use Processor")
        return from_raw(source, "the recording", settings.sfreq)
    path = existing(source)
    name = path.name.lower()
    if name.endswith((".xdf", ".xdfz", ".xdf.gz")):
        from rtsync.files.xdf_recording import read_xdf

        return read_xdf(path, settings)
    if name.endswith((".csv", ".tsv", ".tab", ".txt", ".xls", ".xlsx", ".ods")):
        from rtsync.files.table_recording import read_table

        return read_table(path, settings)
    from rtsync.files.mne_recording import read_mne

    # A BrainVision recording is three files, and people name any of them.
    header = path.with_suffix(".vhdr")
    return read_mne(header if name.endswith((".eeg", ".vmrk")) and header.exists() else path, settings.sfreq)
