"""When a processor's stages move, and when a frame is due."""

import math

from rtsync.errors import InputError
from rtsync.intake.samples import LONGEST_STEP


class Schedule:
    """Stages move only at fixed counts of received samples, so the edges of chunks leave no mark."""

    def __init__(self, sfreq: float, rate: float) -> None:
        self.hop = round(sfreq / rate)
        """Samples from one frame to the next."""
        if self.hop < 1:
            raise InputError(f"{rate:g} frames a second are more than the {sfreq:g} samples: lower --rate")
        self._longest_step = min(self.hop, math.ceil(LONGEST_STEP * sfreq))
        self.next_step = self._longest_step
        """The count at which the stages move next."""

    def step(self) -> bool:
        """Pass the step that is due. True if it ends a frame."""
        to_frame = -self.next_step % self.hop
        self.next_step += to_frame if 0 < to_frame < self._longest_step else self._longest_step
        return not to_frame
