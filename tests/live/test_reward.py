import numpy as np
import pytest
from scipy import signal

from rtsync.live.feedback.rule import Goal, Rule
from rtsync.live.outlets import Silence

RATE = 10
VALUE, Z, THRESHOLD, REWARD = range(4)


def members(seconds, usual=(0.2, 0.3, 0.8, 0.9), window=1):
    """Values that wander round each member's own level, as means over a sliding window do."""
    white = np.random.default_rng(0).standard_normal((seconds * RATE, len(usual)))
    return usual + 0.05 * signal.lfilter(np.ones(window) / np.sqrt(window), 1, white, axis=0)


def judged(values, spoilt=None, **goal):
    rule = Rule(Goal(**goal), values.shape[1], RATE, window=2)
    flags = np.zeros(len(values), bool) if spoilt is None else spoilt
    return np.array([rule.judge(row, flag) for row, flag in zip(values, flags, strict=True)])


@pytest.mark.parametrize(("direction", "quantile", "beats"), [("up", 0.7, np.greater), ("down", 0.3, np.less)])
def test_a_fixed_threshold_is_a_quantile_of_the_baseline(direction, quantile, beats):
    values = members(200)
    rows, means = judged(values, baseline=100, share=0.3, direction=direction), values.mean(axis=1)
    baseline, later = means[:1000], means[1000:]
    np.testing.assert_allclose(rows[:, VALUE], means)
    assert np.isnan(rows[:1000, [Z, THRESHOLD]]).all()
    assert not rows[:1000, REWARD].any()
    np.testing.assert_allclose(rows[1000:, Z], (later - baseline.mean()) / baseline.std())
    np.testing.assert_allclose(rows[1000:, THRESHOLD], np.quantile(baseline, quantile))
    np.testing.assert_array_equal(rows[1000:, REWARD], beats(later, np.quantile(baseline, quantile)))
    assert rows[1000:, REWARD].mean() == pytest.approx(0.3, abs=0.05)


def test_a_following_threshold_gives_the_share_again_after_a_lasting_change():
    values = members(150)
    values[300:] += 0.2
    fixed, following = (judged(values, baseline=20, share=0.3, follow=follow) for follow in (None, 20))
    assert fixed[500:, REWARD].all()
    assert following[500:, REWARD].mean() == pytest.approx(0.3, abs=0.03)
    assert following[900, THRESHOLD] == pytest.approx(np.quantile(values[700:900].mean(axis=1), 0.7))
    np.testing.assert_array_equal(following[:, Z], fixed[:, Z])


def test_artefacts_and_gaps_are_neither_rewarded_nor_learnt():
    values, spoilt = members(60), np.arange(600) % 10 == 0
    values[spoilt] = 5
    values[400:420] = np.nan
    rows = judged(values, spoilt, baseline=20, follow=20)
    unusable = spoilt | np.isnan(values[:, 0])
    assert np.isnan(rows[unusable][:, [VALUE, Z]]).all()
    assert not rows[unusable, REWARD].any()
    assert np.isfinite(rows[200:, THRESHOLD]).all()
    assert rows[200, THRESHOLD] == pytest.approx(np.median(values[:200][~spoilt[:200]].mean(axis=1)))
    assert rows[200:, THRESHOLD].max() < 0.6


def test_a_baseline_waits_for_signal_and_for_half_of_it_to_be_clean():
    values = members(60)
    values[:50] = np.nan
    assert np.isfinite(judged(values, baseline=10)[:, Z]).argmax() == 50 + 100
    spoilt = np.arange(600) // 50 % 4 == 1
    spoilt[50:400] = True
    assert np.isfinite(judged(values, spoilt, baseline=10)[:, THRESHOLD]).argmax() == 400 + 50


@pytest.mark.parametrize("follow", [None, 100])
def test_lost_members_change_neither_the_level_nor_the_share(follow):
    values = members(700)
    values[3000:, 2:] = np.nan
    rows = judged(values, baseline=200, share=0.2, follow=follow)
    assert rows[3000:, VALUE].mean() == pytest.approx(0.55, abs=0.005)
    assert rows[3000:, REWARD].mean() == pytest.approx(0.2, abs=0.03)


def test_the_value_makes_no_step_when_members_go_or_return_even_far_from_the_baseline():
    values = members(60, window=20)
    values[200:] += 0.3
    whole = judged(values, baseline=15)[:, VALUE]
    values[300:500, 2:] = np.nan
    value = judged(values, baseline=15)[:, VALUE]
    assert value[300] == pytest.approx(value[299])
    assert value[500] == pytest.approx(value[499])
    assert value[300:500].mean() == pytest.approx(whole[300:500].mean(), abs=0.03)
    np.testing.assert_allclose(value[520:], whole[520:])


def test_a_member_that_missed_the_baseline_is_left_out():
    values = members(30)
    values[20:150, 3] = np.nan
    np.testing.assert_allclose(judged(values, baseline=10)[100:, VALUE], values[100:, :3].mean(axis=1))


def test_too_few_members_do_not_stand_for_their_group():
    values = members(20, usual=[0.3] * 8)
    values[150:, 1:] = np.nan
    rows = judged(values, baseline=10)
    assert np.isnan(rows[150:, VALUE]).all()
    assert not rows[150:, REWARD].any()


def test_a_baseline_without_spread_gives_no_z():
    assert np.isnan(judged(np.ones((30, 2)), baseline=2)[:, Z]).all()


def test_silence_is_filled_at_the_rate_with_times_that_trail_the_clock():
    silence = Silence(rate=10, patience=0.4)
    assert silence.due(50.0) == []
    silence.heard(99.9, now=100.0)
    assert silence.due(100.45) == []
    assert silence.due(100.75) == pytest.approx([100.0, 100.1, 100.2])
    assert silence.due(100.85) == pytest.approx([100.3])


def test_a_source_that_sends_in_bursts_is_not_taken_for_silent():
    silence = Silence(rate=10, patience=0.4)
    silence.heard(0.0, now=0.0)
    silence.heard(1.0, now=1.0)
    assert silence.due(2.1) == []
    assert silence.due(2.7)
