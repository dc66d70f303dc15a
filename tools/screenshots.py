"""Takes pictures of the monitor in every state, for 4, 19, 64 and 256 channels, with LSL on this machine only.

    xvfb-run -s "-screen 0 1400x900x24" python tools/screenshots.py FOLDER [CHANNELS ...]

docs/monitor.png is 19-live.png.
"""

import os
import sys
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
os.environ["LSLAPICFG"] = str(ROOT / "rtsync" / "lsl" / "loopback.cfg")

import mne
import pyqtgraph as pg

from rtsync.live.demo import simulated_amplifier
from rtsync.monitor.feed import Feed
from rtsync.monitor.model import Model
from rtsync.monitor.window import MonitorWindow
from rtsync.simulate import Simulator
from tests.rig import amplifier, started, streaming


def simulator(count: int) -> Simulator:
    if count == 19:
        return Simulator(seed=1)
    if count == 4:
        return Simulator(ch_names=["TP9", "AF7", "AF8", "my own <lead>"], coupled=[("AF7", "AF8")], seed=1)
    names = mne.channels.make_standard_montage(f"biosemi{count}").ch_names
    return Simulator(ch_names=names, coupled=list(zip(names[3:40:6], names[-1::-5], strict=False)), seed=1)


def tour(count: int, folder: Path) -> None:
    name, model, sim = f"shots{os.getpid()}-{count}", Model(), simulator(count)
    window = MonitorWindow(name, model)
    window.show()

    def wait(condition: Callable[[], object], seconds: float = 40) -> None:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            pg.QtWidgets.QApplication.processEvents()
            time.sleep(0.005)

    def shoot(label: str, state: str = "LIVE", after: float = 0.3) -> None:
        wait(lambda: window.banner.word.text() == state)
        wait(lambda: False, after)
        window.grab().save(str(folder / f"{count}-{label}.png"))

    flags = ("--name", name, "--stream", "demo", "--measure", "plv,plv_p,plv_chance,imcoh,phase")
    with closing(Feed(name, model)):
        shoot("nothing", "DISCONNECTED")
        with started("run", *flags):
            shoot("no-source", "NO SOURCE", 1.5)
            with simulated_amplifier(sim, "demo"):
                wait(lambda: window.scene)
                shoot("warming-up", "WARMING UP", 0.1)
                window.head.mode.setCurrentText("significant")
                window.selection = [*sim.coupled[:2], (sim.ch_names[0], sim.ch_names[-1])]
                shoot("live", after=34 if count == 19 else 3)
                window.head.mode.setCurrentText("strongest")
                for measure in ("plv_p", "imcoh", "phase", "plv"):
                    window.measure.setCurrentText(measure)
                    shoot(measure)
                window.baseline_seconds.setValue(2)
                window.baseline.click()
                shoot("baseline", after=6)
                window.baseline.click()
                window.pause.click()
                shoot("paused", "PAUSED")
                window.pause.click()
            source, data = amplifier("demo", sim.ch_names), sim.read(5000)
            data[:, 1] = 0
            with streaming(source, data):
                wait(lambda: model.status.bad_channels)
                shoot("bad-channel", after=3)
            shoot("stalled", "STALLED", 1)
        shoot("disconnected", "DISCONNECTED")
    window.close()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    app = pg.mkQApp()
    Path(sys.argv[1]).mkdir(exist_ok=True)
    for channels in sys.argv[2:] or (4, 19, 64, 256):
        tour(int(channels), Path(sys.argv[1]))
