import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtsync
from rtsync import Frames, Processor, Settings
from rtsync.bands import NAMED_BANDS
from rtsync.measures import MEASURES
from tests.oracles import defining, names, noise, pink, read_edf, rms, run
from tools.validation import signals as validate


@pytest.mark.parametrize("sfreq", [100, 256, 1000, 2048, 10_000])
@pytest.mark.parametrize("kind", ["linear", "minimum"])
def test_every_band_is_close_to_the_defining_sum(sfreq, kind):
    data = noise(16 * sfreq, 3)
    proc, frames = run(data, sfreq, bands=list(NAMED_BANDS), filter=kind)
    for band in range(5):
        expected = defining(proc, data, band=band)
        assert rms(frames["plv"][:, band] - expected) < 0.005
        assert np.isnan(frames["plv"][:, band][np.isnan(expected)]).all()
        assert np.isnan(frames["plv"][:, band, 0]).sum() <= np.isnan(expected[:, 0]).sum() + 1


@pytest.mark.parametrize(("window", "rate"), [(0.05, 20), (0.25, 1000), (1.013, 7), (0.5, 0.4), (10, 97)])
def test_any_window_and_hop(window, rate):
    data = noise(30_000, 3)
    proc, frames = run(data, 1000, window=window, rate=rate)
    hop = round(1000 / rate)
    assert np.array_equal(frames.times, np.arange(hop - 1, 30_000, hop) / 1000)
    assert rms(frames["plv"][:, 0] - defining(proc, data)) < 0.005


def test_real_eeg_is_close_to_the_defining_sum(data):
    eeg = read_edf(data / "Subject00_2.edf")[:, ::3]
    proc, frames = run(eeg, 500, bands=list(NAMED_BANDS))
    for band in range(5):
        assert rms(frames["plv"][:, band] - defining(proc, eeg, band=band)) < 0.005


def test_real_eeg_agrees_with_a_zero_phase_pipeline(data):
    assert validate.zero_phase_correlation(read_edf(data / "Subject00_2.edf")) > 0.98


def test_many_channels_and_chosen_pairs_give_the_same_columns():
    data = noise(1500, 37)
    proc, everything = run(data, 250)
    assert proc.pairs[:2] == [("ch0", "ch1"), ("ch0", "ch2")]
    assert rms(everything["plv"][:, 0] - defining(proc, data)) < 0.005
    proc, some = run(data, 250, pairs=["ch36-ch2", ("CH5", "ch20"), "ch2-ch36"])
    assert proc.pairs == [("ch36", "ch2"), ("ch5", "ch20")]
    np.testing.assert_allclose(some["plv"][:, 0, 0], everything["plv", "alpha", "ch2", "ch36"], atol=1e-5)


@given(st.lists(st.integers(0, 2500), max_size=30), st.sampled_from([3, 20, 250]), st.integers(0, 9))
def test_chunking_changes_nothing(cuts, rate, seed):
    data = noise(2500, 3, seed).round() + 800
    data[900:912, 1] = np.nan
    data[1300:1312] = 0
    data[1500:1600, 2] = 7
    stamps = 100 + np.arange(2500) / 250
    stamps[1100:] += 12 / 250
    stamps[1800:] += np.random.default_rng(seed).uniform(0, 0.003, 700) + 0.048 * (np.arange(700) > 300)
    stamps[700] = 0
    measures = [name for name, kind in MEASURES.items() if rate == 3 or kind.family not in ("emd", "ridge")]
    settings = {"measures": measures if rate < 250 else ["plv", "plv_p"], "rate": rate, "window": 1}
    settings |= {"phase_band": "1-2"}
    whole = run(data, 250, stamps, reference="average", **settings)[1]
    proc = Processor(250, names(3), whole.settings)
    pieces = zip(np.split(data, sorted(cuts)), np.split(stamps, sorted(cuts)), strict=True)
    joined = Frames.concatenate([proc.push(*piece) for piece in pieces])
    assert np.array_equal(joined.times, whole.times)
    for measure in whole.measures:
        assert np.isfinite(whole[measure]).any()
        assert np.array_equal(joined[measure], whole[measure], equal_nan=True)


