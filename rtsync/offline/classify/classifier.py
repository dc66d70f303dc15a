"""A model's decisions, on trials and on running frames."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtsync.errors import log
from rtsync.frames import Frames, Origin
from rtsync.offline.classify.regression import softmax
from rtsync.offline.features import Columns, FeatureMap, feature_names
from rtsync.offline.spans import Cutter, Span

_OTHER_UNIT = 1e4  # Power that is this many times off comes from another unit, and from no state of the brain.


class Classifier:
    """Treats each frame as the end of a trial, and gives that trial's probabilities.

    ``span``, ``columns`` and ``linear`` are those of a model.
    """

    def __init__(self, origin: Origin, span: Span, columns: Columns, linear: Mapping[str, ArrayLike]) -> None:
        self._cutter = Cutter(origin, span, columns)
        self.delay = self._cutter.last - sum(span) / 2
        """Seconds from the middle of the trial that a row describes to the time of its frame."""
        self.after_cue = self._cutter.last
        """Seconds from a cue to the frame that decides its trial."""
        self._measures = list(columns)
        self._features = FeatureMap(origin, columns)
        self._linear = {name: np.array(values) for name, values in linear.items()}
        self._is_power = np.char.startswith(feature_names(columns), "log ")
        self._warned = False
        self._recent: Frames | None = None

    def push(self, frames: Frames) -> NDArray[np.float32]:
        """``(n_frames, n_classes)`` for the next frames. A row is NaN where its trial would be spoilt."""
        probabilities = np.empty((len(frames), len(self._linear["intercepts"])), np.float32)
        if not len(frames):
            return probabilities
        known = self._with_recent(frames)
        for row, time in enumerate(frames.times.tolist()):
            until_now = self._part(known, slice(len(known) - len(frames) + row + 1))
            probabilities[row] = self.decide(self._cutter.values(until_now, time - self.after_cue))
        oldest = known.times[-1] - self.after_cue + self._cutter.first - self._cutter.tolerance
        self._recent = self._part(known, slice(np.searchsorted(known.times, oldest), None))
        return probabilities

    def decide(self, values: dict[str, NDArray[np.float32]]) -> NDArray[np.float32]:
        """The probabilities for the values of one trial, or of several."""
        centred = self._features(values) - self._linear["mean"]
        if self._is_power.any():
            foreign = np.abs(centred[..., self._is_power].mean(axis=-1, keepdims=True)) > math.log(_OTHER_UNIT)
            centred = np.where(foreign, np.nan, centred)
            if foreign.any() and not self._warned:
                self._warned = True
                log.warning("the power is far from the model's, so the classes are NaN: is the EEG in another unit?")
        scores = centred / self._linear["scale"] @ self._linear["weights"].T + self._linear["intercepts"]
        return softmax(scores).astype(np.float32)

    def _with_recent(self, frames: Frames) -> Frames:
        """The frames after those that are kept, unless the clock has started again."""
        if self._recent is None or frames.times[0] <= self._recent.times[-1]:
            return frames
        values = {measure: np.concatenate([self._recent[measure], frames[measure]]) for measure in self._measures}
        return Frames(np.concatenate([self._recent.times, frames.times]), values, frames.origin)

    def _part(self, frames: Frames, rows: slice) -> Frames:
        return Frames(frames.times[rows], {measure: frames[measure][rows] for measure in self._measures}, frames.origin)
