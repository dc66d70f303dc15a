"""What a user does with a window: wait, point, click and look."""

import os
import threading
import time
from contextlib import contextmanager

from pyqtgraph.Qt import QtCore, QtGui, QtTest, QtWidgets

from rtsync.monitor.launch import Remote, listen
from tests.rig import until

QTest, Key, LEFT = QtTest.QTest, QtCore.Qt.Key, QtCore.Qt.MouseButton.LeftButton


@contextmanager
def piped(on_request):
    """The monitor's end of a real pipe."""
    reading, writing = os.pipe()
    thread = threading.Thread(target=listen, args=(os.fdopen(reading, "rb"), on_request))
    thread.start()
    try:
        os.write(writing, b"noise from a library\n[]\n")
        yield Remote(os.getpid(), writing)
    finally:
        os.close(writing)
        thread.join()


def spin(seconds):
    """Run the event loop. ``QTest.qWait`` would keep the other threads from running."""
    deadline = time.monotonic() + seconds
    until(lambda: QtWidgets.QApplication.processEvents() or time.monotonic() > deadline)


def wait(condition):
    until(lambda: QtWidgets.QApplication.processEvents() or condition())


def says(window, word):
    wait(lambda: window.banner.word.text() == word)


def spot(view, x, y):
    return view.area().point(x, y).toPoint()


def click(window, view, x, y):
    QTest.mouseClick(view.canvas, LEFT, pos=spot(view, x, y))
    window.redraw()


def colour(view, x, y):
    picture = view.canvas.grab()
    return picture.toImage().pixelColor(spot(view, x, y) * picture.devicePixelRatio()).getRgb()


def point(view, x, y):
    """Move the pointer over a view, and return what its caption then says."""
    nothing, plain = QtCore.Qt.MouseButton.NoButton, QtCore.Qt.KeyboardModifier.NoModifier
    move = QtGui.QMouseEvent(QtCore.QEvent.Type.MouseMove, QtCore.QPointF(spot(view, x, y)), nothing, nothing, plain)
    QtWidgets.QApplication.sendEvent(view.canvas, move)
    return view.caption.text()


def choose(window, measure):
    window.tools.measure.setCurrentText(measure)
    for _ in range(2):  # The first picture may change the selection and the layout.
        window.redraw()
        spin(0)
    return window.scene


def drawn(window):
    return [window.scene.columns.label(column) for column in window.head.lines]


def answer(window, text):
    """Press a button of the question that the window asks, and return the question."""
    (box,) = (box for box in window.findChildren(QtWidgets.QMessageBox) if box.isVisible())
    question = box.text()
    next(button for button in box.buttons() if button.text().replace("&", "") == text).click()
    return question


def clipped(window):
    """The texts of the visible labels and buttons that do not fit their widgets."""
    cut = []
    for widget in (*window.findChildren(QtWidgets.QLabel), *window.findChildren(QtWidgets.QAbstractButton)):
        if not (widget.isVisible() and widget.text()):
            continue
        if isinstance(widget, QtWidgets.QLabel) and widget.wordWrap():
            needed = widget.fontMetrics().boundingRect(widget.rect(), QtCore.Qt.TextFlag.TextWordWrap, widget.text())
        else:
            needed = widget.sizeHint()
        seen = widget.visibleRegion().boundingRect()
        if needed.width() > seen.width() or needed.height() > seen.height():
            cut.append(widget.text())
    return cut


def rgba(name):
    return QtGui.QColor(name).getRgb()
