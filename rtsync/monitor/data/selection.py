"""The pairs or channels that are followed. They are kept by name, so they outlive a change of columns."""

from rtsync.monitor.data.columns import Columns, Pair
from rtsync.monitor.data.scene import Scene

MOST_SELECTED = 6  # More curves could not be told apart by their colours.


class Followed:
    """A channel is a pair of itself. Pairs and channels are selected apart, and ``shown`` is the kind on view."""

    def __init__(self) -> None:
        self.shown: list[Pair] = []
        self._per = "pair"
        self._other: list[Pair] = []
        self._suggested: Pair | None = None
        self._touched = False

    def fit(self, columns: Columns, per: str) -> None:
        """Keep what a measure has columns for. Channels start as those of the selected pairs."""
        if per != self._per:
            self._per, self.shown, self._other = per, self._other, self.shown
            if per == "channel" and not self.shown:
                channels = dict.fromkeys(name for pair in self._other for name in pair)
                self.shown = [(name, name) for name in channels][:MOST_SELECTED]
        self.shown = [pair for pair in self.shown if columns.find(pair) is not None]

    def suggest(self, scene: Scene, best: int | None) -> None:
        """Until the user chooses, follow the first pair that stands out, unless it turns out to be bridged."""
        if self._touched:
            return
        if self.shown == [self._suggested] and scene.columns.find(self.shown[0]) in scene.bridged:
            self.shown = []
        if not self.shown and best is not None:
            self._suggested = scene.columns.pairs[best]
            self.shown = [self._suggested]

    def toggle(self, pair: Pair) -> None:
        self._touched = True
        others = [chosen for chosen in self.shown if set(chosen) != set(pair)]
        self.shown = others if len(others) < len(self.shown) else [*others, pair][-MOST_SELECTED:]

    def clear(self) -> None:
        self.shown, self._other, self._touched = [], [], True
