"""The one rule for "the same source", by which ``run``, ``subscribe`` and the monitor outlive a restart.

A new stream continues ours if it has the same name, type, host and source id, and was made after ours had ended.
A namesake that was there beside ours is somebody else. If it was a duplicate, which is equal to ours in all these,
and has gone too, then a new stream may be either, and we wait. All this goes by when streams were made and last
alive, so it does not matter when we look. Only a stream that is not yet listed cannot be judged: if a second one that
fits turns up after the first was taken, we stay and warn.
"""

import math
import re
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log
from rtsync.lsl.contact import LostError, NoAnswerError, greet
from rtsync.lsl.discovery import Directory, Found
from rtsync.lsl.inlet import Inlet
from rtsync.lsl.library import now
from rtsync.streams import RESULT_TYPE, StreamDescription

_LOOK_EVERY_S = 0.05  # A restart is taken up so soon after it is listed.
_WATCH_EVERY_S = 0.5  # While ours is there. liblsl's list changes only once a second, and reading it costs time.
_PATIENCE_S = 2.0  # What a stream gets to show that it is still there.
_HANDOVER_S = 0.1  # A program that replaces its outlet may open the new one so much before it closes the old.
_SILENCE_S = 2.0  # After so much silence, a stream that refuses new connections has sent all.
_HURRY_S = 10.0  # So long after a loss, a restart is likely, and is looked for more often.
_MADE_UP_ID = re.compile(r"-?\d{15,20}")  # What pylsl puts in for no source id, anew in each process.
_IN_DOUBT = (
    "a second %r with the same source id has appeared since the loss, so the one that was taken may be another "
    "person's: check it, and give each a name or source id of its own"
)


def _source_of(stream: StreamDescription) -> tuple[str, str]:
    """What a stream says of whose head it carries. Results have their EEG's, since their own id follows settings."""
    name, source_id = stream.name, stream.source_id
    if stream.type == RESULT_TYPE:
        name, source_id = (stream.desc.findtext(f"source/{key}", "") for key in ("name", "source_id"))
    return name, _MADE_UP_ID.sub("", source_id)


class _Answer(Enum):
    """What a stream does when we connect to it anew."""

    THERE = auto()
    NONE = auto()
    """Its program hangs, or the network is down. It may still exist."""
    GONE = auto()
    """Its port refuses us, or another stream has it."""


class _Standing(Enum):
    """What a namesake is to our stream. The first two turn into ``BESIDE`` if ours proves to have been there still."""

    SUCCESSOR = auto()
    """It was made after ours was last known to be there."""
    AMBIGUOUS = auto()
    """The same, but a duplicate was missing then, and it may continue that one."""
    BESIDE = auto()
    """It was there together with ours, so it is somebody else."""


@dataclass
class _Namesake:
    found: Found
    description: StreamDescription
    made_at: float
    """On the local LSL clock."""
    standing: _Standing


