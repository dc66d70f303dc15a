"""Columns of markers beside the samples."""

import numpy as np
import pytest

from rtsync import Settings
from rtsync.files.formats import open_recording
from rtsync.files.tables import cells
from tests.files.tables.test_exports import signal, write

EEG, SFREQ = signal(2100, 2), 100


@pytest.fixture(autouse=True, params=["one block", "blocks of 512 rows"])
def _blocks(request, monkeypatch):
    if request.param != "one block":
        monkeypatch.setattr(cells, "_BLOCK_CELLS", 1)


def column(rest, *runs):
    """Cells at rest, but for each run of ``(row, n_rows, cell)``."""
    values = [rest] * len(EEG)
    for row, n_rows, cell in runs:
        values[row : row + n_rows] = [cell] * n_rows
    return values


def markers(tmp_path, names, *columns, **settings):
    """Each marker's row, text, duration and source. A cell that is None is not written."""
    rows = [[n / SFREQ, *EEG[n], *(each[n] for each in columns if each[n] is not None)] for n in range(len(EEG))]
    blocks = list(
        open_recording(write(tmp_path / "a.csv", [["time", "C3", "C4", *names], *rows]), Settings(**settings)).blocks()
    )
    np.testing.assert_array_equal(np.vstack([block.data for block in blocks])[:, 1:3], EEG)
    return [(round(one.time * SFREQ), *one[1:]) for block in blocks for one in block.markers]


@pytest.mark.parametrize(("rest", "zero"), [("", 0), ("n/a", "0.0"), ("NaN", 0), (-1, 0)])
@pytest.mark.parametrize("n_rows", [1, 60])
def test_zero_is_a_code_in_a_column_that_rests_at_something_else(rest, zero, n_rows, tmp_path):
    found = markers(tmp_path, ["Marker"], column(rest, (0, n_rows, zero), (511, n_rows, 1), (1023, n_rows, zero)))
    assert found == [(0, "0", 0, "Marker"), (511, "1", 0, "Marker"), (1023, "0", 0, "Marker")]


def test_zero_is_no_code_where_the_column_rests_at_it(tmp_path):
    found = markers(tmp_path, ["Marker"], column(0, (0, 12, ""), (300, 1, 2), (700, 1, ""), (900, 1, -1), (2099, 1, 5)))
    assert [marker[:2] for marker in found] == [(300, "2"), (900, "-1"), (2099, "5")]


def test_a_trigger_column_is_read_without_glitches_and_through_the_mask(tmp_path, caplog):
    codes = column(0, (100, 1, 1), (101, 9, 3), (511, 1, 1), (512, 9, 3), (800, 9, 1), (900, 1, 1), (901, 1, 2))
    assert [marker[:2] for marker in markers(tmp_path, ["Trigger"], codes)] == [
        (100, "3"), (511, "3"), (800, "1"), (900, "1"), (901, "2"),
    ]  # fmt: skip
    assert not caplog.text
    pressed = column(0, (100, 9, 1), (700, 50, 256), (720, 9, 258))
    assert [marker[:2] for marker in markers(tmp_path, ["Trigger"], pressed, trigger_mask=255)] == [
        (100, "1"), (720, "2"),
    ]  # fmt: skip
    assert not caplog.text
    markers(tmp_path, ["Trigger"], pressed)
    assert "--trigger-mask 255" in caplog.text


@pytest.mark.parametrize("name", ["Aufgabe", "AUFGABE", "4"])
def test_any_column_may_be_named_as_the_markers(name, tmp_path):
    found = markers(tmp_path, ["Marker", "Aufgabe"], column(0), column(0, (600, 1, 7)), markers=name)
    assert found == [(600, "7", 0, name)]


def test_a_marker_that_is_held_lasts_as_long_and_a_column_may_state_durations(tmp_path):
    states = column("", (0, 700, "closed"), (700, 900, "open"), (1900, 200, 2))
    assert markers(tmp_path, ["condition"], states) == [
        (0, "closed", 7, "condition"), (700, "open", 9, "condition"), (1900, "2", 2, "condition"),
    ]  # fmt: skip
    found = markers(
        tmp_path,
        ["Event Id", "Event Duration (ms)"],
        column("", (511, 1, 769), (900, 1, "768:786")),
        column("", (511, 1, 1500), (900, 1, "0:250")),
    )
    assert found == [(511, "769", 1.5, "Event Id"), (900, "768", 0, "Event Id"), (900, "786", 0.25, "Event Id")]


@pytest.mark.parametrize("row", [1023, 1500])
def test_a_held_marker_lasts_however_late_the_first_one_comes(row, tmp_path):
    rows = [["C3", "C4", "Marker"], *zip(*EEG.T, column("", (row, 300, "BAD_cough")), strict=True)]
    blocks = list(open_recording(write(tmp_path / "a.csv", rows), Settings(sfreq=SFREQ)).blocks())
    assert [one[:3] for block in blocks for one in block.markers] == [(row / SFREQ, "BAD_cough", 3)]
    is_lost = np.isnan(np.concatenate([block.data[:, 0] for block in blocks]))
    assert np.flatnonzero(is_lost).tolist() == list(range(row, row + 300))


def test_zero_is_a_class_where_a_column_labels_the_samples_block_by_block(tmp_path):
    found = markers(tmp_path, ["label"], column(0, (700, 900, 1)))
    assert [marker[:3] for marker in found] == [(0, "0", 7), (700, "1", 9), (1600, "0", 5)]
    assert [marker[:3] for marker in markers(tmp_path, ["label"], column(0, (700, 5, 1)))] == [(700, "1", 0)]


@pytest.mark.parametrize("begins", [1, 12, 250])
def test_a_column_that_begins_late_and_has_no_name(begins, tmp_path):
    assert markers(tmp_path, [], column(0, (0, begins, None), (600, 1, 2))) == [(600, "2", 0, "Marker")]


@pytest.mark.parametrize(
    "codes", [column(0, (0, 550, None), (600, 1, 2)), column(0, (600, 1, 2)), column(None, (600, 1, 2))]
)
def test_for_any_other_column_without_a_name_the_advice_works(codes, tmp_path):
    with pytest.raises(ValueError, match="give --markers 3"):
        markers(tmp_path, [], codes)
    assert markers(tmp_path, [], codes, markers="3") == [(600, "2", 0, "3")]


def test_a_quoted_marker_may_span_lines_but_an_open_quote_swallows_no_sample(tmp_path):
    found = markers(tmp_path, ["Marker"], column("", (50, 1, '"left\nhand"'), (700, 1, '"up'), (702, 1, '"down')))
    assert [marker[:2] for marker in found] == [(50, "left\nhand"), (700, "up"), (702, "down")]
