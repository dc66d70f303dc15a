"""Puts the rows of several aligned sources side by side."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rtsync.intake.alignment.aligned import AlignedSource, Rows


class Merger:
    """Hands out each row once, in order, with NaN for a source that lacks it. Rows that all lack are skipped."""

    def __init__(self, sources: Sequence[AlignedSource]) -> None:
        self.done = -math.inf
        """The row after the last one handed out."""
        self.present = [False] * len(sources)
        """Whether each source had that last row."""
        self.interrupted = [False] * len(sources)
        """Whether each has lacked a row since its first."""
        self._sources = sources
        edges = np.cumsum([0, *(source.intake.n_channels for source in sources)]).tolist()
        self._columns = [slice(*edges[index : index + 2]) for index in range(len(sources))]
        self._width = edges[-1]

    def take(self, limit: int) -> Iterator[Rows]:
        """All before row ``limit``, as runs of consecutive rows."""
        while (run := self._next_run(limit)) is not None:
            start, stop = run
            values = np.empty((stop - start, self._width))
            for index, source in enumerate(self._sources):
                n_moved, has_last = _move(source, start, stop, values[:, self._columns[index]])
                self.interrupted[index] |= self.present[index] and n_moved < stop - start
                self.present[index] = has_last
            self.done = stop
            yield Rows(start, stop, values)

    def _next_run(self, limit: int) -> tuple[int, int] | None:
        """The earliest rows that one source has without a hole."""
        first = None
        for source in self._sources:
            while source.rows and source.rows[0].stop <= self.done:
                source.rows.popleft()  # They came too late.
            if source.rows and (first is None or source.rows[0].start < first[0].start):
                first = source.rows
        if first is None:
            return None
        stop = first[0].start
        start = int(max(stop, self.done))
        for rows in first:
            if rows.start != stop or stop >= limit:
                break
            stop = rows.stop
        return (start, min(stop, limit)) if start < limit else None


def _move(source: AlignedSource, start: int, stop: int, out: np.ndarray) -> tuple[int, bool]:
    """Fill ``out`` with a source's rows from ``start`` to ``stop``. Returns how many it has, and if the last."""
    queue, filled, n_moved = source.rows, start, 0
    while queue and queue[0].start < stop:
        rows = queue[0]
        begin, end = max(rows.start, start), min(rows.stop, stop)
        if begin > filled:
            out[filled - start : begin - start] = np.nan
        out[begin - start : end - start] = rows.values[begin - rows.start : end - rows.start]
        filled, n_moved = end, n_moved + end - begin
        if rows.stop > stop:
            break
        queue.popleft()
    if filled < stop:
        out[filled - start :] = np.nan
    return n_moved, filled == stop
