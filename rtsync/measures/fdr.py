"""False-discovery control across pairs."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtsync.errors import InputError


def significant(p: ArrayLike, q: float = 0.05) -> NDArray[np.bool_]:
    """Which pairs are coupled, at a false-discovery rate of ``q`` (Benjamini-Hochberg).

    ``p`` holds ``plv_p`` or ``ciplv_p`` values with the pairs on the last axis, so each frame and band is one family of
    tests. NaN is never significant, and is not counted as a test.

    >>> significant([0.001, 0.6, 0.02, float("nan")]).tolist()
    [True, False, True, False]
    """
    if not 0 < q < 1:
        raise InputError(f"the false-discovery rate must lie between 0 and 1, not {q}")
    values = np.atleast_1d(np.asarray(p, dtype=np.float64))
    if ((values < 0) | (values > 1)).any():
        raise InputError("p-values lie between 0 and 1: pass the values of plv_p or ciplv_p")
    ordered = np.sort(values, axis=-1)
    n_tests = np.maximum(np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True), 1)
    passing = ordered <= q * np.arange(1, values.shape[-1] + 1) / n_tests
    return values <= np.max(ordered, axis=-1, where=passing, initial=-1.0, keepdims=True)
