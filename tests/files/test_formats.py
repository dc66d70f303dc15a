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
from rtsync.files.summary import summarise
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


def test_egi_gives_one_marker_for_each_event(tmp_path):
    header = struct.pack(">i6hi5hih", 4, 2024, 1, 15, 9, 30, 0, 0, 250, 3, 1, 0, 0, len(DATA), 2) + b"cue1cue2"
    lines = [np.arange(1000) == 500, np.arange(1000) // 5 == 150]
    (tmp_path / "a.raw").write_bytes(header + np.column_stack([DATA, *lines]).astype(">f4").tobytes())
    recording, data, markers = read(tmp_path / "a.raw")
    assert (recording.sfreq, markers) == (250, [(2, "cue1"), (3, "cue2")])
    np.testing.assert_allclose(data[:, :3], DATA, atol=1e-4)


@pytest.mark.parametrize("file", ["S001R03.edf", "Subject00_2.edf", "biosemi.bdf"])
def test_edf_against_mne(file, data):
    raw = mne.io.read_raw(data / file, verbose="error")
    recording, values, markers = read(data / file)
    eeg = [index for index, channel in enumerate(recording.channels) if channel.unit == "microvolts"]
    assert (recording.sfreq, [channel.label for channel in recording.channels]) == (raw.info["sfreq"], raw.ch_names)
    np.testing.assert_allclose(values[:, eeg], 1e6 * raw.get_data(eeg).T, rtol=1e-9, atol=1e-7)
    assert set(markers) >= {(note["onset"], note["description"]) for note in raw.annotations}


@pytest.mark.parametrize("padding", [b" ", b"\0"])
def test_edf_with_any_padding_and_one_label_at_two_rates(padding, tmp_path):
    fast = edfio.EdfSignal(noise(4000, 1)[:, 0], 1000, label="C3", physical_dimension="uV")
    content = edfio.Edf([fast, *signals()]).to_bytes()
    (tmp_path / "a.edf").write_bytes(content[:1280].replace(b" ", padding) + content[1280:])
    recording, data, _ = read(tmp_path / "a.edf")
    assert (recording.sfreq, [channel.label for channel in recording.channels]) == (250, NAMES)
    np.testing.assert_allclose(data, DATA, atol=0.03)


def test_bci2000_with_its_gains_and_names(tmp_path):
    lines = [
        "[ State Vector Definition ]", "StimulusCode 8 0 0 0", "[ Parameter Definition ]",
        "Source float SamplingRate= 250Hz 256Hz 0 % // rate", "Source list ChannelNames= 3 C3 C4 O1 // names",
        "Source floatlist SourceChGain= 3 0.1 0.1muV 1e-4mV 1 % % // gain", "Source floatlist SourceChOffset= 3 7 7 7",
    ]  # fmt: skip
    first = "BCI2000V= 1.1 HeaderLen= 500 SourceCh= 3 StatevectorLen= 2 DataFormat= int16"
    header = "\r\n".join([first, *lines, ""]).ljust(498) + "\r\n"
    stored = np.column_stack([np.rint(10 * DATA) + 7, 3 * (np.arange(1000) // 10 == 50)]).astype("<i2")
    (tmp_path / "a.dat").write_bytes(header.encode() + stored.tobytes())
    recording, data, markers = read(tmp_path / "a.dat")
    assert ([channel.label for channel in recording.channels[:3]], markers) == (NAMES, [(2, "3")])
    np.testing.assert_allclose(data[:, :3], DATA, atol=0.051)


@pytest.mark.parametrize("name", ["a.data", "a.head"])
def test_nicolet(name, tmp_path):
    fields = "elec_names=[C3,C4,O1] sample_freq=250 conversion_factor=0.1 num_channels=3 num_samples=1000 rec_id=1"
    (tmp_path / "a.head").write_text("\n".join([*fields.split(), "start_ts=2024-01-15 09:30:00.000", ""]))
    np.rint(10 * DATA).astype("<i2").tofile(tmp_path / "a.data")
    np.testing.assert_allclose(read(tmp_path / name)[1], DATA, atol=0.051)


@pytest.mark.parametrize("name", ["a.cnt", "a.seg"])
def test_the_pauses_of_ant_are_gaps(name, tmp_path):
    eep = pytest.importorskip("antio.libeep").pyeep
    channels = eep.create_channel_info()
    for label in NAMES:
        eep.add_channel(channels, label, "Cz", "uV")
    file = eep.write_cnt(str(tmp_path / "a.cnt"), 250, channels, 1)
    eep.add_samples(file, DATA.ravel().tolist(), 3)
    eep.close(file)
    (tmp_path / "a.seg").write_text("NumberSegments=      3\n4.5518e+004 8.7e-001 500\n4.5519e+004 7.2e-003 250\n")
    recording, data, _ = read(tmp_path / name)
    assert summarise(recording).gaps == [(1, None), (3, None)]
    np.testing.assert_allclose(data, DATA, atol=0.02)


def test_a_disconnection_is_a_gap():
    raw = mne.io.RawArray(1e-6 * DATA.T, mne.create_info(NAMES, 250, "eeg"), verbose="error")
    raw.annotations.append(1.996, 0.004, "BAD_disconnection")
    assert summarise(read(raw)[0]).gaps == [(2, None)]


@pytest.mark.parametrize("length", [1, 250])
def test_a_rejected_trial_of_gdf_gives_no_samples(length, tmp_path):
    fixed = struct.pack("<8s176xq44xq2II", b"GDF 1.25", 1024, 4, 1, 1, 3)
    fields = b"".join(name.encode().ljust(16) for name in NAMES) + bytes(240) + b"uV      " * 3
    fields += struct.pack("<6d6q240x6i96x", *[-1] * 3, *[1] * 3, *[-1] * 3, *[1] * 3, *[250] * 3, *[16] * 3)
    samples = DATA.reshape(4, 250, 3).transpose(0, 2, 1).astype("<f4").tobytes()
    events = struct.pack("<B3sI3I3H6x3I", 3, b"\xfa", 3, 251, 251, 501, 768, 1023, 768, *[length] * 3)
    (tmp_path / "a.gdf").write_bytes(fixed + fields + samples + events)
    assert np.flatnonzero(np.isnan(read(tmp_path / "a.gdf")[1][:, 0])).tolist() == list(range(250, 500))


def write_brainvision(folder, name, inner, data, data_suffix=".eeg"):
    """``inner`` is the name by which the header knows its parts."""
    data.astype("<f4").tofile(folder / f"{name}{data_suffix}")
    (folder / f"{name}.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\n[Marker Infos]\n"
        f"Mk1=Comment,{name},251,1,0\nMk2=Bad Interval,,501,100,0\n"
    )
    (folder / f"{name}.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile={inner}{data_suffix}\n"
        f"MarkerFile={inner}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=3\n"
        "SamplingInterval=4000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
        + "".join(f"Ch{number}={label},,1,uV\n" for number, label in enumerate(NAMES, 1))
    )


@pytest.mark.parametrize(("inner", "given"), [("a", ".dat"), ("gone", ".eeg"), ("other", ".vhdr")])
def test_brainvision_reads_its_own_parts_and_its_bad_intervals(inner, given, tmp_path, caplog):
    write_brainvision(tmp_path, "other", "other", -DATA)
    write_brainvision(tmp_path, "a", inner, DATA, given.replace("vhdr", "eeg"))
    _, data, markers = read(tmp_path / f"a{given}")
    np.testing.assert_allclose(data, np.where(np.arange(1000)[:, None] // 100 == 5, np.nan, DATA), rtol=1e-6)
    assert markers[0] == (1, "Comment/a")
    assert ("so its own a.eeg is read" in caplog.text) == (inner != "a")


def test_eeglab_reads_its_own_samples(tmp_path, caplog):
    DATA.astype("<f4").tofile(tmp_path / "a.fdt")
    (-DATA).astype("<f4").tofile(tmp_path / "other.fdt")
    places = np.array([(name,) for name in NAMES], [("labels", object)])
    eeg = {"data": "other.fdt", "nbchan": 3, "pnts": 1000, "trials": 1, "srate": 250.0, "chanlocs": places, "event": []}
    savemat(tmp_path / "a.set", eeg, appendmat=False)
    np.testing.assert_allclose(read(tmp_path / "a.set")[1], DATA, rtol=1e-6)
    assert "so its own a.fdt is read" in caplog.text


def test_a_sound_file_that_is_no_recording_is_no_damage(tmp_path):
    mne.write_events(tmp_path / "a-eve.fif", np.array([[5, 0, 1]]))
    mne.EvokedArray(DATA.T, mne.create_info(NAMES, 250, "eeg")).save(tmp_path / "a-ave.fif")
    edfio.Edf([], annotations=[edfio.EdfAnnotation(1, None, "W")]).write(tmp_path / "stages.edf")
    for name in ("a.eeg", "a.dat"):
        DATA.tofile(tmp_path / name)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=r"give the recording|has no header beside it"):
            read(path)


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
