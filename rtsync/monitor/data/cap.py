"""The state of each electrode and each source, by which a cap is checked."""

from dataclasses import dataclass
from typing import Self

from rtsync.live.status import RUNNING, WARMING_UP
from rtsync.monitor.data.columns import Pair
from rtsync.monitor.data.state import DISCONNECTED, MonitorState

GOOD, MAINS, ARTEFACT, NOISY, BRIDGED, BAD = "good", "strong mains", "artefact", "noisy", "bridged", "bad"
UNKNOWN = "unknown"


@dataclass(frozen=True)
class Cap:
    states: dict[str, str]
    """Each electrode's worst state. It is good only if its EEG arrives here and artefacts are looked for in it."""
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
        judged = [eeg for eeg in model.fresh_eegs() if eeg.has_marks]
        from_best_to_worst = {
            GOOD: [name for eeg in judged for name in eeg.names],
            MAINS: status.mains,
            ARTEFACT: [name for eeg in judged for name in eeg.troubled()],
            NOISY: status.noisy,
            BRIDGED: [name for pair in bridges for name in pair],
            BAD: list(status.bad_channels),
        }
        states = {name: state for state, names in from_best_to_worst.items() for name in names if name in sending}
        return cls(states, bridges, sources)

    def state(self, electrode: str) -> str:
        return self.states.get(electrode, UNKNOWN)

    def count(self, state: str) -> int:
        return list(self.states.values()).count(state)
