"""What every measure in the table promises."""

from functools import cache

import numpy as np
import pytest

import rtsync
from rtsync.measures import MEASURES, wrapped
from tests.oracles import names, noise, run

SFREQ, CHANNELS = 200, 4
# Gamma is the one named band that is wide enough for pac.
SETTINGS = {"measures": list(MEASURES), "bands": "gamma", "window": 1, "rate": 10, "ridge_step": 0.5}
DATA = noise(8 * SFREQ, CHANNELS)
DATA[:, 1] += np.roll(DATA[:, 0], 1)

pytestmark = pytest.mark.parametrize("measure", MEASURES)


def frames_of(data, **changes):
    return run(data, SFREQ, **SETTINGS | changes)[1]


@cache
def plain():
    return run(DATA, SFREQ, **SETTINGS)


def assert_close(measure, actual, expected):
    np.testing.assert_array_equal(np.isnan(actual), np.isnan(expected))
    assert np.isfinite(expected).any()
    error = wrapped(actual - expected) if MEASURES[measure].scale == "phase" else actual - expected
    assert np.nanmax(np.abs(error)) <= 1e-3 * max(1, np.nanmax(np.abs(expected)))


def test_it_is_nan_at_first_and_within_its_limits_after_its_warm_up(measure):
    (proc, frames), kind = plain(), MEASURES[measure]
    values = frames[measure]
    assert values.dtype == np.float32
    assert values.shape == (len(frames), 1, len(frames.channels if kind.per == "channel" else frames.pairs))
    assert np.isnan(values[frames.times < 1]).all()
    warm = values[frames.times >= proc.estimators[measure][0].warm_up]
    assert len(warm) > 10
    assert np.isfinite(warm).all()
    low, high = kind.limits
    if measure in ("plv_debiased", "ccorr"):  # Each has something taken off, and so scatters around 0.
        low = -1
    assert (warm >= np.float32(low)).all() and (warm <= np.float32(high)).all()


def test_it_does_not_depend_on_the_other_measures(measure):
    np.testing.assert_array_equal(frames_of(DATA[:1000], measures=measure)[measure], plain()[1][measure][:50])


@cache
def whole_and_in_chunks():
    data, stamps = DATA.copy(), np.arange(len(DATA)) / SFREQ
    data[900:905, 1] = np.nan  # A short loss and a short gap are both mended after the fact.
    stamps[1100:] += 6 / SFREQ
    proc = rtsync.Processor(SFREQ, names(CHANNELS), plain()[0].settings)
    cuts = np.sort(np.random.default_rng(0).integers(0, len(data), 200))
    parts = [proc.push(*chunk) for chunk in zip(np.split(data, cuts), np.split(stamps, cuts), strict=True)]
    return run(data, SFREQ, stamps, **SETTINGS)[1], rtsync.Frames.concatenate(parts)


def test_chunking_changes_no_bit(measure):
    whole, joined = whole_and_in_chunks()
    assert np.isfinite(whole[measure][-1]).all()
    np.testing.assert_array_equal(joined[measure], whole[measure])


@cache
def with_a_channel_lost():
    data = DATA.copy()
    data[6 * SFREQ :, 2] = np.nan
    return frames_of(data)


def test_a_bad_channel_makes_its_own_columns_nan_and_no_others(measure):
    frames = with_a_channel_lost()
    own = np.array(["ch2" in label for label in frames.origin.layout_of(measure).labels])
    assert np.isnan(frames[measure][frames.times > 6.5][..., own]).all()
    if MEASURES[measure].relative:  # The others come from a smaller matrix.
        assert np.isfinite(frames[measure][frames.times > 6.5][..., ~own]).all()
    else:
        assert_close(measure, frames[measure][..., ~own], plain()[1][measure][..., ~own])


@cache
def turned_round():
    """The same channels in the opposite order, so that every pair is computed in reverse."""
    return rtsync.Processor(SFREQ, names(CHANNELS)[::-1], plain()[0].settings).push(DATA[:, ::-1])


def test_reversing_a_pair_does_what_the_table_says(measure):
    frames, turned, kind = plain()[1], turned_round(), MEASURES[measure]
    if kind.per == "channel":
        assert_close(measure, turned[measure][..., ::-1], frames[measure])
        return
    for first, second in frames.pairs:
        computed = turned[measure][:, 0, turned.pairs.index((second, first))]
        assert_close(measure, computed, kind.reverse(frames[measure, "gamma", first, second]))
        assert_close(measure, computed, frames[measure, "gamma", second, first])


@cache
def in_volts():
    return frames_of(1e-6 * DATA)


def test_only_power_depends_on_the_unit(measure):
    gain = 1e12 if MEASURES[measure].scale == "power" else 1
    assert_close(measure, gain * in_volts()[measure], plain()[1][measure])


@cache
def without_and_with_bursts():
    data, moments = noise(19 * SFREQ, 6, seed=1), np.array([8.0, 12.0, 16.0])
    changed = data.copy()
    for moment in moments:
        middle = round(moment * SFREQ)
        changed[middle - 20 : middle + 20] = 5 * noise(40, 6, seed=middle)
    return moments, frames_of(data, rate=20), frames_of(changed, rate=20)


def test_a_burst_shows_one_stated_delay_later(measure):
    moments, quiet, burst = without_and_with_bursts()
    delay = quiet.delays[measure][0]
    if measure == "plv_chance":  # It follows each channel's history, not the window.
        assert delay == quiet.delays["plv"][0]
        return
    lags = np.arange(-0.5, 2.9, 0.05)
    change = np.nanmean(np.abs(burst[measure] - quiet[measure])[quiet.times > 7], axis=(1, 2))
    response = np.mean([np.interp(moment + lags, quiet.times[quiet.times > 7], change) for moment in moments], axis=0)
    moved = lags[response > response.max() / 3]
    assert (moved[0] + moved[-1]) / 2 == pytest.approx(delay, abs=0.1)


@pytest.fixture(scope="module", params=[".npz", ".csv"])
def loaded(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("contract") / f"result{request.param}"
    rtsync.save(plain()[1], path)
    return rtsync.load(path)


def test_it_comes_back_from_a_file(measure, loaded):
    frames = plain()[1]
    np.testing.assert_array_equal(loaded[measure], frames[measure], strict=True)
    assert loaded.origin.layout_of(measure) == frames.origin.layout_of(measure)
