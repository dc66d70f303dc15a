"""Disks that fill up or stall. ``tests/cli/test_live.py`` has the recordings that go well."""

import io
import threading

import numpy as np
import pyxdf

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
