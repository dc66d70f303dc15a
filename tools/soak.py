"""Records 64 channels at 1000 Hz through a seeded mix of faults, then accounts for every sample, marker and frame.

    python tools/soak.py [--duration SECONDS] [--seed N]

The faults are the methods of `Faults`. A second consumer is frozen half the time. Streams are looked for on this
machine only. The exit status is 1 if anything is unaccounted for or memory has grown.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import numpy as np
import psutil
import pylsl
import pyxdf

from tests.oracles import names, pink
from tests.rig import Client, amplifier, started, streaming, until

SFREQ, HOP = 1000, 50
CHANNELS = [*names(64), "Counter"]
CALM = 6.0  # Seconds between faults.
SENDING = 0.5  # Seconds that an outlet gets to send what it holds, before it closes.
MOST_ERROR = 1e-3
MOST_GROWTH = 10e6
SLOW_CONSUMER = "import sys, rtsync\nfor frame in rtsync.subscribe(sys.argv[1], timeout=300): pass"


class Amplifier:
    """Its last channel counts samples from ``origin`` on, so each sample tells its own true time."""

    def __init__(self, name: str) -> None:
        self.origin = pylsl.local_clock()
        self.counts: list[np.ndarray] = []
        self.stamps: list[np.ndarray] = []
        self.name, self.data = name, pink(10_000, 65) + 800
        self.outlet = amplifier(name, CHANNELS, SFREQ)
        self.next_error = 0.0
        self.skip_until = 0
        self.turn = threading.Lock()
        """Whoever holds it keeps the amplifier from sending, and what is due then comes late."""
        self.done = threading.Event()

    def now(self) -> int:
        return int((pylsl.local_clock() - self.origin) * SFREQ)

    def connect(self) -> None:
        until(self.outlet.have_consumers, 60)
        self.skip_until = self.now()

    def play(self) -> None:
        sent = 0
        while not self.done.wait(0.02):
            with self.turn:
                counts = np.arange(max(sent, self.skip_until), self.now())
                if len(counts):
                    chunk, stamps = self.data[counts % len(self.data)], self.origin + counts / SFREQ
                    chunk[:, -1] = counts
                    stamps[len(stamps) // 2] += self.next_error
                    self.outlet.push_chunk(chunk, stamps.tolist())
                    self.counts.append(counts)
                    self.stamps.append(stamps)
                    sent, self.next_error = counts[-1] + 1, 0.0


class Faults:
    KINDS = (
        "second_amplifier", "overload", "pause", "marker_burst", "fast_markers", "bad_stamp", "lost_samples",
        "hung_driver", "restart",
    )  # fmt: skip

    def __init__(self, source: Amplifier, run: psutil.Process, brake: Path, seed: int) -> None:
        self.source, self.run, self.brake, self.random = source, run, brake, random.Random(seed)
        self.markers: list[float] = []
        """The time of each marker, whose text is its index."""
        self.discoveries: list[float] = []
        self.twin = ExitStack()

    def mix(self) -> Iterator[str]:
        while True:
            yield from self.random.sample(self.KINDS, len(self.KINDS))

    def second_amplifier(self) -> None:
        """Another with the same name and source id starts, or starts again, and then ours stalls."""
        self.twin.close()
        data = pink(1000, 65)
        data[:, -1] = -1
        self.twin.enter_context(streaming(amplifier(self.source.name, CHANNELS, SFREQ), data))
        time.sleep(2)
        with self.source.turn:
            time.sleep(3)

    def overload(self) -> None:
        self.brake.touch()
        time.sleep(10)
        self.brake.unlink()

    def pause(self) -> None:
        """The run is frozen, and meanwhile a program sends markers and exits."""
        with self._marker_program() as outlet:
            self.run.suspend()
            self._mark(outlet, 3)
        time.sleep(10)
        self.run.resume()

    def marker_burst(self) -> None:
        with self._marker_program() as outlet:
            self._mark(outlet, 2005)

    def fast_markers(self) -> None:
        with self._marker_program() as outlet:
            for _ in range(3000):
                self._mark(outlet, 1)
                time.sleep(0.001)

    def bad_stamp(self) -> None:
        for error in self.random.sample([-2, -30, 500, -1e6, np.nan], 3):
            with self.source.turn:
                self.source.next_error = error
            time.sleep(1)

    def lost_samples(self) -> None:
        self.source.skip_until = self.source.now() + self.random.choice([12, 100, 2000])

    def hung_driver(self) -> None:
        with self.source.turn:
            time.sleep(12)

    def restart(self) -> None:
        with self.source.turn:
            time.sleep(SENDING)
            self.source.outlet = None
            self.source.outlet = amplifier(self.source.name, CHANNELS, SFREQ)
            self.source.connect()

    @contextmanager
    def _marker_program(self) -> Iterator[list]:
        name = f"{self.source.name}-cues"
        outlet, opened = [pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", ""))], time.monotonic()
        until(outlet[0].have_consumers, 60, pause=0.005)
        self.discoveries.append(time.monotonic() - opened)
        yield outlet
        time.sleep(SENDING)
        outlet.clear()

    def _mark(self, outlet: list, count: int) -> None:
        times = [pylsl.local_clock() for _ in range(count)]
        outlet[0].push_chunk([[str(len(self.markers) + index)] for index in range(count)], times)
        self.markers += times


class Brake:
    """A sink that makes each frame take 1.6 times its duration, while a file exists."""

    problem = ""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.opened = self.marker = lambda *_: None

    def frames(self, outlet: object, rows: np.ndarray, times: np.ndarray) -> None:
        end = time.monotonic() + 1.6 * len(times) * HOP / SFREQ * self._path.exists()
        while time.monotonic() < end:
            pass


def serve(name: str, folder: Path, duration: float) -> None:
    """``rtsync run --record``, with the brake."""
    from rtsync import Settings
    from rtsync.cli import console, signals
    from rtsync.cli.publishing import Publishing
    from rtsync.cli.run import open_run, prepare

    console.install()
    settings, sinks = Settings(stream=name), [Brake(folder / "brake")]
    directory = prepare(settings, local=False)
    with (
        signals.stoppable(duration) as stopped,
        open_run(Publishing(settings), name, directory, folder / "soak.xdf", sinks) as runner,
    ):
        runner.run(stopped, lambda _: None)
    print(runner.status.to_json())


class Observer:
    """Listens to the outlet, watches the run's memory, and freezes a second consumer half the time."""

    def __init__(self, name: str, run: psutil.Process, slow: psutil.Process) -> None:
        self.stamps: list[float] = []
        self.sums: list[float] = []
        self.memory: list[int] = []
        self.done = threading.Event()
        self._inlet, self._run, self._slow = Client(f"{name}-plv").inlet, run, slow

    def work(self) -> None:
        start = time.monotonic()
        while not self.done.is_set():
            values, times = self._inlet.pull_chunk(0.2, 64)
            self.stamps.extend(times)
            self.sums.extend(np.nansum(values, axis=1))
            if time.monotonic() - start > len(self.memory):
                self.memory.append(self._run.memory_info().rss)
                if len(self.memory) % 120 == 10:
                    (self._slow.suspend if len(self.memory) % 240 == 10 else self._slow.resume)()


