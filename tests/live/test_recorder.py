"""Recordings of faulty sources, on real LSL, read back with pyxdf's defaults."""

import logging
import threading
import time
from contextlib import closing

import numpy as np
import pylsl
import pytest
import pyxdf

import rtsync
from rtsync.errors import InputError
from rtsync.live.publisher import Publisher
from rtsync.live.sinks.recorder import Recorder
from rtsync.live.status import STALLED
from rtsync.lsl.clock import Clocks
from rtsync.lsl.discovery import Directory
from tests.oracles import noise
from tests.rig import amplifier, running, send, serving, until

LABELS = ["C3", "C4", "Counter"]


def counted(n_samples, n_channels=3):
    data = noise(n_samples, n_channels).astype(np.float32)
    data[:, -1] = np.arange(n_samples)
    return data


def cues(name, kind="Markers", sfreq=0, fmt="string", source_id=""):
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, kind, 1, sfreq, fmt, source_id), max_buffered=3600)


def read(path, **options):
    return {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(path, **options)[0]}


def written(path, text):
    until(lambda: text.encode() in path.read_bytes())


def test_every_marker_of_every_kind_of_stream_is_recorded(name, tmp_path, caplog):
    caplog.set_level(logging.INFO, "rtsync")
    path, codes = tmp_path / "a.xdf", np.arange(2005)
    numeric = {
        f"{name}-{kind}": cues(f"{name}-{kind}", kind, sfreq, "int32")
        for kind, sfreq in (("Trigger", 0), ("stim", 1000), ("Markers", 1))
    }
    with running(name, record=path, stream=name) as runner:
        until(lambda: runner.status.detail)
        late = cues(f"{name}-late")
        for outlet in numeric.values():
            send(outlet, codes[:, None], pylsl.local_clock() + codes * 1e-6)
        assert late.wait_for_consumers(30)
        late.push_chunk([[f"burst {code}"] for code in codes])
        written(path, "burst 2004")
        late.push_chunk([["last but one"], ["last"]])
        time.sleep(0.5)  # An outlet that closes drops what it has not yet sent.
        del late
        until(lambda: caplog.text.count("recording '") == 4)
    streams = read(path)
    assert streams[f"{name}-late"]["time_series"] == [[f"burst {code}"] for code in codes] + [
        ["last but one"],
        ["last"],
    ]
    for key in numeric:
        np.testing.assert_array_equal(streams[key]["time_series"][:, 0], codes)
        assert f"recording '{key}'" in caplog.text


def test_outliers_gaps_and_a_hung_driver_move_nothing(name, tmp_path):
    path, data = tmp_path / "a.xdf", counted(7000)
    source, markers = amplifier(name, LABELS), cues(f"{name}-cues")
    with running(name, record=path, stream=name) as runner:
        assert source.wait_for_consumers(30) and markers.wait_for_consumers(30)
        true = pylsl.local_clock() - 30 + np.arange(7000) / 250 + 1.8 * (np.arange(7000) >= 1500)
        sent = true - 2 * (np.arange(7000) == 700)
        send(source, data[:4000], sent[:4000])
        until(lambda: runner.status.state == STALLED)
        send(source, data[4000:], sent[4000:])  # Twelve seconds, all at once.
        markers.push_sample(["go"], true[6000])
        until(lambda: runner.status.samples == 7000)
        written(path, "\x00go")
    assert (runner.status.missing, runner.status.gaps) == (450, 1)
    streams = read(path)
    np.testing.assert_array_equal(streams[name]["time_series"], data)
    np.testing.assert_allclose(streams[name]["time_stamps"], true, rtol=0, atol=1e-4)
    np.testing.assert_allclose(streams[f"{name}-cues"]["time_stamps"], true[6000], rtol=0, atol=1e-4)
    np.testing.assert_allclose(streams[f"{name}-plv"]["time_stamps"], true[11::12], rtol=0, atol=1e-4)
    np.testing.assert_array_equal(rtsync.analyze(path)["plv"][:, 0], streams[f"{name}-plv"]["time_series"])

    stored = read(path, synchronize_clocks=False, dejitter_timestamps=False)[name]
    added = np.zeros(7000)
    for stream_id, sample, seconds in streams[f"{name}-clock"]["time_series"]:
        assert stream_id == stored["info"]["stream_id"]
        added[int(sample) :] = seconds
    np.testing.assert_allclose(stored["time_stamps"] - added, sent, rtol=0, atol=1e-6)


