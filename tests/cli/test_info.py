import numpy as np
import pytest

from rtsync.cli import info
from rtsync.lsl.library import load_pylsl
from tests.files.tables.test_exports import signal, write
from tests.oracles import noise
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


def test_markers_by_source_sidecars_and_faulty_electrodes(shown, tmp_path):
    data = noise(2500, 6) * [1, 1, 30, 1, 1, 0]
    data[:, 1] = data[:, 0]
    data[:, 3] += 1000 * np.sin(2 * np.pi * 50 * np.arange(2500) / 250)
    xdf = EegFile(6, 250, labels=["C3", "C4", "O1", "O2", "Fz", "Pz"]).add(data, np.arange(2500) / 250)
    xdf.samples(xdf.stream("task", "Markers", 1, 0, "string"), [[f"left_{n}"] for n in range(5)], range(5))
    (tmp_path / "a_events.tsv").write_text("onset\tduration\ttrial_type\n1\t2\tT1\n4\t3\tT1\n")
    lines = shown(xdf.save(tmp_path / "a.xdf"))
    assert "beside it: a_events.tsv gives the markers" in lines
    assert lines[lines.index("markers: 7") + 1 : -1] == [
        "from task: 5", "MARKER COUNT", "left_* 5", "from events.tsv: 2", "MARKER COUNT DURATION", "T1 2 2 to 3 s",
    ]  # fmt: skip
    for fault in ("C3-C4: these electrodes carry one", "O1: noisy", "O2: strong mains", "without values: Pz (flat)"):
        assert any(fault in line for line in lines), fault
    assert "markers: 5" in shown(tmp_path / "a.xdf", "--markers", "task")
