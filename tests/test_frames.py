"""Looking values up, and handing them to other libraries."""

import pickle
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import rtsync
from rtsync.frames import Frame, Layout
from tests.oracles import noise

CHANNELS = ["F3", "C3", "C4", "O1"]
SETTINGS = rtsync.Settings(
    bands="alpha,15-25", measures="plv,plv_p,imcoh,dpli,power", pairs="C4-C3,F3-O1", groups={"g": "C3-C4,F3-C3"}, rate=2
)
FRAMES = rtsync.Processor(200, CHANNELS, SETTINGS).push(noise(1200, 4))


@pytest.mark.parametrize(("measure", "diagonal"), [("plv", 0), ("plv_p", 1), ("imcoh", 0), ("dpli", 0.5)])
def test_a_matrix_holds_what_a_look_up_gives(measure, diagonal):
    matrix = FRAMES.matrix(measure)
    assert (matrix.shape, FRAMES.channels) == ((12, 2, 4, 4), CHANNELS)
    for row, column in np.ndindex(4, 4):
        pair = CHANNELS[row], CHANNELS[column]
        computed = pair in FRAMES.pairs or pair[::-1] in FRAMES.pairs
        expected = FRAMES[measure, "15-25", *pair] if computed else diagonal if row == column else np.nan
        np.testing.assert_array_equal(matrix[:, 1, row, column], expected)
    assert np.isfinite(matrix[-1, 1]).sum() == 4 + 2 * 3


def test_groups_turn_reversed_pairs_round_and_average_power_over_their_channels():
    dpli, power = FRAMES["dpli"][-1, 0], FRAMES["power"][-1, 0]
    assert FRAMES.pairs == [("C4", "C3"), ("F3", "O1"), ("F3", "C3")]
    assert FRAMES.group_means("dpli")[-1, 0, 0] == pytest.approx((1 - dpli[0] + dpli[2]) / 2)
    assert FRAMES.group_means("power")[-1, 0, 0] == pytest.approx(power[:3].mean())


def test_one_frame_is_looked_up_by_its_own_kind_of_column():
    values = np.float32([[0.25, 2]])
    assert Frame(0, values, "dpli", Layout(("alpha",), (("C3", "C4"), ("a", "b"))))["alpha", "c4", "C3"] == 0.75
    assert Frame(0, values, "power", Layout(("alpha",), channels=("C3", "T7")))["alpha", "T3"] == 2
    assert Frame(0, values[0], "classes", Layout((), names=("T1", "T2")))["T2"] == 2


def test_mistaken_look_ups_say_what_to_do():
    for mistake, message in (
        (lambda: FRAMES["power", "alpha", "C3", "C4"], r"by \[band, electrode\]"),
        (lambda: FRAMES["plv", "alpha", "C3"], "second electrode"),
        (lambda: FRAMES["power", "alpha", "C5"], "unknown channel 'C5'"),
        (lambda: FRAMES.matrix("power"), "a value for each channel"),
        (lambda: FRAMES.to_mne("power"), "a value for each channel"),
        (lambda: FRAMES.matrix("wpli"), "unknown measure"),
    ):
        with pytest.raises(ValueError, match=message):
            mistake()


def test_joined_frames_keep_their_markers():
    parts = [rtsync.Frames(FRAMES.times, {"plv": FRAMES["plv"]}, FRAMES.origin, [(at, "x")]) for at in (1.0, 2.0)]
    assert (rtsync.Frames.concatenate(parts).markers, FRAMES.markers) == ([(1.0, "x"), (2.0, "x")], [])


def test_mne_connectivity_reads_its_container():
    with warnings.catch_warnings(action="ignore"):
        container = FRAMES.to_mne("imcoh")
    assert (list(container.names), list(container.freqs), container.method) == (CHANNELS, [10, 20], "imcoh")
    np.testing.assert_array_equal(container.times, FRAMES.times)
    np.testing.assert_array_equal(container.get_data("dense")[2, 1, 1], FRAMES["imcoh", "15-25", "C4", "C3"])


@pytest.mark.parametrize("measure", ["plv", "dpli"])
def test_mnes_own_functions_find_both_triangles(measure):
    frames = rtsync.Processor(200, CHANNELS, rtsync.Settings(measures=measure, rate=1)).push(noise(1000, 4))
    last = rtsync.Frames(frames.times[-1:], {measure: frames[measure][-1:]}, frames.origin)
    with warnings.catch_warnings(action="ignore"):
        container = pickle.loads(pickle.dumps(last.to_mne(measure)))
        from mne_connectivity import degree
    np.testing.assert_array_equal(container.get_data()[:, 0, 0], last[measure][0, 0])
    assert container.get_data("dense")[3, 1, 0, 0] == last[measure, "alpha", "O1", "C3"]
    strongest = np.argsort(np.where(np.eye(4), 0, last.matrix(measure)[0, 0]), axis=None)[-6:]
    np.testing.assert_array_equal(degree(container, 0.5), np.bincount(strongest % 4, minlength=4))


def test_pandas_gets_a_row_for_each_value():
    table = FRAMES.to_pandas()
    assert list(table) == ["time", "measure", "band", "electrode1", "electrode2", "value"]
    assert len(table) == sum(FRAMES[measure].size for measure in FRAMES.measures)
    for (measure, band, first, second), rows in table.groupby(list(table)[1:5], observed=True, dropna=False):
        key = (first,) if measure == "power" else (first, second)
        np.testing.assert_array_equal(rows.value, FRAMES[measure, band, *key])
        np.testing.assert_array_equal(rows.time, FRAMES.times)
    assert table.electrode2.isna().equals(table.measure == "power")
    assert rtsync.Processor(200, CHANNELS, SETTINGS).push(noise(1, 4)).to_pandas().shape == (0, 6)


@pytest.mark.parametrize(
    ("package", "leave"), [("pandas", FRAMES.to_pandas), ("mne-connectivity", lambda: FRAMES.to_mne("plv"))]
)
def test_a_missing_package_is_named(package, leave, monkeypatch):
    monkeypatch.setitem(sys.modules, package.replace("-", "_"), None)
    with pytest.raises(ImportError, match=f"pip install {package}$"):
        leave()


def test_the_page_on_results_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[1] / "docs/reference/results.md").read_text(encoding="utf-8")
    with warnings.catch_warnings(action="ignore"):
        exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert re.search(r"alpha +Fp1 +\d", capsys.readouterr().out)
