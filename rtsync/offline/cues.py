"""Finds the markers that start trials."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from rtsync.errors import InputError, listing, log
from rtsync.offline.spans import Span
from rtsync.settings import parsing

_SAME_MOMENT = 0.02  # Seconds within which an annotation and a trigger channel tell of one cue.

Markers = Sequence[Sequence[tuple[float, str]]]
"""The time and the text of each marker of each run."""


class Cue(NamedTuple):
    run: int
    time: float
    label: str


def checked_events(value: Any, markers: Markers) -> list[str]:
    """Marker texts from a list or from ``"A,B"``. A comma that belongs to one of ``markers`` does not separate."""
    try:
        events = [str(event) for event in parsing.as_items(value)]
    except InputError:
        raise InputError("no event is named: give the markers that start trials, such as --events T1,T2") from None
    if isinstance(value, str):
        known = {_plain(text).casefold() for run in markers for _, text in run}
        events = _regrouped(value.split(","), known) or events
    for event, count in Counter(map(_plain, events)).items():
        if count > 1:
            raise InputError(f"the event {event!r} is named twice: name each once")
    return events


def _regrouped(parts: list[str], known: set[str]) -> list[str] | None:
    """The parts, joined again by as few commas as make each a known marker, if there is such a way."""
    if not parts:
        return []
    for count in range(1, len(parts) + 1):
        first = ",".join(parts[:count]).strip()
        if _plain(first).casefold() in known and (rest := _regrouped(parts[count:], known)) is not None:
            return [first, *rest]
    return None


def find_cues(markers: Markers, events: Sequence[str], span: Span, fewest: int) -> list[Cue]:
    """The cues among each run's markers, by run and then by time. Each event must have ``fewest`` of them."""
    present = Counter(_plain(text) for run in markers for _, text in run)
    if not present:
        raise InputError(
            "there are no markers, so there are no trials: record the cues as annotations, "
            "a trigger channel, a marker stream or a marker column"
        )
    labels = {_found(event, present): event for event in events}
    if len(labels) < len(events):
        raise InputError(f"two of the events {listing(events)} are one marker: name each once")
    cues: list[Cue] = []
    for number, run in enumerate(markers):
        latest: dict[str, float] = {}
        for time, text in sorted(run):
            label = labels.get(_plain(text))
            if label is not None and (label not in latest or time - latest[label] > _SAME_MOMENT):
                latest[label] = time
                cues.append(Cue(number, time, label))

    counts = Counter(cue.label for cue in cues)
    if rare := [f"{event} has {counts[event]}" for event in events if counts[event] < fewest]:
        raise InputError(f"too few trials: each event needs {fewest}, and {listing(rare)}: record more")
    length = span[1] - span[0] - _SAME_MOMENT
    if overlaps := sum(one.run == other.run and other.time - one.time < length for one, other in pairwise(cues)):
        log.warning("%d trials overlap the next, so they are not independent: shorten --span", overlaps)
    return cues


def _plain(text: str) -> str:
    """A marker without its padding, and a whole number without the ``.0`` that some programs give it."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", " ".join(text.split()))


def _found(event: str, present: Counter[str]) -> str:
    """The marker that ``event`` names. Case counts only where it tells two markers apart."""
    name = _plain(event)
    matches = [name] if name in present else [text for text in present if text.casefold() == name.casefold()]
    if len(matches) != 1:
        there = listing((f"{text} ({count})" for text, count in present.most_common()), 24)
        raise InputError(f"unknown event {event!r}: choose from the markers that there are, {there}")
    return matches[0]
