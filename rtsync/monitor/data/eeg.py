"""One source's recent EEG as it is drawn, its spectrum, and the artefacts in it."""

import math
import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from rtsync.dsp.bank import mains_lines
from rtsync.files.edf import microvolts_in
from rtsync.lsl.library import now
from rtsync.monitor.data.scales import round_up
from rtsync.monitor.data.tracks import COURSE_SECONDS, History

if TYPE_CHECKING:
    from rtsync.dsp.artefacts import ArtefactFinder

SIGNAL_SECONDS = 5.0
SPECTRUM_SECONDS = 10.0  # Short enough to follow the closing of the eyes, and long enough to be smooth.
SPECTRUM_HZ = (1.0, 40.0)  # Where the filter of the traces is flat to within 1 dB.
_SEGMENT_SECONDS = 2.0  # Resolves half a hertz.
_TRACE_HZ = 125.0  # The least rate at which traces are kept.
_DRIFT_HZ, _TOP_HZ = 0.5, 50.0  # The edges of the traces' filter. The upper one keeps aliases out of them.
_NOTCH_WIDTH_HZ = 4.0
_NOTCHED_BELOW_HZ = 130.0  # The upper edge alone removes higher harmonics.
_LARGEST_SAMPLE = 1e15  # Beyond it, a value is a sender's code for no value.
_ROW_MEDIANS = 6.0  # A row spans at least so many times a trace's median size, which is ±2 SD.
_FITTED_PERCENT = 75  # Of the traces. The others may be wild, and must not shrink the rest.
_BATCH_SECONDS = 0.035  # Filtering costs by the call. This is under half of the time between pictures of the EEG.
_MARK_HZ = 20.0
_MARK_SECONDS = 2 * COURSE_SECONDS  # The oldest value on show has a window that reaches further back.
_HOLD_SECONDS = 1.0  # For which an electrode still shows an artefact, so that a blink can be seen.
_SILENCE_SECONDS = 2.0  # Longer than the pauses of any source that sends in bursts.


