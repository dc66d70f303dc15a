"""Labelled results: many frames from a processor or a file, or one from an outlet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rtsync import exits
from rtsync.bands import band_name
from rtsync.errors import InputError, unknown
from rtsync.measures import MEASURES
from rtsync.montage.electrodes import find_channel
from rtsync.montage.pairs import named_pairs

if TYPE_CHECKING:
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


class Frames:
    """Frames in time order.

    ``frames.times`` is ``(n_frames,)`` float64, in seconds. ``frames["plv"]`` is
    ``(n_frames, n_bands, n_pairs)`` float32, and ``frames["plv", "alpha", "C3", "C4"]`` one time course. A measure
    for channels is ``(n_frames, n_bands, n_channels)``, with ``frames["power", "alpha", "C3"]``.
    """

    __slots__ = ("_markers", "_values", "origin", "times")

    def __init__(
        self,
        times: NDArray[np.float64],
        values: dict[str, NDArray[np.float32]],
        origin: Origin,
        markers: Sequence[tuple[float, str]] = (),
    ) -> None:
        self.times = times
        self._values = values
        self.origin = origin
        self._markers = markers

    def __len__(self) -> int:
        return len(self.times)

    def __contains__(self, measure: object) -> bool:
        return measure in self._values

    def __getitem__(self, key: str | tuple[Any, ...]) -> NDArray[np.float32]:
        if isinstance(key, tuple):
            values = self[key[0]]
            return np.array(self.origin.layout_of(key[0]).pick(key[0], values, key[1:]))
        try:
            return self._values[key]
        except KeyError:
            raise UnknownKeyError(str(unknown("measure", str(key), self._values))) from None

    def __repr__(self) -> str:
        return f"<Frames: {len(self)} of {self.measures} in {self.bands}, {len(self.pairs)} pairs>"

    @property
    def measures(self) -> list[str]:
        return list(self._values)

    @property
    def bands(self) -> list[str]:
        return list(self.origin.layout.bands)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(self.origin.layout.pairs)

    @property
    def channels(self) -> list[str]:
        """The columns of a measure for channels, and the rows and columns of ``matrix``."""
        return list(self.origin.channels or self.origin.layout.ch_names)

    @property
    def markers(self) -> list[tuple[float, str]]:
        """The ``(time, text)`` of each marker of an analysed recording, on the clock of ``times``."""
        return list(self._markers)

    @property
    def settings(self) -> "Settings | None":
        """None only for frames loaded from a CSV file, which does not hold them."""
        return self.origin.settings

    @property
    def delays(self) -> dict[str, NDArray[np.float64]]:
        """For each measure, the seconds by which each band's values trail ``times``."""
        return {measure: np.array(delay) for measure, delay in self.origin.delays.items()}

    def group_means(self, measure: str) -> NDArray[np.float32]:
        """The mean of each of ``settings.groups``, as ``(n_frames, n_bands, n_groups)``.

        A group is NaN if any of its pairs is, since a mean of the others would be another quantity. A measure
        for channels is averaged over the channels of the group's pairs.
        """
        values, kind = self[measure], MEASURES[measure]
        groups = self.origin.group_columns(measure)
        means = np.empty((*values.shape[:2], len(groups)), np.float32)
        for group, (columns, turned) in enumerate(groups):
            members = values[:, :, columns]
            if kind.directed:
                members = np.where(turned, kind.reverse(members), members)
            circular = kind.scale == "phase"
            means[:, :, group] = np.angle(np.exp(1j * members).sum(axis=2)) if circular else members.mean(axis=2)
        return means

    def matrix(self, measure: str) -> NDArray[np.float32]:
        """A measure for pairs as ``(n_frames, n_bands, n_channels, n_channels)``, in the order of ``channels``.

        The row is a pair's first channel. Pairs that were not computed are NaN. The diagonal holds the value for
        no coupling, so that a graph gets no loops: 0, but 0.5 for ``dpli`` and 1 for a p-value.
        """
        values, kind = self._for_pairs(measure), MEASURES[measure]
        rows, columns = self.pair_indices()
        diagonal = np.arange(len(self.channels))
        matrix = np.full((*values.shape[:2], len(diagonal), len(diagonal)), np.nan, np.float32)
        matrix[..., columns, rows] = kind.reverse(values)
        matrix[..., rows, columns] = values
        matrix[..., diagonal, diagonal] = 1 if kind.scale == "p" else kind.centre
        return matrix

    def pair_indices(self) -> NDArray[np.int64]:
        """The places in ``channels`` of each pair's first and second channel, as ``(2, n_pairs)``."""
        place = {name: index for index, name in enumerate(self.channels)}
        return np.array([[place[pair[end]] for pair in self.origin.layout.pairs] for end in (0, 1)], np.int64)

    def to_mne(self, measure: str) -> Any:
        """A measure for pairs as mne-connectivity's ``SpectroTemporalConnectivity``.

        Its data are ``(n_pairs, n_bands, n_frames)``, and its frequencies are the middles of the bands.
        """
        self._for_pairs(measure)
        return exits.to_mne(self, measure)

    def to_pandas(self) -> Any:
        """A ``DataFrame`` with a row for each value.

        Its columns are ``time``, ``measure``, ``band``, ``electrode1``, ``electrode2`` and ``value``. A measure for
        channels has no ``electrode2``.
        """
        return exits.to_pandas(self)

    def _for_pairs(self, measure: str) -> NDArray[np.float32]:
        values = self[measure]
        if MEASURES[measure].per != "pair":
            raise InputError(f"{measure} has a value for each channel, not for each pair: use frames[{measure!r}]")
        return values

    @staticmethod
    def concatenate(parts: Sequence["Frames"]) -> "Frames":
        """Join the results of successive calls of ``Processor.push``."""
        if not parts or any(part.origin != parts[0].origin for part in parts):
            raise InputError("give one or more Frames, all with the same settings and channels")
        values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0].measures}
        markers = [marker for part in parts for marker in part.markers]
        return Frames(np.concatenate([part.times for part in parts]), values, parts[0].origin, markers)


class Frame:
    """One frame of one outlet.

    ``frame["alpha", "C3", "C4"]`` takes the electrodes in either order; a directed measure turns round with
    it. Use ``frame["alpha", "front-back"]`` on an outlet of groups, and ``frame["alpha", "C3"]`` on one of
    channels. ``values`` is ``(n_bands, n_columns)``. On the outlets of classes and of feedback, it has one value
    for each of ``names``, as in ``frame["reward"]``.
    """

    __slots__ = ("_layout", "measure", "time", "values")

    def __init__(self, time: float, values: NDArray[np.float32], measure: str, layout: Layout) -> None:
        self.time = time
        self.values = values
        self.measure = measure
        self._layout = layout

    def __getitem__(self, key: str | tuple[Any, ...]) -> float:
        return float(self._layout.pick(self.measure, self.values, key))

    def __repr__(self) -> str:
        return f"<Frame: {self.measure} at {self.time:.3f} s, shape {self.values.shape}>"

    @property
    def bands(self) -> list[str]:
        return list(self._layout.bands)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(self._layout.pairs)

    @property
    def groups(self) -> list[str]:
        return list(self._layout.groups)

    @property
    def channels(self) -> list[str]:
        return list(self._layout.channels)

    @property
    def names(self) -> list[str]:
        return list(self._layout.names)
