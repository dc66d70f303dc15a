import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from rtsync.dsp.sift import SIFTINGS, sift
from tests.oracles import pink


def envelope(values):
    """The natural spline through the maxima, with two mirrored about each end; None if there are too few."""
    tops = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    if len(tops) < 2:
        return None
    first, last = tops[1::-1], tops[:-3:-1]
    places = np.r_[-first, tops, 2 * (len(values) - 1) - last]
    return CubicSpline(places, values[np.r_[first, tops, last]], bc_type="natural")(np.arange(len(values)))


def plain_modes(values, most):
    modes = []
    while len(modes) < most:
        mode = values - sum(modes)
        for sifting in range(SIFTINGS):
            upper, lower = envelope(mode), envelope(-mode)
            if upper is None or lower is None:
                if sifting == 0:
                    return modes
                break
            mode = mode - (upper - lower) / 2
        modes.append(mode)
    return modes


@given(st.integers(4, 400), st.integers(0, 99), st.booleans())
@example(65, 0, False)  # The lengths at which the search for extrema fills its last word, and begins another.
@example(66, 0, False)
def test_modes_are_those_of_scipys_splines(length, seed, plateaus):
    values = pink(length, 1, seed)[:, 0].copy()
    if plateaus:
        values = np.repeat(values, 2)[:length]
    modes = np.empty((3, length))
    expected = np.reshape(plain_modes(values, 3), (-1, length))
    np.testing.assert_allclose(modes[: sift(values, 0.0, modes)], expected, atol=1e-8)


def test_a_signal_with_an_extremum_at_every_sample_is_its_own_mode():
    values, modes = (-1.0) ** np.arange(301), np.empty((3, 301))
    assert sift(values, 0.0, modes) == 1
    np.testing.assert_allclose(modes[0], values, atol=1e-12)
