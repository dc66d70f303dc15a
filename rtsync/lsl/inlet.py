"""One connection to one stream. No call blocks for long, so signals and stop requests are heard."""

import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import log
from rtsync.lsl.contact import PATIENCE, LostError, NoAnswerError, Witness, greet, insist, pinned, queue_seconds
from rtsync.lsl.discovery import Found, describe, xml_of
from rtsync.lsl.library import give_back_memory, load_pylsl
from rtsync.streams import StreamDescription

__all__ = ["Host", "Inlet", "LostError", "backlog_seconds"]

_CHUNK_VALUES = 250_000
_BACKLOG_BYTES = 64 * 2**20
_BACKLOG_MARKERS = 50_000  # More than an outlet keeps by default.
_LIGHT = 100_000  # Values a second that the network may well carry twice.
_SYNC_PATIENCE = 3.0  # Seconds, enough for two of liblsl's measurements.
_LAST_WORDS = 0.1  # Seconds that liblsl gets to queue what a stream sent before it closed.
_SYNC_SLICE = 0.02
_SAME_CLOCK = 0.05  # Seconds: on this machine, a smaller offset is only the error of its measurement.
_RECOVERY = 1.0  # Seconds of silence, at the least, before liblsl has moved to another stream.
_measured: dict[str, float] = {}  # The latest correction for each host, by any inlet.


class Host(NamedTuple):
    """The machine that a stream comes from."""

    name: str
    local: bool
    correction: float = 0.0
    """What to add to its LSL clock to get this machine's."""
    measured: bool = False


def backlog_seconds(bytes_per_second: float, budget: int, most: int) -> int:
    """How many seconds of a stream fit a memory budget."""
    return int(min(max(budget / max(bytes_per_second, 1), 2), most))


