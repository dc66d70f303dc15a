"""The state of a running processor, for its status line and its status outlet."""

import json
from dataclasses import asdict, dataclass, field, fields

from rtsync.errors import listing

WAITING, WARMING_UP, RUNNING, STALLED = "waiting", "warming up", "running", "stalled"


@dataclass
class Status:
    state: str = WAITING
    detail: str = ""
    """What it is waiting for."""
    source: str = ""
    source_uid: str = ""
    outlets: list[str] = field(default_factory=list)
    """The uids of the result outlets."""
    sfreq: float | None = None
    true_sfreq: float | None = None
    columns: list[int] = field(default_factory=list)
    """The source's channels that are in use, and ``ch_names`` their names."""
    ch_names: list[str] = field(default_factory=list)
    samples: int = 0
    frames: int = 0
    lag: float = 0.0
    """Seconds from the newest sample's stamp to its being processed."""
    load: float = 0.0
    """Processing time as a share of the signal's duration."""
    bad_channels: dict[str, str] = field(default_factory=dict)
    bridged: int = 0
    missing: int = 0
    gaps: int = 0
    dropped: int = 0
    """Samples thrown away because processing fell behind, or the source closed before they were read."""
    chance: dict[str, list[float]] = field(default_factory=dict)
    """For each measure that has one, each band's 95% level for independent white noise."""
    problems: list[str] = field(default_factory=list)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str | bytes) -> "Status":
        known = {entry.name for entry in fields(cls)}
        return cls(**{key: value for key, value in json.loads(text).items() if key in known})

    def troubles(self) -> list[str]:
        """What is wrong or has been lost, in words."""
        counts = {
            "bridged": self.bridged,
            "missing": self.missing,
            "gaps": self.gaps,
            "dropped": self.dropped,
        }
        bad = listing((f"{name} ({why})" for name, why in self.bad_channels.items()), 4)
        lost = ", ".join(f"{what} {count}" for what, count in counts.items() if count)
        return [text for text in (bad and f"bad: {bad}", lost, *self.problems) if text]

    def __str__(self) -> str:
        if self.state == WAITING:
            return self.detail
        progress = [f"{self.frames} frames", f"lag {1000 * self.lag:.0f} ms", f"load {self.load:.1%}"]
        return " | ".join([f"{self.source}: {self.state}", *progress, *self.troubles()])
