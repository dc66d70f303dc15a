"""Disks that fill up or stall, and recordings with gaps as other programs read them."""

import io
import threading

import numpy as np
import pytest
import pyxdf

from rtsync.files.xdf.spacing import Spacing
from rtsync.files.xdf.writer import XdfWriter
from tests.rig import until

HEADER = (
    "<info><name>a</name><channel_count>2</channel_count><nominal_srate>100</nominal_srate>"
    "<channel_format>float32</channel_format></info>"
)
STAMPS, VALUES = np.arange(100) / 100, np.arange(200, dtype=np.float32).reshape(100, 2)


class Disk(io.FileIO):
    room = 1e9

    def __init__(self, path):
        super().__init__(path, "x")
        self.awake = threading.Event()
        self.awake.set()

    def write(self, data):
        self.awake.wait()
        if self.tell() >= self.room:
            raise OSError(28, "No space left on device")
        return super().write(data[: int(self.room) - self.tell()])


def read(path):
    return pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)[0][0]["time_series"]


def test_a_full_disk_is_reported_and_leaves_a_whole_file(tmp_path, caplog):
    disk = Disk(tmp_path / "a.xdf")
    writer = XdfWriter(disk)
    stream = writer.add_stream(HEADER)
    writer.add_samples(stream, STAMPS, VALUES)
    until(lambda: disk.tell() > 1700)
    disk.room = disk.tell() + 500
    writer.add_samples(stream, STAMPS + 1, VALUES)
    until(lambda: writer.problem)
    writer.add_samples(stream, STAMPS + 2, VALUES)
    writer.close()
    assert [record.message for record in caplog.records] == [
        "the recording has stopped: No space left on device; the outlets go on"
    ]
    np.testing.assert_array_equal(read(tmp_path / "a.xdf"), VALUES)


def test_a_stalled_disk_blocks_nobody_and_bounds_the_backlog(tmp_path, caplog):
    disk = Disk(tmp_path / "a.xdf")
    disk.awake.clear()
    writer = XdfWriter(disk, most_waiting=10_000)
    stream = writer.add_stream(HEADER)
    for second in range(100):
        writer.add_samples(stream, STAMPS + second, VALUES)
    assert "too slow" in writer.problem
    disk.awake.set()
    writer.close()
    kept = len(read(tmp_path / "a.xdf"))
    assert 0 < kept < 1300
    assert f"kept {10_000 - kept} samples" in caplog.text


def test_a_recording_of_nothing_is_not_kept(tmp_path):
    XdfWriter.create(tmp_path / "a.xdf").close()
    assert not list(tmp_path.iterdir())


def test_any_error_of_the_writer_is_reported_and_keeps_what_came_before(tmp_path, caplog):
    writer = XdfWriter.create(tmp_path / "a.xdf")
    stream = writer.add_stream(HEADER)
    writer.add_samples(stream, STAMPS, VALUES)
    writer.add_samples(stream, STAMPS, VALUES[:7])
    until(lambda: writer.problem)
    writer.close()
    assert writer.failed and "the recording has stopped: ValueError" in caplog.text
    np.testing.assert_array_equal(read(tmp_path / "a.xdf"), VALUES)


def header(name, kind, sfreq, n_channels=1, channel_format="float32"):
    return (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{n_channels}</channel_count>"
        f"<nominal_srate>{sfreq}</nominal_srate><channel_format>{channel_format}</channel_format></info>"
    )


def record_alpha(path, gaps, jitter=0.0):
    """40 s of 10 Hz at 250 Hz in packets of 10, with a pulse and a cue 30 s in. Returns the true times."""
    true = 1000 + np.arange(10_000) / 250
    for index, seconds in gaps.items():
        true[index:] += seconds
    values = np.column_stack([np.sin(20 * np.pi * true), np.arange(10_000) == 7500]).astype(np.float32)
    sent = true + np.random.default_rng(0).normal(0, jitter, 1000).repeat(10)
    writer = XdfWriter.create(path)
    eeg, cues = writer.add_stream(header("a", "EEG", 250, 2)), writer.add_stream(header("b", "Markers", 9, 1, "string"))
    for stream in (eeg, cues):
        writer.add_clock_offset(stream, 1000.0, 0.0)
    for rows in np.split(np.arange(10_000), 100):
        writer.add_samples(eeg, sent[rows], values[rows])
    writer.add_samples(cues, true[[100, 200, 7500]], np.array([[b"one"], [b"two"], [b"pulse"]], object))
    writer.close()
    return true


