"""Prints the strongest pair of each frame, using nothing but pylsl.

rtsync run &
python examples/plain_client.py [OUTLET]
"""

import math
import sys

import pylsl

name = sys.argv[1] if len(sys.argv) > 1 else "rtsync-plv"
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], max_buflen=5)
info = inlet.info()
labels, delay = info.get_channel_labels(), float(info.desc().child_value("delay"))

while True:
    values, stamp = inlet.pull_sample(timeout=1.0)
    valid = [(value, label) for value, label in zip(values or [], labels, strict=False) if not math.isnan(value)]
    if valid:
        value, label = max(valid)
        print(f"{stamp - delay:.2f} s  {label}  {value:.2f}", flush=True)
