"""The description of a result outlet: how it is written, and how a consumer reads it."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element

from rtsync.errors import InputError
from rtsync.frames import Layout
from rtsync.lsl.library import load_pylsl
from rtsync.measures import MEASURES
from rtsync.streams import RESULT_TYPE, StreamDescription

FORMAT_VERSION = 1
CLASSES, FEEDBACK = "classes", "feedback"
"""What stands in place of a measure for the outlets with named columns."""

# The settings that give a column its meaning, beside its label and the window. Consumers keep source ids, so the
# first list is closed, and a setting of the second enters the id only when it is in use.
_MEANING = ("filter", "reference", "mains", "ridge_step", "ridge_rank")
_MEANING_IF_SET = ("spatial", "reject", "transition", "recorded_reference", "shifts")


@dataclass(frozen=True)
class Published:
    """Everything that an outlet says about itself."""

    measure: str
    layout: Layout
    rate: float
    delays: tuple[float, ...]
    """One for each band, as are ``windows`` and ``notes``. Named columns have one delay, and neither of those."""
    windows: tuple[float, ...]
    notes: tuple[str, ...]
    settings: dict[str, Any]
    source: dict[str, str]
    """The source's ``name``, ``type``, ``source_id``, ``hostname`` and ``sfreq``, and the ``channels`` used."""
    about: dict[str, str] = field(default_factory=dict)
    """For named columns, how they are made from the measures."""

    def source_id(self, name: str) -> str:
        """The same for the same columns with the same meaning."""
        meaning = [
            name, self.layout.bands, self.layout.pairs, self.rate, self.windows, self.source["name"],
            self.source["sfreq"], self.source["channels"], [self.settings[key] for key in _MEANING],
            self.settings["groups"] if self.layout.groups else None,
        ]  # fmt: skip
        if further := {key: value for key, value in self._further_meaning() if value not in (None, [], (), {})}:
            meaning.append(further)
        return "rtsync-" + hashlib.sha256(json.dumps(meaning).encode()).hexdigest()[:16]

    def _further_meaning(self) -> Iterator[tuple[str, Any]]:
        settings = self.settings
        yield from ((key, settings.get(key)) for key in _MEANING_IF_SET)
        yield from {"channels": self.layout.channels, "names": self.layout.names, "about": self.about}.items()
        # Headsets of one name can only be chosen by source id or uid, so that choice tells their outlets apart.
        chosen = " + ".join(stream for _, stream in settings.get("people", ())) or settings["stream"]
        if chosen and chosen.strip().casefold() != self.source["name"].casefold():
            yield "chosen", chosen
        if settings["reference"] == "laplacian":
            yield from {"montage": settings["montage"], "places": self.source.get("places")}.items()
        if "pac" in (self.measure, self.about.get("measure")):
            yield "phase_band", settings["phase_band"]

    def stream_info(self, name: str) -> Any:
        layout, labels = self.layout, self.layout.labels
        info = load_pylsl().StreamInfo(name, RESULT_TYPE, len(labels), self.rate, "float32", self.source_id(name))
        desc = info.desc()
        channels, kind = desc.append_child("channels"), {"type": "misc", "unit": self._unit()}
        for label, column in zip(labels, _columns(layout), strict=True):
            _append(channels, "channel", {"label": label, **kind, **column})
        for key, value in (
            ("format_version", FORMAT_VERSION),
            ("measure", self.measure),
            ("delay", self.delays[0]),
            ("settings", json.dumps(self.settings)),
        ):
            desc.append_child_value(key, str(value))
        if layout.names:
            _append(desc, self.measure, self.about)
        else:
            bands = desc.append_child("bands")
            for band, delay, window, note in zip(layout.bands, self.delays, self.windows, self.notes, strict=True):
                _append(bands, "band", {"name": band, "delay": delay, "window": window, "note": note})
        _append(desc, "source", self.source)
        return info

    def _unit(self) -> str:
        scale = MEASURES[self.measure].scale if self.measure in MEASURES else ""
        return {"phase": "radians", "power": "source unit squared"}.get(scale, "none")

    @classmethod
    def read(cls, stream: StreamDescription) -> "Published":
        desc = stream.desc
        if stream.type != RESULT_TYPE or desc.find("format_version") is None:
            raise InputError(f"{stream.name!r} is not an outlet of rtsync: give a name such as rtsync-plv")
        measure, bands = desc.findtext("measure", ""), desc.findall("bands/band")
        return cls(
            measure,
            _layout(_texts(bands, "name"), desc.findall("channels/channel")),
            stream.sfreq,
            tuple(map(float, _texts(bands or [desc], "delay"))),
            tuple(map(float, _texts(bands, "window"))),
            _texts(bands, "note"),
            json.loads(desc.findtext("settings", "")),
            _fields(desc, "source"),
            _fields(desc, measure) if measure in (CLASSES, FEEDBACK) else {},
        )


def _columns(layout: Layout) -> list[dict[str, str]]:
    """For each column, the fields that say what it is. They spare a consumer from parsing its label."""
    if layout.names:
        return [{"name": name} for name in layout.names]
    in_band = [
        *({"group": group} for group in layout.groups),
        *({"electrode": channel} for channel in layout.channels),
        *({"electrode1": first, "electrode2": second} for first, second in layout.pairs),
    ]
    return [{"band": band, **column} for band in layout.bands for column in in_band]


def _layout(bands: tuple[str, ...], columns: list[Element]) -> Layout:
    """The reverse of ``_columns``."""
    if not bands:
        return Layout((), names=_texts(columns, "name"))
    in_band = columns[: len(columns) // len(bands)]
    if in_band[0].find("group") is not None:
        return Layout(bands, groups=_texts(in_band, "group"))
    if in_band[0].find("electrode") is not None:
        return Layout(bands, channels=_texts(in_band, "electrode"))
    return Layout(bands, tuple(zip(_texts(in_band, "electrode1"), _texts(in_band, "electrode2"), strict=True)))


def _texts(nodes: list[Element], tag: str) -> tuple[str, ...]:
    return tuple(node.findtext(tag, "") for node in nodes)


def _fields(parent: Element, tag: str) -> dict[str, str]:
    return {node.tag: node.text or "" for node in parent.findall(f"{tag}/*")}


def _append(parent: Any, tag: str, fields: dict[str, Any]) -> None:
    node = parent.append_child(tag)
    for key, value in fields.items():
        node.append_child_value(key, str(value))
