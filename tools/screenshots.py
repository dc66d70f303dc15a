"""Takes pictures of the monitor, with LSL on this machine only.

    xvfb-run -s "-screen 0 1366x768x24 -dpi 96" python tools/screenshots.py FOLDER [TOUR ...]

The tours monitor, people, feedback, classes and protocol make the pictures of those names in docs/images/. The others
are for looking at: measures, and every state at 4, 19, 64 or 256 channels. A TOUR that names a recording replays it.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
os.environ["LSLAPICFG"] = str(ROOT / "rtsync" / "lsl" / "loopback.cfg")

import mne
import numpy as np
import pyqtgraph as pg

from rtsync.monitor.data.feed import Feed
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.launch import Remote
from rtsync.monitor.window import MonitorWindow
from rtsync.senders.demo import simulated_amplifiers
from rtsync.senders.replay import replay_id
from rtsync.simulate import Simulator
from rtsync.streams import StreamDescription
from tests.rig import amplifier, rtsync, save_raw, started, streaming

NAME = "shots"
SCRATCH = tempfile.TemporaryDirectory()
FULL = 33  # Seconds until the time courses are full.


class OwnFeed(Feed):
    """Keeps the markers of other programs on this machine out of the pictures."""

    def _wanted(self, stream: StreamDescription) -> bool:
        own = NAME in stream.name or str(self._model.status.pid) in stream.name
        return super()._wanted(stream) and (own or not stream.is_markers)


class Camera:
    """A monitor, and the folder for its pictures."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.model = folder, MonitorState()
        self.window = MonitorWindow(NAME, self.model, Remote(0, -1))  # With the controls, which reach no run.
        self.window.resize(1340, 720)
        self.window.show()

    def wait(self, condition: Callable[[], object], seconds: float = 180) -> None:
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the monitor still says {self.window.banner.word.text()}")
            pg.QtWidgets.QApplication.processEvents()
            time.sleep(0.005)

    def pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end, seconds + 1)

    def until(self, state: str, then: float = 0.3) -> None:
        self.wait(lambda: self.window.banner.word.text() == state)
        self.pause(then)

    def after_marker(self, text: str, seconds: float) -> None:
        """Until the latest marker is this one, and so old."""

        def due() -> bool:
            at, latest = max(self.window.scene.markers, default=(0, ""))
            return latest == text and seconds < -at < seconds + 0.5

        self.wait(due)

    def shoot(self, name: str, widget: pg.QtWidgets.QWidget | None = None) -> None:
        (widget or self.window).grab().save(str(self.folder / f"{name}.png"))


@contextmanager
def command(*arguments: object) -> Iterator[None]:
    with started(*arguments, "--name", NAME, stdout=subprocess.DEVNULL, stderr=None):
        yield


@contextmanager
def demo(camera: Camera, *flags: object) -> Iterator[None]:
    with command("demo", "--no-monitor", *flags):
        camera.until("LIVE")
        yield


def monitor(camera: Camera) -> None:
    with demo(camera):
        camera.window.selection = [("C3", "C4"), ("P3", "Pz")]
        camera.window.signals.spectrum.click()
        camera.pause(FULL)
        camera.after_marker("coupled", 6)
        camera.wait(lambda: len(camera.window.head.lines) == 3)
        camera.shoot("monitor")


def people(camera: Camera) -> None:
    with demo(camera, "--people", 2):
        camera.window.selection = [("a.C3", "b.C3"), ("a.O2", "b.F3")]
        camera.pause(FULL)
        camera.after_marker("coupled", 6)
        camera.shoot("people")


def feedback(camera: Camera) -> None:
    with demo(camera, "--group", "motor=C3-C4", "--feedback", "motor", "--baseline", 16):
        participant = camera.window.participant
        participant.resize(640, 400)
        participant.show()
        camera.pause(FULL)
        camera.after_marker("coupled", 5)
        camera.wait(lambda: participant.display.reward)
        camera.pause(0.3)
        camera.shoot("feedback", participant)
        camera.shoot("feedback-monitor")


def classes(camera: Camera) -> None:
    simulator, model = Simulator(conduction=True, seed=1), Path(SCRATCH.name, "model.json")
    cues = [(index * simulator.period, "independent" if index % 2 else "coupled") for index in range(40)]
    data = simulator.read(round(len(cues) * simulator.period * simulator.sfreq))
    path = save_raw(Path(SCRATCH.name, "cued_raw.fif"), data, simulator.sfreq, simulator.ch_names, cues)
    rtsync("train", path, "--events", "coupled,independent", "--span", "1,4", "--out", model, check=True)
    with demo(camera, "--model", model):
        camera.window.selection = [("C3", "C4")]
        camera.pause(FULL)
        camera.after_marker("coupled", 6)
        camera.shoot("classes")