def test_a_day_ends_as_exact_as_it_began():
    hour = noise(360_000, 3)
    proc = Processor(100, names(3), Settings(rate=10, measures=["plv"]))
    first = proc.push(hour)
    for _ in range(23):
        last = proc.push(hour)
    assert last.times[-1] == pytest.approx(86_400 - 0.01)
    for measure in first.measures:
        assert np.abs(last[measure] - first[measure])[50:].max() < 1e-5
        assert rms(last[measure][:, 0] - defining(proc, hour, measure)) < 1e-5


@pytest.mark.parametrize("dtype", [np.int16, np.uint16, np.int64, np.float32, ">f8"])
def test_any_real_dtype_and_layout(dtype):
    data = noise(1500, 3).round() + 500
    odd = np.asfortranarray(data.astype(dtype))
    odd.flags.writeable = False
    assert np.array_equal(run(odd, 250)[1]["plv"], run(data, 250)[1]["plv"], equal_nan=True)


def test_frames_are_the_callers_to_keep():
    proc, frames = run(noise(1500, 3), 250)
    kept = frames["plv"].copy()
    proc.push(noise(1500, 3, seed=1))
    assert np.array_equal(frames["plv"], kept, equal_nan=True)
    assert (frames["plv"].dtype, frames.times.dtype) == (np.float32, np.float64)
    assert proc.push(np.empty((0, 3)))["plv"].shape == (0, 1, 3)


def test_a_coupling_shows_half_way_after_the_stated_delay():
    data = noise(20_000, 2) / 100
    times = np.arange(20_000) / 500
    data[:, 0] += np.sin(2 * np.pi * 10 * times)
    data[:, 1] += np.sin(2 * np.pi * 10 * times + np.pi / 2 * (times > 20))
    proc, frames = run(data, 500, measures=["phase"], rate=100)
    crossing = frames.times[np.argmax(frames["phase"][:, 0, 0] < -np.pi / 4)]
    assert crossing - proc.delay[0] == pytest.approx(20, abs=0.03)


@pytest.mark.parametrize("reference", ["average", ["ch1"], ["ch0", "ch3"]])
def test_reference(reference):
    data = pink(4000, 5) + 5 * pink(4000, 1, seed=1)
    proc, frames = run(data, 250, reference=reference)
    columns = range(5) if reference == "average" else [int(name[2]) for name in reference]
    expected = defining(proc, data - data[:, columns].mean(axis=1, keepdims=True))
    silent = np.array([reference == ["ch1"] and "ch1" in pair for pair in proc.pairs])
    assert np.isnan(frames["plv"][:, 0, silent]).all()
    assert np.isfinite(frames["plv"][-1, 0, ~silent]).all()
    assert rms((frames["plv"][:, 0] - expected)[:, ~silent]) < 0.005


def test_a_reference_channel_need_not_be_paired():
    data = noise(2000, 3)
    proc = Processor(250, ["C3", "C4", "M1"], Settings(reference="m1"), reference_only=["M1"])
    assert proc.pairs == [("C3", "C4")]
    assert rms(proc.push(data)["plv"][:, 0] - defining(proc, data[:, :2] - data[:, 2:])) < 0.005


def test_groups_are_means_of_their_pairs():
    groups = {"front-back": "frontal-occipital", "across": ["F4-F3", "O1-O2"]}
    settings = Settings(pairs="homologous", groups=groups, measures=["plv", "imcoh"])
    frames = Processor(250, ["F3", "F4", "O1", "O2"], settings).push(noise(1500, 4))
    long = [frames["plv", "alpha", front, back] for front in ("F3", "F4") for back in ("O1", "O2")]
    np.testing.assert_allclose(frames.group_means("plv")[:, 0, 0], np.mean(long, axis=0), rtol=1e-5)
    signed = (frames["imcoh"][:, 0, 1] - frames["imcoh"][:, 0, 0]) / 2
    np.testing.assert_allclose(frames.group_means("imcoh")[:, 0, 1], signed, atol=1e-6)


def test_labels_with_hyphens_can_be_paired():
    proc = Processor(250, ["Fp1-F7", "F7-T3", "Cz"], Settings(pairs="Fp1-F7-F7-T3, cz-F7-T3"))
    assert proc.pairs == [("Fp1-F7", "F7-T3"), ("Cz", "F7-T3")]


