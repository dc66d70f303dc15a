"""Only BrainFlow's synthetic and playback boards are started: the others scan or open sockets."""

import signal
import sys
from types import SimpleNamespace

import numpy as np
import pylsl
import pytest
from brainflow import BoardShim, DataFilter
from click.testing import CliRunner

import rtsync
from rtsync.cli.device import command
from rtsync.senders import device
from tests import rig
from tests.oracles import noise

CYTON = BoardShim.get_board_descr(0)


def invoke(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture
def released(monkeypatch):
    """Whether each session that was prepared is free again."""
    shims, prepare = [], BoardShim.prepare_session
    monkeypatch.setattr(BoardShim, "prepare_session", lambda shim: (shims.append(shim), prepare(shim)))
    return lambda: [not shim.is_prepared() for shim in shims]


def test_the_boards_are_listed_with_what_brainflow_says_of_them():
    rows = {line.split()[0]: line.split()[1:] for line in invoke().splitlines()}
    assert rows["muse_2"] == ["4", "256", "TP9,AF7,AF8,TP10"]
    assert {"cyton", "unicorn", "crown", "synthetic", "playback_file"} < rows.keys()
    assert "callibri_ecg" not in rows


@pytest.mark.parametrize("spelling", ["muse_2", "Muse-2", "muse2", "MUSE_2_BOARD", "38"])
def test_a_board_is_found_however_it_is_spelt(spelling):
    assert device.find_board(spelling).number == 38


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sinthetic"], "did you mean 'synthetic'"),
        (["-1", "--labels", "C3,C4"], "synthetic has 16 EEG channels"),
        (["playback_file"], "need --master-board"),
        (["playback_file", "--master-board", "emotibit"], "no EEG channels"),
        (["playback_file", "--master-board", "cyton", "--file", "nowhere.csv"], "does not exist"),
    ],
)
def test_mistakes_are_named_before_a_board_is_started(arguments, message, released):
    with pytest.raises(ValueError, match=message):
        invoke(*arguments)
    assert released() == []


def test_without_brainflow_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow", None)
    with pytest.raises(ValueError, match='extra "devices": pip install brainflow'):
        invoke()


def test_a_board_that_cannot_be_reached_gets_a_message(tmp_path, released):
    with pytest.raises(ValueError, match=r"cannot reach playback_file \(BrainFlow says INVALID_ARGUMENTS_ERROR\)"):
        invoke("playback_file", "--master-board", "cyton", "--file", tmp_path)
    assert released() == [True]


def test_losses_show_in_the_timestamps_and_silence_ends_it(tmp_path, monkeypatch, released):
    kept = np.delete(np.arange(400), np.r_[100:103, 250:270])
    rows = np.zeros((CYTON["num_rows"], len(kept)))
    rows[CYTON["eeg_channels"]] = eeg = 20 * noise(len(kept), 8).T
    rows[CYTON["timestamp_channel"]] = 1.7e9 + kept / 250
    DataFilter.write_file(rows, str(tmp_path / "cyton.csv"), "w")
    chunks, began = [], pylsl.local_clock()
    outlet = SimpleNamespace(push_chunk=lambda *chunk: chunks.append(chunk))
    monkeypatch.setattr(device, "_SILENCE_SECONDS", 1.5)
    playback, cyton = device.find_board("playback_file"), device.find_board("cyton")
    with (
        pytest.raises(ValueError, match="cyton has sent nothing for 1.5 s, after 377 samples"),
        device.connected(playback, cyton, {"file": str(tmp_path / "cyton.csv")}) as shim,
    ):
        device.forward(shim, cyton, outlet, lambda: False, lambda _: None)
    assert released() == [True]
    samples, timestamps = (np.concatenate(part) for part in zip(*chunks, strict=True))
    np.testing.assert_allclose(samples, eeg.T, atol=1e-4)
    np.testing.assert_allclose(timestamps - timestamps[0], kept / 250, atol=1e-4)
    assert began < timestamps[len(chunks[0][1]) - 1] < pylsl.local_clock()


def test_the_synthetic_board_feeds_a_run_and_ends_at_ctrl_c(name):
    with rig.started("device", "synthetic", "--name", name) as sender, rig.running(name, stream=name):
        client = rig.Client(name)
        with rtsync.subscribe(f"{name}-plv", timeout=60) as live:
            assert next(live).pairs[0] == ("Fz", "C3")
        client.collect(10)
        assert client.stamps[-1] == pytest.approx(pylsl.local_clock(), abs=5)
        sender.send_signal(signal.SIGINT)
        assert sender.wait(30) == 0
    assert (client.info.type(), client.info.nominal_srate()) == ("EEG", 250)
    assert client.labels == BoardShim.get_eeg_names(-1)
    assert set(client.info.get_channel_units()) == {"microvolts"}
