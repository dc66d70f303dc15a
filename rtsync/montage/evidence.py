"""Weighs whether each of a source's channels is EEG.

A channel's own type, label and unit may rule it out. Devices bring words that no list has, so the rest are then
compared with one another: where most labels name electrodes, one that does not is left out.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from enum import Enum
from typing import NamedTuple

from rtsync.montage import electrodes
from rtsync.montage.electrodes import Channel

NO_EVIDENCE = "not known to be anything else"
_IMPLANTED_KINDS = {"ecog", "seeg", "ieeg", "dbs"}
_EEG_KINDS = {"", "eeg", "exg", "data", "signal", "unknown", "n/a"} | _IMPLANTED_KINDS
_VOLTAGE = re.compile(
    r"|(micro|milli|nano|[unmµμ\ufffd]|âµ)?[ -]?(v|volts?)|-?\d*|n/?a|none|unknown|\?|counts?|adc|raw|a\.?u\.?",
    re.IGNORECASE,
)
_OTHER_SIGNAL = re.compile(
    r"(?<![a-z])(?:"
    r"time|stamp|marker|trig|status|stim|event|annot|count|sample|index|packa|packet|interpolat|validat|batt"
    r"|acc|gyr|magnet|quaternion|digital|analog|not used|unused|aux|quality|imped|resp|breath|pulse|pleth|photic"
    r"|temperature|thora|abdom|airflow|snor|optics"
    r"|position|elapsed|frame|subject|session|label|class|condition|trial|epoch|unnamed"
    r"|(?:[a-z]{0,2}eog[a-z]{0,5}|[lr]?eyes?[lr]?|e[ckm]g|sti|trg|mkidx|mag|gsr|eda|temp|ppg|plet|spo|sao|erg|cq|loc|roc|gnd|drl|cms"
    r"|other|date)(?![a-z]))"
    r"|marker|^(?:(?:re)?ref(?:erence)?|id|n|nr|no|hr|row)$|^(?:pow|eq|mot|pm|fe|mc)\.|\$a[12]$",
    re.IGNORECASE,
)
# A place in a montage shows that a spare input held an electrode on the scalp. It does not make an eye channel EEG.
_NOT_BRAIN = re.compile(
    r"eog|e[ckm]g|eye|ocul|canth|orbit|chin|nose|nasion|cheek|ground"
    r"|(?<![a-z])(?:[lr]oc|[lr]?[hv]e[lrud]?|[lr]?[isl]o[lr]?|[lr]pa|gnd|drl|cms)(?![a-z])",
    re.IGNORECASE,
)
# These count as EEG only where nothing else does: the pairs at the ears, mastoids, eyes and nose, unless they begin
# a longer series, and BioSemi's external electrodes.
_OFF_SCALP = re.compile(r"(?:eeg |pol )?(?P<stem>[ame]|pg|[lis]o)[12](?:-(?:[am][12]|ref|le))?", re.IGNORECASE)
_EXTERNAL = re.compile(r"(?:eeg |\w+-)?exg? ?\d", re.IGNORECASE)
# Wider than the 10-05 system: caps also have CB1, FT11, TCP2, Sp1, C3' and CzA. Az and Mz are axes.
_SITE_LIKE = re.compile(
    r"(?![am]z$)(?:[nfpatco]{1,3}|cb|sp|o?i|m)(?:z|1[0-2]|[1-9])(?:[hapl']|[am][12])?", re.IGNORECASE
)
_MISSPELT = re.compile(r"[FCPO]|P?0[zZ]|P0\d")  # A number left off, or a zero for an O.
_SAYS_EEG = re.compile(r"(?<![a-z])eeg(?![a-z])", re.IGNORECASE)
_NOT_A_MEASURE = re.compile(r"pol|[ab]|(?:s|sub|subj|pp?)\d+", re.IGNORECASE)  # Nihon Kohden's prefix, or a person.
_NUMBERED = re.compile(
    r"(?:(?:eeg|exg|raw|ch|chan|channel|kanal|canal|electrode|e)[\W_]{0,3}){0,3}\d+(?:[-_]\w+)?", re.IGNORECASE
)
_MEASURE_OF_SITE = re.compile(r"delta|theta|alpha|beta|gamma|hsi|q|[ce]q|imp|pow|psd|good|contact", re.IGNORECASE)
_SPARE_INPUT = re.compile(
    r"(?:pol )?(?:dc|bi?p|ext?|d?in?|a?i[ob]?|adc|ana|gpio|d?out|misc|mkr|hsi|imu)\W*#(?:\W*|-\w+)"
)
_DEPTH = re.compile(r"(?:POL )?(?:[LR][A-Z_ ].*|(?i:.*(?:grid|strip|depth).*))")
# Nihon Kohden and DSI call their spare inputs X, and V is a lead on the chest.
_SHORT_STEM = re.compile(r"(?:pol )?(?![xv]#)[a-z]{1,4}['_ -]?#(?:-.+)?")
_LEAST_CAP = 16  # Electrodes beside which numbered channels may be spare inputs, however many they are.
_LEAST_SERIES = 4  # Contacts that make a depth electrode, even if its name is one letter.


class Judgement(NamedTuple):
    """Whether a channel is used, and why, in a few words that describe the channel."""

    used: bool
    reason: str
    doubtful: bool = False


class _Look(Enum):
    """What a label looks like. The value is the reason for using such a channel."""

    ELECTRODE = "the name of an electrode"
    NUMBERED = "a numbered channel"
    MISSPELT = "nearly the name of an electrode"
    SERIES = "one of a numbered series"
    UNKNOWN = NO_EVIDENCE


def judge(channels: Sequence[Channel], names: Sequence[str], placed: Collection[int] = ()) -> list[Judgement]:
    """A verdict for each channel. ``names`` are their plain names, and a montage has places for ``placed``."""
    placed = {index for index in placed if not _NOT_BRAIN.search(names[index])}
    verdicts = _ruled_out(channels, placed)
    verdicts |= _off_scalp(names, [index for index in range(len(names)) if index not in verdicts])
    derived = _derived(names, [index for index in range(len(names)) if index not in verdicts and index not in placed])
    verdicts |= derived
    rest = [index for index in range(len(names)) if index not in verdicts]
    sure = {index for index in rest if index in placed or channels[index].kind.strip().lower() in _IMPLANTED_KINDS}
    looks = dict(zip(rest, _looks([names[index] for index in rest]), strict=True))
    labelled = {index for index in rest if _SAYS_EEG.search(channels[index].label)}
    verdicts |= _by_majority(names, looks | dict.fromkeys(sure, _Look.ELECTRODE), len(derived), labelled)
    return [verdicts[index] for index in range(len(names))]


def may_be_eeg(channel: Channel) -> bool:
    """Whether neither its type nor its label says otherwise."""
    return channel.kind.strip().lower() in _EEG_KINDS and not _OTHER_SIGNAL.search(" ".join(channel.label.split()))


def is_voltage(unit: str) -> bool:
    """Whether a unit is a voltage, or says nothing."""
    return bool(_VOLTAGE.fullmatch(unit.strip()))


def names_electrode(name: str) -> bool:
    """Whether a label holds an electrode's name, as ``C3``, ``Fp1-F7`` and ``left C3`` do."""
    return any(_SITE_LIKE.fullmatch(word) for word in _words(name))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+'?", name)


