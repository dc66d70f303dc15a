"""The state of each electrode and each source, by which a cap is checked."""

from dataclasses import dataclass
from typing import Self

from rtsync.live.status import RUNNING, WARMING_UP
from rtsync.monitor.data.columns import Pair
from rtsync.monitor.data.state import DISCONNECTED, MonitorState

GOOD, ARTEFACT, BRIDGED, BAD, UNKNOWN = "good", "artefact", "bridged", "bad", "unknown"


@dataclass(frozen=True)
class Cap:
    states: dict[str, str]
    """Each electrode's worst state. It is good only if its EEG arrives here, where artefacts are looked for."""
    bridges: list[Pair]
    sources: dict[str, str]
    """The state of each person's source."""

    @classmethod
    def of(cls, model: MonitorState) -> Self:
        """Call with the model's lock held."""
        status = model.status
        sources = {source.person: source.state if model.connected else DISCONNECTED for source in status.sources}
        sending = {name for s in status.sources if sources[s.person] in (RUNNING, WARMING_UP) for name in s.ch_names}
        bridges = [(first, second) for first, second in status.shorted if first in sending]
        states: dict[str, str] = {}
        for eeg in model.fresh_eegs():
            states |= dict.fromkeys(eeg.names, GOOD) | dict.fromkeys(eeg.troubled(), ARTEFACT)
        states |= {name: BRIDGED for pair in bridges for name in pair} | dict.fromkeys(status.bad_channels, BAD)
        return cls({name: state for name, state in states.items() if name in sending}, bridges, sources)

    def state(self, electrode: str) -> str:
        return self.states.get(electrode, UNKNOWN)

    def count(self, state: str) -> int:
        return list(self.states.values()).count(state)
