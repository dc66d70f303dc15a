"""MATLAB files with more than the EEG in them, and files that are not what their names say."""

import numpy as np
import pytest
from scipy.io import savemat

from rtsync import Settings
from rtsync.files.formats import open_recording
from tests.oracles import noise
from tests.xdf import EegFile

NAMES = ["C3", "C4", "Oz"]


@pytest.mark.parametrize("n_stims", [0, 1, 5])
def test_openvibes_file_has_its_rate_labels_and_markers(n_stims, tmp_path):
    eeg, stims = noise(600, 3), [(0.5 * n, 769 + n % 2, 0.25 * n) for n in range(n_stims)]
    variables = {"samples": eeg, "sampleTime": np.arange(600)[:, None] / 128, "samplingFreq": 128.0}
    savemat(tmp_path / "a.mat", {**variables, "stims": np.array(stims), "channelNames": np.array(NAMES, object)})
    recording = open_recording(tmp_path / "a.mat", Settings())
    (block,) = recording.blocks()
    assert (recording.sfreq, [channel.label for channel in recording.channels]) == (128, NAMES)
    np.testing.assert_array_equal(block.data, eeg)
    assert [marker[:3] for marker in block.markers] == [(time, str(code), length) for time, code, length in stims]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mat", bytes(EegFile(2, 100).content), "is an XDF file, unlike its name: rename it to a.xdf"),
        ("a.xdf", b"\xffBIOSEMI" + b" " * 300, "rename it to a.bdf"),
        ("a.fif", b"version https://git-lfs.github.com/spec/v1\n", "pointer of Git LFS"),
        ("a.npy", b"<!DOCTYPE html><html>", "a web page"),
        ("a.xdf", b"PK\x03\x04" + bytes(99), "an archive"),
    ],
)
def test_a_sound_file_is_not_called_damaged(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        open_recording(tmp_path / name, Settings())
