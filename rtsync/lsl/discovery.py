"""Lists the streams in reach. Choosing among them happens in Python, since liblsl's queries escape nothing."""

import math
import threading
import time
from typing import Any, NamedTuple
from xml.etree import ElementTree

from rtsync.lsl.library import load_pylsl
from rtsync.streams import StreamDescription, mended_xml

SETTLE = 1.0
"""Seconds in which every stream has had the chance to answer."""
_LISTED = 5.0  # Seconds for which a stream stays listed after its last answer.
_FRESH = 0.04  # Seconds for which one reading of liblsl's list serves all threads.
_ASK_EVERY = 0.25  # Seconds between extra queries, which every machine on the network hears.
_ASK_FOR = 0.05  # Seconds that an extra query waits for answers.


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
        self._resolver = self._pylsl.ContinuousResolver(forget_after=_LISTED)
        self._started = time.monotonic()
        self._lock = threading.Lock()
        self._known: dict[str, Found] = {}
        self._listed_until: dict[str, float] = {}
        self._hidden_until: dict[str, float] = {}
        self._read_at = self._asked_at = -math.inf

    @property
    def settled(self) -> bool:
        return time.monotonic() - self._started >= SETTLE

    def streams(self) -> list[Found]:
        """By name, and the oldest first."""
        with self._lock:
            now = time.monotonic()
            if now - self._read_at > _FRESH:
                self._read_at = now
                self._enter(self._resolver.results(), now)
                self._listed_until = {uid: until for uid, until in self._listed_until.items() if until >= now}
                self._hidden_until = {uid: until for uid, until in self._hidden_until.items() if until >= now}
                self._known = {uid: self._known[uid] for uid in self._listed_until}
            listed = [found for uid, found in self._known.items() if uid not in self._hidden_until]
        return sorted(listed, key=lambda stream: (stream.description.name, stream.description.created_at))

    def hurry(self) -> None:
        """Ask again if that is due, which takes a moment. By itself liblsl asks only about once a second."""
        if time.monotonic() - self._asked_at >= _ASK_EVERY:
            self._asked_at = time.monotonic()
            answers = self._pylsl.resolve_streams(_ASK_FOR)
            with self._lock:
                self._enter(answers, time.monotonic() + _LISTED)

    def forget(self, uid: str) -> None:
        """Leave out a stream that is known to have gone. If it answers again, it comes back after some seconds."""
        with self._lock:
            self._hidden_until[uid] = time.monotonic() + _LISTED + 1

    def _enter(self, infos: list[Any], until: float) -> None:
        for info in infos:
            uid = info.uid()
            if uid not in self._known:  # pylsl never frees the XML that it is given, so it is fetched only once.
                self._known[uid] = Found(describe(xml_of(info)), info)
            self._listed_until[uid] = max(until, self._listed_until.get(uid, until))
