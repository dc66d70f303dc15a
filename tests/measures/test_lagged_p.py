import numpy as np
import pytest
from scipy import stats

import rtsync
from rtsync.measures.chance import write_lagged_p
from tests.oracles import noise, pink, run
from tools.validation.heads import lagged_found, null_shares


def tail(ciplv, count):
    return stats.beta.sf(ciplv**2 - 0.05 * ciplv**4, 0.5, count - 1)


@pytest.mark.parametrize("count", [1.3, 2.4, 2.5, 4, 12, 200])
def test_it_is_the_tail_of_the_beta_distribution(count):
    ciplv = np.r_[np.linspace(0, 0.999, 500), np.nan].astype(np.float32)
    expected = tail(ciplv.astype(float), count)
    write_lagged_p(np.full(len(ciplv), count, np.float32), ciplv)
    np.testing.assert_allclose(ciplv, expected, rtol=0.015, atol=1e-6)


def test_it_has_the_effective_count_of_plv_p():
    frames = run(pink(10_000, 4), 250, measures="plv,plv_debiased,ciplv,ciplv_p")[1]
    squared = frames["plv"].astype(float) ** 2
    count = (1 - frames["plv_debiased"]) / (squared - frames["plv_debiased"])
    np.testing.assert_allclose(frames["ciplv_p"], tail(frames["ciplv"], count), rtol=0.01)


def test_copies_and_steady_sinusoids_are_no_evidence():
    phase = 2 * np.pi * 10 * np.arange(10_000) / 250
    copy = pink(10_000, 1)[:, 0]
    frames = run(np.column_stack([np.sin(phase), np.cos(phase), copy, -2 * copy]), 250, measures="ciplv_p")[1]
    assert frames["ciplv_p", "alpha", "ch0", "ch1"][-1] > 0.9
    assert np.nanmin(frames["ciplv_p", "alpha", "ch2", "ch3"]) > 0.999


@pytest.mark.parametrize("shared", [0, 3])
def test_volume_conduction_passes_plv_p_and_not_ciplv_p(data, shared):
    shares = null_shares(data, shared, range(4))
    assert shares["plv_p"].min() > 0.2
    assert shares["ciplv_p"].max() < 0.065
    assert shares["ciplv_p"].min() > (0.015 if shared else 0.035)  # A large reference makes the test cautious.


def test_a_lagged_rhythm_is_found_on_a_head(data):
    assert lagged_found(data, 2, range(2)) > 0.85


def test_design_gives_the_level_of_ciplv():
    (alpha,) = rtsync.design(250, rtsync.Settings(measures="ciplv_p"))
    ciplv = run(noise(50_000, 8), 250, measures="ciplv", rate=1)[1]["ciplv"]
    assert alpha.levels["ciplv"] == pytest.approx((np.nanmean(ciplv), np.nanquantile(ciplv, 0.95)), rel=0.05)
    assert f"{alpha.levels['ciplv'][1]:.2f}" in alpha.notes[0]
