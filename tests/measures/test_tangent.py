import numpy as np
import pytest
from pyriemann.geometry.tangentspace import log_map_riemann
from scipy import linalg, signal

import rtsync
from rtsync.measures.tangent import RunningMean
from tests.oracles import names, noise, run

SFREQ = 100
MEASURES = ["tangent", "tangent_lag", "tangent_power"]
SETTINGS = {"measures": MEASURES, "bands": "8-30", "window": 2, "rate": 2}
ALL = np.ones(5, bool)


def mixed(seconds, seed=0):
    """Five channels of unequal size, which share signal with and without a lag."""
    data = noise(seconds * SFREQ, 5, seed) * [1, 2, 3, 1, 2]
    data[:, 1] += np.roll(data[:, 0], 1)
    data[:, 3] += data[:, 2]
    return data


def cross_spectra(seed):
    values = signal.hilbert(mixed(2, seed), axis=0)
    return values.T @ values.conj() / len(values)


def shrunk(matrix):
    return 0.995 * matrix + 0.005 * np.trace(matrix).real / len(matrix) * np.eye(len(matrix))


def as_matrices(frames):
    matrices = (frames.matrix("tangent") + 1j * frames.matrix("tangent_lag"))[:, 0]
    return matrices + frames["tangent_power"][:, 0, :, None] * np.eye(len(frames.channels))


@pytest.mark.parametrize("valid", [ALL, np.arange(5) != 2], ids=["whole", "a bad channel"])
def test_two_matrices_give_pyriemanns_tangent_vector(valid):
    mean, (reference, window), part = RunningMean(5, 10), map(cross_spectra, range(2)), np.ix_(valid, valid)
    mean.add(reference, ALL)
    tangent = mean.tangent(window, valid)
    np.testing.assert_allclose(
        tangent[part], log_map_riemann(shrunk(window[part]), shrunk(reference[part])), atol=1e-10
    )
    np.testing.assert_array_equal(np.isnan(tangent), ~np.outer(valid, valid))


def test_the_processor_follows_the_definition_through_its_minute_of_memory():
    data = mixed(90)
    data[4000:, 0] *= 1.5
    proc, frames = run(data, SFREQ, **SETTINGS)
    analytic, mean, count = signal.lfilter(proc.impulse_response(), 1, data, axis=0), 0, 0
    for end, actual in zip(range(50, len(data) + 1, 50), as_matrices(frames), strict=True):
        if np.isfinite(actual).all():
            window, count = analytic[end - 200 : end].T @ analytic[end - 200 : end].conj(), count + 1
            mean = mean + (window - mean) / min(count, 120)
            whitener = linalg.inv(linalg.sqrtm(shrunk(mean)))
            np.testing.assert_allclose(actual, linalg.logm(whitener @ shrunk(window) @ whitener), atol=0.04)
    assert count > 170


@pytest.mark.parametrize("channels", [[0], [0, 1, 2, 3, 4]])
def test_a_large_artefact_stays_out_of_the_running_mean(channels):
    data = mixed(45)
    spoilt = data.copy()
    spoilt[3000:3030, channels] += 100 * noise(30, len(channels), seed=1)
    clean, after = (as_matrices(run(one, SFREQ, **SETTINGS)[1]) for one in (data, spoilt))
    assert np.abs(after - clean)[60:66].max() > 3
    # The windows that only its fringes reach are not loud, and do enter.
    assert np.abs(after - clean)[70:].max() < 0.2


def test_a_channel_that_comes_late_joins_without_moving_the_others():
    data = mixed(70)
    late = data.copy()
    late[:2000, 4] = np.nan
    whole, joined = (as_matrices(run(one, SFREQ, **SETTINGS)[1]) for one in (data, late))
    assert np.abs(joined - whole)[10:, :4, :4].max() < 0.1
    assert np.abs(joined - whole)[-20:].max() < 0.25


def test_the_mean_outlives_a_gap():
    data, proc = mixed(40), rtsync.Processor(SFREQ, names(5), rtsync.Settings(**SETTINGS))
    proc.push(data[:3000])
    proc.restart()
    power = proc.push(1.6 * data[3000:3500])["tangent_power"]
    assert np.isnan(power[0]).all()
    assert power[-1].mean() == pytest.approx(2 * np.log(1.6), abs=0.3)


def test_an_average_reference_and_a_few_pairs_are_no_obstacle():
    whole = run(mixed(8), SFREQ, **SETTINGS, reference="average")[1]
    one = run(mixed(8), SFREQ, **SETTINGS, reference="average", pairs="ch3-ch1")[1]
    assert np.isfinite(whole["tangent"][-1]).all()
    np.testing.assert_array_equal(one["tangent_lag", "8-30", "ch1", "ch3"], whole["tangent_lag", "8-30", "ch1", "ch3"])


def test_a_size_that_would_be_too_slow_is_refused():
    settings = rtsync.Settings(measures="tangent", bands="alpha,beta")
    rtsync.Processor(200, names(128), settings)
    with pytest.raises(ValueError, match="up to 128 channels, not 129: lower --rate"):
        rtsync.Processor(200, names(129), settings)
    rtsync.Processor(200, names(129), settings.replace(rate=10))
