import logging
import time

import numpy as np
import pylsl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsync.lsl.clock import Clocks, MarkerClock, SignalClock, marker_stamps
from rtsync.lsl.inlet import Host

INDEX = np.arange(1000)
TRUE = 5000 + INDEX / 100
HERE = Host("here", local=True, measured=True)


def mapped(stamps, arrivals=TRUE, clocks=None, host=HERE, size=10):
    clock = SignalClock(clocks or Clocks())
    clock.connect(100)
    return np.concatenate([clock.map(stamps[n : n + size], host, arrivals[n + size - 1]) for n in INDEX[::size]])


def marker(clocks, stamp, now, host=HERE):
    return MarkerClock(clocks, "cues").map(np.array([stamp]), host, now)[0]


def assert_times(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize("offset", [1.2e9, -5000])
def test_a_foreign_clock_is_mapped_with_one_message(offset, caplog):
    caplog.set_level(logging.INFO, "rtsync")
    assert_times(mapped(TRUE + offset), TRUE)
    assert len(caplog.records) == 1


@pytest.mark.parametrize("jump", [200_000, -200_000, 60, -3])
@pytest.mark.parametrize("at", [500, 503])
def test_a_jump_is_closed_with_one_message_and_markers_follow(jump, at, caplog):
    clocks = Clocks()
    assert_times(mapped(TRUE + jump * (at <= INDEX), clocks=clocks), TRUE)
    assert_times(marker(clocks, TRUE[-1] + jump, TRUE[-1] + 0.1), TRUE[-1])
    assert len(caplog.records) == 1


def test_true_gaps_and_drift_pass_through(caplog):
    stamps = 5000 + INDEX / 100.12 + 3000 * (INDEX >= 500)
    assert np.array_equal(mapped(stamps, stamps), stamps)
    assert not caplog.records


@given(
    st.integers(0, 980),
    st.integers(1, 20),
    st.sampled_from([-1e9, -500, -2, -1.01, -0.99, 0.99, 1.01, 2, 4.9, 50, 500, 1e9, np.nan, np.inf]),
    st.sampled_from([1, 10, 1000]),
    st.sampled_from([0, 8]),
)
def test_no_stray_stamps_shift_the_others(at, length, error, size, lateness):
    stray = (at <= INDEX) & (at + length > INDEX) & (INDEX > 0)
    stamps = mapped(TRUE + np.where(stray, error, 0), TRUE + lateness, size=size)
    assert_times(stamps[~stray], TRUE[~stray])
    assert np.abs(stamps - TRUE).max() < 5 + lateness


@pytest.mark.parametrize("error", [-500, -2, 2, 50, 1e9])
def test_nor_does_the_very_first(error):
    assert_times(mapped(TRUE + error * (INDEX == 0), size=1)[1:], TRUE[1:])


def test_a_clock_that_is_wrong_for_a_while_leaves_no_shift():
    assert_times(mapped(TRUE - 2 * ((INDEX >= 300) & (INDEX < 600))), TRUE)


def test_a_backlog_keeps_its_true_stamps(caplog):
    assert np.array_equal(mapped(TRUE, np.where(INDEX >= 200, TRUE[-1] + 4, TRUE)), TRUE)
    assert not caplog.records


def test_a_gap_in_the_first_chunk_stays_a_gap():
    stamps = TRUE + 2 * (INDEX >= 300)
    assert np.array_equal(mapped(stamps, stamps, size=1000), stamps)


def test_a_gap_in_a_fast_replay_stays_a_gap():
    stamps = TRUE + 30 * (INDEX >= 500)
    assert np.array_equal(mapped(stamps, 5000 + INDEX / 5000), stamps)


def test_a_reconnection_shifts_nothing():
    clock = SignalClock(Clocks())
    for rows, now in ((slice(0, 500), TRUE[499]), (slice(500, None), TRUE[-1] + 0.4)):
        clock.connect(100)
        assert_times(clock.map(TRUE[rows] - 4000, HERE, now), TRUE[rows])


def test_after_a_source_that_ran_ahead_all_streams_stay_ahead_together(caplog):
    clocks = Clocks()
    clock = SignalClock(clocks)
    clock.connect(100)
    last = clock.map(TRUE, HERE, 5000)[-1]
    clock.connect(100)
    first = clock.map(TRUE, HERE, 5001)[0]
    assert first == pytest.approx(last + 0.51)
    assert_times(marker(clocks, TRUE[0], 5001), first)
    assert "ahead in this run" in caplog.text


@pytest.mark.parametrize("markers_first", [False, True])
@pytest.mark.parametrize("host", [HERE, Host("there", local=False)], ids=["device clock", "unmeasured host"])
def test_streams_on_one_clock_stay_together_however_late_they_arrive(markers_first, host):
    clocks, sent = Clocks(), TRUE - 4000
    early = marker(clocks, sent[0], TRUE[0], host) if markers_first else None
    eeg = mapped(sent, TRUE + 0.3, clocks, host)
    assert_times(marker(clocks, sent[-1], TRUE[-1], host), eeg[-1])
    assert_times(eeg[0], early if markers_first else TRUE[0] + 0.3)


def test_two_devices_keep_their_own_clocks():
    clocks = Clocks()
    assert_times(mapped(TRUE - 4000, clocks=clocks), mapped(TRUE - 4020, clocks=clocks))


def test_a_late_measurement_replaces_the_guess_and_only_drift_counts_as_drift():
    clock = SignalClock(Clocks())
    clock.connect(100)
    for rows, correction, expected in (
        (slice(0, 10), None, 0.3),
        (slice(10, 20), 4000, 0),
        (slice(20, 30), 4000.001, 0.001),
    ):
        host = Host("there", False, correction or 0.0, correction is not None)
        assert_times(clock.map(TRUE[rows] - 4000, host, TRUE[rows][-1] + 0.3), TRUE[rows] + expected)
    assert clock.drift == pytest.approx(0.001)


def test_unix_time_is_read_off_this_machines_clock():
    now, unix = pylsl.local_clock(), time.time()
    assert marker(Clocks(), unix - 2, now) == pytest.approx(now - 2, abs=0.5, rel=0)
    assert marker_stamps(np.array([unix - 2, 300.0]), 7.0) == pytest.approx([now - 2, 307], abs=0.5, rel=0)
