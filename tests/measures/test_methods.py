"""Wavelet coherence, ridges and EMD."""

import numpy as np
import pytest
import pywt
from matplotlib import pyplot
from scipy import signal

import rtsync
from rtsync import Processor, Settings
from rtsync.measures import wavelet
from tests.oracles import names, noise, pink, rhythm, rms, run
from tools.validation import signals as validate

METHODS = ["msc", "ridge", "ridge_plv", "emd_plv"]
SEGMENTS = ((2, -30), (80, 90), (40, -135), (10, 60))


def tone(frequency, seconds, sfreq=256, degrees=0):
    return np.sin(2 * np.pi * frequency * np.arange(seconds * sfreq) / sfreq + np.radians(degrees))


def four_segments(seconds):
    first = np.concatenate([tone(frequency, seconds, degrees=degrees) for frequency, degrees in SEGMENTS])
    second = np.concatenate([tone(frequency, seconds) for frequency, _ in SEGMENTS])
    return np.column_stack([first, second]) + noise(len(first), 2) / 200


def test_a_delayed_noisy_copy_scores_well_above_a_stranger():
    means = validate.method_means(validate.copy_and_stranger(120), METHODS)
    assert all(copy > 1.8 * stranger for copy, stranger in means.values())
    assert means["ridge"][1] < 0.1 < 0.15 < means["ridge"][0]


@pytest.mark.parametrize("sfreq", [128, 500])
def test_every_method_works_in_every_band_and_gives_nan_for_a_dead_channel(sfreq):
    data = noise(24 * sfreq, 3)
    data[:, 1], data[:, 2] = data[:, 0], 5
    bands = ["delta", "theta", "alpha", "beta", "gamma"]
    proc, frames = run(data, sfreq, measures=[*METHODS, "msc_phase"], bands=bands, rate=1)
    for measure in frames.measures:
        assert np.isnan(frames[measure][:2]).all()
        assert np.isnan(frames[measure][:, :, 1:]).all()
        assert np.isfinite(frames[measure][frames.times > proc.warm_up, :, 0]).any(axis=0).all(), measure
    for measure, expected in (("msc", 1), ("msc_phase", 0), ("emd_plv", 1)):
        assert np.nanmax(np.abs(frames[measure] - expected)) < 1e-4


@pytest.mark.parametrize("band", ["alpha", "gamma"])
def test_offsets_and_mains_do_not_reach_the_methods(band):
    clean = noise(20 * 500, 2)
    dirty = clean + [190_000, -800] + 1000 * tone(50, 20, 500)[:, None]
    one, other = (run(data, 500, measures=METHODS, bands=[band], rate=2)[1] for data in (clean, dirty))
    assert max(rms(one[measure] - other[measure]) for measure in METHODS) < 0.02


@pytest.mark.parametrize("measure", ["msc", "ridge_plv", "emd_plv"])
def test_the_stated_delay_is_true(measure):
    data = np.column_stack([tone(10, 24), np.r_[tone(10, 12), tone(10, 12, degrees=180)]]) + noise(24 * 256, 2) / 1000
    proc, frames = run(data, 256, measures=measure)
    assert frames.times[np.nanargmin(frames[measure][:, 0, 0])] - proc.delay[0] == pytest.approx(12, abs=0.12)


def test_the_four_segments_have_the_papers_phases():
    bands = ["delta", "70-90", "gamma", "alpha"]
    proc, frames = run(four_segments(20), 256, measures=["msc", "msc_phase"], bands=bands)
    for index, (_, degrees) in enumerate(SEGMENTS):
        middle = np.searchsorted(frames.times - proc.delay[index], 20 * index + 10)
        assert np.degrees(frames["msc_phase"][middle, index, 0]) == pytest.approx(degrees, abs=5)
        assert frames["msc"][middle, index, 0] > 0.95


def test_the_map_shows_the_four_segments():
    chart = rtsync.coherence_map(*four_segments(20).T, 256, (1.5, 96))
    for index, (frequency, degrees) in enumerate(SEGMENTS):
        at = np.abs(chart.frequencies - frequency).argmin(), np.searchsorted(chart.times, 20 * index + 10)
        assert (np.degrees(chart.phase[at]), chart.msc[at]) == pytest.approx((degrees, 1), abs=5, rel=0)
        assert chart.msc[at] > 0.95
    assert np.nanmean(chart.msc[chart.frequencies > 20][:, chart.times < 18]) < 0.3
    _, arrows = chart.plot().collections
    assert np.hypot(arrows.U, arrows.V) == pytest.approx(1, abs=1e-5)
    pyplot.close()


def test_the_sub_band_is_pywavelets_own():
    impulse = np.zeros(2048)
    impulse[1024] = 1
    _, fifth, fourth, *_ = pywt.mra(impulse, "db8", 5, transform="swt")
    expected = np.abs(np.fft.rfft(fourth + fifth))
    np.testing.assert_allclose(
        wavelet.subband_gain(256, range(4, 6), np.fft.rfftfreq(2048, 1 / 256)), expected, atol=1e-9
    )


