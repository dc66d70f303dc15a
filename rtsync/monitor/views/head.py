"""The head from above: which pairs get a line, the key to the electrodes' states, and clicks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtWidgets

from rtsync.monitor.data.cap import ARTEFACT, BAD, BRIDGED, GOOD
from rtsync.monitor.data.columns import Columns
from rtsync.monitor.data.scene import Scene
from rtsync.monitor.views import style
from rtsync.monitor.views.head_drawing import STATE_COLOURS, HeadDrawing

STRONGEST, ABOVE, SIGNIFICANT = MODES = ("strongest", "above", "significant")
_MOST_LINES = 120
_NEAR = 8  # Pixels from a click.
_SYMBOLS = {GOOD: "●", ARTEFACT: "◉", BRIDGED: "■", BAD: "✖"}


class HeadView(style.View):
    picked = QtCore.Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.mode = QtWidgets.QComboBox(toolTip="Which pairs to draw (H)")
        self.mode.addItems(MODES)
        self.count = QtWidgets.QSpinBox(minimum=1, maximum=_MOST_LINES, value=8, toolTip="How many pairs")
        self.threshold = QtWidgets.QDoubleSpinBox(maximum=99, singleStep=0.05, value=0.7, toolTip="The threshold")
        self.test = QtWidgets.QComboBox(
            toolTip="ciplv_p passes only coupling with a lag. plv_p also passes volume conduction (T)"
        )
        self.test.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.between = QtWidgets.QCheckBox("between people", checked=True, toolTip="Leave out pairs within a head")
        for place, control in enumerate((self.mode, self.count, self.threshold, self.test, self.between)):
            self.top.insertWidget(place, control)
            control.setVisible(control is self.mode)
        self.key = {state: style.legend_label(STATE_COLOURS[state], bold=False) for state in _SYMBOLS}
        self.bottom.addStretch()
        for label in self.key.values():
            self.bottom.addWidget(label)
        self.bottom.addStretch()
        for side in ("left", "bottom"):
            self.plot.hideAxis(side)
        self.box.setAspectLocked(True)
        self.drawing = HeadDrawing()
        self.plot.addItem(self.drawing)
        self.canvas.scene().sigMouseClicked.connect(self._click)
        self._mode_chosen = False
        self.mode.currentTextChanged.connect(self._note_choice)

    def draw(self, scene: Scene) -> None:
        before = self.drawing.content
        if before is None or before.wiring is not scene.wiring:
            self._frame(scene.wiring)
        self._offer_controls(scene)
        lines, caption = self._lines(scene)
        self.drawing.content, self.drawing.lines = scene, lines
        self.drawing.update()
        self.caption.setText(caption)
        for state, label in self.key.items():
            label.setText(f"{_SYMBOLS[state]} {scene.cap.count(state)} {state}")

    def _note_choice(self) -> None:
        self._mode_chosen = True

    def _frame(self, wiring: Columns) -> None:
        (left, bottom), (right, top) = wiring.seating.low, wiring.seating.high
        self.box.setRange(xRange=(left, right), yRange=(bottom, top), padding=0)
        self.drawing.held = None

    def _offer_controls(self, scene: Scene) -> None:
        """Until the user chooses, the head shows the test that fits: of the lag in one head, and of PLV across two."""
        between, of_pairs = scene.wiring.between, scene.kind.per == "pair"
        fitting = "plv_p" if between.any() else "ciplv_p"
        if of_pairs:
            style.offer(self.test, sorted(scene.tests, key=lambda test: test != fitting))
        if fitting in scene.tests and not self._mode_chosen:
            self.mode.setCurrentText(SIGNIFICANT)
        mode = self.mode.currentText() if of_pairs else ""
        self.mode.setVisible(of_pairs)
        self.count.setVisible(mode == STRONGEST)
        self.threshold.setVisible(mode == ABOVE)
        self.test.setVisible(mode == SIGNIFICANT and bool(scene.tests))
        self.between.setVisible(bool(between.any() and not between.all()))

    def _lines(self, scene: Scene) -> tuple[NDArray[np.intp], str]:
        """The columns to draw, strongest first, and what to say of them. Bridged pairs are never among them."""
        mode, nothing = self.mode.currentText(), np.empty(0, np.intp)
        if scene.kind.per == "channel":
            return nothing, "Click an electrode to follow it."
        eligible, strength = np.isfinite(scene.values), scene.strength
        eligible[scene.bridged] = False
        if self.between.isChecked() and scene.wiring.between.any():
            eligible &= scene.wiring.between
        if mode == STRONGEST:
            return _strongest(eligible, strength, self.count.value()), "pairs"
        if mode == ABOVE:
            wanted = eligible & (strength > self.threshold.value())
            caption = f"pairs: {wanted.sum()}"
        elif scene.tests:
            test = self.test.currentText()
            wanted, strength = scene.significant(test, eligible), -scene.tests[test]
            caption = f"pairs at a 5% FDR: {wanted.sum()}"
        else:
            return nothing, "needs the measure ciplv_p or plv_p"
        caption += f", {_MOST_LINES} drawn" if wanted.sum() > _MOST_LINES else ""
        return _strongest(wanted, strength, _MOST_LINES), caption

    def _click(self, event: Any) -> None:
        """Two electrodes in turn, or a line, pick a pair. One electrode is enough for a measure of channels."""
        scene, drawing = self.drawing.content, self.drawing
        if scene is None:
            return
        point, wiring = self.box.mapSceneToView(event.scenePos()), scene.wiring
        here, near = np.array([point.x(), point.y()]), _NEAR * self.box.viewPixelSize()[0]
        distances = np.linalg.norm(wiring.places - here, axis=1)
        nearest = int(distances.argmin())
        held, drawing.held = nearest if scene.kind.per == "channel" else drawing.held, None
        if distances[nearest] < near:
            if held is None:
                drawing.held = nearest
            elif wiring.column[held, nearest] >= 0:
                self.picked.emit(int(wiring.column[held, nearest]))
        elif len(drawing.lines):
            distances = np.array([_distance(here, wiring.path(column)) for column in drawing.lines])
            if distances.min() < near:
                self.picked.emit(int(drawing.lines[distances.argmin()]))


def _strongest(wanted: NDArray[np.bool_], strength: NDArray[np.float32], most: int) -> NDArray[np.intp]:
    columns = np.flatnonzero(wanted & np.isfinite(strength))
    if len(columns) > most:
        columns = columns[np.argpartition(-strength[columns], most)[:most]]
    return columns[np.argsort(-strength[columns])]


def _distance(point: NDArray[np.float64], path: NDArray[np.float64]) -> float:
    starts, spans = path[:-1], np.diff(path, axis=0)
    along = ((point - starts) * spans).sum(axis=1) / np.maximum((spans**2).sum(axis=1), 1e-12)
    return float(np.linalg.norm(starts + np.clip(along, 0, 1)[:, None] * spans - point, axis=1).min())
