import csv
import json
from pathlib import Path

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


MARKERS = [(1.7e9 - 1.25, "before the first frame"), (1.7e9 + 2.000001, '=1,"Ж"\n<b>'), (1.7e9 + 2.000001, "")]
MIXED = rtsync.Processor(200, LABELS, SETTINGS.replace(measures="power,plv")).push(noise(800, 5))


def part(frames, rows=slice(None), measures=None, markers=()):
    values = {measure: frames[measure][rows] for measure in measures or frames.measures}
    return rtsync.Frames(frames.times[rows], values, frames.origin, markers)


def assert_same(loaded, frames):
    assert (loaded.measures, loaded.bands, loaded.markers) == (frames.measures, frames.bands, frames.markers)
    np.testing.assert_array_equal(loaded.times, frames.times, strict=True)
    for measure in frames.measures:
        assert loaded.origin.layout_of(measure) == frames.origin.layout_of(measure)
        np.testing.assert_array_equal(loaded[measure], frames[measure], strict=True)


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
@pytest.mark.parametrize("measures", [["power", "plv"], ["power"], ["plv"]])
@pytest.mark.parametrize("n_frames", [0, 1, 80])
def test_channels_and_markers_come_back_with_any_number_of_frames(suffix, measures, n_frames, tmp_path):
    frames = part(MIXED, slice(n_frames), measures, MARKERS)
    rtsync.save(frames, tmp_path / f"a{suffix}")
    loaded = rtsync.load(tmp_path / f"a{suffix}")
    assert_same(loaded, frames)
    rtsync.save(loaded, tmp_path / "again.npz")
    assert_same(rtsync.load(tmp_path / "again.npz"), frames)


def test_only_a_result_with_channels_needs_the_new_version(tmp_path):
    for measure, version in (("plv", 1), ("power", 2)):
        rtsync.save(part(MIXED, measures=[measure], markers=MARKERS), tmp_path / "a.npz")
        with np.load(tmp_path / "a.npz", allow_pickle=False) as archive:
            assert (archive["format_version"], archive["channels"].tolist()) == (version, LABELS)
            assert json.loads(str(archive["markers"])) == list(map(list, MARKERS))


def test_markers_lie_beside_a_table_of_plain_numbers_and_never_outlive_it(tmp_path):
    rtsync.save(part(MIXED, markers=MARKERS), tmp_path / "a.b.csv")
    assert np.loadtxt(tmp_path / "a.b.csv", delimiter=",", skiprows=1, encoding="utf-8").shape == (80, 31)
    (tmp_path / "a.b.markers.json").write_text("[[1]]")
    with pytest.raises(ValueError, match="a.b.markers.json is not a list"):
        rtsync.load(tmp_path / "a.b.csv")
    rtsync.save(MIXED, tmp_path / "a.b.csv")
    assert [entry.name for entry in tmp_path.iterdir()] == ["a.b.csv"]


TABLE = "time,plv:alpha:C3-C4,power:alpha:C3,power:alpha:C4\n0.5,nan,nan,nan\n1.125,0.25,1.234,2e-12\n"


@pytest.mark.parametrize(
    "saved",
    [
        TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").replace("nan", "").encode("utf-16"),
        ("My result\n\n" + TABLE.replace(",", ", ").replace("time", "Time") + ",,,\n# the end").encode(),
        "".join(f'{row},"a, note"\n' for row in TABLE.splitlines()).encode(),
    ],
)
def test_a_table_may_have_been_through_a_spreadsheet(saved, tmp_path):
    (tmp_path / "a.csv").write_bytes(saved)
    frames = rtsync.load(tmp_path / "a.csv")
    assert (frames.times.tolist(), frames.pairs, frames.channels) == ([0.5, 1.125], [("C3", "C4")], ["C3", "C4"])
    np.testing.assert_array_equal(frames["power"][:, 0], np.float32([[np.nan, np.nan], [1.234, 2e-12]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace(",2e-12", ""), "line 3: 3 cells where 4 belong"),
        (TABLE.replace("1.234", "1,234"), "line 3: 5 cells where 4 belong"),
        (TABLE.replace("0.25", "high"), "line 3, column 2: 'high' is not a number"),
        (TABLE.replace("power:alpha:C4", "power:beta:C3"), "lost its column plv:beta:C3-C4"),
        (TABLE.replace("power:alpha:C4", "power:alpha:C3"), "not a result"),
        (TABLE.replace("0.5,", "#NUM!,"), "line 2 has no time"),
        (TABLE.replace("alpha:C4", "alpha:O1"), "has pairs with C4"),
        ("time,plv:alpha:a-b-c\n", "cannot be told apart"),
    ],
)
def test_a_spoilt_table_is_refused_with_the_place(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        rtsync.load(tmp_path / "a.csv")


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


def test_the_durations_and_sources_of_markers_come_back(tmp_path):
    frames = part(MIXED, markers=[(1.0, "rest", 32.0, "cues"), (2.0, "blink")])
    rtsync.save(rtsync.Frames.concatenate([frames]), tmp_path / "a.npz")
    loaded = rtsync.load(tmp_path / "a.npz")
    assert loaded.markers == [(1.0, "rest"), (2.0, "blink")]
    assert loaded.marker_details == [(1.0, "rest", 32.0, "cues"), (2.0, "blink", 0.0, "")]


@pytest.mark.parametrize("locked", ["a.csv", "a.markers.json"])
@pytest.mark.parametrize("markers", [[], [(2.0, "new")]])
def test_a_locked_table_keeps_its_markers_and_the_new_one_gets_its_own(locked, markers, tmp_path, monkeypatch):
    old, new, rename = part(MIXED, slice(3), markers=MARKERS), part(MIXED, markers=markers), Path.replace
    rtsync.save(old, tmp_path / "a.csv")

    def as_on_windows(path, target):
        if locked in (path.name, target.name):
            raise PermissionError(13, "Permission denied")
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(ValueError, match="kept as a-2.csv"):
        rtsync.save(new, tmp_path / "a.csv")
    assert_same(rtsync.load(tmp_path / "a.csv"), old)
    assert_same(rtsync.load(tmp_path / "a-2.csv"), new)
    assert len(list(tmp_path.iterdir())) == 3 + len(markers)
