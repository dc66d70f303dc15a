"""The state of a running processor, for its status line and its status outlet."""

import json
import os
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from rtsync.errors import listing

WAITING, WARMING_UP, RUNNING, STALLED = "waiting", "warming up", "running", "stalled"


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
    """Seconds from the newest sample's stamp to its being processed. With people, the newest frame's age."""
    load: float = 0.0
    """Processing time as a share of the signal's duration."""
    bad_channels: dict[str, str] = field(default_factory=dict)
    shorted: list[list[str]] = field(default_factory=list)
    """Pairs of electrodes that carry one signal."""
    bridged: int = 0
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
    settings: dict[str, Any] = field(default_factory=dict)
    pid: int = field(default_factory=os.getpid)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str | bytes) -> "Status":
        values = _known(cls, json.loads(text))
        values["sources"] = [SourceStatus(**_known(SourceStatus, source)) for source in values.get("sources", ())]
        return cls(**{"pid": 0, **values})

    def troubles(self) -> list[str]:
        """What is wrong or has been lost, in words."""
        counts = {
            "bridged": self.bridged,
            "missing": self.missing,
            "gaps": self.gaps,
            "dropped": self.dropped,
        }
        bad = listing((f"{name} ({why})" for name, why in self.bad_channels.items()), 4)
        shorted = listing(("-".join(pair) for pair in self.shorted), 4)
        lost = ", ".join(f"{what} {count}" for what, count in counts.items() if count)
        return [
            text for text in (bad and f"bad: {bad}", shorted and f"shorted: {shorted}", lost, *self.problems) if text
        ]

    def __str__(self) -> str:
        if self.state == WAITING:
            return self.detail
        people = [f"{one.person}: {one.detail or one.state}" for one in self.sources if one.person]
        progress = [f"{self.frames} frames", f"lag {1000 * self.lag:.0f} ms", f"load {self.load:.1%}"]
        parts = [*(people or [f"{self.source}: {self.state}"]), self.feedback, *progress, *self.troubles()]
        return " | ".join(part for part in parts if part)


def _known(kind: type, values: dict[str, Any]) -> dict[str, Any]:
    """Without the keys that another version has added."""
    names = {entry.name for entry in fields(kind)}
    return {key: value for key, value in values.items() if key in names}
