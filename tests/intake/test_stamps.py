"""The timeline's parts, each by itself: stray stamps, exact gaps, floors and the rate."""

import numpy as np
import pytest

from rtsync.intake.timing import jitter, outliers, timeline
from rtsync.intake.timing.rate import RateMeter

PERIOD, SIZE = 1 / 250, 125
EVEN = 1000 + np.arange(5000) * PERIOD
JITTER = np.repeat(np.random.default_rng(0).uniform(0, 0.01, 500), 10)
AFTER = np.arange(5000) >= 2530


def followed(stamps):
    out = np.r_[stamps[0] - PERIOD, np.empty(len(stamps))]
    outliers.follow.py_func(stamps, PERIOD, outliers.follower(out[0]), out, 1)
    return out[1:]


def sections(stamps):
    padded = np.r_[stamps[0] - PERIOD, stamps]
    starts = range(0, len(stamps) - SIZE + 1, SIZE)
    return [jitter.Segment(*jitter.summarise(padded[first:], first, SIZE, PERIOD)) for first in starts]


@pytest.mark.parametrize("at", [0, 1, 70])
@pytest.mark.parametrize("error", [-1000, -2, -0.3, 0.3, 2, 1e6])
def test_a_stray_stamp_is_put_back(at, error):
    np.testing.assert_allclose(followed(EVEN[:99] + error * (np.arange(99) == at)), EVEN[:99], rtol=0, atol=1e-8)


def test_a_lasting_step_forward_is_kept_and_one_back_is_closed():
    np.testing.assert_allclose(followed(EVEN + 60 * AFTER), EVEN + 60 * AFTER, rtol=0, atol=1e-8)
    np.testing.assert_allclose(followed(EVEN - 60 * AFTER), EVEN, rtol=0, atol=1e-8)


def test_even_stamps_say_exactly_what_is_missing():
    stamps = np.delete(EVEN[:125], [20, 60, 61, 62])
    assert timeline.count_skips(stamps, PERIOD) == 2
    assert timeline.skips(stamps, PERIOD) == [(20, 1), (59, 3)]


@pytest.mark.parametrize("stamps", [EVEN + JITTER, EVEN[::2], np.repeat(EVEN[::5], 5)])
def test_jitter_a_wrong_rate_and_bursts_are_uneven(stamps):
    assert timeline.count_skips(stamps[:125], PERIOD) == timeline.UNEVEN


def test_only_a_rise_that_lasts_is_suspected():
    lasting, passing = (EVEN + 0.04 * late for late in (AFTER, AFTER & (np.arange(5000) < 2560)))
    assert jitter.next_rise(lasting, PERIOD, 0.01, 0, 1, 5000) == (2530, pytest.approx(0.04))
    assert jitter.next_rise(passing, PERIOD, 0.01, 0, 1, 5000) == (5000, 0)


@pytest.mark.parametrize("missing", [0, 10, 500])
@pytest.mark.parametrize("drift", [0, 1e-3])
def test_floors_count_a_gap_among_jitter_and_drift(missing, drift):
    finder = jitter.Floors(PERIOD)
    stamps = EVEN * (1 + drift) + JITTER + missing * PERIOD * AFTER
    gaps = [gap for section in sections(stamps) if (gap := finder.add(section))]
    assert gaps == ([(2530, pytest.approx(missing, abs=1))] if missing else [])


@pytest.mark.parametrize(("true", "wrong"), [(250.5, False), (200, True), (500, True)])
def test_the_rate_is_measured_across_a_long_gap(true, wrong):
    meter, finder = RateMeter(250), jitter.Floors(PERIOD)
    for section in sections(np.arange(5000) / true + JITTER / 10 + 30 * AFTER):
        finder.add(section)
        meter.add(section, finder.drift)
    assert (meter.true_sfreq, meter.wrong) == (pytest.approx(true, rel=1e-3), wrong)
