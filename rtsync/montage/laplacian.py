"""The surface Laplacian, by the spherical splines of Perrin and colleagues, with MNE's constants."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legval
from numpy.typing import NDArray

from rtsync.errors import InputError, listing
from rtsync.montage import montages
from rtsync.montage.caps import fit_sphere

FEWEST = 16
"""Electrodes that a cap needs. Fewer leave the splines free to take almost any curvature between them."""
_FEWEST_LEFT = 12  # Usable electrodes, below which every value is NaN.
_STIFFNESS = 4
_TERMS = 50
_SMOOTHING = 1e-5
_SAME_PLACE = 1e-8  # One minus the cosine of the angle between two electrodes.


class Laplacian:
    """The splines of one cap. What depends on the positions alone is worked out once."""

    def __init__(self, ch_names: Sequence[str], montage: str | None) -> None:
        if len(ch_names) < FEWEST:
            raise InputError(
                f"the Laplacian needs at least {FEWEST} electrodes that cover the scalp, and there are "
                f"{len(ch_names)}: drop --reference laplacian, and use --measure ciplv,ciplv_p, which ignore "
                "volume conduction"
            )
        points = montages.locate(ch_names, montage or montages.montage_for(ch_names))
        if lost := [name for name, point in zip(ch_names, points, strict=True) if np.isnan(point[0])]:
            raise InputError(
                f"the Laplacian needs every electrode's position, and {montage or 'the 10-05 system'} has none for "
                f"{listing(lost, 6)}: give the cap with --montage, rename with --labels, or leave out with --channels"
            )
        # Like MNE, take only the radius from the fitted sphere, and the angles from the head frame's origin.
        radius = fit_sphere(points)[1]
        directions = points / np.linalg.norm(points, axis=1, keepdims=True)
        cosines = np.clip(directions @ directions.T, -1, 1)
        for first, second in np.argwhere(np.triu(cosines > 1 - _SAME_PLACE, 1)):
            raise InputError(
                f"{ch_names[first]} and {ch_names[second]} lie in one place, which the Laplacian cannot use: "
                "leave one out with --channels, or mend --montage"
            )
        self._potential = _series(cosines, _STIFFNESS) + _SMOOTHING * np.eye(len(points))
        self._curvature = _series(cosines, _STIFFNESS - 1) / radius**2

    def matrix(self, usable: NDArray[np.bool_]) -> NDArray[np.float64]:
        """Row i gives electrode i's current source density from the usable electrodes, per square metre."""
        matrix, kept = np.zeros(self._potential.shape), np.ix_(usable, usable)
        if usable.sum() >= _FEWEST_LEFT:
            inverse = np.linalg.inv(self._potential[kept])
            sums = inverse.sum(axis=0)
            # The spline has a free constant, which takes up any reference.
            matrix[kept] = self._curvature[kept] @ (inverse - np.outer(sums, sums) / sums.sum())
        return matrix


def _series(cosines: NDArray[np.float64], power: int) -> NDArray:
    degrees = np.arange(1.0, _TERMS + 1)
    return legval(cosines, np.r_[0, (2 * degrees + 1) / (degrees * (degrees + 1)) ** power / (4 * np.pi)])
