"""The p-value of ``ciplv`` where independent sources are mixed without delay: ciplv² ~ Beta(1/2, N_eff - 1).

That is Student's t with 2 (N_eff - 1) degrees of freedom. SciPy's function for it would take ten times as long
as all the rest of a frame, so t is turned into a normal deviate with Hill's series (1970), whose tail is taken
from a table. Only where N_eff is too small for the series is SciPy asked.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rtsync.kernels.jit import F32x1, kernel

_FEWEST = 2.5  # The least N_eff for the series.
_ROUNDING = np.float32(1e-5)  # 1 - ciplv² is not known more finely than this.
_PER_UNIT, _LARGEST = 64, np.float32(12.5)
_DEVIATES = np.arange(int(_LARGEST * _PER_UNIT) + 2) / _PER_UNIT
_LOG_TAILS = (np.log(2) + special.log_ndtr(-_DEVIATES)).astype(np.float32)


def write_lagged_p(count: NDArray[np.float32], ciplv: NDArray[np.float32]) -> None:
    """Replace each ciplv by its p-value, given its pair's effective number of samples."""
    rest = np.maximum(1 - ciplv * ciplv, _ROUNDING)
    np.log(rest, out=ciplv)
    _log_p(count, _LOG_TAILS, ciplv)
    np.exp(ciplv, out=ciplv)
    if count.min() < _FEWEST:
        few = count < _FEWEST
        ciplv[few] = special.betainc(np.maximum(count[few] - 1, 1e-9), 0.5, rest[few])


@kernel
def _log_p(count: F32x1, log_tails: F32x1, values: F32x1) -> None:
    """From log(1 - ciplv²) to log p. NaN stays."""
    f = np.float32
    for pair in range(len(values)):
        a = f(2) * max(count[pair], f(_FEWEST)) - f(2.5)
        b, y = f(48) * a * a, -a * values[pair]
        series = (((f(-0.4) * y - f(3.3)) * y - f(24)) * y - f(85.5)) / (f(0.8) * y * y + f(100) + b)
        values[pair] = ((series + y + f(3)) / b + f(1)) * np.sqrt(y)
    for pair in range(len(values)):
        place = (values[pair] if values[pair] < _LARGEST else _LARGEST) * f(_PER_UNIT)
        below = np.uint32(place)
        tail = log_tails[below] + (place - f(below)) * (log_tails[below + np.uint32(1)] - log_tails[below])
        values[pair] = tail + f(0) * values[pair]
