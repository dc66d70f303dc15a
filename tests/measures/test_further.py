"""``dpli``, ``psi``, ``aec``, ``ccorr``, ``power`` and ``pac``."""

import warnings
from itertools import combinations

import numpy as np
import pytest
from scipy import signal

import rtsync
from tests.oracles import names, noise, pink, read_edf, rhythm, rms, run
from tools.validation import measures as validate_measures


def analytic(taps, data):
    return signal.fftconvolve(data, taps[:, None], axes=0)[: len(data)]


def aec(x, y):
    def one_way(x, y):
        return abs(np.corrcoef(np.abs((x * y.conj()).imag) / np.abs(y), np.abs(y))[0, 1])

    return (one_way(x, y) + one_way(y, x)) / 2


def ccorr(x, y):
    a, b = np.angle(x), np.angle(y)
    difference, total = np.exp(1j * (a - b)).mean(), np.exp(1j * (a + b)).mean()
    m, n = (np.angle(total) + np.angle(difference)) / 2, (np.angle(total) - np.angle(difference)) / 2
    return (abs(difference) - abs(total)) / (2 * np.sqrt(np.mean(np.sin(a - m) ** 2) * np.mean(np.sin(b - n) ** 2)))


def dpli(x, y):
    return np.mean((x * y.conj()).imag > 0)


