"""Shortens the first start, by compiling the kernels in two processes at once.

This process takes those of the intake, and a second one writes those of the filters and of PLV to Numba's cache. The
halves take equally long, and no kernel calls one of the other half. All further kernels are compiled here when they are
imported, and so are those of the second process if it fails.
"""

import os
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from rtsync.kernels import jit

_OWN = ("rtsync.intake.source", "rtsync.intake.electrodes")
_OTHER = f"""
import sys
sys.path.insert(0, {str(Path(__file__).parents[2])!a})
from rtsync.kernels import jit
jit.left_out.append("rtsync.intake")
import rtsync.measures.locking
"""


def compile_side_by_side() -> None:
    """Import the intake's kernels. Only if one of them is not in the cache does the second process start."""
    started = []

    def start() -> None:
        quiet = subprocess.DEVNULL
        with suppress(OSError):
            command = [sys.executable, "-P", "-c", _OTHER]
            started.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    waiting = jit.watch.on_first_compile
    if (os.cpu_count() or 1) > 1:
        waiting.append(start)
    for module in _OWN:
        import_module(module)
    if start in waiting:
        waiting.remove(start)
    for process in started:
        process.wait()