def protocol(camera: Camera) -> None:
    with demo(camera, "--protocol", "motor-imagery", "--record", Path(SCRATCH.name, "run1.xdf")):
        participant = camera.window.participant
        participant.resize(640, 400)
        participant.show()
        camera.pause(FULL + 15)
        camera.after_marker("left", 2)
        camera.shoot("cue", participant)
        camera.shoot("protocol")


def recording(path: Path, camera: Camera) -> None:
    """Without the Laplacian, which a headset with few electrodes cannot have."""
    flags = ["--measure", "plv,ciplv,ciplv_p,clean", "--window", 4]
    with (
        started("replay", path, "--name", f"{NAME}-eeg", "--loop", "--wait", stdout=subprocess.DEVNULL, stderr=None),
        command("run", "--stream", f"{NAME}-eeg", *flags),
    ):
        camera.until("LIVE")
        camera.window.signals.spectrum.click()
        camera.pause(20)
        camera.shoot(path.stem)


def measures(camera: Camera) -> None:
    names = ["plv", "ciplv", "ciplv_p", "phase", "dpli", "psi", "clean", "power", "pac"]
    names += ["ciplv_z", "tangent", "tangent_lag", "tangent_power"]
    with demo(camera, "--measure", ",".join(names), "--band", "alpha,15-45", "--phase-band", "1-2"):
        camera.pause(FULL / 2)
        for name in names:
            camera.window.tools.measure.setCurrentText(name)
            camera.pause(0.3)
            camera.shoot(f"measure-{name}")


def cap(count: int) -> Simulator:
    if count == 19:
        return Simulator(seed=1, blinks=12)
    if count == 4:
        return Simulator(ch_names=["TP9", "AF7", "AF8", "my own <lead>"], coupled=[("AF7", "AF8")], seed=1)
    names = mne.channels.make_standard_montage(f"biosemi{count}").ch_names
    return Simulator(ch_names=names, coupled=list(zip(names[3:40:6], names[-1::-5], strict=False)), seed=1, blinks=12)


def states(count: int, camera: Camera) -> None:
    window, tools, simulator = camera.window, camera.window.tools, cap(count)

    def shoot(label: str, state: str = "LIVE", then: float = 0.3) -> None:
        camera.until(state, then)
        camera.shoot(f"{count}-{label}")

    shoot("nothing", "DISCONNECTED")
    with command("run", "--stream", NAME, "--channels", f"0-{count - 1}", "--measure", "plv,plv_p,plv_chance,power"):
        shoot("no-source", "NO SOURCE", 1.5)
        with simulated_amplifiers(simulator, [NAME]):
            camera.wait(lambda: window.scene)
            shoot("warming-up", "WARMING UP", 0.1)
            shoot("live", then=8)
            tools.measure.setCurrentText("power")
            shoot("power")
            tools.measure.setCurrentText("plv")
            tools.rest_seconds.setValue(2)
            tools.rest.click()
            shoot("rest", then=6)
            camera.model.forget_rest()
            tools.freeze.click()
            shoot("frozen", "FROZEN")
            tools.freeze.click()
        source, data = amplifier(NAME, simulator.ch_names, source_id=replay_id(NAME)), simulator.read(15_000)
        data[:, 1], data[:, -1] = 0, data[:, -2] + np.random.default_rng(0).normal(0, 0.1, len(data))
        with streaming(source, data):
            camera.wait(lambda: camera.model.status.bad_channels and camera.model.status.shorted)
            shoot("faults", then=3)
        shoot("stalled", "STALLED", 1)
    shoot("disconnected", "DISCONNECTED")


TOURS: dict[str, Callable[[Camera], None]] = {
    **{tour.__name__: tour for tour in (monitor, people, feedback, classes, protocol, measures)},
    **{str(count): partial(states, count) for count in (4, 19, 64, 256)},
}

if __name__ == "__main__":
    TOURS |= {name: partial(recording, Path(name)) for name in sys.argv[2:] if Path(name).is_file()}
    if len(sys.argv) < 2 or set(sys.argv[2:]) - TOURS.keys():
        sys.exit(__doc__)
    app, folder = pg.mkQApp(), Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    for tour in sys.argv[2:] or TOURS:
        camera = Camera(folder)
        with closing(OwnFeed(NAME, camera.model)):
            TOURS[tour](camera)
        camera.window.close_unasked()
    SCRATCH.cleanup()
