"""The row of controls for what this window shows. None of them changes the run."""

from collections.abc import Sequence

from pyqtgraph.Qt import QtWidgets

from rtsync.monitor.data.tracks import MeasureTrack
from rtsync.monitor.views import style


class Toolbar(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.band, self.measure = style.menu("The band"), style.menu("The measure")
        self.rest = QtWidgets.QPushButton("Compare with rest", toolTip="Record rest, then show the change from it")
        self.rest.setMinimumWidth(self.rest.sizeHint().width())
        self.rest_seconds = QtWidgets.QSpinBox(minimum=1, maximum=600, value=10, suffix=" s", toolTip="Length of rest")
        self.freeze = QtWidgets.QPushButton("Freeze", checkable=True, toolTip="Hold the picture. The run goes on")
        self.save = QtWidgets.QPushButton("Save picture")
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for control in (self.band, self.measure, self.rest, self.rest_seconds, self.freeze, self.save):
            row.addWidget(control)

    def label_rest(self, tracks: Sequence[MeasureTrack], running: bool) -> None:
        left = [track.rest_frames_left / track.published.rate for track in tracks if track.rest_frames_left]
        held = any(track.rest is not None for track in tracks)
        self.rest.setText(
            f"Rest {max(left):.0f} s (cancel)" if left else "Forget rest" if held else "Compare with rest"
        )
        self.rest.setEnabled(not self.freeze.isChecked() and bool(left or held or running))