@pytest.mark.parametrize("clock", ["unix", "measured", "unmeasured"])
def test_eeg_that_arrives_late_stays_with_the_markers_on_its_clock(clock, name, tmp_path, caplog, monkeypatch):
    def times_out(*_):
        time.sleep(0.01)
        raise pylsl.util.TimeoutError

    if clock != "unix":
        monkeypatch.setattr(
            pylsl.StreamInlet, "time_correction", times_out if clock == "unmeasured" else lambda *_: -5000
        )
        monkeypatch.setattr("rtsync.lsl.inlet._measured", {})
        monkeypatch.setattr("rtsync.lsl.inlet._SYNC_PATIENCE_S", 0.3)
    path, source, markers = tmp_path / "a.xdf", amplifier(name, LABELS), cues(f"{name}-cues")
    with running(name, record=path, stream=name) as runner:
        assert source.wait_for_consumers(30) and markers.wait_for_consumers(30)
        now = time.time() if clock == "unix" else pylsl.local_clock() + 5000
        sent = send(source, counted(25), now - 0.4 + np.arange(25) / 250)
        until(lambda: runner.status.samples == 25)
        markers.push_sample(["go"], sent[20])
        written(path, "\x00go")
    streams = read(path)
    assert (streams[name]["clock_values"][0] == pytest.approx(-5000, abs=1e-6)) == (clock == "measured")
    eeg = streams[name]["time_stamps"]
    assert streams[f"{name}-cues"]["time_stamps"][0] == pytest.approx(eeg[20], abs=1e-4, rel=0)
    assert streams[f"{name}-plv"]["time_stamps"][0] == pytest.approx(eeg[11], abs=1e-4, rel=0)
    assert abs(eeg[0] - pylsl.local_clock()) < 60
    np.testing.assert_array_equal(
        read(path, synchronize_clocks=False, dejitter_timestamps=False)[name]["time_stamps"], sent
    )
    assert ("synchronisation" in caplog.text) == (clock == "unmeasured")


class Obstacle:
    """A sink that breaks the rules."""

    problem = ""

    def __init__(self, act):
        self.opened = self.marker = lambda *_: None
        self.frames = lambda *_: act()


