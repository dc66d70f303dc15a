"""Runs the monitor as an application."""

import os
from collections.abc import Callable
from contextlib import closing

os.environ.setdefault("PYQTGRAPH_QT_LIB", "PyQt5")

import pyqtgraph as pg
from pyqtgraph.Qt import QtCore

from rtsync.monitor.data.feed import Feed
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.launch import Remote, find_plugins
from rtsync.monitor.views.participant import ParticipantWindow
from rtsync.monitor.window import MonitorWindow


def watch(
    prefix: str,
    stopped: Callable[[], bool],
    remote: Remote | None = None,
    participant: bool = False,
    sound: bool = False,
) -> None:
    """Show the monitor, or only the participant's view, until it is closed or ``stopped`` says so."""
    find_plugins()
    app = pg.mkQApp("rtsync")  # This also turns on scaling for high-DPI screens.
    model = MonitorState()
    with closing(Feed(prefix, model, remote.pid if remote else None, participant)):
        window = ParticipantWindow(model) if participant else MonitorWindow(prefix, model, remote)
        window.show()
        if sound:
            view = window if participant else window.participant
            view.speaker.switch(True)
            view.show()
        timer = QtCore.QTimer(interval=100, timeout=lambda: stopped() and app.quit())
        timer.start()
        app.exec()
