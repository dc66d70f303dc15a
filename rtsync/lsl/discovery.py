"""Lists the streams in reach. Choosing among them happens in Python, since liblsl's queries escape nothing."""

import math
import threading
from typing import Any, NamedTuple
from xml.etree import ElementTree

from rtsync.lsl.library import load_pylsl, now
from rtsync.streams import StreamDescription, mended_xml

SETTLE_S = 1.0
"""Seconds in which every stream has had the chance to answer."""
_LISTED_S = 5.0  # A stream stays listed so long after its last answer, since answers are UDP and get lost.
_FRESH_S = 0.04  # So long, one reading of liblsl's list serves all threads.
_ASK_EVERY_S = 0.25  # Extra queries are no more frequent, since every machine on the network hears them.
_ASK_FOR_S = 0.05  # An extra query waits so long, which is enough on a local network.


class Found(NamedTuple):
    description: StreamDescription
    info: Any


def xml_of(info: Any) -> str:
    """A stream's header as well-formed XML, whatever code page, control characters or tags its sender used."""
    try:
        xml: str = info.as_xml()
    except UnicodeDecodeError as error:
        xml = error.object.decode("cp1252", "replace")
    return mended_xml(xml)


def describe(xml: str) -> StreamDescription:
    return StreamDescription.parse(ElementTree.fromstring(xml))


class Directory:
    """Keeps looking in the background, for any thread. A stream that has gone stays listed for some seconds."""

    def __init__(self) -> None:
        self._pylsl = load_pylsl()
        self._resolver = self._pylsl.ContinuousResolver(forget_after=_LISTED_S)
        self._started = now()
        self._lock = threading.Lock()
        self._known: dict[str, Found] = {}
        self._listed_until: dict[str, float] = {}
        self._hidden_until: dict[str, float] = {}
        self._read_at = self._asked_at = -math.inf

    @property
    def settled(self) -> bool:
        return now() - self._started >= SETTLE_S

    def streams(self) -> list[Found]:
        """By name, and the oldest first."""
        with self._lock:
            if (moment := now()) - self._read_at > _FRESH_S:
                self._read_at = moment
                self._enter(self._resolver.results(), moment)
                self._listed_until = {uid: until for uid, until in self._listed_until.items() if until >= moment}
                self._hidden_until = {uid: until for uid, until in self._hidden_until.items() if until >= moment}
                self._known = {uid: self._known[uid] for uid in self._listed_until}
            listed = [found for uid, found in self._known.items() if uid not in self._hidden_until]
        return sorted(listed, key=lambda stream: (stream.description.name, stream.description.created_at))

    def hurry(self) -> None:
        """Ask again if that is due, which takes a moment. By itself liblsl asks only about once a second."""
        if now() - self._asked_at >= _ASK_EVERY_S:
            self._asked_at = now()
            answers = self._pylsl.resolve_streams(_ASK_FOR_S)
            with self._lock:
                self._enter(answers, now() + _LISTED_S)

    def forget(self, uid: str) -> None:
        """Leave out a stream that is known to have gone. If it answers again, it comes back after some seconds."""
        with self._lock:
            self._hidden_until[uid] = now() + _LISTED_S + 1

    def _enter(self, infos: list[Any], until: float) -> None:
        for info in infos:
            uid = info.uid()
            if uid not in self._known:  # pylsl never frees the XML that it is given, so it is fetched only once.
                self._known[uid] = Found(describe(xml_of(info)), info)
            self._listed_until[uid] = max(until, self._listed_until.get(uid, until))
