"""The one form in which every reader gives its markers."""

from typing import NamedTuple


class Marker(NamedTuple):
    """Something that happened during a recording."""

    time: float
    """Seconds, on the clock of the recording's timestamps, or else from its first sample."""
    text: str
    duration: float = 0.0
    """Seconds, or 0 for a moment."""
    source: str = ""
    """The stream, channel, column or file that it came from."""
