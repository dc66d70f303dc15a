"""Logistic regression with an L2 penalty, fitted to many labellings of the same trials at once.

A permutation test fits a thousand tiny models. One call of a library for each would be nearly all overhead, so here
the labellings are the first axis of every array. The result is that of scikit-learn's ``LogisticRegression`` with
``C=0.1`` and ``class_weight="balanced"``, on features that are standardised and then weighted by their relevance.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Labels = NDArray[np.int64]

_C = 0.1  # The inverse strength of the penalty.
_NEGLIGIBLE = 1e-9  # A sum of squares of standardised features that is only rounding.
_ROUNDING = 1e-4  # A share of each trial's own product that outweighs all rounding, and so keeps the matrix positive.
_GRADIENT_LEFT = 1e-4  # The fit ends at this length of the gradient, which leaves the scores right to about as much.
_RESIDUAL_LEFT = 0.1  # The share of the gradient that one Newton step may leave unexplained.
_MOST_STEPS = 200  # Of each loop. About ten are usual.


def standardisation(features: Array, in_one_space: NDArray[np.bool_]) -> tuple[Array, Array]:
    """Each feature's mean, and its standard deviation or 1 if it is constant.

    The features ``in_one_space`` are the coordinates of a tangent vector. They share the rms of their deviations,
    since a scale for each would undo the distances that the tangent space is there to give.
    """
    mean, deviation = features.mean(axis=0), features.std(axis=0)
    if in_one_space.any():
        deviation[in_one_space] = np.sqrt(np.mean(deviation[in_one_space] ** 2))
    return mean, np.where(deviation > _NEGLIGIBLE * np.abs(mean), deviation, 1.0)


def fit(scaled: Array, labels: Labels, n_classes: int) -> tuple[Array, Array]:
    """The weights, as ``(n_classes, n_features)``, and the intercepts, for standardised features."""
    members = np.eye(n_classes)[labels[None]]
    relevance = _relevance(scaled, members)
    weights, intercepts = _solve(scaled * relevance[:, None], members)
    return weights[0].T * relevance, intercepts[0, 0]


def predict(scaled: Array, labellings: Labels, n_classes: int) -> Labels:
    """For each labelling of the first trials, the classes that a model fitted to those gives to the rest.

    ``scaled`` is ``(n_trials, n_features)``, standardised by the first trials, and ``labellings`` is
    ``(n_labellings, n_fitted)``.
    """
    n_fitted = labellings.shape[1]
    members = np.eye(n_classes)[labellings]
    relevances = _relevance(scaled[:n_fitted], members)
    if scaled.shape[1] > n_fitted:
        # A rotation changes neither the penalty nor the fit. Cholesky's factor of the trials' inner products is one
        # in which the fitted trials need only as many features as there are of them.
        single = scaled.astype(np.float32)  # These products are most of the work, and this halves it.
        products = np.array([(one := single * relevance) @ one.T for relevance in relevances.astype(np.float32)], float)
        diagonal = np.arange(len(scaled))
        products[:, diagonal, diagonal] += _ROUNDING * (products[:, diagonal, diagonal] + 1)
        features = np.linalg.cholesky(products)[..., :n_fitted]
    else:
        features = scaled * relevances[:, None]
    weights, intercepts = _solve(features[:, :n_fitted], members)
    return np.asarray((features[:, n_fitted:] @ weights + intercepts).argmax(axis=2))


def softmax(scores: Array) -> Array:
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def _relevance(scaled: Array, members: Array) -> Array:
    """A factor for each labelling and feature, which grows with the share of the variance that lies between classes.

    Most pairs have nothing to do with a task, and their noise would drown the few that do. But an effect may also be
    faint and everywhere. So half of the squared factors' sum is spread evenly, and half by merit. Their mean square
    is 1, so the penalty keeps its strength.
    """
    sums, counts = members.mT @ scaled, np.maximum(members.sum(axis=1), 1)
    between = (sums**2 / counts[..., None]).sum(axis=1) / np.maximum(np.sum(scaled**2, axis=0), _NEGLIGIBLE)
    merit = between**2 / np.maximum(np.mean(between**2, axis=1, keepdims=True), _NEGLIGIBLE)
    return np.sqrt((1 + merit) / 2)


def _solve(features: Array, members: Array) -> tuple[Array, Array]:
    """Weights and intercepts, with a column for each class, by the truncated Newton method.

    ``features`` is ``(n_labellings, n_trials, n_features)``, and ``members`` has a 1 for each trial's class.
    """
    n_labellings, n_trials, n_classes = members.shape
    design = np.concatenate([features, np.ones((n_labellings, n_trials, 1))], axis=2)
    penalised = np.append(np.ones(features.shape[2]), 0.0)[:, None]  # All but the intercept.
    # Each class weighs the same, so the probabilities do not lean to the one that happened to be cued more.
    costs = _C * n_trials / n_classes / (members @ members.sum(axis=1)[..., None])
    if n_classes == 2:  # Then the penalty is on the difference of the two columns, as is usual.
        costs /= 2

    def loss(point: Array) -> Array:
        likelihoods = np.sum(softmax(design @ point) * members, axis=2, keepdims=True)
        return _dot(point, penalised * point) / 2 - _dot(costs, np.log(likelihoods + np.finfo(float).tiny))

    def curvature(direction: Array) -> Array:
        """The Hessian times a direction."""
        change = probabilities * (design @ direction)
        change -= probabilities * change.sum(axis=2, keepdims=True)
        return design.mT @ (costs * change) + penalised * direction

    point = np.zeros((n_labellings, design.shape[2], n_classes))
    for _ in range(_MOST_STEPS):
        probabilities = softmax(design @ point)
        gradient = design.mT @ (costs * (probabilities - members)) + penalised * point
        if _dot(gradient, gradient).max() < _GRADIENT_LEFT**2:
            break
        step, before = _conjugate_gradients(curvature, -gradient), loss(point)
        while (overshot := loss(point + step) > before + _NEGLIGIBLE).any():
            step = np.where(overshot, step / 2, step)
        point += step
    return point[:, :-1], point[:, -1:]


def _conjugate_gradients(times: Callable[[Array], Array], target: Array) -> Array:
    """For each labelling, roughly the x for which ``times(x)`` is ``target``."""
    solution, residual, direction = np.zeros_like(target), target.copy(), target.copy()
    left = _dot(residual, residual)
    enough = np.maximum(_RESIDUAL_LEFT**2 * left, (_GRADIENT_LEFT / 2) ** 2)
    for _ in range(_MOST_STEPS):
        busy = left > enough
        if not busy.any():
            break
        image = times(direction)
        length = np.divide(left, _dot(direction, image), out=np.zeros_like(left), where=busy)
        solution += length * direction
        residual -= length * image
        left, before = _dot(residual, residual), left
        direction = residual + np.divide(left, before, out=np.zeros_like(left), where=busy) * direction
    return solution


def _dot(one: Array, other: Array) -> Array:
    """Each labelling's inner product, in a shape that broadcasts."""
    return np.asarray(np.einsum("lij,lij->l", one, other)[:, None, None])
