"""Markers from channels that carry codes: BioSemi's status, stim channels, and sampled marker streams."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import listing, log
from rtsync.files.markers.model import Marker
from rtsync.montage.electrodes import Channel

_KINDS = re.compile(r"stim|trig|marker|event", re.IGNORECASE)
_LABELS = re.compile(r"marker|event|trig(?!o)|annotation|(?<![a-z])(stim|sti(?![a-z])|trg)|^status$", re.IGNORECASE)
_ABOUT_EVENTS = re.compile(r"index|markertype|date|time|duration|count", re.IGNORECASE)
_CODE = re.compile(r"([1-9][0-9]{0,14})(\.0)?")  # EEGLAB's codes reach MNE as 7.0.
_COMBINED = ("STI 014", "STI101")  # MNE's sum of the lines that each have a channel of their own too.
_BIOSEMI = ("status", "trig1")
_BIOSEMI_CODE = 0xFFFF  # The bits above these hold the state of the amplifier.
_LOW_BYTE = 0xFF
_LARGEST_CODE = 2**53
_NOTHING = -1  # What a channel holds between its cues where 0 is a code, if not NaN.
_ANALOGUE_SHARE = 0.5  # A channel that changes at more than this share of its samples carries no codes.
_LEAST_SAMPLES = 50  # Fewer do not tell whether it does.
_SETTLING_SECONDS = 0.001  # The lines of a port switch within this time of one another, or within a sample.
_SLOWEST_PORT_HZ = 50.0  # At lower rates, one sample is long enough to be meant.
_STUCK_SHARE = 0.9  # A line that is high for more than this share of the time is not sending cues.
_FLICKER_HZ = 20.0  # Nor is one that changes more often than this throughout.
_LOWEST_BUTTON = 16  # Below this line, codes such as 1, 3, 7 follow one another by design.
_BITS = 1 << np.arange(24)


def is_trigger(channel: Channel) -> bool:
    """Whether its type or its label says that a channel carries events, and not merely their number or length."""
    named = _KINDS.match(channel.kind.strip()) or _LABELS.search(channel.label.strip())
    return bool(named) and not _ABOUT_EVENTS.search(channel.label)


def code_text(value: float) -> str:
    """A number as a marker's text: 7.0 is ``7``."""
    return str(int(value)) if float(value).is_integer() else str(value)


def masked(markers: Iterable[Marker], mask: int | None) -> list[Marker]:
    """The markers, with only the bits of ``mask`` in their codes. A code of which nothing is left is no marker."""
    kept = []
    for marker in markers:
        if mask is None or not (code := _CODE.fullmatch(marker.text)):
            kept.append(marker)
        elif left := int(code[1]) & mask:
            kept.append(marker._replace(text=str(left)))
    return kept


def trigger_columns(channels: Sequence[Channel]) -> list[int]:
    found = [index for index, channel in enumerate(channels) if is_trigger(channel)]
    return [index for index in found if channels[index].label in _COMBINED] or found


def whole_numbers(values: NDArray) -> NDArray[np.int64]:
    known = np.nan_to_num(values.astype(np.float64), nan=_NOTHING)
    return np.rint(known.clip(-_LARGEST_CODE, _LARGEST_CODE)).astype(np.int64)


class TriggerReader:
    """Follows some trigger channels. Each change to a code is a marker, unless it is a glitch on the way to another."""

    def __init__(self, channels: dict[int, str], sfreq: float, mask: int | None) -> None:
        """``channels`` gives the name of each column that is to be followed."""
        self._ports = {column: _Port(name, sfreq, mask) for column, name in channels.items()}

    def read(self, data: NDArray, times: NDArray[np.float64]) -> list[Marker]:
        """The markers of the next samples. One in the very last of them may come with the following call."""
        ports = self._ports.items() if len(data) else ()
        return sorted(marker for column, port in ports for marker in port.read(data[:, column], times))

    def finish(self) -> list[Marker]:
        """What still waits at the end. It also warns of lines that seem to carry no cues."""
        return sorted(marker for port in self._ports.values() for marker in port.finish())


class _Level(NamedTuple):
    """Consecutive samples with one code."""

    code: int
    time: float
    n_samples: int


