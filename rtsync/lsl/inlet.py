"""One connection to one stream. No call blocks for long, so signals and stop requests are heard."""

import ctypes
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from inspect import isfunction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import log
from rtsync.lsl.contact import PATIENCE_S, LostError, NoAnswerError, Witness, greet, insist, pinned, queue_seconds
from rtsync.lsl.discovery import Found, describe, xml_of
from rtsync.lsl.library import check_spare_files, give_back_memory, load_pylsl, now
from rtsync.streams import StreamDescription

__all__ = ["Host", "Inlet", "LostError", "backlog_seconds"]

_CHUNK_VALUES = 250_000  # At most in one pull, which bounds its memory and its time.
_CHUNK_SAMPLES, _CHUNK_TEXTS = 4096, 256  # The same. liblsl allocates a string for each place, even an empty one.
_BACKLOG_BYTES = 64 * 2**20  # Two minutes of 64 channels at 1000 Hz.
_BACKLOG_MARKERS = 50_000  # More than an outlet keeps by default.
_LIGHT_VALUES_PER_S = 100_000  # So many the network may well carry twice.
_SYNC_PATIENCE_S = 3.0  # Enough for two of liblsl's measurements.
_SYNC_SLICE_S = 0.02  # Between looks at that measurement. Early markers get their time of arrival so exactly.
_MEASURE_EVERY_S = 1.0  # liblsl measures the clock offset anew every 2 s.
_QUEUEING_S = 0.1  # What liblsl gets to queue the samples that a stream sent before it closed.
_SAME_CLOCK_S = 0.05  # On this machine, a smaller offset is only the error of its measurement.
_RECOVERY_S = 1.0  # There is at least so much silence before liblsl has moved to another stream.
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


class _NumberBuffer:
    """Pulls numbers as pylsl's ``pull_chunk`` does, but into one lasting buffer, and int64 on any system."""

    def __init__(self, inlet: Any, n_samples: int) -> None:
        self._pylsl = load_pylsl()
        self._pull, self._dtype, pulled_as = inlet.do_pull_chunk, inlet.np_dtype, inlet.np_dtype
        if isfunction(self._pull):  # pylsl's stand-in for int64 on Windows. Doubles hold all codes up to 2**53.
            self._pull, pulled_as = self._pylsl.lib.lib.lsl_pull_chunk_d, np.float64
        self._values, self._stamps = np.empty((n_samples, inlet.channel_count), pulled_as), np.empty(n_samples)
        self._values_at, self._stamps_at = self._values.ctypes.data, self._stamps.ctypes.data
        self._error = ctypes.c_int()

    def pull(self, inlet: Any, timeout: float, wanted: int) -> tuple[NDArray, NDArray[np.float64]]:
        count = self._fill(inlet, 0, wanted, timeout)
        self._pylsl.util.handle_error(self._error)
        if count == wanted and inlet.samples_available():  # If the stream ends now, the next call tells of it.
            count += self._fill(inlet, count, len(self._stamps) - count, 0.0)
        return self._values[:count].astype(self._dtype), self._stamps[:count].copy()

    def _fill(self, inlet: Any, first: int, n_samples: int, timeout: float) -> int:
        n_channels = self._values.shape[1]
        n_values: int = self._pull(
            inlet.obj,
            ctypes.c_void_p(self._values_at + first * self._values.strides[0]),
            ctypes.c_void_p(self._stamps_at + first * self._stamps.strides[0]),
            ctypes.c_size_t(n_samples * n_channels),
            ctypes.c_size_t(n_samples),
            ctypes.c_double(timeout),
            ctypes.byref(self._error),
        )
        return n_values // n_channels


