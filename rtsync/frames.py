"""Labelled results: many frames from a processor or a file, or one from an outlet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rtsync.bands import band_name
from rtsync.errors import InputError, unknown
from rtsync.measures import MEASURES
from rtsync.montage.electrodes import electrode_key
from rtsync.montage.pairs import named_pairs

if TYPE_CHECKING:
    from rtsync.settings import Settings


class UnknownKeyError(InputError, KeyError):
    """A look-up by a name that is not there."""

    __str__ = InputError.__str__


@dataclass(frozen=True)
class Layout:
    """What the columns of a frame mean: each band has a value for each pair, or for each group."""

    bands: tuple[str, ...]
    pairs: tuple[tuple[str, str], ...] = ()
    groups: tuple[str, ...] = ()

    @cached_property
    def ch_names(self) -> list[str]:
        """The channels that occur in a pair, in order of appearance."""
        return list(dict.fromkeys(name for pair in self.pairs for name in pair))

    @property
    def labels(self) -> list[str]:
        """The label of every column, such as ``alpha:C3-C4``."""
        columns = self.groups or [f"{first}-{second}" for first, second in self.pairs]
        return [f"{band}:{column}" for band in self.bands for column in columns]

    def locate(self, measure: str, key: Sequence[Any]) -> tuple[int, int, int]:
        """Band index, column index and sign for ``(band, first, second)`` or ``(band, group)``."""
        if isinstance(key, str) or len(key) != (2 if self.groups else 3):
            form = "band, group" if self.groups else "band, first electrode, second electrode"
            raise UnknownKeyError(f"look a value up by [{form}], not by {key!r}")
        band = _index("band", band_name(key[0]), self.bands)
        if self.groups:
            return band, _index("group", key[1], self.groups), 1
        first, second = self._spelling(key[1]), self._spelling(key[2])
        if (first, second) in self.columns:
            return band, self.columns[first, second], 1
        if (second, first) in self.columns:
            directed = measure in MEASURES and MEASURES[measure].directed
            return band, self.columns[second, first], -1 if directed else 1
        raise UnknownKeyError(f"the pair {first}-{second} is not computed: add it to the pairs setting")

    @cached_property
    def columns(self) -> dict[tuple[str, str], int]:
        return {pair: index for index, pair in enumerate(self.pairs)}

    def _spelling(self, name: str) -> str:
        if name in self.ch_names:
            return name
        for known in self.ch_names:
            if electrode_key(known) == electrode_key(name):
                return known
        raise UnknownKeyError(str(unknown("channel", name, self.ch_names)))


def _index(what: str, name: str, choices: Sequence[str]) -> int:
    if name not in choices:
        raise UnknownKeyError(str(unknown(what, name, choices)))
    return choices.index(name)


@dataclass(frozen=True)
class Origin:
    """How frames were made: everything about them but times and values."""

    layout: Layout
    settings: "Settings | None"
    delays: Mapping[str, tuple[float, ...]]

    @cached_property
    def group_columns(self) -> list[tuple[list[int], NDArray[np.float32]]]:
        """For each group, its pairs' columns, and -1 for those that it names in reverse."""
        names, columns = self.layout.ch_names, self.layout.columns
        groups = []
        for _, members in self.settings.groups if self.settings else ():
            pairs = [(names[first], names[second]) for first, second in named_pairs(members, names)]
            signs = np.array([1 if pair in columns else -1 for pair in pairs], np.float32)
            groups.append(([columns[pair if pair in columns else pair[::-1]] for pair in pairs], signs))
        return groups


class Frames:
    """Frames in time order.

    ``frames.times`` is ``(n_frames,)`` float64, in seconds. ``frames["plv"]`` is
    ``(n_frames, n_bands, n_pairs)`` float32, and ``frames["plv", "alpha", "C3", "C4"]`` one time course.
    """

    __slots__ = ("_values", "origin", "times")

    def __init__(self, times: NDArray[np.float64], values: dict[str, NDArray[np.float32]], origin: Origin) -> None:
        self.times = times
        self._values = values
        self.origin = origin

    def __len__(self) -> int:
        return len(self.times)

    def __contains__(self, measure: object) -> bool:
        return measure in self._values

    def __getitem__(self, key: str | tuple[Any, ...]) -> NDArray[np.float32]:
        if isinstance(key, tuple):
            band, column, sign = self.origin.layout.locate(key[0], key[1:])
            return sign * self[key[0]][:, band, column]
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
    def settings(self) -> "Settings | None":
        """None only for frames loaded from a CSV file, which does not hold them."""
        return self.origin.settings

    @property
    def delays(self) -> dict[str, NDArray[np.float64]]:
        """For each measure, the seconds by which each band's values trail ``times``."""
        return {measure: np.array(delay) for measure, delay in self.origin.delays.items()}

    def group_means(self, measure: str) -> NDArray[np.float32]:
        """The mean of each of ``settings.groups``, as ``(n_frames, n_bands, n_groups)``.

        A group is NaN if any of its pairs is, since a mean of the others would be another quantity.
        """
        values, kind = self[measure], MEASURES[measure]
        means = np.empty((*values.shape[:2], len(self.origin.group_columns)), np.float32)
        for group, (columns, signs) in enumerate(self.origin.group_columns):
            members = values[:, :, columns] * (signs if kind.directed else 1)
            circular = kind.scale == "phase"
            means[:, :, group] = np.angle(np.exp(1j * members).sum(axis=2)) if circular else members.mean(axis=2)
        return means

    @staticmethod
    def concatenate(parts: Sequence["Frames"]) -> "Frames":
        """Join the results of successive calls of ``Processor.push``."""
        if not parts or any(part.origin != parts[0].origin for part in parts):
            raise InputError("give one or more Frames, all with the same settings and channels")
        values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0].measures}
        return Frames(np.concatenate([part.times for part in parts]), values, parts[0].origin)


class Frame:
    """One frame of one outlet.

    ``frame["alpha", "C3", "C4"]`` takes the electrodes in either order; a signed measure changes sign with
    it. On an outlet of groups, use ``frame["alpha", "front-back"]``. ``values`` is ``(n_bands, n_pairs)``.
    """

    __slots__ = ("_layout", "measure", "time", "values")

    def __init__(self, time: float, values: NDArray[np.float32], measure: str, layout: Layout) -> None:
        self.time = time
        self.values = values
        self.measure = measure
        self._layout = layout

    def __getitem__(self, key: tuple[Any, ...]) -> float:
        band, column, sign = self._layout.locate(self.measure, key)
        return sign * float(self.values[band, column])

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
