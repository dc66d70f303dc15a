"""Measures the figures of docs/evidence/performance.md, on one thread and with LSL on this machine only.

    python tools/benchmark.py [SECTION ...] [--monitor-seconds 600]

Let nothing else run meanwhile. Rivals that are not installed are skipped: pip install -e ".[bench]".
"""

import argparse
import os
import sys
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
os.environ["LSLAPICFG"] = str(ROOT / "rtsync" / "lsl" / "loopback.cfg")

from tools.bench import classify, emd, files, kernels, live, monitor, offline, people, study


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    sections = {
        "large": offline.large,  # First, since it reports the process's memory.
        "speed": offline.speed,
        "scaling": offline.scaling,
        "measures": offline.measures,
        "methods": offline.methods,
        "emd": emd.speed,
        "people": people.people,
        "files": files.files,
        "kernels": kernels.efficiency,
        "vectors": kernels.vectors,
        "startup": live.startup,
        "latency": live.latency,
        "first-start": kernels.first_start,
        "run": live.processor_time,
        "monitor": monitor.processor_time,
        "cues": monitor.cue_latency,
        "tangent": classify.tangent,
        "train": classify.train,
        "study": study.study,
    }
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--monitor-seconds", type=float, default=30.0)
    arguments = parser.parse_args()
    sections["monitor"] = partial(monitor.processor_time, arguments.monitor_seconds)
    for name in arguments.sections or sections:
        if name not in sections:
            parser.error(f"unknown section {name!r}")
        print(f"\n{name}")
        for line in sections[name]():
            print(f"  {line}", flush=True)


if __name__ == "__main__":
    main()
