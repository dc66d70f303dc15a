"""Hands frames over to other libraries. Each is imported only when it is asked for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsync.bands import band_edges
from rtsync.errors import InputError

if TYPE_CHECKING:
    from rtsync.frames.series import Frames


class MissingPackageError(InputError, ImportError):
    """An optional package is not installed."""


def _optional(package: str, user: str) -> Any:
    try:
        return import_module(package.replace("-", "_"))
    except ImportError as error:
        raise MissingPackageError(f"{user} needs {package}, which cannot be imported: pip install {package}") from error


def to_mne(frames: "Frames", measure: str) -> Any:
    connectivity = _optional("mne-connectivity", "to_mne")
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


def to_pandas(frames: "Frames") -> Any:
    pandas = _optional("pandas", "to_pandas")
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
