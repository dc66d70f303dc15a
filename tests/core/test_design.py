import re

import numpy as np
import pytest

import rtsync
from tests.oracles import noise, run


def notes(**settings):
    return rtsync.design(250, rtsync.Settings(**settings))[0].notes


def test_the_phase_of_wavelet_coherence_alone_gives_its_sub_bands():
    (note,) = notes(measures="msc_phase")
    assert "sub-bands span 7.812-15.62 Hz" in note


def test_the_price_of_wide_edges_is_what_a_sinusoid_shows():
    assert notes(filter="minimum") == ()
    (note,) = notes(filter="minimum", transition=4)
    _, quick, slow, low, high, usual_low, usual_high = map(float, re.findall(r"\d[\d.]*", note))
    assert quick <= 0.17 < slow
    assert low < usual_low < 8 < 12 < usual_high < high
    tones = np.sin(2 * np.pi * np.outer(np.arange(2000) / 250, [10, low, high]))
    power = run(tones, 250, filter="minimum", transition=4, measures="power")[1]["power"][-1, 0]
    assert np.sqrt(power[1:] / power[0]) == pytest.approx(0.1, abs=0.02)


def test_ridge_plv_states_no_level_and_the_deviates_state_a_normal_one():
    (alpha,) = rtsync.design(250, rtsync.Settings(measures="ridge_plv,plv_z,ciplv_z"))
    assert alpha.levels.keys() == {"plv", "plv_z", "ciplv_z"}
    assert "5%" not in alpha.notes[0]
    frames = run(noise(50_000, 8), 250, measures="plv_z,ciplv_z", rate=1)[1]
    for name in frames.measures:
        assert alpha.levels[name] == pytest.approx(
            (np.nanmean(frames[name]), np.nanquantile(frames[name], 0.95)), abs=0.08
        )
