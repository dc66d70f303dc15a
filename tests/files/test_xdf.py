"""The XDF reader, against pyxdf."""

import gzip
import tracemalloc

import numpy as np
import pytest
import pyxdf

from rtsync import Settings
from rtsync.files.formats import eeg_streams, open_recording
from tests.oracles import noise
from tests.xdf import EegFile, Xdf

DATA = (20 * noise(3000, 3)).astype(np.float32)
STAMPS = 1000 + np.arange(3000) / 250


def read(path, **values):
    blocks = list(open_recording(path, Settings(**values)).blocks())
    data, stamps = (np.concatenate([getattr(block, part) for block in blocks]) for part in ("data", "stamps"))
    return data, stamps, [marker[:2] for block in blocks for marker in block.markers]


def oracle(path, name="amp"):
    streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    stream = next(stream for stream in streams if stream["info"]["name"] == [name])
    return stream["time_series"], stream["time_stamps"]


def assert_as_pyxdf(path, name="amp"):
    data, stamps, _ = read(path, stream=name)
    expected = oracle(path, name)
    np.testing.assert_array_equal(data, expected[0])
    np.testing.assert_allclose(stamps, expected[1], rtol=0, atol=1e-8)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("rtsync.files.xdf.samples.block_length", lambda _: 200)


@pytest.mark.parametrize(
    ("fmt", "chunk", "stamp_every"),
    [("float32", 64, 1), ("double64", 3000, 7), ("int16", 5, 5), ("int8", 100, 100), ("int64", 1, 1)],
)
def test_samples_and_drifting_offsets(fmt, chunk, stamp_every, tmp_path, small_blocks):
    rng = np.random.default_rng(0)
    xdf = EegFile(3, 250, fmt=fmt).add(DATA, STAMPS, chunk, stamp_every, lambda t: 7 + 1e-4 * t + rng.exponential(1e-3))
    assert_as_pyxdf(xdf.save(tmp_path / "a.xdf"))
    (tmp_path / "a.xdfz").write_bytes(gzip.compress(xdf.content))
    assert_as_pyxdf(tmp_path / "a.xdfz")


@pytest.mark.parametrize("jump", [-900.0, 5000.0])
def test_a_clock_that_is_reset(jump, tmp_path, small_blocks):
    xdf = EegFile(3, 250).add(DATA[:1500], STAMPS[:1500], 20, offset=lambda t: 3 + 1e-4 * t)
    xdf.add(DATA[1500:], STAMPS[1500:] + jump, 20, offset=lambda t: 3.1 - jump + 2e-4 * (t - jump - 1000))
    assert_as_pyxdf(xdf.save(tmp_path / "a.xdf"))
    assert np.abs(np.diff(read(tmp_path / "a.xdf")[1])).max() < 0.01


def test_the_junk_of_a_closed_outlet_is_dropped(tmp_path):
    xdf = EegFile(3, 250).add(DATA, STAMPS, offset=lambda t: 1e-4 * t)
    xdf.offset(xdf.eeg, 750_000, -750_000)
    xdf.footer(xdf.eeg, 2999)
    assert_as_pyxdf(xdf.save(tmp_path / "a.xdf"))


def test_real_files(data):
    assert_as_pyxdf(data / "clock_resets.xdf", "BioSemi")
    texts, times = oracle(data / "clock_resets.xdf", "MyMarkerStream")
    assert read(data / "clock_resets.xdf")[2] == [
        (pytest.approx(t, abs=1e-8), text) for t, (text,) in zip(times, texts, strict=True)
    ]
    names = eeg_streams(data / "four_muses.xdf")
    assert len(names) == 4
    assert_as_pyxdf(data / "four_muses.xdf", names[2])
    assert read(data / "four_muses.xdf", stream=names[0])[2] == []  # Contact quality is typed Markers.


