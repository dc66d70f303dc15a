"""Markers from trigger channels, streams, files of events and the files beside a recording."""

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtsync import Settings
from rtsync.files.formats import open_recording
from rtsync.files.markers.triggers import TriggerReader
from rtsync.files.summary import summarise
from tests.experiment import CHANNELS, SFREQ, as_raw
from tests.oracles import noise
from tests.xdf import EegFile

DATA = 20 * noise(20 * SFREQ, 4)
STAMPS = 5000 + np.arange(len(DATA)) / SFREQ


def markers_of(source, **values):
    return [marker for block in open_recording(source, Settings(**values)).blocks() for marker in block.markers]


def texts_of(source, **values):
    return [marker.text for marker in markers_of(source, **values)]


def port(*levels):
    """Samples from codes and their lengths in turn."""
    return np.repeat(levels[::2], levels[1::2]).astype(float)


def decoded(codes, sfreq=128, mask=None, cuts=()):
    """The sample and the code of each marker."""
    reader, found = TriggerReader({0: "STI"}, sfreq, mask), []
    for rows in np.split(np.arange(len(codes)), cuts):
        found += reader.read(codes[rows, None], rows.astype(float))
    return [(int(marker.time), int(marker.text)) for marker in found + reader.finish()]


@pytest.mark.parametrize(
    ("levels", "sfreq", "expected"),
    [
        ((1, 1, 3, 5), 128, [(40, 3)]),
        ((3, 5, 2, 1), 128, [(40, 3)]),
        ((1, 1, 3, 1, 7, 5), 128, [(40, 7)]),
        ((1, 5, 3, 1, 2, 5), 128, [(40, 1), (45, 2)]),
        ((4, 2, 6, 9), 2048, [(40, 6)]),
        ((1, 1), 128, [(40, 1)]),
        ((1, 1, 3, 1), 128, [(40, 1), (41, 3)]),
        ((4, 1, 3, 5), 128, [(40, 4), (41, 3)]),
        ((1, 2, 3, 5), 128, [(40, 1), (42, 3)]),
        ((1, 1, 3, 5), 10, [(40, 1), (41, 3)]),
    ],
)
def test_a_glitch_is_no_marker_and_a_brief_code_is(levels, sfreq, expected):
    assert decoded(port(0, 40, *levels, 0, 40), sfreq) == expected


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 7), st.integers(1, 4)), max_size=10), st.sets(st.integers(1, 99), max_size=9))
def test_the_cuts_between_blocks_change_no_marker(levels, cuts):
    codes = port(0, 60, *(number for level in levels for number in level))
    assert decoded(codes, 2048, cuts=sorted(cuts)) == decoded(codes, 2048)


@pytest.mark.parametrize("rest", [np.nan, -1])
def test_0_is_a_code_where_the_channel_rests_elsewhere(rest):
    assert decoded(port(rest, 40, 0, 3, rest, 9, 1, 1, rest, 9), mask=255) == [(40, 0), (52, 1)]


@pytest.mark.parametrize(
    ("lines", "mask"),
    [
        (port(0, 80, 256, 50, 0, 370), 255),
        (port(0, 80, 64, 50, 0, 370), 191),
        (port(0xFF00, 500), 255),
        (port(1, 500), 254),
        (1024.0 * (noise(500, 1)[:, 0] > 0), 255),
        (1024.0 * (np.arange(500) % 2), 255),
    ],
    ids=["button", "button on a low line", "stuck high", "lowest stuck", "floating", "flickering"],
)
def test_a_foreign_line_is_named_with_the_mask_that_works(lines, mask, caplog):
    codes = port(0, 100, 2, 4, 0, 196, 4, 4, 0, 196) + lines
    decoded(codes)
    assert caplog.messages[0].endswith(f"give --trigger-mask {mask}")
    assert decoded(codes, mask=mask) == [(100, 2), (300, 4)]
    assert len(caplog.messages) == 1


def test_plain_codes_get_no_advice(caplog):
    assert len(decoded(port(0, 99, 1, 9, 3, 9, 7, 9, 0, 9, 257, 9, 0, 9, 200, 9, 0, 9))) == 5
    assert not caplog.messages