def test_msc_is_the_peak_of_morlet_coherence_in_plain_numpy():
    data = pink(256 * 32, 2)
    data[:, 1] += np.roll(data[:, 0], 5)
    proc, frames = run(data, 256, measures="msc")
    parts = pywt.mra(data, "db8", 4, axis=0, transform="swt")[1]
    times, lag, spectra = np.arange(-256, 257) / 256, round((proc.delay[0] - 1) * 256), []
    for centre in wavelet.centres(8, 12):
        morlet = np.exp(2j * np.pi * centre * times - 0.5 * (2 * np.pi * centre * times / 6) ** 2)
        x, y = signal.fftconvolve(parts, morlet[:, None], "same", axes=0).T
        cross, xx, yy = (np.convolve(term, np.ones(512))[: len(x)] for term in (x * y.conj(), abs(x) ** 2, abs(y) ** 2))
        spectra.append(abs(cross) ** 2 / xx / yy)
    assert rms(frames["msc"][:, 0, 0] - np.max(spectra, axis=0)[np.round(frames.times * 256).astype(int) - lag]) < 0.01


@pytest.mark.parametrize("frequency", [8.3, 11.7])
def test_a_band_across_two_sub_bands_keeps_both_halves(frequency):
    proc, frames = run(tone(frequency, 30, 160)[:, None] + noise(30 * 160, 2) / 10, 160, measures="msc")
    assert np.nanmean(frames["msc"]) > 0.8
    assert "db8 sub-bands span 5-20 Hz" in rtsync.design(160, proc.settings)[0].notes[0]


def test_each_band_may_have_its_own_window():
    data = noise(5000, 2)
    frames = run(data, 256, measures=["msc", "plv"], bands="theta,gamma", band_windows={"theta": 4, "gamma": 0.5})[1]
    for index, window in enumerate((4, 0.5)):
        alone = run(data, 256, measures=frames.measures, bands=frames.bands[index], window=window)[1]
        assert all(np.array_equal(alone[m][:, 0], frames[m][:, index], equal_nan=True) for m in frames.measures)


def test_the_ridge_follows_a_chirp():
    chirp = signal.chirp(np.arange(30 * 256) / 256, 6, 30, 24)
    times, ridges = rtsync.ridge_frequency(chirp, 256, Settings(bands=["5-25"]))
    inner = (times > 2) & (times < 28)
    assert np.abs(ridges[inner, 0, 0] - (6 + 0.6 * times[inner])).max() < 0.1


def test_the_next_ridge_is_found_without_the_first():
    data = np.column_stack([2 * tone(7, 10) + tone(22, 10), tone(7, 10) + 2 * tone(22, 10)])
    found = [
        np.nanmedian(rtsync.ridge_frequency(data, 256, Settings(bands="4-30", ridge_rank=rank))[1], axis=0)
        for rank in (1, 2)
    ]
    np.testing.assert_allclose(found, [[[7, 22]], [[22, 7]]], atol=0.11)


def test_ridge_is_the_papers_share_counted_from_the_windows_start():
    # Ridges 0.1 Hz apart agree only while 2 pi 0.1 t < 0.05 pi: for 0.25 s of the 2 s.
    data = np.column_stack([tone(10, 10), tone(10, 10, degrees=70), tone(10.1, 10), tone(11, 10), tone(14, 10)])
    np.testing.assert_allclose(
        run(data, 256, measures="ridge")[1]["ridge"][-1, 0, :4], [1, 0.125, 0.0125, np.nan], atol=0.005
    )


def test_ridge_is_the_same_after_an_hour_as_after_a_minute():
    minute = rhythm(60 * 128, 3, 128)
    proc = Processor(128, names(3), Settings(measures=["ridge", "ridge_plv"], rate=1))
    first, *_, last = (proc.push(minute) for _ in range(61))
    for measure in first.measures:
        np.testing.assert_allclose(last[measure][5:], first[measure][5:], atol=1e-5)


def test_independent_pink_noise_is_not_coupled():
    for data in (pink(256 * 60, 4), np.cumsum(noise(256 * 60, 4), axis=0)):
        assert np.nanmean(run(data, 256, measures="ridge", rate=2)[1]["ridge"]) < 0.05


def test_modes_sum_back_and_two_tones_come_apart():
    fast, slow, inner = tone(24, 8), 2 * tone(5, 8), np.s_[256:-256]
    result = rtsync.emd(fast + slow + 3, 256)
    np.testing.assert_allclose(result.modes.sum(axis=0) + result.residue, fast + slow + 3, atol=1e-12)
    assert rms((result.modes[:2] - [fast, slow])[:, inner]) < 0.06
    assert np.median(result.frequency[:2, inner], axis=1) == pytest.approx([24, 5], abs=0.2)
    assert np.median(result.energy[:2, inner], axis=1) == pytest.approx([1, 4], rel=0.06)
    assert rms(np.cos(result.phase[0, inner]) - fast[inner]) < 0.05
    assert len(rtsync.emd(np.arange(50.0), 256).modes) == 0


def test_modes_agree_with_emd_signal_away_from_the_ends():
    from PyEMD import EMD

    data = pink(4096, 1)[:, 0]
    theirs = EMD(FIXE=10).emd(data)
    assert rms((rtsync.emd(data, 256).modes[:3] - theirs[:3])[:, 1000:-1000]) < 1e-3 * data.std()


@pytest.mark.parametrize("frequency", [3, 25])
def test_a_band_with_no_mode_is_nan(frequency):
    data = np.column_stack([tone(10, 10), tone(frequency, 10), tone(10, 10, degrees=40)])
    np.testing.assert_allclose(
        run(data, 256, measures="emd_plv", rate=2)[1]["emd_plv"][-1, 0], [np.nan, 1, np.nan], atol=1e-3
    )


def test_modes_are_matched_by_frequency_not_by_number():
    data = np.column_stack([tone(10, 10), tone(10, 10, degrees=40) + tone(37, 10)])
    assert run(data, 256, measures="emd_plv", rate=2)[1]["emd_plv"][-1, 0, 0] > 0.98
