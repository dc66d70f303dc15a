"""Redraws Figures 4, 7 and 8 of Tcheslavski and Beex through rtsync, for docs/evidence/validation.md.

python tools/paper_figures.py [OUTPUT.png]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import rtsync
from rtsync.dsp import tiles
from rtsync.kernels.ring import COMPLEX
from rtsync.kernels.simd import LANES
from tools.validation.signals import paper_pairs, paper_settings

WINDOWS = (25, 50, 100, 150, 250, 400, 550, 700, 900, 1100, 1400)
BANDWIDTHS = (0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.04)


def uniform_phases(window: int, random: np.random.Generator) -> float:
    """Figure 4 has no filter, so independent phases go straight into the processor's pair sums."""
    phases = random.uniform(-np.pi, np.pi, (2, 2048, LANES))
    ring = np.concatenate([np.cos(phases), np.sin(phases)], axis=2).astype(np.float32)
    pairs = tiles.Pairs(*np.triu_indices(2 * LANES, 1))
    sums = np.zeros((len(pairs.tiles), COMPLEX), np.float32)
    weights = np.full(window, 1 / window, np.float32)
    tiles.add_rows(ring, np.arange(window), weights, tiles.CROSS, pairs.tiles, sums, 0, len(sums))
    return float(np.hypot(pairs.gather(sums, 0), pairs.gather(sums, 1)).mean())


def main() -> None:
    warnings.filterwarnings("ignore", "the paper's filter suits only")  # Its own wider bands reach below 0.04.
    figure = Figure(figsize=(13, 4), layout="constrained")
    four, seven, eight = figure.subplots(1, 3)
    smooth, random = np.geomspace(WINDOWS[0], WINDOWS[-1]), np.random.default_rng(0)
    low = np.array([[paper_pairs(width, window, 600)[0] for window in WINDOWS] for width in BANDWIDTHS])

    for ax in (four, seven):
        ax.plot(smooth, np.sqrt(np.pi / 4 / smooth), "k", label="independent samples, √(π/4N)")
        ax.set(xlabel="window N (samples)", ylabel="mean PLV")
    four.plot(smooth, smooth**-0.5, "k:", label="the paper's 1/√N")
    four.plot(WINDOWS, [uniform_phases(window, random) for window in WINDOWS], "o", label="rtsync's pair sums")
    designs = [rtsync.design(200, rtsync.Settings(**paper_settings(0.02, int(window))))[0] for window in smooth]
    seven.plot(smooth.astype(int), [one.chance_rhythm for one in designs], "C1", label="rtsync design")
    seven.plot(WINDOWS, low[BANDWIDTHS.index(0.02)], "o", label='Processor, filter="paper"')
    lines = eight.contour(WINDOWS, BANDWIDTHS, low, [0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.8], colors="k")
    eight.clabel(lines, fmt="%g")
    eight.set(
        xlabel="window N (samples)", ylabel="bandwidth / sampling rate", title="Figure 8: mean PLV of the low pair"
    )
    four.set_title("Figure 4: uniform phases")
    seven.set_title("Figure 7: the low pair, bandwidth 0.02")
    four.legend()
    seven.legend()
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else ROOT / "docs/images/paper-figures.png", dpi=100)


if __name__ == "__main__":
    main()
