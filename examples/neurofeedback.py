"""A bar that follows alpha synchrony between the front and the back of the head.

rtsync run --config configs/neurofeedback.toml &
python examples/neurofeedback.py [OUTLET]
"""

import math
import sys

import rtsync

with rtsync.subscribe(sys.argv[1] if len(sys.argv) > 1 else "rtsync-plv-groups", newest=True) as frames:
    for frame in frames:
        value = frame["alpha", "front-back"]
        bar = "no signal" if math.isnan(value) else f"{value:.2f} " + "#" * round(50 * value)
        print(f"{bar:56}", end="\r", flush=True)
