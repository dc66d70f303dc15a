"""The live loop, on real LSL."""

import json
import logging
import time

import numpy as np
import pylsl
import pytest

from rtsync import Processor, Settings
from rtsync.live.feedback.readout import FeedbackPlan
from rtsync.live.publisher import Publisher
from rtsync.live.reader import _Timetable
from rtsync.live.setup import Readouts
from rtsync.live.status import RUNNING, STALLED, WAITING, Status
from tests.devices import DEVICES
from tests.oracles import noise
from tests.rig import Client, amplifier, running, send, serving, streaming, until

THREE = ["C3", "C4", "O1"]
DATA = noise(1500, 3).astype(np.float32)


class Counter:
    """A tap that keeps the source's last channel, in which the tests count their samples."""

    recording = True

    def __init__(self):
        self.seen = []

    def connected(self, source, inlet):
        return lambda chunk: self.seen.extend(chunk.values[:, -1].tolist())


def offline(data, ch_names=THREE, sfreq=250, **settings):
    frames = Processor(sfreq, ch_names, Settings(**settings)).push(data)
    return frames[frames.measures[0]].reshape(len(frames), -1)


def test_the_outlet_has_labels_settings_delay_values_and_stamps(name):
    labels = ["EEG C3", "a<b>&\"c'", "=Ж-1,2"]
    source = amplifier(f"{name}'s", labels)
    with running(name, stream=f"{name}'s", bands=["alpha", "15-25"], measures=["plv", "wpli"]) as runner:
        client = Client(f"{name}-plv")
        stamps = send(source, DATA)
        values = client.collect(125)
        until(lambda: runner.status.state == RUNNING)
        assert Client(f"{name}-wpli").info.source_id() != client.info.source_id()
    info, desc = client.info, client.info.desc()
    assert (info.type(), info.channel_format(), info.nominal_srate()) == (
        "Connectivity",
        pylsl.cf_float32,
        pytest.approx(250 / 12),
    )
    assert client.labels[:4] == [
        "alpha:C3-a<b>&\"c'",
        "alpha:C3-=Ж-1,2",
        "alpha:a<b>&\"c'-=Ж-1,2",
        "15-25:C3-a<b>&\"c'",
    ]
    channel = desc.child("channels").child("channel").next_sibling()
    assert [channel.child_value(key) for key in ("band", "electrode1", "electrode2")] == [
        "alpha",
        "C3",
        "=Ж-1,2",
    ]
    settings = Settings(**json.loads(desc.child_value("settings")))
    assert float(desc.child_value("delay")) == Processor(250, THREE, settings).delay[0]
    assert desc.child("source").child_value("name") == f"{name}'s"
    np.testing.assert_array_equal(values, offline(DATA, bands=settings.bands))
    np.testing.assert_allclose(client.stamps, stamps[11::12], atol=2e-3)


@pytest.mark.parametrize("device", DEVICES)
def test_devices(device, name, caplog):
    caplog.set_level(logging.INFO, "rtsync")
    spec, counter = DEVICES[device], Counter()
    source = amplifier(name, spec.channels, spec.sfreq, spec.n_channels, spec.kind, spec.format)
    # A Muse's other sensors share its name and its source id.
    gyroscope = amplifier(name, ["X", "Y", "Z"], 52, kind="GYRO") if device == "muse" else None
    n = 4 * spec.sfreq
    data = (noise(n, spec.n_channels) + 800).round()
    data[:, -1] = np.arange(n)
    with serving(Publisher(Settings(stream=name), name), None, counter):
        client = Client(f"{name}-plv")
        # Both Muse bridges stamp in Unix time.
        send(source, data, time.time() + np.arange(n) / spec.sfreq if gyroscope else None)
        values = client.collect(n // round(spec.sfreq / 20))
        until(lambda: len(counter.seen) == n)
    assert counter.seen == list(range(n))
    assert values.shape[1] == spec.n_eeg * (spec.n_eeg - 1) // 2
    assert np.isfinite(values[-1]).all()
    assert abs(client.stamps[-1] - pylsl.local_clock()) < 10
    assert spec.message in caplog.text


def test_an_unusual_description_is_read_in_order_with_a_warning(name, caplog):
    def describe(desc):
        for label in (" C3 ", "", "C3"):
            desc.append_child("channel").append_child_value("name", label)

    source = amplifier(name, [], n_channels=4, describe=describe)
    with running(name, stream=name):
        assert Client(f"{name}-plv").labels[:3] == ["alpha:C3-Ch1", "alpha:C3-C3_2", "alpha:C3-Ch3"]
    assert "has 4 channels but describes 3" in caplog.text
    del source


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ([{"sfreq": 0}], "--sfreq"),
        ([{"fmt": "string"}], "carries text"),
        ([{"n_channels": 1}], "one channel"),
        ([{"sfreq": 20}], "Nyquist"),
        ([{}, {}], "several streams fit.*-0.*-1"),
    ],
)
def test_a_first_source_that_cannot_be_used_is_one_line(sources, message, name):
    outlets = [
        amplifier(name, [], **{"n_channels": 2, "source_id": f"{name}-{n}", **extra}) for n, extra in enumerate(sources)
    ]
    with pytest.raises(ValueError, match=message), running(name, stream=name) as runner:
        until(lambda: not runner.is_alive())
    outlets.clear()


