"""Learns rest and task from two recordings, then tells them apart in a live or replayed stream.

    rtsync run &
    rtsync replay later.edf &
    python examples/classifier.py rest.edf task.edf [OUTLET]

Calibration and rtsync run must have the same settings; here, the defaults.
"""

import sys

import numpy as np

import rtsync

rest, task = (rtsync.analyze(path) for path in sys.argv[1:3])
if rest.pairs != task.pairs:
    sys.exit("the two recordings must have the same channels")

# A linear discriminant that takes the pairs as independent, which suits a short calibration.
means = [np.nanmean(frames["plv"][:, 0], axis=0) for frames in (rest, task)]
variance = sum(np.nanvar(frames["plv"][:, 0], axis=0) for frames in (rest, task)) / 2
weights, middle = (means[1] - means[0]) / variance, (means[0] + means[1]) / 2

with rtsync.subscribe(sys.argv[3] if len(sys.argv) > 3 else "rtsync-plv", newest=True) as frames:
    for frame in frames:
        score = weights @ (np.array([frame["alpha", *pair] for pair in rest.pairs]) - middle)
        print(f"{frame.time:.2f}", "unknown" if np.isnan(score) else "task" if score > 0 else "rest", flush=True)
