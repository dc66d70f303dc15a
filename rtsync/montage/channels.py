"""Chooses the EEG channels of a stream or a file, on the evidence or as the settings say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtsync.errors import InputError, listing, log
from rtsync.montage import MontageSettings, electrodes, montages
from rtsync.montage.electrodes import Channel
from rtsync.montage.evidence import NO_EVIDENCE, Judgement, judge

_RANGE = re.compile(r"(\d+)(?:\s*-\s*(\d+))?")


@dataclass(frozen=True)
class Selection:
    """The columns to process and their names. Those that serve only as the reference come last."""

    indices: tuple[int, ...]
    names: tuple[str, ...]
    reference_only: tuple[str, ...]

    @property
    def paired(self) -> list[str]:
        """The names without those that serve only as the reference."""
        return [name for name in self.names if name not in self.reference_only]


class Choice(NamedTuple):
    """A selection, with the name of every channel of the source and the reason why it is in or out."""

    selection: Selection
    names: list[str]
    verdicts: list[Judgement]


def select_channels(channels: Sequence[Channel], settings: MontageSettings) -> Selection:
    """Pick the channels that ``settings`` name, or else the EEG channels, and say what was left out."""
    choice = choose_channels(channels, settings)
    selection = choice.selection
    n_chosen = len(selection.paired)
    if n_chosen < 2 and not settings.channels:
        raise InputError(
            f"synchrony needs two EEG channels, but {'only one' if n_chosen else 'none'} of {listing(choice.names)} "
            "is EEG: choose another source, or overrule with --channels"
        )
    _announce(channels, choice, settings)
    return selection


def choose_channels(channels: Sequence[Channel], settings: MontageSettings) -> Choice:
    """What ``select_channels`` would pick, without a word, and however few they are."""
    labels = settings.labels
    if labels and len(labels) == len(channels):
        channels = [channel._replace(label=label) for channel, label in zip(channels, labels, strict=True)]
        labels = None
    names = unique_names([channel.label for channel in channels])
    if settings.channels:
        chosen = _named(settings.channels, channels, names)
        verdicts = [Judgement(False, "not in --channels")] * len(names)
        for index in chosen:
            verdicts[index] = Judgement(True, "named in --channels")
    else:
        places = montages.locate(names, settings.montage or "")
        verdicts = judge(channels, names, np.flatnonzero(~np.isnan(places[:, 0])).tolist())
        chosen = [index for index, verdict in enumerate(verdicts) if verdict.used]
    if labels:
        if len(labels) != len(chosen):
            raise InputError(
                f"--labels gives {len(labels)} names, but the source has {len(channels)} channels and "
                f"{len(chosen)} are chosen: give one name for each of either"
            )
        given = dict(zip(chosen, labels, strict=True))
        names = unique_names([given.get(index, name) for index, name in enumerate(names)])

    for name in settings.recorded_reference.split(",") if settings.recorded_reference else ():
        recorded = electrodes.find_channel(name.strip(), names)
        if recorded is not None and recorded not in chosen:
            chosen.append(recorded)
            verdicts[recorded] = Judgement(True, "named in --recorded-reference")
    helpers = {index: flag for index, flag in _helpers(settings, names).items() if index not in chosen}
    for index, flag in helpers.items():
        verdicts[index] = Judgement(True, f"named in {flag}, and for that alone")
    indices = (*chosen, *helpers)
    selection = Selection(indices, tuple(names[i] for i in indices), tuple(names[i] for i in helpers))
    return Choice(selection, names, verdicts)


def _helpers(settings: MontageSettings, names: Sequence[str]) -> dict[int, str]:
    """The channels that the reference and the spatial weights draw on, each with the flag that names it."""
    reference = settings.reference if isinstance(settings.reference, tuple) else ()
    helpers = {electrodes.channel_index(name, names): "--reference" for name in reference}
    for name in dict.fromkeys(name for _, terms in settings.spatial or () for name, _ in terms):
        if (index := electrodes.find_channel(name, names)) is not None:
            helpers.setdefault(index, "--spatial")
    return helpers


def _announce(channels: Sequence[Channel], choice: Choice, settings: MontageSettings) -> None:
    """Say what was left out and why, and what is in doubt."""
    groups: dict[Judgement, list[str]] = {}
    for channel, name, verdict in zip(channels, choice.names, choice.verdicts, strict=True):
        groups.setdefault(verdict, []).append(channel.label.strip() or name)
    left_out = [f"{listing(labels, 24)} ({why.reason})" for why, labels in groups.items() if not why.used]
    if left_out:
        log.info("left out: %s%s", "; ".join(left_out), "" if settings.channels else ". --channels overrules this")
    for verdict, labels in groups.items():
        if verdict.doubtful:
            done = "used, though unlike the names of the electrodes" if verdict.used else "left out as derived"
            log.warning("it is unclear whether these are EEG, and they are %s: %s. Settle it with --channels",
                        done, listing(labels))  # fmt: skip
    used = [channels[index] for index in choice.selection.indices]
    if not (settings.channels or settings.labels):
        if not any(channel.label.strip() for channel in channels) and len(used) == len(channels):
            log.warning(
                "the source does not name its channels, so their kinds are unknown and all are used: "
                "choose by index with --channels, and name them with --labels"
            )
        elif unknown := groups.get(Judgement(True, NO_EVIDENCE)):
            log.info("%s name no electrodes, but are taken for EEG: --channels overrules this", listing(unknown))
    names = choice.names
    in_sockets = "A1" in names and electrodes.are_sockets(names)  # Without A1, it is rather a grid.
    if settings.reference is None and (in_sockets or {"Trig1", "Status"} & set(names)):
        log.warning(
            "this looks like a BioSemi, whose data have no reference subtracted, so all pairs will look "
            "coupled: give --reference average, or name the reference channels"
        )


def unique_names(labels: Sequence[str]) -> list[str]:
    """Plain electrode names. A blank one becomes ``Ch`` and its index, and a repeated one gets ``_2``."""
    wanted = [electrodes.electrode_name(label) or f"Ch{index}" for index, label in enumerate(labels)]
    wanted = electrodes.without_common_reference(wanted)
    # Where the reference is all that tells two derivations apart, as in C3-A1 and C3-A2, it stays.
    spelt = [" ".join(label.split()) for label in labels]
    variants: dict[str, set[str]] = {}
    for name, label in zip(wanted, spelt, strict=True):
        variants.setdefault(name, set()).add(label.casefold())
    wanted = [label if "-" in label and len(variants[n]) > 1 else n for n, label in zip(wanted, spelt, strict=True)]
    names: dict[str, None] = {}
    copies = dict.fromkeys(wanted, 1)
    for name in wanted:
        unique = name
        while unique in names or (unique != name and unique in copies):
            copies[name] += 1
            unique = f"{name}_{copies[name]}"
        names[unique] = None
    return list(names)


def _named(wanted: Sequence[str | int], channels: Sequence[Channel], names: Sequence[str]) -> list[int]:
    """Indices for names, indices and ranges. A text that is a channel's name is never read as a number."""
    labels = [channel.label.strip() for channel in channels]
    in_full = [electrodes.electrode_key(label) for label in labels]  # With the reference, as in P3-Pz.
    chosen: list[int] = []
    for item in wanted:
        if isinstance(item, int):
            first = last = item
        elif item in labels:
            first = last = labels.index(item)
        elif numbers := _RANGE.fullmatch(item):
            first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        elif item not in names and electrodes.electrode_key(item) in in_full:
            first = last = in_full.index(electrodes.electrode_key(item))
        else:
            first = last = electrodes.channel_index(item, names)
        if not 0 <= first <= last < len(names):
            raise InputError(f"there is no channel {item}: the indices run from 0 to {len(names) - 1}")
        chosen += range(first, last + 1)
    return list(dict.fromkeys(chosen))


def source_names(sources: Sequence[Sequence[Channel]], settings: MontageSettings) -> list[str]:
    """What sources call their own channels, with each person's name before theirs."""
    prefixes = [f"{person}." for person, _ in settings.people] or [""]
    return [
        prefix + name
        for prefix, channels in zip(prefixes, sources, strict=True)
        for name in unique_names([channel.label for channel in channels])
    ]
