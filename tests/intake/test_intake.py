"""Bad values: offsets, scale, dead channels, lost packets and junk."""

import numpy as np
import pytest

from rtsync import Processor
from tests.oracles import names, noise, pink, rms, run

SFREQ = 256
TIMES = np.arange(30 * SFREQ) / SFREQ


def plv(data, **settings):
    return run(data, SFREQ, **settings)[1]["plv"]


@pytest.mark.parametrize("sfreq", [128, 250, 2048])
@pytest.mark.parametrize("mains", [50, 59.97])
@pytest.mark.parametrize("kind", ["linear", "minimum"])
def test_offsets_drift_and_mains_leave_the_clean_value(sfreq, mains, kind):
    times = np.arange(20 * sfreq)[:, None] / sfreq
    clean = noise(len(times), 3)
    dirt = 500 * times + 300 * np.sin(2 * np.pi * 0.05 * times) + 1000 * np.sin(2 * np.pi * mains * times)
    dirty = (clean + dirt + [190_000, -190_000, 800]).astype(np.float32)
    settings = {"bands": ["delta", "theta", "alpha", "beta", "gamma"], "filter": kind}
    difference = run(dirty, sfreq, **settings)[1]["plv"] - run(clean, sfreq, **settings)[1]["plv"]
    assert max(rms(difference[:, band]) for band in range(5)) < 0.01


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1e3, 1e9])
def test_scale_does_not_matter(scale):
    data, measures = noise(2000, 3), ["plv", "plv_p", "coh", "wpli", "pli"]
    scaled, plain = (run(data * factor, SFREQ, measures=measures)[1] for factor in (scale, 1))
    for measure in measures:
        np.testing.assert_allclose(scaled[measure], plain[measure], atol=1e-3)


@pytest.mark.parametrize("value", [0.0, 3.0, 187_500.0, np.nan, -np.inf])
@pytest.mark.parametrize("start", [0, 10])
def test_a_dead_channel_spoils_only_its_own_pairs_and_recovers(value, start):
    clean = noise(len(TIMES), 3)
    data = clean.copy()
    data[start * SFREQ : 15 * SFREQ, 2] = value
    proc = Processor(SFREQ, names(3))
    proc.push(data[: 14 * SFREQ])
    assert proc.health.bad_channels == {"ch2": "flat" if np.isfinite(value) else "no data"}
    proc.push(data[14 * SFREQ :])
    assert proc.health.bad_channels == {}

    frames, expected = run(data, SFREQ)[1], plv(clean)
    np.testing.assert_array_equal(frames["plv"][:, 0, 0], expected[:, 0, 0])
    assert np.isnan(frames["plv"][(frames.times > start + 0.2) & (frames.times < 18), 0, 1:]).all()
    np.testing.assert_allclose(frames["plv"][frames.times > 19], expected[frames.times > 19], atol=1e-4)
    assert np.nanmax(np.abs(frames["plv"] - expected)) < 0.03


def test_a_dead_channel_stays_out_of_the_average():
    data = noise(len(TIMES), 5)
    expected = plv(data[:, :4], reference="average")
    data[10 * SFREQ :, 4] = 187_500
    proc, frames = run(data, SFREQ, reference="average")
    values = frames["plv"][:, :, ["ch4" not in pair for pair in proc.pairs]]
    assert np.isfinite(values[frames.times > 4]).all()
    np.testing.assert_allclose(values[frames.times > 13], expected[frames.times > 13], atol=1e-4)


def test_a_dead_reference_spoils_everything():
    data = noise(len(TIMES), 4)
    data[10 * SFREQ :, 3] = np.nan
    assert np.isnan(plv(data, reference=["ch2", "ch3"])[250:]).all()


def test_a_channel_that_swings_from_rail_to_rail_is_bad():
    data = noise(len(TIMES), 3)
    data[:, 2] = np.clip(3000 * np.sin(2 * np.pi * 50 * TIMES) + data[:, 2], -1000, 1000)
    proc, frames = run(data, SFREQ)
    assert proc.health.bad_channels == {"ch2": "railed"}
    assert np.isnan(frames["plv"][:, 0, 1:]).all()


def test_coarse_whole_numbers_are_not_mistaken_for_faults():
    data = (pink(50_000, 4) / 4).round().astype(np.int16)
    proc, frames = run(data, 2000)
    assert proc.health[:2] == ({}, 0)
    assert np.isfinite(frames["plv"][70:]).all()


def lose_packets(data, filler, shared, seed=1):
    packets = np.random.default_rng(seed).random((len(data) // 12, 1 if shared else data.shape[1])) < 0.02
    packets[:5] = packets[-2:] = False
    lost = np.broadcast_to(np.repeat(packets, 12, axis=0), data.shape)
    return np.where(lost, filler, data), int(lost.sum())


@pytest.mark.parametrize("filler", [np.nan, 0.0])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(("offset", "mains"), [(0, 0), (800, 0), (800, 500)])
@pytest.mark.parametrize("background", [noise, pink])
def test_lost_packets_are_bridged_counted_and_make_no_synchrony(filler, shared, offset, mains, background):
    n = 120 * SFREQ
    clean = background(n, 4) + offset + mains * np.sin(2 * np.pi * 50 * np.arange(n) / SFREQ)[:, None]
    data, n_lost = lose_packets(clean, filler, shared)
    bands = ["theta", "alpha", "beta", "gamma"]
    proc, frames = run(data, SFREQ, bands=bands)
    assert proc.health.bridged == pytest.approx(n_lost, rel=0.02)
    assert np.isfinite(frames["plv"][70:]).mean() > 0.95
    assert np.abs(np.nanmean(frames["plv"] - plv(clean, bands=bands), axis=(0, 2))).max() < 0.01


def test_a_channel_that_is_mostly_lost_is_bad():
    data = noise(len(TIMES), 3)
    data[np.arange(len(data)) % 24 < 12, 2] = np.nan
    proc, frames = run(data, SFREQ)
    assert proc.health.bad_channels == {"ch2": "too many losses"}
    assert np.isnan(frames["plv"][:, 0, 1:]).all()


@pytest.mark.parametrize("junk", [np.inf, 1e30, -1e12, 1e5, 3000])
@pytest.mark.parametrize("at", [0, 5, 10 * SFREQ])
def test_junk_leaves_no_trace(junk, at):
    clean = noise(len(TIMES), 3)
    data = clean.copy()
    data[at] = junk
    measures = ["plv", "coh", "wpli"]
    frames, expected = (run(values, SFREQ, measures=measures)[1] for values in (data, clean))
    later = frames.times > at / SFREQ + 3.4
    for measure in measures:
        np.testing.assert_allclose(frames[measure][later], expected[measure][later], atol=1e-3)
    assert junk == 3000 or np.nanmax(np.abs(frames["plv"] - expected["plv"])) < 0.06


def test_a_sudden_new_offset_gives_nan_and_then_the_clean_value():
    clean = noise(len(TIMES), 2)
    frames, expected = run(clean + 1e5 * (TIMES > 10)[:, None], SFREQ)[1], plv(clean)
    assert np.nanmax(np.abs(frames["plv"] - expected)) < 0.03
    assert np.isfinite(frames["plv"][frames.times > 14]).all()
