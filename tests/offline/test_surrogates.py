"""Synchrony between people, ranked among shifts in time."""

import numpy as np
import pytest

import rtsync
from rtsync import Settings
from rtsync.measures import MEASURES
from rtsync.offline.compare.shifting import can_be_shifted
from rtsync.offline.compare.surrogates import Ranks, rank_among_shifts
from rtsync.report.surrogates import render
from tests.experiment import EPOCH, SFREQ, write_xdf
from tests.oracles import noise, rhythm
from tools.validation import compare as validation

PEOPLE = Settings(people={"a": "A", "b": "B"})
LABELS = ("C3", "C4", "O1")


def together(path, *people):
    return write_xdf(path, {name: (LABELS, eeg, EPOCH) for name, eeg in zip("ABC", people, strict=False)})


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """The two C3 share a rhythm, 20 ms apart. Both O1 follow a steady flicker, which is no exchange."""
    first, second = noise(60 * SFREQ, 3), noise(60 * SFREQ, 3, 1)
    shared, flicker = 8 * rhythm(len(first), 1, SFREQ, (8, 12), 2)[:, 0], np.sin(2 * np.pi * np.arange(len(first)) / 10)
    first += np.c_[shared, 0 * shared, 8 * flicker]
    second += np.c_[np.roll(shared, 2), 0 * shared, 8 * flicker]
    return together(tmp_path_factory.mktemp("pair") / "pair.xdf", first, second)


def test_the_shared_rhythm_passes_and_the_flicker_does_not(pair, caplog):
    groups = {"<b>": "a.C3-b.C3", "flicker": "a.O1-b.O1", "own": "a.C3-a.C4"}
    result = rank_among_shifts(pair, PEOPLE.replace(groups=groups, measures="plv,power"), 99)
    (ranking,) = result.rankings
    assert ranking.overall.p[0] == 0.01
    assert [ranking.pair_names[index] for index in np.flatnonzero(ranking.pairs.passes)] == [("a.C3", "b.C3")]
    assert ranking.groups.value[1] > 0.8
    assert ranking.groups.passes.tolist() == [True, False, False]
    assert "the group own has a pair on one head" in caplog.text
    assert "power cannot be ranked" in caplog.text
    assert "is higher than when they are shifted" in ranking.headline
    page = render(result)
    assert page.count("data:image/png") == 2
    assert "1 passes after a correction for their number: &lt;b&gt;" in page


def test_every_measure_is_the_processors(pair):
    settings = PEOPLE.replace(measures=list(filter(can_be_shifted, MEASURES)), pairs="between", rate=2)
    frames = rtsync.analyze(pair, settings)
    for ranking in rank_among_shifts(pair, settings, 1).rankings:
        values, kind = frames[ranking.measure][:, 0], MEASURES[ranking.measure]
        means = np.nanmean((values < 0.05) + 0 * values if kind.scale == "p" else values, axis=0)
        # Chance levels are learnt in coarser steps, and longer filters warm up later.
        exact = kind.family not in ("chance", "wavelet", "slope")
        tolerance = 1e-3 if exact else 0.04 * max(1, np.abs(means).max())
        expected = kind.strength(means) if kind.directed else means
        np.testing.assert_allclose(ranking.pairs.value, expected, atol=tolerance, err_msg=ranking.measure)


def test_a_shift_is_that_of_the_setting(pair):
    """With four shifts there are five places, so the first undoes a control that is a fifth of the stretch."""
    result = rank_among_shifts(pair, PEOPLE.replace(shifts={"a": 9.6}), 4)
    assert result.seconds / 5 == pytest.approx(9.6, abs=0.05)
    assert "p cannot be under 0.2" in result.warnings[0]
    assert (result.rankings[0].pairs.draws[:, 0] > 0.5).tolist() == [False, True, False, False, False]


def test_ranks_are_calibrated_and_corrected_for_the_number_of_columns():
    draws = np.random.default_rng(0).gamma(3, size=(1000, 20, 30)) * np.arange(1, 31)
    ranks = [Ranks(one) for one in draws]
    assert np.mean([one.p <= 0.05 for one in ranks]) == pytest.approx(0.05, abs=0.005)
    assert np.mean([one.passes.any() for one in ranks]) == pytest.approx(0.05, abs=0.02)
    assert Ranks(np.ones((20, 1))).p[0] == 1


def test_bad_time_moves_with_its_channel(tmp_path):
    first, second = noise(40 * SFREQ, 3), noise(40 * SFREQ, 3, 1)
    second[1000:2500, 0], second[:, 2] = 0, 0
    (ranking,) = rank_among_shifts(together(tmp_path / "bad.xdf", first, second), PEOPLE, 19).rankings
    draws = ranking.pairs.draws.reshape(20, 3, 3)
    assert np.isnan(draws[..., 2]).all()
    assert draws[..., 0].mean() == pytest.approx(rtsync.design(SFREQ)[0].chance, abs=0.02)
    assert np.isfinite(ranking.overall.p[0])


def test_no_two_of_three_people_keep_their_timing(tmp_path):
    eeg = noise(30 * SFREQ, 3)
    file = together(tmp_path / "three.xdf", *(eeg + noise(len(eeg), 3, seed) / 4 for seed in (1, 2, 3)))
    (ranking,) = rank_among_shifts(
        file, Settings(people={"a": "A", "b": "B", "c": "C"}, pairs="homologous"), 19
    ).rankings
    assert ranking.pairs.draws[0].min() > 0.8 > 0.4 > ranking.pairs.draws[1:].max()


@pytest.mark.parametrize(
    ("settings", "duration", "message"),
    [
        (Settings(), None, "--person NAME=STREAM"),
        (PEOPLE.replace(pairs="within"), None, "--pairs between"),
        (PEOPLE.replace(measures="ridge"), None, "choose from plv"),
        (PEOPLE, 8, "use a longer recording"),
    ],
)
def test_what_cannot_be_shifted(pair, settings, duration, message):
    with pytest.raises(ValueError, match=message):
        rank_among_shifts(pair, settings, 19, duration)


def test_strangers_do_not_pass_but_one_head_twice_does(data):
    (first, sfreq), (second, _) = (validation.eeg_of(data / f"S00{n}R03.edf") for n in (1, 3))
    assert not validation.ranked(first[:5000], second[1000:6000], sfreq).pairs.passes.any()
    assert validation.ranked(first[:5000], first[:5000] + second[1000:6000], sfreq).overall.p[0] == 0.01