class _Port:
    """One trigger channel. Brief levels wait until the next steady one shows whether they were glitches."""

    def __init__(self, name: str, sfreq: float, mask: int | None) -> None:
        self._name, self._sfreq, self._is_masked = name, sfreq, mask is not None
        self._mask = (mask or -1) & (_BIOSEMI_CODE if name.strip().lower() in _BIOSEMI else -1)
        self._glitch_samples = max(1, round(_SETTLING_SECONDS * sfreq)) if sfreq >= _SLOWEST_PORT_HZ else 0
        self._steady: int | None = None
        self._brief: list[_Level] = []
        self._lowest_code = 1
        self._lines = _LineUse()

    def read(self, values: NDArray, times: NDArray[np.float64]) -> list[Marker]:
        codes = whole_numbers(values)
        codes = np.where(codes == _NOTHING, _NOTHING, codes & self._mask)
        if self._steady is None:  # A port that is mostly at zero rests there, and others where they begin.
            self._steady = 0 if 2 * np.sum(codes == 0) > len(codes) else int(codes[0])
            self._lowest_code = 0 if 2 * np.sum(codes == _NOTHING) > len(codes) else 1
        starts = np.flatnonzero(np.diff(codes, prepend=codes[0] + 1))
        lengths = np.diff(starts, append=len(codes))
        self._lines.count(codes[starts], lengths)
        if len(codes) >= _LEAST_SAMPLES and len(starts) > _ANALOGUE_SHARE * len(codes):
            self._steady, self._brief = int(codes[-1]), []
            return []
        markers = []
        for level in map(_Level, codes[starts].tolist(), times[starts].tolist(), lengths.tolist()):
            markers += self._take(level)
        return markers

    def finish(self) -> list[Marker]:
        if not self._is_masked and (foreign := self._lines.foreign(self._sfreq)):
            numbers = [str(line + 1) for line in range(foreign.bit_length()) if foreign >> line & 1]
            log.warning(
                "%s has codes in which a button or a floating input seems to take part (line %s). If so, cues are "
                "misread: give --trigger-mask %d", self._name, listing(numbers), self._lines.mask_without(foreign),
            )  # fmt: skip
        return self._markers(self._brief)

    def _take(self, level: _Level) -> list[Marker]:
        if self._brief and self._brief[-1].code == level.code:  # It goes on from the samples before.
            begun = self._brief.pop()
            level = begun._replace(n_samples=begun.n_samples + level.n_samples)
        elif not self._brief and level.code == self._steady:
            return []
        if level.n_samples <= self._glitch_samples and level.code > 0:
            self._brief.append(level)
            return []
        before, after = max(self._steady or 0, 0), max(level.code, 0)
        between, self._brief = self._brief, []
        # While a port switches, each of its lines has its old state or its new one.
        if between and not any((one.code ^ before) & (one.code ^ after) for one in between):
            level, between = level._replace(time=between[0].time), []
        return self._markers([*between, level])

    def _markers(self, levels: list[_Level]) -> list[Marker]:
        for level in levels:
            self._lines.follow(self._steady or 0, level.code)
            self._steady = level.code
        return [Marker(one.time, str(one.code), 0.0, self._name) for one in levels if one.code >= self._lowest_code]


class _LineUse:
    """How the lines of a port behave, which gives away those that belong to a button or to nothing."""

    def __init__(self) -> None:
        self._n_samples = 0
        self._high, self._changes = np.zeros((2, len(_BITS)), np.int64)
        self._lower = self._upper = 0
        """The lines of the lower and of the upper code, wherever one code came or went while another stayed."""

    def count(self, codes: NDArray[np.int64], lengths: NDArray[np.intp]) -> None:
        high = (codes.clip(0)[:, None] & _BITS) > 0
        self._n_samples += int(lengths.sum())
        self._high += lengths @ high
        self._changes += np.sum(high[1:] != high[:-1], axis=0)

    def follow(self, before: int, after: int) -> None:
        if min(before, after) > 0 and before & after in (before, after):
            lower, upper = sorted((before & after, before ^ after))
            self._lower, self._upper = self._lower | lower, self._upper | upper

    def foreign(self, sfreq: float) -> int:
        """The bits of the lines that seem to carry no cues, if there are others that do."""
        stuck = self._high > _STUCK_SHARE * self._n_samples
        flickering = self._changes > _FLICKER_HZ * max(self._n_samples / sfreq, 1.0)
        foreign = int(_BITS[stuck | flickering].sum())
        lowest_upper = self._upper & -self._upper
        if lowest_upper >= _LOWEST_BUTTON and lowest_upper > self._lower:
            foreign |= self._upper
        return foreign if int(_BITS[self._changes > 0].sum()) & ~foreign else 0

    def mask_without(self, foreign: int) -> int:
        used = int(_BITS[self._high > 0].sum()) & ~foreign
        return ((1 << used.bit_length()) - 1 | _LOW_BYTE) & ~foreign
