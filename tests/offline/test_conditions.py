"""From markers to trials: patterns, sources, bad stretches, blocks and epochs."""

import re
import struct

import click
import mne
import numpy as np
import pytest

import rtsync
from rtsync import Settings
from rtsync.cli.conditions import with_conditions
from rtsync.files.formats import open_recording
from tests.experiment import CHANNELS, EPOCH, SFREQ, as_raw, cued, run, write_xdf
from tests.offline.test_trials import SETTINGS, clock_frames, trials_of
from tests.xdf import EegFile


def labels_of(texts, events):
    frames = clock_frames([(3 + 3 * index, text) for index, text in enumerate(texts)])
    return trials_of(frames, None, events).labels.tolist()


@pytest.mark.parametrize(
    ("texts", "events", "expected"),
    [
        (["11", "left_1", "21", "22", "12"], {"left": ["11", "LEFT_*"], "right": "2*"}, "left left right right"),
        (["1", "2", "3"], {"odd": "1,3", "even": 2}, "odd even odd"),
        (["a[1].x?", "a1.xy"], {"one": "a[1]*?"}, "one"),
        (["a*", "ab"], {"star": "a*"}, "star"),
        (['{"n": 1, "cue": "l"}', '{"n": 2, "cue": "r"}'], {"l": '{"n": *, "cue": "l"}'}, "l"),
        (
            ["Stimulus/S  1", "Stimulus/S 11", "Stimulus/S100", "Response/R  2"],
            ["1", "S11", "100", "r 2"],
            "1 S11 100 r 2",
        ),
        (["1", "Stimulus/S  1"], "1", "1"),
    ],
)
def test_patterns_and_short_forms(texts, events, expected):
    assert " ".join(labels_of(texts, events)) == expected


@pytest.mark.parametrize(
    ("texts", "events", "message"),
    [
        (["Stimulus/S  1", "Response/R  1"], "1", "may mean 'Stimulus/S 1' or 'Response/R 1'"),
        (["T1"], "1", "unknown event '1'"),
        (["12"], {"a": "1*", "b": "*2"}, "a and b are one marker, '12'"),
        (["left_1", "left_2", "left_3", "left_4"], "left", r"left_\* \(4\).*--condition 'left=left_\*'"),
        (["1 1 1", "1 2 2", "1 3 1"], "1", r"--condition '1=\* \* 1'"),
        (["65281"], "1", "--trigger-mask 255"),
        (["1"], {"a": []}, "no event is named"),
        (["a" * 99], {"a": "*a" * 40 + "*b"}, "unknown event"),
    ],
)
def test_a_refusal_gives_what_would_settle_it(texts, events, message):
    with pytest.raises(ValueError, match=message):
        labels_of(texts, events)


def test_markers_that_are_spelt_a_little_otherwise_are_named(caplog):
    assert labels_of(["left", "LEFT", "left.", "lefty"], "left") == ["left"]
    assert "'LEFT' (1), 'left.' (1) start no trials" in caplog.text
    assert labels_of(["1", "513", "2", "514"], "1") == ["1"]
    assert re.fullmatch(r"'513' \(1\) start no trials.* --trigger-mask 255", caplog.messages[-1])


@pytest.mark.parametrize(("source", "flag"), [("events.tsv", "COLUMN"), ("log.csv", "log.csv:COLUMN")])
def test_an_event_may_be_in_another_column_of_its_table(source, flag):
    with pytest.raises(ValueError, match=f"give --markers {flag}"):
        trials_of(clock_frames([(3, "stimulus", 0.0, source)]), None, "left")


def test_people_who_begin_apart_get_the_events_of_a_file_once(tmp_path):
    data, _ = cued("AB")
    path = write_xdf(tmp_path / "a.xdf", {"x": (CHANNELS, data, EPOCH + 1), "y": (CHANNELS, data[::-1], EPOCH)})
    (tmp_path / "e.csv").write_text("onset,label\n5,A\n")
    frames = rtsync.analyze(path, Settings(people={"a": "x", "b": "y"}, markers=tmp_path / "e.csv"))
    assert frames.markers == [(EPOCH + 5, "A")]


