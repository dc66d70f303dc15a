import csv
import json

import numpy as np
import pytest

import rtsync
from rtsync.paths import replacing
from tests.oracles import noise

LABELS = ["=1+1", 'a,"b"', "Fp1-F7", "Ж:<&>", "F7-T3"]
SETTINGS = rtsync.Settings(bands=["alpha", "15-25"], measures=["plv", "plv_p"], groups={"g": [("=1+1", "F7-T3")]})
FRAMES = rtsync.Processor(200, LABELS, SETTINGS).push(noise(1000, 5), 1.7e9 + np.arange(1000) / 200)


@pytest.mark.parametrize("suffix", [".npz", ".csv", ".NPZ"])
def test_round_trip(suffix, tmp_path):
    rtsync.save(FRAMES, tmp_path / f"a{suffix}")
    loaded = rtsync.load(tmp_path / f"a{suffix}")
    assert (loaded.pairs, loaded.bands, loaded.measures) == (FRAMES.pairs, FRAMES.bands, FRAMES.measures)
    np.testing.assert_array_equal(loaded.times, FRAMES.times)
    for measure in FRAMES.measures:
        np.testing.assert_array_equal(loaded[measure], FRAMES[measure], strict=True)
    if suffix == ".csv":
        assert loaded.settings is None
    else:
        assert (loaded.settings, loaded.delays["plv"].tolist()) == (SETTINGS, FRAMES.delays["plv"].tolist())
        np.testing.assert_array_equal(loaded.group_means("plv"), FRAMES["plv"][:, :, 3:4])


def test_npz_opens_in_plain_numpy(tmp_path):
    rtsync.save(FRAMES, tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz", allow_pickle=False) as archive:
        assert (archive["format_version"], archive["pairs"].shape, archive["plv"].shape) == (
            1,
            (10, 2),
            (100, 2, 10),
        )
        assert json.loads(str(archive["settings"]))["bands"] == archive["bands"].tolist() == ["alpha", "15-25"]


def test_csv_opens_in_a_plain_reader_and_holds_no_formula(tmp_path):
    rtsync.save(FRAMES, tmp_path / "a.csv")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text(encoding="utf-8-sig").splitlines())
    assert header[:2] == ["time", 'plv:alpha:=1+1-a,"b"']
    assert all(cell[0].isalpha() for cell in header)
    assert np.float32(rows[-1][1]) == FRAMES["plv"][-1, 0, 0]


def test_format_version_1_as_first_released_still_opens(tmp_path):
    np.savez(
        tmp_path / "v1.npz", format_version=1, times=[0.5], pairs=[["C3", "C4"]], bands=["alpha"], measures=["plv"],
        settings='{"bands": ["alpha"], "window": 3.0}', delays='{"plv": [2.1]}', plv=np.float32([[[0.25]]]),
    )  # fmt: skip
    frames = rtsync.load(tmp_path / "v1.npz")
    assert (frames["plv", "alpha", "C4", "C3"], frames.settings.window, frames.delays["plv"]) == (
        0.25,
        3,
        2.1,
    )


def test_foreign_damaged_and_newer_files(tmp_path):
    rtsync.save(FRAMES, tmp_path / "cut.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "cut.npz").read_bytes()[:500])
    np.savez(tmp_path / "other.npz", x=1)
    np.savez(tmp_path / "newer.npz", format_version=3)
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    for name, message in {
        "cut.npz": "damaged",
        "other.npz": "not a result",
        "newer.npz": "upgrade",
        "other.csv": "not a result",
    }.items():
        with pytest.raises(ValueError, match=message):
            rtsync.load(tmp_path / name)


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_keeps_the_old_file(failure, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("old")
    with pytest.raises((KeyboardInterrupt, ValueError)), replacing(path) as file:
        file.write(b"half")
        raise failure
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]
