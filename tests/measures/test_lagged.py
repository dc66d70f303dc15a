"""The measures that share PLV's filter."""

import numpy as np
import pytest

from tests.oracles import defining, noise, pink, read_edf, rms, run
from tools.validation import signals as validate

ALL = [*validate.LINEAR_MEASURES, "phase"]


@pytest.mark.parametrize(("sfreq", "bound"), [(100, 1e-4), (1000, 0.005)])
def test_they_agree_with_plain_numpy(sfreq, bound):
    data = pink(40 * sfreq, 3)
    data[:, 1] += np.roll(data[:, 0], sfreq // 50)
    proc, frames = run(data, sfreq, measures=ALL)
    for measure in validate.LINEAR_MEASURES:
        assert rms(frames[measure][:, 0] - defining(proc, data, measure)) < bound + 0.002 * (measure == "pli")
    turned = np.exp(1j * frames["phase"][:, 0]) - np.exp(1j * defining(proc, data, "phase"))
    assert rms(turned * frames["plv"][:, 0]) < bound


def test_a_measure_does_not_depend_on_the_others():
    data = noise(2000, 3)
    together = run(data, 250, measures=ALL)[1]
    for measure in ALL:
        np.testing.assert_array_equal(run(data, 250, measures=measure)[1][measure], together[measure])


def test_the_first_channel_leading_is_positive():
    phase = 2 * np.pi * 10 * np.arange(2000) / 250
    frames = run(np.column_stack([np.sin(phase), 3 * np.sin(phase - 1)]), 250, measures=ALL)[1]
    last = {measure: frames[measure][-1, 0, 0] for measure in ALL}
    assert last == pytest.approx(dict.fromkeys(ALL, 1) | {"phase": 1, "imcoh": np.sin(1)}, abs=1e-3)


@pytest.mark.parametrize("gain", [1, 0.3, -2])
def test_copies_have_defined_values(gain):
    frames = run(noise(5000, 1) * [1, gain], 250, measures=[*ALL, "plv_debiased"])[1]
    ones = {"plv": 1, "coh": 1, "plv_debiased": 1, "phase": np.pi * (gain < 0)}
    for measure in frames.measures:
        assert np.abs(frames[measure][80:]) == pytest.approx(ones.get(measure, 0), abs=2e-3), measure


def test_zero_lag_is_ignored_and_a_quarter_cycle_is_not():
    means = validate.mixture_means()
    assert means.pop("plv")[0] > 0.85
    for zero_lag, quarter, independent in means.values():
        assert zero_lag < independent < 0.6 < quarter


def test_a_huge_artefact_leaves_no_rounding_error_behind():
    clean = noise(10_000, 2)
    times = np.arange(10_000) / 250
    data = clean + (1e6 * np.exp(-(((times - 10) / 0.5) ** 2)) * np.sin(2 * np.pi * 10 * times))[:, None]
    frames, expected = (run(values, 250, measures=["coh", "wpli"])[1] for values in (data, clean))
    for measure in frames.measures:
        np.testing.assert_allclose(
            frames[measure][frames.times > 15.5], expected[measure][frames.times > 15.5], atol=1e-3
        )


def test_they_agree_with_mne_connectivity(data):
    for correlation, distance in validate.against_mne_connectivity(read_edf(data / "Subject00_2.edf")[:, ::2]).values():
        assert correlation > 0.95
        assert distance < 0.05
