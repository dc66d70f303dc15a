"""The head from above: which pairs get a line, what that means in words, the key to the electrodes, and clicks."""

import numpy as np
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from rtsync.measures.fdr import significant
from rtsync.monitor.data import cap
from rtsync.monitor.data.scene import Scene
from rtsync.monitor.data.tracks import COURSE_SECONDS
from rtsync.monitor.views import style
from rtsync.monitor.views.canvas import Legend, PlotArea, View
from rtsync.monitor.views.head_drawing import HeadDrawing

RECENT, LATEST, STRONGEST, ABOVE = MODES = (f"last {COURSE_SECONDS:g} s", "latest window", "strongest", "above")
_MOST_LINES = 120  # More would only fill the head.
_NEAR_PIXELS = 8  # How far a click may miss.
_PASSES = {"ciplv_p": "coupled with a lag", "plv_p": "in step"}


class HeadView(View):
    picked = QtCore.Signal(int)

    def __init__(self) -> None:
        super().__init__(caption_lines=2)
        self.scene: Scene | None = None
        self.lines = np.empty(0, np.intp)
        """The columns that are drawn, strongest first."""
        self.mode = style.menu("Which pairs to draw")
        self.mode.addItems(MODES)
        self.mode.setCurrentText(STRONGEST)
        self.count = QtWidgets.QSpinBox(minimum=1, maximum=_MOST_LINES, value=8, toolTip="How many pairs")
        self.threshold = QtWidgets.QDoubleSpinBox(maximum=99, singleStep=0.05, value=0.7, toolTip="The threshold")
        self.test = style.menu("ciplv_p passes only coupling with a lag. plv_p also passes volume conduction")
        self.between = QtWidgets.QCheckBox("between people", checked=True, toolTip="Leave out pairs within a head")
        for control in (self.mode, self.count, self.threshold, self.test, self.between):
            self.top.addWidget(control)
            control.setVisible(control is self.mode)
        self.top.addStretch()
        self.key = Legend()
        self.column.insertWidget(self.column.indexOf(self.caption), self.key)
        self._drawing: HeadDrawing | None = None
        self._held: str | None = None
        """The channel that was clicked as the first of a pair."""
        self._look: tuple = ()
        self._mode_chosen = False
        self.mode.currentTextChanged.connect(self._note_choice)
        self.canvas.clicked.connect(self._click)

    def draw(self, scene: Scene) -> None:
        if self.scene is None or self.scene.columns is not scene.columns:
            self._held = None
        self.scene = scene
        self._offer_controls(scene)
        self.lines, caption = self._choose_lines(scene)
        self.caption.setText(caption)
        counts = {state: scene.cap.count(state) for state in style.STATES if state != cap.UNKNOWN}
        key = [(state, count) for state, count in counts.items() if count or state in (cap.GOOD, cap.ARTEFACT)]
        entries = [(f"{style.STATES[state][0]} {count} {state}", style.STATES[state][1]) for state, count in key]
        self.key.show_entries(entries + [("┄ trained", style.GOOD)] * bool(scene.trained))
        coloured = scene.values if scene.kind.per == "channel" else scene.values[self.lines]
        marks = (scene.cap, scene.selected, scene.trained, self._held)
        look = (scene.columns, scene.scale, marks, self.lines.tobytes(), coloured.tobytes())
        if look != self._look:  # An empty head need not be painted with every frame.
            self._look = look
            self.canvas.update()

    def area(self) -> PlotArea:
        """The heads in the middle, as large as they can be and stay round."""
        assert self.scene
        low, high = self.scene.columns.layout.low, self.scene.columns.layout.high
        room = np.array([self.canvas.width(), self.canvas.height()])
        half = room / (room / (high - low)).min() / 2
        (left, bottom), (right, top) = ((low + high) / 2 - half).tolist(), ((low + high) / 2 + half).tolist()
        return self.canvas.area((0, 0, 0, 0), (left, right), (bottom, top))

    def paint(self, painter: QtGui.QPainter) -> None:
        if (scene := self.scene) is None:
            return
        area, drawing = self.area(), self._drawing
        if drawing is None or (drawing.area, drawing.columns) != (area, scene.columns):
            drawing = self._drawing = HeadDrawing(area, scene.columns, scene.kind.per == "channel")
        ground = (drawing, scene.cap.sources, scene.trained)
        self.under.draw(painter, ground, lambda own: drawing.outlines(own, scene))
        drawing.values(painter, scene, self.lines)
        named = drawing.named(scene, self.lines, self._held)
        marks = (drawing, scene.cap, named, self._held)
        self.over.draw(painter, marks, lambda own: drawing.electrodes(own, scene.cap, named, self._held))

    def _note_choice(self) -> None:
        self._mode_chosen = True

    def _offer_controls(self, scene: Scene) -> None:
        """Until the user chooses, the head shows the test that fits: of the lag in one head, and of PLV across two."""
        between, of_pairs = scene.columns.between, scene.kind.per == "pair"
        fitting = "plv_p" if between.any() else "ciplv_p"
        if of_pairs:
            style.offer(self.test, sorted(scene.tests, key=lambda test: test != fitting))
        if of_pairs and not self._mode_chosen:
            with QtCore.QSignalBlocker(self.mode):
                self.mode.setCurrentText(RECENT if {fitting, "ciplv_p"} & scene.tests.keys() else STRONGEST)
        mode = self.mode.currentText() if of_pairs else ""
        self.mode.setVisible(of_pairs)
        self.count.setVisible(mode == STRONGEST)
        self.threshold.setVisible(mode == ABOVE)
        self.test.setVisible(mode in (RECENT, LATEST) and bool(scene.tests))
        self.between.setVisible(bool(between.any() and not between.all()))

    def _choose_lines(self, scene: Scene) -> tuple[NDArray[np.intp], str]:
        """The columns to draw, strongest first, and what to say of them. Bridged pairs are never among them."""
        mode, nothing = self.mode.currentText(), np.empty(0, np.intp)
        if scene.kind.per == "channel":
            return nothing, "Click an electrode to follow it."
        eligible, strength = np.isfinite(scene.values), scene.strength
        eligible[scene.bridged] = False
        if self.between.isChecked() and scene.columns.between.any():
            eligible &= scene.columns.between
        if not eligible.any():
            return nothing, "There are no lines, since no pair has a value at present."
        if mode == STRONGEST:
            words = "The strongest pairs, which are not tested: even noise has some."
            return _strongest(eligible, strength, self.count.value()), words
        if mode == ABOVE:
            wanted = eligible & (strength > self.threshold.value())
            words = f"{_pairs(wanted.sum())} above {self.threshold.value():g}."
        elif scene.tests:
            wanted, strength, words = self._test(scene, eligible, joined=mode == RECENT)
        else:
            return nothing, "There are no lines, since the run computes no test: add the measure ciplv_p or plv_p."
        words += f" The {_MOST_LINES} strongest are drawn." if wanted.sum() > _MOST_LINES else ""
        return _strongest(wanted, strength, _MOST_LINES), words

    def _test(self, scene: Scene, eligible: NDArray[np.bool_], joined: bool) -> tuple[NDArray[np.bool_], NDArray, str]:
        """Which pairs pass the chosen test, how surely, and what that means."""
        test = self.test.currentText()
        p: NDArray = scene.joined[test].p if joined else scene.tests[test]
        when = f"over the last {scene.joined[test].seconds:.0f} s" if joined else "in the latest window"
        passed, what = significant(np.where(eligible, p, np.nan)), f"{_PASSES[test]} {when}"
        if not passed.any():
            return passed, -p, f"No pair is surely {what}. That is common, and no fault: weak coupling can go unseen."
        conducted = test == "plv_p" and not scene.columns.between[passed].all()
        caveat = " Volume conduction passes this test too." * conducted
        return passed, -p, f"{_pairs(passed.sum())} {what}, at a false-discovery rate of 5%.{caveat}"

    def _click(self, point: QtCore.QPointF) -> None:
        """Two electrodes in turn, or a line, pick a pair. One electrode is enough for a measure of channels."""
        if (scene := self.scene) is None:
            return
        area, columns = self.area(), scene.columns
        here, near = np.array(area.values_at(point)), _NEAR_PIXELS * (area.x[1] - area.x[0]) / area.width
        distances = np.linalg.norm(columns.places - here, axis=1)
        nearest = columns.names[distances.argmin()]
        held, self._held = nearest if scene.kind.per == "channel" else self._held, None
        if distances.min() < near:
            if held is None:
                self._held = nearest
            elif (column := columns.find((held, nearest))) is not None:
                self.picked.emit(column)
        elif len(self.lines):
            distances = np.array([_distance(here, columns.path(column)) for column in self.lines.tolist()])
            if distances.min() < near:
                self.picked.emit(int(self.lines[distances.argmin()]))


def _pairs(count: int) -> str:
    return {0: "No pair is", 1: "One pair is"}.get(count, f"{count} pairs are")


def _strongest(wanted: NDArray[np.bool_], strength: NDArray, most: int) -> NDArray[np.intp]:
    columns = np.flatnonzero(wanted & np.isfinite(strength))
    if len(columns) > most:
        columns = columns[np.argpartition(-strength[columns], most)[:most]]
    return columns[np.argsort(-strength[columns])]


def _distance(point: NDArray[np.float64], path: NDArray[np.float64]) -> float:
    starts, spans = path[:-1], np.diff(path, axis=0)
    along = ((point - starts) * spans).sum(axis=1) / np.maximum((spans**2).sum(axis=1), 1e-12)
    return float(np.linalg.norm(starts + np.clip(along, 0, 1)[:, None] * spans - point, axis=1).min())