class Inlet:
    """Connecting fetches the description. Samples are queued from ``open`` on, and all are given before the end."""

    def __init__(self, found: Found, cancelled: Callable[[], bool] = lambda: False, backlog: int = 360) -> None:
        self.found = found
        self._pylsl = load_pylsl()
        self._cancelled = cancelled
        self.arrival = self.newest = now()
        """When the last chunk came, and its last timestamp, both on the local LSL clock."""
        check_spare_files(f"connect to {found.description.name!r}")
        address, full = pinned(found), None
        if address is not None:
            try:
                full = greet(address, PATIENCE_S, cancelled)
            except NoAnswerError:
                raise
            except LostError:  # Perhaps it is on another machine of the same name.
                address = None
        self.xml = xml_of(full or greet(found.info, PATIENCE_S, cancelled))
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
        is_text = stream.format == "string"
        self._most = max(
            4, min(_CHUNK_VALUES // max(1, stream.n_channels), _CHUNK_TEXTS if is_text else _CHUNK_SAMPLES)
        )
        self._numbers = None if is_text else _NumberBuffer(self._inlet, self._most)
        self._witness = Witness(
            found, standing=not self.host.local and stream.n_channels * stream.sfreq <= _LIGHT_VALUES_PER_S
        )
        self._early: deque[tuple[NDArray, NDArray[np.float64], float]] = deque()
        self._opened = self._recovered = False
        self._last_stamp = self._corrected_at = -math.inf

    @property
    def correction(self) -> float:
        """What to add to the stream's timestamps to get this machine's LSL clock."""
        return self.host.correction

    @property
    def ended(self) -> bool:
        """Whether the stream has closed, which a connection that only broke does not show."""
        return self._witness.ended

    @property
    def alive_at(self) -> float:
        """The latest time at which the stream is known to have been there, on the local LSL clock."""
        return max(min(self.arrival, self.newest), self._witness.held_at if self.ended else -math.inf)

    @property
    def outlived_last_sample(self) -> bool:
        """Whether the stream has been seen to be there after its last sample so far, which takes about 0.2 s."""
        return self._witness.held_at > self.arrival

    def open(self) -> None:
        def attempt(timeout: float) -> None:
            try:
                self._inlet.info(timeout)  # Or the first pull would fetch it, and wait for ever if the stream has gone.
                self._inlet.open_stream(timeout)
            except self._pylsl.util.TimeoutError:  # A connection that recovers does not say why.
                greet(self.found.info, PATIENCE_S, self._cancelled)
                raise

        try:
            insist(attempt, PATIENCE_S, self._cancelled)
        except LostError:
            time.sleep(_QUEUEING_S)
            if not self.waiting():  # A stream may have opened, sent and closed while this thread was held up.
                raise
        self._witness.heard(now())
        self._opened = True

    def synchronise(self) -> None:
        """Wait for a first measurement of the clock offset. If a firewall blocks it, another stream's may serve."""
        waited = 0.0
        with suppress(LostError):  # What came before the end is still to be pulled, and then `pull` tells of it.
            while not (self._measure(0.0) or self._cancelled()):
                if waited > _SYNC_PATIENCE_S:
                    self._warn_of_no_measurement()
                    break
                time.sleep(_SYNC_SLICE_S)
                waited += _SYNC_SLICE_S
                if self._opened:
                    values, stamps = self._receive(0.0, 1)
                    if len(stamps):
                        self._early.append((values, stamps, now()))

    def pull(self, timeout: float, wanted: int = 1) -> tuple[NDArray, NDArray[np.float64]]:
        """Values and raw timestamps, as soon as there are ``wanted`` samples or the time is up."""
        if now() - self._corrected_at > _MEASURE_EVERY_S:
            self._measure(0.0)
        values, stamps, arrival = self._early.popleft() if self._early else (*self._receive(timeout, wanted), None)
        if len(stamps):
            self.arrival, self.newest = arrival or now(), float(stamps[-1]) + self.host.correction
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
            if self._numbers:
                values, stamps = self._numbers.pull(self._inlet, timeout, min(wanted, self._most))
            else:
                values, stamps = self._pull_texts(timeout)
        except self._pylsl.util.LostError:
            raise LostError from None
        if not self.host.local:
            values, stamps = self._own_part(values, stamps)
        (self._witness.heard if len(stamps) else self._witness.check)(now())
        return values, stamps

    def _pull_texts(self, timeout: float) -> tuple[NDArray, NDArray[np.float64]]:
        values, stamps = self._inlet.pull_chunk(timeout, 1)
        if self._inlet.samples_available():
            with suppress(self._pylsl.util.LostError):
                more_values, more_stamps = self._inlet.pull_chunk(0.0, self._most)
                values, stamps = np.concatenate([values, more_values]), np.concatenate([stamps, more_stamps])
        return values, stamps

    def _own_part(self, values: NDArray, stamps: NDArray[np.float64]) -> tuple[NDArray, NDArray[np.float64]]:
        """Without the samples of a namesake, if liblsl has recovered to one before the witness was heard."""
        self._recovered |= self._inlet.was_clock_reset()
        if self._recovered:
            ours = np.logical_and.accumulate(np.abs(np.diff(stamps, prepend=self._last_stamp)) < _RECOVERY_S)
            if not ours.any():
                raise LostError
            values, stamps = values[ours], stamps[ours]
        self._last_stamp = float(stamps[-1]) if len(stamps) else self._last_stamp
        return values, stamps

    def _measure(self, timeout: float) -> bool:
        """Bring ``host`` up to date, and say whether this stream's own clock has been measured."""
        self._corrected_at = now()
        try:
            correction = self._inlet.time_correction(timeout)
        except (self._pylsl.util.TimeoutError, self._pylsl.util.LostError):
            if self.host.name in _measured:
                self.host = self.host._replace(correction=_measured[self.host.name], measured=True)
            return False
        _measured[self.host.name] = correction = (
            0.0 if self.host.local and abs(correction) < _SAME_CLOCK_S else correction
        )
        self.host = self.host._replace(correction=correction, measured=True)
        return True

    def _warn_of_no_measurement(self) -> None:
        instead = "another of its streams gives its clock" if self.host.measured else "its times rest on their arrival"
        log.warning(
            "clock synchronisation with %r on %s timed out, so %s: let UDP through both firewalls",
            self.description.name, self.host.name, instead,
        )  # fmt: skip
