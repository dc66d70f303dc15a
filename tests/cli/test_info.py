import numpy as np
import pytest

from rtsync.cli import info
from rtsync.lsl.library import load_pylsl
from tests.files.tables.test_exports import signal, write
from tests.xdf import EegFile


@pytest.fixture
def shown(capsys):
    def run(*arguments):
        info.command.main(list(map(str, arguments)), standalone_mode=False)
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return run


def test_a_table(shown, tmp_path):
    rows = [[f"{n / 250 + 2 * (n >= 1000):.3f}", *row, "T1" * (n % 500 == 9)] for n, row in enumerate(signal(2000, 4))]
    path = write(tmp_path / "a.csv", [["time", "EEG C3", "C4", "Oz", "X1", "event"], *rows])
    assert {
        "rate: 250 Hz, from the time column",
        "length: 10.0 s, 2000 samples",
        "gaps: 1 (2 s at 4.00 s)",
        "1 EEG C3 C3 in the name of an electrode",
        "4 X1 X1 out unlike the names of the EEG channels",
        "T1 4",
    } <= set(shown(path))
    lines = shown(path, "--sfreq", 250, "--channels", "C4,X1")
    assert {"rate: 250 Hz, from --sfreq", "4 X1 X1 in named in --channels"} <= set(lines)


def test_each_eeg_stream_of_a_file(shown, tmp_path):
    xdf = EegFile(2, 250).add(signal(500, 2), np.arange(500) / 250)
    xdf.samples(xdf.stream("second", "EEG", 2, 100), signal(100, 2), np.arange(100) / 100)
    lines = shown(xdf.save(tmp_path / "a.xdf"))
    assert [line for line in lines if line.startswith(("--stream", "length"))] == [
        "--stream amp", "length: 2.0 s, 500 samples", "--stream second", "length: 1.0 s, 100 samples",
    ]  # fmt: skip


def test_a_stream(shown, name):
    pylsl = load_pylsl()
    description = pylsl.StreamInfo(name, "EEG", 4, 300, "float32", name)
    description.set_channel_labels(["P3", "C3", "O1", "CM"])
    outlet = pylsl.StreamOutlet(description)
    lines = shown(name)
    assert "rate: 300 Hz, from what the stream declares" in lines
    assert "3 CM CM out unlike the names of the EEG channels" in lines
    assert not outlet.have_consumers()


def test_neither_a_file_nor_a_stream(shown, monkeypatch):
    monkeypatch.setattr(info, "_LOOK_SECONDS", 0.2)
    with pytest.raises(ValueError, match="nothing.edf does not exist.*No stream has that name"):
        shown("nothing.edf")
