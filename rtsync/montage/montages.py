"""Where electrodes lie in space, from one of MNE's montages or from a file."""

import re
import warnings
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rtsync.errors import InputError, unknown
from rtsync.montage import electrodes
from rtsync.montage.caps import Points, read_cap
from rtsync.paths import existing

STANDARD = "standard_1005"
_SOCKETS_TO_A_BANK = 32
_NUMBERED = re.compile(r"(?:e|eeg ?)?0*(\d+)")


def montage_for(ch_names: Sequence[str]) -> str:
    """The montage that the names give away, or nothing. Sockets do so only by the highest of them."""
    if electrodes.are_sockets(ch_names):
        sockets = (name for name in ch_names if re.fullmatch(r"[A-H]\d+", name))
        last = max(sockets, key=lambda name: (name[0], int(name[1:])), default="")
        return {"D32": "biosemi128", "E32": "biosemi160", "H32": "biosemi256"}.get(last, "")
    top = max((int(name[1:]) for name in ch_names if re.fullmatch(r"E\d+", name)), default=0)
    return {128: "GSN-HydroCel-129", 256: "GSN-HydroCel-257"}.get(top, STANDARD)


def locate(ch_names: Sequence[str], montage: str) -> Points:
    """Each channel's place in MNE's head frame (right, front, up), in metres. NaN where it has none."""
    places = read_montage(montage) if montage else {}
    if re.fullmatch(r"biosemi(16|32|64)", montage.lower()) and electrodes.are_sockets(ch_names):
        # MNE names the electrodes of these caps by their sites, in the order of their sockets.
        sockets = (divmod(index, _SOCKETS_TO_A_BANK) for index in range(len(places)))
        places = {f"{'ab'[bank]}{n + 1}": place for (bank, n), place in zip(sockets, places.values(), strict=True)}
    nowhere = np.full(3, np.nan)
    return np.array([places.get(_key(name), nowhere) for name in ch_names]).reshape(-1, 3)


def read_montage(montage: str) -> dict[str, Points]:
    """The place of every electrode of a montage, by a key that all its spellings share."""
    path = Path(montage).expanduser()
    return _places(montage, path.stat().st_mtime if path.is_file() else 0.0)


def _key(name: str) -> str:
    """``E7``, ``EEG 007`` and ``7`` are one electrode of a numbered cap."""
    key = electrodes.electrode_key(name)
    numbered = _NUMBERED.fullmatch(key)
    return f"e{numbered[1]}" if numbered else {"vref": "cz", "vertex reference": "cz"}.get(key, key)


@lru_cache(maxsize=16)
def _places(montage: str, modified: float) -> dict[str, Points]:
    import mne

    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        loaded = _load(montage)
        try:
            info = mne.create_info(loaded.ch_names, 1.0, "eeg").set_montage(loaded)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"MNE cannot place the electrodes of {montage} ({error}): check the file") from error
    places: dict[str, Points] = {}
    for channel in info["chs"]:
        if np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any():
            places.setdefault(_key(channel["ch_name"]), channel["loc"][:3].copy())
    if not places:
        raise InputError(f"{montage} holds no positions of electrodes: give another --montage")
    if montage.lower().startswith("gsn") and "cz" in places:  # EGI's programs also give the vertex the last number.
        places[f"e{len(places)}"] = places["cz"]
    return places


def _load(montage: str) -> Any:
    from mne import channels

    builtin = {name.lower(): name for name in channels.get_builtin_montages()}
    for name in (montage.lower(), montage.lower().replace("standard_", "colin27_")):  # MNE has renamed these.
        if name in builtin:
            return channels.make_standard_montage(builtin[name])
    if not (Path(montage).expanduser().exists() or re.search(r"[/\\]|\.[a-zA-Z]+$", montage)):
        raise InputError(f"{unknown('montage', montage, builtin.values())}, or give a file of positions")
    return read_cap(existing(montage))