class Identity:
    """Watches the namesakes of an inlet's stream in the background. ``met`` hears of each that is somebody else."""

    def __init__(
        self, directory: Directory, inlet: Inlet, met: Callable[[StreamDescription], None] = lambda _: None
    ) -> None:
        self.objection = ""
        """Why no stream in reach is taken for the lost one, if any looks like it."""
        self._directory, self._inlet, self._met = directory, inlet, met
        self._namesakes: dict[str, _Namesake] = {}
        self._alive_at = self._asked_at = now()
        self._answer = _Answer.THERE  # What our stream said when it was last asked, at `_asked_at`.
        self._missing_duplicates = 0
        self._had_company = self._has_moved = False
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._watch, name="rtsync-identity", daemon=True)
        self._thread.start()

    def pull(self, timeout: float, wanted: int = 1) -> tuple[NDArray, NDArray[np.float64]]:
        """The present inlet's ``pull``. It also tells of a machine that lost power, and so closed no connection."""
        values, stamps = self._inlet.pull(timeout, wanted)
        refused = not len(stamps) and self._answer is _Answer.GONE
        if refused and now() - max(self._inlet.arrival, self._asked_at) > _SILENCE_S:
            raise LostError
        return values, stamps

    def reconnect(self, stopped: Callable[[], bool], backlog: int = 360) -> Inlet | None:
        """After a loss, wait for the same source and give an open inlet, or None once ``stopped``."""
        lost_at = now()
        if self._inlet.ended:
            self._directory.forget(self._inlet.description.uid)
        while not stopped():
            if now() - lost_at < _HURRY_S:
                self._directory.hurry()
            with self._lock:
                found = self._successor()
                if found is not None:
                    try:
                        inlet = Inlet(found, stopped, backlog)
                        inlet.open()
                    except LostError:
                        self._directory.forget(found.description.uid)
                        self._namesakes.pop(found.description.uid, None)
                        continue
                    self._has_moved |= self._namesakes.pop(found.description.uid, None) is not None
                    self._inlet, self._alive_at = inlet, inlet.alive_at
                    self._answer, self.objection = _Answer.THERE, ""
                    return inlet
            self._closed.wait(_LOOK_EVERY_S)
        return None

    def close(self) -> None:
        self._closed.set()
        self._thread.join(1.0)

    def _successor(self) -> Found | None:
        ours = self._inlet.description
        listed = {found.description.uid for found in self._directory.streams()}
        if ours.uid in listed:  # Perhaps only the connection broke.
            return self._inlet.found
        self._look()
        judged = [(one, self._against(one)) for uid, one in self._namesakes.items() if uid in listed]
        fitting = [one.found for one, against in judged if not against]
        reasons = [against for _, against in judged if against]
        if len(fitting) > 1:
            reasons.append("is one of several that came at once")
        if len(fitting) == 1:
            return fitting[0]
        objection = f"another {ours.name!r} is not taken, since it {listing(dict.fromkeys(reasons))}" if reasons else ""
        if objection and objection != self.objection:
            log.warning("%s", objection)
        self.objection = objection
        return None

    def _against(self, other: _Namesake) -> str:
        ours, theirs = self._inlet.description, other.description
        if other.standing is _Standing.BESIDE:
            return "ran beside this one"
        if theirs.hostname != ours.hostname:
            return f"comes from another machine ({theirs.hostname})"
        if _source_of(theirs) == _source_of(ours):
            ambiguous = other.standing is _Standing.AMBIGUOUS
            return "may be the one that ran beside this one, started again" if ambiguous else ""
        if not ours.is_ours:
            return f"has another source id ({theirs.source_id})"
        return "has another EEG source, and two runs have used this name" if self._had_company else ""

    def _watch(self) -> None:
        while not self._closed.wait(_WATCH_EVERY_S):
            with self._lock, suppress(InputError):  # Out of files. After a loss, `reconnect` tells of it.
                self._look()

    def _look(self) -> None:
        ours = self._inlet.description
        for found in self._directory.streams():
            stream = found.description
            if (stream.name, stream.type) == (ours.name, ours.type) and stream.uid not in (ours.uid, *self._namesakes):
                try:
                    self._meet(found)
                except LostError:
                    self._directory.forget(stream.uid)
        self._mark_those_beside()

    def _meet(self, found: Found) -> None:
        """Enter a new namesake: when was it made, was ours still there, and is a duplicate missing?"""
        seen_at = now()
        with closing(Inlet(found, lambda: self._closed.is_set() or now() > seen_at + 2 * _PATIENCE_S)) as other:
            self._asked_at = now()
            self._answer = self._ask(self._inlet.found)
            if self._answer is _Answer.THERE:
                self._alive_at = self._asked_at
            made_at = self._made_at(other, seen_at)
        self._mark_those_beside()
        self._count_missing_duplicates()
        standing = _Standing.AMBIGUOUS if self._missing_duplicates else _Standing.SUCCESSOR
        self._namesakes[found.description.uid] = _Namesake(found, other.description, made_at, standing)

    def _ask(self, found: Found) -> _Answer:
        try:
            greet(found.info, _PATIENCE_S, self._closed.is_set)
        except NoAnswerError:
            return _Answer.NONE
        except LostError:
            return _Answer.GONE
        return _Answer.THERE

    def _made_at(self, other: Inlet, seen_at: float) -> float:
        """When a namesake was made, on the local LSL clock. Its header tells that only on its own machine's clock."""
        by_our_offset = other.description.created_at + self._inlet.correction
        same_host = other.host.name == self._inlet.host.name
        if same_host and self._known_alive_at() - _HANDOVER_S <= by_our_offset <= seen_at:
            return by_our_offset  # It fits a restart, and so the clock is the one that we know.
        if self._answer is _Answer.THERE:
            return -math.inf  # Both are there now, so the time does not matter.
        other.synchronise()  # It is older than our stream's end, or its machine has been restarted with a new clock.
        if other.host.measured or other.host.local:
            return min(other.description.created_at + other.correction, seen_at)
        return seen_at

    def _count_missing_duplicates(self) -> None:
        """Drop the namesakes that have gone. One that does not answer stays, since it has not started again."""
        for uid, other in list(self._namesakes.items()):
            if self._ask(other.found) is _Answer.GONE:
                del self._namesakes[uid]
                self._directory.forget(uid)
                if other.standing is _Standing.BESIDE and self._is_duplicate(other):
                    self._missing_duplicates += 1

    def _mark_those_beside(self) -> None:
        for other in self._namesakes.values():
            if other.standing is not _Standing.BESIDE and other.made_at < self._known_alive_at() - _HANDOVER_S:
                if other.standing is _Standing.AMBIGUOUS and self._is_duplicate(other):  # So it was the missing one.
                    self._missing_duplicates = max(0, self._missing_duplicates - 1)
                elif self._has_moved and self._is_duplicate(other) and not other.description.is_ours:
                    log.warning(_IN_DOUBT, other.description.name)
                other.standing, self._had_company = _Standing.BESIDE, True
                self._met(other.description)

    def _is_duplicate(self, other: _Namesake) -> bool:
        ours, theirs = self._inlet.description, other.description
        return (theirs.hostname, _source_of(theirs)) == (ours.hostname, _source_of(ours))

    def _known_alive_at(self) -> float:
        return max(self._alive_at, self._inlet.alive_at)
