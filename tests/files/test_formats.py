"""Binary formats: units and pauses in EDF, trigger channels, arrays, and readers that need a further package."""

import struct
import sys

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat

from rtsync import Settings
from rtsync.files.formats import open_recording
from rtsync.paths import replacing
from tests.oracles import noise

DATA = 20 * noise(1000, 3)
NAMES = ["C3", "C4", "O1"]


def read(path, **values):
    recording = open_recording(path, Settings(**values))
    blocks = list(recording.blocks())
    return recording, np.vstack([block.data for block in blocks]), [m[:2] for block in blocks for m in block.markers]


def signals(kind=edfio.EdfSignal, unit="uV"):
    return [kind(x, 250, label=name, physical_dimension=unit) for x, name in zip(DATA.T, NAMES, strict=True)]


@pytest.mark.parametrize(
    ("unit", "microvolts"),
    [(b"uV", 1), (b"uv", 1), (b"UV", 1), (b"\xb5V", 1), ("µV".encode(), 1), ("μV".encode(), 1), (b"microV", 1),
     (b"uV\0\0\0\0\0\0", 1), (b"mV", 1e3), (b"mv", 1e3), (b"nV", 1e-3), (b"V", 1e6), (b"", None), (b"counts", None)],
)  # fmt: skip
def test_edf_units(unit, microvolts, tmp_path):
    content = edfio.Edf(signals(unit="unknown!")).to_bytes()
    (tmp_path / "a.edf").write_bytes(content.replace(b"unknown!", unit.ljust(8)))
    recording, data, _ = read(tmp_path / "a.edf")
    assert recording.channels[0].unit == ("microvolts" if microvolts else unit.decode())
    np.testing.assert_allclose(data / (microvolts or 1), DATA, atol=0.03)


def test_edf_keeps_the_markers_after_a_pause(tmp_path):
    notes = [edfio.EdfAnnotation(1.5, None, "before"), edfio.EdfAnnotation(3.25, 0.5, "after")]
    content = edfio.Edf(signals(), annotations=notes).to_bytes().replace(b"EDF+C", b"EDF+D")
    for old, new in ((b"+3\x14\x14", b"+9\x14\x14"), (b"+2\x14\x14", b"+8\x14\x14"), (b"+3.25", b"+9.25")):
        content = content.replace(old, new)
    (tmp_path / "a.edf").write_bytes(content)
    assert read(tmp_path / "a.edf")[2] == [(1.5, "before"), (9.25, "after")]


@pytest.mark.parametrize(("label", "sfreq", "state"), [("Status", 250, 2**20), ("Trigger", 250, 0), ("MARKER", 50, 0)])
def test_a_trigger_channel_gives_markers(label, sfreq, state, tmp_path):
    codes = np.zeros(4 * sfreq)
    codes[sfreq : sfreq + 5], codes[2 * sfreq], codes[3 * sfreq] = 1, 2, 7
    kinds, name = ((edfio.Bdf, edfio.BdfSignal), "a.bdf") if state else ((edfio.Edf, edfio.EdfSignal), "a.edf")
    kinds[0]([*signals(kinds[1]), kinds[1](codes + state, sfreq, label=label)]).write(tmp_path / name)
    assert read(tmp_path / name)[2] == [(1, "1"), (2, "2"), (3, "7")]


def test_an_analogue_trigger_gives_no_markers():
    info = mne.create_info(["C3", "C4", "STI"], 250, ["eeg", "eeg", "stim"])
    assert read(mne.io.RawArray(DATA.T, info, verbose="error"))[2] == []


def test_egi(tmp_path):
    header = struct.pack(">i6hi5hih", 4, 2024, 1, 15, 9, 30, 0, 0, 250, 3, 1, 0, 0, len(DATA), 1) + b"cue1"
    (tmp_path / "a.raw").write_bytes(header + np.column_stack([DATA, np.arange(1000) == 500]).astype(">f4").tobytes())
    recording, data, markers = read(tmp_path / "a.raw")
    assert (recording.sfreq, [time for time, _ in markers][:1]) == (250, [2])
    np.testing.assert_allclose(data[:, :3], DATA, atol=1e-4)


@pytest.mark.parametrize("stated", [1000, 0, 77])
@pytest.mark.parametrize("kind", ["<i2", "<i4"])
def test_neuroscan_whatever_its_header_counts(kind, stated, tmp_path):
    counts = np.rint(DATA).astype(kind)
    header = bytearray(900 + 75 * 3)
    for form, at, value in (("<H", 370, 3), ("<H", 376, 250), ("<i", 864, stated), ("<i", 886, 1125 + counts.nbytes)):
        struct.pack_into(form, header, at, value)
    for index, name in enumerate(NAMES):
        struct.pack_into("<10s9x2f32xf8xf", header, 900 + 75 * index, name.encode(), index, index**2, 204.8, 1)
    (tmp_path / "a.cnt").write_bytes(header + counts.tobytes() + struct.pack("<Bii", 2, 0, 0))
    np.testing.assert_allclose(read(tmp_path / "a.cnt")[1], counts, rtol=1e-6)


