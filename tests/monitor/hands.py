"""What a user does with a window: wait, point, click and look."""

import time

from pyqtgraph.Qt import QtCore, QtGui, QtTest, QtWidgets

from tests.rig import until

QTest, Key, LEFT = QtTest.QTest, QtCore.Qt.Key, QtCore.Qt.MouseButton.LeftButton


def spin(seconds):
    """Run the event loop. ``QTest.qWait`` would keep the other threads from running."""
    deadline = time.monotonic() + seconds
    until(lambda: QtWidgets.QApplication.processEvents() or time.monotonic() > deadline)


def wait(condition):
    until(lambda: QtWidgets.QApplication.processEvents() or condition())


def says(window, word):
    wait(lambda: window.banner.word.text() == word)


def spot(view, x, y):
    return view.canvas.mapFromScene(view.box.mapViewToScene(QtCore.QPointF(x, y)))


def click(window, view, x, y):
    QTest.mouseClick(view.canvas.viewport(), LEFT, pos=spot(view, x, y))
    window.redraw()


def colour(view, x, y):
    picture = view.canvas.viewport().grab()
    return picture.toImage().pixelColor(spot(view, x, y) * picture.devicePixelRatio()).getRgb()


def point(view, x, y):
    """Move the pointer over a view, and return what its caption then says."""
    nothing, plain = QtCore.Qt.MouseButton.NoButton, QtCore.Qt.KeyboardModifier.NoModifier
    move = QtGui.QMouseEvent(QtCore.QEvent.Type.MouseMove, QtCore.QPointF(spot(view, x, y)), nothing, nothing, plain)
    spin(0.03)  # PyQtGraph drops moves that follow each other more closely.
    QtWidgets.QApplication.sendEvent(view.canvas.viewport(), move)
    return view.caption.text()


def rgba(name):
    return QtGui.QColor(name).getRgb()
