"""The monitor, in a process of its own as users run it, at 64 channels and 1000 Hz.

It draws on the display if there is one, as under ``xvfb-run -s "-screen 0 1366x768x24"``, and else off screen.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np
import psutil

from rtsync.lsl.library import now
from tests.rig import amplifier, started
from tools.bench.live import NAME, in_small_chunks, relayed

_FULL_SECONDS = 36  # Until the time courses are full.
_CUES = '[[block]]\ncue = ["left", "right"]\nrepeats = 1000\nseconds = 0.3\npause = [0.1, 0.3]\n'


def processor_time(seconds: float = 30.0) -> Iterator[str]:
    """With three pairs selected, the spectrum open, and the head on the last 30 s of ``ciplv_p``."""
    with _run("--measure", "plv,ciplv_p"), relayed(NAME) as relay:
        yield from _in_a_process(_measure_load, NAME, relay.pid, seconds)


def cue_latency(seconds: float = 60.0) -> Iterator[str]:
    """From a cue's marker until the participant's view has handed its picture to the display, beside the monitor."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "cues.toml")).write_text(_CUES)
        with _run("--measure", "plv,ciplv_p", "--protocol", path):
            yield from _in_a_process(_measure_cues, NAME, seconds)


@contextmanager
def _run(*flags: object) -> Iterator[None]:
    source = amplifier(NAME, mne.channels.make_standard_montage("biosemi64").ch_names, 1000)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with in_small_chunks(source), started("run", "--stream", NAME, "--name", NAME, *flags, **quiet):
        yield


def _in_a_process(work: Callable[..., list[str]], *arguments: object) -> list[str]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


@contextmanager
def _monitor(name: str) -> Iterator[tuple[Any, Any]]:
    """A window that shows values, and its model."""
    if not os.environ.get("DISPLAY") and sys.platform == "linux":
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    import pyqtgraph as pg

    from rtsync.monitor.data.feed import Feed
    from rtsync.monitor.data.state import MonitorState
    from rtsync.monitor.window import MonitorWindow

    pg.mkQApp()
    model = MonitorState()
    with closing(Feed(name, model)), closing(MonitorWindow(name, model)) as window:
        window.resize(1340, 738)
        window.show()
        window.signals.spectrum.click()
        for _ in range(120):
            _spin(1)
            if window.scene and window.scene.cap.count("good"):
                break
        else:
            raise TimeoutError("the monitor shows no values")
        window.selection = list(window.scene.columns.pairs[:3])
        yield window, model


def _spin(seconds: float) -> None:
    from pyqtgraph.Qt import QtCore

    loop = QtCore.QEventLoop()
    QtCore.QTimer.singleShot(int(1000 * seconds), QtCore.Qt.TimerType.PreciseTimer, loop.quit)
    loop.exec()


def _after_paints(widget: Any, note: Callable[[], None]) -> None:
    """Call ``note`` after each time that a widget has been painted and flushed."""
    from pyqtgraph.Qt import QtCore

    class Watch(QtCore.QObject):
        def eventFilter(self, _: object, event: QtCore.QEvent) -> bool:
            if event.type() == QtCore.QEvent.Type.Paint:
                QtCore.QTimer.singleShot(0, note)
            return False

    widget.installEventFilter(Watch(widget))


def _measure_load(name: str, relay: int, seconds: float) -> list[str]:
    with _monitor(name) as (window, _):
        _spin(_FULL_SECONDS)
        frames, scrolls, memory = set(), [], []
        _after_paints(window.matrix.canvas, lambda: frames.add(hash(window.scene.values.tobytes())))
        _after_paints(window.signals.canvas, lambda: scrolls.append(None))
        processes, start = (psutil.Process(), psutil.Process(relay)), now()
        before = np.array([sum(process.cpu_times()[:2]) for process in processes])
        for _ in range(5):
            _spin(seconds / 5)
            memory.append(f"{processes[0].memory_info().rss / 1e6:.0f}")
        took = now() - start
        ours, theirs = ([sum(process.cpu_times()[:2]) for process in processes] - before) / took
    return [
        f"the monitor, {os.environ.get('QT_QPA_PLATFORM', 'on the display')}: {ours:.1%} of a core; "
        f"a relay that computes nothing: {theirs:.2%}; ratio {ours / theirs:.1f}",
        f"a second has {len(frames) / took:.1f} of the 20 frames, and {len(scrolls) / took:.1f} steps of the EEG",
        f"memory over {seconds:g} s: {', '.join(memory)} MB",
    ]


def _measure_cues(name: str, seconds: float) -> list[str]:
    with _monitor(name) as (window, model):
        view, paints = window.participant, []
        _after_paints(view, lambda: paints.append((now(), view.display.cue)))
        view.show()
        _spin(1)
        start = now()
        _spin(seconds)
        cues = [marker for marker in model.markers if start < marker.time < now() - 1]
    shown = [min((at for at, text in paints if at > cue.time and text == cue.text), default=np.inf) for cue in cues]
    middle, tail = 1e3 * np.percentile(np.subtract(shown, [cue.time for cue in cues]), [50, 95])
    return [f"from {len(cues)} markers to their cues' pictures: median {middle:.1f} ms, 95th percentile {tail:.1f} ms"]
