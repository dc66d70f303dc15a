"""Many frames, from a processor or a file, and their hand-over to other libraries."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rtsync.bands import band_edges
from rtsync.errors import InputError, optional_package, unknown
from rtsync.frames.layout import Origin, UnknownKeyError
from rtsync.measures import MEASURES

if TYPE_CHECKING:  # A subscriber need not load pydantic.
    from rtsync.settings import Settings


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
        return _to_mne(self, measure)

    def to_pandas(self) -> Any:
        """A ``DataFrame`` with a row for each value.

        Its columns are ``time``, ``measure``, ``band``, ``electrode1``, ``electrode2`` and ``value``. A measure for
        channels has no ``electrode2``.
        """
        return _to_pandas(self)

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


def _to_mne(frames: Frames, measure: str) -> Any:
    connectivity = optional_package("mne-connectivity", "to_mne")
    first, second = frames.pair_indices()
    return connectivity.SpectroTemporalConnectivity(
        frames[measure].transpose(2, 1, 0).copy(),
        freqs=[sum(band_edges(band)) / 2 for band in frames.bands],
        times=frames.times,
        n_nodes=len(frames.channels),
        names=frames.channels,
        indices=(first, second),
        method=measure,
        spec_method="rtsync",
    )


def _to_pandas(frames: Frames) -> Any:
    pandas = optional_package("pandas", "to_pandas")
    n_frames, channels = len(frames), frames.channels
    tables = []
    for place, measure in enumerate(frames.measures):
        values = frames[measure]
        if frames.origin.layout_of(measure).channels:
            first, second = np.arange(len(channels)), np.full(len(channels), -1)  # pandas's code for no category.
        else:
            first, second = frames.pair_indices()
        band, column = np.indices(values.shape[1:]).reshape(2, -1)
        codes = {
            "measure": (np.full(len(band), place), frames.measures),
            "band": (band, frames.bands),
            "electrode1": (first[column], channels),
            "electrode2": (second[column], channels),
        }
        table = {"time": np.repeat(frames.times, len(band))}
        for name, (one_frame, labels) in codes.items():
            table[name] = pandas.Categorical.from_codes(np.tile(one_frame.astype(np.int16), n_frames), labels)
        tables.append(pandas.DataFrame({**table, "value": values.ravel()}))
    return pandas.concat(tables, ignore_index=True)
