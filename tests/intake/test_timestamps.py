"""Timestamps: jitter, gaps, clock jumps and wrong rates."""

import uuid
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsync import Frames, Processor, Settings
from rtsync.core.pipeline import Pipeline
from rtsync.lsl.library import load_pylsl
from rtsync.montage.electrodes import Channel
from tests.oracles import names, noise, run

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


@pytest.mark.parametrize("error", [-2, 2, -0.1])
@pytest.mark.parametrize("at", [0, 3000, 3011])
def test_one_stamp_that_is_a_little_off_leaves_no_shift(error, at):
    proc, frames = run(DATA, SFREQ, EVEN + error * (np.arange(N) == at))
    assert np.count_nonzero(np.abs(frames.times - EVEN[11::12]) > 1e-9) <= (abs(error) < 0.2)
    assert np.array_equal(frames["plv"], CLEAN, equal_nan=True)
    assert proc.health.gaps == 0


@pytest.mark.parametrize("error", [-2, -900])
@pytest.mark.parametrize("at", [3000, 3115])
def test_a_chunk_that_is_stamped_early_leaves_no_shift(error, at):
    proc, frames = run(DATA, SFREQ, EVEN + error * (np.arange(N) // 20 == at // 20))
    later = frames.times > EVEN[at + 40]
    np.testing.assert_allclose(frames.times[later], EVEN[11::12][later], rtol=0, atol=1e-9)
    assert np.array_equal(frames["plv"][later], CLEAN[later])
    assert proc.health[2:4] == (0, 0)


def through_lsl(declared, size, ends):
    """The stamps that liblsl gives to chunks of ``size`` samples, pushed at the times ``ends``."""
    pylsl = load_pylsl()
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("stamps", "Test", 1, declared, "float32", uuid.uuid4().hex))
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("source_id", outlet.get_info().source_id(), timeout=20)[0])
    inlet.open_stream(20)
    assert outlet.wait_for_consumers(20)
    for end in ends:
        outlet.push_chunk(np.zeros((size, 1), np.float32), float(end))
    stamps = np.array(inlet.pull_chunk(20, size * len(ends))[1])
    inlet.close_stream()
    return stamps


@pytest.mark.parametrize(
    ("declared", "true", "size", "jitter"),
    [(125, 250, 25, 0.002), (125, 250, 100, 0.01), (250, 200, 10, 0.002), (250, 200, 20, 0), (250, 200, 200, 0.01)],
)
def test_the_true_rate_is_advised_for_plain_push_chunk(declared, true, size, jitter, caplog):
    ends = 1000 + np.arange(1, 1 + 5000 // size) * size / true
    stamps = through_lsl(declared, size, ends + np.random.default_rng(0).uniform(0, jitter, len(ends)))
    proc = run(DATA[:5000], declared, stamps)[0]
    (advice,) = caplog.messages
    assert float(advice.split()[-1]) == pytest.approx(true, rel=0.01)
    assert proc.health.true_sfreq == pytest.approx(true, rel=0.01)


def test_a_driver_that_hangs_and_then_delivers_leaves_no_shift_and_no_gap():
    stamps, proc = through_lsl(SFREQ, 10, EVEN[9::10]), Processor(SFREQ, names(3))
    edges = [*range(0, 2000, 10), *range(5000, N + 1, 10)]
    frames = Frames.concatenate([proc.push(DATA[a:b], stamps[a:b]) for a, b in pairwise(edges)])
    np.testing.assert_allclose(frames.times, EVEN[11::12], rtol=0, atol=1e-6)
    assert np.array_equal(frames["plv"], CLEAN, equal_nan=True)
    assert proc.health[2:4] == (0, 0)


@pytest.mark.parametrize("seconds", [1, 2])
def test_long_bursts_stamped_on_arrival_are_valid_and_get_no_advice(seconds, caplog):
    proc, frames = run(DATA, SFREQ, through_lsl(SFREQ, 1, bursts(EVEN, seconds * SFREQ)))
    assert np.array_equal(frames["plv"], CLEAN, equal_nan=True)
    assert proc.health[2:] == (0, 0, pytest.approx(SFREQ, rel=0.01), False)
    assert not caplog.text


def lossy_bursts(sfreq, packet, dated_back):
    """A minute under mains 100 times the EEG, with 5% of packets lost and the rest delivered every 120 ms."""
    times = np.arange(60 * sfreq // packet * packet) / sfreq
    data = noise(len(times), 4) + 100 * np.sin(2 * np.pi * 60.02 * times)[:, None]
    kept = np.repeat(np.random.default_rng(1).random(len(times) // packet) > 0.05, packet)
    stamps = np.ceil(np.repeat(times[packet - 1 :: packet], packet) / 0.12)[kept] * 0.12
    if dated_back:
        stamps -= (np.searchsorted(stamps, stamps, "right") - 1 - np.arange(len(stamps))) / sfreq
    return *run(data[kept], sfreq, stamps, measures="plv_p"), np.count_nonzero(~kept)


@pytest.mark.parametrize(("sfreq", "packet"), [(256, 12), (250, 10)])
@pytest.mark.parametrize("dated_back", [False, True])
def test_packets_lost_inside_bursts_under_strong_mains_make_no_synchrony(sfreq, packet, dated_back):
    proc, frames, n_lost = lossy_bursts(sfreq, packet, dated_back)
    p = frames["plv_p"][70:]
    assert np.isfinite(p).mean() > 0.8
    assert (p[np.isfinite(p)] < 0.05).mean() < 0.08
    assert proc.health.missing == pytest.approx(n_lost, rel=0.5)
    assert not proc.health.wrong_rate


def test_losses_too_dense_to_mend_give_nan_and_the_reason():
    proc, frames, _ = lossy_bursts(250, 1, dated_back=False)
    assert np.isnan(frames["plv_p"]).mean() > 0.95
    assert set(proc.health_report(ever=True).bad_channels.values()) == {"too many losses"}


@pytest.mark.parametrize("stamps", [EVEN, JITTER["random"], JITTER["bursts"]])
def test_samples_that_were_left_out_on_purpose_are_not_missing(stamps):
    pipeline = Pipeline(SFREQ, [Channel(name) for name in names(3)], Settings())
    pipeline.push(DATA[:2400], stamps[:2400])
    pipeline.restart(counted=False)
    frames = pipeline.push(DATA[4800:], stamps[4800:])
    assert pipeline.health()[2:4] == (0, 0)
    assert np.isnan(frames["plv"][:60]).all()
    np.testing.assert_allclose(frames["plv"][75:], CLEAN[475:], atol=1e-5)
