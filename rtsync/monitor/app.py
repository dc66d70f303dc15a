"""Runs the monitor as an application."""

import os
from collections.abc import Callable
from contextlib import closing

os.environ.setdefault("PYQTGRAPH_QT_LIB", "PyQt5")

import pyqtgraph as pg
from pyqtgraph.Qt import QtCore

from rtsync.monitor.feed import Feed
from rtsync.monitor.model import Model
from rtsync.monitor.window import MonitorWindow


def watch(prefix: str, stopped: Callable[[], bool]) -> None:
    """Show the window until it is closed or ``stopped`` says so."""
    app = pg.mkQApp("rtsync")  # This also turns on scaling for high-DPI screens.
    model = Model()
    with closing(Feed(prefix, model)):
        window = MonitorWindow(prefix, model)
        window.show()
        timer = QtCore.QTimer(interval=100, timeout=lambda: stopped() and app.quit())
        timer.start()
        app.exec()
