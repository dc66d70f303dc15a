"""The state of a running processor, for its status line and its status outlet."""

import json
import os
from dataclasses import asdict, dataclass, field, fields
from typing import Any, TypeVar

from rtsync.errors import listing

WAITING, WARMING_UP, RUNNING, STALLED = "waiting", "warming up", "running", "stalled"
READY, PAUSING, PAUSED, DONE = "ready", "pausing", "paused", "done"
"""With ``WAITING``, ``RUNNING`` and ``STALLED``, the states of a protocol."""
_Part = TypeVar("_Part")


@dataclass
class SourceStatus:
    """One source. There is one for each person from the start, or a single one whose ``person`` is empty."""

    person: str = ""
    state: str = WAITING
    detail: str = ""
    """What it is waiting for."""
    name: str = ""
    uid: str = ""
    sfreq: float | None = None
    true_sfreq: float | None = None
    columns: list[int] = field(default_factory=list)
    """The stream's channels that are in use, and ``ch_names`` their names in the results."""
    ch_names: list[str] = field(default_factory=list)


@dataclass
class StreamChoice:
    """A stream that the user may pick in the monitor."""

    uid: str = ""
    label: str = ""
    """Its name, channels, rate and machine, and what else tells it from the others."""


@dataclass
class RecordingStatus:
    file: str = ""
    seconds: float = 0.0


@dataclass
class ProtocolStatus:
    name: str = ""
    state: str = READY
    """``READY`` waits for Start, and ``WAITING`` for the first valid frame. ``PAUSING`` finishes a short cue first."""
    cue: str = ""
    """The cue that is in force. It is empty between cues, and while the protocol does not run."""
    say: str = ""
    """What the participant is to see, in any state. It is empty between cues."""
    block: int = 0
    """Counted from 1, and 0 before the first."""
    blocks: int = 0
    seconds_left: float = 0.0
    """Of the whole protocol, and ``block_seconds_left`` of this block."""
    block_seconds_left: float = 0.0
    feedback: str = "off"
    """``on``, ``baseline`` or ``off``."""

    def __str__(self) -> str:
        minutes, seconds = divmod(round(self.seconds_left), 60)
        if self.state == RUNNING:
            return f"block {self.block} of {self.blocks}, {minutes}:{seconds:02d} left"
        return "press Start in the monitor" if self.state == READY else f"protocol {self.state}"


@dataclass
class Status:
    state: str = WAITING
    """With several people, the state of the one who is furthest on."""
    detail: str = ""
    """What it is waiting for."""
    source: str = ""
    outlets: list[str] = field(default_factory=list)
    """The uids of the result outlets."""
    sfreq: float | None = None
    true_sfreq: float | None = None
    samples: int = 0
    frames: int = 0
    lag: float = 0.0
    """Seconds from the newest sample's timestamp to its being processed. With people, the newest frame's age."""
    load: float = 0.0
    """Processing time as a share of the signal's duration."""
    bad_channels: dict[str, str] = field(default_factory=dict)
    shorted: list[list[str]] = field(default_factory=list)
    """Pairs of electrodes that carry one signal, as in a gel bridge."""
    noisy: list[str] = field(default_factory=list)
    """Electrodes that are noisy throughout, and in ``mains`` those with strong mains."""
    mains: list[str] = field(default_factory=list)
    bridged: int = 0
    """Lost values that were filled."""
    missing: int = 0
    gaps: int = 0
    dropped: int = 0
    """Samples left out of the processing because it fell behind. A recording has them."""
    chance: dict[str, list[float]] = field(default_factory=dict)
    """For each measure that has one, each band's 95% level for independent white noise."""
    problems: list[str] = field(default_factory=list)
    sources: list[SourceStatus] = field(default_factory=list)
    change: str = ""
    """What became of the latest change of settings."""
    feedback: str = ""
    """Why feedback is not yet given."""
    blocked: float | None = None
    """The share of the recent time without feedback, and in ``blocked_by`` each electrode's part in that."""
    blocked_by: dict[str, float] = field(default_factory=dict)
    trained: list[list[str]] = field(default_factory=list)
    """The pairs behind the feedback."""
    choices: list[StreamChoice] = field(default_factory=list)
    """The streams to pick from, while the run waits and has a monitor of its own."""
    recording: RecordingStatus | None = None
    protocol: ProtocolStatus | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    pid: int = field(default_factory=os.getpid)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str | bytes) -> "Status":
        values = {"pid": 0, **json.loads(text)}
        values["sources"] = [_part(SourceStatus, source) for source in values.get("sources", ())]
        values["choices"] = [_part(StreamChoice, choice) for choice in values.get("choices", ())]
        for key, kind in (("recording", RecordingStatus), ("protocol", ProtocolStatus)):
            values[key] = _part(kind, values[key]) if values.get(key) else None
        return _part(cls, values)

    def troubles(self) -> list[str]:
        """What is wrong or has been lost, in words."""
        counts = {"filled": self.bridged, "missing": self.missing, "gaps": self.gaps, "dropped": self.dropped}
        electrodes = {
            "bad": [f"{name} ({why})" for name, why in self.bad_channels.items()],
            "bridged": ["-".join(pair) for pair in self.shorted],
            "noisy": self.noisy,
            "strong mains": self.mains,
        }
        named = [f"{what}: {listing(names, 4)}" for what, names in electrodes.items() if names]
        lost = ", ".join(f"{what} {count}" for what, count in counts.items() if count)
        return [text for text in (*named, lost, *self.problems) if text]

    def __str__(self) -> str:
        if self.state == WAITING:
            return self.detail
        people = [f"{one.person}: {one.detail or one.state}" for one in self.sources if one.person]
        session = [
            str(self.protocol or ""),
            self.feedback,
            f"blocked {self.blocked:.0%}" if round(self.blocked or 0, 2) else "",
        ]
        progress = [f"{self.frames} frames", f"latency {1000 * self.lag:.0f} ms", f"load {self.load:.1%}"]
        parts = [*(people or [f"{self.source}: {self.state}"]), *session, *progress, *self.troubles()]
        return " | ".join(part for part in parts if part)


def _part(kind: type[_Part], values: dict[str, Any]) -> _Part:
    """Without the keys that another version has added."""
    names = {entry.name for entry in fields(kind)}  # type: ignore[arg-type]
    return kind(**{key: value for key, value in values.items() if key in names})
