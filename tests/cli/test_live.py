"""The live commands, as processes."""

import os
import signal
import sys
import time

import numpy as np
import psutil
import pylsl
import pytest
import pyxdf

import rtsync
from tests import rig
from tests.oracles import noise
from tests.rig import Client, amplifier, running, save_raw, send, started, streaming, until

posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
NO_DISPLAY = {key: value for key, value in os.environ.items() if "DISPLAY" not in key and key != "QT_QPA_PLATFORM"}


@pytest.mark.parametrize("origin", ["generated", "real"])
def test_replay_and_run_give_what_analyze_gives(origin, name, tmp_path, request):
    if origin == "real":
        path = request.getfixturevalue("data") / "Subject00_2.edf"
    else:
        path = save_raw(tmp_path / "made.edf", noise(10_000, 4), 500, ["EEG Fp1", "EEG Fp2", "ECG", "Cz"])
    expected = rtsync.analyze(path)
    record = tmp_path / "run.xdf"
    with (
        started("replay", path, "--name", name, "--wait", "--speed", 20) as replay,
        started("run", "--stream", name, "--name", name, "--record", record) as run,
    ):
        assert replay.wait(100) == 0
        messages = ""
        while "lost" not in messages.rpartition("\n")[0].rpartition("\n")[2]:
            messages += run.stderr.readline() or pytest.fail(messages)
        run.terminate()
        run.wait(10)
    assert "left out" in messages
    # The recording holds every frame that was published, while a client may join after the first.
    (published,) = pyxdf.load_xdf(record, select_streams=[{"name": f"{name}-plv"}])[0]
    assert published["info"]["desc"][0]["channels"][0]["channel"][0]["label"] == ["alpha:Fp1-Fp2"]
    assert published["time_series"].shape[1] == (171 if origin == "real" else 3)
    np.testing.assert_allclose(published["time_series"], expected["plv"][:, 0], atol=1e-4)
    np.testing.assert_allclose(np.diff(published["time_stamps"]), 0.05, atol=1e-3)


def test_the_streams_of_one_file_are_replayed_together(name, data, tmp_path):
    path, record = data / "four_muses.xdf", tmp_path / "run.xdf"
    sent = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(path, [{"type": "EEG"}], dejitter_timestamps=False)[0]}
    people = dict(zip("abcd", sent, strict=True))
    with running(name, record=record, people=people, pairs="between") as runner:
        assert rig.rtsync("replay", path, "--wait", "--speed", 5, "--duration", 10).returncode == 0
        until(lambda: runner.status.state == "waiting")
    heard = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(record, dejitter_timestamps=False)[0]}
    shifts = []
    for stream in sent:
        values, stamps = heard[stream]["time_series"], heard[stream]["time_stamps"]
        np.testing.assert_array_equal(values, sent[stream]["time_series"][: len(values)])
        shifts.append(stamps - sent[stream]["time_stamps"][: len(values)])
    assert np.ptp(np.concatenate(shifts)) < 1e-4
    assert heard[f"{name}-plv"]["time_series"].shape[1] == 6 * 16
    assert np.isfinite(heard[f"{name}-plv"]["time_series"]).any()


def test_a_second_stream_is_not_taken_in_silence():
    result = rig.rtsync("run", "--stream", "A", "--stream", "B")
    assert (result.returncode, result.stderr.count("\n"), "--person" in result.stderr) == (2, 1, True)


def test_a_file_is_pointed_to_replay():
    result = rig.rtsync("run", "rest.edf")
    assert (result.returncode, "rtsync replay rest.edf" in result.stderr) == (2, True)


def test_a_stream_that_never_came_is_an_error(name):
    result = rig.rtsync("run", "--stream", name, "--name", name, "--duration", 1.5)
    assert (result.returncode, "no stream was found in 1.5 s" in result.stderr.splitlines()[-1]) == (2, True)


