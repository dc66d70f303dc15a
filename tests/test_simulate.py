import numpy as np
import pytest

import rtsync
from rtsync.simulate import Simulator

EVERYTHING = {"conduction": True, "blinks": 6, "muscle": 4}


@pytest.mark.parametrize("people", [(), ("a", "b")])
def test_the_output_does_not_depend_on_how_it_is_read(people):
    one, other = (Simulator(seed=3, people=people, **EVERYTHING) for _ in range(2))
    np.testing.assert_array_equal(np.vstack([one.read(size) for size in (1, 0, 4000, 7, 2992)]), other.read(7000))
    assert one.artefacts == other.artefacts != []


def test_conduction_fools_plv_and_the_lagged_test_finds_the_planted_pairs():
    sim = Simulator(seed=1, conduction=True, period=100)
    proc = rtsync.Processor(sim.sfreq, sim.ch_names, rtsync.Settings(measures="plv_p,ciplv_p", window=4, rate=1))
    frames = proc.push(sim.read(250 * 60))
    planted = np.array([set(pair) in map(set, sim.coupled) for pair in proc.pairs])
    lagged = rtsync.significant(frames["ciplv_p"][6:, 0])
    assert (frames["plv_p"][6:, 0, ~planted] < 0.05).mean() > 0.6
    assert lagged[:, planted].mean() > 0.9
    assert lagged[:, ~planted].mean() < 0.01


def test_artefacts_are_added_where_and_when_they_are_listed():
    sim = Simulator(seed=2, blinks=6, muscle=4)
    added = np.abs(sim.read(250 * 120) - Simulator(seed=2).read(250 * 120))
    kinds = [kind for _, kind in sim.artefacts]
    assert (kinds.count("blink"), kinds.count("muscle")) == pytest.approx((12, 8), abs=2)
    for start, kind in sim.artefacts:
        during = added[int(start * 250) :][:90]
        assert during[:, sim.ch_names.index("Fp1" if kind == "blink" else "T7")].max() > 100
    assert added[:, sim.ch_names.index("O2")].max() < 5
    assert (added.max(axis=1) > 0).mean() < 0.08


def test_people_are_coupled_between_heads_only_where_planted():
    sim = Simulator(seed=1, ch_names=["C3", "C4", "Pz"], people=["a", "b", "c"], period=100)
    proc = rtsync.Processor(sim.sfreq, sim.ch_names, rtsync.Settings(window=8, rate=1))
    plv = proc.push(sim.read(250 * 12))["plv"][-1, 0]
    found = [pair for pair, value in zip(proc.pairs, plv, strict=True) if value > 0.6]
    assert found == sim.coupled == [("a.C3", "b.C3"), ("a.Pz", "b.Pz"), ("b.C4", "c.C4")]
