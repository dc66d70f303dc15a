"""Decides which stream ``run`` connects to, at first and after a loss."""

from rtsync.errors import InputError, listing
from rtsync.lsl.discovery import Directory, Found
from rtsync.streams import StreamDescription, choose_stream


class SourceFinder:
    """After a loss, it never takes a stream that ran beside the lost one: that is somebody else's head."""

    def __init__(self, directory: Directory, wanted: str | None) -> None:
        self.detail = "looking for streams"
        self.current: StreamDescription | None = None
        self._directory = directory
        self._wanted = wanted
        self._others: set[tuple[str, str, str]] = set()
        self._twins: set[str] = set()
        self._refused: dict[str, str] = {}

    def find(self) -> Found | None:
        """The stream to use now, if there is one. Before the first connection, several are an error."""
        if not self._directory.settled:
            return None
        found = {stream.description.uid: stream for stream in self._directory.streams()}
        streams = [stream.description for stream in found.values()]
        usable = [
            s for s in streams if s.uid not in {*self._refused, *self._twins} and _identity(s) not in self._others
        ]
        if self.current:
            # A stream that has gone stays listed for a while, so of the same source take the newest.
            same = [stream for stream in usable if _identity(stream) == _identity(self.current)]
            if same:
                return found[same[-1].uid]
        try:
            chosen = choose_stream(usable, self._wanted)
        except InputError as error:
            if self.current is None:
                raise
            self.detail = f"waiting: {error}"
            return None
        seen = listing(f"{s}{self._refused.get(s.uid, '')}" for s in streams if s.is_signal)
        what = self._wanted or (self.current and self.current.name)
        self.detail = f"waiting for {repr(what) if what else 'an EEG stream'}"
        self.detail += f"; --stream could take {seen}" if seen else ""
        return found[chosen.uid] if chosen else None

    def note_others(self) -> None:
        """Call while samples arrive."""
        for stream, _ in self._directory.streams():
            if self.current is None or _identity(stream) != _identity(self.current):
                self._others.add(_identity(stream))
            elif not stream.source_id and stream.uid != self.current.uid:  # Only its uid tells it apart.
                self._twins.add(stream.uid)

    def replaced(self) -> bool:
        """Whether the current source has started anew."""
        current = self.current
        return current is not None and any(
            _identity(stream) == _identity(current) and stream.created_at > current.created_at
            for stream, _ in self._directory.streams()
            if stream.uid not in self._twins
        )

    def refuse(self, stream: StreamDescription) -> None:
        self._refused = {stream.uid: ", which was refused"}


def _identity(stream: StreamDescription) -> tuple[str, str, str]:
    return stream.name, stream.type, stream.source_id
