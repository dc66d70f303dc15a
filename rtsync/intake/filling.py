"""Fills a short loss in one channel from that channel alone.

Holding a value or drawing a line would cut a hole in the mains and in the slow waves. The hole's edges ring
in every band, and when channels lose the same packet they ring together, which reads as synchrony. So the
fill is the expected signal under an autoregressive model of the recent past, given the samples that follow.
"""

import numpy as np
from numpy.typing import NDArray

from rtsync.kernels.jit import F64x1, kernel

_ORDER = 32  # Enough for the mains, its harmonics and a few rhythms.
_MOST_KNOWN = 32  # Samples after a loss. A model of that order learns nothing from more.
_LEAST_PAST = 8  # Samples. With fewer, a line is drawn.


def fill(past: NDArray[np.float64], span: NDArray[np.float64], lost: NDArray[np.bool_]) -> NDArray[np.float64]:
    """``span``, which follows ``past``, with its ``lost`` samples replaced."""
    known = np.flatnonzero(~lost)[-_MOST_KNOWN:]
    if len(past) < _LEAST_PAST:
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


def fit(past: NDArray[np.float64], order: int) -> NDArray[np.float64]:
    """Burg's model, which is always stable, as the filter that leaves the errors of prediction."""
    model = np.zeros(order + 1)
    _burg(past.copy(), past.copy(), model)
    return model


def _forecast(past: NDArray[np.float64], order: int, length: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The forecast of a model of ``past``, and its impulse response."""
    model, forecast, response = fit(past, order), np.zeros(order + length), np.zeros(order + length)
    forecast[:order], response[order] = past[len(past) - order :], 1.0
    _continue(model, forecast)
    _continue(model, response)
    return forecast[order:], response[order:]


@kernel
def _burg(forward: F64x1, backward: F64x1, model: F64x1) -> None:
    """Fill in ``model``, using up two copies of the signal."""
    model[0] = 1.0
    for stage in range(1, len(model)):
        cross, power = 0.0, 0.0
        for n in range(stage, len(forward)):
            ahead, behind = forward[n], backward[n - stage]
            cross += ahead * behind
            power += ahead * ahead + behind * behind
        reflection = -2 * cross / power if power > 0 else 0.0
        for n in range(stage, len(forward)):
            ahead, behind = forward[n], backward[n - stage]
            forward[n], backward[n - stage] = ahead + reflection * behind, behind + reflection * ahead
        for low in range(stage // 2 + 1):
            one, other = model[low], model[stage - low]
            model[low], model[stage - low] = one + reflection * other, other + reflection * one


@kernel
def _continue(model: F64x1, values: F64x1) -> None:
    """Add to each value, after as many as the model's order, what the model predicts from those before it."""
    for n in range(len(model) - 1, len(values)):
        for back in range(1, len(model)):
            values[n] -= model[back] * values[n - back]
