"""Electrode names: their plain spelling, their place on the head, and their mirror images."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from rtsync.errors import unknown

REGIONS = {
    "frontal": ("N", "Fp", "AFp", "AF", "AFF", "F", "FFC", "FFT"),
    "central": ("FC", "FCC", "C", "CCP", "CP"),
    "temporal": ("FT", "FTT", "T", "TTP", "TP", "TPP", "A", "M"),
    "parietal": ("CPP", "P", "PPO"),
    "occipital": ("PO", "POO", "O", "OI", "I"),
}
_ROWS = {row.lower(): row for rows in REGIONS.values() for row in rows}
_SITE = re.compile(rf"({'|'.join(_ROWS)})(z|10|[1-9])(h?)", re.IGNORECASE)
_DECORATED = re.compile(
    r"(?:(?:eeg|raw)[\s._:-]*){0,2}(.+?)(?:[\s_-]+(?:ref|raw|le|ar|avg?|[am][12]))?\.*", re.IGNORECASE
)
_AGAINST_ONE = 0.75  # The share of derivations that must end in one electrode. In a chain it is a half at most.
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_SOCKET = re.compile(r"a([3-9]|\d\d)|[bdgh]\d+|[cf](1[1-9]|[23]\d)", re.IGNORECASE)
_NO_SOCKET = re.compile(r"(fp|af|f[ct]|[ct]p|po|[tpo])\d+|[a-z]{1,2}z", re.IGNORECASE)


class Channel(NamedTuple):
    """A channel as its source describes it. Anything may be blank."""

    label: str = ""
    kind: str = ""
    unit: str = ""


@lru_cache(maxsize=4096)
def electrode_name(label: str) -> str:
    """The plain name: ``EEG FP1-REF`` gives ``Fp1``. Other labels lose only padding and a leading ``EEG``."""
    label = " ".join(label.split())
    decorated = _DECORATED.fullmatch(label)
    site = decorated and _SITE.fullmatch(decorated[1])
    if site:
        return _ROWS[site[1].lower()] + site[2].lower() + site[3].lower()
    return re.sub(r"^eeg (?=\D)", "", label, flags=re.IGNORECASE)


def without_common_reference(names: Sequence[str]) -> list[str]:
    """``P3`` and ``C3`` for ``P3-Pz`` and ``C3-Pz``, if all are against one electrode. A bipolar chain stays."""
    halves = [[half.strip() for half in name.split("-")] for name in names]
    derivations = [half for half in halves if len(half) == 2 and _SITE.fullmatch(half[0])]
    references = Counter(reference.casefold() for _, reference in derivations)
    if len(derivations) < 2:
        return list(names)
    reference, count = references.most_common(1)[0]
    shortened = [
        electrode_name(half[0]) if len(half) == 2 and half[1].casefold() == reference else name
        for name, half in zip(names, halves, strict=True)
    ]
    spellings = Counter(short for _, short in set(zip(names, shortened, strict=True)))
    tells_apart = any(n > 1 and _SITE.fullmatch(name) for name, n in spellings.items())
    return list(names) if count < _AGAINST_ONE * len(derivations) or tells_apart else shortened


def electrode_key(label: str) -> str:
    """The same text for every spelling of an electrode, the old T3 to T6 included."""
    name = electrode_name(label).casefold()
    return _OLD_NAMES.get(name, name)


def find_channel(name: str, ch_names: Sequence[str]) -> int | None:
    """The index of the channel spelt exactly so, else of the first with that plain name.

    ``P3-Pz`` also finds ``P3`` where there is no ``Pz``, since a common reference is dropped from the names.
    """
    if name in ch_names:
        return ch_names.index(name)
    keys, key = [electrode_key(known) for known in ch_names], electrode_key(name)
    site, _, reference = key.partition("-")
    if key not in keys and _SITE.fullmatch(reference) and electrode_key(reference) not in keys:
        key = electrode_key(site)
    return keys.index(key) if key in keys else None


def channel_index(name: str, ch_names: Sequence[str]) -> int:
    index = find_channel(name, ch_names)
    if index is None:
        raise unknown("channel", name, ch_names)
    return index


def are_sockets(ch_names: Sequence[str]) -> bool:
    """Whether these are BioSemi's socket names, in which A1 is no ear and C3 is not over the motor cortex."""
    n_sockets = sum(bool(_SOCKET.fullmatch(name)) for name in ch_names)
    # A cap may have F11 and F12, or a grid G1, G2… beside it, but then it also has many names that no socket has.
    return n_sockets >= 2 and n_sockets > 2 * sum(bool(_NO_SOCKET.fullmatch(name)) for name in ch_names)


def sites(ch_names: Sequence[str]) -> list[tuple[str, int, str] | None]:
    """Each channel's row, number (0 on the midline) and half-step mark, or None if it is no 10-05 name."""
    if are_sockets(ch_names):
        return [None] * len(ch_names)
    matches = (_SITE.fullmatch(electrode_key(name)) for name in ch_names)
    return [(_ROWS[m[1]], 0 if m[2] == "z" else int(m[2]), m[3]) if m else None for m in matches]


def regions(ch_names: Sequence[str]) -> list[str]:
    """Each channel's region, or ``""``."""
    by_row = {row: region for region, rows in REGIONS.items() for row in rows}
    return [by_row[site[0]] if site else "" for site in sites(ch_names)]


def by_region(ch_names: Sequence[str]) -> list[int]:
    """Channel indices by region, then front to back and left to right. Unknown names follow, as they come."""
    rows = list(_ROWS.values())
    keys = [
        (rows.index(site[0]), -site[1] if site[1] % 2 else site[1]) if site else (len(rows), 0)
        for site in sites(ch_names)
    ]
    return sorted(range(len(ch_names)), key=keys.__getitem__)


def homologous_pairs(ch_names: Sequence[str]) -> list[tuple[int, int]]:
    """Each left electrode with its mirror image on the right."""
    found = {site: index for index, site in reversed(list(enumerate(sites(ch_names)))) if site}
    return sorted(
        (index, found[row, number + 1, half])
        for (row, number, half), index in found.items()
        if number % 2 and (row, number + 1, half) in found
    )
