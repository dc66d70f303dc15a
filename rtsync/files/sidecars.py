"""The files beside a recording that tell of its events, channels and electrodes: BIDS's tables and MNE's events."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsync.errors import InputError, listing, log
from rtsync.files.markers.events import events_table, read_events
from rtsync.files.markers.joining import with_annotations
from rtsync.files.markers.model import BIDS_EVENTS
from rtsync.files.recording import Recording
from rtsync.montage import electrodes
from rtsync.montage.channels import choose_channels, unique_names
from rtsync.montage.montages import locate, montage_for
from rtsync.settings import Settings
from rtsync.text.numbers import is_missing
from rtsync.text.table import Table

_EXTENSION = re.compile(r"(\.gz)?\.[^.]+(\.gz)?$", re.IGNORECASE)
_KIND_OF_DATA = re.compile(r"[-_](raw(_t?sss)?|i?eeg|meg)$", re.IGNORECASE)
_BIDS_NAME = re.compile(r"sub-[^_]+(_[a-z]+-[^_]+)*")
_MNE_EVENTS = ("-eve.fif", "_eve.fif", "-eve.fif.gz", "-eve.txt", ".eve")
_BIDS_DEPTH = 4  # The folders of the kind of data, the session, the subject and the data set.
# Each recording has one file with such an ending, beside others that belong to it. LabRecorder names its files so too.
_BIDS_RECORDING = re.compile(r"sub-.*_i?eeg\.(edf|bdf|vhdr|set|fif|xdf|gdf|cnt|mff)", re.IGNORECASE)
# From the top of a data set down to one session. That leaves out derivatives/ and sourcedata/.
_BIDS_PLACES = ("sub-*/ses-*/*eeg/*", "sub-*/*eeg/*", "ses-*/*eeg/*", "*eeg/*", "*")


def recordings_in(folder: Path) -> list[Path]:
    """Those of a BIDS data set, or of one subject or session of it, in the order of their names."""
    return sorted({one for place in _BIDS_PLACES for one in folder.glob(place) if _BIDS_RECORDING.fullmatch(one.name)})


def with_channel_sidecars(recording: Recording, path: Path, settings: Settings) -> Recording:
    """The recording, with the types and bad channels of ``channels.tsv``, and the positions of ``electrodes.tsv``."""
    if found := _bids_file(path, "channels"):
        recording = _using(found, recording, "types of channels", lambda: _typed(recording, found))
    if not settings.montage and (places := _bids_file(path, "electrodes")):
        recording = _using(places, recording, "positions", lambda: _placed(recording, places, settings))
    return recording


def with_event_sidecars(recording: Recording, path: Path, source: str | None) -> Recording:
    """The recording, with the markers of ``events.tsv`` and of MNE's events. ``source`` may name a column of the first.

    The sources of these markers are the ends of the files' names, which all runs of an experiment share.
    """
    if recording.epoch_seconds is not None:  # Onsets in the continuous recording mean nothing among its epochs.
        return recording
    if table := _bids_file(path, "events"):
        recording = _using(table, recording, "markers", lambda: _with_bids_events(recording, table, source))
    candidates = (path.with_name(stem + end) for stem in _stems(path) for end in _MNE_EVENTS)
    if events := next(filter(Path.is_file, candidates), None):
        name = events.name[events.name.rindex("eve") :]
        recording = _using(events, recording, "markers", lambda: _with_events(recording, events, name))
    return recording


def _using(sidecar: Path, recording: Recording, what: str, use: Callable[[], Recording]) -> Recording:
    """The recording that ``use`` makes, or else the same one: it is sound even if a file beside it is not."""
    try:
        recording, note = use(), f"{sidecar.name} gives the {what}"
        log.info("%s", note)
    except InputError as error:
        note = f"{sidecar.name} cannot be used: {error}"
        log.warning("%s", note)
    return replace(recording, sidecars=(*recording.sidecars, note))


def _stems(path: Path) -> list[str]:
    stem = _EXTENSION.sub("", path.name)
    return [stem, _KIND_OF_DATA.sub("", stem)]


def _bids_file(path: Path, kind: str) -> Path | None:
    """The nearest table of a kind whose name says nothing that the recording's does not, as BIDS inherits them."""
    stems = _stems(path)
    for stem in stems:
        if (own := path.with_name(f"{stem}_{kind}.tsv")).is_file():
            return own
    if not _BIDS_NAME.fullmatch(stems[1]):
        return None
    entities = set(stems[1].split("_"))
    folders = path.absolute().parents[:_BIDS_DEPTH]
    root = next((n for n, folder in enumerate(folders) if (folder / "dataset_description.json").exists()), 0)
    for folder in folders[: root + 1]:
        # Positions also name their coordinates, which the recording has no say in.
        named = {
            file: {part for part in file.name.split("_")[:-1] if not part.startswith("space-")}
            for file in sorted(folder.glob(f"*{kind}.tsv"))
            if file.name.split("_")[-1] == f"{kind}.tsv"
        }
        if fitting := [file for file, parts in named.items() if parts <= entities]:
            return max(fitting, key=lambda file: len(named[file]))
    return None


def _with_bids_events(recording: Recording, path: Path, source: str | None) -> Recording:
    is_column = source is not None and source.casefold() in map(str.casefold, events_table(path).header)
    column = source if is_column else None
    return _with_events(recording, path, column or BIDS_EVENTS, column)


def _with_events(recording: Recording, path: Path, source: str, column: str | None = None) -> Recording:
    return with_annotations(recording, read_events(path, recording, source, column))


def _typed(recording: Recording, path: Path) -> Recording:
    table = Table(path, "a table of channels", "name|type|units|status")
    name, kind, status = (table.find(column) for column in ("name", "type", "status"))
    if name is None:
        raise InputError("it has no column called name")
    channels, labels = list(recording.channels), [channel.label.strip() for channel in recording.channels]
    names, absent = unique_names(labels), []
    for row in table.rows:
        label = row.cell(name)
        index = labels.index(label) if label in labels else electrodes.find_channel(label, names)
        new_kind = "BAD" if row.cell(status).lower() == "bad" else row.cell(kind).upper()
        if index is None:
            if new_kind in ("EEG", "BAD"):
                absent.append(label)
        elif not is_missing(new_kind) and channels[index].kind != "BAD":
            channels[index] = channels[index]._replace(kind=new_kind)
    if absent and channels == list(recording.channels) and 2 * len(absent) > len(table.rows):
        raise InputError(f"it names other channels than the recording has, such as {listing(absent, 4)}")
    if absent:
        log.warning("%s names channels that the recording lacks: %s", path.name, listing(absent))
    return replace(recording, channels=channels)


def _placed(recording: Recording, path: Path, settings: Settings) -> Recording:
    names, montage = choose_channels(recording.channels, settings).selection.names, str(path.resolve())
    own, usual = (np.isfinite(locate(names, one)[:, 0]) for one in (montage, montage_for(names)))
    if own.sum() < max(usual.sum(), 1):
        unplaced = listing(name for name, placed in zip(names, own, strict=True) if not placed)
        raise InputError(f"it has no position for {unplaced}. To use it all the same, give it as --montage")
    return replace(recording, montage=montage)