def answer(stream):
    return stream["info"]["desc"][0]["synchronization"][0]["can_drop_samples"][0]


@pytest.mark.parametrize(
    ("gaps", "jitter", "flag", "error"),
    [
        ({}, 0, "false", 1e-6),
        ({5000: 10}, 0, "false", 1e-6),
        ({5000: 10}, 0.015, "false", 0.004),  # The reader removes the jitter.
        ({3: 3, 9998: 3}, 0, "false", 1e-6),
        ({5000: 0.02}, 0, "true", 1e-6),
        ({9990: 1.5}, 0, "true", 1e-6),
        ({5000: 0.3}, 0.015, "true", 0.07),
        ({2000: 10, 6000: 1.9}, 0, "true", 1e-6),
        (dict.fromkeys(range(100, 10_000, 300), 0.04), 0, "true", 1e-6),
    ],
)
def test_pyxdf_with_its_defaults_gives_the_true_times(gaps, jitter, flag, error, tmp_path):
    true = record_alpha(tmp_path / "a.xdf", gaps, jitter)
    eeg, cues = pyxdf.load_xdf(tmp_path / "a.xdf")[0]
    assert answer(eeg) == flag
    np.testing.assert_allclose(eeg["time_stamps"], true, rtol=0, atol=error)
    np.testing.assert_allclose(cues["time_stamps"], true[[100, 200, 7500]], rtol=0, atol=1e-6)
    assert flag == "true" or eeg["info"]["effective_srate"] == pytest.approx(250, abs=0.05)


def test_a_short_irregular_stream_that_declares_a_rate_is_kept_from_matlabs_routine_for_video(tmp_path):
    writer, times = XdfWriter.create(tmp_path / "a.xdf"), np.array([1.0, 1.1, 3.0, 3.2, 7.0])
    writer.add_samples(writer.add_stream(header("a", "Markers", 100)), times, np.ones((5, 1), np.float32))
    writer.close()
    (stream,) = pyxdf.load_xdf(tmp_path / "a.xdf", synchronize_clocks=False)[0]
    np.testing.assert_array_equal(stream["time_stamps"], times)
    assert answer(stream) != "true"  # The one spelling that load_xdf.m acts on.


def test_a_long_stream_is_judged_in_bounded_memory():
    for gap, misleads in ((10.0, False), (0.1, True)):
        spacing, times = Spacing(1000), np.arange(300_000) / 1000 + gap * (np.arange(300_000) > 200_001)
        for part in np.array_split(times, 97):
            spacing.add(part)
        assert (spacing.smoothing_misleads(), len(spacing._kept) < 20_000) == (misleads, True)


@pytest.mark.parametrize("gaps", [{5000: 10}, {2000: 10, 6000: 1.0}])
def test_mnelab_gives_the_rate_by_default_and_the_cues_with_gap_detection(gaps, tmp_path, caplog):
    xdf = pytest.importorskip("mnextend.io.xdf")
    caplog.set_level("INFO", "rtsync")
    record_alpha(tmp_path / "a.xdf", gaps)
    assert "turn on gap detection" in caplog.text
    if len(gaps) == 1:
        assert xdf.read_raw_xdf(tmp_path / "a.xdf").info["sfreq"] == pytest.approx(250)
    raw = xdf.read_raw_xdf(tmp_path / "a.xdf", fs_new=250, gap_threshold=0.1)
    pulse = raw.times[np.nanargmax(raw.get_data()[1])]
    assert raw.annotations.onset[list(raw.annotations.description).index("pulse")] == pytest.approx(pulse, abs=0.002)
    assert pulse == pytest.approx(30 + sum(gaps.values()), abs=0.002)
