import logging
import time

import numpy as np
import pylsl
import pytest

from rtsync.lsl.clock import ClockMap, marker_stamps

TRUE = 5000 + np.arange(1000) / 100


def mapped(stamps, arrivals=TRUE):
    clock = ClockMap()
    return np.concatenate([clock.map(stamps[n : n + 10], 0.01, arrivals[n + 9]) for n in range(0, 1000, 10)])


@pytest.mark.parametrize("offset", [1.7e9, -5000])
def test_a_foreign_clock_is_mapped_with_one_message(offset, caplog):
    caplog.set_level(logging.INFO, "rtsync")
    np.testing.assert_allclose(mapped(TRUE + offset), TRUE, rtol=0, atol=1e-5)
    assert len(caplog.records) == 1


@pytest.mark.parametrize("jump", [200_000, -200_000, 60, -3])
@pytest.mark.parametrize("at", [500, 503])
def test_a_jump_is_closed_with_one_message(jump, at, caplog):
    np.testing.assert_allclose(mapped(TRUE + jump * (np.arange(1000) >= at)), TRUE, rtol=0, atol=1e-5)
    assert len(caplog.records) == 1


def test_true_gaps_and_drift_pass_through(caplog):
    stamps = 5000 + np.arange(1000) / 100.12 + 3000 * (np.arange(1000) >= 500)
    assert np.array_equal(mapped(stamps, stamps), stamps)
    assert not caplog.records


def test_stamps_that_are_no_numbers_become_the_time_of_arrival():
    assert np.abs(mapped(np.where(np.arange(1000) == 333, np.nan, TRUE)) - TRUE).max() < 0.1


def test_one_junk_stamp_leaves_no_shift():
    np.testing.assert_allclose(mapped(TRUE + 500 * (np.arange(1000) == 333)), TRUE, rtol=0, atol=1e-5)


def test_a_gap_in_a_fast_replay_stays_a_gap():
    stamps = TRUE + 30 * (np.arange(1000) >= 500)
    assert np.array_equal(mapped(stamps, 5000 + np.arange(1000) / 5000), stamps)


def test_a_source_that_returns_with_earlier_stamps_leaves_a_gap(caplog):
    clock = ClockMap()
    last = clock.map(TRUE, 0.01, 5000)[-1]
    clock.reconnect()
    assert clock.map(TRUE, 0.01, 5001)[0] == pytest.approx(last + 0.5)
    assert "stay 10 s ahead" in caplog.text


def test_markers_in_unix_time_are_mapped():
    now = pylsl.local_clock()
    assert marker_stamps(np.array([time.time() - 2, 300.0]), 7.0) == pytest.approx([now - 2, 307], abs=0.5, rel=0)
