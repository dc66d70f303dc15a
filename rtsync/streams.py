"""A stream's header, live or in an XDF file, and the choice among several streams."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError, fromstring

from rtsync.errors import InputError, listing, log
from rtsync.montage.electrodes import Channel

RESULT_TYPE = "Connectivity"
STATUS_TYPE = "rtsyncStatus"
CLOCK_TYPE = "rtsyncClock"
_MARKING = re.compile("marker|event|annotation|trig|stim", re.IGNORECASE)
_SENSOR = re.compile("acc|gyr|ppg|motion|imu|magnet|telemetry|battery|optic", re.IGNORECASE)
_NOT_XML = re.compile(r"&#0?(?:[0-8]|1[124-9]|2\d|3[01]);|[\x00-\x08\x0b\x0c\x0e-\x1f]")
_TAG = re.compile(r"(</?)([^<>?!][^<>]*?)((?: /)?>)")


@dataclass(frozen=True)
class StreamDescription:
    """A stream's header, as LSL sends it and XDF stores it."""

    name: str
    type: str
    n_channels: int
    sfreq: float
    format: str
    source_id: str
    hostname: str
    uid: str
    created_at: float
    desc: Element = field(compare=False, repr=False)

    @classmethod
    def parse(cls, info: Element) -> "StreamDescription":
        def text(tag: str) -> str:
            return (info.findtext(tag) or "").strip()

        desc = info.find("desc")
        return cls(
            text("name"), text("type"), int(text("channel_count")), float(text("nominal_srate") or 0),
            text("channel_format"), text("source_id"), text("hostname"), text("uid"),
            float(text("created_at") or 0), Element("desc") if desc is None else desc,
        )  # fmt: skip

    def __str__(self) -> str:
        plural = "s" * (self.n_channels != 1)
        return f"{self.name!r} ({self.type}, {self.n_channels} channel{plural}, {self.sfreq:g} Hz)"

    @property
    def is_ours(self) -> bool:
        return self.type in (RESULT_TYPE, STATUS_TYPE, CLOCK_TYPE)

    @property
    def is_markers(self) -> bool:
        """Whether each sample is a marker."""
        return not self.is_ours and (self.format == "string" or (bool(_MARKING.search(self.type)) and self.sfreq == 0))

    @property
    def is_triggers(self) -> bool:
        """Whether it is a sampled line of marker codes, which most of the time says nothing."""
        return bool(_MARKING.search(self.type)) and not self.is_markers

    @property
    def is_signal(self) -> bool:
        return not self.is_ours and self.format != "string" and self.n_channels >= 2

    def channels(self) -> list[Channel]:
        """One entry for each channel, however many the description has."""
        nodes = self.desc.findall("channels/channel") or self.desc.findall("channel")
        channels = [
            Channel(
                node.findtext("label") or node.findtext("name") or "",
                (node.findtext("type") or "").strip(),
                (node.findtext("unit") or "").strip(),
            )
            for node in nodes
        ]
        if channels and len(channels) != self.n_channels:
            log.warning(
                "%r has %d channels but describes %d: the labels are taken in order from the first, so check "
                "them, or give --labels", self.name, self.n_channels, len(channels),
            )  # fmt: skip
        return (channels + [Channel()] * self.n_channels)[: self.n_channels]

    def true_sfreq(self, given: float | None) -> float:
        """The rate to process at, after a check that this can be EEG at all."""
        if self.format == "string":
            raise InputError(f"{self.name!r} carries text, not EEG: choose another stream with --stream")
        if self.n_channels < 2:
            raise InputError(f"{self.name!r} has one channel, and synchrony needs two: choose another with --stream")
        if not (given or self.sfreq > 0):
            raise InputError(f"{self.name!r} declares no sampling rate: give it with --sfreq")
        return given or self.sfreq


def mended_xml(xml: str) -> str:
    """A header without the control characters and the tags, such as ``mfr:serial``, that only liblsl accepts."""
    xml = _NOT_XML.sub(" ", xml)
    if _is_well_formed(xml):
        return xml
    xml = _TAG.sub(lambda tag: tag[1] + re.sub(r"^(?=[\d.-])|[^\w.-]", "_", tag[2], flags=re.ASCII) + tag[3], xml)
    if _is_well_formed(xml):
        return xml
    log.warning("a stream's description is not XML, so its labels are lost: give --labels")
    return xml.partition("<desc")[0] + "<desc /></info>"


def _is_well_formed(xml: str) -> bool:
    try:
        fromstring(xml)
    except ParseError:
        return False
    return True


def choose_stream(streams: Sequence[StreamDescription], wanted: str | None) -> StreamDescription | None:
    """The stream with that name, source id or uid, or else the EEG stream. Several that fit are an error."""
    if wanted is None:
        fitting = [stream for stream in streams if stream.type.lower() == "eeg"]
    else:
        fitting = [stream for stream in streams if wanted in (stream.name, stream.source_id, stream.uid)] or [
            stream for stream in streams if stream.name.casefold() == wanted.strip().casefold()
        ]
        if fitting and all(stream.is_ours for stream in fitting):
            raise InputError(f"{wanted!r} is rtsync's own output, not EEG: choose another stream with --stream")
        # A headset's other sensors share its name, and may appear before its EEG does.
        others = [stream for stream in fitting if not _SENSOR.match(stream.type)]
        fitting = [stream for stream in others if stream.type.lower() == "eeg"] or others
    fitting = [stream for stream in fitting if stream.is_signal] or fitting
    if len(fitting) > 1:
        key = next(
            (k for k in ("name", "source_id") if len({getattr(s, k) for s in fitting} - {""}) == len(fitting)),
            "uid",
        )
        choices = (str(s) if key == "name" else f"{getattr(s, key)!r} for {s}" for s in fitting)
        raise InputError(f"several streams fit, so choose one with --stream: {listing(choices)}")
    return fitting[0] if fitting else None
