"""Turns markers into the cues of trials. Every command and function that cuts trials finds them here."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, pairwise
from typing import NamedTuple

from rtsync.errors import InputError, listing, log
from rtsync.files.markers.model import AT_CLOSE, Marker
from rtsync.offline.spans import Span

MARKED_BAD, SIMULTANEOUS, TOO_SHORT = "marked bad", "at one moment with another cue", "too short"
REPEATED = "repeated as its stream closed"

_SAME_MOMENT_SECONDS = 0.02  # An annotation and a trigger channel that tell of one cue lie no further apart.


class Cue(NamedTuple):
    run: int
    time: float
    label: str


class Dropped(NamedTuple):
    """A trial that is left out: the number of its recording, the time and the label of its cue, and the reason."""

    run: int
    time: float
    label: str
    reason: str
    """Such as ``"cut off"`` by the start or the end of its recording, ``"spoilt"``, or ``"marked bad"``."""


def find_cues(
    runs: Sequence[Sequence[Marker]], labels: Mapping[str, str], span: Span, in_blocks: bool
) -> tuple[list[Cue], list[int], list[Dropped]]:
    """The cues by run and then by time, the number of each one's block, and those that cannot be used.

    ``labels`` gives the condition of each marker's text that has one. With ``in_blocks``, each marker gives as
    many cues as its duration has room for spans.
    """
    length, numbers = span[1] - span[0], count()
    if in_blocks:
        _check_durations(runs, labels, length)
    found: list[tuple[Cue, int]] = []
    dropped: list[Dropped] = []
    for run, markers in enumerate(runs):
        bad = [(marker.time, marker.time + marker.duration) for marker in markers if marker.is_bad]
        named = [marker._replace(text=labels[marker.text]) for marker in markers if marker.text in labels]
        last = None
        for marker, reason in _judged(sorted(named)):
            if not (in_blocks and last and _goes_on(last, marker)):
                block = next(numbers)
            last, n_trials = marker, _room(marker, length) if in_blocks else 1
            if reason or not n_trials:
                dropped.append(Dropped(run, marker.time, marker.text, reason or TOO_SHORT))
                continue
            for index in range(n_trials):
                cue = Cue(run, marker.time + index * length, marker.text)
                if any(start < cue.time + span[1] and cue.time + span[0] < stop for start, stop in bad):
                    dropped.append(Dropped(*cue, MARKED_BAD))
                else:
                    found.append((cue, block))
    found.sort()
    cues = [cue for cue, _ in found]
    _warn(cues, dropped, length, in_blocks)
    return cues, [block for _, block in found], dropped


def _goes_on(last: Marker, marker: Marker) -> bool:
    """Whether a marker continues a block, as where a state is scored every few seconds."""
    return marker.text == last.text and marker.time <= last.time + last.duration + _SAME_MOMENT_SECONDS


def _room(marker: Marker, length: float) -> int:
    return int((marker.duration + _SAME_MOMENT_SECONDS) / length)


def _check_durations(runs: Sequence[Sequence[Marker]], labels: Mapping[str, str], length: float) -> None:
    named = [marker for markers in runs for marker in markers if marker.text in labels]
    lasting = {labels[marker.text] for marker in named if _room(marker, length)}
    if brief := [label for label in dict.fromkeys(labels.values()) if label not in lasting]:
        longest = max(marker.duration for marker in named if labels[marker.text] in brief)
        cause = f"last at most {longest:.3g} s, less than a window of {length:g} s" if longest else "have no duration"
        raise InputError(
            f"the markers of {listing(brief)} {cause}, so they are no blocks: "
            "give a trial's start and end with --span, such as --span 0.8,3.8"
        )


def _judged(markers: list[Marker]) -> Iterator[tuple[Marker, str]]:
    """Each cue once, however many markers tell of it, with the reason if it must be dropped."""
    yield from ((marker, REPEATED) for marker in markers if marker.source.endswith(AT_CLOSE))
    markers = [marker for marker in markers if not marker.source.endswith(AT_CLOSE)]
    for label in dict.fromkeys(marker.text for marker in markers):
        _check_sources(label, [marker for marker in markers if marker.text == label])
    repeated = []
    for moment in _moments(markers):
        source, told = Counter(marker.source for marker in moment).most_common(1)[0]
        if len({marker.text for marker in moment}) > 1:
            # One source's own markers are so many cues. Those of several sources may be the same ones.
            own = [marker for marker in moment if marker.source == source]
            others = {marker.text: marker for marker in moment if all(marker.text != one.text for one in own)}
            yield from ((marker, SIMULTANEOUS) for marker in (*own, *others.values()))
        else:
            repeated += [moment[0]] * (told > 1)
            yield moment[0]._replace(duration=max(marker.duration for marker in moment)), ""
    if repeated:
        log.warning("%d cues are given more than once at one moment, and count once: %s", len(repeated), _at(repeated))


def _moments(markers: list[Marker]) -> list[list[Marker]]:
    moments: list[list[Marker]] = []
    for marker in markers:
        if not moments or marker.time - moments[-1][-1].time > _SAME_MOMENT_SECONDS:
            moments.append([])
        moments[-1].append(marker)
    return moments


def _check_sources(label: str, markers: list[Marker]) -> None:
    """Sources may tell of the same cues. Where they tell of others, a code has two meanings."""
    moments = _moments(markers)
    counts = Counter(source for moment in moments for source in dict.fromkeys(marker.source for marker in moment))
    if max(counts.values()) < len(moments):
        sources = " and ".join(f"{source!r} ({n})" for source, n in counts.items())
        raise InputError(
            f"the event {label} comes at different times from {sources}: "
            f"choose the source of the cues, such as --markers {next(iter(counts))!r}, or if each source is a "
            f"condition, give --events {','.join(counts)!r}"
        )


def _warn(cues: list[Cue], dropped: list[Dropped], length: float, in_blocks: bool) -> None:
    if together := [cue for cue in dropped if cue.reason == SIMULTANEOUS]:
        log.warning(
            "%d cues of different events share a timestamp, as when a stimulus program stalls, and are dropped: %s",
            len(together), _at([Marker(cue.time, cue.label) for cue in together]),
        )  # fmt: skip
    least = length - _SAME_MOMENT_SECONDS
    if overlaps := sum(one.run == other.run and other.time - one.time < least for one, other in pairwise(cues)):
        remedy = "check the markers' durations" if in_blocks else "shorten --span"
        log.warning("%d trials overlap the next, so they are not independent: %s", overlaps, remedy)


def _at(markers: list[Marker]) -> str:
    return listing(f"{marker.text} at {marker.time:.2f} s" for marker in markers)
