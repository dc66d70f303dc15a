"""The true sampling rate, from the drift of the stamps against the count of samples."""

import math
from collections.abc import Sequence

from rtsync.errors import log

_FIRST, _SETTLED, _SURE = 5, 11, 15  # Rises after which the rate is given, is smoothed, and is judged strictly.
_SMOOTHING = 0.1
_ROUGH_LIMIT, _LIMIT = 0.1, 0.02  # How far off a rate is wrong, before and after it is sure.
_AS_DECLARED = 0.01  # A section whose floor moves by less than this share runs at the declared rate.
_SECTIONS_AS_DECLARED = 3


class RateMeter:
    """Follows ``true_sfreq``, NaN until it is known, and says once if it is ``wrong``."""

    def __init__(self, sfreq: float) -> None:
        self.true_sfreq = math.nan
        self.wrong = False
        self._sfreq = sfreq
        self._told = False

    def update(self, rises: Sequence[float], drift: float, size: int) -> None:
        """Take the floor's latest rises from one section of ``size`` samples to the next, and the usual one."""
        period = 1 / self._sfreq + drift / size
        if len(rises) < _FIRST or period <= 0:
            return
        known = self.true_sfreq if len(rises) >= _SETTLED and math.isfinite(self.true_sfreq) else 1 / period
        self.true_sfreq = known + _SMOOTHING * (1 / period - known)
        self.wrong = abs(self.true_sfreq / self._sfreq - 1) > (_LIMIT if len(rises) >= _SURE else _ROUGH_LIMIT)
        if self.wrong:  # Frequent losses also raise the floor, but leave some sections at the declared rate.
            as_declared = sum(abs(rise) < _AS_DECLARED * size / self._sfreq for rise in rises)
            self.wrong = as_declared < _SECTIONS_AS_DECLARED
        if self.wrong and not self._told:
            self._told = True
            log.warning(
                "WRONG SAMPLING RATE: %g Hz is declared, but the timestamps say %.4g Hz, so every band is off "
                "by that ratio. If they are right, give --sfreq %.4g",
                self._sfreq, self.true_sfreq, self.true_sfreq,
            )  # fmt: skip
