"""Reads a file of electrode positions: a table in any unit, or one of the formats that MNE knows."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsync import limits
from rtsync.errors import InputError
from rtsync.montage import electrodes
from rtsync.text import lines
from rtsync.text.encoding import detect_encoding, open_text
from rtsync.text.table import Table

Points = NDArray[np.float64]

_TABLES = (*lines.SUFFIXES, ".xyz", ".ced", ".gz")
_MNE_TEXTS = (".sfp", ".loc", ".locs", ".eloc", ".elc", ".elp", ".csd", ".hpts")
# MNE's readers for digitised caps. It reads the other kinds of file with `read_custom_montage`.
_READERS = {
    ".fif": "read_dig_fif",
    ".bvct": "read_dig_captrak",
    ".hpts": "read_dig_hpts",
    ".xml": "read_dig_egi",
    ".dat": "read_dig_dat",
}
_NAME = r"(ch(annel)?_?|electrode_?)?(name|label)s?|(channel|electrode|site|sensor)s?"
_AXES = [rf"((pos|loc|coord)[a-z]*_?)?{axis}(_?(pos|coord|axis)[a-z]*)?" for axis in "xyz"]
_FIDUCIALS = {"nasion": r"nz|nas|nasion|fidnz", "lpa": r"lpa|fidt9", "rpa": r"rpa|fidt10"}
_HEAD_SHAPE = re.compile(r"head_?shape|hsp|extra", re.IGNORECASE)
_X_TO_THE_NOSE = re.compile(r'EEGCoordinateSystem"\s*:\s*"(CTF|EEGLAB|4DBti|KitYokogawa)', re.IGNORECASE)
_USUAL_RADIUS_M = 0.095  # As in MNE.
_HEAD_RADII_M = (0.04, 0.16)  # From a premature baby's to beyond any adult's.
_LEAST_FOR_SPHERE = 10  # Electrodes that give a head's radius wherever the origin lies.
_LEAST_CAP = 16  # So many electrodes at one height are a drawing, and no headband.
_CLEARLY_SIDEWAYS = 0.5  # The correlation of x with the side that the names give. On a whole cap it is near 0.9.
_CLEARLY_BETTER = 0.2  # With a few electrodes, two turns may fit alike, and then the file is taken as it is.


def read_cap(path: Path) -> Any:
    """The file as one of MNE's montages, in metres."""
    from mne import channels

    suffix = path.suffix.lower()
    if suffix in _TABLES:
        return channels.make_dig_montage(**_from_table(path))
    reader = getattr(channels, _READERS.get(suffix, "read_custom_montage"))
    try:
        if suffix not in _MNE_TEXTS:
            return reader(path)
        limits.check_file_size(path, limits.MAX_TABLE_BYTES, "a file of positions")
        with open_text(path, detect_encoding(path)) as file, tempfile.TemporaryDirectory() as folder:
            plain = Path(folder, f"cap{suffix}")  # MNE takes neither a byte-order mark nor an empty line.
            plain.write_text("".join(line for line in file if not lines.is_blank(line)), encoding="utf-8")
            return reader(plain)
    except InputError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:120]
        raise InputError(
            f"cannot read positions from {path} ({reason}): give a file that MNE reads, such as .elc, .sfp, .loc, "
            ".bvef, or a table with the columns name, x, y and z"
        ) from error


def fit_sphere(points: Points) -> tuple[Points, float]:
    """The centre and the radius of the head. Like MNE, it leaves out points on the face, where it can."""
    skull = points[(points[:, 2] > -1e-6) | (points[:, 1] < 1e-6)]
    points = skull if len(skull) > 10 else points
    terms = np.column_stack([2 * points, np.ones(len(points))])
    solution = np.linalg.lstsq(terms, (points**2).sum(axis=1), rcond=1e-6)[0]
    return solution[:3], float(np.sqrt(solution[3] + solution[:3] @ solution[:3]))


def _from_table(path: Path) -> dict[str, Any]:
    """The arguments for MNE's ``make_dig_montage``."""
    places = _read_places(Table(path, "a table of positions", "|".join([_NAME, *_AXES, "theta|phi"])))
    if not places:
        raise InputError(f"{path} holds no positions of electrodes: give another --montage")
    names, points = list(places), np.array(list(places.values()))
    if len(points) >= _LEAST_CAP and np.ptp(points[:, 2]) == 0:
        raise InputError(f"{path} puts every electrode at the same height: give their places in three dimensions")
    places = dict(zip(names, _in_metres(_facing_forward(path, names, points)), strict=True))
    found = {key: name for key, pattern in _FIDUCIALS.items() for name in names if re.fullmatch(pattern, name.lower())}
    fiducials = {key: places.pop(name) for key, name in found.items()} if len(found) == len(_FIDUCIALS) else {}
    return {"ch_pos": places, **fiducials}


