"""Markers from channels that carry codes: BioSemi's status, stim channels, and the marker channels of streams."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsync.montage.electrodes import Channel

Markers = list[tuple[float, str]]

_KINDS = re.compile(r"stim|trig|marker|event", re.IGNORECASE)
_LABELS = re.compile(r"marker|event|trig(?!o)|annotation|(?<![a-z])(stim|sti(?![a-z])|trg)|^status$", re.IGNORECASE)
_ABOUT_EVENTS = re.compile(r"index|markertype|date|time|duration|count", re.IGNORECASE)
_COMBINED = ("STI 014", "STI101")  # MNE's sum of the lines that each have a channel of their own too.
_BIOSEMI = ("status", "trig1")
_BIOSEMI_CODE = 0xFFFF  # The bits above these hold the state of the amplifier.
_LARGEST_CODE = 2**53
_ANALOGUE = 0.5  # A channel that changes at more than this share of its samples carries no codes.
_LEAST_TO_JUDGE = 50


def is_trigger(channel: Channel) -> bool:
    """Whether its type or its label says that a channel carries events, and not merely their number or length."""
    named = _KINDS.match(channel.kind.strip()) or _LABELS.search(channel.label.strip())
    return bool(named) and not _ABOUT_EVENTS.search(channel.label)


def code_text(value: float) -> str:
    """A number as a marker's text: 7.0 is ``7``."""
    return str(int(value)) if float(value).is_integer() else str(value)


class Triggers:
    """Follows the trigger channels of one recording. Each change to a code above zero is a marker."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        found = [index for index, channel in enumerate(channels) if is_trigger(channel)]
        self.columns = [index for index in found if channels[index].label in _COMBINED] or found
        self._biosemi = [channels[index].label.strip().lower() in _BIOSEMI for index in self.columns]
        self._before: NDArray[np.int64] | None = None

    def find(self, data: NDArray) -> list[tuple[int, str]]:
        """The rows of the next block at which a code begins, with the codes."""
        if not self.columns or not len(data):
            return []
        values = np.nan_to_num(data[:, self.columns].astype(np.float64))
        codes = np.rint(values.clip(-_LARGEST_CODE, _LARGEST_CODE)).astype(np.int64)
        codes[:, self._biosemi] &= _BIOSEMI_CODE
        changed = np.diff(codes, axis=0, prepend=self._resting(codes) if self._before is None else self._before) != 0
        self._before = codes[-1:]
        if len(codes) >= _LEAST_TO_JUDGE:
            changed &= changed.mean(axis=0) <= _ANALOGUE
        return [(row, str(codes[row, column])) for row, column in np.argwhere(changed & (codes > 0)).tolist()]

    @staticmethod
    def _resting(codes: NDArray[np.int64]) -> NDArray[np.int64]:
        """What came before the first sample. A port that is mostly at zero rests there, and others where they are."""
        return np.where(2 * (codes == 0).sum(axis=0) > len(codes), 0, codes[:1])
