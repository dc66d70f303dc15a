"""The strip that says whether what is on the screen can be believed."""

from pyqtgraph.Qt import QtCore, QtWidgets

from rtsync.live.status import RUNNING, STALLED, WAITING, WARMING_UP, Status
from rtsync.monitor import style
from rtsync.monitor.model import DISCONNECTED

PAUSED = "paused"
_LOOKS = {
    RUNNING: ("LIVE", "#1d7a46"),
    WARMING_UP: ("WARMING UP", "#a36a00"),
    WAITING: ("NO SOURCE", "#b3261e"),
    STALLED: ("STALLED", "#b3261e"),
    DISCONNECTED: ("DISCONNECTED", "#b3261e"),
    PAUSED: ("PAUSED", "#2b6cb0"),
}


class Banner(QtWidgets.QFrame):
    def __init__(self, prefix: str) -> None:
        super().__init__()
        self._prefix = prefix
        self._state = ""
        self.word, self.facts, self.troubles = style.plain_label(), style.plain_label(), style.plain_label()
        self.word.setSizePolicy(QtWidgets.QSizePolicy.Policy.Fixed, QtWidgets.QSizePolicy.Policy.Preferred)
        self.word.setFixedWidth(self.fontMetrics().horizontalAdvance("DISCONNECTED") * 3 // 2)
        self.word.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        self.facts.setStyleSheet("color: white")
        self.troubles.setStyleSheet("color: #ffd166")
        row, lines = QtWidgets.QHBoxLayout(self), QtWidgets.QVBoxLayout()
        row.setContentsMargins(0, 0, 6, 0)
        row.addWidget(self.word)
        row.addLayout(lines, 1)
        lines.setSpacing(0)
        lines.addWidget(self.facts)
        lines.addWidget(self.troubles)
        self.setFixedHeight(2 * self.fontMetrics().height() + 8)

    def draw(self, state: str, status: Status, delay: float | None) -> None:
        if state != self._state:
            self._state = state
            word, colour = _LOOKS.get(state, _LOOKS[STALLED])
            self.word.setText(word)
            self.word.setStyleSheet(f"background: {colour}; color: white; font-weight: bold")
            self.setStyleSheet(f"Banner {{ background: {style.PANEL if state == RUNNING else colour} }}")
        if state == DISCONNECTED:
            facts = [f"Nothing is heard from {self._prefix!r}. Start rtsync run, and this window will join it."]
        elif status.state == WAITING:
            facts = [f"The processor is {status.detail}"]
        else:
            true = f" (true {status.true_sfreq:.1f})" if status.true_sfreq else ""
            facts = [status.source, f"{status.sfreq or 0:g} Hz{true}", f"lag {1000 * status.lag:.0f} ms"]
            facts += [f"delay {delay:.2f} s"] if delay is not None else []
            facts += [f"load {status.load:.1%}", *([] if status.troubles() else ["no losses"])]
        self.facts.setText("   ·   ".join(facts))
        self.troubles.setText("" if state == DISCONNECTED else "   ·   ".join(status.troubles()))
        self.troubles.setVisible(bool(self.troubles.text()))