def _read_places(table: Table) -> dict[str, Points]:
    """The electrodes that have a place. One whose cells are all empty, ``n/a`` or zero has none."""
    names, coordinates = _columns(table)
    places: dict[str, Points] = {}
    for row in table.rows:
        name, values = row.cell(names), np.array([table.number(row, column, small=True) for column in coordinates])
        where = f"{table.name}, line {row.number}"
        if np.isnan(values).all() or _HEAD_SHAPE.fullmatch(name):
            continue
        if not (name and np.isfinite(values).all()):
            raise InputError(f"{where} lacks a name or a coordinate: mend it, or write n/a for every coordinate")
        place = values if len(values) == 3 else _on_sphere(*np.radians(values))
        if place.any() and not np.array_equal(places.setdefault(name, place), place):
            raise InputError(f"{where} gives {name} a second place: keep one")
    return places


def _columns(table: Table) -> tuple[int, list[int]]:
    """The column of names, and those of x, y and z or of theta and phi: by the header, or else by their order."""
    name = table.find(_NAME)
    axes, angles = ([c for p in each if (c := table.find(p)) is not None] for each in (_AXES, ("theta", "phi")))
    numeric = [column for column in range(table.width) if table.holds_numbers(column) and column != name]
    if len(axes) == 3 or len(angles) == 2:
        coordinates = axes if len(axes) == 3 else angles
    elif axes or angles:
        coordinates = []
    else:  # A first column of whole numbers counts the electrodes.
        counts = len(numeric) > 3 and all(row.cell(numeric[0]).isdecimal() for row in table.rows)
        coordinates = numeric[1:4] if counts else numeric[:3]
        if len(coordinates) < 3 and not table.name.lower().endswith(".txt"):  # As in MNE, only a .txt holds angles.
            coordinates = []
    others = sorted(set(range(table.width)) - set(coordinates), key=lambda column: (column in numeric, column))
    others = [column for column in others if any(row.cell(column) for row in table.rows)]
    if len(coordinates) < 2 or not others:
        raise InputError(f"{table.name} needs a row for each electrode, and the columns name, x, y and z")
    return others[0] if name is None else name, coordinates


def _on_sphere(theta: float, phi: float) -> Points:
    """BESA's and EasyCap's angles: ``theta`` from the vertex, negative on the left, and ``phi`` from the ears' axis."""
    return _USUAL_RADIUS_M * np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def _in_metres(points: Points) -> Points:
    """Metres, centimetres and millimetres are told apart by a head's size. Anything else becomes a usual head."""
    radius = fit_sphere(points)[1] if len(points) > _LEAST_FOR_SPHERE else np.median(np.linalg.norm(points, axis=1))
    fitting = (scale for scale in (1.0, 0.01, 0.001) if _HEAD_RADII_M[0] < scale * radius < _HEAD_RADII_M[1])
    return points * next(fitting, _USUAL_RADIUS_M / radius)


def _facing_forward(path: Path, names: list[str], points: Points) -> Points:
    """Turned about the vertical so that x points to the right. In CTF's and EEGLAB's axes it points to the nose.

    Names tell which way the head faces, as odd numbers lie on the left. Without them, BIDS may say it.
    """
    turns = [points]
    for _ in range(3):
        turns.append(turns[-1][:, [1, 0, 2]] * (-1, 1, 1))
    sides = np.array([(-1) ** site[1] if site and site[1] else 0 for site in electrodes.sites(names)])
    if set(sides) >= {-1, 1}:
        fits = [np.corrcoef(sides, turned[:, 0])[0, 1] if np.ptp(turned[:, 0]) else 0.0 for turned in turns]
        if max(fits) > _CLEARLY_SIDEWAYS:
            return points if fits[0] > max(fits) - _CLEARLY_BETTER else turns[np.argmax(fits)]
    system = path.with_name(path.name.rpartition("electrodes")[0] + "coordsystem.json")
    stated = system.is_file() and _X_TO_THE_NOSE.search(system.read_text(detect_encoding(system), "replace"))
    return turns[1] if stated or path.suffix.lower() == ".ced" else points