def write_bdf(path, status, physical=(-(2**23), 2**23 - 1)):
    signals = [edfio.BdfSignal(x, SFREQ, label=name) for x, name in zip(DATA.T, CHANNELS, strict=True)]
    status = edfio.BdfSignal(status, SFREQ, label="Status", physical_range=(-(2**23), 2**23 - 1))
    content = edfio.Bdf([*signals, status]).to_bytes()
    at = [256 + 5 * offset + 4 * 8 for offset in (104, 112)]
    for start, end in zip(at, physical, strict=True):
        content = content[:start] + str(end).encode().ljust(8) + content[start + 8 :]
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("physical", [(-(2**23), 2**23 - 1), (-262144, 262143), (-1000, 1000)])
def test_biosemis_status_gives_codes_and_pauses_whatever_its_calibration(physical, tmp_path):
    status = port(0, 300, 1, 4, 0, 896, 2, 4, 0, 796) + 2**16 * port(1, 100, 0, 800, 1, 100, 0, 1000) - 0x680000
    summary = summarise(open_recording(write_bdf(tmp_path / "a.bdf", status, physical), Settings()))
    assert summary.markers == [(3, "1", 0, "Status"), (12, "2", 0, "Status")]
    assert (summary.n_samples, summary.gaps) == (2000, [(9, None)])


@pytest.mark.parametrize(
    ("name", "first", "padding"), [("a.bdf", b"0", 0), ("a.edf", b"0", 0), ("a.bdf", b"\xff", 256)]
)
def test_a_header_that_misstates_its_kind_or_has_padding(name, first, padding, tmp_path):
    content = write_bdf(path := tmp_path / name, port(0, 2000)).read_bytes()
    header = first + content[1:184] + b"%-8d" % (6 * 256 + padding) + content[192 : 6 * 256] + b" " * padding
    path.write_bytes(header + content[6 * 256 :])
    np.testing.assert_allclose(next(open_recording(path, Settings()).blocks()).data[:, :4], DATA, atol=1e-3)


@pytest.mark.parametrize(
    ("kind", "fmt", "labels", "row", "expected"),
    [
        ("Markers", "double64", ["MarkerTime", "MarkerValue", "CurrentTime"], [12.5, 2, 12.6], ("2", 0)),
        ("Markers", "double64", [], [1.7e9, 0, 1.7e9], ("0", 0)),
        ("Markers", "float32", ["code", "response"], [4, np.nan], ("4", 0)),
        ("Markers", "string", ["trial index", "cue", "duration"], ["7", "left", "4.5"], ("left", 4.5)),
        ("Markers", "int32", ["trial", "trial_type"], [7, 2], ("2", 0)),
        ("Markers", "string", ["timer"], ["go"], ("go", 0)),
        ("annotations", "float32", ["left", "right"], [0, -1], ("right", 0)),
        ("annotations", "float32", ["left", "right"], [4, 0], ("left", 4)),
    ],
)
def test_a_stream_of_several_channels(kind, fmt, labels, row, expected, tmp_path):
    xdf = EegFile(4, SFREQ).add(DATA[:500], STAMPS[:500])
    xdf.samples(xdf.stream("task", kind, len(row), 0, fmt, labels), [row], [5001])
    assert markers_of(xdf.save(tmp_path / "a.xdf")) == [(5001, *expected, "task")]


def test_each_channel_of_a_stream_of_triggers_is_a_source(tmp_path):
    xdf = EegFile(4, SFREQ).add(DATA[:500], STAMPS[:500])
    codes = np.c_[port(0, 100, 1, 5, 0, 395), port(0, 300, 1, 5, 0, 195)]
    xdf.samples(xdf.stream("box", "Triggers", 2, SFREQ, "int16", ["cue", "key"]), codes, STAMPS[:500])
    path = xdf.save(tmp_path / "a.xdf")
    assert markers_of(path, markers="box") == [(5001, "1", 0, "box/cue"), (5003, "1", 0, "box/key")]
    assert markers_of(path, markers="box/key") == [(5003, "1", 0, "box/key")]