def _stem(name: str) -> str:
    """The same text for all members of a numbered series."""
    return re.sub(r"\d+", "#", name).lower()


def _ruled_out(channels: Sequence[Channel], placed: Collection[int]) -> dict[int, Judgement]:
    """The channels that their own type, label or unit rules out."""
    reasons = {}
    for index, channel in enumerate(channels):
        if channel.kind.strip().lower() not in _EEG_KINDS:
            reasons[index] = f"of the type {channel.kind.strip()}"
        elif not may_be_eeg(channel) and index not in placed:
            reasons[index] = "labelled as another signal"
    rest = {index: channel for index, channel in enumerate(channels) if index not in reasons}
    units_tell = any(is_voltage(channel.unit) for channel in rest.values())
    for index, channel in rest.items():
        if not is_voltage(channel.unit) and (units_tell or channel.kind.strip().lower() != "eeg"):
            reasons[index] = f"in {channel.unit.strip()}, which is no voltage"
    return {index: Judgement(False, reason) for index, reason in reasons.items()}


def _off_scalp(names: Sequence[str], candidates: list[int]) -> dict[int, Judgement]:
    thirds = {found[1].lower() for name in names if (found := re.fullmatch(r"(?:POL )?([A-Za-z]+)3(?:-.+)?", name))}
    series = thirds | ({"a"} if electrodes.are_sockets(names) else set())

    def is_off(name: str) -> bool:
        paired = _OFF_SCALP.fullmatch(name)
        return paired["stem"].lower() not in series if paired else bool(_EXTERNAL.fullmatch(name))

    off = [index for index in candidates if is_off(names[index])]
    if len(candidates) - len(off) < 2:
        return {}
    return dict.fromkeys(off, Judgement(False, "an ear, a mastoid or an external electrode"))


