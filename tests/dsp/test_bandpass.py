import numpy as np
import pytest

import rtsync
from rtsync.bands import NAMED_BANDS
from tests.oracles import names, pink, run
from tools.validation import measures as validate_measures
from tools.validation import signals as validate


def gain(taps, sfreq, frequencies):
    turns = np.outer(frequencies, np.arange(len(taps))) / sfreq
    return np.abs(np.exp(-2j * np.pi * turns) @ taps) / 2


def processor(sfreq, **settings):
    return rtsync.Processor(sfreq, names(2), rtsync.Settings(**settings))


@pytest.mark.parametrize("kind", ["linear", "minimum"])
@pytest.mark.parametrize("sfreq", [100, 128, 250, 500.6, 1000, 2048, 10_000])
def test_each_named_band_passes_itself_and_stops_the_rest(sfreq, kind):
    proc = processor(sfreq, bands=list(NAMED_BANDS), filter=kind)
    for band, (low, high) in NAMED_BANDS.items():
        taps = proc.impulse_response(band)
        inside = np.linspace(low + 0.75, high - 0.75, 15)
        outside = np.linspace(-sfreq / 2, sfreq / 2, 101)
        outside = np.r_[outside[(outside < low - 3) | (outside > high + 3)], low - 3, high + 3]
        assert np.abs(gain(taps, sfreq, inside) - 1).max() < 0.04
        assert gain(taps, sfreq, np.r_[-inside, outside]).max() < 0.015
        assert gain(taps, sfreq, [low, high]) == pytest.approx(0.86, abs=0.07)
        assert gain(taps, sfreq, [0])[0] < 1e-12
        mains = [sign * f + wander for f in (50, 60) for sign in (1, -1) for wander in (-0.1, 0, 0.1)]
        assert sfreq < 120 or gain(taps, sfreq, mains).max() < 1e-4


@pytest.mark.parametrize("sfreq", [142, 145, *np.geomspace(100, 10_000, 25).round().tolist()])
def test_alpha_delay_is_bounded_and_true(sfreq):
    delays = {}
    for kind in ("linear", "minimum"):
        proc = processor(sfreq, filter=kind)
        taps = proc.impulse_response(0)
        one, other = (np.exp(-2j * np.pi * f * np.arange(len(taps)) / sfreq) @ taps for f in (9.995, 10.005))
        delays[kind] = proc.delay[0] - 1
        assert delays[kind] == pytest.approx(np.angle(one / other) / (2 * np.pi * 0.01), abs=1e-3)
    assert delays["linear"] <= 0.7
    assert delays["minimum"] <= 0.4 * delays["linear"]


def test_minimum_phase_keeps_the_magnitude():
    frequencies = np.linspace(-30, 30, 301)
    linear, minimum = (processor(500, filter=kind).impulse_response(0) for kind in ("linear", "minimum"))
    assert np.abs(gain(linear, 500, frequencies) - gain(minimum, 500, frequencies)).max() < 0.003


def test_mains_inside_a_band_is_notched():
    taps = processor(1000, bands=["40-130"]).impulse_response(0)
    assert gain(taps, 1000, [50, 60, 100, 120]).max() < 1e-4
    assert gain(taps, 1000, [42, 55, 80, 110]) == pytest.approx(1, abs=0.04)
    european = processor(1000, bands=["40-130"], mains=50).impulse_response(0)
    assert gain(european, 1000, [50, 60]) == pytest.approx([0, 1], abs=0.04)


def test_a_band_on_the_mains_is_refused_until_mains_is_set():
    with pytest.raises(ValueError, match="--mains"):
        processor(500, bands=["48-52"])
    assert gain(processor(500, bands=["48-52"], mains=60).impulse_response(0), 500, [50])[0] > 0.96


