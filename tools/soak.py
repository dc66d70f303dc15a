"""Records 64 channels at 1000 Hz through a seeded mix of faults, then accounts for every sample, marker and frame.

    python tools/soak.py [--duration SECONDS] [--seed N]

The run follows a protocol with feedback, and its recordings start and stop. The faults are the methods of `Faults`.
A second consumer is frozen half the time. Streams are looked for on this machine only. The exit status is 1 if
anything is unaccounted for or memory has grown.
"""

import argparse
import json
import math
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
from typing import Any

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
CALM_S = 6.0  # Seconds between faults.
SENDING_S = 0.5  # Seconds that an outlet gets to send what it holds, before it closes.
MOST_ERROR_S = 1e-3
MOST_GROWTH_BYTES = 10e6
WARM_UP_S = 260  # By then the queue for the frozen consumer has been full twice.
SPARE_S = 180.0  # The run and its protocol would last so much longer than the faults, and then end by themselves.
PROTOCOL = """
[[block]]
cue = "baseline"
seconds = 10
feedback = "baseline"
"""
TRAINING_S, TRAINING = (
    40,
    """
[[block]]
cue = ["left", "right"]
repeats = 10
seconds = 1.5
pause = [0.5, 1.0]
feedback = "on"
""",
)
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
        "second_amplifier", "overload", "pause", "marker_burst", "fast_markers", "outliers", "lost_samples",
        "hung_driver", "restart", "next_file", "stop_and_start",
    )  # fmt: skip

    def __init__(self, source: Amplifier, run: subprocess.Popen, folder: Path, seed: int) -> None:
        self.source, self.run, self.requests = source, psutil.Process(run.pid), run.stdin
        self.brake, self.random = folder / "brake", random.Random(seed)
        self.files = [folder / "0.xdf"]
        self.unrecorded: list[tuple[float, float]] = []
        """From each request to stop recording until the next file was there."""
        self.markers: list[float] = []
        """The time of each marker, whose text is its index."""
        self.discoveries: list[float] = []
        self.duplicate = ExitStack()

    def mix(self, kinds: list[str]) -> Iterator[str]:
        while True:
            yield from self.random.sample(kinds, len(kinds))

    def second_amplifier(self) -> None:
        """Another with the same name and source id starts, or starts again, and then ours stalls."""
        self.duplicate.close()
        data = pink(1000, 65)
        data[:, -1] = -1
        self.duplicate.enter_context(streaming(amplifier(self.source.name, CHANNELS, SFREQ), data))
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

    def outliers(self) -> None:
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
            time.sleep(SENDING_S)
            self.source.outlet = None
            self.source.outlet = amplifier(self.source.name, CHANNELS, SFREQ)
            self.source.connect()

    def next_file(self) -> None:
        self.files.append(self.files[0].with_stem(str(len(self.files))))
        self._ask({"record": str(self.files[-1])})
        until(self.files[-1].exists)

    def stop_and_start(self) -> None:
        stopped_at = pylsl.local_clock()
        self._ask({"record": False})
        time.sleep(2)
        self.next_file()
        self.unrecorded.append((stopped_at, pylsl.local_clock()))

    def accounts_for(self, kept: np.ndarray, sent: np.ndarray, times: np.ndarray) -> bool:
        """Whether the files have kept all that was sent, once and in order, but for times without a recording."""
        excused = np.zeros(len(sent), bool)
        for start, end in self.unrecorded:
            excused |= (start < times) & (times < end)
        present = np.isin(sent, kept)
        return bool(len(kept) and np.array_equal(sent[present], kept) and (present | excused).all())

    def _ask(self, request: dict) -> None:
        print(json.dumps(request), file=self.requests, flush=True)

    @contextmanager
    def _marker_program(self) -> Iterator[list]:
        name = f"{self.source.name}-presses"
        outlet, opened = [pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", ""))], time.monotonic()
        until(outlet[0].have_consumers, 60, pause=0.005)
        self.discoveries.append(time.monotonic() - opened)
        yield outlet
        time.sleep(SENDING_S)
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

    def frames(self, outlet: Any, rows: np.ndarray, times: np.ndarray) -> None:
        braking = outlet.name.endswith("-plv") and self._path.exists()
        end = time.monotonic() + 1.6 * len(times) * HOP / SFREQ * braking
        while time.monotonic() < end:
            pass


def serve(name: str, folder: Path, duration: float) -> None:
    """``rtsync run --protocol --feedback --record`` with the brake, which takes the monitor's requests on stdin."""
    from rtsync import Settings
    from rtsync.cli import console, signals
    from rtsync.cli.publishing import Publishing
    from rtsync.cli.run import open_run, prepare
    from rtsync.live.feedback.readout import FeedbackPlan
    from rtsync.live.protocol import read_protocol

    console.install()
    settings = Settings(stream=name, groups={"trained": f"{CHANNELS[0]}-{CHANNELS[1]}"})
    (folder / "protocol.toml").write_text(PROTOCOL + TRAINING * math.ceil(duration / TRAINING_S))
    protocol = read_protocol(folder / "protocol.toml")
    publishing = Publishing(settings, feedback=FeedbackPlan("trained"), protocol=protocol)
    directory = prepare(settings, local=False)
    with (
        signals.stoppable(duration) as stopped,
        open_run(publishing, name, directory, folder / "0.xdf", [Brake(folder / "brake")]) as runner,
    ):
        hear = runner.listen()
        threading.Thread(target=lambda: [hear(json.loads(line)) for line in sys.stdin], daemon=True).start()
        runner.run(stopped, lambda _: None)
    print(runner.status.to_json())


class Observer:
    """Listens to the frames and the cues, watches the run's memory, and freezes a second consumer half the time."""

    def __init__(self, name: str, run: psutil.Process, slow: psutil.Process) -> None:
        self.stamps: list[float] = []
        self.sums: list[float] = []
        self.cues: list[float] = []
        self.memory: list[int] = []
        self.done = threading.Event()
        self._inlet, self._run, self._slow = Client(f"{name}-plv").inlet, run, slow
        self._cues = Client(f"{name}-cues").inlet

    def work(self) -> None:
        start = time.monotonic()
        while not self.done.is_set():
            values, times = self._inlet.pull_chunk(0.2, 64)
            self.stamps.extend(times)
            self.cues.extend(self._cues.pull_chunk(0.0, 8)[1])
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


def soak(duration: float, seed: int, kinds: list[str], folder: Path) -> bool:
    name, python, tally = f"soak{os.getpid()}", [sys.executable], Counter()
    source = Amplifier(name)
    with ExitStack() as stack:
        flags = ("--serve", name, folder, "--duration", duration + SPARE_S)
        run = stack.enter_context(started(__file__, *flags, program=python, stdin=subprocess.PIPE, stderr=None))
        slow = stack.enter_context(
            started("-c", SLOW_CONSUMER, f"{name}-plv", program=python, stderr=subprocess.DEVNULL)
        )
        observer = Observer(name, psutil.Process(run.pid), psutil.Process(slow.pid))
        faults = Faults(source, run, folder, seed)
        source.connect()
        with beside(observer.work, observer.done), faults.duplicate:
            with beside(source.play, source.done):
                end = time.monotonic() + duration
                for kind in faults.mix(kinds):
                    time.sleep(CALM_S)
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
    files = [pyxdf.load_xdf(path)[0] for path in faults.files]
    checks = check_input(files, faults) | check_output(files, faults, observer, status) | check_files(files, faults)
    for text, passed in checks.items():
        print("ok  " if passed else "FAIL", text)
    return all(checks.values())


def joined(files: list[list[dict]], name: str, key: str) -> np.ndarray:
    streams = (stream for streams in files for stream in streams if stream["info"]["name"] == [name])
    parts = [np.asarray(stream[key]) for stream in streams if len(stream[key])]
    return np.concatenate(parts) if parts else np.empty((0, 3) if key == "time_series" else 0)


def stamps_as_they_came(streams: list[dict], name: str) -> np.ndarray:
    (eeg,) = (stream for stream in streams if stream["info"]["name"] == [name])
    added = np.zeros(len(eeg["time_stamps"]))
    for stream_id, sample, seconds in joined([streams], f"{name}-clock", "time_series"):
        if stream_id == eeg["info"]["stream_id"]:
            added[int(sample) :] = seconds
    return eeg["time_stamps"] - added


def check_input(files: list[list[dict]], faults: Faults) -> dict[str, bool]:
    source = faults.source
    name, counts, sent = source.name, np.concatenate(source.counts), np.concatenate(source.stamps)
    counter, stamps = joined(files, name, "time_series")[:, -1], joined(files, name, "time_stamps")
    error = np.abs(stamps - source.origin - counter.astype(float) / SFREQ).max()
    recovered = np.concatenate([stamps_as_they_came(streams, name) for streams in files])
    texts, times = (joined(files, f"{name}-presses", key) for key in ("time_series", "time_stamps"))
    if lost := sorted(set(range(len(faults.markers))) - set(map(int, texts[:, 0]))):
        print("lost markers:", lost)
    whole = faults.accounts_for(counter, counts, source.origin + counts / SFREQ)
    marked = texts[:, 0].tolist() == [str(index) for index in range(len(faults.markers))]
    return {
        f"{len(counter)} of {len(counts)} samples, in order; the rest came while no recording ran": whole,
        f"{(counter < 0).sum()} are from the other amplifier": not (counter < 0).any(),
        f"each is within {1e3 * error:.3f} ms of its true time": error < MOST_ERROR_S,
        "the timestamps can be recovered as they came": whole
        and np.allclose(recovered, sent[np.isin(counts, counter)], rtol=0, atol=1e-5, equal_nan=True),
        f"{len(texts)} of {len(faults.markers)} markers, each at its own time": marked
        and np.allclose(times, faults.markers, rtol=0, atol=MOST_ERROR_S),
    }


def check_files(files: list[list[dict]], faults: Faults) -> dict[str, bool]:
    from rtsync.offline.session import read_sessions

    streams = [stream for streams in files for stream in streams]
    whole = all(int(one["footer"]["info"]["sample_count"][0]) == len(one["time_stamps"]) for one in streams)
    blocks = [block for session in read_sessions(faults.files) for block in session.courses[0].blocks]
    numbers = {block.number for block in blocks}
    return {
        f"{len(files)} files, each with its footers and clock offsets": whole
        and all(one["clock_values"] for one in streams if len(one["time_stamps"])),
        f"their reports have all {max(numbers)} blocks": numbers == set(range(1, max(numbers) + 1))
        and {block.name for block in blocks} <= {"baseline", "left, right"},
    }


def check_output(files: list[list[dict]], faults: Faults, observer: Observer, status: dict) -> dict[str, bool]:
    source, heard, cues = faults.source, np.array(observer.stamps), np.array(observer.cues)
    values, times = (joined(files, f"{source.name}-plv", key) for key in ("time_series", "time_stamps"))
    # pyxdf's smoothing changes the last digits, so each recorded frame is known by the nearest that was heard.
    nearest = np.searchsorted((heard[1:] + heard[:-1]) / 2, times)
    recorded_cues = joined(files, f"{source.name}-cues", "time_stamps")
    counts = np.concatenate(source.counts)
    never_sent, valid = counts[-1] - counts[0] + 1 - len(counts), np.isfinite(values[:, 0]).mean()
    settled = observer.memory[min(len(observer.memory) // 2, WARM_UP_S) :]
    early, late = (np.median(part) for part in np.array_split(settled, 4)[::3])
    judged = len(observer.memory) >= 2 * WARM_UP_S
    processed, dropped, missing = status["samples"], status["dropped"], status["missing"]
    return {
        f"{processed} samples were processed and {dropped} dropped": processed + dropped == len(counts),
        f"{missing} are counted as missing, and {never_sent} were never sent": abs(missing - never_sent)
        <= never_sent / 100,
        f"a client heard {len(heard)} frames, one for every {HOP} samples processed": len(heard) == processed // HOP,
        "their timestamps always increase": bool((np.diff(heard) > 0).all()),
        f"{len(times)} of them are in the files": faults.accounts_for(nearest, np.arange(len(heard)), heard)
        and np.allclose(times, heard[nearest], rtol=0, atol=MOST_ERROR_S)
        and np.allclose(np.nansum(values, axis=1), np.array(observer.sums)[nearest]),
        f"{len(recorded_cues)} of its {len(cues)} cues are too": faults.accounts_for(recorded_cues, cues, cues),
        f"{valid:.0%} of frames are valid": valid > 0.5,
        f"memory after warm-up: {early / 1e6:.1f} MB, then {late / 1e6:.1f} MB; "
        f"peak {max(observer.memory) / 1e6:.1f} MB{'' if judged else ' (too short to be judged)'}": not judged
        or late - early < MOST_GROWTH_BYTES,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--duration", type=float, default=1200.0, help="seconds; 150 go through every fault once")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=Faults.KINDS, default=Faults.KINDS, help="the faults to use")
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
        sys.exit(0 if soak(max(arguments.duration, 30), arguments.seed, arguments.only, Path(folder)) else 1)


if __name__ == "__main__":
    main()
