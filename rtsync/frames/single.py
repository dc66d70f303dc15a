"""One frame, from an outlet."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsync.frames.layout import Layout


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
