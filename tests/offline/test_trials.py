import numpy as np
import pytest

import rtsync
from rtsync import Frames, Settings
from rtsync.frames import Layout, Origin
from tests.experiment import CHANNELS, SFREQ, SPAN, as_raw, cued, run

SETTINGS = Settings(bands="beta", window=1)


def trials_of(sources, settings=SETTINGS, events="A,B", span=SPAN):
    return rtsync.trials(sources, settings, events=events, span=span)


def during(time, start=0.0, stop=3.0):
    return slice(round((time + start) * SFREQ), round((time + stop) * SFREQ))


def clock_frames(cues, window=1.0, rate=20):
    """Frames whose values are the moments that they describe. Each measure and band has a delay of its own."""
    delays = {"plv": (1.23, 0.87), "msc": (2.01, 1.5)}
    settings = Settings(bands="alpha,beta", measures=list(delays), window=window, band_windows={"beta": 0.5}, rate=rate)
    times = np.arange(1, 30 * rate) / rate
    values = {measure: (times[:, None] - delay)[..., None].astype(np.float32) for measure, delay in delays.items()}
    return Frames(times, values, Origin(Layout(settings.bands, (("C3", "C4"),)), settings, delays), cues)


def test_a_value_is_the_mean_of_the_windows_wholly_inside_the_span():
    frames = clock_frames([(3.01, "A"), (10.37, "A")])
    trials = trials_of(frames, None, "A", (0.8, 3.8))
    for measure in frames.measures:
        for band, window in enumerate((1.0, 0.5)):
            centres = frames[measure][:, band, 0].astype(float).round(4)
            for trial, (cue, _) in enumerate(frames.markers):
                inside = (centres - window / 2 >= cue + 0.8 - 1e-9) & (centres + window / 2 <= cue + 3.8 + 1e-9)
                assert trials[measure][trial, band, 0] == pytest.approx(centres[inside].mean(), abs=1e-4)


def test_a_span_as_long_as_the_window_takes_the_nearest_frame():
    cues = [(cue, "A") for cue in np.linspace(2, 22, 7) + 0.013]
    trials = trials_of(clock_frames(cues, window=3), None, "A", (0.8, 3.8))
    assert len(trials) == 7
    assert np.abs(trials["plv"][:, 0, 0] - trials.times - 2.3).max() <= 0.025 + 1e-5


def test_trials_see_the_coupling_that_lasts_just_their_span():
    trials = trials_of([run(), run(seed=1)], SETTINGS.replace(bands="alpha,beta", measures="plv,phase,power,clean"))
    assert (trials.labels.tolist(), trials.runs.tolist()) == (["A", "B"] * 12, [0] * 12 + [1] * 12)
    assert (trials["plv"].shape, trials["power"].shape) == ((24, 2, 6), (24, 2, 4))
    planted = trials["plv", "alpha", "C4", "C3"]
    assert planted[::2].mean() > 0.75 > 0.5 > planted[1::2].mean()
    assert trials["phase", "alpha", "C3", "C4"][::2].mean() == pytest.approx(2 * np.pi * 10 * 0.01, abs=0.15)
    columns = dict(zip(trials.feature_names, trials.features.T, strict=True))
    assert len(columns) == 2 * (6 + 2 * 6 + 4)
    np.testing.assert_allclose(columns["plv:alpha:C3-C4"], planted)
    np.testing.assert_allclose(columns["sin phase:beta:O1-O2"], np.sin(trials["phase", "beta", "O1", "O2"]), atol=1e-6)
    np.testing.assert_allclose(columns["log power:beta:O2"], np.log(trials["power", "beta", "O2"]), rtol=1e-6)


def test_spoilt_and_cut_off_trials_are_dropped_and_counted(caplog):
    data, cues = cued()
    data[during(cues[3][0]), 2] = np.nan
    trials = trials_of(as_raw(data, [(0.0, "B"), *cues, (cues[-1][0] + 4, "A")]), span=(0, 1.5))
    assert [trial[1:] for trial in trials.dropped] == [(0, "B", "cut off"), (19, "B", "spoilt"), (63, "A", "cut off")]
    assert "11 trials (6 A, 5 B); dropped: 2 cut off and 1 spoilt" in caplog.text
    assert np.isfinite(trials.features).all()


def test_artefacts_spoil_a_trial_only_with_reject():
    data, cues = cued(strength=1)
    data[during(cues[4][0], 1.3, 1.7), 0] += 400 * np.hanning(40)
    assert len(trials_of(as_raw(data, cues))) == 12
    assert [trial.time for trial in trials_of(as_raw(data, cues), SETTINGS.replace(reject=0.1)).dropped] == [24]


