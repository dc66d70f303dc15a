"""One connection to one stream. No call blocks for long, so signals and stop requests are heard."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtsync.lsl.discovery import Found, describe, xml_of
from rtsync.lsl.library import load_pylsl
from rtsync.streams import StreamDescription

_SLICE = 0.2
_PATIENCE = 10.0
_CHUNK_VALUES = 250_000


class LostError(Exception):
    """The stream has gone, or does not answer."""


def backlog_seconds(bytes_per_second: float, budget: int, most: int) -> int:
    """How many seconds of a stream fit a memory budget."""
    return int(min(max(budget / max(bytes_per_second, 1), 2), most))


class Inlet:
    """Connecting fetches the description. Samples are queued only from ``open`` on.

    liblsl's own recovery is off, since it would carry on with the old labels after a restart.
    """

    def __init__(self, found: Found, cancelled: Callable[[], bool] = lambda: False, backlog: int = 360) -> None:
        self._pylsl = load_pylsl()
        self._cancelled = cancelled
        brief = found.description
        seconds = backlog_seconds((8 * brief.n_channels + 64) * brief.sfreq, 64 * 2**20, backlog)
        self._inlet = self._pylsl.StreamInlet(found.info, max_buflen=seconds, recover=False, as_numpy=True)
        self._most = max(4, min(_CHUNK_VALUES // brief.n_channels, 16 if brief.format == "string" else 4096))
        self.xml = xml_of(self._insist(self._inlet.info, _PATIENCE))
        self.description: StreamDescription = describe(self.xml)
        if self.description.uid != brief.uid:  # It has gone, and another stream has taken its port.
            raise LostError
        self.correction = 0.0
        """What to add to the stream's stamps to get this machine's LSL clock."""
        self._corrected_at = 0.0

    def synchronise(self) -> None:
        """Wait for a first measurement of the clock offset, which a firewall may block."""
        with suppress(LostError):
            self.correction = self._insist(self._inlet.time_correction, 2.0)

    def open(self) -> None:
        self._insist(self._inlet.open_stream, _PATIENCE)

    def pull(self, timeout: float, wanted: int = 1) -> tuple[NDArray, NDArray[np.float64]]:
        """Values and raw stamps, as soon as there are ``wanted`` samples or the time is up."""
        try:
            now = time.monotonic()
            if now - self._corrected_at > 1.0:
                self._corrected_at = now
                with suppress(self._pylsl.util.TimeoutError):
                    self.correction = self._inlet.time_correction(0.0)
            values, stamps = self._inlet.pull_chunk(timeout, self._most, min_samples=min(wanted, self._most))
        except self._pylsl.util.LostError:
            raise LostError from None
        return values, stamps

    def waiting(self) -> int:
        return int(self._inlet.samples_available())

    def flush(self) -> int:
        """Drop what is queued, and return how many samples that was."""
        return int(self._inlet.flush())

    def close(self) -> None:
        self._inlet.close_stream()

    def _insist(self, call: Callable[[float], Any], patience: float) -> Any:
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline and not self._cancelled():
            try:
                return call(_SLICE)
            except self._pylsl.util.TimeoutError:
                continue
            except self._pylsl.util.LostError:
                break
        raise LostError
