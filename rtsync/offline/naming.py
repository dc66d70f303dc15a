"""Which markers the user means by an event or a condition."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from rtsync.errors import InputError, listing, log
from rtsync.files.markers.model import Marker, families
from rtsync.settings import parsing

Events = str | Sequence[str | int] | Mapping[str, str | int | Sequence[str | int]]
"""Markers, as a list or as ``"A,B"``, or else the name of each condition with its patterns."""

_LOW_BYTE = 255  # Most stimulus programs send codes on eight lines.
_CODED = re.compile(r"[A-Za-z] *(\d+)")  # BrainVision's "S  1" and "R128".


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
                raise _unknown(unmatched[0], present)
            log.warning("no marker fits %s, of the condition %s", listing(map(repr, unmatched)), name)
        for text in (text for matches in found.values() for text in matches):
            if names.setdefault(text, name) != name:
                raise InputError(f"the events {names[text]} and {name} are one marker, {text!r}: name each once")
    chosen = set(map(_loose, names))
    if alike := [
        f"{text!r} ({count})" for text, count in present.items() if text not in names and _loose(text) in chosen
    ]:
        log.warning("%s start no trials, but look like markers that do: --condition can pool them", listing(alike))
    return list(conditions), {text: names[plain] for text, plain in texts.items() if plain in names}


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


def _unknown(event: str, present: Counter[str]) -> InputError:
    """The error for an event that is not there, with the flag that would find it."""
    codes = {int(text) for text in present if text.isdecimal()}
    kinds = Counter(map(families(present).__getitem__, present.elements()))
    holding = [pattern for pattern in kinds if "*" in pattern and event.casefold() in pattern.casefold()]
    if event.isdecimal() and any(code > _LOW_BYTE and code & _LOW_BYTE == int(event) for code in codes):
        hint = f". If the lines above the eighth carry no cues, give --trigger-mask {_LOW_BYTE}"
    elif event == "0" and codes:
        hint = ". On a trigger channel 0 means no cue, so give such cues in a file with --markers"
    elif holding:
        hint = f". To pool numbered markers, give --condition '{event}={holding[0]}'"
    else:
        hint = ""
    there = listing((f"{text} ({count})" for text, count in kinds.most_common()), 24)
    return InputError(f"unknown event {event!r}: choose from the markers that there are, {there}{hint}")