def test_replay_keeps_time_and_carries_channels_and_markers(name, tmp_path):
    data = noise(300, 2)
    path = save_raw(tmp_path / "a_raw.fif", data, 200, ["C3", "C4"], [(0.5, "go <left>")])
    with started("replay", path, "--name", name, "--wait", "--loop"):
        markers = pylsl.StreamInlet(*pylsl.resolve_byprop("name", f"{name}-markers", timeout=60))
        markers.open_stream(10)
        listing = rig.rtsync("streams").stdout
        client = Client(name)
        while client.pull() < 700:
            assert not len(client.stamps) or client.stamps[-1] <= pylsl.local_clock()
        texts, times = markers.pull_chunk()
    assert [name, "EEG", "2", "200", "float32"] in [line.split()[:5] for line in listing.splitlines()]
    info = client.info
    assert (client.labels, info.get_channel_types(), info.get_channel_units()) == (
        ["C3", "C4"],
        ["EEG"] * 2,
        ["microvolts"] * 2,
    )
    np.testing.assert_allclose(client.values[:600], np.vstack([data, data]), atol=1e-4)
    np.testing.assert_allclose(np.diff(client.stamps), 1 / 200, atol=1e-9)
    assert texts[:2] == [["go <left>"]] * 2
    assert times[:2] == pytest.approx(client.stamps[[100, 400]], abs=1e-4)


@posix
@pytest.mark.parametrize("ending", ["SIGHUP", "SIGKILL"])
def test_a_recording_holds_what_a_client_heard_and_reproduces_it(ending, name, tmp_path):
    path, data = tmp_path / "session.xdf", (noise(2400, 4) * 10).round()
    data[:, 3] = np.arange(2400)
    source = amplifier(name, ["C3", "C4", "O1", "Counter"], fmt="int16")
    cues = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-cues", "Markers", 1, 0, "string", name))
    with started("run", "--stream", name, "--name", name, "--record", path, "--group", "g=C3-C4") as run:
        client = Client(f"{name}-plv")
        assert cues.wait_for_consumers(30)
        stamps = pylsl.local_clock() - 12 + np.arange(2400) / 250 + 2 * (np.arange(2400) >= 1200)
        send(source, data[:12], stamps[:12])
        client.collect(1)
        run.send_signal(signal.SIGSTOP)  # All the rest comes, and its sender exits, while the run is paused.
        send(source, data[12:], stamps[12:])
        cues.push_sample(["à gauche"], stamps[600])
        time.sleep(1)
        del source, cues
        run.send_signal(signal.SIGCONT)
        client.collect(200)
        last = np.float64(client.stamps[-1]).tobytes() + client.values[-1].tobytes()
        until(lambda: last in (written := path.read_bytes()) and "à gauche".encode() in written)
        run.send_signal(getattr(signal, ending))
        run.wait(10)
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(path)[0]}
    assert set(streams) == {name, f"{name}-cues", f"{name}-plv", f"{name}-plv-groups"}
    assert all(stream["clock_times"] and ("footer" in stream) == (ending == "SIGHUP") for stream in streams.values())
    np.testing.assert_array_equal(streams[name]["time_series"], data)
    np.testing.assert_array_equal(streams[f"{name}-plv"]["time_series"], client.values)
    np.testing.assert_allclose(streams[f"{name}-plv"]["time_stamps"], client.stamps, rtol=0, atol=1e-6)
    assert streams[f"{name}-plv"]["info"]["desc"][0]["channels"][0]["channel"][0]["label"] == ["alpha:C3-C4"]
    assert streams[f"{name}-cues"]["time_series"] == [["à gauche"]]
    np.testing.assert_allclose(rtsync.analyze(path)["plv"][:, 0], client.values, atol=1e-6)

    again = rig.rtsync("run", "--record", path)
    assert (again.returncode, "never overwrites" in again.stderr) == (2, True)
    if ending == "SIGKILL":
        with started("replay", path, "--name", f"{name}-again", "--wait", "--speed", 50):
            np.testing.assert_array_equal(Client(f"{name}-again").collect(2400), data)


