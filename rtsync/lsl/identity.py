"""The one rule for "the same source", by which ``run``, ``subscribe`` and the monitor outlive a restart.

A new stream continues ours if it has the same name, type, host and badge, and was made after ours had ended.
One that was there beside ours is somebody else. If such a twin has gone too, the new stream may be either, and
we wait. All this goes by when streams were made and last alive, so it does not matter when we look.
"""

import math
import re
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import listing, log
from rtsync.lsl.contact import LostError, NoAnswerError, greet
from rtsync.lsl.discovery import Directory, Found
from rtsync.lsl.inlet import Inlet
from rtsync.lsl.library import load_pylsl
from rtsync.streams import RESULT_TYPE, StreamDescription

_LOOK_EVERY = 0.05
_PATIENCE = 2.0  # Seconds that a stream gets to show that it is still there.
_HANDOVER = 0.1  # Seconds by which a program that replaces its outlet may open the new one first.
_SILENCE = 2.0  # Seconds of silence after which a stream that refuses new connections has sent all.
_HURRY = 10.0  # Seconds after a loss in which a restart is looked for more often.
_MADE_UP_ID = re.compile(r"-?\d{15,20}")  # What pylsl puts in for no source id, anew in each process.


def _badge(stream: StreamDescription) -> tuple[str, str]:
    """What a stream says of whose head it carries. Results have their EEG's, since their own id follows settings."""
    name, source_id = stream.name, stream.source_id
    if stream.type == RESULT_TYPE:
        name, source_id = (stream.desc.findtext(f"source/{key}", "") for key in ("name", "source_id"))
    return name, _MADE_UP_ID.sub("", source_id)


@dataclass
class _Namesake:
    found: Found
    description: StreamDescription
    born: float
    """On the local LSL clock."""
    doubtful: bool
    """Whether a twin of ours was missing when it came."""
    beside: bool = False


class Identity:
    """Watches the namesakes of an inlet's stream in the background. ``met`` hears of each that is somebody else."""

    def __init__(
        self, directory: Directory, inlet: Inlet, met: Callable[[StreamDescription], None] = lambda _: None
    ) -> None:
        self.objection = ""
        """Why no stream in reach is taken for the lost one, if any looks like it."""
        self._directory, self._inlet, self._met = directory, inlet, met
        self._now: Callable[[], float] = load_pylsl().local_clock
        self._namesakes: dict[str, _Namesake] = {}
        self._alive_at = self._asked_at = self._now()
        self._vanished = False
        self._missing_twins = 0
        self._had_company = False
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._scout = threading.Thread(target=self._watch, name="rtsync-identity", daemon=True)
        self._scout.start()

    def pull(self, timeout: float, wanted: int = 1) -> tuple[NDArray, NDArray[np.float64]]:
        """The present inlet's ``pull``. It also tells of a machine that lost power, and so closed no connection."""
        values, stamps = self._inlet.pull(timeout, wanted)
        if self._vanished and not len(stamps) and self._now() - max(self._inlet.arrival, self._asked_at) > _SILENCE:
            raise LostError
        return values, stamps

    def reconnect(self, stopped: Callable[[], bool], backlog: int = 360) -> Inlet | None:
        """After a loss, wait for the same source and give an open inlet, or None once ``stopped``."""
        lost_at = self._now()
        if self._inlet.ended:
            self._directory.forget(self._inlet.description.uid)
        while not stopped():
            if self._now() - lost_at < _HURRY:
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
                    self._namesakes.pop(found.description.uid, None)
                    self._inlet, self._alive_at, self._vanished, self.objection = inlet, inlet.alive_at, False, ""
                    return inlet
            self._closed.wait(_LOOK_EVERY)
        return None

    def close(self) -> None:
        self._closed.set()
        self._scout.join(1.0)

    def _successor(self) -> Found | None:
        ours = self._inlet.description
        listed = {found.description.uid for found in self._directory.streams()}
        if ours.uid in listed:  # Perhaps only the connection broke.
            return self._inlet.found
        self._look()
        verdicts = [(one, self._against(one)) for uid, one in self._namesakes.items() if uid in listed]
        fitting = [one.found for one, against in verdicts if not against]
        reasons = [against for _, against in verdicts if against]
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
        if other.beside:
            return "ran beside this one"
        if theirs.hostname != ours.hostname:
            return f"comes from another machine ({theirs.hostname})"
        if _badge(theirs) == _badge(ours):
            return "may be the one that ran beside this one, started again" if other.doubtful else ""
        if not ours.is_ours:
            return f"has another source id ({theirs.source_id})"
        return "has another EEG source, and two runs have used this name" if self._had_company else ""

    def _watch(self) -> None:
        while not self._closed.wait(_LOOK_EVERY):
            with self._lock:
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
        sighted = self._now()
        with closing(Inlet(found, lambda: self._closed.is_set() or self._now() > sighted + 2 * _PATIENCE)) as other:
            asked = self._asked_at = self._now()
            try:
                greet(self._inlet.found.info, _PATIENCE, self._closed.is_set)
                self._alive_at = asked
            except LostError as error:
                self._vanished = not isinstance(error, NoAnswerError)
            born = other.description.created_at + self._inlet.correction
            if other.host.name != self._inlet.host.name or not self._known_alive_at() - _HANDOVER <= born <= sighted:
                born = self._measure_birth(other) if self._alive_at < asked else -math.inf
        self._count_missing_twins()
        self._namesakes[found.description.uid] = _Namesake(
            found, other.description, min(born, sighted), doubtful=self._missing_twins > 0
        )

    @staticmethod
    def _measure_birth(other: Inlet) -> float:
        """By the stream's own clock, which is not ours' if its machine has been restarted."""
        other.synchronise()
        known = other.host.measured or other.host.local
        return other.description.created_at + other.correction if known else math.inf

    def _count_missing_twins(self) -> None:
        self._mark_those_beside()
        for uid, other in list(self._namesakes.items()):
            try:
                with suppress(NoAnswerError):  # A program that hangs has not started again.
                    greet(other.found.info, _PATIENCE, self._closed.is_set)
            except LostError:
                del self._namesakes[uid]
                self._directory.forget(uid)
                self._missing_twins += other.beside and self._is_twin(other)

    def _mark_those_beside(self) -> None:
        for other in self._namesakes.values():
            if not other.beside and other.born < self._known_alive_at() - _HANDOVER:
                other.beside = self._had_company = True
                if other.doubtful and self._is_twin(other):  # It was the missing one, then.
                    self._missing_twins = max(0, self._missing_twins - 1)
                self._met(other.description)

    def _is_twin(self, other: _Namesake) -> bool:
        ours, theirs = self._inlet.description, other.description
        return (theirs.hostname, _badge(theirs)) == (ours.hostname, _badge(ours))

    def _known_alive_at(self) -> float:
        return max(self._alive_at, self._inlet.alive_at)
