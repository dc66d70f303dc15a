"""Finds the streams that ``run`` starts with. After a loss, ``Identity`` decides."""

from collections.abc import Callable

from rtsync.errors import InputError, listing
from rtsync.lsl.discovery import Directory, Found
from rtsync.lsl.inlet import Inlet, LostError
from rtsync.settings import Settings
from rtsync.streams import StreamDescription, choose_stream


class SourceFinder:
    """Looks for one stream, or one for each person. ``details`` says for each what it still waits for."""

    def __init__(self, directory: Directory, settings: Settings) -> None:
        self.people: list[tuple[str, str | None]] = [*settings.people] or [("", settings.stream)]
        self.details = ["looking for streams"] * len(self.people)
        self._directory = directory

    def connect(self, stopped: Callable[[], bool]) -> list[Inlet] | None:
        """An inlet for each, not yet open, if all are there. Several streams that fit one are an error."""
        if not self._directory.settled:
            return None
        listed = {found.description.uid: found for found in self._directory.streams()}
        streams = [found.description for found in listed.values()]
        chosen = [self._choose(streams, person, wanted) for person, wanted in self.people]
        self._check_distinct(chosen)
        self.details = [
            "" if stream else waiting_for(wanted, [one for one in streams if one not in chosen], person)
            for (person, wanted), stream in zip(self.people, chosen, strict=True)
        ]
        return self._connect([listed[stream.uid] for stream in chosen if stream], stopped) if all(chosen) else None

    @staticmethod
    def _choose(streams: list[StreamDescription], person: str, wanted: str | None) -> StreamDescription | None:
        try:
            return choose_stream(streams, wanted)
        except InputError as error:
            raise InputError(str(error).replace("--stream", _flag(person))) from None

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
                return None
        return inlets


def _flag(person: str) -> str:
    return f"--person {person}=STREAM" if person else "--stream"


def waiting_for(wanted: str | None, streams: list[StreamDescription], person: str) -> str:
    """What is waited for, and which of ``streams`` the user could name instead."""
    others = listing(str(stream) for stream in streams if stream.is_signal and not stream.is_triggers)
    offer = f"; {_flag(person)} could take {others}" if others else ""
    return f"waiting for {repr(wanted) if wanted else 'an EEG stream'}{offer}"