def _derived(names: Sequence[str], candidates: list[int]) -> dict[int, Judgement]:
    """The channels that say something about an electrode, as ``Alpha_TP9`` and ``QF3`` do."""
    present = {electrodes.electrode_key(n) for n in names if _SITE_LIKE.fullmatch(n) or _NUMBERED.fullmatch(n)}
    verdicts = {}
    for index in candidates:
        words = _words(re.sub(r"^(?:[CE]?Q)(?=[A-Z])", r"\g<0> ", names[index]))
        sites = [word for word in words if _SITE_LIKE.fullmatch(word)]
        sites = sites or [word for word in words[:1] if not word.isdigit() and word.casefold() in present]
        others = [word for word in words if not (word in sites or word.isdigit() or _NOT_A_MEASURE.fullmatch(word))]
        known = any(_MEASURE_OF_SITE.fullmatch(word) for word in others)
        if sites and others and (known or electrodes.electrode_key(sites[0]) in present):
            verdicts[index] = Judgement(False, "derived from an electrode", doubtful=not known)
    return verdicts


def _looks(names: Sequence[str]) -> list[_Look]:
    """What each label looks like, among the others."""
    in_sockets = electrodes.are_sockets(names)
    stems = [_stem(name) for name in names]
    sizes = Counter(stems)

    def plain_look(name: str) -> _Look | None:
        if _NUMBERED.fullmatch(name):
            return _Look.NUMBERED
        if _MISSPELT.fullmatch(name):
            return _Look.MISSPELT
        if names_electrode(name):
            return _Look.SERIES if in_sockets else _Look.ELECTRODE
        return None

    plain = [plain_look(name) for name in names]
    n_known = sum(look in (_Look.ELECTRODE, _Look.NUMBERED) for look in plain)
    in_series = [
        stem
        for look, stem in zip(plain, stems, strict=True)
        if look in (None, _Look.SERIES) and "#" in stem and sizes[stem] >= _LEAST_SERIES
    ]
    n_short = sum(bool(_SHORT_STEM.fullmatch(stem)) for stem in in_series)
    series_rule = n_short > n_known or (n_known < 2 and bool(in_series))  # As in a recording of depth electrodes.

    def series_look(name: str, stem: str) -> _Look:
        if "#" not in stem or _SPARE_INPUT.fullmatch(stem):
            return _Look.UNKNOWN
        least = _LEAST_SERIES if stem[1:2] == "#" else 2
        is_contact = _DEPTH.fullmatch(name) or (sizes[stem] >= least and _SHORT_STEM.fullmatch(stem))
        return _Look.SERIES if series_rule or is_contact else _Look.UNKNOWN

    return [look or series_look(name, stem) for look, name, stem in zip(plain, names, stems, strict=True)]


def _by_majority(
    names: Sequence[str], looks: dict[int, _Look], n_derived: int, labelled: set[int]
) -> dict[int, Judgement]:
    """Leave out the unknown labels if they are outnumbered, or if others are ``labelled`` as EEG and they are not.

    Whatever is used but unlike the rest is in doubt.
    """
    counts = Counter(looks.values())
    n_trusted = len(looks) - counts[_Look.UNKNOWN]
    n_sure = counts[_Look.ELECTRODE] + counts[_Look.NUMBERED]
    families = {_stem(names[i]).rstrip("xyz") for i, look in looks.items() if look is _Look.UNKNOWN}
    is_cap = counts[_Look.ELECTRODE] >= _LEAST_CAP and any(name.endswith("z") for name in names)
    outnumbered = n_trusted >= 2 and n_trusted + n_derived > len(families)
    verdicts = {}
    for index, look in looks.items():
        if look is _Look.UNKNOWN and (outnumbered or (len(labelled) >= 2 and index not in labelled)):
            verdicts[index] = Judgement(False, "unlike the names of the EEG channels")
        elif look is _Look.UNKNOWN:
            verdicts[index] = Judgement(True, look.value, doubtful=n_sure > 0)
        else:
            in_minority = look is not _Look.ELECTRODE and (is_cap or counts[_Look.ELECTRODE] > counts[look])
            verdicts[index] = Judgement(True, look.value, doubtful=in_minority)
    return verdicts
