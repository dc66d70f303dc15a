import tracemalloc
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest

import rtsync
from rtsync import Settings
from rtsync.files.formats import open_recording
from rtsync.files.xdf.writer import XdfWriter
from rtsync.senders.replay import Player
from rtsync.settings.config import read_config
from tests.oracles import names, noise, run
from tests.rig import Client, save_raw

CONFIGS = sorted((Path(__file__).parents[2] / "configs").glob("*.toml"))
DATA = noise(2500, 3)
REAL = {
    "S001R01.edf": 2016, "Subject00_2.edf": 171, "openbci_v6.txt": 28,
    "brainvision/test.vhdr": 325, "brainvision/test.eeg": 325, "duplicate_channel_labels.edf": 3,
    "clock_resets.xdf": 28, "biosemi.bdf": "too short", "minimal.xdf": "Nyquist", "empty_streams.xdf": "no EEG",
}  # fmt: skip


@pytest.mark.parametrize("file", REAL)
def test_real_recordings_are_analysed_or_refused(file, data):
    if isinstance(REAL[file], str):
        with pytest.raises(ValueError, match=REAL[file]):
            rtsync.analyze(data / file)
        return
    frames = rtsync.analyze(data / file)
    assert len(frames.pairs) == REAL[file]
    assert np.isfinite(frames["plv"]).mean() > 0.5
    assert (np.diff(frames.times) > 0).all()


@pytest.mark.parametrize(
    "file", ["openbci_v6.txt", "clock_resets.xdf", "minimal.xdf", "biosemi.bdf", "brainvision/test.vhdr"]
)
def test_real_recordings_are_replayed_whole(file, data, name):
    recording = open_recording(data / file, Settings())
    expected = np.vstack([block.data for block in recording.blocks()]).astype(np.float32)
    player = Player(recording, name)
    client = Client(name)
    player.play(lambda: False, lambda _: None, speed=5000)
    np.testing.assert_array_equal(client.collect(len(expected)), expected)


@pytest.mark.parametrize("file", ["a_raw.fif", "a.edf", "a.vhdr"])
def test_formats_and_raw_objects(file, tmp_path):
    path = save_raw(tmp_path / file, DATA, 250, ["C3", "C4", "O1"])
    expected = run(DATA, 250)[1]
    for source in (path, mne.io.read_raw(path, verbose="error")):
        frames = rtsync.analyze(source)
        np.testing.assert_array_equal(frames.times, expected.times)
        np.testing.assert_allclose(frames["plv"], expected["plv"], atol=2e-3)


def test_bad_channels_and_boundaries_of_a_raw_object(tmp_path):
    raw = mne.io.read_raw(save_raw(tmp_path / "a_raw.fif", DATA, 250, ["C3", "C4", "O1"]), verbose="error")
    raw.info["bads"] = ["C4"]
    frames = rtsync.analyze(mne.concatenate_raws([raw.copy(), raw], verbose="error"))
    assert frames.pairs == [("C3", "O1")]
    assert np.isnan(frames["plv"][(frames.times > 10) & (frames.times < 13)]).all()
    assert np.isfinite(frames["plv"][frames.times > 13.5]).all()


def test_a_file_cut_short_gives_what_is_left_with_a_warning(tmp_path, caplog):
    path = save_raw(tmp_path / "a.edf", DATA, 250, ["C3", "C4", "O1"])
    path.write_bytes(path.read_bytes()[:-2000])
    assert len(rtsync.analyze(path)) == 2000 // 12
    assert "may be cut short" in caplog.text


def test_memory_beyond_the_result_does_not_grow_with_length(tmp_path):
    extra = []
    for seconds in (100, 1000):
        path = save_raw(tmp_path / f"{seconds}_raw.fif", noise(500 * seconds, 16), 500, names(16))
        tracemalloc.start()
        frames = rtsync.analyze(path)
        extra.append(tracemalloc.get_traced_memory()[1] - frames["plv"].nbytes)
        tracemalloc.stop()
    assert extra[1] < extra[0] + 8e6  # The longer signal itself is 64 MB.


def test_a_result_beyond_the_limit_is_refused_before_it_is_made():
    raw = mne.io.RawArray(np.zeros((512, 20_000)), mne.create_info(512, 100, "eeg"), verbose="error")
    with pytest.raises(ValueError, match="GiB.*lower --rate"):
        rtsync.analyze(raw, Settings(rate=100))