def test_streams_of_one_name_are_one_source_only_if_they_are_one_program(tmp_path):
    xdf = EegFile(4, SFREQ).add(DATA[:500], STAMPS[:500])
    for name, source_id in (("task", "a"), ("task", "a"), ("keys", "b"), ("keys", "c")):
        number = xdf.stream(name, "Markers", 1, 0, "string", more=f"<source_id>{source_id}</source_id>")
        xdf.samples(number, [["go"]], [5000 + number / 2])
    assert [marker.source for marker in markers_of(xdf.save(tmp_path / "a.xdf"))] == [
        "task",
        "task",
        "keys #4",
        "keys #5",
    ]


@pytest.mark.parametrize(("last", "ended", "doubted"), [("A", 9, True), ("end", 9, False), ("A", 12, False)])
def test_a_last_marker_that_came_as_its_stream_closed_is_kept_and_named(last, ended, doubted, tmp_path, caplog):
    xdf = EegFile(4, SFREQ).add(DATA, STAMPS)
    task = xdf.stream("task", "Markers", 1, 0, "string")
    xdf.samples(task, [["A"], ["B"], [last]], [5001, 5004, 5009.5])
    for second in range(0, ended + 1, 3):
        xdf.offset(task, 5000 + second, 0)
    assert texts_of(xdf.save(tmp_path / "a.xdf")) == ["A", "B", last]
    assert ("'A' at 5009.50 s, came as the stream closed" in caplog.text) == doubted


@pytest.mark.parametrize(
    ("content", "duration"),
    [
        ("onset\tduration\ttrial_type\tvalue\n2.5\t1.5\tleft\t1\n7\t1.5\tn/a\t0\n", 1.5),
        ("Events of Monday\n\nLabel;Start (s);End (s)\nleft;2,5;4\n0;7;8,5\n", 1.5),
        ("trial,Onset (ms),duration,condition,response_time\n1,2500,1500,left,0.4\n2,7000,1500,0.0,0.3\n", 1.5),
        ("sample,event\n250,left\n700,0\n", 0),
        ("number\ttype\tlatency\n1\tleft\t251\n2\t0\t701\n", 0),
        ("time,what\n00:00:02.5,left\n00:00:07,0\n", 0),
        ("# MNE-Annotations\n# onset, duration, description\n2.5,1.5,left\n7.0,1.5,0\n", 1.5),
        ("Nr;Label;Zeit\n1;left;2,5\n2;0;7\n", 0),
        ("2.5 left\n7 0\n", 0),
        ("2.5\t4\tleft\n7\t8.5\t0\n", 1.5),
        ("2.5,1.5,left\n7,1.5,0\n", 1.5),
        ("1,2.5,left\n2,7,0\n", 0),
        ("2.5|left|0.41\n7|0|0.38\n", 0),
        ("left;2,5;1,5\n0;7;1,5\n", 1.5),
    ],
)
def test_a_table_of_events_however_it_is_laid_out(content, duration, tmp_path):
    (path := tmp_path / "events.txt").write_text(content, "utf-16")
    markers = markers_of(as_raw(DATA, [(1, "own")]), markers=path)
    assert [marker[:3] for marker in markers] == [(2.5, "left", duration), (7, "0", duration)]


@pytest.mark.parametrize(
    "content",
    [
        "onset (minutes),duration (s),label\n0.05,1.5,a\n0.125,1.5,b\n",
        "onset_min,duration_milliseconds,label\n0.05,1500,a\n0.125,1500,b\n",
        "onset (microseconds),duration (samples),label\n3000000,150,a\n7500000,150,b\n",
        "time (min),duration,label\n00:03.0,1.5,a\n00:07.5,1.5,b\n",
    ],
)
def test_onsets_and_durations_are_in_the_units_that_their_columns_state(content, tmp_path):
    (path := tmp_path / "events.csv").write_text(content)
    markers = markers_of(as_raw(DATA, []), markers=path)
    np.testing.assert_allclose([(one.time, one.duration) for one in markers], [(3, 1.5), (7.5, 1.5)])


def test_without_a_header_codes_may_come_before_the_onsets(tmp_path):
    (path := tmp_path / "e.txt").write_text("1 2\n2 5\n2 9\n1 13\n")
    assert [one[:2] for one in markers_of(as_raw(DATA, []), markers=path)] == [(2, "1"), (5, "2"), (9, "2"), (13, "1")]