def test_the_flags_give_events_as_python_takes_them():
    command = click.command()(with_conditions(required=True)(lambda events, span: (events, span)))

    def given(*flags):
        return command.main(flags, standalone_mode=False)

    assert given("--events", "A", "--events", "B", "--span", "1,5") == ("A,B", "1,5")
    assert given("--condition", "l=1*", "--condition", "l=x=y") == ({"l": ["1*", "x=y"]}, None)
    for flags in ([], ["--condition", "left"], ["--events", "A", "--condition", "a=A"]):
        with pytest.raises(ValueError, match="--condition"):
            given(*flags)


def test_a_code_of_two_sources_must_be_chosen_unless_they_agree(tmp_path):
    cues = [(time, "1", 0.0, source) for time in (3, 9) for source in ("cues", "Status")]
    assert len(trials_of(clock_frames(cues), None, "1")) == 2
    rtsync.save(clock_frames([*cues, (6, "1", 0.0, "buttons")]), path := tmp_path / "result.npz")
    with pytest.raises(ValueError, match=r"'cues' \(2\) and 'buttons' \(1\).*--markers"):
        trials_of(path, None, "1")
    assert trials_of(path, Settings(markers="Cues"), "1").times.tolist() == [3, 9]
    with pytest.raises(ValueError, match="did you mean 'cues'"):
        trials_of(path, Settings(markers="cue"), "1")


def test_a_channel_for_each_event_is_named_as_the_event():
    frames = clock_frames([(3, "1", 0.0, "DI 1"), (9, "1", 0.0, "DI 2"), (15, "1", 0.0, "DI 1")])
    with pytest.raises(ValueError, match="give --events 'DI 1,DI 2'"):
        trials_of(frames, None, "1")
    assert trials_of(frames, None, "DI 1,DI 2").labels.tolist() == ["DI 1", "DI 2", "DI 1"]


def test_cues_that_share_a_timestamp_are_dropped_by_name(caplog):
    trials = trials_of(clock_frames([(3, "A"), (9, "A"), (9.015, "B"), (9.03, "A"), (15, "B"), (15, "other")]), None)
    assert (trials.times.tolist(), len(trials.dropped)) == ([3, 15], 3)
    assert "dropped: A at 9.00 s, B at 9.02 s, A at 9.03 s" in caplog.text


@pytest.mark.parametrize(("at_close", "kept"), [(b"true", 2), (b"false", 3)])
def test_a_marker_that_liblsl_repeated_at_its_close_is_kept_but_starts_no_trial(at_close, kept, tmp_path):
    data, cues = cued("ABA")
    xdf = EegFile(4, SFREQ).add(data, np.arange(len(data)) / SFREQ)
    task = xdf.stream("task", "Markers", 1, 0, "string")
    xdf.samples(task, [[text] for _, text in cues], [time for time, _ in cues])
    xdf.chunk(6, struct.pack("<I", task) + b"<info><last_sample_at_close>%b</last_sample_at_close></info>" % at_close)
    frames = rtsync.analyze(xdf.save(tmp_path / "a.xdf"), SETTINGS.replace(markers="task"))
    trials = trials_of(frames, None)
    assert (frames.markers, len(trials), len(trials.dropped)) == (cues, kept, 3 - kept)


@pytest.mark.parametrize(("text", "seconds"), [("BAD_movement", 2), ("Bad Interval/", 0.05), ("Comment/bad_pop", 0)])
def test_what_is_marked_as_bad_gives_no_value(text, seconds):
    raw = run("ABAB")
    raw.annotations.append([10, 15], [seconds, 2], [text, "badminton"])
    samples = np.vstack([block.data for block in open_recording(raw, Settings()).blocks()])
    assert np.isnan(samples[1000 : 1001 + round(0.99 * seconds * SFREQ)]).all()
    frames = rtsync.analyze(raw, SETTINGS)
    centres = frames.times - frames.delays["plv"][0]
    assert np.isnan(frames["plv"][(centres > 9.5) & (centres < 10.5 + seconds)]).all()
    for source in (raw, frames):
        assert trials_of(source).dropped == [(0, 9, "B", "marked bad")]


