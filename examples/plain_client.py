"""Prints the strongest pair of each frame, using nothing but pylsl.

rtsync run &
python examples/plain_client.py [OUTLET]
"""

import contextlib
import math
import sys

import pylsl

name = sys.argv[1] if len(sys.argv) > 1 else "rtsync-plv"
while True:
    # If the columns change, the outlet closes and another opens: so connect anew, and read the labels again.
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], max_buflen=5, recover=False)
    with contextlib.suppress(pylsl.util.LostError):
        info = inlet.info()
        labels, delay = info.get_channel_labels(), float(info.desc().child_value("delay"))
        while True:
            values, stamp = inlet.pull_sample(timeout=1.0)
            valid = [pair for pair in zip(values or [], labels, strict=False) if not math.isnan(pair[0])]
            if valid:
                value, label = max(valid)
                print(f"{stamp - delay:.2f} s  {label}  {value:.2f}", flush=True)
