"""Sham feedback: what an earlier recording published, in place of the person's own."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError
from rtsync.live.feedback.rule import FeedbackRow
from rtsync.paths import PathLike, existing


@dataclass(frozen=True, eq=False)
class Sham:
    """The frames of a recording's feedback outlet, without its baselines."""

    name: str
    rate: float
    rows: NDArray[np.float32]

    def at(self, seconds: float) -> FeedbackRow:
        """The frame so long after the baseline. When the recording is used up, it starts again."""
        return FeedbackRow(*self.rows[round(seconds * self.rate) % len(self.rows)].tolist())


def read_sham(name: PathLike) -> Sham:
    from rtsync.files.xdf.recording import read_streams

    path = existing(name)
    streams = read_streams(path, lambda stream: stream.is_ours and stream.name.endswith("-feedback"))
    if not streams:
        raise InputError(f"{path} holds no feedback: give a file made by rtsync run --feedback GROUP --record FILE.xdf")
    rate = streams[0][0].sfreq
    parts = []
    for description, values, _ in streams:  # A change of settings starts another stream, perhaps at another rate.
        judged = values[np.isfinite(values[:, FeedbackRow._fields.index("threshold")])]
        step = description.sfreq / rate
        parts.append(judged[(step * np.arange(round(len(judged) / step))).astype(int)])
    rows = np.concatenate(parts)
    if not len(rows):
        raise InputError(f"{path} ends before its baseline does, and has no rewards to play: give a longer recording")
    return Sham(path.name, rate, rows)
