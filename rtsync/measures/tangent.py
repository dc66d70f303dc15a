"""The tangent space of the cross-spectral matrix: ``tangent``, ``tangent_lag`` and ``tangent_power``.

C is the window's matrix ⟨x·conj y⟩ of the analytic signals, and R its running mean. Both are shrunk a little toward
their mean diagonal, and T = log(R^-½ C R^-½) is how the window departs from the recent past. This is the map that
pyRiemann makes, with a reference point that follows the person.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from rtsync.dsp.stretch import Stretch
from rtsync.errors import InputError
from rtsync.measures.band import Band, Windowed

Matrix = NDArray[np.complex128]
Mask = NDArray[np.bool_]

SHRINKAGE = 0.005  # An average reference, or a short window, leaves a matrix with no inverse.
MEMORY_SECONDS = 60.0  # Long beside a trial, and short beside the drift of a session.
_UPDATE_SECONDS = 0.5  # The mean takes a window this often, whatever the frame rate. Windows that close are alike.
# An artefact stays out of the mean if it doubles a channel's rms in the band. Most blinks hardly reach the band, and to
# leave out all windows that they touch would leave a mean of the calm moments alone.
_LOUD = 4.0
# Channels cubed, times matrices a second. This is 128 channels in two bands at 20 Hz, or about a third of a core.
_MOST_WORK = 128**3 * 2 * 20


class Estimator(Windowed):
    def __init__(self, band: Band) -> None:
        super().__init__(band.plan, band.signal)
        _check_size(len(band.channels), band.shared.n_bands, band.shared.rate)
        self.note = f"it is relative to the last {MEMORY_SECONDS:g} s, and takes about 30 s to settle"
        self._band = band
        # An artefact rings for the whole length of the filter.
        self._reach = band.plan.window + band.signal.bank.length
        self._artefacts = band.shared.artefacts
        self._artefacts.remember(self._reach)
        self._mean = RunningMean(len(band.channels), MEMORY_SECONDS / _UPDATE_SECONDS)
        self._update_every = _UPDATE_SECONDS * band.plan.sfreq
        self._next_update = 0.0
        self._pairs = tuple(np.searchsorted(band.channels, ends) for ends in (band.pairs.first, band.pairs.second))
        self._tangent: Matrix | None = None
        band.add(self)

    def advance(self, count: int) -> None:
        self._tangent = None
        if count < self._next_update:
            return
        self._next_update = (count // self._update_every + 1) * self._update_every
        channels = self._band.channels
        clean = np.empty(len(channels), np.float32)
        self._artefacts.clean_shares(count, self._reach, channels, channels, clean)
        with _blas().limit(limits=1):
            window, valid = self._cross_spectra()
            loud = window.diagonal().real > _LOUD * self._mean.matrix.diagonal().real
            self._mean.add(window, valid & ~(loud & (clean < 1)))

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        if self._tangent is None:
            with _blas().limit(limits=1):
                self._tangent = self._mean.tangent(*self._cross_spectra())
        if measure == "tangent_power":
            out[:] = self._tangent.diagonal().real
        else:
            out[:] = (self._tangent.real if measure == "tangent" else self._tangent.imag)[self._pairs]

    def _cross_spectra(self) -> tuple[Matrix, Mask]:
        """The matrix of the window that ends now, and the channels for which it holds."""
        band = self._band
        stretch = Stretch(band.signal, band.intake.count, band.plan.window)
        values = stretch.values()[:, band.channels].astype(np.complex128)
        window = (values.T * stretch.weights) @ values.conj()
        return window, np.isfinite(stretch.gate[band.channels]) & (window.diagonal().real > 0)


class RunningMean:
    """R: an even mean of the first ``memory`` matrices, and an exponential one after that."""

    def __init__(self, n_channels: int, memory: float) -> None:
        self.matrix = np.zeros((n_channels, n_channels), np.complex128)
        self._known = np.zeros(n_channels, np.bool_)  # The channels that it has had a usable window of.
        self._memory, self._count = memory, 0
        self._whiteners: dict[bytes, Matrix] = {}  # R^-½ for each set of channels, until R moves.

    def add(self, window: Matrix, usable: Mask) -> None:
        """Take the ``usable`` channels of a window. The others count as what the mean expects of them."""
        if not usable.any():
            return
        known = self._known | usable
        mean = _completed(self.matrix, self._known, window, usable)
        self._count += 1
        self.matrix = mean + (_completed(window, usable, mean, known) - mean) / min(self._count, self._memory)
        self._known = known
        self._whiteners.clear()

    def tangent(self, window: Matrix, valid: Mask) -> Matrix:
        """T of the ``valid`` channels, with NaN for the others."""
        tangent = np.full(window.shape, complex(math.nan, math.nan))
        if valid.any():
            part, key = np.ix_(valid, valid), valid.tobytes()
            # A channel that has had artefacts ever since the start has no past, and is compared with its present.
            if key not in self._whiteners or (valid & ~self._known).any():
                variances, axes = np.linalg.eigh(_shrunk(_completed(self.matrix, self._known, window, valid)[part]))
                self._whiteners[key] = (axes / np.sqrt(variances)) @ axes.conj().T
            whitener = self._whiteners[key]
            variances, axes = np.linalg.eigh(whitener @ _shrunk(window[part]) @ whitener)
            tangent[part] = (axes * np.log(variances)) @ axes.conj().T
        return tangent


def _completed(matrix: Matrix, present: Mask, model: Matrix, modelled: Mask) -> Matrix:
    """``matrix`` of the ``present`` channels, with rows and columns for the other ``modelled`` ones.

    Each of those is its regression on the present channels plus a residual, both as in ``model``. That is the
    expectation step of the EM algorithm. Unlike a mean of each entry by itself, it keeps the matrix positive.
    """
    result = matrix * np.outer(present, present)
    have, lack = np.flatnonzero(present & modelled), np.flatnonzero(modelled & ~present)
    if not len(lack):
        return result
    ridge = SHRINKAGE * model.diagonal().real[modelled].mean() * np.eye(len(have))
    gains = np.linalg.solve(model[np.ix_(have, have)] + ridge, model[np.ix_(have, lack)]).conj().T
    residual = model[np.ix_(lack, lack)] - gains @ model[np.ix_(have, lack)]
    result[lack] = gains @ result[have]
    result[:, lack] = result[lack].conj().T
    result[np.ix_(lack, lack)] = gains @ result[np.ix_(have, lack)] + residual
    return result


def _shrunk(matrix: Matrix) -> Matrix:
    mean_diagonal = matrix.diagonal().real.mean()
    return (1 - SHRINKAGE) * matrix + SHRINKAGE * mean_diagonal * np.eye(len(matrix))


def _check_size(n_channels: int, n_bands: int, rate: float) -> None:
    most = int((_MOST_WORK / n_bands / max(rate, 1 / _UPDATE_SECONDS)) ** (1 / 3) + 1e-6)
    if n_channels > most:
        raise InputError(
            f"the tangent measures would be too slow: with {n_bands} band{'s' * (n_bands > 1)} at {rate:.3g} frames a "
            f"second they take up to {most} channels, not {n_channels}: lower --rate, or use fewer --channels or bands"
        )


@cache
def _blas() -> ThreadpoolController:
    """Matrices this small gain nothing from threads, and on a busy machine threads that wait cost a hundredfold."""
    return ThreadpoolController().select(user_api="blas")
