"""Opens each format that MNE reads with the call that it needs.

``mne.io.read_raw`` has no reader for some names, and lacks an argument for others. Where it has two readers, it hides
why the right one failed.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import mne
import numpy as np
from scipy.io import loadmat

from rtsync.errors import InputError, log
from rtsync.files.edf import microvolts_in
from rtsync.files.libraries import check_kind
from rtsync.files.mne_recording import from_mne, reading
from rtsync.files.recording import Recording, beside

_CNT_HEADER_BYTES, _CNT_ELECTRODE_BYTES, _CNT_CHANNELS = 900, 75, slice(370, 372)
_CNT_UPPER_SHARE = 0.05  # The upper halves of 32-bit samples are smaller than this share of the lower ones.
_CNT_COUNTABLE_BYTES = 2e9  # Up to this size, the place of the table of events gives the number of samples.
_PROBE_BYTES = 1 << 20
_NIHON_KOHDEN = re.compile(rb"EEG-|QI-|DAE-")
_EXPORT = "export it as EDF, XDF or CSV"


def read_mne(path: Path, sfreq: float | None) -> Recording:
    name = path.name.partition(".")[0] or path.name
    suffix = ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    with reading(path):
        source = _READERS.get(suffix, _by_name)(path)
    return from_mne(source, name, sfreq)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_PROBE_BYTES)


def _by_name(path: Path) -> Any:
    try:
        return mne.io.read_raw(path)
    except ValueError as error:
        if "Unsupported file type" in str(error):
            check_kind(path)
            raise InputError(f"{path} is in no format that rtsync knows by that name: {_EXPORT}") from None
        raise


def _fif(path: Path) -> Any:
    try:
        return mne.io.read_raw_fif(path, allow_maxshield="yes")
    except ValueError:
        held = mne.what(path)
        if held == "epochs":
            return mne.read_epochs(path, preload=False)
        if held in ("raw", "unknown"):
            raise
    remedy = ", and this file as --markers" if held == "events" else ""
    raise InputError(f"{path} holds MNE's {held}, and no continuous or epoched EEG: give the recording{remedy}")


def _eeglab(path: Path) -> Any:
    try:
        raw = mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
        return _eeglab_epochs(path)
    named = Path(raw.filenames[0])
    if not raw.preload and named.suffix.lower() == ".fdt" and (own := _own_part(path, named.name, ".fdt")):
        raw.filenames = [own]
    return raw


def _eeglab_epochs(path: Path) -> Any:
    """MNE names an epoch by all the events in it, a response too. It is the one at time 0 that it was cut around."""
    epochs = mne.read_epochs_eeglab(path)
    if not any("/" in name for name in epochs.event_id):
        return epochs
    try:
        stored = loadmat(path, simplify_cells=True, variable_names=("EEG", "epoch"))
    except NotImplementedError:  # MATLAB 7.3. Its names stay as MNE has them, and patterns can pool them.
        return epochs
    names = []
    for epoch in stored.get("EEG", stored)["epoch"]:
        kinds, distances = np.atleast_1d(epoch["eventtype"]), np.abs(np.atleast_1d(epoch["eventlatency"]))
        names.append("/".join(dict.fromkeys(map(str, kinds[distances == distances.min()]))))
    epochs.event_id = {name: code for code, name in enumerate(dict.fromkeys(names), 1)}
    epochs.events[:, 2] = [epochs.event_id[name] for name in names]
    return epochs


def _brainvision(path: Path) -> Any:
    header, overrides = _head(path), {}
    for key, option, usual in (("DataFile", "data_fname", ".eeg"), ("MarkerFile", "marker_fname", ".vmrk")):
        if not (entry := re.search(rb"(?im)^%b\s*=(.+)" % key.encode(), header)):
            continue
        named = entry[1].decode("utf-8" if b"utf-8" in header.lower() else "latin-1", "replace").strip()
        if own := _own_part(path, named, Path(named).suffix or usual):
            overrides[option] = own.name
        elif key == "MarkerFile" and named and not (path.parent / named).exists():
            log.warning("%s names the markers %s, which are not there: put them beside it", path.name, named)
    return mne.io.read_raw_brainvision(path, **({"overrides": overrides} if overrides else {}))


def _own_part(header: Path, named: str, suffix: str) -> Path | None:
    """The file of the header's own name, if the header names another. Renaming files leaves the old names in it."""
    own = beside(header, suffix)
    if own is None or own.name == named:
        return None
    log.warning("%s names %s, but seems to have been renamed, so its own %s is read", header.name, named, own.name)
    return own


