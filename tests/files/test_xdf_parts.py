"""The fit of an XDF stream's clock offsets, and the samples of a damaged chunk."""

import numpy as np
import pytest
import pyxdf

from rtsync.files.xdf.chunks import XdfFile
from rtsync.files.xdf.clock import ClockOffsets
from rtsync.files.xdf.samples import number_blocks
from tests.xdf import Xdf

STAMPS = 1000 + np.arange(10) / 100


def ten_samples(stamp_every=1):
    xdf = Xdf()
    xdf.samples(xdf.stream("amp", "EEG", 2, 100), 1.1 + np.arange(20).reshape(10, 2), STAMPS, stamp_every)
    return xdf


@pytest.mark.parametrize(("n_offsets", "jitter"), [(2, 1e-4), (5, 1e-3), (8, 1e-2), (200, 1e-5), (200, 1e-3)])
def test_rough_offsets_give_pyxdfs_line(n_offsets, jitter, tmp_path):
    xdf, times = ten_samples(), 1000 + 5 * np.arange(n_offsets)
    for time, offset in zip(
        times, 7 + 2e-5 * times + jitter * np.random.default_rng(0).standard_t(2, n_offsets), strict=True
    ):
        xdf.offset(1, time, offset)
    stream = XdfFile(xdf.save(tmp_path / "a.xdf")).streams[1]
    expected = pyxdf.load_xdf(tmp_path / "a.xdf", dejitter_timestamps=False)[0][0]["time_stamps"]
    np.testing.assert_allclose(ClockOffsets(stream, stream.offsets).correct(STAMPS)[0], expected, rtol=0, atol=1e-8)


def test_one_wild_offset_does_not_move_the_line(tmp_path):
    offsets = [(1000.0 + 5 * n, 7 + 1e-4 * n + 0.05 * (n == 3)) for n in range(40)]
    clock = ClockOffsets(XdfFile(ten_samples().save(tmp_path / "a.xdf")).streams[1], offsets)
    assert clock.at_end(1000.0) == pytest.approx(1007, abs=2e-5)


@pytest.mark.parametrize(
    ("stamp_every", "damage", "n_sound", "n_lost"),
    [
        (1, lambda content: content[:-20], 8, 1),  # A sample has 17 bytes with its timestamp, and 9 without.
        (1, lambda content: content[:-34], 8, 0),
        (1, lambda content: content[:-40] + bytes(40), 7, 3),
        (10, lambda content: content[:-40] + bytes(60), 5, 5),
    ],
)
def test_a_damaged_chunk_keeps_its_sound_samples_and_the_times_of_the_lost(
    stamp_every, damage, n_sound, n_lost, tmp_path
):
    (tmp_path / "a.xdf").write_bytes(damage(bytes(ten_samples(stamp_every).content)))
    xdf = XdfFile(tmp_path / "a.xdf")
    (block,) = number_blocks(xdf, xdf.streams[1])
    np.testing.assert_allclose(block.data[:, 0], [*(1.1 + 2 * np.arange(n_sound)), *[np.nan] * n_lost], rtol=1e-6)
    np.testing.assert_allclose(block.stamps, STAMPS[: n_sound + n_lost], rtol=0, atol=1e-9)
