import numpy as np
import pytest

import rtsync
from rtsync.core.pipeline import open_pipeline
from rtsync.montage.electrodes import Channel
from tests.oracles import names, noise, pink, read_edf, run
from tools.validation.heads import alarms, health_of, muse_healths, seconds_to_name, with_bridge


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


def hum(n_samples, sfreq, frequency):
    return np.sqrt(2) * np.sin(2 * np.pi * frequency * np.arange(n_samples) / sfreq)[:, None]


@pytest.mark.parametrize(("n_channels", "sfreq", "unit"), [(2, 250, 1), (4, 256, 1e-6), (19, 100, 1e4), (70, 1000, 1)])
def test_a_noisy_electrode_is_named_within_seconds_and_its_values_stay(n_channels, sfreq, unit):
    eeg = pink(6 * sfreq, n_channels) + 5000
    assert run(unit * eeg, sfreq, rate=1)[0].health.warnings() == []
    eeg[:, 1] += 30 * pink(len(eeg), 1, seed=1)[:, 0]
    proc, frames = run(unit * eeg, sfreq, rate=1)
    assert (proc.health.noisy, proc.health.mains) == (["ch1"], [])
    assert proc.health.warnings()[0].startswith("ch1: noisy")
    assert np.isfinite(frames["plv"][-1]).all()


def test_noise_counts_from_four_times_the_median_electrode():
    assert run(noise(10_000, 9) * [1, 1, 1, 1, 1, 0.1, 2.8, 5.6, 0], 250, rate=1)[0].health.noisy == ["ch7"]


def test_bursts_blinks_alpha_and_mains_are_not_noise():
    eeg, seconds = pink(10_000, 8), np.arange(10_000) / 250
    eeg[:, 0] += 20 * noise(len(eeg), 1)[:, 0] * (seconds % 4 < 1)
    eeg[:, 1] += 300 * np.sin(np.pi * seconds) ** 64
    eeg[:, 2:4] += np.hstack([50 * hum(len(eeg), 250, 10), 2000 * hum(len(eeg), 250, 49.95)])
    health = run(eeg, 250, rate=1)[0].health
    assert (health.noisy, health.mains) == ([], ["ch3"])


@pytest.mark.parametrize(("seconds", "remembered"), [(25, []), (70, ["ch0"])])
def test_only_noise_that_lasted_is_remembered(seconds, remembered):
    eeg = pink(128 * 130, 4)
    eeg[: 128 * seconds, 0] *= 20
    proc, _ = run(eeg, 128, rate=1)
    assert (proc.health.noisy, proc.health_report(ever=True).noisy) == ([], remembered)


@pytest.mark.parametrize(("sfreq", "frequency"), [(128, 50), (160, 60), (250, 60), (2048, 50)])
def test_strong_mains_gets_a_note_of_its_own(sfreq, frequency):
    eeg = pink(13 * sfreq, 4) + 60_000 + hum(13 * sfreq, sfreq, frequency) * [0, 15, 200, 200]
    health = run(eeg, sfreq, rate=1)[0].health
    assert (health.noisy, health.mains) == ([], ["ch2", "ch3"])
    (warning,) = health.warnings()
    assert warning.startswith("ch2, ch3: strong mains")


def test_each_person_is_judged_by_their_own_head_at_their_own_rate():
    settings = rtsync.Settings(people={"a": "one", "b": "other"}, rate=1)
    channels = [Channel(name, "EEG", "microvolts") for name in names(4)]
    pipeline = open_pipeline([(250.0, channels), (500.0, channels)], settings)
    one = pink(250 * 14, 4) * [1, 1, 20, 1]
    other = 100 * (pink(500 * 14, 4, seed=1) + hum(500 * 14, 500, 60) * [300, 0, 0, 0])
    for second in range(14):
        for source, (eeg, rate) in enumerate([(one, 250), (other, 500)]):
            rows = np.arange(second * rate, (second + 1) * rate)
            pipeline.push(eeg[rows], rows / rate, source)
    for health in (pipeline.health(), pipeline.health(ever=True)):
        assert (health.noisy, health.mains) == (["a.ch2"], ["b.ch0"])


def test_chunks_do_not_change_when_an_electrode_is_named():
    eeg = noise(250 * 100, 16) * np.r_[np.ones(9), np.linspace(3.6, 4.4, 7)]
    whole, cut = (rtsync.Processor(250, names(16), rtsync.Settings(rate=1)) for _ in range(2))
    verdicts = []
    for part in np.split(eeg, 10):
        whole.push(part)
        for chunk in np.array_split(part, 37):
            cut.push(chunk)
        assert cut.health.noisy == whole.health.noisy
        verdicts.append(tuple(whole.health.noisy))
    assert len(set(verdicts)) > 2


def test_printing_health_shows_all_of_it():
    text = str(run(joined(4) * [1, 1, 1, 30], 250, rate=1)[0].health)
    assert text.startswith("Health(bad_channels={}, bridged=0, ")
    assert text.endswith("shorted=[('ch0', 'ch1')], shared_reference=False, noisy=['ch3'], mains=[])")


def test_the_noisy_muse_channel_and_the_cytons_mains(data):
    assert [health.noisy for health in muse_healths(data).values() if health.noisy] == [["Ch1"]]
    cyton = health_of(data / "openbci_v6.txt")
    assert (cyton.noisy, len(cyton.mains)) == ([], 8)
