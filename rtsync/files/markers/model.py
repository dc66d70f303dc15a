"""The one form in which every reader gives its markers."""

import re
from collections import Counter
from typing import NamedTuple

ANNOTATIONS = "annotations"
BIDS_EVENTS = "events.tsv"
EPOCHS = "epochs"
"""The source of the events of an epoched recording. Each lasts from its cue to the end of its epoch."""
AT_CLOSE = ", as it closed"
"""Follows the name of a stream, in the source of a last marker that its program may never have sent."""

_COMMENT = "(?:Comment/)?"  # It comes before an annotation that MNE has exported to BrainVision's format.
_BAD = re.compile(_COMMENT + "(BAD|[Bb]ad(?![a-z]))")  # MNE's BAD_ and BrainVision's Bad Interval, but no "badminton".
_BOUNDARY = re.compile(
    _COMMENT + "((edge |bad )?boundary|new segment/?.*|amplifier reconnected|bad_disconnection)", re.IGNORECASE
)
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_FEWEST_IN_FAMILY = 4  # Fewer are read more easily one by one.
_MOST_IN_FAMILY = 20  # More would fill the screen.
_MOST_OF_A_NUMBER = 2  # Markers that each come more often are classes, such as T0 to T9, and not counted trials.


class Marker(NamedTuple):
    """Something that happened during a recording."""

    time: float
    """Seconds, on the clock of the recording's timestamps, or else from its first sample."""
    text: str
    duration: float = 0.0
    """Seconds, or 0 for a moment."""
    source: str = ""
    """The stream, channel, column or file that it came from."""

    @property
    def is_bad(self) -> bool:
        """Whether it marks a stretch of EEG that must not be used."""
        return self.duration > 0 and self.source != EPOCHS and says_bad(self.text)

    @property
    def is_boundary(self) -> bool:
        """Whether it is worded as the annotations that mark a join between two stretches of EEG."""
        return bool(_BOUNDARY.fullmatch(self.text))

    def is_from(self, source: str) -> bool:
        """Whether it came from a source, or from a channel of it, which is written ``stream/channel``."""
        return f"{self.source.removesuffix(AT_CLOSE)}/".casefold().startswith(f"{source.strip().casefold()}/")


def says_bad(text: str) -> bool:
    return bool(_BAD.match(text))


def tells_of_eeg(text: str) -> bool:
    return says_bad(text) or bool(_BOUNDARY.fullmatch(text))


def families(counts: Counter[str]) -> dict[str, str]:
    """What each text is listed as: ``left_1``, ``left_2`` and so on as the pattern ``left_*``, others as they are."""
    members: dict[str, list[str]] = {}
    for text in counts:
        members.setdefault(_NUMBER.sub("*", text), []).append(text)
    listed = {text: text for text in counts}
    for pattern, texts in members.items():
        n_markers = sum(counts[text] for text in texts)
        are_numbered = len(texts) >= _FEWEST_IN_FAMILY and n_markers <= _MOST_OF_A_NUMBER * len(texts)
        if any(map(str.isalpha, pattern)) and (are_numbered or len(texts) > _MOST_IN_FAMILY):
            listed |= dict.fromkeys(texts, pattern)
    return listed
