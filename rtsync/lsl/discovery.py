"""Lists the streams in reach. Choosing among them happens in Python, since liblsl's queries escape nothing."""

import re
import time
from typing import Any, NamedTuple
from xml.etree import ElementTree

from rtsync.lsl.library import load_pylsl
from rtsync.streams import StreamDescription

SETTLE = 1.0
"""Seconds in which every stream has had the chance to answer."""
_NOT_XML = re.compile(r"&#0?(?:[0-8]|1[124-9]|2\d|3[01]);|[\x00-\x08\x0b\x0c\x0e-\x1f]")


class Found(NamedTuple):
    description: StreamDescription
    info: Any


def xml_of(info: Any) -> str:
    """A stream's XML, even if its sender used a Windows code page or control characters."""
    try:
        xml: str = info.as_xml()
    except UnicodeDecodeError as error:
        xml = error.object.decode("cp1252", "replace")
    return _NOT_XML.sub(" ", xml)


def describe(xml: str) -> StreamDescription:
    return StreamDescription.parse(ElementTree.fromstring(xml))


class Directory:
    """Keeps looking in the background. A stream that has gone stays listed for some seconds."""

    def __init__(self) -> None:
        self._resolver = load_pylsl().ContinuousResolver(forget_after=5.0)
        self._started = time.monotonic()
        self._known: dict[str, StreamDescription] = {}
        self._gone: dict[str, float] = {}

    @property
    def settled(self) -> bool:
        return time.monotonic() - self._started >= SETTLE

    def streams(self) -> list[Found]:
        now = time.monotonic()
        self._gone = {uid: when for uid, when in self._gone.copy().items() if now - when < 6.0}
        # pylsl never frees the XML that it is given, so each stream's is fetched only once.
        known, infos = self._known, {info.uid(): info for info in self._resolver.results()}
        self._known = known = {uid: known.get(uid) or describe(xml_of(info)) for uid, info in infos.items()}
        listed = [Found(known[uid], info) for uid, info in infos.items() if uid not in self._gone]
        return sorted(listed, key=lambda stream: (stream.description.name, stream.description.created_at))

    def forget(self, uid: str) -> None:
        """Leave out a stream that is known to have gone."""
        self._gone[uid] = time.monotonic()
