"""Results on disk, as ``.npz`` or ``.csv``."""

import json
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtsync.errors import InputError
from rtsync.files.results import table
from rtsync.frames import Frames, Layout, Origin
from rtsync.measures import MEASURES
from rtsync.paths import PathLike, existing, replacing, writable
from rtsync.settings import Settings
from rtsync.text.encoding import detect_encoding

FORMAT_VERSION = 2
"""Version 2 may hold measures for channels. A file without any is still written as version 1."""
SUFFIXES = (".npz", ".csv")


def save(frames: Frames, path: PathLike) -> None:
    """Write frames to ``.npz`` or ``.csv``. An existing file is replaced only by a whole new one.

    A table has no place for markers, so those of ``NAME.csv`` go to ``NAME.markers.json`` beside it.
    """
    target = writable(path, SUFFIXES)
    with replacing(target) as file:
        if target.suffix.lower() == ".npz":
            _write_npz(frames, file)
        else:
            table.write(frames, file)
            _write_markers(frames, _markers_beside(target))


def load(path: PathLike) -> Frames:
    """Read what ``save`` or ``rtsync analyze`` wrote. A CSV file holds neither settings nor delays."""
    source = existing(path)
    if source.suffix.lower() == ".csv":
        return table.read(source, _read_markers(_markers_beside(source)))
    try:
        with source.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return _read_npz(source, archive)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{source} is damaged, or not a result of rtsync: run rtsync analyze again") from error


def _write_npz(frames: Frames, file: BinaryIO) -> None:
    per_channel = any(MEASURES[measure].per == "channel" for measure in frames.measures)
    arrays: dict[str, Any] = {
        "format_version": np.array(2 if per_channel else 1),
        "times": frames.times,
        "pairs": np.array(frames.pairs, str).reshape(-1, 2),
        "channels": np.array(frames.origin.channels, str),
        "bands": np.array(frames.bands, str),
        "measures": np.array(frames.measures, str),
        "settings": np.array(frames.settings.model_dump_json() if frames.settings else "null"),
        "delays": np.array(json.dumps({measure: delay.tolist() for measure, delay in frames.delays.items()})),
        "markers": np.array(_markers_as_json(frames)),
    }
    arrays |= {measure: frames[measure] for measure in frames.measures}
    np.savez(file, **arrays)


def _read_npz(path: Path, archive: Any) -> Frames:
    version = int(archive["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a newer rtsync: upgrade to open it")
    layout = Layout(tuple(archive["bands"].tolist()), tuple(map(tuple, archive["pairs"].tolist())))
    channels = tuple(archive["channels"].tolist()) if "channels" in archive else ()
    stored = json.loads(str(archive["settings"]))
    delays = {measure: tuple(delay) for measure, delay in json.loads(str(archive["delays"])).items()}
    origin = Origin(layout, Settings(**stored) if stored else None, delays, channels)
    times, values = archive["times"], {measure: archive[measure] for measure in archive["measures"].tolist()}
    if any(array.shape != (len(times), *origin.layout_of(measure).shape) for measure, array in values.items()):
        raise ValueError("the arrays' shapes disagree")
    return Frames(times, values, origin, _markers_from_json(str(archive.get("markers", "[]"))))


def _markers_beside(table: Path) -> Path:
    return table.with_suffix(".markers.json")


def _write_markers(frames: Frames, path: Path) -> None:
    if not frames.markers:
        path.unlink(missing_ok=True)  # An earlier result's markers would be taken for this one's.
        return
    with replacing(path) as file:
        file.write(_markers_as_json(frames).encode())


def _read_markers(path: Path) -> list[tuple[float, str]]:
    if not path.is_file():
        return []
    try:
        return _markers_from_json(path.read_text(encoding=detect_encoding(path)))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not a list of [time, text]: mend or remove it") from error


def _markers_as_json(frames: Frames) -> str:
    return json.dumps([(float(time), text) for time, text in frames.markers])


def _markers_from_json(stored: str) -> list[tuple[float, str]]:
    return [(float(time), str(text)) for time, text in json.loads(stored)]
