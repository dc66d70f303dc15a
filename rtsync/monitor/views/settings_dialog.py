"""The dialog that changes the settings of the run that opened the monitor."""

from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from rtsync import limits
from rtsync.bands import NAMED_BANDS
from rtsync.errors import InputError
from rtsync.measures import MEASURES, USUAL_MEASURES
from rtsync.monitor.launch import Remote
from rtsync.monitor.views import style
from rtsync.settings import Settings

_KEYS = ("bands", "window", "measures", "reference")
_REFERENCES = ("recorded", "average", "laplacian")
_MEASURES_IN_A_ROW = 2
_ANSWER_MS = 1500  # By then what the run says of a change is about this request, even if it reads as before.


class SettingsDialog(QtWidgets.QDialog):
    """It asks only for what the user altered, so edits of a watched file and of the dialog do not undo each other."""

    def __init__(self, remote: Remote, parent: QtWidgets.QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Settings of the run")
        self._remote = remote
        self._running: dict[str, Any] = {}
        self._answer = ""
        self.bands = QtWidgets.QLineEdit(toolTip=f"{', '.join(NAMED_BANDS)}, or LOW-HIGH in Hz, parted by commas")
        self.seconds = QtWidgets.QDoubleSpinBox(minimum=0.01, maximum=limits.MAX_WINDOW, singleStep=0.5, suffix=" s")
        self.reference = QtWidgets.QComboBox(editable=True, toolTip="Or type channels, such as TP9,TP10")
        self.reference.addItems(_REFERENCES)
        self.measures = {
            name: QtWidgets.QCheckBox(f"{MEASURES[name].title} ({name})", toolTip=MEASURES[name].summary)
            for name in (*USUAL_MEASURES, *(name for name in MEASURES if name not in USUAL_MEASURES))
        }
        self.outcome = style.PlainLabel(lines=3)
        self.apply = QtWidgets.QPushButton("Apply", default=True, clicked=self._apply)
        self._lay_out()

    def _lay_out(self) -> None:
        buttons, form = QtWidgets.QHBoxLayout(), QtWidgets.QFormLayout(self)
        buttons.addStretch()
        buttons.addWidget(self.apply)
        buttons.addWidget(QtWidgets.QPushButton("Close", clicked=self.close))
        form.addRow("Bands", self.bands)
        form.addRow("Window", self.seconds)
        form.addRow("Reference", self.reference)
        boxes = list(self.measures.values())
        form.addRow("Usual measures", _grid(boxes[: len(USUAL_MEASURES)]))
        form.addRow("Other measures", _grid(boxes[len(USUAL_MEASURES) :]))
        form.addRow(self.outcome)
        form.addRow(buttons)

    def follow(self, settings: dict[str, Any], answer: str) -> None:
        """Show the run's settings where they have changed, and what it last said of a change."""
        changed = {
            key: settings[key] for key in _KEYS if key not in self._running or settings[key] != self._running[key]
        }
        self._running = settings
        self._fill(changed)
        if answer != self._answer:
            self._answer = answer
            self._say(answer, bad=answer.startswith("refused"))

    def reopen(self) -> None:
        """Forget edits that were never applied."""
        self._fill(self._running)
        self.outcome.clear()
        self.show()
        self.raise_()

    def _fill(self, settings: dict[str, Any]) -> None:
        if "bands" in settings:
            self.bands.setText(", ".join(settings["bands"]))
        if "window" in settings:
            self.seconds.setValue(settings["window"])
        if "reference" in settings:
            reference = settings["reference"] or _REFERENCES[0]
            self.reference.setCurrentText(reference if isinstance(reference, str) else ",".join(reference))
        for name, box in self.measures.items() if "measures" in settings else ():
            box.setChecked(name in settings["measures"])

    def _apply(self) -> None:
        try:
            change = self._change()
        except InputError as error:
            self._say(str(error), bad=True)
            return
        if change:
            self._remote.send({"change": change})
            QtCore.QTimer.singleShot(_ANSWER_MS, self._forget_answer)
        self._say("Asked the run for the change." if change else "These are the settings that run already.", bad=False)

    def _forget_answer(self) -> None:
        self._answer = ""

    def _change(self) -> dict[str, Any]:
        running = self._running
        measures = [
            name for name in dict.fromkeys([*running["measures"], *MEASURES]) if self.measures[name].isChecked()
        ]
        untouched = self.seconds.value() == round(running["window"], self.seconds.decimals())
        asked = Settings(
            bands=self.bands.text(),
            window=running["window"] if untouched else self.seconds.value(),
            measures=measures,
            reference=self.reference.currentText(),
        ).model_dump(mode="json", include=set(_KEYS))
        asked["band_windows"] = [entry for entry in running["band_windows"] if entry[0] in asked["bands"]]
        return {key: value for key, value in asked.items() if value != running[key]}

    def _say(self, text: str, bad: bool) -> None:
        self.outcome.setStyleSheet(f"color: {style.BAD if bad else style.TEXT}")
        self.outcome.setText(text)


def _grid(boxes: list[QtWidgets.QCheckBox]) -> QtWidgets.QGridLayout:
    grid = QtWidgets.QGridLayout()
    grid.setContentsMargins(0, 0, 0, 10)
    for index, box in enumerate(boxes):
        grid.addWidget(box, *divmod(index, _MEASURES_IN_A_ROW))
        grid.setColumnStretch(index % _MEASURES_IN_A_ROW, 1)
    return grid
