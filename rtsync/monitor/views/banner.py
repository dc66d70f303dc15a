"""The strip that says whether what is on the screen can be believed, and whether it is being recorded."""

from pathlib import PurePath

from pyqtgraph.Qt import QtCore, QtWidgets

from rtsync.errors import listing
from rtsync.live.status import RUNNING, STALLED, WAITING, WARMING_UP, SourceStatus, Status
from rtsync.monitor.data.state import DISCONNECTED, MonitorState
from rtsync.monitor.views import style

FROZEN = "frozen"
_MOST_SOURCES = 3  # More are only counted. The heads still name each.
_LOOKS = {
    RUNNING: ("LIVE", "#1d7a46"),
    WARMING_UP: ("WARMING UP", "#a36a00"),
    WAITING: ("NO SOURCE", "#b3261e"),
    STALLED: ("STALLED", "#b3261e"),
    DISCONNECTED: ("DISCONNECTED", "#b3261e"),
    FROZEN: ("FROZEN", "#2b6cb0"),
}


def look_of(state: str) -> tuple[str, str]:
    """The word for a state, and its colour."""
    return _LOOKS.get(state, _LOOKS[STALLED])


class Banner(QtWidgets.QFrame):
    def __init__(self, prefix: str) -> None:
        super().__init__()
        self._prefix = prefix
        self._state = ""
        self.word, self.facts = QtWidgets.QLabel(), style.PlainLabel(colour="white")
        self.troubles = style.PlainLabel(colour="#ffd166")
        self.word.setFixedWidth(self.fontMetrics().horizontalAdvance("DISCONNECTED") * 3 // 2)
        self.word.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        self.recording = QtWidgets.QLabel(textFormat=QtCore.Qt.TextFormat.PlainText)
        self.recording.setStyleSheet("background: #8c1d18; color: white; padding: 0 8px")
        row, lines = QtWidgets.QHBoxLayout(self), QtWidgets.QVBoxLayout()
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.word)
        row.addLayout(lines, 1)
        row.addWidget(self.recording)
        lines.setSpacing(0)
        lines.addWidget(self.facts)
        lines.addWidget(self.troubles)
        self.word.setMinimumHeight(2 * self.fontMetrics().height() + 6)

    def draw(self, state: str, model: MonitorState, delay: float | None) -> None:
        status = model.status
        if state != self._state:
            self._state = state
            word, colour = look_of(state)
            self.word.setText(word)
            self.word.setStyleSheet(f"background: {colour}; color: white; font-weight: bold")
            self.setStyleSheet(f"Banner {{ background: {style.PANEL if state == RUNNING else colour} }}")
        troubles = []
        if not model.connected:
            troubles = [why] if (why := model.passed_over()) else []
            advice = "" if troubles else " Start rtsync run, and this window will join it."
            facts = [f"Nothing is heard from {self._prefix!r}.{advice}"]
        elif status.state == WAITING:
            facts, troubles = [status.detail[:1].upper() + status.detail[1:]], status.troubles()
        else:
            facts, troubles = _facts(status, delay), [*_unreached(model), *_absences(status), *status.troubles()]
        self.facts.setText(style.APART.join(facts))
        self.troubles.setText(style.APART.join(troubles))
        self.troubles.setVisible(bool(troubles))
        recording = status.recording if model.connected else None
        self.recording.setVisible(recording is not None)
        if recording:
            name = style.short(PurePath(recording.file).name, 48)
            self.recording.setText(f"● RECORDING  {style.minutes(recording.seconds)}\n{name}")


def _facts(status: Status, delay: float | None) -> list[str]:
    facts = [_source(source) for source in status.sources if source.name]
    if len(facts) > _MOST_SOURCES:
        facts = [f"{len(facts)} sources"]
    facts.append(f"latency {1000 * status.lag:.0f} ms")
    if delay is not None:
        facts.append(f"delay {delay:.2f} s")
    facts.append(f"load {status.load:.1%}")
    if not status.troubles():
        facts.append("no losses")
    return [*facts, status.change] if status.change else facts


def _source(source: SourceStatus) -> str:
    if source.person:
        return f"{source.person}: {style.short(source.name, 20)}, {source.sfreq or 0:g} Hz"
    true = f" (true {source.true_sfreq:.1f})" if source.true_sfreq else ""
    return f"{style.short(source.name, 40)}{style.APART}{source.sfreq or 0:g} Hz{true}"


def _unreached(model: MonitorState) -> list[str]:
    if not model.unreached:
        return []
    return [f"cannot reach {listing(model.unreached, 4)}: close other LSL programs, and start the run again"]


def _absences(status: Status) -> list[str]:
    """With several people, the run goes on without those whose sources are silent."""
    absent = [source for source in status.sources if source.person and source.state in (WAITING, STALLED)]
    return [f"{source.person}: {source.detail or source.state}" for source in absent]
