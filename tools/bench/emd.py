"""The dearest measure, beside SciPy's PLV of one window."""

from collections.abc import Iterator

import numpy as np

from tools.bench.offline import frame_job, rivals, timed

_HOP = 0.05  # Seconds, at the default rate of frames.


def speed() -> Iterator[str]:
    np.ones(3_000_000)  # Spares SciPy time, as in offline.speed.
    times = timed({"emd_plv": frame_job(measures="emd_plv"), "SciPy": rivals()["SciPy by hand"]})
    ours = times["emd_plv"]
    yield (
        f"emd_plv, 64 channels at 1000 Hz: {1e3 * ours:.1f} ms a frame, {_HOP / ours:.1f} times real time, "
        f"{ours / times['SciPy']:.2f} of the time of SciPy's PLV"
    )
