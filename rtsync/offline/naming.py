"""Which markers the user means by an event or a condition."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from rtsync.errors import InputError, listing, log
from rtsync.files.markers.model import BIDS_EVENTS, Marker, families
from rtsync.settings import parsing

Events = str | Sequence[str | int] | Mapping[str, str | int | Sequence[str | int]]
"""Markers, as a list or as ``"A,B"``, or else the name of each condition with its patterns."""

_LOW_BYTE = 255  # Most stimulus programs send codes on eight lines.
_MASK_ADVICE = f"if the lines above the eighth carry no cues, give --trigger-mask {_LOW_BYTE}"
_CODED = re.compile(r"[A-Za-z] *(\d+)")  # BrainVision's "S  1" and "R128".


def named_by_source(events: Any, runs: list[list[Marker]]) -> list[list[Marker]]:
    """Some amplifiers have a channel for each event. So a source's name, unless it is a marker's, means all its own."""
    texts = {_plain(marker.text).casefold() for run in runs for marker in run}
    patterns = {_plain(one).casefold() for own in _conditions(events, texts).values() for one in own}
    patterns = {one for one in patterns - texts if not one.isdecimal()}  # A column may be named by its index.
    return [
        [one._replace(text=one.source) if one.source.casefold() in patterns and not one.is_bad else one for one in run]
        for run in runs
    ]


def name_markers(events: Any, markers: Sequence[Marker], all_needed: bool) -> tuple[list[str], dict[str, str]]:
    """The names of the conditions, and the condition of each marker's text that belongs to one."""
    texts = {text: _plain(text) for text in dict.fromkeys(marker.text for marker in markers)}
    present = Counter(texts[marker.text] for marker in markers)
    conditions = _conditions(events, present)
    if not present and all_needed:
        raise InputError(
            "there are no markers, so there are no trials: record the cues as annotations, a trigger channel, "
            "a marker stream or a marker column, or name their column or a file of them with --markers"
        )
    names: dict[str, str] = {}
    for name, patterns in conditions.items():
        found = {pattern: _matches(_plain(pattern), present) for pattern in patterns}
        if all_needed and (unmatched := [pattern for pattern in patterns if not found[pattern]]):
            if len(unmatched) == len(patterns):
                raise _unknown(unmatched[0], present, {marker.source for marker in markers})
            log.warning("no marker fits %s, of the condition %s", listing(map(repr, unmatched)), name)
        for text in (text for matches in found.values() for text in matches):
            if names.setdefault(text, name) != name:
                raise InputError(f"the events {names[text]} and {name} are one marker, {text!r}: name each once")
    _warn_of_near_misses(names, present)
    return list(conditions), {text: names[plain] for text, plain in texts.items() if plain in names}


def _warn_of_near_misses(chosen: Collection[str], present: Counter[str]) -> None:
    """Markers that were probably meant too would cost their trials in silence."""
    wanted, others = set(map(_loose, chosen)), [text for text in present if text not in chosen]
    for likeness, remedy in ((_loose, "--condition can pool them"), (_low_byte, _MASK_ADVICE)):
        if alike := [f"{text!r} ({present[text]})" for text in others if likeness(text) in wanted]:
            log.warning("%s start no trials, but look like markers that do: %s", listing(alike), remedy)


def _conditions(events: Any, present: Collection[str]) -> dict[str, list[str]]:
    """The patterns of each name. A plain event is its own name."""
    known = {text.casefold() for text in present}
    try:
        if isinstance(events, Mapping):
            conditions = [
                (str(name).strip(), [pattern for item in _listed(items) for pattern in _separated(item, known)])
                for name, items in parsing.as_items(events.items())
            ]
        else:
            conditions = [(event, [event]) for event in _separated(events, known)]
    except InputError:
        raise InputError("no event is named: give the markers that start trials, such as --events T1,T2") from None
    for name, count in Counter(_plain(name) for name, _ in conditions).items():
        if count > 1:
            raise InputError(f"the event {name!r} is named twice: name each once")
    return dict(conditions)


def _listed(value: Any) -> list[Any]:
    return [value] if isinstance(value, str) else parsing.as_items(value)


def _separated(value: Any, known: set[str]) -> list[str]:
    """Texts from a list or from ``"A,B"``. A comma that belongs to a known marker does not separate."""
    items = [str(item) for item in parsing.as_items(value)]
    return (_regrouped(value.split(","), known) or items) if isinstance(value, str) else items


