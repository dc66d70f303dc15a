"""What the columns of frames mean, and how they are found by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rtsync.bands import band_name
from rtsync.errors import InputError, unknown
from rtsync.measures import MEASURES
from rtsync.montage.electrodes import find_channel
from rtsync.montage.pairs import named_pairs

if TYPE_CHECKING:  # A subscriber need not load pydantic.
    from rtsync.settings import Settings


class UnknownKeyError(InputError, KeyError):
    """A look-up by a name that is not there."""

    __str__ = InputError.__str__


@dataclass(frozen=True)
class Layout:
    """What the columns of a frame mean. Give one kind of column.

    Each band has a value for each of ``pairs``, ``groups`` or ``channels``. An outlet without bands, such as a
    classifier's, has one value for each of ``names``.
    """

    bands: tuple[str, ...]
    pairs: tuple[tuple[str, str], ...] = ()
    groups: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    names: tuple[str, ...] = ()

    @cached_property
    def ch_names(self) -> list[str]:
        """The channels that have a column or occur in a pair, in order of appearance."""
        return list(self.channels or dict.fromkeys(name for pair in self.pairs for name in pair))

    @cached_property
    def column_labels(self) -> tuple[str, ...]:
        """The labels within one band, such as ``C3-C4``."""
        return self.names or self.groups or self.channels or tuple(f"{one}-{other}" for one, other in self.pairs)

    @property
    def labels(self) -> list[str]:
        """The label of every column, such as ``alpha:C3-C4``."""
        return list(self.names) or [f"{band}:{column}" for band in self.bands for column in self.column_labels]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one frame's values."""
        if self.names:
            return (len(self.names),)
        return len(self.bands), len(self.groups or self.channels or self.pairs)

    @cached_property
    def columns(self) -> dict[tuple[str, str], int]:
        """The column of each pair."""
        return {pair: index for index, pair in enumerate(self.pairs)}

    def pick(self, measure: str, values: NDArray[np.float32], key: Any) -> Any:
        """The column that ``key`` names, out of values whose last axes have this ``shape``."""
        if self.names:
            return values[..., _index("column", str(key), self.names)]
        if self.groups:
            band, group = self._parts(key, "group")
            return values[..., band, _index("group", str(group), self.groups)]
        if self.channels:
            band, channel = self._parts(key, "electrode")
            return values[..., band, self.channels.index(self._spelling(channel))]
        band, first, second = self._parts(key, "first electrode", "second electrode")
        first, second = self._spelling(first), self._spelling(second)
        if (first, second) in self.columns:
            return values[..., band, self.columns[first, second]]
        if (second, first) in self.columns:
            column = values[..., band, self.columns[second, first]]
            return MEASURES[measure].reverse(column) if measure in MEASURES else column
        raise UnknownKeyError(f"the pair {first}-{second} is not computed: add it to the pairs setting")

    def _parts(self, key: Any, *form: str) -> tuple[Any, ...]:
        """The band's index, and the rest of a key that must have the given form."""
        if not isinstance(key, tuple | list) or len(key) != 1 + len(form):
            raise UnknownKeyError(f"look a value up by [band, {', '.join(form)}], not by {key!r}")
        return _index("band", band_name(key[0]), self.bands), *key[1:]

    def _spelling(self, name: str) -> str:
        index = find_channel(str(name), self.ch_names)
        if index is None:
            raise UnknownKeyError(str(unknown("channel", str(name), self.ch_names)))
        return self.ch_names[index]


def _index(what: str, name: str, choices: Sequence[str]) -> int:
    if name not in choices:
        raise UnknownKeyError(str(unknown(what, name, choices)))
    return choices.index(name)


@dataclass(frozen=True)
class Origin:
    """How frames were made: everything about them but times, values and markers."""

    layout: Layout
    """The columns of the measures for pairs."""
    settings: "Settings | None"
    delays: Mapping[str, tuple[float, ...]]
    channels: tuple[str, ...] = ()
    """The columns of the measures for channels. They include every channel of a pair."""

    def layout_of(self, measure: str) -> Layout:
        return self._channel_layout if MEASURES[measure].per == "channel" else self.layout

    @cached_property
    def _channel_layout(self) -> Layout:
        return Layout(self.layout.bands, channels=self.channels)

    @property
    def group_names(self) -> list[str]:
        return [name for name, _ in self.settings.groups] if self.settings else []

    def group_columns(self, measure: str) -> list[tuple[list[int], NDArray[np.bool_]]]:
        """For each group, its columns of ``measure``, and which of those it names in reverse."""
        return self._group_channels if MEASURES[measure].per == "channel" else self._group_pairs

    @cached_property
    def _group_pairs(self) -> list[tuple[list[int], NDArray[np.bool_]]]:
        names, columns = self.layout.ch_names, self.layout.columns
        groups = []
        for _, members in self.settings.groups if self.settings else ():
            pairs = [(names[first], names[second]) for first, second in named_pairs(members, names)]
            turned = np.array([pair not in columns for pair in pairs])
            groups.append(([columns[pair if pair in columns else pair[::-1]] for pair in pairs], turned))
        return groups

    @cached_property
    def _group_channels(self) -> list[tuple[list[int], NDArray[np.bool_]]]:
        groups = []
        for columns, _ in self._group_pairs:
            names = {name for column in columns for name in self.layout.pairs[column]}
            groups.append((sorted(map(self.channels.index, names)), np.zeros(len(names), bool)))
        return groups


def mirror(matrix: NDArray[np.float32], measure: str, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> None:
    """Complete a matrix of channels by channels by anything, which holds each pair in one direction."""
    kind, diagonal = MEASURES[measure], np.arange(len(matrix))
    matrix[columns, rows] = kind.reverse(matrix[rows, columns])
    matrix[diagonal, diagonal] = 1 if kind.scale == "p" else kind.centre
