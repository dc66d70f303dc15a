"""Whole processes, over LSL."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle

import numpy as np
import psutil
import pylsl

from tests.oracles import names, pink
from tests.rig import RTSYNC, Client, amplifier, started, until

NAME = f"bench{os.getpid()}"
RELAY = """
import sys, numpy, pylsl
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[2], "Relay", 2016, 20, "float32", "relay"), max_buffered=5)
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", sys.argv[1])[0], recover=False, as_numpy=True)
frame = numpy.zeros((1, 2016), "float32")
inlet.info()
while True:
    outlet.push_chunk(frame, inlet.pull_chunk(60.0, 50)[1][-1])
"""


@contextmanager
def relayed(source: str) -> Iterator[psutil.Process]:
    """The rival: a process that pulls 50 samples of a stream and pushes 2016 zeros, with a consumer."""
    with (
        started("-c", RELAY, source, f"{source}-relay", program=[sys.executable]) as relay,
        consumed(f"{source}-relay"),
    ):
        yield psutil.Process(relay.pid)


@contextmanager
def consumed(name: str) -> Iterator[None]:
    """An outlet without a consumer sends nothing, and would cost less. This one must get frames to the end."""
    inlet = Client(name).inlet
    yield
    inlet.flush()
    if not len(inlet.pull_chunk(5.0, 1)[1]):
        raise RuntimeError(f"{name} has stopped")


@contextmanager
def in_small_chunks(outlet: pylsl.StreamOutlet) -> Iterator[None]:
    """Send 64 channels at 1000 Hz in chunks of 10 samples, until the block ends."""
    done, chunks, origin = threading.Event(), np.split(pink(20_000, 64).astype(np.float32), 2000), pylsl.local_clock()

    def send() -> None:
        for count, chunk in enumerate(cycle(chunks), 1):
            if done.wait(origin + 0.01 * count - pylsl.local_clock()):
                return
            outlet.push_chunk(chunk, origin + 0.01 * count)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(send)
        try:
            yield
        finally:
            done.set()


def shares_of_a_core(processes: Sequence[psutil.Process], seconds: float) -> list[float]:
    """The processor time of each, with all its threads and in the kernel too, over the same ``seconds``."""
    before = [sum(process.cpu_times()[:2]) for process in processes]
    time.sleep(seconds)
    return [(sum(process.cpu_times()[:2]) - start) / seconds for process, start in zip(processes, before, strict=True)]


def processor_time(seconds: float = 60.0) -> Iterator[str]:
    """Both read the same stream at the same time."""
    with (
        in_small_chunks(amplifier(NAME, names(64), 1000)),
        started("run", "--stream", NAME, "--name", NAME, stderr=subprocess.DEVNULL) as run,
        consumed(f"{NAME}-plv"),
        relayed(NAME) as relay,
    ):
        time.sleep(10)  # Past the warm-up.
        ours, theirs = shares_of_a_core([psutil.Process(run.pid), relay], seconds)
    yield f"rtsync run: {ours:.2%} of a core; a relay that computes nothing: {theirs:.2%}; ratio {ours / theirs:.2f}"


def startup() -> Iterator[str]:
    helps = []
    for _ in range(7):
        start = time.perf_counter()
        subprocess.run([*RTSYNC, "--help"], capture_output=True, check=True)
        helps.append(time.perf_counter() - start)
    yield f"--help: {np.median(helps):.2f} s"
    source, runs = amplifier(NAME, names(64), 1000), []
    for turn in range(3):
        resolver, start = pylsl.ContinuousResolver("name", f"{NAME}{turn}-plv"), time.perf_counter()
        with started("run", "--stream", NAME, "--name", f"{NAME}{turn}"):
            until(resolver.results)
            runs.append(time.perf_counter() - start)
    del source
    yield f"run, until another process finds its outlet: {np.median(runs):.1f} s"


def latency() -> Iterator[str]:
    """Each gets a chunk every 50 ms, in turn."""
    sources = [amplifier(f"{NAME}-{kind}", names(64), 1000) for kind in ("a", "b")]
    chunks, waits = np.split(pink(4000, 64).astype(np.float32), 80), np.empty((900, 2))
    with (
        started("run", "--stream", f"{NAME}-a", "--name", NAME) as run,
        started("-c", RELAY, f"{NAME}-b", f"{NAME}-relay", program=[sys.executable]),
    ):
        inlets = [Client(f"{NAME}-{kind}").inlet for kind in ("plv", "relay")]
        until(lambda: all(source.have_consumers() for source in sources))
        origin = pylsl.local_clock()
        for turn, side in np.ndindex(waits.shape):
            time.sleep(max(0, origin + 0.05 * (turn + 1) + 0.025 * side - pylsl.local_clock()))
            start = time.perf_counter()
            sources[side].push_chunk(chunks[turn % 80], origin + 0.05 * (turn + 1))
            if not len(inlets[side].pull_chunk(5.0, 1)[1]):
                raise RuntimeError("a frame did not arrive")
            waits[turn, side] = time.perf_counter() - start
        memory = psutil.Process(run.pid).memory_info().rss
    middle, tail = 1e3 * np.percentile(waits[100:], [50, 99], axis=0)
    for side, name in enumerate(("rtsync run", "a relay that computes nothing")):
        yield f"{name}: median {middle[side]:.2f} ms, 99th percentile {tail[side]:.2f} ms"
    yield f"ratio of the medians: {middle[0] / middle[1]:.2f}; run holds {memory / 1e6:.0f} MB"
