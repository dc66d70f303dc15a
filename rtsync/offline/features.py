"""Turns the values of trials into the numbers that a linear classifier takes."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing
from rtsync.frames import Origin
from rtsync.measures import MEASURES
from rtsync.montage.electrodes import find_channel

Key = tuple[str, ...]
"""A column by name: its band, then its electrode or its two electrodes."""
Columns = Mapping[str, Sequence[Key]]
"""The columns that are used of each measure."""

_LEAST_POWER = float(np.finfo(np.float32).tiny)


def column_keys(origin: Origin, measure: str) -> list[Key]:
    """The key of each of a measure's columns, band by band."""
    layout = origin.layout_of(measure)
    ends = [(name,) for name in layout.channels] or layout.pairs
    return [(band, *names) for band in layout.bands for names in ends]


def feature_names(columns: Columns) -> list[str]:
    """A name for each feature, such as ``plv:alpha:C3-C4`` or ``log power:alpha:C3``."""
    forms = {"phase": ("cos ", "sin "), "power": ("log ",)}
    return [
        f"{form}{measure}:{key[0]}:{'-'.join(key[1:])}"
        for measure, keys in columns.items()
        for form in forms.get(MEASURES[measure].scale, ("",))
        for key in keys
    ]


def tangent_features(columns: Columns) -> NDArray[np.bool_]:
    """Which features belong to the tangent measures."""
    counts = [len(feature_names({measure: keys})) for measure, keys in columns.items()]
    return np.repeat([MEASURES[measure].relative for measure in columns], counts)


class FeatureMap:
    """Finds ``columns`` by name in the frames of ``origin``, whatever the order and spelling of its channels."""

    def __init__(self, origin: Origin, columns: Columns) -> None:
        self._places = {measure: _places(origin, measure, keys) for measure, keys in columns.items()}

    def __call__(self, values: Mapping[str, NDArray[np.float32]]) -> NDArray[np.float64]:
        """``(..., n_features)`` from each measure's ``(..., n_bands, n_columns)``.

        A phase gives its cosine and sine, since it wraps, and power its logarithm, since it is skewed.
        """
        parts = []
        for measure, (bands, columns, turned) in self._places.items():
            kind = MEASURES[measure]
            taken = values[measure][..., bands, columns].astype(np.float64)
            taken = np.where(turned, kind.reverse(taken), taken)
            if kind.scale == "phase":
                parts += [np.cos(taken), np.sin(taken)]
            else:
                parts.append(np.log(np.maximum(taken, _LEAST_POWER)) if kind.scale == "power" else taken)
        return np.concatenate(parts, axis=-1)


def _places(origin: Origin, measure: str, keys: Sequence[Key]) -> tuple[NDArray, NDArray, NDArray]:
    """Each key's band and column, and whether the column names its pair in reverse."""
    layout = origin.layout_of(measure)
    known = {}
    for place, (band, *ends) in enumerate(column_keys(origin, measure)):
        known[band, *ends[::-1]] = (*divmod(place, layout.shape[1]), True)
        known[band, *ends] = (*divmod(place, layout.shape[1]), False)
    found = {name: find_channel(name, layout.ch_names) for name in {name for key in keys for name in key[1:]}}
    spelling = {name: name if index is None else layout.ch_names[index] for name, index in found.items()}
    spelt = [(key[0], *(spelling[name] for name in key[1:])) for key in keys]
    if missing := [f"{key[0]}:{'-'.join(key[1:])}" for key in spelt if key not in known]:
        raise InputError(f"the model needs {measure} of {listing(missing, 6)}: use the model's own settings")
    bands, columns, turned = np.array([known[key] for key in spelt]).T
    return bands, columns, turned.astype(bool)