@pytest.mark.parametrize("stamp_every", [1, 64])
@pytest.mark.parametrize("damage", ["hole", "tail", "cut"])
def test_damage_costs_no_more_than_in_pyxdf_and_gives_no_wrong_sample(damage, stamp_every, tmp_path, caplog):
    whole = EegFile(3, 250).add(DATA[:1500], STAMPS[:1500], stamp_every=stamp_every).content
    for at in np.random.default_rng(1).integers(2000, len(whole) - 2000, 12):
        rest = {"hole": bytes(1000) + whole[at + 1000 :], "tail": bytes(len(whole) - at), "cut": b""}[damage]
        (path := tmp_path / "a.xdf").write_bytes(whole[:at] + rest)
        caplog.clear()
        data, stamps, _ = read(path)
        assert "damaged or cut short" in caplog.text
        sound = np.isfinite(data[:, 0])
        np.testing.assert_array_equal(data[sound], DATA[np.rint((stamps[sound] - 1000) * 250).astype(int)])
        theirs = oracle(path)[0]
        assert len(data) >= len(theirs)
        assert np.isin(theirs[np.isin(theirs, DATA).all(axis=1)], data).all()
        if damage == "hole":
            assert sum(block.after_gap for block in open_recording(path, Settings()).blocks()) == 1


def test_markers_of_every_kind(tmp_path, small_blocks):
    codes = np.zeros((3000, 1))
    codes[500:520], codes[2999] = 4, 9
    xdf = EegFile(4, 250, labels=["C3", "C4", "Cz", "triggerStream"]).add(
        np.hstack([DATA, codes - (codes == 0)]), STAMPS
    )
    xdf.samples(xdf.stream("words", "Markers", 2, 0, "string"), [["a", "é"], ["z", ""]], [1001, 1013])
    xdf.samples(xdf.stream("numbers", "Markers", 1, 0), [[7.0], [7.0]], [1003, 1004])
    xdf.samples(xdf.stream("port", "stim", 1, 1, "int16"), [[0], [0], [0], [2], [2]], 1002.0 + np.arange(5))
    xdf.samples(xdf.stream("fit", "Markers", 2, 1), [[1, 2], [2, 1]], [1001, 1002])
    expected = [(1001, "a é"), (1002, "4"), (1003, "7"), (1004, "7"), (1005, "2"), (1011.996, "9"), (1013, "z ")]
    assert read(xdf.save(tmp_path / "a.xdf"))[2] == expected


@pytest.mark.parametrize("host", ["lab", "other"])
def test_markers_on_another_clock_are_mapped_only_if_they_share_the_computer(host, tmp_path, caplog):
    xdf = EegFile(3, 250, host="lab").add(DATA, STAMPS, offset=lambda _: 5000.0)
    xdf.samples(xdf.stream("cues", "Markers", 1, 0, "string", host=host), [["go"]], [1004.0])
    assert read(xdf.save(tmp_path / "a.xdf"))[2] == ([(6004, "go")] if host == "lab" else [])
    assert ("1 markers of 'cues' lie outside the EEG, by about 4996 s" in caplog.text) == (host == "other")


def test_memory_does_not_grow_with_length(tmp_path):
    second = EegFile(64, 1000, with_header=False).add(noise(1000, 64), STAMPS[0] + np.arange(1000) / 1000, 100).content
    peaks = []
    for seconds in (30, 150):
        (tmp_path / "a.xdf").write_bytes(EegFile(64, 1000).content + second * seconds)
        tracemalloc.start()
        assert (
            sum(len(block.data) for block in open_recording(tmp_path / "a.xdf", Settings()).blocks()) == 1000 * seconds
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_a_stream_is_found_by_its_live_uid_and_its_odd_tags_do_no_harm(tmp_path):
    xdf = EegFile(3, 250).add(DATA, STAMPS)
    twin = xdf.stream("amp", "EEG", 2, 250, labels=["C3", "C4"], more="<uid>f00</uid><mfr:serial>7</mfr:serial>")
    xdf.samples(twin, DATA[:9, :2], STAMPS[:9])
    recording = open_recording(xdf.save(tmp_path / "a.xdf"), Settings(stream="f00"))
    assert [channel.label for channel in recording.channels] == ["C3", "C4"]


def test_what_is_no_recording(tmp_path):
    (tmp_path / "a.xdf").write_text("hello")
    with pytest.raises(ValueError, match="not XDF"):
        read(tmp_path / "a.xdf")
    with pytest.raises(ValueError, match="describes no stream"):
        read(Xdf().save(tmp_path / "a.xdf"))
    with pytest.raises(ValueError, match="has no samples"):
        read(EegFile(3, 250).save(tmp_path / "a.xdf"))