def test_blocks_are_cut_into_trials_that_do_not_overlap():
    blocks = [(3.0, "A", 7.5, ""), (11.0, "B", 3.0, ""), (15.0, "B", 0.5, ""), (17.0, "A", 2.0, "")]
    trials = trials_of([clock_frames(blocks), clock_frames(blocks[1:2])], None, span=None)
    assert trials.times.tolist() == [*range(3, 10), 11, 12, 13, 17, 18, 11, 12, 13]
    assert np.unique(trials.blocks, return_counts=True)[1].tolist() == [7, 3, 2, 3]
    assert (trials.span, trials.dropped) == ((0, 1), [(0, 15, "B", "too short")])
    np.testing.assert_allclose(trials["plv"][:, 0, 0], trials.times + 0.5, atol=0.026)
    assert trials_of(clock_frames(blocks), None).blocks.tolist() == [0, 1, 2, 3]
    with pytest.raises(ValueError, match="of B have no duration.*--span"):
        trials_of(clock_frames([blocks[0], (15, "B")]), None, span=None)


def test_a_state_that_is_scored_again_and_again_is_one_block():
    scores = [(3.0 + 2 * index, text, 2.0, "") for index, text in enumerate("AAABBA")]
    assert trials_of(clock_frames(scores), None, span=None).blocks.tolist() == [0] * 6 + [1] * 4 + [2] * 2


def epochs_of(raw, start, stop):
    return mne.Epochs(raw, *mne.events_from_annotations(raw, verbose="error"), start, stop, None, verbose="error")


@pytest.mark.parametrize("name", [None, "a-epo.fif", "a.set"])
def test_epochs_give_the_trials_of_the_continuous_recording(name, tmp_path):
    raw = run("ABBA")
    source = epochs_of(raw, -1, 3.5)
    if name:
        source.load_data()
        (source.save if name.endswith("fif") else source.export)(tmp_path / name, verbose="error")
        source = tmp_path / name
    trials = trials_of(source)
    assert trials.labels.tolist() == list("ABBA")
    np.testing.assert_allclose(trials.features, trials_of(raw).features, atol=0.03)


def test_what_is_marked_as_bad_within_an_epoch_gives_no_trial():
    raw = run("ABBA")
    raw.annotations.append(11, 5, "BAD_movement")
    events = np.array([[400 + 500 * index, 0, 1] for index in range(4)])
    epochs = mne.Epochs(raw, events, None, -1, 3.5, None, reject_by_annotation=False, verbose="error")
    assert [trial.reason for trial in trials_of(epochs, events="1").dropped] == ["marked bad"] * 2


@pytest.mark.parametrize(("stop", "overlap"), [(3.5, False), (4.5, True)])
def test_epochs_that_overlap_are_named_and_rejected_ones_leave_the_others_their_events(stop, overlap, tmp_path, caplog):
    epochs = epochs_of(run("ABBAB"), -1, stop).load_data().drop([1], verbose="error").decimate(2, verbose="error")
    epochs.save(path := tmp_path / "a-epo.fif", verbose="error")
    assert [marker.text for block in open_recording(path, Settings()).blocks() for marker in block.markers] == [*"ABAB"]
    assert ("2 epochs of a-epo overlap the next, so" in caplog.text and "at most 5 s" in caplog.text) == overlap


def test_no_value_reaches_across_epochs():
    frames = rtsync.analyze(epochs_of(run("ABBA"), -1, 3.49), SETTINGS)
    assert np.isnan(frames["plv"][frames.times % 4.5 < 2]).all()
    whole = trials_of(frames, None, span=None)
    assert (len(whole), whole.span[0]) == (4, 0)
    with pytest.raises(ValueError, match="does not fit: the epochs run from -1 to 3.5 s") as error:
        trials_of(frames, None, span=(5, 7))
    assert len(trials_of(frames, None, span=str(error.value).split()[-1])) == 4


@pytest.mark.parametrize("stop", [2.2, 1.0])
def test_short_epochs_are_refused_with_flags_that_fit(stop):
    epochs = epochs_of(as_raw(*cued("AB")), -0.3, stop)
    with pytest.raises(ValueError, match="too short.* would fit") as error:
        rtsync.analyze(epochs)
    advised = Settings(**dict(re.findall(r"--(\w+) ([\d.]+)", str(error.value))))
    assert len(trials_of(epochs, advised, span=None)) == 2
