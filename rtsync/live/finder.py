"""Finds the streams that ``run`` starts with, or offers them to the user. After a loss, ``Identity`` decides."""

import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from string import ascii_lowercase
from typing import Any

from rtsync.errors import InputError, listing
from rtsync.limits import MAX_PEOPLE
from rtsync.live.status import StreamChoice
from rtsync.lsl.discovery import Directory, Found
from rtsync.lsl.inlet import Inlet, LostError
from rtsync.lsl.library import now
from rtsync.settings import Settings
from rtsync.streams import StreamDescription, choose_stream

_ROUND_S = 3.0  # liblsl takes up to 1.75 s to ask everywhere once, and the streams of a group come over a second.


class SourceFinder:
    """Looks for one stream, or one for each person. ``details`` says for each what it still waits for."""

    def __init__(self, directory: Directory, settings: Settings) -> None:
        self.people: list[tuple[str, str | None]] = [*settings.people] or [("", settings.stream)]
        self.details = ["looking for streams"] * len(self.people)
        self.choices: list[StreamChoice] = []
        """What the user could pick, where the settings leave it open."""
        self._directory = directory
        self._asked = False  # From then on only a pick counts: the stream that is left over may be somebody else's.
        # Headsets that appear together are not listed together, so a new one is taken only after a fresh search.
        self._fresh = None if directory.settled else directory

    def connect(self, stopped: Callable[[], bool], can_ask: bool = False) -> list[Inlet] | None:
        """An inlet for each, not yet open, if all are there. Unless the user can be asked, doubt is an error."""
        if not self._directory.settled:
            return None
        searched = self._fresh is not None and self._fresh.settled
        listed = self._listed()
        streams = [found.description for found in listed.values()]
        try:
            chosen = [_choose(streams, person, wanted) for person, wanted in self.people]
            self._check_distinct(chosen)
        except InputError:
            if not can_ask:
                raise
            self._asked = True
        if self._asked and can_ask:
            self.details, self.choices = ["pick a stream in the monitor"] * len(self.people), _offer(streams)
            return None
        found = [listed[stream.uid] for stream in chosen if stream]
        if len(found) < len(chosen):
            self._fresh, self.choices = None, _offer(streams) if can_ask else []
            self.details = [
                "" if stream else waiting_for(wanted, [one for one in streams if one not in chosen], person)
                for (person, wanted), stream in zip(self.people, chosen, strict=True)
            ]
            return None
        if searched or all(_is_long_known(one.description) for one in found):
            return self._connect(found, stopped)
        self._fresh = self._fresh or Directory()
        self.details, self.choices = ["found a stream, and looking for others"] * len(self.people), []
        return None

    def pick(self, uids: Sequence[str], stopped: Callable[[], bool]) -> tuple[list[Inlet], dict[str, Any]]:
        """The inlets of the user's choice, and the settings that name it. Several in place of one make people."""
        people = [person for person, _ in self.people if person] or [*ascii_lowercase[: min(len(uids), MAX_PEOPLE)]]
        if not len(uids) == len(set(uids)) == len(people):
            raise InputError(f"pick a stream of their own for each of {listing(people)}")
        listed = self._listed()
        inlets = self._connect([listed[uid] for uid in uids], stopped) if listed.keys() >= set(uids) else None
        if inlets is None:
            raise InputError("a stream that was picked has gone: pick again")
        streams = [found.description for found in listed.values()]
        names = [_name_among(streams, listed[uid].description) for uid in uids]
        if len(names) == 1 and not self.people[0][0]:
            return inlets, {"stream": names[0]}
        return inlets, {"stream": None, "people": [*zip(people, names, strict=True)]}

    def _listed(self) -> dict[str, Found]:
        others = self._fresh.streams() if self._fresh else []
        return {found.description.uid: found for found in (*self._directory.streams(), *others)}

    def _check_distinct(self, chosen: list[StreamDescription | None]) -> None:
        for index, stream in enumerate(chosen):
            if stream and chosen.index(stream) < index:
                first, second = self.people[chosen.index(stream)][0], self.people[index][0]
                raise InputError(f"{first} and {second} both have the stream {stream.name!r}: give each their own")

    def _connect(self, chosen: list[Found], stopped: Callable[[], bool]) -> list[Inlet] | None:
        inlets = []
        for found in chosen:
            try:
                inlets.append(Inlet(found, stopped))
            except LostError:
                self._directory.forget(found.description.uid)
                self._fresh = None
                for inlet in inlets:
                    inlet.close()
                return None
        return inlets


def _is_long_known(stream: StreamDescription) -> bool:
    """Whether all that appeared with it must have been listed. Another machine's clock cannot tell us that."""
    return stream.hostname == socket.gethostname() and now() - stream.created_at > _ROUND_S


def _choose(streams: list[StreamDescription], person: str, wanted: str | None) -> StreamDescription | None:
    try:
        return choose_stream(streams, wanted)
    except InputError as error:
        raise InputError(str(error).replace("--stream", _flag(person))) from None


def _name_among(streams: list[StreamDescription], stream: StreamDescription) -> str:
    """What a user would have given to ``--stream`` for it, so that the outlets get the same source ids."""
    for name in (stream.name, stream.source_id):
        with suppress(InputError):
            if name and choose_stream(streams, name) == stream:
                return name
    return stream.uid


def _candidates(streams: list[StreamDescription]) -> list[StreamDescription]:
    return [stream for stream in streams if stream.is_signal and not stream.is_triggers]


def _offer(streams: list[StreamDescription]) -> list[StreamChoice]:
    choices = []
    for stream in sorted(_candidates(streams), key=lambda stream: stream.type.lower() != "eeg"):
        name = _name_among(streams, stream)
        mark = "" if name == stream.name else f", {stream.source_id if name == stream.source_id else stream.uid[:8]}"
        choices.append(StreamChoice(stream.uid, f"{stream} on {stream.hostname}{mark}"))
    return choices


def _flag(person: str) -> str:
    return f"--person {person}=STREAM" if person else "--stream"


def waiting_for(wanted: str | None, streams: list[StreamDescription], person: str) -> str:
    """What is waited for, and which of ``streams`` the user could name instead."""
    others = listing(map(str, _candidates(streams)))
    offer = f"; {_flag(person)} could take {others}" if others else ""
    return f"waiting for {repr(wanted) if wanted else 'an EEG stream'}{offer}"