@pytest.mark.parametrize("band", ["0.1-0.5", "0.5-45", "9.9-10.1", "70-200", "300-480"])
def test_unusual_bands(band):
    low, high = map(float, band.split("-"))
    taps = processor(1000, bands=[band], mains=0).impulse_response(0)
    assert gain(taps, 1000, np.linspace(low, high, 5)[1:-1]) == pytest.approx(1, abs=0.04)


def test_paper_filter_has_the_papers_length_and_warns_outside_its_range():
    assert len(processor(200, filter="paper").impulse_response(0)) == 51 + 489 - 1
    with pytest.warns(UserWarning, match="suits only 40-460 Hz"):
        processor(1000, filter="paper")


@pytest.mark.parametrize(
    ("bandwidth", "window", "expected"),
    [(0.02, 700, 0.202), (0.02, 250, 0.337), (0.01, 700, 0.271), (0.01, 1100, 0.214)],
)
def test_the_papers_low_and_high_synchrony(bandwidth, window, expected):
    low, high = validate.paper_pairs(bandwidth, window)
    (predicted,) = rtsync.design(200, rtsync.Settings(**validate.paper_settings(bandwidth, window)))
    assert (low, predicted.chance_rhythm) == pytest.approx((expected, expected), abs=0.015)
    assert high > 0.99


@pytest.mark.parametrize("sfreq", [100, 128, 200, 250, 256, 500, 1000, 2048, 10_000])
def test_wide_edges_are_quick_and_still_remove_offsets_and_mains(sfreq):
    proc = processor(sfreq, filter="minimum", transition=4)
    taps = proc.impulse_response(0)
    one, other = (np.exp(-2j * np.pi * f * np.arange(len(taps)) / sfreq) @ taps for f in (9.995, 10.005))
    assert proc.delay[0] - 1 == pytest.approx(np.angle(one / other) / (2 * np.pi * 0.01), abs=1e-3)
    assert proc.delay[0] - 1 <= 0.17
    assert gain(taps, sfreq, [9, 10, 11]) == pytest.approx(1, abs=0.04)
    assert gain(taps, sfreq, [-10, 1, 4, 16, 20, 30]).max() < 0.015
    assert gain(taps, sfreq, [0])[0] < 1e-12
    assert sfreq < 120 or gain(taps, sfreq, [-60, -50, 49.9, 50.1, 59.9, 60.1]).max() < 1e-4


def test_p_values_stay_calibrated_with_wide_edges():
    data = pink(250 * 240, 12) + 800 + 30 * np.sin(2 * np.pi * 50 * np.arange(250 * 240) / 250)[:, None]
    frames = run(data, 250, measures="plv_p,ciplv_p", filter="minimum", transition=4, rate=1)[1]
    for measure in frames.measures:
        assert np.mean(frames[measure][frames.times > 15] < 0.05) == pytest.approx(0.05, abs=0.012)


def test_wide_edges_find_a_coupling_sooner():
    usual, wide = (np.median(validate_measures.detection_times(width, 2, 600)) for width in (None, 4))
    assert wide < usual - 0.05


def test_a_band_gets_edges_no_wider_than_it_has_room_for(caplog):
    proc = processor(500, bands=[*NAMED_BANDS, "40-80"], transition=6)
    assert [plan.edge_width for plan in proc.plans] == pytest.approx([0.85, 3.4, 6, 6, 4.5, 1.8])
    assert [message.split(":")[0] for message in caplog.messages] == ["delta", "theta", "gamma", "40-80"]
    assert "theta: its edges are 3.4 Hz wide, not the 6 Hz of --transition" in caplog.text
    for band in proc.bands:
        assert gain(proc.impulse_response(band), 500, [0, 50, 60]).max() < 1e-4


def test_edges_that_cannot_be_made_are_refused():
    with pytest.raises(ValueError, match="--transition at least 0.25"):
        processor(500, transition=0.01)
    with pytest.raises(ValueError, match="drop --transition"):
        processor(200, filter="paper", transition=4)