class Eeg:
    """What the views read. ``names`` are spelt as in the results, and ``units`` are the source's words for theirs."""

    def __init__(self, names: Sequence[str], sfreq: float, units: Sequence[str] = ()) -> None:
        self.names, self.sfreq = list(names), sfreq
        factors = [microvolts_in(unit) for unit in units]
        self.unit = "µV" if factors and all(factors) else "units"
        self.to_unit = np.array(factors, float) if self.unit == "µV" else 1.0
        self.trace_group, self.mark_group = (max(1, int(sfreq // rate)) for rate in (_TRACE_HZ, _MARK_HZ))
        self.traces = History(len(names), sfreq / self.trace_group, SPECTRUM_SECONDS, most_rows=4000)
        """Timed by the count of samples, so that they scroll evenly."""
        self.row_span = 1.0
        """A round height for a row, in ``unit``, that suits most channels."""
        self.marks = History(len(names), sfreq / self.mark_group, _MARK_SECONDS, most_rows=4000)
        """1 where there is an artefact. Timed on the clock of the frames."""
        self.mark_delay = 0.0
        """Seconds by which the newest mark trails the newest sample."""
        self.heard = -np.inf

    @property
    def has_marks(self) -> bool:
        return not math.isnan(self.marks.newest_time)

    def is_fresh(self, time: float) -> bool:
        return time - self.heard < _SILENCE_SECONDS

    def recent_traces(self, seconds: float) -> NDArray[np.float32]:
        return self.traces.last(round(seconds / self.traces.step))

    def recent_marks(self, seconds: float) -> NDArray[np.bool_]:
        return self.marks.last(math.ceil(seconds / self.marks.step)) > 0

    def troubled(self) -> list[str]:
        """The channels that have just had an artefact."""
        return [self.names[index] for index in np.flatnonzero(self.recent_marks(_HOLD_SECONDS).any(axis=0))]

    def touched(self, channels: set[str], centres: NDArray[np.float64], window: float) -> NDArray[np.bool_]:
        """For windows around these times, whether any of the channels has an artefact in it."""
        times, marks = self.marks.read([index for index, name in enumerate(self.names) if name in channels])
        marked = np.sort(times[marks.any(axis=1)])
        return np.searchsorted(marked, centres + window / 2) > np.searchsorted(marked, centres - window / 2)

    def spectrum(self, channels: list[int]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Frequencies, and for each the channels' power density in dB by Welch's method. It is NaN without signal."""
        traces, length = self.traces.read(channels)[1], round(_SEGMENT_SECONDS / self.traces.step)
        if len(traces) < length:
            return np.empty(0), np.empty((0, len(channels)))
        filled = np.nan_to_num(traces).astype(np.float64)
        frequencies, power = signal.welch(filled, 1 / self.traces.step, nperseg=length, axis=0)
        power /= np.maximum(np.isfinite(traces).mean(axis=0), 1 / len(traces))  # Or missing samples would lower it.
        shown = (frequencies >= SPECTRUM_HZ[0]) & (frequencies <= SPECTRUM_HZ[1])
        return frequencies[shown], 10 * np.log10(np.where(power > 0, power, np.nan)[shown])

    def fit_row_span(self) -> None:
        """Change the span only when it is far off, so that the traces keep their size."""
        sizes = np.median(np.abs(np.nan_to_num(self.recent_traces(SIGNAL_SECONDS))), axis=0)
        if not sizes.any():
            return
        wanted = _ROW_MEDIANS * float(np.percentile(sizes[sizes > 0], _FITTED_PERCENT, method="lower"))
        if not self.row_span / 3 < wanted < 1.25 * self.row_span:
            self.row_span = round_up(wanted)


class EegReader:
    """Filters and thins the samples for an ``Eeg``, and can look for artefacts. It takes ``lock`` to store them."""

    def __init__(self, eeg: Eeg, mains: float | None, lock: threading.Lock) -> None:
        self._eeg, self._mains, self._lock = eeg, mains, lock
        self._filter = _TraceFilter(eeg.sfreq, len(eeg.names), mains)
        self._finder: ArtefactFinder | None = None
        self._to_trace = _Groups(eeg.trace_group * math.ceil(_BATCH_SECONDS / eeg.traces.step))
        self._to_mark = _Groups(eeg.mark_group)
        self._n_traced, self._fitted_at = 0, -math.inf

    def look_for_artefacts(self) -> None:
        """From the next sample on. The first call waits for Numba's kernels, unless they have been loaded."""
        if self._finder is None:
            from rtsync.dsp.artefacts import ArtefactFinder

            self._finder = ArtefactFinder(self._eeg.sfreq, len(self._eeg.names), self._mains)
            self._eeg.mark_delay = self._finder.delay

    def push(self, samples: NDArray, end: float) -> None:
        """``end`` is the time of the last sample."""
        if len(batches := self._to_trace.cut(samples)):
            self._trace(np.concatenate(batches))
        if self._finder and len(groups := self._to_mark.cut(samples)):
            eeg = self._eeg
            marks = self._finder.push(np.concatenate(groups)).reshape(groups.shape).max(axis=1)
            with self._lock:
                eeg.marks.add(marks, end - eeg.mark_delay - eeg.marks.step * np.arange(len(marks), 0, -1))

    def _trace(self, samples: NDArray) -> None:
        eeg = self._eeg
        traces = self._filter.push(samples)[:: eeg.trace_group] * eeg.to_unit
        times = (self._n_traced + np.arange(len(traces))) * eeg.traces.step
        self._n_traced += len(traces)
        with self._lock:
            eeg.traces.add(traces, times)
            eeg.heard = now()
            if times[-1] >= self._fitted_at + 1:
                self._fitted_at = times[-1]
                eeg.fit_row_span()


class _TraceFilter:
    """Takes out offset, drift, mains and what is too fast to draw. What is no number stays NaN.

    It filters the steps from sample to sample, which stand for one of the high-pass's two zeros. So neither a large
    offset at the start nor a hole makes it ring.
    """

    def __init__(self, sfreq: float, n_channels: int, mains: float | None) -> None:
        drift = signal.butter(2, min(_DRIFT_HZ, sfreq / 4), "highpass", fs=sfreq, output="sos")
        drift[0, 1:3] = -drift[0, 0], 0
        top = [signal.butter(4, _TOP_HZ, fs=sfreq, output="sos")] if sfreq >= _TRACE_HZ else []
        lines = mains_lines(mains, min(_NOTCHED_BELOW_HZ, sfreq / 2))
        notches = [np.concatenate(signal.iirnotch(line, line / _NOTCH_WIDTH_HZ, sfreq)) for line in lines]
        self._sections = np.vstack([drift, *top, *notches])
        self._state = np.zeros((len(self._sections), 2, n_channels))
        self._last = np.full((1, n_channels), np.nan)

    def push(self, samples: NDArray) -> NDArray[np.float64]:
        values = np.concatenate([self._last, np.where(np.abs(samples) < _LARGEST_SAMPLE, samples, np.nan)])
        steps, self._last = values[1:] - values[:-1], values[-1:]
        steps[np.isnan(steps)] = 0
        filtered, self._state = signal.sosfilt(self._sections, steps, axis=0, zi=self._state)
        return np.where(np.isnan(values[1:]), np.nan, filtered)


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
