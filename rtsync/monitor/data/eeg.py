"""One source's recent EEG, and the artefacts in it."""

import math
import threading
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp.artefacts import ArtefactFinder
from rtsync.monitor.data.tracks import COURSE_SECONDS, History

SIGNAL_SECONDS = 5.0
_TRACE_RATE = 125.0  # The least rate at which traces are drawn.
_MARK_RATE = 20.0
_MARK_SECONDS = 2 * COURSE_SECONDS  # The oldest value on show has a window that reaches further back.
_HOLD = 1.0  # Seconds for which an electrode still shows an artefact, so that a blink can be seen.
_SILENCE = 2.0


class Eeg:
    """What the views read. ``names`` are spelt as in the results."""

    def __init__(self, names: Sequence[str], sfreq: float) -> None:
        self.names = list(names)
        self.trace_group, self.mark_group = (max(1, int(sfreq // rate)) for rate in (_TRACE_RATE, _MARK_RATE))
        self.mark_step = self.mark_group / sfreq
        self.mark_delay = 0.0
        """Seconds by which the newest mark trails the newest sample."""
        self.traces = History(len(names), sfreq / self.trace_group, SIGNAL_SECONDS)
        """Timed by the count of samples, so that they scroll evenly."""
        self.marks = History(len(names), 1 / self.mark_step, _MARK_SECONDS, most_rows=4000)
        """1 where there is an artefact. Timed on the clock of the frames."""
        self.heard = -np.inf

    def is_fresh(self, now: float) -> bool:
        return now - self.heard < _SILENCE

    def recent_marks(self, seconds: float) -> NDArray[np.bool_]:
        return self.marks.last(math.ceil(seconds / self.mark_step)) > 0

    def troubled(self) -> list[str]:
        """The channels that have just had an artefact."""
        return [self.names[index] for index in np.flatnonzero(self.recent_marks(_HOLD).any(axis=0))]

    def touched(self, channels: set[str], centres: NDArray[np.float64], window: float) -> NDArray[np.bool_]:
        """For windows around these times, whether any of the channels has an artefact in it."""
        times, marks = self.marks.read([index for index, name in enumerate(self.names) if name in channels])
        marked = np.sort(times[marks.any(axis=1)])
        return np.searchsorted(marked, centres + window / 2) > np.searchsorted(marked, centres - window / 2)


class EegReader:
    """Thins the samples for an ``Eeg`` and looks for artefacts in them. It takes ``lock`` only to store them."""

    def __init__(self, eeg: Eeg, sfreq: float, mains: float | None, lock: threading.Lock) -> None:
        self._eeg, self._sfreq, self._lock = eeg, sfreq, lock
        self._finder = ArtefactFinder(sfreq, len(eeg.names), mains)
        eeg.mark_delay = self._finder.delay
        self._samples, self._marks = _Groups(eeg.trace_group), _Groups(eeg.mark_group)
        self._n_traced = 0

    def push(self, samples: NDArray, end: float) -> None:
        """``end`` is the time of the last sample."""
        eeg = self._eeg
        with np.errstate(all="ignore"):  # Samples are averaged, so that nothing aliases into view.
            means = self._samples.cut(samples).mean(axis=1, dtype=np.float64).astype(np.float32)
        marks = self._marks.cut(self._finder.push(samples)).max(axis=1)
        ages = eeg.mark_delay + eeg.mark_step * np.arange(len(marks), 0, -1, dtype=np.float64)
        with self._lock:
            if len(means):
                eeg.traces.add(means, (self._n_traced + np.arange(len(means))) * eeg.trace_group / self._sfreq)
            if len(marks):
                eeg.marks.add(marks, end - ages)
            eeg.heard = time.monotonic()
        self._n_traced += len(means)


class _Groups:
    """Cuts rows into whole groups, and keeps what is left for the next time."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._left: NDArray | None = None

    def cut(self, rows: NDArray) -> NDArray:
        rows = rows if self._left is None else np.concatenate([self._left, rows])
        count = len(rows) // self._size
        self._left = rows[count * self._size :]
        return rows[: count * self._size].reshape(count, self._size, rows.shape[1])
