import numpy as np
import pytest

import rtsync
from tests.oracles import names, noise, pink, read_edf, run
from tools.validation.heads import alarms, seconds_to_name, with_bridge


def joined(n_channels, seconds=20, sfreq=250):
    eeg = pink(sfreq * seconds, n_channels)
    eeg[:, :2] = eeg[:, :1] + noise(len(eeg), 2, seed=1) / 100 + [0, 500]
    return eeg


@pytest.mark.parametrize(("n_channels", "sfreq"), [(2, 250), (3, 128), (4, 256), (70, 1000)])
def test_a_bridge_is_named_in_any_unit_and_its_values_stay(n_channels, sfreq):
    proc, frames = run(1e-6 * joined(n_channels, sfreq=sfreq), sfreq, rate=1)
    assert proc.health.shorted == [("ch0", "ch1")]
    assert "ch0-ch1" in proc.health.warnings()[0]
    assert frames["plv"][-1, 0, 0] > 0.98


def test_a_mended_bridge_is_no_longer_named_but_is_remembered():
    proc, _ = run(np.vstack([joined(8), pink(250 * 20, 8, seed=2)]), 250, rate=1)
    assert proc.health.shorted == []
    assert proc.health_report(ever=True).shorted == [("ch0", "ch1")]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda eeg, hum: eeg * [1, 1, 0, 0, 1],
        lambda eeg, hum: eeg * [1, 1, 100, 100, 100],
        lambda eeg, hum: eeg + hum * [1000, 1000, 0, 3000, -2000],
        lambda eeg, hum: eeg + 50 * noise(len(eeg), 1),
    ],
    ids=["dead channels", "noisy channels", "mains", "a large reference"],
)
def test_other_faults_are_no_bridges(spoil):
    eeg = spoil(pink(5000, 5), np.sin(2 * np.pi * 60 * np.arange(5000) / 250)[:, None])
    assert run(eeg, 250, rate=1)[0].health_report(ever=True).shorted == []


def test_a_reference_that_swamps_all_channels_is_named_once_it_matters():
    eeg = pink(2500, 8)
    assert run(eeg, 250)[0].health.warnings() == []
    eeg += 10 * pink(2500, 1, seed=1)
    (warning,) = run(eeg, 250)[0].health.warnings()
    assert "reference" in warning
    assert run(eeg, 250, reference="average")[0].health.warnings() == []


def test_each_head_is_searched_apart():
    eeg = joined(4)
    channels = [f"{person}.{name}" for person in "ab" for name in names(4)]
    proc = rtsync.Processor(250, channels, rtsync.Settings(people={"a": "one", "b": "other"}))
    proc.push(np.hstack([eeg, eeg[:, ::-1]]))
    assert proc.health.shorted == [("a.ch0", "a.ch1"), ("b.ch2", "b.ch3")]


def test_real_recordings(data):
    assert seconds_to_name(read_edf(data / "Subject00_2.edf"), {"F4", "Fz"}) <= 15
    eeg = read_edf(data / "Subject01_2.edf")
    assert seconds_to_name(with_bridge(eeg), {"C3", "Cz"}) <= 15
    assert run(eeg, 500, rate=1)[0].health_report(ever=True).warnings() == []
    assert len(alarms(data / "S001R02.edf")) <= 5  # Of 2,016 pairs.
