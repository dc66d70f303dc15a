"""Recordings saved as text."""

from functools import cache

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rtsync
from rtsync import Settings
from rtsync.files.formats import open_recording
from tests.oracles import noise, run

DATA = (noise(1100, 3) * 100).round(2)
HEADER = ["time", "C3", "C4", "Oz"]
ROWS = [[f"{n / 250:.3f}", *(f"{value:.2f}" for value in row)] for n, row in enumerate(DATA)]


def write(tmp_path, rows, separator=",", end="\n", encoding="utf-8", name="a.csv"):
    text = "".join((row if isinstance(row, str) else separator.join(map(str, row))) + end for row in rows)
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


def read(path, **values):
    recording = open_recording(path, Settings(**values))
    return recording, np.vstack([block.data for block in recording.blocks()])


@cache
def clean_result():
    return run(DATA, 250)[1]


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    form=st.sampled_from(
        [(",", "."), (";", "."), (";", ","), ("\t", ","), ("\t", "."), ("|", "."), (" ", "."), (",", ",")]
    ),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str.upper, str.lower, str]),
    cell=st.sampled_from(["{}", " {} ", '"{}"']),
    title=st.sampled_from([[], ["Séance 3"], ["Subject 7, 12 March; rest", ""], ["# exported"], ["sep=;"]]),
    time=st.sampled_from([("time", 1), ("time", 1000), ("time_ms", 1000), ("Time(s)", 1)]),
    blanks=st.lists(st.integers(0, 1100), max_size=3),
    trailing=st.booleans(),
)
def test_a_table_however_saved_gives_the_clean_result(
    tmp_path, encoding, form, end, case, cell, title, time, blanks, trailing
):
    separator, decimal = form
    cell = '"{}"' if separator == decimal else cell
    rows = [
        [case(name) for name in (time[0], *HEADER[1:])],
        *([f"{float(row[0]) * time[1]:g}", *row[1:]] for row in ROWS),
    ]
    rows = [[cell.format(text.replace(".", decimal)) for text in row] + [""] * trailing for row in rows]
    for place in blanks:
        rows.insert(place, [""] * (4 if place % 2 else 1))
    frames = rtsync.analyze(write(tmp_path, title + rows, separator, end, encoding))
    expected = clean_result()
    assert frames.pairs == [("C3", "C4"), ("C3", "Oz"), ("C4", "Oz")]
    np.testing.assert_array_equal(frames["plv"], expected["plv"])
    np.testing.assert_allclose(frames.times, expected.times)


@pytest.mark.parametrize("separator", [",", "\t", ";"])
def test_an_empty_cell_is_a_lost_sample(separator, tmp_path):
    rows, expected = [list(row) for row in ROWS], DATA.copy()
    for row, column, text in ((0, 1, ""), (500, 2, " "), (600, 3, ""), (700, 1, "NA"), (800, 0, "")):
        rows[row][column] = text
        if column:
            expected[row, column - 1] = np.nan
    recording, values = read(write(tmp_path, [HEADER, *rows], separator))
    np.testing.assert_array_equal(values[:, 1:], expected)
    assert next(recording.blocks()).stamps[800] == pytest.approx(3.2)