@pytest.mark.parametrize("definition", [aec, ccorr, dpli])
@pytest.mark.parametrize(("sfreq", "band", "window"), [(100, "alpha", 2), (1000, "alpha", 10), (500, "beta", 4)])
def test_they_agree_with_plain_numpy(definition, sfreq, band, window):
    measure, data = definition.__name__, pink(30 * sfreq, 18)
    data[:, 17] += np.roll(data[:, 0], sfreq // 50)
    chosen = [*combinations((0, 1, 17), 2), (17, 16)]
    pairs = [(f"ch{first}", f"ch{second}") for first, second in chosen]
    proc, frames = run(data, sfreq, measures=measure, bands=band, window=window, rate=1, pairs=pairs)
    z, warm = analytic(proc.impulse_response(0), data), frames.times > proc.warm_up
    windows = [z[end - window * sfreq : end] for end in np.round(frames.times[warm] * sfreq + 1).astype(int)]
    expected = [[definition(part[:, first], part[:, second]) for first, second in chosen] for part in windows]
    assert rms(frames[measure][warm, 0] - expected) < (1e-4 if sfreq == 100 else 0.005)


@pytest.mark.parametrize("frequency", [39.0625, 41.6667])
def test_ccorr_holds_where_the_sum_of_two_phases_would_alias(frequency):
    phase = 2 * np.pi * frequency * np.arange(10_000) / 500
    data = np.column_stack([np.sin(phase), np.sin(phase - 1)])
    assert run(data, 500, measures="ccorr", bands="38-42", window=10)[1]["ccorr"][-1] == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize(("band", "width"), [("alpha", 4), ("beta", 18), ("delta", 3), ("10-11", 1)])
def test_psi_of_a_delay_is_the_phase_that_it_turns_across_the_band(band, width):
    source = noise(25_000, 1)[:, 0]
    frames = run(np.column_stack([source, np.roll(source, 5)]), 250, measures="psi", bands=band, window=40, rate=0.2)[1]
    # In delta the lowest filter is lopsided, since it keeps clear of 0 Hz.
    assert np.nanmean(frames["psi"]) == pytest.approx(2 * np.pi * width * 0.02, rel=0.12)


def test_the_first_channel_leading_is_above_the_centre():
    source = rhythm(5000, 1, 250, (6, 14))[:, 0]
    frames = run(np.column_stack([source, np.roll(source, 4)]), 250, measures="dpli,psi", window=8)[1]
    assert frames["dpli"][-1] > 0.97 and frames["psi"][-1] > 0.25
    assert frames["dpli", "alpha", "ch1", "ch0"][-1] < 0.03


@pytest.mark.parametrize("gain", [1, -0.3])
def test_copies_have_defined_values(gain):
    frames = run(noise(3000, 1) * [1, gain], 250, measures="dpli,psi,aec,ccorr")[1]
    for measure, expected in {"dpli": 0.5, "psi": 0, "aec": 0, "ccorr": 1}.items():
        assert frames[measure][120:] == pytest.approx(expected, abs=2e-3), measure


def test_aec_finds_a_shared_envelope_and_not_a_shared_source():
    carriers = rhythm(60_000, 3, 250, (8, 12))
    envelope = 1.1 + np.sin(2 * np.pi * 0.2 * np.arange(60_000) / 250)
    data = np.column_stack([envelope * carriers[:, 0], envelope * carriers[:, 1], carriers[:, 2], carriers[:, 2]])
    data[:, 3] += 0.5 * rhythm(60_000, 1, 250, (8, 12), seed=1)[:, 0]
    frames = run(data, 250, measures="aec", window=30, rate=0.1, pairs="ch0-ch1,ch2-ch3")[1]
    shared_envelope, shared_source = np.nanmean(frames["aec"][:, 0], axis=0)
    assert shared_envelope > 0.35 and shared_source < 0.1


def test_aec_of_constant_envelopes_is_0():
    phase = 2 * np.pi * np.arange(5000)[:, None] / 250 * [10, 10, 10.7] + [0, 1, 2]
    assert (run(np.sin(phase), 250, measures="aec")[1]["aec"][100:] == 0).all()


@pytest.mark.parametrize("kind", ["linear", "minimum"])
def test_power_is_the_mean_square_of_the_filtered_signal(kind):
    data = pink(10_000, 3) * [1, 1e-6, 1e6] + [800, 0, 0]
    proc, frames = run(data, 500, measures="power", filter=kind, rate=7)
    squares = np.abs(analytic(proc.impulse_response(0), data)) ** 2 / 2
    expected = [squares[end - 1000 : end].mean(axis=0) for end in np.arange(30, len(frames) + 1) * proc.hop]
    np.testing.assert_allclose(frames["power"][29:, 0], expected, rtol=0.005)


def test_power_of_a_sine_is_half_its_squared_amplitude_in_its_own_band():
    data = np.sin(2 * np.pi * np.arange(2000)[:, None] / 250 * [10, 20]) * [4, 10]
    frames = run(data, 250, measures="power", bands="alpha,beta")[1]
    assert frames["power"][-1] == pytest.approx(np.array([[8, 0], [0, 50]]), rel=0.06, abs=0.01)
    assert frames["power", "beta", "ch1"][-1] == frames["power"][-1, 1, 1]


def test_measures_for_channels_follow_the_spatial_map_and_leave_out_a_reference():
    data, settings = noise(1500, 3), {"measures": "power,pac", "bands": "gamma"}
    expected = run(data[:, :2] - data[:, 2:], 250, **settings)[1]
    weights = {"left": {"ch0": 1, "ch2": -1}, "right": {"ch1": 1, "ch2": -1}}
    mapped = run(data, 250, spatial=weights, **settings)[1]
    proc = rtsync.Processor(250, names(3), rtsync.Settings(reference="ch2", **settings), reference_only=["ch2"])
    referenced = proc.push(data)
    assert (mapped.channels, referenced.channels) == (["left", "right"], ["ch0", "ch1"])
    for frames in (mapped, referenced):
        for measure in expected.measures:
            np.testing.assert_allclose(frames[measure][-20:], expected[measure][-20:], rtol=1e-3, equal_nan=False)


def nested(depths, sfreq=500, seconds=40):
    """A wandering theta rhythm, and 37.5 Hz whose amplitude follows its phase to each of the given depths."""
    slow = signal.hilbert(rhythm(seconds * sfreq, 1, sfreq, (4.8, 6.5)), axis=0)
    carrier = np.sin(2 * np.pi * 37.5 * np.arange(len(slow))[:, None] / sfreq)
    return 3 * slow.real + (1 + np.multiply(depths, np.cos(np.angle(slow) - 1))) * carrier


@pytest.mark.parametrize("kind", ["linear", "minimum"])
def test_pac_is_half_the_depth_of_the_modulation(kind):
    frames = run(nested([0, 0.4, 0.8]), 500, measures="pac", bands="gamma", window=10, filter=kind)[1]
    assert np.nanmean(frames["pac"][:, 0], axis=0) == pytest.approx([0, 0.2, 0.4], abs=0.035)


@pytest.mark.parametrize(("band", "phase_band"), [("gamma", "theta"), ("beta", "delta"), ("30-80", "alpha")])
def test_pac_agrees_with_plain_numpy_with_the_delays_matched(band, phase_band):
    data = nested([0, 0.8]) + pink(20_000, 2) / 10
    proc, frames = run(data, 500, measures="pac", bands=band, phase_band=phase_band, window=4, rate=1)
    filters = run(data[:1], 500, bands=[band, phase_band])[0]
    fast, slow = (signal.fftconvolve(data, filters.impulse_response(n)[:, None], "same", axes=0) for n in (0, 1))
    warm, expected = frames.times > proc.warm_up, []
    for middle in np.round((frames.times[warm] - proc.delay[0]) * 500).astype(int):
        envelope, phase = np.abs(fast[middle - 1000 : middle + 1000]), np.angle(slow[middle - 1000 : middle + 1000])
        expected.append(np.abs((envelope * np.exp(1j * phase)).mean(axis=0)) / envelope.mean(axis=0))
    assert rms(frames["pac"][warm, 0] - expected) < 0.004


def test_pac_is_nan_in_a_band_too_narrow_and_refused_if_all_are(caplog):
    frames = run(nested([0, 0.8], seconds=6), 500, measures="pac", bands="alpha,gamma")[1]
    assert np.isnan(frames["pac"][:, 0]).all() and np.isfinite(frames["pac"][-1, 1]).all()
    assert "alpha: pac needs a band above 8 Hz and at least 12 Hz wide" in caplog.text
    for bands in ("alpha", "4-40"):
        with pytest.raises(ValueError, match="pac needs a band .* --phase-band"):
            run(noise(1, 2), 500, measures="pac", bands=bands)


@pytest.mark.parametrize(("measure", "least", "most"), [("dpli", 0.95, 0.03), ("psi", 0.95, 0.05), ("aec", 0.85, 0.05)])
def test_they_agree_with_mne_connectivity(measure, least, most, data):
    eeg = read_edf(data / "Subject00_2.edf")[:15_000, ::3]
    correlation, distance = validate_measures.agreement(*validate_measures.against_peer(measure, eeg))
    assert correlation > least and distance < most


def test_the_oracle_for_aec_is_mne_connectivitys():
    with warnings.catch_warnings(action="ignore"):
        from mne_connectivity import envelope_correlation
    x, y = signal.hilbert(rhythm(1000, 2, 250), axis=0).T
    assert envelope_correlation([np.array([x, y])]).get_data("dense")[0, 0, 1, 0] == pytest.approx(aec(x, y))


def test_the_oracle_for_ccorr_is_hypyps():
    with warnings.catch_warnings(action="ignore"):
        sync = pytest.importorskip("hypyp.sync")
    x, y = signal.hilbert(rhythm(1000, 2, 250), axis=0).T
    theirs = sync.ACCorr(show_progress=False).compute(np.array([[[x, y]]]), 1000, (0, 1, 3, 2))
    assert theirs[0, 0, 0, 1] == pytest.approx(ccorr(x, y))


def test_power_agrees_with_welch(data):
    ours, theirs = validate_measures.against_peer("power", read_edf(data / "Subject00_2.edf"))
    assert np.median(ours / theirs) == pytest.approx(1, abs=0.1)
    assert validate_measures.agreement(ours, theirs)[0] > 0.98