def test_a_headsets_other_sensor_is_not_taken_for_its_eeg(name):
    gyroscope = amplifier(name, ["X", "Y", "Z"], 52, kind="GYRO")
    with running(name, stream=name) as runner:
        until(lambda: "GYRO" in runner.status.detail)
        assert (runner.status.state, gyroscope.have_consumers()) == (WAITING, False)


def test_sfreq_rescues_a_stream_with_no_rate(name):
    source = amplifier(name, THREE, sfreq=0)
    with running(name, stream=name, sfreq=250):
        client = Client(f"{name}-plv")
        send(source, DATA, pylsl.local_clock() + np.arange(1500) / 250)
        np.testing.assert_array_equal(client.collect(125), offline(DATA))


def test_it_outlives_its_source_and_columns_never_change_meaning(name):
    with running(name, stream=name) as runner:
        status = runner.status
        until(lambda: f"waiting for {name!r}" in status.detail)
        source = amplifier(name, THREE)
        client = Client(f"{name}-plv")
        send(source, DATA, pylsl.local_clock() - 6 + np.arange(1500) / 250)
        client.collect(125)
        until(lambda: status.state == STALLED)
        del source
        until(lambda: status.state == WAITING)

        # The same source again: the same outlet, after a new warm-up.
        source = amplifier(name, THREE)
        send(source, DATA)
        second = client.collect(250)[125:]
        assert np.isnan(second[:60]).all()
        np.testing.assert_allclose(second[75:], offline(DATA)[75:], atol=1e-5)
        assert (np.diff(client.stamps) > 0).all()
        del source
        until(lambda: status.state == WAITING)

        # A rate that cannot be used is waited out.
        source = amplifier(name, THREE, sfreq=20)
        until(lambda: "refused" in status.detail)

        # Another rate and order: the old outlet ends, and the new one has another id.
        del source
        source = amplifier(name, THREE[::-1], sfreq=300)
        until(lambda: status.sfreq == 300)
        with pytest.raises(pylsl.util.LostError):
            until(lambda: client.pull() > 250)
        renewed = Client(f"{name}-plv")
        send(source, DATA)
        np.testing.assert_array_equal(renewed.collect(100), offline(DATA, THREE[::-1], 300))
        assert renewed.labels[0] == "alpha:O1-C4"
        assert renewed.info.source_id() != client.info.source_id()
        assert renewed.stamps[0] > client.stamps[-1]


def test_the_source_id_is_stable_across_runs_and_changes_with_the_meaning(name):
    source, ids = amplifier(name, THREE), []
    for window in (2, 2, 3):
        with running(name, stream=name, window=window):
            ids.append(Client(f"{name}-plv").info.source_id())
    assert ids[0] == ids[1] != ids[2]
    del source


def test_it_stays_with_the_namesake_that_it_was_given_through_a_stall_and_a_loss(name):
    source, namesake = amplifier(name, THREE), amplifier(name, THREE)
    with running(name, stream=source.get_info().uid()) as runner, streaming(namesake, DATA):
        send(source, DATA[:250], pylsl.local_clock() - 1 + np.arange(250) / 250)
        until(lambda: runner.status.samples and runner.status.state == STALLED)
        del source
        until(lambda: "ran beside this one" in runner.status.detail)
        assert (runner.status.state, runner.status.samples, namesake.have_consumers()) == (WAITING, 250, False)