def test_what_a_slow_processor_drops_is_recorded_and_counted_once(name, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("rtsync.live.runner._MOST_BEHIND_S", 0.3)
    path, data, source, slow = tmp_path / "a.xdf", counted(24_000), amplifier(name, LABELS), threading.Event()
    slow.set()
    with running(name, [Obstacle(lambda: time.sleep(0.2 * slow.is_set()))], record=path, stream=name) as runner:
        status, stamps = runner.status, pylsl.local_clock() - 96 + np.arange(24_000) / 250
        send(source, data[:22_800], stamps[:22_800])
        until(lambda: status.dropped and status.samples + status.dropped == 22_800)
        slow.clear()
        send(source, data[22_800:], stamps[22_800:])
        until(lambda: status.samples + status.dropped == 24_000)
    assert (status.missing, status.gaps) == (0, 0)
    assert caplog.text.count("cannot keep up: lower --rate") == 1
    streams = read(path)
    np.testing.assert_array_equal(streams[name]["time_series"], data)
    np.testing.assert_allclose(streams[f"{name}-plv"]["time_series"][-1], rtsync.analyze(path)["plv"][-1, 0], atol=2e-3)


def test_the_recording_outlives_the_processor(name, tmp_path, caplog):
    path, data, source = tmp_path / "a.xdf", counted(500), amplifier(name, LABELS)
    with pytest.raises(ZeroDivisionError), running(name, [Obstacle(lambda: 1 / 0)], record=path, stream=name):
        stamps = send(source, data[:250])
        until(lambda: "The recording goes on" in caplog.text)
        send(source, data[250:], stamps + 1)
        until(lambda: data[-1].tobytes() in path.read_bytes())
    np.testing.assert_array_equal(read(path)[name]["time_series"], data)


def test_it_goes_on_through_a_change_of_settings(name, tmp_path):
    path, data, source = tmp_path / "a.xdf", counted(2400), amplifier(name, LABELS)
    with running(name, record=path, stream=name, changing=True) as runner:
        stamps = send(source, data[:1200], pylsl.local_clock() - 10 + np.arange(1200) / 250)
        until(lambda: runner.status.samples == 1200)
        runner.publisher.listen()({"change": {"measures": ["plv", "wpli"]}})
        until(lambda: len(runner.status.outlets) == 2)
        send(source, data[1200:], stamps + 4.8)
        until(lambda: runner.status.samples == 2400)
    streams = pyxdf.load_xdf(path)[0]
    lengths = sorted((stream["info"]["name"][0].removeprefix(name), len(stream["time_stamps"])) for stream in streams)
    assert lengths == [("", 2400), ("-markers", 1), ("-plv", 200), ("-wpli", 100)]
    assert "wpli" in read(path)[f"{name}-markers"]["time_series"][0][0]


def test_files_start_and_stop_while_the_run_goes_on(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, source, markers = counted(3000), amplifier(name, LABELS), cues(f"{name}-presses")
    directory, clocks, own = Directory(), Clocks(), cues(f"{name}-own")
    stamps = pylsl.local_clock() - 12 + np.arange(3000) / 250
    with closing(Recorder(None, directory, name, clocks)) as recorder:
        cue = recorder.direct(own.get_info())
        with serving(Publisher(rtsync.Settings(stream=name), name, [recorder]), directory, recorder, clocks) as runner:

            def play(start, stop):
                send(source, data[start:stop], stamps[start:stop])
                until(lambda: runner.status.samples == stop)

            play(0, 600)
            assert markers.wait_for_consumers(30) and recorder.recording is None
            recorder.stop()
            first = recorder.start()
            assert recorder.start() == first
            markers.push_sample(["first"])
            own.push_sample(["go"])
            cue("go", stamps[700])
            play(600, 1101)
            until(lambda: recorder.recording == (first, pytest.approx(2.0)))
            written(first, "\x00first")
            with pytest.raises(InputError, match="never overwrites"):
                recorder.start(first)
            with pytest.raises(InputError, match="cannot write"):
                recorder.start("long" * 100 + ".xdf")
            send(source, data[1101:2000], stamps[1101:2000])
            second = recorder.start("second.xdf")  # While samples are on their way.
            play(2000, 2400)
            written(second, "</info>")
            recorder.stop()
            until(lambda: recorder.recording is None)
            assert b"sample_count" in second.read_bytes()
            play(2400, 3000)
    assert [file.path for file in recorder.files] == [first, second]
    files = [read(first), read(second)]
    np.testing.assert_array_equal(np.vstack([file[name]["time_series"] for file in files]), data[600:2400])
    np.testing.assert_allclose(np.hstack([file[name]["time_stamps"] for file in files]), stamps[600:2400], 0, 1e-4)
    assert [files[0][f"{name}-{kind}"]["time_series"] for kind in ("presses", "own")] == [[["first"]], [["go"]]]
    for stream in (file[key] for file in files for key in (name, f"{name}-plv")):
        assert stream["clock_values"] and stream["info"]["desc"][0]["channels"]
        assert int(stream["footer"]["info"]["sample_count"][0]) == len(stream["time_stamps"])


def test_a_marker_that_comes_as_its_stream_closes_is_recorded_and_noted(name, tmp_path, caplog):
    caplog.set_level(logging.INFO, "rtsync")
    path, hasty, patient = tmp_path / "a.xdf", cues(f"{name}-hasty"), cues(f"{name}-patient")
    inlets = {}

    class Spied(Recorder):
        def _follow(self, inlet):
            inlets[inlet.description.name] = inlet
            receive = super()._follow(inlet)
            if inlet.description.name.endswith("hasty"):  # Its program ends the moment that the marker is here.
                return lambda *chunk: (receive(*chunk), outlets.clear())
            return receive

    outlets = [hasty]
    del hasty
    with closing(Spied(path, Directory(), name, Clocks())):
        until(lambda: len(inlets) == 2)
        patient.push_sample(["left"])
        written(path, "\x00left")
        until(lambda: inlets[f"{name}-patient"].outlived_last_sample)
        del patient
        outlets[0].push_sample(["right"])
        until(lambda: "may have made up" in caplog.text and inlets[f"{name}-patient"].ended)
    streams = read(path)
    assert [streams[f"{name}-{key}"]["time_series"] for key in ("patient", "hasty")] == [[["left"]], [["right"]]]
    noted = {key for key, stream in streams.items() if "last_sample_at_close" in stream["footer"]["info"]}
    assert noted == {f"{name}-hasty"}


def test_int64_markers_are_recorded_where_pylsl_cannot_pull_them(name, tmp_path, monkeypatch):
    def as_on_windows(*_):
        raise NotImplementedError("int64 support isn't enabled on your platform")

    monkeypatch.setattr("pylsl.inlet.fmt2pull_chunk", [*pylsl.lib.fmt2pull_chunk[:-1], as_on_windows])
    path, markers, codes = tmp_path / "a.xdf", cues(name, fmt="int64"), [7, -3, 2**40 + 1]
    with closing(Recorder(path, Directory(), name, Clocks())):
        send(markers, np.array(codes)[:, None], pylsl.local_clock() + np.zeros(3))
        until(lambda: np.int64(codes[-1]).tobytes() in path.read_bytes())
    assert read(path)[name]["time_series"][:, 0].tolist() == codes
