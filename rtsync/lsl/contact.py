"""Ways of reaching one outlet, and of telling whether it is still there."""

import ctypes
import math
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from rtsync.lsl import library
from rtsync.lsl.discovery import Found, xml_of
from rtsync.lsl.library import load_pylsl
from rtsync.streams import StreamDescription

PATIENCE_S = 10.0
"""Seconds that a stream gets to answer."""
_FEWEST_QUEUED_SAMPLES = 16  # With a queue of one sample, liblsl spins for ever in the sender.
_IRREGULAR_HZ = 100.0  # What liblsl takes a stream without a rate to have, when it sizes a queue.
_SLICE_S = 0.1  # Seconds between looks at stop requests.
_QUIET_S = 0.2  # Seconds of silence after which a witness is called.
_LIVELY_S = 10.0  # Seconds without such a silence after which it may go.
_SETTLED_S = 0.15  # Seconds that liblsl's threads get to pass on what they have received.
_HELD_UP_S = 1.0  # Seconds between two checks that show this process itself to have been held up.
_BROKEN_S = 2.0  # Seconds after which samples that only the witness received are not coming.


class LostError(Exception):
    """The stream has gone."""


class NoAnswerError(LostError):
    """The stream does not answer, though it may still exist."""


def queue_seconds(stream: StreamDescription, n_samples: float) -> int:
    """What to ask liblsl for, to get a queue of at least so many samples."""
    return math.ceil(max(n_samples, _FEWEST_QUEUED_SAMPLES) / (stream.sfreq or _IRREGULAR_HZ))


def insist(call: Callable[[float], Any], patience: float, cancelled: Callable[[], bool]) -> Any:
    """The result of one of pylsl's calls that take a timeout."""
    errors = load_pylsl().util
    for _ in range(math.ceil(patience / _SLICE_S)):  # Counted, since a pause of this process is not the stream's fault.
        if cancelled():
            break
        try:
            return call(_SLICE_S)
        except errors.TimeoutError:
            continue
        except errors.LostError:
            raise LostError from None
    raise NoAnswerError


def greet(info: Any, patience: float, cancelled: Callable[[], bool]) -> Any:
    """A stream's full description, which also proves that it is there. The stream sees no consumer."""
    inlet = load_pylsl().StreamInlet(info, max_buflen=1, recover=False)
    full = insist(inlet.info, patience, cancelled)
    if full.uid() != info.uid():  # Another stream has taken its port.
        raise LostError
    return full


def pinned(found: Found) -> Any | None:
    """For a stream that seems to be on this machine, an address that liblsl can recover to no other stream.

    liblsl recovers by a query for the name and the source id, and not at all without an id. This one asks for
    the uid. It cannot be made for another machine, whose address liblsl does not tell.
    """
    if found.description.hostname != socket.gethostname():
        return None
    header, uid = ElementTree.fromstring(xml_of(found.info)), found.description.uid
    fields = {"name": "pinned", "type": "", "source_id": f"' or uid='{uid}", "v4address": "127.0.0.1"}
    for node in header:
        node.text = fields.get(node.tag, node.text)
    if header.findtext("v4data_port", "0") == "0":  # It has only IPv6.
        return None
    pylsl = load_pylsl()
    from_xml = pylsl.lib.lib.lsl_streaminfo_from_xml
    from_xml.restype = ctypes.c_void_p
    return pylsl.StreamInfo(handle=from_xml(ElementTree.tostring(header)))


class Witness:
    """Tells a stream that is silent from one that has gone.

    With recovery off, liblsl reports the end of a stream at once, but keeps back the samples that were still
    queued. With it on, it hands them over, but never reports the end. So samples come through a connection
    that recovers, and while that is silent a second one, which does not, stands by. A ``standing`` one is there
    from the start: a firewall may leave a new connection to a closed port unanswered, and a short outage refuses it.
    """

    def __init__(self, found: Found, standing: bool) -> None:
        self._standing = standing
        self.held_at = -math.inf
        """When the stream was last seen to be there, on the local LSL clock."""
        self.ended = False
        """Whether the stream has closed. Only then is ``held_at`` proof: a machine without power closes nothing."""
        self._found, self._seconds = found, queue_seconds(found.description, 0)
        self._pylsl = load_pylsl()
        self._inlet: Any = None
        self._heard_at = self._checked_at = self._quiet_at = library.now()
        self._watching_since = self._checked_at
        self._give_up_at = math.inf

    def heard(self, now: float) -> None:
        """Samples have come."""
        self._heard_at = self._watching_since = self._checked_at = now
        self._give_up_at = math.inf
        if self._standing and self._inlet is None:
            with suppress(self._pylsl.util.TimeoutError, self._pylsl.util.LostError):
                self._call().open_stream(0.0)
        elif not self._standing and now - self._quiet_at > _LIVELY_S:
            self.close()

    def check(self, now: float) -> None:
        """No samples have come. Raises ``LostError`` once none can."""
        if now - self._checked_at > _HELD_UP_S:
            self._watching_since = now
        self._checked_at = now
        settled = now - self._watching_since > _SETTLED_S
        if settled and now > self._give_up_at:
            raise LostError
        if now - self._heard_at > _QUIET_S:
            self._quiet_at = now
            self._call()
        if not self._inlet:
            return
        try:
            self._inlet.open_stream(0.0)
        except self._pylsl.util.TimeoutError:
            return
        except self._pylsl.util.LostError:
            self.ended, self._give_up_at = True, min(self._give_up_at, now + _SETTLED_S)
            return
        missed = self._inlet.flush()
        if settled:
            self.held_at = now - _SETTLED_S
        if missed and now - self._watching_since > _BROKEN_S:
            self._give_up_at = min(self._give_up_at, now + _BROKEN_S)

    def close(self) -> None:
        self._inlet = None

    def _call(self) -> Any:
        self._inlet = self._inlet or self._pylsl.StreamInlet(self._found.info, self._seconds, recover=False)
        return self._inlet
