"""The correlation of orthogonalised envelopes: ``aec``.

At each moment, the part of x that is in phase with y could be volume conduction. What is left has the envelope
|x| |sin(phase difference)|, which is correlated with |y|. The sizes of that correlation and of the one with x and
y exchanged are averaged.
"""

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp.stretch import Stretch
from rtsync.dsp.tiles import NO_LAG
from rtsync.kernels import simd
from rtsync.kernels.jit import F32x1, F32x2, F32x3, I64x2, helper, kernel
from rtsync.kernels.ring import COMPLEX
from rtsync.kernels.simd import LANES
from rtsync.measures.band import Band, Windowed

_STEADY = 1e-4  # A variance below this share of the mean square is lost in rounding: the envelope is constant.
_ADVISED_WINDOW_S = 10.0  # Envelopes are slow, so a shorter one holds few of their swings.


class Estimator(Windowed):
    def __init__(self, band: Band) -> None:
        super().__init__(band.plan, band.signal)
        if band.plan.seconds < _ADVISED_WINDOW_S:
            self.note = f"envelopes are slow, so a window of {_ADVISED_WINDOW_S:g} s or more suits it better"
        self._band = band
        self._correlations = band.memory.zeros((len(band.pairs.tiles), COMPLEX))

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        band, pairs = self._band, self._band.pairs
        stretch = Stretch(band.signal, band.intake.count, band.plan.window)
        envelopes = np.abs(stretch.values())
        envelopes /= stretch.mean(envelopes)
        variances = stretch.mean((envelopes - 1) ** 2)
        _correlate(
            band.signal.phasors[0], stretch.start, stretch.weights, _whole_blocks(envelopes),
            _whole_blocks(variances), pairs.tiles, self._correlations,
        )  # fmt: skip
        out[:] = pairs.gather(self._correlations, 0) * stretch.gate[pairs.first] * stretch.gate[pairs.second]


def _whole_blocks(columns: NDArray[np.float32]) -> NDArray[np.float32]:
    """A copy with a multiple of ``LANES`` columns."""
    n_channels = columns.shape[-1]
    padded = np.zeros((*columns.shape[:-1], n_channels + -n_channels % LANES), np.float32)
    padded[..., :n_channels] = columns
    return padded


@helper
def _size(mean: np.ndarray, square: np.ndarray, product: np.ndarray, other_variance: np.ndarray) -> np.ndarray:
    """The size of an orthogonal part's correlation with an envelope of mean 1, or 0 if either is constant."""
    steady, one = simd.splat(np.float32(_STEADY)), simd.splat(np.float32(1))
    variance = square - mean * mean
    defined = (mean > simd.splat(np.float32(NO_LAG))) & (variance > steady * square) & (other_variance > steady)
    size = simd.fabs(product - mean) / simd.sqrt(variance * other_variance)
    return simd.where(defined, simd.where(size > one, one, size), simd.splat(np.float32(0)))


@kernel
def _correlate(
    phasors: F32x3, start: int, weights: F32x1, envelopes: F32x2, variances: F32x1, tiles: I64x2, out: F32x2
) -> None:
    """Write each tile's values. ``envelopes`` have a mean of 1, and begin at the phasors' row ``start``."""
    mask, width = phasors.shape[1] - 1, envelopes.shape[1]
    for tile in range(len(tiles)):
        channel, block = tiles[tile, 0], tiles[tile, 1]
        one = channel // LANES * phasors.shape[1] * COMPLEX + channel % LANES
        others = block * phasors.shape[1] * COMPLEX
        x_mean = x_square = y_mean = y_square = product = simd.splat(np.float32(0))
        for row in range(len(weights)):
            at, weight = ((start + row) & mask) * COMPLEX, simd.splat(simd.element(weights, row))
            real = simd.splat(simd.element(phasors, one + at))
            imag = simd.splat(simd.element(phasors, one + at + LANES))
            sine = simd.fabs(imag * simd.load(phasors, others + at) - real * simd.load(phasors, others + at + LANES))
            y_envelope = simd.load(envelopes, row * width + block * LANES)
            x_part = sine * simd.splat(simd.element(envelopes, row * width + channel))
            y_part = sine * y_envelope
            x_weighted, y_weighted = weight * x_part, weight * y_part
            x_mean, x_square = x_mean + x_weighted, simd.fma(x_weighted, x_part, x_square)
            y_mean, y_square = y_mean + y_weighted, simd.fma(y_weighted, y_part, y_square)
            product = simd.fma(x_weighted, y_envelope, product)  # The same both ways.
        forth = _size(x_mean, x_square, product, simd.load(variances, block * LANES))
        back = _size(y_mean, y_square, product, simd.splat(variances[channel]))
        simd.store(out, tile * COMPLEX, (forth + back) * simd.splat(np.float32(0.5)))
