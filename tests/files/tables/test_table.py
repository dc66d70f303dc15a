"""The reader of tables with named columns, which serves results, weights, positions and events."""

import csv
import gzip
import io

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rtsync.text.table import Table, as_spreadsheet_text

EVENTS = [(0.5, "left"), (12.25, "trial 2, or 3"), (1234.5, "très; bien"), (1300.0, 'say "go"\nnow')]


def events(path, **options):
    table = Table(path, "a table of events", "onset|trial_type", **options)
    onset, label = table.find("onset"), table.find("trial_type")
    return [(table.number(row, onset), row.cell(label)) for row in table.rows], table.unit(onset)


@settings(max_examples=150, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    header=st.sampled_from(
        [[["Onset (s)", "Trial Type"]], [["onset_s", "trial_type"]], [["ONSET ", "trial.type"], ["s", "-"]]]
    ),
    above=st.sampled_from([[], [["Onset"], []], [["Subject", "7"], ["Exported", "2024-03-01"]], [["# by hand"]]]),
    below=st.sampled_from([[], [["", ""]] * 3, [["Total", ""]]]),
    step=st.sampled_from([1, -1]),
    padding=st.sampled_from([[], [""]]),
)
def test_a_table_however_saved(tmp_path, encoding, separator, decimal, header, above, below, step, padding):
    body = [[str(time).replace(".", decimal), label] for time, label in EVENTS]
    text = io.StringIO()
    rows = [*above, *(row[::step] for row in [*header, *body[:2], [], *body[2:]]), *below]
    csv.writer(text, delimiter=separator).writerows(row + padding for row in rows)
    (tmp_path / "a.csv").write_bytes(text.getvalue().encode(encoding))
    assert events(tmp_path / "a.csv") == (EVENTS, "s")


@pytest.mark.parametrize(
    ("text", "header", "first"),
    [
        ("6.0\ttrial 1\n7.5\ttrial 2\n", [], ["6.0", "trial 1"]),
        ("C3 -65,1 0,5 65,2\nC4 65,1 0,5 65,2\n", [], ["C3", "-65,1", "0,5", "65,2"]),
        ("# onset label\n1 left\n2 right\n", ["onset", "label"], ["1", "left"]),
        ('"onset" "label"\n"1" 4.5 "left"\n"2" 6 "right"\n', ["", "onset", "label"], ["1", "4.5", "left"]),
        ("Exported 2024\nname\ttype\nC3\tEEG\nO2\tECG\n", ["name", "type"], ["C3", "EEG"]),
    ],
)
def test_the_separator_and_the_header_are_found(text, header, first, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    table = Table(tmp_path / "a.txt", "a table", "name|onset")
    assert (table.header, table.rows[0].cells, len(table.rows)) == (header, first, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,trial_type\nabout 1,left\n2,right\n3,left\n", "line 2, column 1: 'about 1' is not a number"),
        ("onset,trial_type\n1,5,left\n2,5,right\n", "line 2: 3 cells where 2 belong"),
        ("onset;trial_type\n987;left\n1,234;right\n", "line 3: 1,234 may have a decimal comma or a thousands"),
        ('onset,trial_type\n1,"left\n2,right\n', "line 2, opens a quote"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_line(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        events(tmp_path / "a.csv")


def test_the_size_is_checked_first_and_again_while_unpacking(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(300 * 2**20)
    with pytest.raises(ValueError, match="300.0 MiB, above the limit of 16 MiB for a table of events"):
        events(tmp_path / "a.csv")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"onset,trial_type\n" + b"1,left\n" * 5000))
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        events(tmp_path / "a.csv.gz", limit_bytes=10_000)


def test_an_accent_in_windows_text_far_below_the_head_is_read(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"onset,trial_type\n" + (b"1," + b"x" * 999 + b"\n") * 300 + b"2,tr\xe8s\n")
    assert events(tmp_path / "a.csv")[0][-1] == (2, "très")


def test_a_users_text_is_no_formula():
    formulas, harmless = ["=1+1", "+A1", "-x", "@SUM(A1)", " =1", "\tx"], ["left", "-1", "C3-C4", ""]
    assert [as_spreadsheet_text(text) for text in formulas + harmless] == [f"'{text}" for text in formulas] + harmless
