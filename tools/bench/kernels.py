"""How close each kernel comes to what this machine can do, on the work of the main benchmark."""

import itertools
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np
import pylsl

import rtsync
from rtsync.dsp import analytic, tiles, window
from rtsync.intake import screening
from tests.oracles import names, pink
from tests.rig import amplifier, started, until
from tools.bench.offline import frame_job, timed

_KERNELS = {"screen": screening.screen, "filter": analytic._filter, "pair sums": window._move, "moduli": tiles.moduli}


def efficiency() -> Iterator[str]:
    proc, chunk = rtsync.Processor(1000, names(64)), (pink(50, 64) + 800).astype(np.float32)
    proc.push(pink(6000, 64) + 800)
    intake, (estimator,) = proc.source.intake, proc.estimators["plv"]
    means = estimator._means
    signal = means._source
    square, source = np.ones((512, 512), np.float32), np.ones(100_000_000 // 8)
    target, out, rows = np.empty_like(source), np.empty(2016, np.float32), signal.rows
    counts = itertools.count(6000, 50)

    def filter_again() -> None:
        signal.rows, signal._low_rows = rows - 25, rows - 25
        signal.advance(rows * signal.step)

    times = timed(
        {
            "sgemm": lambda: square @ square,
            "copy": lambda: np.copyto(target, source),
            "push": frame_job(),
            "filter": filter_again,
            "pair sums": lambda: means.advance(next(counts)),
            "moduli": lambda: means.moduli(out),
            "screen": lambda: intake.feed(chunk, 0, 50),
        }
    )
    times["filter"] *= proc.hop / signal.step / 25
    peak, bandwidth = 2 * 512**3 / times["sgemm"], 2 * source.nbytes / times["copy"]
    yield f"this machine: float32 matrix product {peak / 1e9:.0f} GFLOP/s, memory copy {bandwidth / 1e9:.0f} GB/s"
    per_frame, bank = proc.hop / signal.step, signal.bank
    # A float64 operation takes the room of two float32 ones. A move adds and removes one more row than a hop.
    flops = {
        "filter": per_frame * 64 * (4 * len(bank.first) + 4 * bank.second.shape[1]),
        "pair sums": 2 * (per_frame + 1) * 2016 * 8,
    }
    for name, count in flops.items():
        yield f"{name}: {1e6 * times[name]:.1f} µs a frame, {count / times[name] / peak:.0%} of the product's rate"
    for name, size in (("screen", 3 * chunk.nbytes), ("moduli", 12 * 2016)):
        yield f"{name}: {1e6 * times[name]:.1f} µs a frame, {size / times[name] / bandwidth:.0%} of the copy's rate"
    rest = times["push"] - sum(times[name] for name in _KERNELS)
    yield f"the rest of push (timestamps, Python and cache misses): {1e6 * rest:.1f} µs of {1e6 * times['push']:.1f}"


def first_start() -> Iterator[str]:
    """Until another process finds the outlet of ``run``, with an empty cache of kernels and then with that one."""
    name, times = f"cold{os.getpid()}", []
    source = amplifier(name, names(64), 1000)
    with tempfile.TemporaryDirectory() as cache:
        for turn in range(4):
            resolver, start = pylsl.ContinuousResolver("name", f"{name}-{turn}-plv"), time.perf_counter()
            with started(
                "run", "--stream", name, "--name", f"{name}-{turn}", env=os.environ | {"NUMBA_CACHE_DIR": cache}
            ):
                until(resolver.results, 120)
                times.append(time.perf_counter() - start)
    del source
    cold, warm = times[0], np.median(times[1:])
    yield f"with no kernels {cold:.1f} s, and with them {warm:.1f} s: {cold / warm:.1f} times as long"


def vectors() -> Iterator[str]:
    """Numba shows no code for what it loads from its cache, so another process compiles afresh."""
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONPATH": sys.path[0]}
        yield from subprocess.check_output([sys.executable, "-m", __name__], env=environment, text=True).splitlines()


if __name__ == "__main__":
    for name, compiled in _KERNELS.items():
        (code,) = compiled.inspect_asm().values()
        packed = re.findall(r"\bv?(fn?m(?:add|sub)|mul|add|sub|sqrt|cmp)\w*p[sd]\s.*%([xyz]mm)", code)
        fused, widest = (
            sum(kind.startswith("f") for kind, _ in packed),
            max((size for _, size in packed), default="no x86"),
        )
        print(f"{name}: {len(packed)} packed instructions, {fused} of them fused multiply-adds, on {widest} registers")
