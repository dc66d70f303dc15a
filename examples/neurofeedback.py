"""A display of your own for feedback: a bar for the z-score, and a count of the seconds that were rewarded.

rtsync run --config neurofeedback --feedback front-back &
python examples/neurofeedback.py [OUTLET]
"""

import math
import sys

import rtsync

score, last = 0.0, math.inf
with rtsync.subscribe(sys.argv[1] if len(sys.argv) > 1 else "rtsync-feedback", newest=True) as frames:
    for frame in frames:
        score += frame["reward"] * min(max(frame.time - last, 0), 1)
        last = frame.time
        if math.isnan(frame["threshold"]):
            bar = "rest"
        elif math.isnan(frame["z"]):
            bar = "relax, and keep still"
        else:
            length = round(20 + 5 * min(max(frame["z"], -4), 4))
            bar = ("#" if frame["reward"] else "-") * length
        print(f"{score:6.1f} s  {bar:40}", end="\r", flush=True)