def _regrouped(parts: list[str], known: set[str]) -> list[str] | None:
    """The parts, joined again by as few commas as make each fit a known marker, if there is such a way."""
    if not parts:
        return []
    for count in range(1, len(parts) + 1):
        first = ",".join(parts[:count]).strip()
        if _fitting(_plain(first).casefold(), known) and (rest := _regrouped(parts[count:], known)) is not None:
            return [first, *rest]
    return None


def _plain(text: str) -> str:
    """A marker without its padding, and a whole number without the ``.0`` that some programs give it."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", " ".join(unicodedata.normalize("NFC", text).split()))


def _loose(text: str) -> str:
    """The same for all the ways in which one label gets typed."""
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".,;")


def _low_byte(text: str) -> str | None:
    """What a code would be without the lines above the eighth, if it has any."""
    return str(int(text) & _LOW_BYTE) if re.fullmatch(r"[0-9]{3,15}", text) and int(text) > _LOW_BYTE else None


def _fitting(pattern: str, texts: Collection[str], flags: int = 0) -> list[str]:
    """The pattern itself if it is a text, and else those that fit it with ``*`` for anything."""
    if pattern in texts:
        return [pattern]
    first, *others = map(re.escape, pattern.split("*"))
    # Atomic groups take each middle part at its first place, so that many stars cost no backtracking.
    middle = "".join(f"(?>.*?{part})" for part in others[:-1])
    expression = re.compile(f"{first}{middle}.*{others[-1]}" if others else first, flags)
    return [text for text in texts if expression.fullmatch(text)]


def _matches(pattern: str, present: Collection[str]) -> list[str]:
    """The markers that a pattern means. Case counts only where it tells two markers apart."""
    matches = _fitting(pattern, present) or _fitting(pattern, present, re.IGNORECASE)
    if "*" in pattern:
        return matches
    matches = matches or [text for text in present if pattern.replace(" ", "").casefold() in _short_forms(text)]
    if len(matches) > 1:
        raise InputError(
            f"the event {pattern!r} may mean {' or '.join(map(repr, matches[:6]))}: "
            "write one in full, or pool them with --condition NAME=PATTERN"
        )
    return matches


def _short_forms(text: str) -> list[str]:
    """``s1`` and ``1`` for ``Stimulus/S 1``. The ``1`` of ``T1`` is none, since that is a name."""
    last = text.rpartition("/")[2]
    coded = _CODED.fullmatch(last) if "/" in text or " " in text or len(text) == len("S100") else None
    return [last.replace(" ", "").casefold(), *(coded.groups() if coded else ())]


def _as_word(event: str, present: Collection[str]) -> str | None:
    """A pattern for markers of several words, as from several channels, if the event is one of them."""
    rows = [text.split() for text in present]
    places = {(n, len(row)) for row in rows if len(row) > 1 for n, word in enumerate(row) if word == event}
    # A trial's number may equal the event too, but it takes more values than a code, and a constant takes fewer.
    variety = {place: len({row[place[0]] for row in rows if len(row) == place[1]}) for place in sorted(places)}
    if not variety:
        return None
    index, length = min(variety, key=lambda place: (variety[place] == 1, variety[place]))
    return " ".join(event if n == index else "*" for n in range(length))


def _unknown(event: str, present: Counter[str], sources: set[str]) -> InputError:
    """The error for an event that is not there, with the flag that would find it."""
    table = next((source for source in sources if re.search(r"(?i)(?<!^eve)\.(tsv|csv|txt)$", source)), None)
    kinds = Counter(map(families(present).__getitem__, present.elements()))
    holding = [kind for kind in kinds if "*" in kind and event.casefold() in kind.casefold()]
    if event in map(_low_byte, present):
        hint = f"; {_MASK_ADVICE}"
    elif pattern := next(iter(holding), None) or _as_word(event, present):
        hint = f". To pool the markers that hold it, give --condition '{event}={pattern}'"
    elif table:
        hint = f". For another column of {table}, give --markers {'' if table == BIDS_EVENTS else table + ':'}COLUMN"
    elif event == "0" and any(map(str.isdecimal, present)):
        hint = ". On a trigger channel 0 means no cue, so give such cues in a file with --markers"
    else:
        hint = ""
    there = listing((f"{text} ({count})" for text, count in kinds.most_common()), 24)
    return InputError(f"unknown event {event!r}: choose from the markers that there are, {there}{hint}")
