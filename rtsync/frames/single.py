"""One frame, from an outlet."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsync.frames.layout import Layout


class Frame:
    """One frame of one outlet, as ``subscribe`` gives it.

    ``frame["alpha", "C3", "C4"]`` takes the electrodes in either order; a directed measure turns round with
    it. Use ``frame["alpha", "front-back"]`` on an outlet of groups, and ``frame["alpha", "C3"]`` on one of
    channels. On the outlets of classes and of feedback, use one of ``names``, as in ``frame["reward"]``.

    Parameters
    ----------
    time : float
        The time of the frame's newest sample, in seconds on LSL's clock. It is kept as ``frame.time``.
    values : ndarray of shape (n_bands, n_columns) or (n_names,)
        The values as float32, with NaN where one is not valid. They are kept as ``frame.values``.
    measure : str
        What the outlet carries, such as ``"plv"``. It is kept as ``frame.measure``.
    layout : Layout
        What the columns mean.

    Examples
    --------
    >>> from rtsync.frames import Frame, Layout
    >>> frame = Frame(12.5, np.float32([[0.75]]), "dpli", Layout(("alpha",), pairs=(("C3", "C4"),)))
    >>> frame["alpha", "C3", "C4"], frame["alpha", "C4", "C3"]
    (0.75, 0.25)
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
        """The names of the bands, in the order of the rows of ``values``."""
        return list(self._layout.bands)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The two channels of each column, on an outlet of pairs."""
        return list(self._layout.pairs)

    @property
    def groups(self) -> list[str]:
        """The name of each column, on an outlet of groups."""
        return list(self._layout.groups)

    @property
    def channels(self) -> list[str]:
        """The name of each column, on an outlet of channels."""
        return list(self._layout.channels)

    @property
    def names(self) -> list[str]:
        """The name of each value, on an outlet of classes or of feedback."""
        return list(self._layout.names)