def test_arrays(tmp_path):
    np.save(tmp_path / "a.npy", DATA.T)
    savemat(tmp_path / "a.mat", {"x": DATA, "t": np.arange(1000)})
    for name in ("a.npy", "a.mat"):
        with pytest.raises(ValueError, match="give it with --sfreq"):
            read(tmp_path / name)
        np.testing.assert_array_equal(read(tmp_path / name, sfreq=250)[1], DATA)
    savemat(tmp_path / "a.mat", {"EEG": {"data": DATA.T, "srate": 200}})
    assert read(tmp_path / "a.mat")[0].sfreq == 200
    savemat(tmp_path / "a.mat", {"x": DATA, "y": DATA})
    with pytest.raises(ValueError, match="the matrices x, y: save the EEG alone"):
        read(tmp_path / "a.mat", sfreq=250)
    np.save(tmp_path / "a.npy", DATA.reshape(10, 100, 3))
    with pytest.raises(ValueError, match="save one matrix"):
        read(tmp_path / "a.npy", sfreq=250)


@pytest.mark.parametrize("n_trials", [1, 2])
def test_fieldtrip(n_trials, tmp_path):
    trials, times = np.empty(n_trials, object), np.empty(n_trials, object)
    for index, part in enumerate(np.split(DATA, n_trials)):
        trials[index], times[index] = part.T, np.arange(len(part)) / 250
    savemat(tmp_path / "a.mat", {"rest": {"label": np.array(NAMES, object), "trial": trials, "time": times}})
    recording, data, _ = read(tmp_path / "a.mat")
    assert (recording.sfreq, [channel.label for channel in recording.channels]) == (250, NAMES)
    assert [block.after_gap for block in recording.blocks()] == [False, True][:n_trials]
    np.testing.assert_array_equal(data, DATA)


def test_eeglab_in_hdf5(tmp_path):
    pytest.importorskip("pymatreader")
    export = pytest.importorskip("eeglabio.raw").export_set
    export(str(tmp_path / "a.set"), 1e-6 * DATA.T, 250, NAMES, fmt="v7.3")
    np.testing.assert_allclose(read(tmp_path / "a.set")[1], DATA, atol=1e-4)


@pytest.mark.parametrize(("name", "package"), [("a.cnt", "antio"), ("a.set", "pymatreader"), ("a.mat", "pymatreader")])
def test_a_missing_package_is_named_and_is_no_damage(name, package, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).write_bytes(b"RIFF" + bytes(200) if name == "a.cnt" else b"MATLAB 7.3".ljust(124) + b"\0\2IM")
    with pytest.raises(ValueError, match=f"needs the package {package}: install it with pip install {package}$"):
        read(tmp_path / name)


def test_an_unknown_format_is_no_damage(tmp_path):
    (tmp_path / "a.dsi").write_bytes(bytes(100))
    with pytest.raises(ValueError, match="no format that rtsync knows"):
        read(tmp_path / "a.dsi")


def test_a_result_that_cannot_take_its_place_is_kept_beside_it(tmp_path):
    (tmp_path / "a.csv").mkdir()
    with pytest.raises(ValueError, match="kept as a-2.csv"), replacing(tmp_path / "a.csv") as file:
        file.write(b"result")
    assert (tmp_path / "a-2.csv").read_bytes() == b"result"


def test_the_rate_of_an_edf_file_is_the_eegs_however_many_signals_are_slower(tmp_path):
    rates = {"C3-A2": 128, "C4-A1": 128, "Flow": 16, "Effort": 16, "Light": 16}
    stored = [edfio.EdfSignal(noise(2 * rate, 1)[:, 0], rate, label=label) for label, rate in rates.items()]
    edfio.Edf(stored).write(tmp_path / "a.edf")
    assert open_recording(tmp_path / "a.edf", Settings()).sfreq == 128


def test_a_variant_that_mne_does_not_read_is_no_damage(tmp_path):
    common = "DataFile=a.dat\nDataFormat=ASCII\nDataOrientation=VECTORIZED\nNumberOfChannels=1\nSamplingInterval=4000"
    (tmp_path / "a.dat").write_text("C3 1 2 3\n")
    (tmp_path / "a.vmrk").write_text("Brain Vision Data Exchange Marker File, Version 1.0\n")
    (tmp_path / "a.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nMarkerFile=a.vmrk\n{common}\n"
        "[ASCII Infos]\nSkipLines=0\n[Channel Infos]\nCh1=C3,,\n"
    )
    with pytest.raises(ValueError, match="not supported.*export it as EDF"):
        read(tmp_path / "a.vhdr")