def test_headsets_of_one_name_give_outlets_of_different_ids(name):
    headsets = [amplifier(name, THREE, source_id=f"{name}-{index}") for index in range(2)]
    with running(name, stream=f"{name}-0"), running(name, stream=f"{name}-1"):
        outlets = pylsl.resolve_byprop("name", f"{name}-plv", 2, 30)
    assert len({outlet.source_id() for outlet in outlets}) == len(headsets)


def test_faults_are_in_the_status(name):
    source, data = amplifier(name, THREE), noise(5000, 3)
    data[3000:, 2], data[500:512, 0] = 0, np.nan
    stamps = np.arange(5000) / 250
    stamps[1000:] += 12 / 250
    stamps[2000:] += 2
    with running(name, stream=name) as runner:
        send(source, data, pylsl.local_clock() + stamps)
        until(lambda: runner.status.samples == 5000 and runner.status.bad_channels)
        heard = json.loads(pylsl.StreamInlet(*pylsl.resolve_byprop("name", f"{name}-status")).pull_sample(10)[0][0])
    assert "bad: O1 (flat) | filled 12, missing 512, gaps 1" in str(runner.status)
    assert (heard["frames"], heard["bad_channels"]) == (416, {"O1": "flat"})


def test_noisy_electrodes_mains_and_blocked_feedback_are_in_the_status(name, caplog):
    source, data = amplifier(name, [*THREE, "O2", "Fz", "Cz"]), 10 * noise(10_000, 6) / noise(10_000, 6).std()
    data[:, 0] *= 20
    data[:, 4] += 400 * np.sin(2 * np.pi * 50 * np.arange(10_000) / 250)
    settings = Settings(stream=name, groups={"g": "C3-O1"}, rate=5)
    with serving(Publisher(settings, name, readouts=Readouts(feedback=FeedbackPlan("g")))) as runner:
        send(source, data)
        status = runner.status
        until(lambda: status.samples == 10_000 and status.noisy and status.mains and status.blocked)
    assert (status.trained, next(iter(status.blocked_by))) == ([["C3", "O1"]], "C3")
    assert "noisy: C3 | strong mains: Fz" in str(status)
    assert caplog.text.count("noisy throughout") == 1
    assert Status.from_json(status.to_json()) == status


@pytest.mark.parametrize(("speed", "jitter", "napped"), [(1, 0, 0.042), (1, 0.03, 0.02), (0.9, 0, 0), (5, 0, 0)])
def test_the_reader_naps_only_until_its_samples_can_come(speed, jitter, napped):
    counts = 50 * np.arange(1, 1000)
    arrivals = counts / 1000 / speed + np.random.default_rng(0).uniform(0, jitter, len(counts))
    timetable, wakes = _Timetable(1000), []
    for count, arrival in zip(counts, arrivals, strict=True):
        timetable.note(count, arrival)
        wakes.append(timetable.wake_at(count + 50))
    assert (wakes[40:-1] < arrivals[41:]).all()
    assert np.median(np.maximum(wakes - arrivals, 0)) >= 0.99 * napped


def test_a_wrong_rate_is_loud(name, caplog):
    source = amplifier(name, THREE)
    with running(name, stream=name) as runner:
        send(source, DATA, pylsl.local_clock() + np.arange(1500) / 125)
        until(lambda: "WRONG RATE: 125 Hz" in str(runner.status))
    assert "--sfreq 125" in caplog.text


def test_a_processor_that_falls_behind_drops_and_says_so(name, caplog, monkeypatch):
    monkeypatch.setattr("rtsync.live.runner._MOST_BEHIND_S", 0.5)
    source = amplifier(name, [], n_channels=32)
    with running(name, stream=name, measures="emd_plv", rate=250, window=4) as runner:
        send(source, noise(30_000, 32))
        status = runner.status
        until(lambda: status.dropped and status.samples + status.dropped == 30_000 and status.problems)
    assert "cannot keep up: lower --rate" in caplog.text
