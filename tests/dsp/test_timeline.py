"""Timestamps: jitter, gaps, clock jumps and wrong rates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.oracles import noise, run

SFREQ = 250
N = 30 * SFREQ
EVEN = 1000 + np.arange(N) / SFREQ
DATA = noise(N, 3)
CLEAN = run(DATA, SFREQ)[1]["plv"]


def bursts(stamps, size=9):
    """Stamps taken on arrival: steps of 10 µs, then a pause."""
    index = np.arange(len(stamps))
    return stamps[np.minimum(index // size * size + size - 1, len(stamps) - 1)] + index % size * 1e-5


def held_up(seconds):
    return np.where((EVEN > 1010) & (1010 + seconds > EVEN), 1010 + seconds, EVEN)


JITTER = {
    "bursts": bursts(EVEN),
    "long bursts": bursts(EVEN, 120),
    "steps back": EVEN - 0.03 * (np.arange(N) // 25 % 17 == 9),
    "one late chunk": EVEN + 0.032 * (np.arange(N) // 25 == 100),
    "random": EVEN + np.repeat(np.random.default_rng(0).uniform(0, 0.03, N // 10), 10),
    "milliseconds": (1.7e9 + np.arange(N) / 250.3).round(3),
    "slightly fast": 1000 + np.arange(N) / 250.3,
}


@pytest.mark.parametrize("kind", JITTER)
def test_jitter_is_no_gap(kind, caplog):
    proc, frames = run(DATA, SFREQ, JITTER[kind])
    assert np.array_equal(frames["plv"], CLEAN, equal_nan=True)
    assert proc.health[2:4] == (0, 0)
    assert (np.diff(frames.times) > 0).all()
    assert np.abs(frames.times - JITTER[kind][11::12]).max() < 0.031
    assert not caplog.text


def test_a_backlog_that_catches_up_is_no_gap():
    proc, frames = run(DATA, SFREQ, held_up(2))
    assert proc.health[2:4] == (0, 0)
    later = frames.times > 1012.1
    assert np.array_equal(frames["plv"][later], CLEAN[later])


@pytest.mark.parametrize("stamping", [lambda stamps: stamps, bursts])
def test_twelve_missing_samples_are_counted(stamping):
    kept = np.delete(np.arange(N), np.s_[3006:3018])
    proc, frames = run(DATA[kept], SFREQ, stamping(EVEN[kept]))
    assert (proc.health.missing, proc.health.gaps) == (12, 0)
    assert np.isfinite(frames["plv"][70:]).all()


def test_missing_packets_under_strong_mains_make_no_synchrony():
    n = 120 * SFREQ
    times = np.arange(n) / SFREQ
    data = noise(n, 4) + 500 * np.sin(2 * np.pi * 50 * times)[:, None]
    kept = np.repeat((np.random.default_rng(2).random(n // 12) > 0.02) | (np.arange(n // 12) < 20), 12)
    proc, frames = run(data[kept], SFREQ, times[kept])
    assert proc.health.missing == pytest.approx((~kept).sum(), abs=12)
    assert np.nanmean(frames["plv"]) == pytest.approx(np.nanmean(run(data, SFREQ)[1]["plv"]), abs=0.015)


@given(st.integers(100, N - 1500), st.sampled_from([0.4, 2, 200_000]), st.sampled_from([1, 9]))
def test_a_long_gap_restarts_the_warm_up(position, seconds, burst):
    position -= position % burst
    stamps = bursts(EVEN, burst) + seconds * (np.arange(N) >= position)
    proc, frames = run(DATA, SFREQ, stamps)
    since = frames.times - stamps[position]
    assert np.isnan(frames["plv"][(since >= 0) & (since < 3.2)]).all()
    fine = (since < 0) | (since > 3.5)
    np.testing.assert_allclose(frames["plv"][fine], CLEAN[fine], atol=1e-5)
    assert proc.health.gaps == 1
    assert proc.health.missing == pytest.approx(seconds * SFREQ, abs=2)


def test_frame_times_run_on_when_the_clock_is_set_back(caplog):
    proc, frames = run(DATA, SFREQ, EVEN - 200_000 * (np.arange(N) > 3000))
    np.testing.assert_allclose(frames.times, EVEN[11::12])
    assert proc.health.gaps == 0
    assert len(caplog.records) == 1


@pytest.mark.parametrize("true", [125, 500, 260])
@pytest.mark.parametrize("burst", [1, 9])
def test_a_wrong_rate_is_told_once_and_is_no_gap(true, burst, caplog):
    proc, frames = run(DATA, SFREQ, bursts(np.arange(N) / true, burst))
    assert len(caplog.records) == 1
    assert "WRONG SAMPLING RATE" in caplog.text
    assert proc.health.true_sfreq == pytest.approx(true, rel=0.02)
    assert proc.health.gaps == 0
    assert np.isfinite(frames["plv"][100:]).all()
