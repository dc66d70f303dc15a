import numpy as np
import pytest
from scipy import stats

import rtsync
from rtsync.measures.fdr import joined_p
from tests.oracles import noise, rhythm, run
from tools.validation import signals as validate
from tools.validation.chance import closing, frames_with_a_discovery
from tools.validation.heads import uncoupled_head

CHANCE = ["plv", "plv_chance", "plv_p", "plv_debiased"]


@pytest.mark.parametrize("kind", ["linear", "minimum"])
def test_strangers_are_significant_in_one_window_of_twenty(kind, data):
    assert (validate.strangers_p(data, 2, kind) < 0.05).mean(axis=0) == pytest.approx([0.05] * 3, abs=0.015)


@pytest.mark.parametrize(("band", "window"), [((8, 12), 1), ((9.5, 10.5), 4), ((12, 30), 2)])
def test_independent_rhythms_of_any_width(band, window):
    data = rhythm(100_000, 8, 250, band)
    frames = run(data, 250, measures=CHANCE, window=window, bands=["alpha" if band[0] < 12 else "beta"], rate=4)[1]
    plv, chance, p, debiased = (frames[measure][120:] for measure in CHANCE)
    assert chance.mean() == pytest.approx(plv.mean(), abs=0.02)
    assert (p < 0.05).mean() == pytest.approx(0.05, abs=0.015)
    assert debiased.mean() == pytest.approx(0, abs=0.01)


def test_the_three_follow_from_one_effective_count():
    frames = run(noise(5000, 3), 250, measures=CHANCE)[1]
    plv, chance, p, debiased = (frames[measure].astype(float) for measure in CHANCE)
    counts = np.geomspace(100, 1, 10_000)
    n = np.interp(chance, np.sqrt(np.pi / 4 / counts) * (1 + 1 / (8 * counts)), counts)
    np.testing.assert_allclose(p, np.exp(np.sqrt(1 + 4 * n + 4 * (n**2 - (n * plv) ** 2)) - (1 + 2 * n)), rtol=1e-3)
    np.testing.assert_allclose(debiased, (n * plv**2 - 1) / (n - 1), atol=1e-5)
    assert np.array_equal(np.isnan(chance), np.isnan(plv))


def test_it_has_power():
    assert validate.detection_rate() > 0.8


@pytest.mark.parametrize("window", [0.5, 2, 20])
def test_two_sinusoids_say_nothing_from_the_first_frame_on(window):
    phase = 2 * np.pi * 10 * np.arange(15_000)[:, None] / 250 + [0, 1]
    frames = run(np.sin(phase) + noise(15_000, 2) / 200, 250, measures=CHANCE, window=window)[1]
    assert np.nanmin(frames["plv"]) > 0.99
    assert np.nanmin(frames["plv_p"]) > 0.3
    assert abs(frames["plv_debiased"][-1, 0, 0]) < 0.05


def test_no_excess_of_false_positives_at_the_start_or_after_a_gap():
    data = rhythm(5000, 60, 250)
    data[2500:3000] = np.nan
    frames = run(data, 250, measures="plv_p")[1]
    for start in (3.4, 15.4):
        p = frames["plv_p"][(frames.times > start) & (frames.times < start + 2)]
        assert np.isfinite(p).all()
        assert (p < 0.05).mean() < 0.065


def test_false_discovery_control_agrees_with_scipy():
    p = np.random.default_rng(0).random((20, 2, 50)) ** 3
    assert np.array_equal(rtsync.significant(p, 0.1), stats.false_discovery_control(p, axis=-1) <= 0.1)
    padded = np.concatenate([p, np.full_like(p, np.nan)], axis=-1)
    assert np.array_equal(rtsync.significant(padded), np.concatenate([rtsync.significant(p), p < 0], axis=-1))
    with pytest.raises(ValueError, match="between 0 and 1"):
        rtsync.significant([2.0])


@pytest.mark.parametrize(
    ("sfreq", "band", "window"), [(250, "alpha", 2), (1000, "beta", 0.5), (128, "delta", 4), (250, "theta", 0.2)]
)
def test_design_predicts_the_output_on_white_noise(sfreq, band, window):
    proc, frames = run(noise(300 * sfreq, 6), sfreq, bands=[band], window=window, measures=["plv", "coh"])
    (one,) = rtsync.design(sfreq, proc.settings)
    assert one.chance == pytest.approx(np.nanmean(frames["plv"]), abs=0.02)
    assert one.level_95 == pytest.approx(np.nanquantile(frames["plv"], 0.95), abs=0.02)
    assert one.levels["coh"] == pytest.approx(
        (np.nanmean(frames["coh"]), np.nanquantile(frames["coh"], 0.95)), abs=0.04
    )
    assert (one.delay, one.filter_length) == (proc.delay[0], len(proc.impulse_response(0)))
    assert frames.times[np.isfinite(frames["plv"][:, 0, 0])][0] == pytest.approx(one.warm_up, abs=0.07)


def test_design_gives_the_window_for_a_chance_level():
    (one,) = rtsync.design(250, chance=0.2)
    assert np.nanmean(run(noise(100_000, 6), 250, window=one.window_needed)[1]["plv"]) == pytest.approx(0.2, abs=0.01)
    with pytest.raises(ValueError, match="no window"):
        rtsync.design(250, chance=0.001)


def test_strangers_who_close_their_eyes_do_not_seem_to_synchronise(data):
    shares = closing(data, ("S001", "S003"))
    assert 0.03 < min(shares.values()) <= max(shares.values()) <= 0.08


def test_a_head_with_no_coupling_rarely_has_a_discovery_in_short_windows(data):
    assert 0.01 < frames_with_a_discovery([uncoupled_head(data, seed) for seed in range(6)], window=1) <= 0.07


@pytest.mark.parametrize("test", ["plv", "ciplv"])
def test_z_is_the_normal_deviate_of_p(test):
    eeg = noise(5000, 4)
    eeg[:, 1:3] += np.roll(eeg[:, :1], 6, axis=0) * [1, 30]
    frames = run(eeg, 250, measures=[f"{test}_p", f"{test}_z"], window=8)[1]
    assert np.nanmax(frames[f"{test}_z"]) > 7
    np.testing.assert_allclose(frames[f"{test}_z"], stats.norm.isf(frames[f"{test}_p"].astype(float) / 2), atol=1e-4)


def test_joining_over_time_agrees_with_scipy_and_leaves_out_nan():
    p = np.random.default_rng(0).random((8, 5))
    p[:3, 1] = p[:, 2] = np.nan
    np.testing.assert_allclose(joined_p(p)[[0, 3, 4]], stats.combine_pvalues(p[:, [0, 3, 4]]).pvalue)
    assert joined_p(p)[1] == pytest.approx(stats.combine_pvalues(p[3:, 1]).pvalue)
    assert np.isnan(joined_p(p)[2])
