import numpy as np
import pytest
from scipy import stats

from rtsync.offline import statistics
from tests.oracles import noise


def test_the_test_is_welchs():
    first, second = noise(20, 4), 2 * noise(7, 4, 1) + 5
    first[3, 0] = np.nan
    expected = stats.ttest_ind(first, second, equal_var=False, nan_policy="omit").pvalue
    np.testing.assert_allclose(statistics.contrast(first, second).p, expected)


def test_too_few_units_or_no_spread_give_no_number():
    assert np.isnan(statistics.contrast(noise(2, 1), noise(9, 1))).all()
    assert np.isnan(statistics.contrast(np.zeros((9, 1)), np.ones((9, 1)))).all()


@pytest.mark.parametrize(("sizes", "true"), [((8, 8), 0.0), ((26, 8), 0.8), ((15, 15), 3.0)])
def test_the_effect_is_unbiased_and_its_interval_holds_it_in_95_of_100(sizes, true):
    found = statistics.contrast(noise(sizes[0], 10_000), noise(sizes[1], 10_000, 1) + 10 * true)
    assert found.effect.mean() == pytest.approx(true, abs=0.02)
    assert np.mean((found.low < true) & (true < found.high)) == pytest.approx(0.96, abs=0.02)


def test_adjusted_p_is_scipys_without_the_untested():
    p = np.random.default_rng(0).uniform(size=50) ** 3
    adjusted = statistics.adjusted(np.insert(p, 7, np.nan))
    assert np.isnan(adjusted[7])
    np.testing.assert_allclose(np.delete(adjusted, 7), stats.false_discovery_control(p))


@pytest.mark.parametrize("circular", [False, True])
def test_a_running_mean_is_that_of_the_whole(circular):
    values = noise(30, 3) / 5
    values[4:20, 0] = values[:, 2] = np.nan
    running = statistics.RunningMean((3,), circular)
    for piece in np.split(values, [0, 3, 11]):
        running.add(piece)
    known = [column[np.isfinite(column)] for column in values.T[:2]]
    expected = [stats.circmean(column, np.pi, -np.pi) if circular else column.mean() for column in known]
    np.testing.assert_allclose(running.value, [*expected, np.nan])
    assert running.count.tolist() == [14, 30, 0]
