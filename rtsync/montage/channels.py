"""Chooses the EEG channels of a stream or a file, from type, label and unit together."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from rtsync.errors import InputError, listing, log
from rtsync.montage import electrodes

if TYPE_CHECKING:
    from rtsync.settings import Settings

_EEG_KINDS = {"", "eeg", "exg", "ecog", "seeg", "ieeg", "dbs", "data", "signal", "unknown", "n/a"}
_VOLTAGE = re.compile(
    r"|(micro|milli|nano|[unmµμ\ufffd]|âµ)?[ -]?(v|volts?)|-?\d*|n/?a|none|unknown|\?|counts?|adc|raw|a\.?u\.?",
    re.IGNORECASE,
)
_NOT_EEG = re.compile(
    r"(?<![a-z])(?:"
    r"time|stamp|marker|trig|status|stim|event|annot|count|sample|index|packa|packet|interpolat|validat|batt"
    r"|acc|gyr|magnet|quaternion|digital|analog|not used|unused|aux|quality|imped|resp|breath|pulse|pleth|photic"
    r"|temperature|thora|abdom|airflow|snor"
    r"|position|elapsed|frame|subject|session|label|class|condition|trial|epoch|unnamed"
    r"|(?:[a-z]?eog[a-z]?|e[ckm]g|sti|trg|mkidx|mag|gsr|eda|temp|ppg|plet|spo|sao|erg|cq|loc|roc|gnd|drl|cms"
    r"|other|date)(?![a-z]))"
    r"|marker|^(?:(?:re)?ref(?:erence)?|id|n|nr|no|hr|row)$|^(?:pow|eq|mot|pm|fe|mc)\.",
    re.IGNORECASE,
)
# Ears, mastoids and BioSemi's external electrodes. They count as EEG only where nothing else does.
_OFF_SCALP = re.compile(r"(?:eeg )?(?:[am][12](?:-[am][12])?|exg? ?\d)", re.IGNORECASE)
_RANGE = re.compile(r"(\d+)(?:\s*-\s*(\d+))?")


class Channel(NamedTuple):
    """A channel as its source describes it. Anything may be blank."""

    label: str = ""
    kind: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Selection:
    """The columns to process and their names. Those that serve only as the reference come last."""

    indices: tuple[int, ...]
    names: tuple[str, ...]
    reference_only: tuple[str, ...]


def select_channels(channels: Sequence[Channel], settings: "Settings") -> Selection:
    """Pick the channels that ``settings`` name, or else the EEG channels, and say what was left out."""
    labels = settings.labels
    if labels and len(labels) == len(channels):
        channels = [channel._replace(label=label) for channel, label in zip(channels, labels, strict=True)]
        labels = None
    names = unique_names([channel.label for channel in channels])
    chosen = _named(settings.channels, channels, names) if settings.channels else _eeg(channels, names)
    if labels:
        if len(labels) != len(chosen):
            raise InputError(
                f"--labels gives {len(labels)} names, but the source has {len(channels)} channels and "
                f"{len(chosen)} are chosen: give one name for each of either"
            )
        given = dict(zip(chosen, labels, strict=True))
        names = unique_names([given.get(index, name) for index, name in enumerate(names)])
    elif not settings.channels and not any(channel.label.strip() for channel in channels):
        log.warning(
            "the source does not name its channels, so their kinds are unknown and all are used: "
            "choose by index with --channels, and name them with --labels"
        )

    named = settings.reference if isinstance(settings.reference, tuple) else ()
    extra = [i for i in dict.fromkeys(electrodes.channel_index(name, names) for name in named) if i not in chosen]
    left_out = [channels[i].label.strip() or names[i] for i in sorted(set(range(len(names))) - {*chosen, *extra})]
    if left_out:
        log.info("left out%s: %s", "" if settings.channels else ", as not scalp EEG", listing(left_out, 24))
    if settings.reference is None and (electrodes.are_sockets(names) or {"Trig1", "Status"} & set(names)):
        log.warning(
            "this looks like a BioSemi, whose data have no reference subtracted, so all pairs will look "
            "coupled: give --reference average, or name the reference channels"
        )
    indices = (*chosen, *extra)
    return Selection(indices, tuple(names[i] for i in indices), tuple(names[i] for i in extra))


def unique_names(labels: Sequence[str]) -> list[str]:
    """Plain electrode names. A blank one becomes ``Ch`` and its index, and a repeated one gets ``_2``."""
    wanted = [electrodes.electrode_name(label) or f"Ch{index}" for index, label in enumerate(labels)]
    # Where the reference is all that tells two derivations apart, as in C3-A1 and C3-A2, it stays.
    spelt = [" ".join(label.split()) for label in labels]
    variants: dict[str, set[str]] = {}
    for name, label in zip(wanted, spelt, strict=True):
        variants.setdefault(name, set()).add(label.casefold())
    wanted = [label if "-" in label and len(variants[n]) > 1 else n for n, label in zip(wanted, spelt, strict=True)]
    reserved, names = set(wanted), dict[str, None]()
    for name in wanted:
        unique, copy = name, 1
        while unique in names or (copy > 1 and unique in reserved):
            copy += 1
            unique = f"{name}_{copy}"
        names[unique] = None
    return list(names)


def may_be_eeg(channel: Channel) -> bool:
    """Whether neither its type nor its label says otherwise."""
    return channel.kind.strip().lower() in _EEG_KINDS and not _NOT_EEG.search(" ".join(channel.label.split()))


def is_voltage(unit: str) -> bool:
    """Whether a unit is a voltage, or says nothing."""
    return bool(_VOLTAGE.fullmatch(unit.strip()))


def _eeg(channels: Sequence[Channel], names: Sequence[str]) -> list[int]:
    chosen = [index for index, channel in enumerate(channels) if may_be_eeg(channel)]
    in_volts = [index for index in chosen if is_voltage(channels[index].unit)]
    chosen = in_volts or [index for index in chosen if channels[index].kind.strip().lower() == "eeg"]
    ears_are_sockets = electrodes.are_sockets(names)
    scalp = [
        index
        for index in chosen
        if not _OFF_SCALP.fullmatch(names[index]) or (ears_are_sockets and names[index] in ("A1", "A2"))
    ]
    chosen = scalp if len(scalp) >= 2 else chosen
    if len(chosen) < 2:
        raise InputError(
            f"synchrony needs two EEG channels, but {'only one' if chosen else 'none'} of {listing(names)} "
            "is EEG: choose another source, or overrule with --channels"
        )
    return chosen


def _named(wanted: Sequence[str | int], channels: Sequence[Channel], names: Sequence[str]) -> list[int]:
    """Indices for names, indices and ranges. A text that is a channel's name is never read as a number."""
    labels = [channel.label.strip() for channel in channels]
    chosen: list[int] = []
    for item in wanted:
        if isinstance(item, int):
            first = last = item
        elif item in labels:
            first = last = labels.index(item)
        elif numbers := _RANGE.fullmatch(item):
            first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        else:
            first = last = electrodes.channel_index(item, names)
        if not 0 <= first <= last < len(names):
            raise InputError(f"there is no channel {item}: the indices run from 0 to {len(names) - 1}")
        chosen += range(first, last + 1)
    return list(dict.fromkeys(chosen))
