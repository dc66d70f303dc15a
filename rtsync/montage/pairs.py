"""Turns the pairs that settings name into pairs of channel indices."""

from collections.abc import Iterable, Sequence
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, unknown
from rtsync.montage import MontageSettings, Pair, electrodes
from rtsync.montage.heads import Head, split_heads

_POSTERIOR = ("occipital", "parietal", "temporal")  # `posterior` is the first of these that a head has.


def chosen_pairs(settings: MontageSettings, ch_names: Sequence[str]) -> NDArray[np.int64]:
    """The pairs of ``settings.pairs``, then any others that its groups need, as ``(2, n_pairs)``."""
    grouped = [pair for _, members in settings.groups for pair in named_pairs(members, ch_names)]
    if settings.pairs is None:
        return np.array(np.triu_indices(len(ch_names), 1))
    if isinstance(settings.pairs, tuple):
        pairs = named_pairs(settings.pairs, ch_names)
    else:
        pairs = _pair_set(settings.pairs, split_heads(ch_names, settings.people))
    if not pairs:
        kind = "left-right" if settings.pairs == "homologous" and len(settings.people) < 2 else settings.pairs
        raise InputError(
            f"there is no {kind} pair among {listing(ch_names)}: name pairs with --pairs, or electrodes with --labels"
        )
    return np.array(_distinct([*pairs, *grouped])).T


def _pair_set(kind: str, heads: Sequence[Head]) -> list[tuple[int, int]]:
    """Homologous electrodes are mirror images on one head, and the same electrode on several."""
    if kind == "within":
        return [pair for head in heads for pair in combinations(head.indices, 2)]
    if kind == "between":
        return [pair for one, other in combinations(heads, 2) for pair in product(one.indices, other.indices)]
    if len(heads) == 1:
        indices = heads[0].indices
        return [(indices[left], indices[right]) for left, right in electrodes.homologous_pairs(heads[0].electrodes)]
    pairs = []
    for one, other in combinations(heads, 2):
        for index, electrode in zip(one.indices, one.electrodes, strict=True):
            same = electrodes.find_channel(electrode, other.electrodes)
            pairs += [] if same is None else [(index, other.indices[same])]
    return pairs


def named_pairs(specs: Iterable[Pair], ch_names: Sequence[str]) -> list[tuple[int, int]]:
    """Pairs given as ``"C3-C4"`` or ``("C3", "C4")``. A region in place of a channel means all of its own."""
    pairs = []
    for spec in specs:
        first, second = _split(spec, ch_names) if isinstance(spec, str) else spec
        ends = [_members(name, ch_names) for name in (first, second)]
        for name, members in zip((first, second), ends, strict=True):
            if not members and name.rpartition(".")[2].lower() in (*electrodes.REGIONS, "posterior"):
                people = {channel.partition(".")[0] for channel in ch_names if "." in channel}
                remedy = (
                    f"say whose, as in {min(people)}.{name}" if people and "." not in name else "name other channels"
                )
                raise InputError(f"pair {first}-{second}: none of {listing(ch_names)} is {name}: {remedy}")
            if not members:
                raise InputError(f"pair {first}-{second}: {unknown('channel', name, ch_names)}")
        found = [(one, other) for one, other in product(*ends) if one != other]
        if not found:
            raise InputError(f"pair {first}-{second}: give two different channels")
        pairs += found
    return _distinct(pairs)


def _members(name: str, ch_names: Sequence[str]) -> list[int]:
    """The channel of that name, or else those of that region. With people, both follow a name, as in a.frontal."""
    index = electrodes.find_channel(name, ch_names)
    if index is not None:
        return [index]
    person, dot, rest = name.partition(".")
    if own := [index for index, channel in enumerate(ch_names) if dot and channel.startswith(person + dot)]:
        return [own[member] for member in _members(rest, [ch_names[index].partition(".")[2] for index in own])]
    regions = electrodes.regions(ch_names)
    wanted = _POSTERIOR if name.lower() == "posterior" else (name.lower(),)
    present = next((region for region in wanted if region and region in regions), None)
    return [index for index, region in enumerate(regions) if region == present]


def _split(text: str, ch_names: Sequence[str]) -> tuple[str, str]:
    """Cut at the hyphen that leaves two channels, since a label may hold hyphens of its own."""
    cuts = [(text[:at].strip(), text[at + 1 :].strip()) for at, sign in enumerate(text) if sign in "-–"]
    if not cuts:
        raise InputError(f"a pair is two channels, such as C3-C4, not {text!r}; or give all or homologous")
    # Each half scores 2 if it names channels, and 1 more if it is spelt exactly so. From 4 on, both halves do.
    scores = [sum((name in ch_names) + 2 * bool(_members(name, ch_names)) for name in cut) for cut in cuts]
    if max(scores) >= 4 and scores.count(max(scores)) > 1:
        raise InputError(f"pair {text} can be cut in several ways: give it as a list of two names in a config")
    return cuts[scores.index(max(scores))]


def _distinct(pairs: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    seen: dict[frozenset[int], tuple[int, int]] = {}
    for pair in pairs:
        seen.setdefault(frozenset(pair), pair)
    return list(seen.values())
