"""The kernel that matches modes to a band, against plain NumPy."""

import numpy as np
import pytest
from scipy import signal
from scipy.ndimage import uniform_filter1d

import rtsync
from rtsync.kernels.simd import LANES
from rtsync.measures.emd import _match
from tests.oracles import pink

MARGIN, INNER = 200, 500


@pytest.mark.parametrize(("low", "high"), [(4, 8), (8, 12), (12, 30), (30, 45)])
def test_modes_in_the_band_are_added_and_else_the_nearest_is_taken(low, high):
    modes = signal.hilbert(rtsync.emd(pink(INNER + 2 * MARGIN, 1)[:, 0], 250).modes).astype(np.complex64)
    cycle, inner = round(250 / low), np.s_[:, MARGIN : MARGIN + INNER]
    turns = uniform_filter1d(modes[:, 1:] * modes[:, :-1].conj(), cycle, axis=1)[inner]
    frequency = np.angle(turns) * 250 / (2 * np.pi)
    inside = (frequency >= low) & (frequency <= high)
    nearest = np.abs(np.log(np.maximum(frequency, 1e-9) / np.sqrt(low * high))).argmin(axis=0)
    assert 0.2 < inside.any(axis=0).mean() < 1
    rhythm = (modes[inner] * np.where(inside.any(axis=0), inside, np.arange(len(modes))[:, None] == nearest)).sum(0)

    out = np.zeros((INNER, 2 * LANES), np.float32)
    assert _match(modes.real.copy(), modes.imag.copy(), MARGIN, INNER, cycle, low / 250, high / 250, out, 3)
    np.testing.assert_allclose(out[:, 3] + 1j * out[:, LANES + 3], rhythm / np.abs(rhythm), atol=1e-5)
