"""Many frames, from a processor or a file, and their hand-over to other libraries."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rtsync.bands import band_edges
from rtsync.errors import InputError, optional_package, unknown
from rtsync.frames.layout import Origin, UnknownKeyError, mirror
from rtsync.measures import MEASURES

if TYPE_CHECKING:  # A subscriber need not load pydantic.
    from rtsync.settings import Settings


class Frames:
    """Frames in time order, as ``Processor.push``, ``analyze`` and ``load`` give them.

    ``frames["plv"]`` is ``(n_frames, n_bands, n_pairs)`` float32, and ``frames["plv", "alpha", "C3", "C4"]`` is one
    time course. The electrodes may come in either order, and a directed measure turns round with them. A measure for
    channels is ``(n_frames, n_bands, n_channels)``, with ``frames["power", "alpha", "C3"]``. A value that is not
    valid is NaN.

    Parameters
    ----------
    times : ndarray of shape (n_frames,)
        The time of each frame's newest sample, in seconds. It is kept as ``frames.times``.
    values : dict of str to ndarray
        For each measure, float32 of the shape ``(n_frames, n_bands, n_pairs)`` or ``(n_frames, n_bands, n_channels)``.
    origin : Origin
        What the columns mean, and the settings. Take it from other frames, as ``frames.origin``.
    markers : sequence of tuple, optional
        Each marker as ``(time, text)`` or ``(time, text, duration, source)``, in seconds.

    Examples
    --------
    >>> eeg = np.random.default_rng(0).normal(size=(1000, 3))
    >>> frames = rtsync.Processor(200, ["C3", "C4", "Oz"]).push(eeg)
    >>> frames["plv"].shape
    (100, 1, 3)
    >>> frames["plv", "alpha", "C3", "C4"].shape
    (100,)
    """

    __slots__ = ("_markers", "_values", "origin", "times")

    def __init__(
        self,
        times: NDArray[np.float64],
        values: dict[str, NDArray[np.float32]],
        origin: Origin,
        markers: Sequence[tuple[float, str] | tuple[float, str, float, str]] = (),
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
        """The names of the measures."""
        return list(self._values)

    @property
    def bands(self) -> list[str]:
        """The names of the bands, in the order of the second axis."""
        return list(self.origin.layout.bands)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The two channels of each pair, in the order of the last axis."""
        return list(self.origin.layout.pairs)

    @property
    def channels(self) -> list[str]:
        """The columns of a measure for channels, and the rows and columns of ``matrix``."""
        return list(self.origin.channels or self.origin.layout.ch_names)

    @property
    def markers(self) -> list[tuple[float, str]]:
        """The ``(time, text)`` of each marker of an analysed recording, on the clock of ``times``."""
        return [(marker[0], marker[1]) for marker in self._markers]

    @property
    def marker_details(self) -> list[tuple[float, str, float, str]]:
        """The ``(time, text, duration, source)`` of each marker, with 0 s and no source where they are unknown."""
        return [(*marker, 0.0, "") if len(marker) == 2 else (*marker,) for marker in self._markers]

    @property
    def settings(self) -> "Settings | None":
        """The settings that made the frames, or None for frames loaded from a CSV file."""
        return self.origin.settings

    @property
    def delays(self) -> dict[str, NDArray[np.float64]]:
        """For each measure, the seconds by which each band's values trail ``times``."""
        return {measure: np.array(delay) for measure, delay in self.origin.delays.items()}

    def group_means(self, measure: str) -> NDArray[np.float32]:
        """Average a measure over each of ``settings.groups``.

        A group is NaN if any of its pairs is, since a mean of the others would be another quantity. A measure
        for channels is averaged over the channels of the group's pairs.

        Parameters
        ----------
        measure : str
            One of ``measures``.

        Returns
        -------
        ndarray of shape (n_frames, n_bands, n_groups)
            The means, in the measure's unit. Phases are averaged round the circle.

        Examples
        --------
        >>> eeg = np.random.default_rng(0).normal(size=(1000, 3))
        >>> settings = rtsync.Settings(groups={"back": "C3-Oz,C4-Oz"})
        >>> frames = rtsync.Processor(200, ["C3", "C4", "Oz"], settings).push(eeg)
        >>> frames.group_means("plv").shape
        (100, 1, 1)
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
        """Give a measure as a square matrix for each frame and band, as graph libraries take it.

        The row is a pair's first channel. Pairs that were not computed are NaN. The diagonal holds the value for
        no coupling, so that a graph gets no loops: 0, but 0.5 for ``dpli`` and 1 for a p-value.

        Parameters
        ----------
        measure : str
            One of ``measures`` that has a value for each pair.

        Returns
        -------
        ndarray of shape (n_frames, n_bands, n_channels, n_channels)
            Rows and columns are in the order of ``channels``.

        Examples
        --------
        >>> eeg = np.random.default_rng(0).normal(size=(1000, 3))
        >>> frames = rtsync.Processor(200, ["C3", "C4", "Oz"]).push(eeg)
        >>> frames.matrix("plv").shape
        (100, 1, 3, 3)
        """
        values, size = self._for_pairs(measure), len(self.channels)
        rows, columns = self.pair_indices()
        matrix = np.full((*values.shape[:2], size, size), np.nan, np.float32)
        matrix[..., rows, columns] = values
        mirror(matrix.transpose(2, 3, 0, 1), measure, rows, columns)
        return matrix

    def pair_indices(self) -> NDArray[np.int64]:
        """Find the channels of each pair in ``channels``.

        Returns
        -------
        ndarray of shape (2, n_pairs)
            The indices of each pair's first channel, and of its second.

        Examples
        --------
        >>> eeg = np.random.default_rng(0).normal(size=(1000, 3))
        >>> frames = rtsync.Processor(200, ["C3", "C4", "Oz"]).push(eeg)
        >>> frames.pair_indices().tolist()
        [[0, 0, 1], [1, 2, 2]]
        """
        place = {name: index for index, name in enumerate(self.channels)}
        return np.array([[place[pair[end]] for pair in self.origin.layout.pairs] for end in (0, 1)], np.int64)

    def to_mne(self, measure: str) -> Any:
        """Hand a measure to mne-connectivity, which must be installed.

        ``get_data()`` has the shape ``(n_pairs, n_bands, n_frames)``. ``get_data("dense")`` holds what ``matrix``
        does, with the channels first, so that MNE's functions find the lower triangle as well as the upper.

        Parameters
        ----------
        measure : str
            One of ``measures`` that has a value for each pair.

        Returns
        -------
        mne_connectivity.SpectroTemporalConnectivity
            Its frequencies are the middles of the bands, in Hz, and its times are ``times``.

        Examples
        --------
        >>> eeg = np.random.default_rng(0).normal(size=(1000, 3))
        >>> frames = rtsync.Processor(200, ["C3", "C4", "Oz"]).push(eeg)
        >>> frames.to_mne("plv").get_data("dense").shape
        (3, 3, 1, 100)
        """
        values = self._for_pairs(measure)
        optional_package("mne-connectivity", "to_mne")
        from rtsync.frames.connectivity import SpectroTemporalConnectivity

        first, second = self.pair_indices()
        return SpectroTemporalConnectivity(
            values.transpose(2, 1, 0).copy(),
            freqs=[sum(band_edges(band)) / 2 for band in self.bands],
            times=self.times,
            n_nodes=len(self.channels),
            names=self.channels,
            indices=(first, second),
            method=measure,
            spec_method="rtsync",
        )

    def to_pandas(self) -> Any:
        """Hand the frames to pandas, which must be installed, with a row for each value.

        Returns
        -------
        pandas.DataFrame
            Its columns are ``time``, ``measure``, ``band``, ``electrode1``, ``electrode2`` and ``value``. A measure
            for channels has no ``electrode2``.

        Examples
        --------
        >>> eeg = np.random.default_rng(0).normal(size=(1000, 3))
        >>> frames = rtsync.Processor(200, ["C3", "C4", "Oz"]).push(eeg)
        >>> frames.to_pandas().shape
        (300, 6)
        """
        pandas = optional_package("pandas", "to_pandas")
        n_frames, channels = len(self), self.channels
        tables = []
        for place, measure in enumerate(self.measures):
            values = self[measure]
            if self.origin.layout_of(measure).channels:
                first, second = np.arange(len(channels)), np.full(len(channels), -1)  # pandas's code for no category.
            else:
                first, second = self.pair_indices()
            band, column = np.indices(values.shape[1:]).reshape(2, -1)
            codes = {
                "measure": (np.full(len(band), place), self.measures),
                "band": (band, self.bands),
                "electrode1": (first[column], channels),
                "electrode2": (second[column], channels),
            }
            table = {"time": np.repeat(self.times, len(band))}
            for name, (one_frame, labels) in codes.items():
                table[name] = pandas.Categorical.from_codes(np.tile(one_frame.astype(np.int16), n_frames), labels)
            tables.append(pandas.DataFrame({**table, "value": values.ravel()}))
        return pandas.concat(tables, ignore_index=True)

    def _for_pairs(self, measure: str) -> NDArray[np.float32]:
        values = self[measure]
        if MEASURES[measure].per != "pair":
            raise InputError(f"{measure} has a value for each channel, not for each pair: use frames[{measure!r}]")
        return values

    @staticmethod
    def concatenate(parts: Sequence["Frames"]) -> "Frames":
        """Join the results of successive calls of ``Processor.push``.

        Parameters
        ----------
        parts : sequence of Frames
            In time order, all with the same settings and channels.

        Returns
        -------
        Frames
            All their frames and markers.

        Examples
        --------
        >>> eeg = np.random.default_rng(0).normal(size=(1000, 3))
        >>> proc = rtsync.Processor(200, ["C3", "C4", "Oz"])
        >>> len(rtsync.Frames.concatenate([proc.push(eeg[:400]), proc.push(eeg[400:])]))
        100
        """
        if not parts or any(part.origin != parts[0].origin for part in parts):
            raise InputError("give one or more Frames, all with the same settings and channels")
        values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0].measures}
        markers = [marker for part in parts for marker in part.marker_details]
        return Frames(np.concatenate([part.times for part in parts]), values, parts[0].origin, markers)
