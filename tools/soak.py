"""Runs rtsync at 64 channels and 1000 Hz under abuse, then accounts for every sample and frame.

    python tools/soak.py [--duration SECONDS]

The source leaves out samples and is killed and restarted, and a second consumer is frozen half the time.
LSL stays on this machine. The exit status is 1 if anything is unaccounted for or memory has grown.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
os.environ["LSLAPICFG"] = str(ROOT / "rtsync" / "lsl" / "loopback.cfg")

import numpy as np
import psutil
import pylsl
import pyxdf

from tests.oracles import names, pink
from tests.rig import Client, amplifier, started

LIFE = 45.0  # Seconds from one start of the source to its death.
LEFT_OUT = (range(8_000, 8_012), range(15_000, 17_000), range(30_000, 30_100))
MOST_GROWTH = 5e6
SLOW_CONSUMER = "import sys, rtsync\nfor frame in rtsync.subscribe(sys.argv[1], timeout=300): pass"


def source(name: str) -> None:
    """The last channel counts samples, those that are left out included."""
    outlet, data = amplifier(name, [*names(64), "Counter"], 1000), pink(10_000, 65) + 800
    outlet.wait_for_consumers(30)
    start = pylsl.local_clock()
    for first in range(0, int(2000 * LIFE), 20):
        counts = np.array([n for n in range(first, first + 20) if not any(n in gap for gap in LEFT_OUT)], int)
        time.sleep(max(0, start + (first + 20) / 1000 - pylsl.local_clock()))
        chunk = data[counts % len(data)]
        chunk[:, -1] = counts
        outlet.push_chunk(chunk, (start + counts / 1000).tolist())


def soak(duration: float, path: Path) -> bool:
    name, python = f"soak{os.getpid()}", {"program": [sys.executable], "stderr": subprocess.DEVNULL}
    stamps, sums, memory, lives = [], [], [], 1
    with ExitStack() as stack:
        log = stack.enter_context(path.with_suffix(".log").open("w+"))
        flags = ("--stream", name, "--name", name, "--record", path, "--duration", duration + 120)
        run = stack.enter_context(started("run", *flags, stderr=log))
        slow = psutil.Process(stack.enter_context(started("-c", SLOW_CONSUMER, f"{name}-plv", **python)).pid)
        amp = stack.enter_context(started(__file__, "--source", name, **python))
        inlet, start = Client(f"{name}-plv").inlet, time.monotonic()

        def listen(until: float) -> None:
            while time.monotonic() < until:
                values, times = inlet.pull_chunk(0.2, 64)
                stamps.extend(times)
                sums.extend(np.nansum(values, axis=1))

        for second in range(1, int(duration) + 1):
            listen(start + second)
            memory.append(psutil.Process(run.pid).memory_info().rss)
            if second % 120 == 10:
                (slow.suspend if second % 240 == 10 else slow.resume)()
            if second % LIFE == 0 and duration - second > 10:
                amp.kill()
                amp, lives = stack.enter_context(started(__file__, "--source", name, **python)), lives + 1
        amp.kill()
        listen(time.monotonic() + 2)
        run.terminate()
        run.wait(10)
        log.seek(0)
        print("run says:", log.readlines()[-1].strip())

    streams = {
        s["info"]["name"][0]: s for s in pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)[0]
    }
    counter, published = streams[name]["time_series"][:, -1].astype(int), streams[f"{name}-plv"]
    sent = np.setdiff1d(np.arange(counter.max() + 1), list(itertools.chain(*LEFT_OUT)))
    parts = np.split(counter, np.flatnonzero(np.diff(counter) < 0) + 1)
    before = len(published["time_stamps"]) - len(stamps)
    settled = memory[min(len(memory) // 2, 260) :]
    early, late = (np.median(part) for part in np.array_split(settled, 4)[::3])
    checks = {
        f"{len(counter)} samples in {lives} lives of the source, none lost": len(parts) == lives
        and all(np.array_equal(part, sent[: len(part)]) for part in parts),
        f"{len(published['time_stamps'])} frames, one for every 50 samples": len(published["time_stamps"])
        == len(counter) // 50,
        f"the client heard every frame, but for {before} before it joined": 0 <= before < 60
        and np.array_equal(published["time_stamps"][before:], stamps)
        and np.allclose(np.nansum(published["time_series"][before:], axis=1), sums),
        "stamps always increase": bool((np.diff(stamps) > 0).all()),
        f"{np.mean(np.array(sums) > 0):.0%} of frames are valid": np.mean(np.array(sums) > 0) > 0.5,
        f"memory after warm-up: {early / 1e6:.1f} MB, then {late / 1e6:.1f} MB; peak {max(memory) / 1e6:.1f} MB": late
        - early
        < MOST_GROWTH,
    }
    for text, passed in checks.items():
        print("ok  " if passed else "FAIL", text)
    return all(checks.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--duration", type=float, default=1200.0, help="seconds, at least 30")
    parser.add_argument("--source", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.source:
        source(arguments.source)
        return
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if soak(max(arguments.duration, 30), Path(folder, "soak.xdf")) else 1)


if __name__ == "__main__":
    main()
