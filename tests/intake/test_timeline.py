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
    since = frames.times - stamps[position] - 1e-3 * (seconds > 5)  # A far jump is believed at its second stamp.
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


@pytest.mark.parametrize("kind", ["linear", "minimum"])
@pytest.mark.parametrize("jitter", [0, 0.002, 0.015])
@pytest.mark.parametrize("mains", [0, 100, 1000])
def test_missing_packets_among_jittery_stamps_make_no_synchrony(kind, jitter, mains, caplog):
    random, times = np.random.default_rng(3), np.arange(256 * 120) / 256
    data = noise(len(times), 4) + mains * np.sin(2 * np.pi * 50 * times)[:, None]
    kept = np.repeat((random.random(len(times) // 12) > 0.03) | (np.arange(len(times) // 12) < 40), 12)
    stamps = times + np.repeat(random.uniform(0, jitter, len(times) // 12), 12)
    p = run(data[kept], 256, stamps[kept], bands="gamma", measures="plv_p", filter=kind)[1]["plv_p"]
    assert np.isfinite(p).mean() > 0.85
    assert (p[np.isfinite(p)] < 0.05).mean() < (0.08 if mains < 1000 else 0.1)
    assert not caplog.text


def test_a_gap_just_too_long_to_bridge_is_nan_before_it_reaches_the_output():
    frames = run(DATA, SFREQ, JITTER["random"] + 0.2 * (np.arange(N) >= 3000))[1]
    assert np.isnan(frames["plv"][(frames.times > 1012.55) & (frames.times < 1015.4)]).all()


@pytest.mark.parametrize(("sfreq", "decimals"), [(900, 3), (990, 3), (999.5, 3), (90, 2), (2048, 3)])
def test_rounded_stamps_invent_no_samples(sfreq, decimals, caplog):
    data = noise(int(12 * sfreq), 2)
    proc, frames = run(data, sfreq, (np.arange(len(data)) / sfreq).round(decimals))
    assert np.array_equal(frames["plv"], run(data, sfreq)[1]["plv"], equal_nan=True)
    assert (proc.health.missing, caplog.text) == (0, "")


@pytest.mark.parametrize("stray", [0, 9999])
@pytest.mark.parametrize("at", [3000, 3011])
def test_one_stray_stamp_is_ignored(stray, at):
    frames = run(DATA, SFREQ, np.where(np.arange(N) == at, stray, EVEN))[1]
    np.testing.assert_allclose(frames.times, EVEN[11::12], rtol=0, atol=1e-9)
    assert np.array_equal(frames["plv"], CLEAN, equal_nan=True)