@pytest.mark.parametrize("tail", ["4.400,12.5", "4.400,1,2,1e", "4.4", "\0\0\0"])
def test_a_last_line_cut_short_costs_only_itself(tail, tmp_path):
    path = write(tmp_path, [HEADER, *ROWS])
    path.write_bytes(path.read_bytes() + tail.encode())
    np.testing.assert_array_equal(read(path)[1][:, 1:], DATA)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2.0,1,2", "line 502: 3 cells where 4"),
        ("2.0,1,5,2,3", "line 502: 5 cells"),
        ("2.0,1,oops,3", "line 502, column 3: 'oops'"),
    ],
)
def test_a_broken_line_is_named(line, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(write(tmp_path, [HEADER, *ROWS[:500], line, *ROWS[501:]]))


def test_each_column_may_have_its_own_decimal_mark(tmp_path):
    rows = [[row[0], *(cell.replace(".", ",") for cell in row[1:])] for row in ROWS]
    recording, values = read(write(tmp_path, [HEADER, *rows], ";"))
    assert recording.sfreq == 250
    np.testing.assert_array_equal(values[:, 1:], DATA)


def test_what_is_ambiguous_is_refused(tmp_path):
    with pytest.raises(ValueError, match="line 2, column 1: 'about 0'"):
        read(write(tmp_path, [HEADER, "about 0,1,2,3", *ROWS[1:]]))
    with pytest.raises(ValueError, match="line 1: the header names 4 columns"):
        read(write(tmp_path, [HEADER, *([cell.replace(".", ",") for cell in row] for row in ROWS)]))
    with pytest.raises(ValueError, match="line 3: 1,234 may have a decimal comma or a thousands"):
        read(write(tmp_path, [["C3", "C4"], *[["987", "5"], ["1,234", "7"]] * 9], ";"), sfreq=250)
    with pytest.raises(ValueError, match="samples or milliseconds"):
        read(write(tmp_path, [HEADER, *([n, *row[1:]] for n, row in enumerate(ROWS))]))
    with pytest.raises(ValueError, match="no time column.*--sfreq"):
        read(write(tmp_path, [row[1:] for row in [HEADER, *ROWS]]))
    with pytest.raises(ValueError, match="no table of numbers"):
        read(write(tmp_path, ["Dear diary,", "nothing today."]))


def test_thousands_separators_an_index_column_and_units(tmp_path):
    rows = [[n, row[0], *(f"{float(cell):,.2f}" for cell in row[1:]), "rest"] for n, row in enumerate(ROWS)]
    frames = rtsync.analyze(write(tmp_path, [["", "t", "C3 (µV)", "C4 [uV]", "Oz_uV", "state"], *rows], ";"))
    assert frames.pairs[-1] == ("C4", "Oz")
    np.testing.assert_array_equal(frames["plv"], run(DATA, 250)[1]["plv"])


def test_muse_lsl(tmp_path):
    stamps = 1.7e9 + np.delete(np.arange(3012), np.s_[1500:1512]) / 256
    rows = [
        [f"{stamp:.3f}", *row.round(3), 7 * (n == 9)]
        for n, (stamp, row) in enumerate(zip(stamps, noise(3000, 5), strict=True))
    ]
    path = write(tmp_path, [["timestamps", "TP9", "AF7", "AF8", "TP10", "Right AUX", "Marker0"], *rows])
    recording, _ = read(path)
    assert (recording.sfreq, len(rtsync.analyze(path).pairs)) == (256, 6)
    assert [marker[:2] for marker in next(recording.blocks()).markers] == [(round(stamps[9], 3), "7")]


@pytest.mark.parametrize(
    ("comments", "n_eeg", "extra"),
    [
        (["%"], 8, lambda n: [1, 2, 3] * (n % 10 == 0)),
        (["%"], 16, lambda n: [0, 0, 0, f"12:00:{n / 250:06.3f}"]),
        (
            ["%Number of channels = 4"],
            4,
            lambda n: [0, 0, 0, f"12:00:{n / 250:06.3f}", 1557936053329 + 4 * n],
        ),
    ],
)
def test_old_openbci_files_have_no_header(comments, n_eeg, extra, tmp_path):
    data = (noise(1100, n_eeg) + 60_000).round(2)
    data[0] = 0
    head = ["%OpenBCI Raw EEG Data", *comments, "%Sample Rate = 250.0 Hz", "%First Column = SampleIndex"]
    frames = rtsync.analyze(
        write(tmp_path, head + [[n % 256, *row, *extra(n)] for n, row in enumerate(data)], ", ", name="a.txt")
    )
    data[0] = np.nan
    np.testing.assert_array_equal(frames["plv"], run(data, 250)[1]["plv"])


def test_brainflow_needs_a_rate_and_channels(tmp_path):
    path = write(tmp_path, [[n % 256, *row, 1.7e9 + n / 250] for n, row in enumerate(DATA)], "\t")
    with pytest.raises(ValueError, match="--sfreq and --channels"):
        rtsync.analyze(path)
    frames = rtsync.analyze(path, Settings(sfreq=250, channels="1-3", labels="C3,C4,Oz"))
    np.testing.assert_array_equal(frames["plv", "alpha", "C4", "Oz"], run(DATA, 250)[1]["plv"][:, 0, 2])


def test_a_header_with_too_many_names_is_refused(tmp_path):
    with pytest.raises(ValueError, match="the header has 5 names"):
        read(write(tmp_path, ["Time (s) C3 C4 Oz", *ROWS], " "))


def test_without_times_a_run_of_empty_rows_is_lost_samples_and_one_is_spacing(tmp_path):
    rows, expected = [row[1:] for row in ROWS], DATA.copy()
    rows[500:512], expected[500:512] = [["", "", ""]] * 12, np.nan
    rows.insert(800, ["", "", ""])
    np.testing.assert_array_equal(read(write(tmp_path, [HEADER[1:], *rows]), sfreq=250)[1], expected)


def test_a_time_column_that_starts_again_is_a_gap(tmp_path):
    frames = rtsync.analyze(write(tmp_path, [HEADER, *ROWS, *ROWS]))
    assert frames.times[-1] == pytest.approx(9.8, abs=0.05)
    assert np.isnan(frames["plv"][(frames.times > 5) & (frames.times < 8.6)]).all()
    assert np.isfinite(frames["plv"][-1]).all()


@pytest.mark.parametrize(
    ("above", "times"),
    [
        ([HEADER], lambda n: 1_700_000_000 + (n + 70) // 250),
        ([HEADER], lambda n: 9999 if n == 500 else n / 250),
        ([HEADER, ["", "EEG", "EEG", "EEG"], ["s", "uV", "uV", "uV"]], lambda n: n / 250),
        (["# Accelerometer sampling rate: 50 Hz", "# EEG sampling rate: 0.25 kHz", HEADER], lambda n: n / 250),
    ],
)
def test_awkward_times_and_headers(above, times, tmp_path):
    frames = rtsync.analyze(write(tmp_path, [*above, *([times(n), *row[1:]] for n, row in enumerate(ROWS))]))
    expected = run(DATA, 250)[1]
    np.testing.assert_array_equal(frames["plv"], expected["plv"])
    np.testing.assert_allclose(frames.times, expected.times)
