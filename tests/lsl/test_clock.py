import logging

import numpy as np
import pytest

from rtsync.lsl.clock import ClockMap

TRUE = 5000 + np.arange(1000) / 100


def mapped(stamps, arrivals=TRUE):
    clock = ClockMap()
    return np.concatenate([clock.map(stamps[n : n + 10], 0.01, arrivals[n + 9]) for n in range(0, 1000, 10)])


@pytest.mark.parametrize("offset", [1.7e9, -5000])
def test_a_foreign_clock_is_mapped_with_one_message(offset, caplog):
    caplog.set_level(logging.INFO, "rtsync")
    np.testing.assert_allclose(mapped(TRUE + offset), TRUE, rtol=0, atol=1e-5)
    assert len(caplog.records) == 1


@pytest.mark.parametrize("jump", [200_000, -200_000])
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
