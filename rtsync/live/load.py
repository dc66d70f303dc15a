"""How much of real time the processing takes."""

import math
import time

_MEMORY = 2.0  # Seconds over which the share is averaged.
_BELIEVED = 0.5  # Seconds of recent work from which it can be believed.
_LONGEST_WAIT = 0.25  # Seconds without the processor that count as work. More is a pause, such as Ctrl-Z.
_COMPLAINT = 10.0  # Seconds for which falling behind stays in the status.


class Load:
    def __init__(self) -> None:
        self.work = 0.0
        """Seconds of processing so far, and ``latest`` those of the last piece."""
        self.latest = 0.0
        self.share = 0.0
        """Recent processing time as a share of the signal's duration."""
        self._busy = self._signal = 0.0
        self._began = (0.0, 0.0)
        self._behind_at = -math.inf

    def start(self) -> None:
        self._began = time.perf_counter(), time.thread_time()

    def stop(self, duration: float) -> None:
        """The work since ``start`` was on ``duration`` seconds of signal."""
        self.latest = min(time.perf_counter() - self._began[0], time.thread_time() - self._began[1] + _LONGEST_WAIT)
        self.work += self.latest
        keep = math.exp(-max(duration, self.latest) / _MEMORY)
        self._busy, self._signal = keep * self._busy + self.latest, keep * self._signal + duration
        self.share = self._busy / self._signal

    def fell_behind(self) -> None:
        self._behind_at = time.monotonic()

    @property
    def too_high(self) -> bool:
        return time.monotonic() - self._behind_at < _COMPLAINT or (self.share > 1 and self._busy > _BELIEVED)
