"""Results on disk, as ``.npz`` or ``.csv``."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtsync.errors import InputError, listing
from rtsync.files.results import table
from rtsync.frames import Frames, Layout, Origin
from rtsync.measures import MEASURES
from rtsync.paths import PathLike, existing, replacing, writable
from rtsync.settings import Settings
from rtsync.text.encoding import detect_encoding

FORMAT_VERSION = 2
"""Version 2 may hold measures for channels. A file without any is still written as version 1."""
SUFFIXES = (".npz", ".csv")
_MARKERS_SUFFIX = ".markers.json"


def save(frames: Frames, path: PathLike) -> None:
    """Write frames to ``.npz`` or ``.csv``. An existing file is replaced only by a whole new one.

    A table has no place for markers, so those of ``NAME.csv`` go to ``NAME.markers.json``. The two change together.

    Parameters
    ----------
    frames : Frames
        What ``analyze``, ``Processor.push`` or ``load`` gave.
    path : str or path-like
        A name that ends in ``.npz``, which holds everything, or in ``.csv``, which holds neither settings nor delays.

    Examples
    --------
    >>> eeg = np.random.default_rng(0).normal(size=(1000, 3))
    >>> frames = rtsync.Processor(200, ["C3", "C4", "Oz"]).push(eeg)
    >>> rtsync.save(frames, "result.npz")
    """
    target = writable(path, SUFFIXES)
    if target.suffix.lower() == ".npz":
        with replacing(target) as file:
            _write_npz(frames, file)
    else:
        with replacing(target, {_MARKERS_SUFFIX: _markers_as_json(frames).encode() if frames.markers else b""}) as file:
            table.write(frames, file)


def load(path: PathLike) -> Frames:
    """Read what ``save`` or ``rtsync analyze`` wrote.

    Parameters
    ----------
    path : str or path-like
        A ``.npz`` or ``.csv`` file. A table may have been saved again by a spreadsheet.

    Returns
    -------
    Frames
        With their markers. Frames from a table have neither settings nor delays.

    Examples
    --------
    >>> eeg = np.random.default_rng(0).normal(size=(1000, 3))
    >>> frames = rtsync.Processor(200, ["C3", "C4", "Oz"]).push(eeg)
    >>> rtsync.save(frames, "result.csv")
    >>> rtsync.load("result.csv").pairs
    [('C3', 'C4'), ('C3', 'Oz'), ('C4', 'Oz')]
    """
    source = existing(path)
    if source.suffix.lower() in (".csv", ".tsv"):
        return table.read(source, _read_markers(source.with_suffix(_MARKERS_SUFFIX)))
    try:
        with source.open("rb") as file:
            if not zipfile.is_zipfile(file) and source.suffix.lower() != ".npz":
                raise InputError(f"{source} is not a result of rtsync: give a .npz or .csv that rtsync analyze wrote")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                return _read_npz(source, archive)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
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
    details = [(float(duration), source) for _, _, duration, source in frames.marker_details]
    if any(map(any, details)):
        arrays["marker_details"] = np.array(json.dumps(details))
    arrays |= {measure: frames[measure] for measure in frames.measures}
    np.savez(file, **arrays)


def _read_npz(path: Path, archive: Any) -> Frames:
    if "format_version" not in archive:
        raise InputError(f"{path} holds {listing(archive) or 'nothing'}, and so is not a result of rtsync analyze")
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
    markers = _markers_from_json(str(archive.get("markers", "[]")))
    details = json.loads(str(archive.get("marker_details", "[]"))) or [(0.0, "")] * len(markers)
    whole = [(*marker, float(seconds), str(source)) for marker, (seconds, source) in zip(markers, details, strict=True)]
    return Frames(times, values, origin, whole)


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
