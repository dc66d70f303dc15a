"""Measures the accuracy figures of the manual through the product, with LSL on this machine only.

    python tools/validate.py [--data FOLDER] [SECTION ...]

FOLDER holds the public recordings that docs/evidence/validation.md names. Without it, the sections that need them
are skipped.
The tests assert bounds on quick versions of the same functions.
"""

import argparse
import inspect
import logging
import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
os.environ["LSLAPICFG"] = str(ROOT / "rtsync" / "lsl" / "loopback.cfg")

from tools.validation import (
    chance,
    compare,
    confounds,
    feedback,
    heads,
    measures,
    monitor,
    people,
    signals,
    timing,
    trials,
)

MODULES = (signals, heads, measures, chance, trials, feedback, confounds, monitor, compare, people, timing)
SECTIONS = {section.__name__: section for module in MODULES for section in module.SECTIONS}
"""Each yields lines, or labels with their values. One that takes an argument needs the folder."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"unknown section {min(unknown)!r}")
    logging.getLogger("rtsync").setLevel(logging.ERROR)
    for name in arguments.sections or SECTIONS:
        print(f"\n{name}")
        folders = [arguments.data for _ in inspect.signature(SECTIONS[name]).parameters]
        for figure in ["skipped: it needs --data"] if None in folders else SECTIONS[name](*folders):
            print(f"  {figure}" if isinstance(figure, str) else f"  {figure[0]:68} {figure[1]:.4f}", flush=True)


if __name__ == "__main__":
    main()