@posix
@pytest.mark.parametrize("state", ["starting", "waiting", "streaming"])
def test_a_signal_ends_run_cleanly(state, name):
    source = amplifier(name if state == "streaming" else "unwanted", ["C3", "C4"])
    python = [sys.executable, *["-X", "importtime"] * (state == "starting"), "-m", "rtsync"]
    with streaming(source, noise(1000, 2)), started("run", "--stream", name, "--name", name, program=python) as run:
        if state == "starting":  # In the middle of the longest import.
            until(lambda: "numba" in run.stderr.readline(), pause=0)
        else:
            until(lambda: ("waiting for" if state == "waiting" else "warming up") in run.stderr.readline())
        run.send_signal(signal.SIGTERM if state == "waiting" else signal.SIGINT)
        errors = run.communicate(timeout=10)[1]
    assert "Traceback" not in errors
    assert run.returncode in ((0, 130) if state == "starting" else (0,))


@posix
def test_a_blocked_terminal_holds_nothing_up(name):
    import termios

    outer, terminal = os.openpty()
    source = amplifier(name, ["C3", "C4"])
    with started("run", "--stream", name, "--name", name, stderr=terminal) as run:
        client = Client(f"{name}-plv")
        termios.tcflow(terminal, termios.TCOOFF)  # As Ctrl-S does.
        with streaming(source, noise(1000, 2)):
            client.collect(20)
        run.terminate()
        assert run.wait(10) == 0
    for descriptor in (outer, terminal):
        os.close(descriptor)


@posix
def test_a_frozen_window_holds_nothing_up(name):
    pytest.importorskip("PyQt5.QtWidgets", exc_type=ImportError)
    source = amplifier(name, [], 1000, n_channels=64)
    with started("run", "--stream", name, "--name", name, "--monitor") as run:
        client = Client(f"{name}-plv")
        (window,) = psutil.Process(run.pid).children()
        try:
            until(lambda: sum(link.status == "ESTABLISHED" for link in window.net_connections("tcp")) >= 3)
            window.suspend()
            for second in range(0, 60, 10):  # Far more than the window's queues and sockets hold.
                send(source, noise(10_000, 64), 1e9 + second + np.arange(10_000) / 1000)
                client.collect(20 * (second + 10))
            run.terminate()
            assert run.wait(10) == 0
            assert not window.is_running()
        finally:
            if window.is_running():
                window.kill()
    np.testing.assert_allclose(np.diff(client.stamps), 0.05, atol=1e-3)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")
def test_the_demo_without_a_display_says_so_and_prints_its_pairs(name):
    with started("demo", "--name", name, "--duration", 90, env=NO_DISPLAY) as demo:
        assert " s  plv " in demo.stdout.readline()
        demo.terminate()
        assert "no display" in demo.communicate(timeout=20)[1]
    assert demo.returncode == 0
    refusal = rig.rtsync("monitor", env=NO_DISPLAY)
    assert (refusal.returncode, refusal.stderr.count("\n")) == (2, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Qt brings all that it needs")
def test_a_missing_system_library_is_named(tmp_path):
    (tmp_path / "PyQt5.py").write_text("raise ImportError('libGL.so.1: cannot open shared object file')")
    result = rig.rtsync("monitor", env={**os.environ, "PYTHONPATH": str(tmp_path)})
    assert (result.returncode, "needs the system library libGL.so.1" in result.stderr) == (2, True)


def test_without_liblsl_files_still_work_and_live_commands_say_what_to_install(tmp_path):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('LSL binary library file was not found.')")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    path = save_raw(tmp_path / "a_raw.fif", noise(1000, 2), 200, ["C3", "C4"])
    assert rig.rtsync("analyze", path, "--out", tmp_path / "a.npz", env=environment).returncode == 0
    result = rig.rtsync("run", env=environment)
    assert (result.returncode, "install liblsl" in result.stderr, "file was not found" in result.stderr) == (
        2,
        True,
        True,
    )


def test_a_missing_lsl_configuration_is_not_passed_over(tmp_path, monkeypatch):
    from rtsync.lsl.library import configure

    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "gone.cfg"))
    with pytest.raises(ValueError, match="does not exist"):
        configure(local=False)
