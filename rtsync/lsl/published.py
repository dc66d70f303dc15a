"""The description of a result outlet: how it is written, and how a consumer reads it."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from rtsync.errors import InputError
from rtsync.frames import Layout
from rtsync.lsl.library import load_pylsl
from rtsync.measures import MEASURES
from rtsync.streams import RESULT_TYPE, StreamDescription

FORMAT_VERSION = 1
# The settings that give a column its meaning, beside its label and the window.
_MEANING = ("filter", "reference", "mains", "ridge_step", "ridge_rank")


@dataclass(frozen=True)
class Published:
    """Everything that an outlet says about itself."""

    measure: str
    layout: Layout
    rate: float
    delays: tuple[float, ...]
    windows: tuple[float, ...]
    notes: tuple[str, ...]
    settings: dict[str, Any]
    source: dict[str, str]
    """The source's ``name``, ``type``, ``source_id``, ``hostname`` and ``sfreq``, and the ``channels`` used."""

    def source_id(self, name: str) -> str:
        """The same for the same columns with the same meaning."""
        meaning = [
            name, self.layout.bands, self.layout.pairs, self.rate, self.windows, self.source["name"],
            self.source["sfreq"], self.source["channels"], [self.settings[key] for key in _MEANING],
            self.settings["groups"] if self.layout.groups else None,
        ]  # fmt: skip
        return "rtsync-" + hashlib.sha256(json.dumps(meaning).encode()).hexdigest()[:16]

    def stream_info(self, name: str) -> Any:
        layout, labels = self.layout, iter(self.layout.labels)
        columns = [{"group": group} for group in layout.groups] or [
            {"electrode1": first, "electrode2": second} for first, second in layout.pairs
        ]
        n_channels = len(layout.bands) * len(columns)
        info = load_pylsl().StreamInfo(name, RESULT_TYPE, n_channels, self.rate, "float32", self.source_id(name))
        desc = info.desc()
        kind = {"type": "misc", "unit": "radians" if MEASURES[self.measure].scale == "phase" else "none"}
        channels = desc.append_child("channels")
        for band in layout.bands:
            for column in columns:
                _append(channels, "channel", {"label": next(labels), **kind, "band": band, **column})
        for key, value in (
            ("format_version", FORMAT_VERSION),
            ("measure", self.measure),
            ("delay", self.delays[0]),
            ("settings", json.dumps(self.settings)),
        ):
            desc.append_child_value(key, str(value))
        bands = desc.append_child("bands")
        for band, delay, window, note in zip(layout.bands, self.delays, self.windows, self.notes, strict=True):
            _append(bands, "band", {"name": band, "delay": delay, "window": window, "note": note})
        _append(desc, "source", self.source)
        return info

    @classmethod
    def read(cls, stream: StreamDescription) -> "Published":
        desc = stream.desc
        if stream.type != RESULT_TYPE or desc.find("format_version") is None:
            raise InputError(f"{stream.name!r} is not an outlet of rtsync: give a name such as rtsync-plv")
        bands = desc.findall("bands/band")
        columns = desc.findall("channels/channel")[: stream.n_channels // len(bands)]
        grouped = columns[0].find("group") is not None
        layout = Layout(
            tuple(band.findtext("name", "") for band in bands),
            () if grouped else tuple((c.findtext("electrode1", ""), c.findtext("electrode2", "")) for c in columns),
            tuple(column.findtext("group", "") for column in columns) if grouped else (),
        )
        return cls(
            desc.findtext("measure", ""), layout, stream.sfreq,
            tuple(float(band.findtext("delay", "")) for band in bands),
            tuple(float(band.findtext("window", "")) for band in bands),
            tuple(band.findtext("note", "") for band in bands),
            json.loads(desc.findtext("settings", "")),
            {node.tag: node.text or "" for node in desc.findall("source/*")},
        )  # fmt: skip


def _append(parent: Any, tag: str, fields: dict[str, Any]) -> None:
    node = parent.append_child(tag)
    for key, value in fields.items():
        node.append_child_value(key, str(value))
