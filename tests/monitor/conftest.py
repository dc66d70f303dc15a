import gc
import sys
from contextlib import ExitStack, closing

import pytest


@pytest.fixture
def open_window(name, monkeypatch):
    """Opens monitors, on a feed from LSL unless they get a model. An error in Qt's loop fails the test."""
    import pyqtgraph as pg

    from rtsync.monitor.data.feed import Feed
    from rtsync.monitor.data.state import MonitorState
    from rtsync.monitor.window import MonitorWindow
    from tests.monitor.hands import QTest

    errors = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: errors.append(error))
    pg.mkQApp()

    def make(model=None, remote=None):
        if model is None:
            model = MonitorState()
            stack.enter_context(closing(Feed(name, model, remote and remote.pid)))
        window = MonitorWindow(name, model, remote)
        stack.callback(window.deleteLater)
        stack.callback(window.close_unasked)
        window.resize(1340, 700)
        window.show()
        window.activateWindow()
        assert QTest.qWaitForWindowActive(window)
        return window

    with ExitStack() as stack:
        yield make
    pg.QtWidgets.QApplication.sendPostedEvents(None, pg.QtCore.QEvent.Type.DeferredDelete)
    gc.collect()
    assert not errors