@contextmanager
def beside(work: Callable[[], None], done: threading.Event) -> Iterator[None]:
    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def soak(duration: float, seed: int, folder: Path) -> bool:
    name, python, tally = f"soak{os.getpid()}", [sys.executable], Counter()
    source = Amplifier(name)
    with ExitStack() as stack:
        flags = ("--serve", name, folder, "--duration", duration + 180)
        run = stack.enter_context(started(__file__, *flags, program=python, stderr=None))
        slow = stack.enter_context(
            started("-c", SLOW_CONSUMER, f"{name}-plv", program=python, stderr=subprocess.DEVNULL)
        )
        observer = Observer(name, psutil.Process(run.pid), psutil.Process(slow.pid))
        faults = Faults(source, psutil.Process(run.pid), folder / "brake", seed)
        source.connect()
        with beside(observer.work, observer.done), faults.twin:
            with beside(source.play, source.done):
                end = time.monotonic() + duration
                for kind in faults.mix():
                    time.sleep(CALM)
                    if time.monotonic() > end:
                        break
                    getattr(faults, kind)()
                    tally[kind] += 1
            time.sleep(3)
        run.terminate()
        status = json.loads(run.communicate(timeout=30)[0])
    print("faults:", ", ".join(f"{kind} {count}" for kind, count in sorted(tally.items())))
    if faults.discoveries:
        middle, most = np.median(faults.discoveries), max(faults.discoveries)
        print(f"a new marker stream was joined after {middle:.2f} s in the median, and {most:.2f} s at most")
    streams = pyxdf.load_xdf(folder / "soak.xdf")[0]
    checks = check_input(streams, source, faults) | check_output(streams, source, observer, status)
    for text, passed in checks.items():
        print("ok  " if passed else "FAIL", text)
    return all(checks.values())


