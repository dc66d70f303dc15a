"""The row of controls under the banner."""

from collections.abc import Sequence

from pyqtgraph.Qt import QtCore, QtWidgets

from rtsync.monitor.data.tracks import MeasureTrack
from rtsync.monitor.views import style

_KEYS = "B band · M measure · H head · Space pause · Esc unselect"
_SAYING_MS = 6000


class Toolbar(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.band = QtWidgets.QComboBox(toolTip="Band (B)", minimumWidth=90)
        self.measure = QtWidgets.QComboBox(toolTip="Measure (M)", minimumWidth=120)
        self.baseline = QtWidgets.QPushButton(
            "Record baseline", toolTip="Record rest, then show the change from it (R)", minimumWidth=170
        )
        self.baseline_seconds = QtWidgets.QSpinBox(
            minimum=1, maximum=600, value=10, suffix=" s", toolTip="Length of the baseline"
        )
        self.pause = QtWidgets.QPushButton("Pause", checkable=True, toolTip="Hold the picture (Space)")
        self.save = QtWidgets.QPushButton("Save picture", toolTip="Ctrl+S")
        self.settings = QtWidgets.QPushButton("Change settings…", toolTip="Bands, window, measures and reference (S)")
        self.hint = style.plain_label(_KEYS)
        self.hint.setAlignment(QtCore.Qt.AlignmentFlag.AlignRight | QtCore.Qt.AlignmentFlag.AlignVCenter)
        self.hint.setStyleSheet(f"color: {style.FAINT}")
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for control in (self.band, self.measure, self.baseline, self.baseline_seconds, self.pause, self.save):
            row.addWidget(control)
        row.addWidget(self.settings)
        row.addWidget(self.hint, 1)
        self.settings.hide()

    def say(self, text: str) -> None:
        """Show a message for some seconds, in place of the keys."""
        self.hint.setText(text)
        QtCore.QTimer.singleShot(_SAYING_MS, self._show_keys)

    def label_baseline(self, tracks: Sequence[MeasureTrack], running: bool) -> None:
        left = [track.rest / track.published.rate for track in tracks if track.rest]
        held = any(track.baseline is not None for track in tracks)
        text = f"Rest for {max(left):.0f} s (cancel)" if left else "Clear baseline" if held else "Record baseline"
        self.baseline.setText(text)
        self.baseline.setEnabled(not self.pause.isChecked() and bool(left or held or running))

    def _show_keys(self) -> None:
        self.hint.setText(_KEYS)