def header(name, n_channels=3, fmt="double64"):
    fields = {
        "name": name,
        "type": "EEG",
        "channel_count": n_channels,
        "nominal_srate": 250,
        "channel_format": fmt,
    }
    return "<info>" + "".join(f"<{key}>{value}</{key}>" for key, value in fields.items()) + "</info>"


def test_xdf_streams_are_chosen_and_gaps_respected(tmp_path):
    writer, stamps = (
        XdfWriter.create(tmp_path / "a.xdf"),
        50 + np.arange(2500) / 250 + 2 * (np.arange(2500) > 1200),
    )
    for name, values in (("left", DATA), ("right", DATA[:, :2])):
        stream = writer.add_stream(header(name, values.shape[1]))
        writer.add_clock_offset(stream, 50, 0)
        writer.add_samples(stream, stamps, values)
    writer.close()
    with pytest.raises(ValueError, match="--stream: 'left'.*'right'"):
        rtsync.analyze(tmp_path / "a.xdf")
    with pytest.raises(ValueError, match="did you mean 'right'"):
        rtsync.analyze(tmp_path / "a.xdf", Settings(stream="rigt"))
    frames = rtsync.analyze(tmp_path / "a.xdf", Settings(stream="left"))
    np.testing.assert_array_equal(frames["plv"], run(DATA, 250, stamps)[1]["plv"])
    assert np.isnan(frames["plv"][(frames.times > 56) & (frames.times < 60)]).all()


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
def test_the_shipped_configs_work(path):
    settings = read_config(path)
    ch_names = settings.labels or mne.channels.make_standard_montage("biosemi32").ch_names
    proc = rtsync.Processor(settings.sfreq or 256, ch_names, settings)
    frames = proc.push(noise(round((proc.warm_up + 0.3) * proc.sfreq), len(ch_names)))
    assert np.isfinite(frames[settings.measures[0]][-1]).all()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_config_however_saved(encoding, end, tmp_path):
    lines = ["# réglages", "", "  WINDOW =\xa02,5  # s", 'Bands = [" Alpha", [15, 25]]', 'ridge-step = "0,2"']
    (tmp_path / "a.toml").write_bytes(end.join(lines).encode(encoding))
    assert read_config(tmp_path / "a.toml", rate=5) == Settings(window=2.5, bands="alpha,15-25", ridge_step=0.2, rate=5)


@pytest.mark.parametrize(("text", "message"), [("\nrate = 1,000", "line 2"), ("rate = 1\nRate = 2", "twice")])
def test_an_ambiguous_config(text, message, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_config(tmp_path / "a.toml")


def test_edf_with_mixed_rates_other_units_and_latin_annotations(tmp_path, caplog):
    data = noise(5000, 4)
    data[2000:2500, :2] = 7
    kinds = (("C3", "uV"), ("C4", "uV"), ("O1", "uV"), ("Belt", "Ohm"))
    signals = [
        edfio.EdfSignal(x, 250, label=label, physical_dimension=u) for x, (label, u) in zip(data.T, kinds, strict=True)
    ]
    fast = edfio.EdfSignal(noise(10_000, 1)[:, 0], 500, label="ECG")
    edfio.Edf([*signals, fast], annotations=[edfio.EdfAnnotation(1, None, "geXffnet")]).write(tmp_path / "a.edf")
    (tmp_path / "a.edf").write_bytes((tmp_path / "a.edf").read_bytes().replace(b"geXff", b"ge\xf6ff"))
    frames = rtsync.analyze(tmp_path / "a.edf")
    assert len(frames.pairs) == 3
    assert np.isnan(frames["plv"][(frames.times > 8.2) & (frames.times < 13)]).all()
    assert "NaN at 8.2-13.3 s of 20.0 s, for C3 (flat), C4 (flat)" in caplog.text
    assert next(open_recording(tmp_path / "a.edf", Settings()).blocks()).markers == [(1, "geöffnet", 0, "annotations")]


def test_discontinuous_edf(tmp_path):
    signals = [edfio.EdfSignal(x, 250, label=f"C{n + 3}") for n, x in enumerate(noise(5000, 2).T)]
    content = edfio.Edf(signals, annotations=[]).to_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(10, 20):
        content = content.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 50))
    (tmp_path / "a.edf").write_bytes(content)
    frames = rtsync.analyze(tmp_path / "a.edf")
    assert frames.times[-1] == pytest.approx(70, abs=0.05)
    assert np.isnan(frames["plv"][(frames.times > 60) & (frames.times < 63.2)]).all()
    assert np.isfinite(frames["plv"][frames.times > 63.5]).all()