def _eeg(path: Path) -> Any:
    if _NIHON_KOHDEN.match(_head(path)):
        return mne.io.read_raw_nihon(path)
    raise InputError(f"{path} has no header beside it: if it is BrainVision's, add its .vhdr, and otherwise {_EXPORT}")


def _dat(path: Path) -> Any:
    head = _head(path)
    if b"HeaderLen=" in head.partition(b"\n")[0]:
        return _bci2000(path, head.decode("latin-1"))
    if beside(path, ".dap", ".rs3"):
        return mne.io.read_raw_curry(path)
    raise InputError(f"{path} has no header beside it: add its .vhdr, .lay or .dap, or else {_EXPORT}")


def _bci2000(path: Path, header: str) -> Any:
    """MNE gives the stored numbers as volts, and numbers the channels. The header has their gains and names."""
    raw = mne.io.read_raw_bci2k(path, preload=True)
    names = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "eeg"]

    def listed(key: str, default: list[str]) -> list[str]:
        entry = re.search(rf"\s{key}= *(\d+) ([^\r\n]*)", header)
        return entry[2].split()[: len(names)] if entry and int(entry[1]) >= len(names) else default

    def microvolts(gain: str) -> float:
        number = gain.rstrip("munV")
        return float(number) * (microvolts_in(gain[len(number) :].replace("mu", "u")) or 1)

    gains = 1e-6 * np.array([[microvolts(gain)] for gain in listed("SourceChGain", ["1"])])
    offsets = np.array([[float(offset)] for offset in listed("SourceChOffset", ["0"])])
    raw.apply_function(lambda stored: (stored - offsets) * gains, picks=names, channel_wise=False)
    return raw.rename_channels(dict(zip(names, map(unquote, listed("ChannelNames", names)), strict=True)), True)


def _neuroscan(path: Path) -> Any:
    head = _head(path)
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError as error:
        if "data_format" not in str(error):
            raise
    # Neuroscan's header often has a wrong count of samples, by which MNE tells their size. Samples of 32 bits
    # give themselves away, since their upper halves hardly vary.
    samples = head[_CNT_HEADER_BYTES + _CNT_ELECTRODE_BYTES * int.from_bytes(head[_CNT_CHANNELS], "little") :]
    lower, upper = np.frombuffer(samples, "<i2", len(samples) // 4 * 2).reshape(-1, 2).T
    is_wide = np.quantile(np.abs(upper + 0.5), 0.9) < _CNT_UPPER_SHARE * np.quantile(np.abs(lower + 0.5), 0.9)
    recount = path.stat().st_size < _CNT_COUNTABLE_BYTES
    return mne.io.read_raw_cnt(path, data_format="int32" if is_wide else "int16", recompute_n_samples=recount)


_READERS: dict[str, Callable[[Path], Any]] = {
    ".fif": _fif,
    ".set": _eeglab,
    ".vhdr": _brainvision,
    ".ahdr": _brainvision,
    ".eeg": _eeg,
    ".dat": _dat,
    ".cnt": _neuroscan,
    ".raw": lambda path: mne.io.read_raw_egi(path),
    ".egi": lambda path: mne.io.read_raw_egi(path),
    ".data": lambda path: mne.io.read_raw_nicolet(path, "eeg", eog="auto", ecg="auto", emg="auto"),
    ".ncs": lambda path: mne.io.read_raw_neuralynx(path.parent),
    **{f".ns{number}": lambda path: mne.io.read_raw_nsx(path) for number in range(1, 7)},
}
