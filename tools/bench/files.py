"""Reading recordings: the time of a large table, and the memory of long files."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import rtsync
from tests.oracles import names, noise
from tests.rig import save_raw
from tests.xdf import EegFile
from tools.bench.offline import timed

_CHANNELS, _FEW_CHANNELS, _SFREQ = 32, 4, 500
_TABLE_BYTES = 80e6
# Each runs in a process of its own, which prints its peak memory in bytes and the size of its result.
_PEAK = """
import re, sys, rtsync
{job}
print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]), result)
"""
_JOBS = {
    "analyze": 'result = rtsync.analyze(sys.argv[1])["plv"].nbytes',
    "replay": """
from rtsync.cli.replay import command
result = command.main([sys.argv[1], "--speed", "1e6", "--local"], standalone_mode=False) or 0
""",
}


def files() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        for n_channels in (_CHANNELS, _FEW_CHANNELS):
            yield _table_time(Path(folder, "table.csv"), n_channels)
        if sys.platform == "linux":
            yield from _memory(Path(folder))


def _table_time(path: Path, n_channels: int) -> str:
    minute, done = 20 * noise(60 * _SFREQ, n_channels), 0
    with path.open("w") as file:
        print("time", *names(n_channels), sep=",", file=file)
        while file.tell() < _TABLE_BYTES:
            rows = np.column_stack([(done + np.arange(len(minute))) / _SFREQ, minute])
            np.savetxt(file, rows, "%.4f", ",")
            done += len(rows)
    jobs = {"ours": lambda: rtsync.analyze(path), "NumPy": lambda: np.loadtxt(path, delimiter=",", skiprows=1)}
    times = timed(jobs, rounds=5)
    return (
        f"analyze a CSV of {path.stat().st_size / 1e6:.0f} MB and {n_channels} channels: {times['ours']:.2f} s, "
        f"{times['ours'] / times['NumPy']:.2f} times numpy.loadtxt's {times['NumPy']:.2f} s"
    )


def _memory(folder: Path) -> Iterator[str]:
    for suffix, write in ((".xdf", _write_xdf), (".edf", _write_edf)):
        paths = [write(folder / f"{minutes}{suffix}", minutes) for minutes in (10, 100)]
        for name, job in _JOBS.items():
            short, long = (_peak(job, path) / 1e6 for path in paths)
            yield (
                f"{name} {suffix} of {_CHANNELS} channels, beyond the result: {short:.0f} MB for 10 minutes, "
                f"{long:.0f} MB for 100, {long / short:.2f} times"
            )
        for path in paths:
            path.unlink()


def _peak(job: str, path: Path) -> int:
    command = [sys.executable, "-c", _PEAK.format(job=job), str(path)]
    done = subprocess.run(
        command, capture_output=True, text=True, check=True, timeout=600, cwd=Path(__file__).parents[2]
    )
    peak, result = map(int, done.stdout.split())
    return peak - result


def _write_xdf(path: Path, minutes: int) -> Path:
    minute = noise(60 * _SFREQ, _CHANNELS).astype(np.float32)
    with path.open("wb") as file:
        for index in range(minutes):
            xdf = EegFile(_CHANNELS, _SFREQ, with_header=index == 0)
            xdf.add(minute, 60 * index + np.arange(len(minute)) / _SFREQ, chunk=_SFREQ // 2)
            file.write(xdf.content)
    return path


def _write_edf(path: Path, minutes: int) -> Path:
    """A minute's records are repeated, and the header is told how many there are."""
    content = save_raw(path, noise(60 * _SFREQ, _CHANNELS), _SFREQ, names(_CHANNELS)).read_bytes()
    header_bytes, n_records = int(content[184:192]), int(content[236:244])
    with path.open("wb") as file:
        file.write(content[:236] + f"{n_records * minutes:<8}".encode() + content[244:header_bytes])
        for _ in range(minutes):
            file.write(content[header_bytes:])
    return path
