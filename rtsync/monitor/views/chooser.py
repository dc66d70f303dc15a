"""What the window shows until there are results: the streams to pick from, if the run waits for that."""

from pyqtgraph.Qt import QtCore, QtWidgets

from rtsync.live.status import Status
from rtsync.monitor.launch import Remote
from rtsync.monitor.views import style

_UID = QtCore.Qt.ItemDataRole.UserRole
_Mode = QtWidgets.QAbstractItemView.SelectionMode


class Chooser(QtWidgets.QWidget):
    """One list, in which several streams make several people, or a list for each person that the run has named."""

    def __init__(self, remote: Remote | None) -> None:
        super().__init__()
        self._remote = remote
        self.lists: dict[str, QtWidgets.QListWidget] = {}
        self.words = style.PlainLabel()
        self.words.setAlignment(QtCore.Qt.AlignmentFlag.AlignCenter)
        self.use = QtWidgets.QPushButton(clicked=self._choose)
        self._panel = QtWidgets.QWidget()
        self._form = QtWidgets.QFormLayout(self._panel)
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(120, 20, 120, 20)
        column.addStretch()
        column.addWidget(self.words)
        column.addWidget(self._panel)
        column.addWidget(self.use, alignment=QtCore.Qt.AlignmentFlag.AlignHCenter)
        column.addStretch()

    def draw(self, status: Status, waiting: bool) -> None:
        """``waiting`` is whether the run is heard, and has no source yet."""
        choosing = bool(self._remote and waiting)
        for control in (self._panel, self.use):
            control.setVisible(choosing and bool(status.choices))
        if not (choosing and status.choices):
            advice = "No EEG stream is in reach yet. Start the headset's program, or rtsync device, and it shows here."
            self.words.setText(advice if choosing else "No results yet.")
            return
        self._list_people([source.person for source in status.sources])
        for streams in self.lists.values():
            _offer(streams, {choice.uid: choice.label for choice in status.choices})
        named, uids = list(self.lists) != [""], self._chosen()
        lone = "Choose a stream. For several people, hold Ctrl and choose one for each."
        self.words.setText("Choose another stream for each person." if named else lone)
        self.use.setText(f"Use these {len(uids)} streams" if len(uids) > 1 else "Use this stream")
        self.use.setEnabled(len(set(uids)) == len(uids) >= len(self.lists))

    def _list_people(self, people: list[str]) -> None:
        if list(self.lists) == people:
            return
        while self._form.rowCount():
            self._form.removeRow(0)
        self.lists = {person: QtWidgets.QListWidget(wordWrap=True) for person in people}
        for person, streams in self.lists.items():
            streams.setSelectionMode(_Mode.SingleSelection if person else _Mode.ExtendedSelection)
            streams.itemDoubleClicked.connect(self.use.click)
            self._form.addRow(QtWidgets.QLabel(style.short(person), textFormat=QtCore.Qt.TextFormat.PlainText), streams)

    def _chosen(self) -> list[str]:
        return [item.data(_UID) for streams in self.lists.values() for item in streams.selectedItems()]

    def _choose(self) -> None:
        if self._remote and self._chosen():
            self._remote.send({"choose": self._chosen()})


def _offer(streams: QtWidgets.QListWidget, labels: dict[str, str]) -> None:
    """New streams go to the end of the list, so that none moves away from under the pointer."""
    for row in reversed(range(streams.count())):
        item = streams.item(row)
        if item.data(_UID) in labels:
            item.setText(labels.pop(item.data(_UID)))
        else:
            streams.takeItem(row)
    for uid, label in labels.items():
        QtWidgets.QListWidgetItem(label, streams).setData(_UID, uid)