def test_a_dead_electrode_costs_its_columns_and_no_trial(caplog):
    data, cues = cued()
    data[:, 3] = 0
    trials = trials_of(as_raw(data, cues))
    assert (len(trials), trials.feature_names) == (12, ["plv:beta:C3-C4", "plv:beta:C3-O1", "plv:beta:C4-O1"])
    assert "3 of 6 columns have no value in most trials, and are left out of the features: check O2" in caplog.text
    with pytest.raises(ValueError, match="no trial is left, with 12 spoilt"):
        trials_of(as_raw(data, cues), SETTINGS.replace(pairs="O1-O2"))


def test_runs_are_matched_by_the_names_of_their_channels():
    data, cues = cued(seed=1)
    other = as_raw(np.c_[data[:, ::-1], data[::-1, 0]], cues, ["o2", "EEG O1", "C4", "C3", "Pz"])
    settings = SETTINGS.replace(measures="imcoh", reference="average")
    expected = trials_of([run(), run(seed=1)], settings).features
    np.testing.assert_allclose(trials_of([run(), other], settings).features, expected, atol=1e-5)


def test_a_saved_result_gives_the_same_trials(tmp_path):
    rtsync.save(rtsync.analyze(run(), SETTINGS), tmp_path / "result.npz")
    np.testing.assert_array_equal(trials_of(tmp_path / "result.npz", None).features, trials_of(run()).features)
    with pytest.raises(ValueError, match="other settings"):
        trials_of(tmp_path / "result.npz", Settings())


def test_markers_of_a_table_are_on_its_own_clock(tmp_path):
    data, cues = cued()
    codes = np.zeros(len(data))
    codes[[round(time * SFREQ) for time, _ in cues]] = [1, 2] * 6
    table = np.c_[1.7e9 + np.arange(len(data)) / SFREQ, data, codes]
    np.savetxt(tmp_path / "run.csv", table, "%.4f", ",", header=f"time,{','.join(CHANNELS)},marker", comments="")
    trials = trials_of(tmp_path / "run.csv", events=[1, 2])
    assert trials.labels.tolist() == ["1", "2"] * 6
    np.testing.assert_allclose(trials.features, trials_of(run()).features, atol=0.03)


def test_one_cue_told_twice_is_one_trial_and_overlaps_are_named(caplog):
    trials = trials_of(clock_frames([(3, " a "), (3.004, "a"), (4, "a")]), None, "A")
    assert trials.times.tolist() == [3, 4]
    assert "1 trials overlap the next" in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"events": "A,X"}, r"unknown event 'X': .* A \(6\), B \(6\)"),
        ({"events": "A,A"}, "named twice"),
        ({"events": []}, "no event is named"),
        ({"span": (1, 1.5)}, "span of 0.5 s is shorter than the window of 1 s"),
        ({"span": "2,1"}, "a start and a later end"),
        ({"span": 3}, "a start and a later end"),
        ({"span": (0, np.inf)}, "a start and a later end"),
        ({"span": (0, 1), "settings": SETTINGS.replace(rate=1)}, "raise --rate"),
        ({"span": (100, 102)}, "12 cut off"),
        ({"sources": []}, "is empty"),
        ({"sources": [run()] * 2}, "given twice"),
        ({"sources": as_raw(cued()[0], [])}, "there are no markers"),
        ({"sources": cued()[0]}, "give a path"),
    ],
)
def test_a_mistake_is_one_line(changes, message):
    with pytest.raises(ValueError, match=message) as error:
        trials_of(**{"sources": run(), **changes})
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("texts", "typed"),
    [
        (["left, fast", "left"], "left, fast,left"),
        (['{"cue": "a", "n": 1}', "1,5"], '{"cue": "a", "n": 1}, 1,5'),
        (["1", "2"], "1,2"),
    ],
)
def test_a_comma_in_a_marker_does_not_separate_events(texts, typed):
    data, cues = cued("AB")
    cues = [(time, text) for (time, _), text in zip(cues, texts, strict=True)] + [(1.0, "1,2")]
    trials = rtsync.trials(as_raw(data, cues), Settings(window=1), events=typed, span=SPAN)
    assert trials.labels.tolist() == trials.events == texts
    assert ("(1 of 1, 1 of 2)" in trials.summary) == (typed == "1,2")


def test_a_measure_that_lacks_a_whole_band_is_not_blamed_on_electrodes(caplog):
    settings = Settings(bands="alpha,beta", window=1, measures="pac")
    assert rtsync.trials(run("AB"), settings, events="A,B", span=SPAN).features.shape == (2, 4)
    assert "left out of the features: check pac in alpha\n" in caplog.text


def test_a_copy_of_a_recording_is_not_taken_for_another_run(tmp_path):
    files = [tmp_path / "first_raw.fif", tmp_path / "copy_raw.fif"]
    run("AB").save(files[0], verbose="error")
    files[1].write_bytes(files[0].read_bytes())
    with pytest.raises(ValueError, match=r"copy_raw\.fif is given twice, perhaps as a copy"):
        rtsync.trials(files, events="A,B", span=SPAN)