@pytest.mark.parametrize(
    ("chunk", "stamps", "message"),
    [
        (np.zeros((3, 100)), None, "transpose"),
        (np.zeros(3), None, "shape"),
        (np.zeros((5, 3), complex), None, "real numbers"),
        ([["a", "b", "c"]], None, "real numbers"),
        ([[1, 2, 3], [1, 2]], None, "rows"),
        (np.zeros((5, 3)), np.arange(5), "every chunk or with none"),
    ],
)
def test_a_bad_chunk_leaves_the_state_unharmed(chunk, stamps, message):
    data = noise(2000, 3)
    proc, _ = run(data[:1000], 250)
    with pytest.raises(ValueError, match=message):
        proc.push(chunk, stamps)
    assert np.array_equal(proc.push(data[1000:])["plv"], run(data, 250)[1]["plv"][1000 // 12 :])


@pytest.mark.parametrize("stamps", [np.arange(4), [0, 1, np.nan, 3, 4], 1.0])
def test_bad_timestamps(stamps):
    with pytest.raises(ValueError, match="5 finite numbers"):
        Processor(250, names(2)).push(noise(5, 2), stamps)


@pytest.mark.parametrize(
    ("sfreq", "channels", "settings", "message"),
    [
        (80, 2, {"bands": ["gamma"]}, "Nyquist"),
        (250, 2, {"window": 0.01}, "lengthen --window"),
        (250, 2, {"rate": 1000}, "lower --rate"),
        (0, 2, {}, "--sfreq"),
        (float("nan"), 2, {}, "--sfreq"),
        (1e9, 2, {}, "limit"),
        (250, 1, {}, "two channels"),
        (250, 100_000, {}, "limit of 2048"),
        (250, 2048, {"bands": list(NAMED_BANDS), "measures": ["plv", "pli"]}, "values, above the limit"),
        (1000, 2048, {"window": 600, "bands": "beta", "measures": "msc"}, "GiB"),
        (250, 3, {"pairs": "ch0-hc1"}, "did you mean 'ch1'"),
        (250, 3, {"pairs": "ch0-ch0"}, "two different"),
        (250, 3, {"pairs": "homologous"}, "no left-right pair"),
        (250, 3, {"reference": "Cz"}, "unknown channel 'Cz'"),
    ],
)
def test_refusals(sfreq, channels, settings, message):
    with pytest.raises(ValueError, match=message):
        Processor(sfreq, names(channels), Settings(**settings))


def test_a_copy_is_refused():
    with pytest.raises(TypeError, match="make a new one"):
        copy.deepcopy(Processor(250, names(2)))


def test_repeated_names_are_refused():
    with pytest.raises(ValueError, match="repeat: C3"):
        Processor(250, ["C3", "C4", "C3"])


@pytest.mark.parametrize(("sfreq", "channels"), [(50_000, 4), (250, 1024)])
def test_large_sources(sfreq, channels):
    data = noise(4 * sfreq, channels)
    proc, frames = run(data, sfreq, rate=1)
    assert rms(frames["plv"][:, 0, :1] - defining(proc, data[:, :2])) < 0.01


def test_the_simulator_couples_its_pairs_and_no_others():
    sim = rtsync.simulate.Simulator(seed=3)
    data = sim.read(16_000)
    again = rtsync.simulate.Simulator(seed=3)
    np.testing.assert_allclose(np.vstack([again.read(n) for n in (7, 0, 993)]), data[:1000])
    proc = Processor(sim.sfreq, sim.ch_names, Settings(measures=["plv", "phase"]))
    frames = proc.push(data)
    then = frames.times - proc.delay[0]
    on = sim.is_coupled(then - 1.2) & sim.is_coupled(then + 1.2) & (then > 2)
    off = ~sim.is_coupled(then - 1.2) & ~sim.is_coupled(then + 1.2) & (then > 2)
    for pair in sim.coupled:
        assert frames["plv", "alpha", *pair][on].mean() > 0.75
        assert frames["plv", "alpha", *pair][off].mean() < 0.4
        assert np.median(frames["phase", "alpha", *pair][on]) == pytest.approx(np.pi / 3, abs=0.15)
    assert frames["plv", "alpha", "C3", "O1"][on].mean() < 0.4
