"""Fills a short loss in one channel from that channel alone.

Holding a value or drawing a line would cut a hole in the mains and in the slow waves. The hole's edges ring
in every band, and when channels lose the same packet they ring together, which reads as synchrony. So the
fill is the expected signal under an autoregressive model of the recent past, given the samples that follow.
"""

import numpy as np
from numpy.typing import NDArray

from rtsync.kernels.jit import F64x1, allocating_kernel

_ORDER = 32
_MOST_KNOWN = 32


def bridge(past: NDArray[np.float64], span: NDArray[np.float64], lost: NDArray[np.bool_]) -> NDArray[np.float64]:
    """``span``, which follows ``past``, with its ``lost`` samples replaced."""
    known = np.flatnonzero(~lost)[-_MOST_KNOWN:]
    if len(past) < 8:
        return np.interp(np.arange(len(span)), np.flatnonzero(~lost), span[~lost])
    centre = past.mean()
    forecast, response = _forecast(past - centre, min(_ORDER, len(past) // 4), len(span))
    # The forecast's errors are the unknown innovations, filtered by `response`. Take the smallest
    # innovations that explain the errors at the known samples.
    lags = known[:, None] - np.arange(len(span))
    effect = np.where(lags >= 0, response[lags], 0.0)
    innovations = np.linalg.lstsq(effect, span[known] - centre - forecast[known], rcond=None)[0]
    return np.where(lost, centre + forecast + np.convolve(innovations, response)[: len(span)], span)


def misfits(past: NDArray[np.float64], after: NDArray[np.float64], gaps: NDArray[np.int64]) -> NDArray[np.float64]:
    """How badly ``after`` continues ``past`` across each of the gaps, against the past's own variance."""
    centred = past - past.mean()
    forecast, _ = _forecast(centred, min(_ORDER, len(past) // 4), int(gaps.max()) + len(after))
    return (after - forecast[gaps[:, None] + np.arange(len(after))]).var(axis=1) / (centred.var() or 1.0)


@allocating_kernel
def fit(past: F64x1, order: int) -> F64x1:
    """Burg's model, which is always stable, as the filter that leaves the errors of prediction."""
    forward, backward = past.copy(), past.copy()
    model = np.zeros(order + 1)
    model[0] = 1.0
    for stage in range(1, order + 1):
        cross, power = 0.0, 0.0
        for n in range(stage, len(past)):
            cross += forward[n] * backward[n - stage]
            power += forward[n] ** 2 + backward[n - stage] ** 2
        reflection = -2 * cross / power if power > 0 else 0.0
        for n in range(stage, len(past)):
            ahead, behind = forward[n], backward[n - stage]
            forward[n], backward[n - stage] = ahead + reflection * behind, behind + reflection * ahead
        for low in range(stage // 2 + 1):
            one, other = model[low], model[stage - low]
            model[low], model[stage - low] = one + reflection * other, other + reflection * one
    return model


@allocating_kernel
def _forecast(past: F64x1, order: int, length: int) -> tuple[F64x1, F64x1]:
    """The forecast of a model of ``past``, and its impulse response."""
    model = fit(past, order)
    forecast, response = np.zeros(length), np.zeros(length)
    response[0] = 1.0
    for n in range(length):
        for lag in range(1, order + 1):
            forecast[n] -= model[lag] * (forecast[n - lag] if lag <= n else past[len(past) + n - lag])
            if lag <= n:
                response[n] -= model[lag] * response[n - lag]
    return forecast, response