def joined(streams: list[dict], name: str, key: str) -> np.ndarray:
    parts = [np.asarray(stream[key]) for stream in streams if stream["info"]["name"] == [name]]
    return np.concatenate(parts) if parts else np.empty((0, 3) if key == "time_series" else 0)


def check_input(streams: list[dict], source: Amplifier, faults: Faults) -> dict[str, bool]:
    name, counts, sent = source.name, np.concatenate(source.counts), np.concatenate(source.stamps)
    counter, stamps = joined(streams, name, "time_series")[:, -1], joined(streams, name, "time_stamps")
    error = np.abs(stamps - source.origin - counter.astype(float) / SFREQ).max()
    added = np.zeros(len(stamps))
    for _, sample, seconds in joined(streams, f"{name}-clock", "time_series"):
        added[int(sample) :] = seconds
    texts, times = joined(streams, f"{name}-cues", "time_series")[:, 0], joined(streams, f"{name}-cues", "time_stamps")
    if lost := sorted(set(range(len(faults.markers))) - set(map(int, texts))):
        print("lost markers:", lost)
    whole = np.array_equal(counter, counts)
    marked = texts.tolist() == [str(index) for index in range(len(faults.markers))]
    return {
        f"{len(counter)} of {len(counts)} samples, in order, {(counter < 0).sum()} from the other amplifier": whole,
        f"each is within {1e3 * error:.3f} ms of its true time": error < MOST_ERROR,
        "the stamps can be recovered as they came": whole
        and np.allclose(stamps - added, sent, rtol=0, atol=1e-5, equal_nan=True),
        f"{len(texts)} of {len(faults.markers)} markers, each at its own time": marked
        and np.allclose(times, faults.markers, rtol=0, atol=MOST_ERROR),
    }


def check_output(streams: list[dict], source: Amplifier, observer: Observer, status: dict) -> dict[str, bool]:
    values, times = (joined(streams, f"{source.name}-plv", key) for key in ("time_series", "time_stamps"))
    counts = np.concatenate(source.counts)
    never_sent, valid = counts[-1] - counts[0] + 1 - len(counts), np.isfinite(values[:, 0]).mean()
    settled = observer.memory[min(len(observer.memory) // 2, 260) :]
    early, late = (np.median(part) for part in np.array_split(settled, 4)[::3])
    processed, dropped, missing = status["samples"], status["dropped"], status["missing"]
    return {
        f"{processed} samples were processed and {dropped} dropped": processed + dropped == len(counts),
        f"{missing} are counted as missing, and {never_sent} were never sent": abs(missing - never_sent)
        <= never_sent / 100,
        f"{len(times)} frames, one for every {HOP} samples processed": len(times) == processed // HOP,
        "a client heard them all": np.array_equal(times, observer.stamps)
        and np.allclose(np.nansum(values, axis=1), observer.sums),
        "their stamps always increase": bool((np.diff(times) > 0).all()),
        f"{valid:.0%} of frames are valid": valid > 0.5,
        f"memory after warm-up: {early / 1e6:.1f} MB, then {late / 1e6:.1f} MB; "
        f"peak {max(observer.memory) / 1e6:.1f} MB": late - early < MOST_GROWTH,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--duration", type=float, default=1200.0, help="seconds; 120 go through every fault once")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--serve", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve(arguments.serve[0], Path(arguments.serve[1]), arguments.duration)
        return
    with tempfile.TemporaryDirectory() as folder:
        # In an LSL session of its own, the first consumer that a stream sees is the run, and no other program.
        config, loopback = Path(folder, "lsl.cfg"), (ROOT / "rtsync" / "lsl" / "loopback.cfg").read_text()
        config.write_text(loopback.replace("[lab]", f"[lab]\nSessionID = soak{os.getpid()}"))
        os.environ["LSLAPICFG"] = str(config)
        sys.exit(0 if soak(max(arguments.duration, 30), arguments.seed, Path(folder)) else 1)


if __name__ == "__main__":
    main()
