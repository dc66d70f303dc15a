"""Many p-values at once: false-discovery control across pairs, and evidence joined over time."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtsync.errors import InputError


def significant(p: ArrayLike, q: float = 0.05) -> NDArray[np.bool_]:
    """Tell which pairs are coupled, with the false discoveries among them controlled (Benjamini and Hochberg).

    Parameters
    ----------
    p : array_like, shape (..., n_pairs)
        Values of ``plv_p`` or ``ciplv_p``. Each frame and band is one family of tests. NaN is never significant, and is
        not counted as a test.
    q : float, optional
        The false-discovery rate: the share of the significant pairs that may be expected to be chance.

    Returns
    -------
    ndarray of bool
        In the shape of ``p``.

    Examples
    --------
    >>> rtsync.significant([0.001, 0.6, 0.02, np.nan]).tolist()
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


def joined_p(p: ArrayLike) -> NDArray[np.float64]:
    """One p-value from those along the first axis, by Fisher's method. NaN is left out, and only NaN gives NaN.

    They must be independent, so take them from windows that do not overlap.
    """
    from scipy.special import chdtrc

    logs = np.log(np.maximum(np.asarray(p, dtype=np.float64), np.finfo(np.float32).tiny))
    n_windows = np.count_nonzero(~np.isnan(logs), axis=0)
    return np.where(n_windows, chdtrc(2 * np.maximum(n_windows, 1), -2 * np.nansum(logs, axis=0)), np.nan)