def test_of_several_columns_of_onsets_the_one_that_is_taken_is_named(tmp_path, caplog):
    (path := tmp_path / "e.csv").write_text("fixation_onset,cue_onset,condition\n1,3,left\n")
    markers_of(as_raw(DATA, []), markers=path)
    assert "from fixation_onset, not cue_onset: to choose, name one onset" in caplog.text
    path.write_text("fixation_onset,onset,condition\n1,3,left\n")
    assert [marker.time for marker in markers_of(as_raw(DATA, []), markers=path)] == [3]


def test_the_mask_holds_for_codes_that_another_program_took_from_the_channel():
    raw = as_raw(DATA, [(1, "65281"), (2, "65280"), (3, "65282.0"), (4, "0"), (5, "rest")])
    assert texts_of(raw, trigger_mask=255) == ["1", "2", "0", "rest"]


@pytest.mark.parametrize(
    "onsets", ["a;Zeit\nleft;2,5", "onset,a,b\n2.5,left,x", "timestamp,a,b\n5002.5,left,x", "sample,a,b\n250,left,x"]
)
def test_events_are_put_on_the_clock_of_the_recording(onsets, tmp_path):
    (tmp_path / "e.csv").write_text(onsets)
    xdf = EegFile(4, SFREQ).add(DATA[:500], STAMPS[:500]).save(tmp_path / "a.xdf")
    assert [marker[:2] for marker in markers_of(xdf, markers=f"{tmp_path}/e.csv:a")] == [(5002.5, "left")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("onset,label\n2500,a\n7000,b\n", r"2 of the 2 events .* outside the 20 s .* 'onset \(ms\)'"),
        ("onset,label\n1,a\n2,a\nsoon,b\n", "line 4, column 1: 'soon' is not a number"),
        ("onset,hand,speed\n1,left,fast\n", "which column .* --markers FILE:COLUMN"),
        ("when,until,label\n3,4,a\n", "no column of onsets"),
        ("onset,label\n", "holds no events"),
        ("trial,label,rt\n1,a,0.5\n2,b,0.4\n", "no column of onsets"),
        ("1000,400,1\n1800,400,2\n", "lie outside"),
    ],
)
def test_a_table_of_events_that_cannot_be_used(content, message, tmp_path):
    (tmp_path / "e.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        markers_of(as_raw(DATA, []), markers=tmp_path / "e.csv")


@pytest.mark.parametrize("name", ["run[1]-eve.fif", "run[1]_raw-eve.fif", "run[1]-eve.txt"])
def test_mnes_events_are_found_and_count_from_its_first_sample(name, tmp_path):
    as_raw(DATA, []).crop(2).save(tmp_path / "run[1]_raw.fif", verbose="error")
    mne.write_events(tmp_path / name, np.array([[450, 0, 1], [900, 0, 2]]))
    assert [marker[:2] for marker in markers_of(tmp_path / "run[1]_raw.fif")] == [(2.5, "1"), (7, "2")]


def test_mnes_events_of_a_recording_of_which_most_is_cropped(tmp_path):
    as_raw(DATA, []).crop(15).save(path := tmp_path / "a_raw.fif", verbose="error")
    mne.write_events(tmp_path / "a-eve.fif", np.array([[sample, 0, 1] for sample in range(100, 2000, 400)]))
    assert [marker.time for marker in markers_of(path)] == [2]


def test_a_table_of_samples_for_a_cropped_recording_says_how_it_counts(tmp_path, caplog):
    (path := tmp_path / "e.csv").write_text("sample,previous,event_id\n450,0,1\n")
    assert [marker.time for marker in markers_of(as_raw(DATA, []).crop(2), markers=path)] == [2.5]
    assert "which is at 2 s at its first sample: if not, give them in seconds under the header onset," in caplog.text


@pytest.mark.parametrize("date", [None, 1.6e9])
@pytest.mark.parametrize("name", ["a-annot.fif", "a.csv", "a.txt"])
def test_mnes_annotations_of_a_cropped_recording(name, date, tmp_path):
    raw = as_raw(DATA, [(4.5, "left")]).set_meas_date(date).crop(2)
    raw.annotations.save(tmp_path / name)
    assert [marker[:2] for marker in markers_of(raw, markers=tmp_path / name)] == [(2.5, "left")]


@pytest.fixture
def bids(tmp_path):
    (folder := tmp_path / "sub-01" / "eeg").mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    signals = [edfio.EdfSignal(x, SFREQ, label=name) for x, name in zip(DATA.T, CHANNELS, strict=True)]
    edfio.Edf(signals).write(path := folder / "sub-01_task-cue_run-1_eeg.edf")
    return path


def test_the_tables_of_bids_are_found_where_they_are_inherited(bids, tmp_path):
    (tmp_path / "task-cue_events.tsv").write_text("onset\tduration\ttrial_type\tvalue\n3\tn/a\tleft\t1\n")
    bids.with_name("sub-01_task-cue_run-2_events.tsv").write_text("onset\tduration\ttrial_type\n3\t0\tother\n")
    channels = "name\ttype\tstatus\nC3\tEEG\tgood\nC4\tEEG\tn/a\nO1\tEEG\tbad\nO2\tECG\tgood\n"
    bids.with_name("sub-01_task-cue_channels.tsv").write_text(channels)
    places = bids.with_name("sub-01_space-CapTrak_electrodes.tsv")
    places.write_text("name\tx\ty\tz\nC3\t-65\t0\t64\nC4\t67\t0\t63\nO1\tn/a\tn/a\tn/a\nCz\t0\t0\t99\nFz\t0\t60\t70\n")
    recording = open_recording(bids, Settings())
    assert [channel.kind for channel in recording.channels] == ["EEG", "EEG", "BAD", "ECG"]
    assert (recording.completed(Settings()).montage, len(recording.sidecars)) == (str(places), 3)
    assert recording.completed(Settings(montage="biosemi64")).montage == "biosemi64"
    assert markers_of(bids) == [(3, "left", 0, "events.tsv")]
    assert texts_of(bids, markers="value") == ["1"]


def test_a_bids_folder_stands_for_its_only_recording_and_sessions_keep_their_own_events(bids, tmp_path):
    assert open_recording(tmp_path, Settings()).name == bids.stem
    for session in "12":
        (folder := tmp_path / "sub-02" / f"ses-{session}" / "eeg").mkdir(parents=True)
        (folder / f"sub-02_ses-{session}_task-cue_eeg.edf").symlink_to(bids)
        (folder.parent / f"sub-02_ses-{session}_events.tsv").write_text(f"onset\tduration\tvalue\n3\t0\t{session}\n")
    assert texts_of(tmp_path / "sub-02" / "ses-2") == ["2"]
    with pytest.raises(ValueError, match="holds 3 recordings: choose from .*run-1_eeg.edf"):
        open_recording(tmp_path, Settings())


@pytest.mark.parametrize("column", [None, "value"])
def test_events_beside_a_recording_give_its_boundaries_and_bad_stretches(column, bids):
    rows = "onset\tduration\ttrial_type\tvalue\n3\t2\tBAD_jaw\t9\n8\t1\tboundary\t8\n9\t0\tleft\t1\nn/a\t0\tx\t2\n"
    bids.with_name("sub-01_events.tsv").write_text(rows)
    recording = open_recording(bids, Settings(markers=column))
    lost = np.isnan(np.vstack([block.data for block in recording.blocks()])).all(axis=1)
    assert (np.flatnonzero(lost).tolist(), summarise(recording).gaps) == ([*range(300, 500)], [(8, None)])


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("events", "onset\ttrial_type\n3000\tleft\n"),
        ("events", ""),
        ("channels", "name\ttype\nA1\tEEG\nA2\tEEG\n"),
        ("channels", "label\tkind\nC3\tEEG\n"),
        ("electrodes", "name\tx\ty\tz\nC3\tn/a\tn/a\tn/a\n"),
    ],
)
def test_a_sidecar_that_cannot_be_used_is_named(kind, content, bids, caplog):
    (sidecar := bids.with_name(f"sub-01_{kind}.tsv")).write_text(content)
    recording = open_recording(bids, Settings())
    assert list(recording.sidecars) == caplog.messages
    assert f"{sidecar.name} cannot be used: " in caplog.text
    assert recording.montage is None
