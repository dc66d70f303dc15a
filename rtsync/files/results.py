"""Results on disk, as ``.npz`` or ``.csv``."""

import csv
import io
import json
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtsync.errors import InputError
from rtsync.files.table import Table
from rtsync.frames import Frames, Layout, Origin
from rtsync.measures import MEASURES
from rtsync.paths import PathLike, existing, replacing, writable
from rtsync.settings import Settings

FORMAT_VERSION = 1
SUFFIXES = (".npz", ".csv")


def save(frames: Frames, path: PathLike) -> None:
    """Write frames to ``.npz`` or ``.csv``. An existing file is replaced only by a whole new one."""
    target = writable(path, SUFFIXES)
    with replacing(target) as file:
        (_write_npz if target.suffix.lower() == ".npz" else _write_csv)(frames, file)


def load(path: PathLike) -> Frames:
    """Read what ``save`` or ``rtsync analyze`` wrote. A CSV file holds neither settings nor delays."""
    source = existing(path)
    if source.suffix.lower() == ".csv":
        return _read_csv(source)
    try:
        with source.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return _read_npz(source, archive)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{source} is damaged, or not a result of rtsync: run rtsync analyze again") from error


def _write_npz(frames: Frames, file: BinaryIO) -> None:
    arrays: dict[str, Any] = {
        "format_version": np.array(FORMAT_VERSION),
        "times": frames.times,
        "pairs": np.array(frames.pairs, str),
        "bands": np.array(frames.bands, str),
        "measures": np.array(frames.measures, str),
        "settings": np.array(frames.settings.model_dump_json() if frames.settings else "null"),
        "delays": np.array(json.dumps({measure: delay.tolist() for measure, delay in frames.delays.items()})),
    }
    arrays |= {measure: frames[measure] for measure in frames.measures}
    np.savez(file, **arrays)


def _read_npz(path: Path, archive: Any) -> Frames:
    version = int(archive["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a newer rtsync: upgrade to open it")
    layout = Layout(tuple(archive["bands"].tolist()), tuple(map(tuple, archive["pairs"].tolist())))
    times, values = archive["times"], {measure: archive[measure] for measure in archive["measures"].tolist()}
    if any(array.shape != (len(times), len(layout.bands), len(layout.pairs)) for array in values.values()):
        raise ValueError("the arrays' shapes disagree")
    stored = json.loads(str(archive["settings"]))
    delays = {measure: tuple(delay) for measure, delay in json.loads(str(archive["delays"])).items()}
    return Frames(times, values, Origin(layout, Settings(**stored) if stored else None, delays))


def _write_csv(frames: Frames, file: BinaryIO) -> None:
    # Every header cell starts with a measure's name, so no label can be taken for a formula.
    header = [
        "time",
        *(f"{measure}:{label}" for measure in frames.measures for label in frames.origin.layout.labels),
    ]
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(header)
    text = line.getvalue()
    file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark to see UTF-8.
    row = "%r" + ",%.9g" * (len(header) - 1) + "\n"
    for index, time in enumerate(frames.times.tolist()):
        values = np.concatenate([frames[measure][index].ravel() for measure in frames.measures])
        file.write((row % (time, *values.tolist())).encode())


def _read_csv(path: Path) -> Frames:
    table = Table(path)
    header = table.header or []
    keys = {column: cell.split(":", 2) for column, cell in enumerate(header) if cell.count(":") >= 2}
    places = {(key[0].lower(), key[1].lower(), key[2]): c for c, key in keys.items() if key[0].lower() in MEASURES}
    measures, bands, labels = (list(dict.fromkeys(key[part] for key in places)) for part in range(3))
    time = next((column for column, cell in enumerate(header) if cell.lower() == "time"), None)
    if time is None or not 0 < len(keys) == len(places) == len(measures) * len(bands) * len(labels):
        raise InputError(f"{path} is not a result of rtsync, which has time and a column for each measure:band:pair")
    data = np.concatenate([rows.values for rows in table.blocks()])
    values = {
        measure: data[:, [[places[measure, band, label] for label in labels] for band in bands]].astype(np.float32)
        for measure in measures
    }
    return Frames(data[:, time].copy(), values, Origin(Layout(tuple(bands), _pairs(path, labels)), None, {}))


def _pairs(path: Path, labels: list[str]) -> tuple[tuple[str, str], ...]:
    """Cut each label in two. Where names hold hyphens, the right cut leaves names that other labels share."""
    cuts = [[(label[:at], label[at + 1 :]) for at, sign in enumerate(label) if sign == "-"] for label in labels]
    counts = Counter(name for options in cuts for cut in options for name in cut)
    pairs = []
    for label, options in zip(labels, cuts, strict=True):
        scores = [sorted((counts[first], counts[second])) for first, second in options]
        if not scores or scores.count(max(scores)) > 1:
            raise InputError(f"{path}: the channels of {label!r} cannot be told apart: save the result as .npz")
        pairs.append(options[scores.index(max(scores))])
    return tuple(pairs)