class Inlet:
    """Connecting fetches the description. Samples are queued from ``open`` on, and all are given before the end."""

    def __init__(self, found: Found, cancelled: Callable[[], bool] = lambda: False, backlog: int = 360) -> None:
        self.found = found
        self._pylsl = load_pylsl()
        self._cancelled = cancelled
        self._now: Callable[[], float] = self._pylsl.local_clock
        self.arrival = self.newest = self._now()
        """When the last chunk came, and its last stamp, both on the local LSL clock."""
        address, full = pinned(found), None
        if address is not None:
            try:
                full = greet(address, PATIENCE, cancelled)
            except NoAnswerError:
                raise
            except LostError:  # Perhaps it is on another machine of the same name.
                address = None
        self.xml = xml_of(full or greet(found.info, PATIENCE, cancelled))
        self.description: StreamDescription = describe(self.xml)
        self.host = Host(self.description.hostname, local=address is not None)
        if self.host.name in _measured and not self.host.local:
            self.host = self.host._replace(correction=_measured[self.host.name], measured=True)
        stream = self.description
        # Markers come in bursts, whatever rate they declare.
        bursty = stream.is_markers or stream.is_triggers or not stream.sfreq
        n_samples = max(backlog * stream.sfreq, _BACKLOG_MARKERS if bursty else 0)
        seconds = queue_seconds(stream, min(n_samples, _BACKLOG_BYTES / (8 * stream.n_channels + 64)))
        recover = self.host.local or bool(stream.source_id)
        self._inlet = self._pylsl.StreamInlet(address or found.info, seconds, recover=recover, as_numpy=True)
        self._most = max(4, min(_CHUNK_VALUES // max(1, stream.n_channels), 256 if stream.format == "string" else 4096))
        self._witness = Witness(found, standing=not self.host.local and stream.n_channels * stream.sfreq <= _LIGHT)
        self._early: deque[tuple[NDArray, NDArray[np.float64], float]] = deque()
        self._opened = self._strayed = False
        self._last_stamp = self._corrected_at = -math.inf

    @property
    def correction(self) -> float:
        """What to add to the stream's stamps to get this machine's LSL clock."""
        return self.host.correction

    @property
    def ended(self) -> bool:
        """Whether the stream has closed, which a connection that only broke does not show."""
        return self._witness.ended

    @property
    def alive_at(self) -> float:
        """The latest time at which the stream is known to have been there, on the local LSL clock."""
        return max(min(self.arrival, self.newest), self._witness.held_at if self.ended else -math.inf)

    def open(self) -> None:
        def attempt(timeout: float) -> None:
            try:
                self._inlet.info(timeout)  # Or the first pull would fetch it, and wait for ever if the stream has gone.
                self._inlet.open_stream(timeout)
            except self._pylsl.util.TimeoutError:  # A connection that recovers does not say why.
                greet(self.found.info, PATIENCE, self._cancelled)
                raise

        try:
            insist(attempt, PATIENCE, self._cancelled)
        except LostError:
            time.sleep(_LAST_WORDS)
            if not self.waiting():  # A stream may have opened, sent and closed while this thread was held up.
                raise
        self._witness.heard(self._now())
        self._opened = True

    def synchronise(self) -> None:
        """Wait for a first measurement of the clock offset. If a firewall blocks it, another stream's may serve."""
        waited = 0.0
        with suppress(LostError):  # What came before the end is still to be pulled, and then `pull` tells of it.
            while not (self._measure(0.0) or self._cancelled()):
                if waited > _SYNC_PATIENCE:
                    self._warn_of_no_measurement()
                    break
                time.sleep(_SYNC_SLICE)
                waited += _SYNC_SLICE
                if self._opened:
                    values, stamps = self._receive(0.0, 1)
                    if len(stamps):
                        self._early.append((values, stamps, self._now()))

    def pull(self, timeout: float, wanted: int = 1) -> tuple[NDArray, NDArray[np.float64]]:
        """Values and raw stamps, as soon as there are ``wanted`` samples or the time is up."""
        if self._now() - self._corrected_at > 1.0:
            self._measure(0.0)
        values, stamps, arrival = self._early.popleft() if self._early else (*self._receive(timeout, wanted), None)
        if len(stamps):
            self.arrival, self.newest = arrival or self._now(), float(stamps[-1]) + self.host.correction
        return values, stamps

    def waiting(self) -> bool:
        """Whether there are samples to pull."""
        return bool(self._early or self._inlet.samples_available())

    def close(self) -> None:
        self._witness.close()
        self._inlet = None
        if self._opened:
            give_back_memory()

    def _receive(self, timeout: float, wanted: int) -> tuple[NDArray, NDArray[np.float64]]:
        try:
            values, stamps = self._inlet.pull_chunk(timeout, min(wanted, self._most))
        except self._pylsl.util.LostError:
            raise LostError from None
        if self._inlet.samples_available():
            with suppress(self._pylsl.util.LostError):
                more_values, more_stamps = self._inlet.pull_chunk(0.0, self._most)
                values, stamps = np.concatenate([values, more_values]), np.concatenate([stamps, more_stamps])
        if not self.host.local:
            values, stamps = self._own_part(values, stamps)
        (self._witness.heard if len(stamps) else self._witness.check)(self._now())
        return values, stamps

    def _own_part(self, values: NDArray, stamps: NDArray[np.float64]) -> tuple[NDArray, NDArray[np.float64]]:
        """Without the samples of a namesake, if liblsl has recovered to one before the witness was heard."""
        self._strayed |= self._inlet.was_clock_reset()
        if self._strayed:
            ours = np.logical_and.accumulate(np.abs(np.diff(stamps, prepend=self._last_stamp)) < _RECOVERY)
            if not ours.any():
                raise LostError
            values, stamps = values[ours], stamps[ours]
        self._last_stamp = float(stamps[-1]) if len(stamps) else self._last_stamp
        return values, stamps

    def _measure(self, timeout: float) -> bool:
        """Bring ``host`` up to date, and say whether this stream's own clock has been measured."""
        self._corrected_at = self._now()
        try:
            correction = self._inlet.time_correction(timeout)
        except (self._pylsl.util.TimeoutError, self._pylsl.util.LostError):
            if self.host.name in _measured:
                self.host = self.host._replace(correction=_measured[self.host.name], measured=True)
            return False
        _measured[self.host.name] = correction = (
            0.0 if self.host.local and abs(correction) < _SAME_CLOCK else correction
        )
        self.host = self.host._replace(correction=correction, measured=True)
        return True

    def _warn_of_no_measurement(self) -> None:
        instead = "another of its streams gives its clock" if self.host.measured else "its times rest on their arrival"
        log.warning(
            "clock synchronisation with %r on %s timed out, so %s: let UDP through both firewalls",
            self.description.name, self.host.name, instead,
        )  # fmt: skip
