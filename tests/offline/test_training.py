import dataclasses
import json
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.utils.class_weight import compute_sample_weight

import rtsync
from rtsync import Frames, Settings
from rtsync.cli.train import command as train_command
from rtsync.offline.classify.training import train_with_controls
from tests import rig
from tests.experiment import CHANNELS, EPOCH, SFREQ, SPAN, as_raw, cued, run, write_xdf
from tests.oracles import noise
from tests.publishing import session, source
from tools.validation import trials as validate_trials

SETTINGS = Settings(bands="alpha,beta", window=1, measures="plv,imcoh,power", reference="average")


def trials_of(sources, settings=SETTINGS, events="A,B,C", span=SPAN):
    return rtsync.trials(sources, settings, events=events, span=span)


@pytest.fixture(scope="module")
def weak():
    """Trials that are hard enough for some to be classified wrongly, with more features than trials."""
    return trials_of([run("ABC" * 3, seed, strength=0.5) for seed in range(3)])


@pytest.fixture(scope="module")
def model():
    return rtsync.train(trials_of([run("ABC" * 3, seed) for seed in range(2)]), permutations=19)


def by_hand(features, labels, unseen):
    """The method as the manual states it."""
    mean, deviation = features.mean(axis=0), features.std(axis=0)
    scaled = (features - mean) / deviation
    within = sum(
        np.sum((scaled[labels == one] - scaled[labels == one].mean(axis=0)) ** 2, axis=0) for one in set(labels)
    )
    merit = (1 - within / len(labels)) ** 2
    factors = np.sqrt(0.5 + 0.5 * merit / merit.mean())
    # These weights make the penalty that of C = 0.1, whatever scikit-learn calls its parameter.
    weights = 0.1 * compute_sample_weight("balanced", labels)
    regression = LogisticRegression(tol=1e-8).fit(scaled * factors, labels, sample_weight=weights)
    return regression.predict_proba((unseen - mean) / deviation * factors)


def test_three_classes_are_learnt_and_told_in_a_new_run(model):
    assert (model.accuracy, model.chance, model.p_value) == (1, pytest.approx(1 / 3), 1 / 20)
    assert model.confusion.tolist() == (6 * np.eye(3)).tolist()
    assert model.predict(trials_of(run("CABBCA", seed=9))).tolist() == list("CABBCA")


def test_the_accuracy_is_that_of_models_fitted_without_each_run(weak):
    features, labels, confusion = weak.features, weak.labels, np.zeros((3, 3), int)
    for left_out in (weak.runs == number for number in range(3)):
        guesses = by_hand(features[~left_out], labels[~left_out], features[left_out]).argmax(axis=1)
        np.add.at(confusion, (np.searchsorted(weak.events, labels[left_out]), guesses), 1)
    model = rtsync.train(weak, permutations=1)
    assert model.confusion.tolist() == confusion.tolist()
    assert model.accuracy == np.trace(confusion) / 27 < 1
    np.testing.assert_allclose(model.probabilities(weak), by_hand(features, labels, features), atol=2e-3)


def test_two_classes_of_one_run_are_held_out_in_blocks():
    trials = trials_of(run(strength=1), events="A,B")
    model = rtsync.train(trials, permutations=1)
    assert (model.validation.held_out, model.validation.folds) == ("blocks", 3)
    expected = by_hand(trials.features, trials.labels, trials.features)
    np.testing.assert_allclose(model.probabilities(trials), expected, atol=2e-3)


def test_shuffled_labels_give_chance(weak):
    scores, p = validate_trials.with_shuffled_labels(weak, repeats=10, permutations=9)
    assert scores.mean() == pytest.approx(1 / 3, abs=0.09)
    assert np.median(p) > 0.25


def test_a_difference_between_runs_is_not_significant(caplog):
    (data, _), (other, cues) = cued("A" * 6), cued("B" * 6, seed=1)
    trials = trials_of([as_raw(data, [(time, "A") for time, _ in cues]), as_raw(other, cues)], events="A,B")
    model = rtsync.train(trials, permutations=5)
    assert (model.accuracy, model.p_value) == (1, 1)
    assert "put every event in each run" in caplog.text
    assert "this design cannot be tested, and p is 1" in caplog.text


def test_one_class_in_each_of_several_runs_cannot_be_tested(caplog):
    trials = trials_of([run(event * 4, seed) for seed, event in enumerate("ABAB")], events="A,B")
    assert rtsync.train(trials, permutations=30).p_value == 1
    assert "cannot be tested" in caplog.text
    assert "shuffled labels" not in caplog.text


def test_unequal_classes_are_scored_and_tested_in_balance():
    trials = trials_of([run("AAABAAAAB", seed, strength=0.3) for seed in range(3)], events="A,B")
    model, guesses = rtsync.train(trials), np.empty(len(trials), "U1")
    for out in (trials.runs == number for number in range(3)):
        chosen = by_hand(trials.features[~out], trials.labels[~out], trials.features[out]).argmax(axis=1)
        guesses[out] = np.array(trials.events)[chosen]
    assert model.balanced_accuracy == pytest.approx(balanced_accuracy_score(trials.labels, guesses))
    assert model.accuracy == pytest.approx(np.mean(guesses == trials.labels)) != model.balanced_accuracy
    assert model.chance == pytest.approx(7 / 9)
    scores, p = validate_trials.with_shuffled_labels(trials, repeats=30, permutations=39)
    assert scores.mean() == pytest.approx(0.5, abs=0.06)
    assert (scores[p <= 0.1] > 0.5).all()
    assert np.corrcoef(scores, p)[0, 1] < -0.85


def drifting_blocks(order, seed):
    """Blocks of 12 s, each with a gain of its own in every channel, which has nothing to do with its label."""
    gains = np.random.default_rng(seed).uniform(1, 2, (len(order), 4)).repeat(12 * SFREQ, axis=0)
    raw = as_raw(np.vstack([noise(400, 4, 1), gains * noise(len(gains), 4, seed), noise(200, 4, 2)]), [])
    raw.annotations.append(4 + 12 * np.arange(len(order)), 12, list(order))
    return rtsync.trials(raw, Settings(measures="power", bands="8-30", window=1, rate=5), events="A,B")


def test_blocks_are_held_out_and_shuffled_whole(caplog):
    models = [rtsync.train(drifting_blocks("AB" * 6, seed), permutations=39) for seed in range(10)]
    assert sum(model.p_value <= 0.05 for model in models) <= 2
    assert "cannot be tested" not in caplog.text
    assert rtsync.train(drifting_blocks("ABAB", 0)).p_value > 0.2
    assert "its 4 blocks can be shuffled in only 4 ways" in caplog.text
    with pytest.raises(ValueError, match="cannot be tested.*two blocks of each"):
        rtsync.train(drifting_blocks("AB", 0))


def train_on(tmp_path, change):
    """What the command prints for two runs, in which ``change`` is given the samples of each B trial."""
    files = [tmp_path / f"{seed}_raw.fif" for seed in range(2)]
    for seed, file in enumerate(files):
        data, cues = cued(seed=seed, strength=0)
        for time in (time for time, event in cues if event == "B"):
            change(data[round(time * SFREQ) : round((time + 3) * SFREQ)])
        as_raw(data, cues).save(file, verbose="error")
    flags = ["--events", "A,B", "--span", "0.5,2.5", "--window", "1", "--out", tmp_path / "model.json"]
    return CliRunner().invoke(train_command, list(map(str, files + flags)), catch_exceptions=False).stdout


def test_a_rhythm_that_only_grows_louder_is_no_evidence_of_synchrony(tmp_path, caplog):
    def louder(rows):
        rows += 150 * np.sin(2 * np.pi * 10 * np.arange(len(rows)) / SFREQ)[:, None]

    assert "band power alone reaches 100.0% on the same folds, so this score is no" in train_on(tmp_path, louder)
    assert rtsync.load_model(tmp_path / "model.json").validation.power_alone == 1
    assert "may have learnt that" not in caplog.text


def test_power_alone_is_scored_although_its_sparser_frames_miss_a_trial():
    """The recording ends with a frame that will do for the last trial, long after the last frame of the controls."""
    data, cues = cued()
    trials, model = train_with_controls([as_raw(data[:6197], cues)], Settings(), "A,B", "0.5,2.5", None, 1)
    assert len(trials) == 12
    assert model.validation.power_alone >= 0.9


@pytest.mark.parametrize(("hertz", "size", "message"), [(2, 1000, "more artefacts"), (37, 120, "steady muscle")])
def test_artefacts_and_muscle_that_follow_the_cue_get_a_warning(tmp_path, caplog, hertz, size, message):
    def tense(rows):
        length = SFREQ if hertz < 5 else len(rows)
        rows[-length:, 0] += size * np.sin(2 * np.pi * hertz * np.arange(length) / SFREQ)

    train_on(tmp_path, tense)
    assert re.search(f"{message}.*The model may have learnt that", caplog.text)


def test_trials_that_overlap_a_tested_one_are_not_fitted():
    """Each cue has a twin with nearly the same EEG, half a run away in the list."""
    trials = trials_of(run("AB" * 4, strength=0), events="A,B")
    twice = Frames(np.tile(trials.times, 2), {m: np.tile(trials[m], (2, 1, 1)) for m in trials.measures}, trials.origin)
    twins = dataclasses.replace(
        trials, values=twice, labels=np.tile(trials.labels, 2), runs=np.zeros(16, int), blocks=np.arange(16)
    )
    assert rtsync.train(twins, permutations=1).accuracy <= 0.75


@pytest.mark.parametrize(
    ("cues", "events", "message"),
    [
        ("ABABAB", "A,B", "too few trials.* A has 3, B has 3"),
        ("AAAA", "A", "two events"),
        ("AAAABBBB", "A,B", "mix the cues"),
    ],
)
def test_what_cannot_be_learnt_is_refused(cues, events, message):
    with pytest.raises(ValueError, match=message):
        rtsync.train(trials_of(run(cues), events=events))


@pytest.mark.parametrize(("name", "person", "least"), [("fists or feet", "S001", 0.9), ("SSVEP", "subject03", 0.7)])
def test_the_shipped_configs_on_real_heads(data, name, person, least):
    task = validate_trials.tasks(data)[name]
    assert rtsync.train(task.trials(task.people[person]), permutations=1).balanced_accuracy >= least


def test_a_tangent_model_gives_the_offline_decisions_on_a_stream_with_a_gap(name, tmp_path):
    settings = Settings(measures="tangent,tangent_lag,tangent_power", bands="8-30", window=2, rate=5)
    model = rtsync.train(trials_of([run(seed=seed, strength=1) for seed in range(2)], settings, "A,B"), permutations=1)
    data, cues = cued(seed=9, strength=1)
    kept = np.delete(np.arange(len(data)), np.s_[2450:2650])
    raw = as_raw(data, cues)
    raw.annotations.append(24.5, 2, "BAD_gap")
    later = trials_of(raw, model.settings, "A,B")
    with session(name, [source(CHANNELS)._replace(sfreq=SFREQ)], model=model, **model.settings.model_dump()) as live:
        live.publisher.push(data[kept], kept / SFREQ)
        rows, times = live["classes"]
    assert len(set(model.linear.scale)) == 1
    after_cue = model.classifier(later.origin).after_cue
    decided = rows[[np.abs(times - time - after_cue).argmin() for time in later.times]]
    assert (len(later), model.predict(later).tolist()) == (11, later.labels.tolist())
    np.testing.assert_allclose(decided, model.probabilities(later), atol=0.03)
    with pytest.raises(ValueError, match="without Pz, which would change its matrix"):
        model.predict(trials_of(as_raw(np.c_[data[::-1, 0], data], cues, ["Pz", *CHANNELS]), settings, "A,B"))


def test_a_huge_model_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "model.json").open("wb") as file:
        file.truncate(300 * 2**20)
    with pytest.raises(ValueError, match="limit"):
        rtsync.load_model(tmp_path / "model.json")


def test_a_released_model_keeps_its_hash_and_so_the_id_of_its_outlet(name):
    model = rtsync.load_model(Path(__file__).parents[1] / "releases" / "3962e2b" / "model.json")
    with session(name, CHANNELS, model=model, **model.settings.model_dump()) as live:
        assert live.publisher.outlets[-1].published.about["model"] == "3be4f732fb469431"


def test_running_frames_give_the_trials_decisions_however_they_are_chunked(model):
    data, cues = cued("CABBCA", seed=9, strength=1)
    data[2400:2700, 0] = np.nan
    frames = rtsync.analyze(as_raw(data, cues), model.settings)
    whole, trials = model.probabilities(frames), trials_of(frames, None)
    proc = rtsync.Processor(SFREQ, CHANNELS, model.settings)
    classifier = model.classifier(proc.origin)
    parts = [classifier.push(proc.push(chunk)) for chunk in np.array_split(data, 401)]
    np.testing.assert_allclose(np.concatenate(parts), whole, atol=1e-4)

    rows = whole[[np.abs(frames.times - time - classifier.after_cue).argmin() for time, _ in cues]]
    assert np.isnan(rows[:, 0]).tolist() == [False] * 4 + [True, False]
    np.testing.assert_allclose(np.delete(rows, 4, axis=0), model.probabilities(trials), atol=0.03)
    assert np.isnan(whole[:20]).all()


def test_channels_are_found_by_name(model):
    data, cues = cued("CAB", seed=9)
    expected = model.probabilities(trials_of(as_raw(data, cues)))
    turned = as_raw(data[:, ::-1], cues, CHANNELS[::-1])
    np.testing.assert_allclose(model.probabilities(trials_of(turned)), expected, atol=1e-4)
    wider = as_raw(np.c_[data[::-1, 0], data], cues, ["Pz", *CHANNELS])
    np.testing.assert_allclose(model.probabilities(trials_of(wider, model.settings)), expected, atol=1e-4)
    for recording, settings, message in [
        (wider, SETTINGS, "trained without Pz"),
        (as_raw(data[:, :3], cues, CHANNELS[:3]), SETTINGS, "needs O2"),
        (turned, SETTINGS.replace(window=0.5, reference=None), r"other settings \(reference, window\)"),
        (turned, SETTINGS.replace(pairs="C3-C4"), "needs plv of alpha:C3-O1"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(trials_of(recording, settings))


def test_input_that_is_not_good_enough_gets_no_class(model, caplog):
    data, cues = cued("CAB", seed=9)
    assert model.predict(trials_of(as_raw(data * 1e-6, cues))).tolist() == [""] * 3
    assert "is the EEG in another unit?" in caplog.text
    assert model.predict(trials_of(as_raw(data * [1, 1, 1, 0], cues))).tolist() == [""] * 3
    assert "3 of 3 trials lack values" in caplog.text


def test_the_file_holds_all_that_the_manual_says_is_needed(model, weak, tmp_path):
    model.save(tmp_path / "model.json")
    assert rtsync.load_model(tmp_path / "model.json") == model
    stored = json.loads((tmp_path / "model.json").read_text())
    assert (stored["format_version"], stored["channels"], stored["settings"]["window"]) == (1, list(CHANNELS), 1)
    linear = {key: np.array(value) for key, value in stored["linear"].items()}
    odds = np.exp((weak.features - linear["mean"]) / linear["scale"] @ linear["weights"].T + linear["intercepts"])
    np.testing.assert_allclose(model.probabilities(weak), odds / odds.sum(axis=1, keepdims=True), rtol=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "newer rtsync"),
        ('"linear":', "", "not valid JSON at line 11"),
        ("rtsync-model", "other", "is not a model of rtsync"),
        ('"mean": [', '"mean": [1, ', "weights do not fit its columns"),
        ('"intercepts": [', '"intercepts": [NaN, ', "finite"),
        ('["A", "B", "C"]', '["A", "B"]', "fit its classes"),
        ('"window": 1.0', '"window": 9', "shorter than the window"),
        ('"filter"', '"filtre"', "unknown setting"),
    ],
)
def test_a_damaged_model_is_one_line(model, tmp_path, old, new, message):
    path = tmp_path / "model.json"
    model.save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        rtsync.load_model(path)


@given(st.data())
def test_any_altered_model_works_or_is_refused(model, weak, tmp_path_factory, data):
    stored = node = json.loads(model.model_dump_json())
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (node[key] and isinstance(node[key], dict | list) and data.draw(st.booleans())):
            break
        node = node[key]
    node[key] = data.draw(st.sampled_from([None, -1, 0, "", "x", [], {}, [[]], {"self": 1}, True]))
    path = tmp_path_factory.mktemp("altered") / "model.json"
    path.write_text(json.dumps(stored))
    try:
        np.testing.assert_allclose(rtsync.load_model(path).probabilities(weak).sum(axis=1), 1, rtol=1e-5)
    except rtsync.errors.InputError as error:
        assert "\n" not in str(error)


def test_run_publishes_the_offline_probabilities(model, name, tmp_path):
    model.save(tmp_path / "model.json")
    data, cues = cued("CAB", seed=9, strength=1)
    data = data.astype(np.float32)
    expected = model.probabilities(rtsync.analyze(as_raw(data.astype(float), cues), model.settings))
    source = rig.amplifier(name, ["Pz", *CHANNELS[::-1]], SFREQ)
    with rig.started("run", "--model", tmp_path / "model.json", "--stream", name, "--name", name):
        client = rig.Client(f"{name}-classes")
        stamps = rig.send(source, np.c_[data[::-1, 0], data[:, ::-1]])
        rig.until(lambda: client.pull() and np.isfinite(client.values[:, 0]).sum() >= np.isfinite(expected[:, 0]).sum())
    assert client.labels == model.classes
    valid = np.isfinite(client.values[:, 0])
    assert client.stamps[valid][-1] == pytest.approx(stamps[-1], abs=0.01)
    np.testing.assert_allclose(client.values[valid], expected[np.isfinite(expected[:, 0])], atol=0.02)


def published(model, prefix, names, data, **flags):
    """What ``run --model`` would publish for a source with these names."""
    with session(prefix, names, model=model, **model.settings_by_name.replace(**flags).model_dump()) as live:
        live.push(data)
        return live["classes"][0]


@pytest.mark.parametrize("own", [("E1", "E2", "E3", "E4"), CHANNELS[::-1], CHANNELS], ids=["none", "wrong", "right"])
def test_a_model_s_labels_do_not_rename_a_source_that_has_the_right_names(own, name):
    data, cues = cued()
    labelled = SETTINGS.replace(labels=CHANNELS)
    model = rtsync.train(trials_of(as_raw(data, cues, own), labelled, "A,B"), permutations=1)
    data = data[:1500]
    expected = published(model, name, CHANNELS, data, labels=CHANNELS)
    assert np.isfinite(expected).any()
    order = [2, 0, 3, 1]
    shuffled = [CHANNELS[index] for index in order]
    for rows in (
        published(model, name, own, data),
        published(model, name, ["1", "2", "3", "4"], data),
        published(model, name, [*shuffled, "Pz"], data[:, [*order, 0]]),
        published(model, name, shuffled, data, labels=CHANNELS),
    ):
        np.testing.assert_allclose(rows, expected, atol=1e-4)


def test_a_model_with_weights_keeps_the_channels_of_its_reference(name, tmp_path):
    data, cues = cued()
    streams = {"one": (CHANNELS, data, EPOCH), "two": (CHANNELS, data[::-1], EPOCH)}
    weights = {"left": {"a.C3": 1}, "right": {"a.C4": 1}}
    settings = SETTINGS.replace(people={"a": "one", "b": "two"}, spatial=weights)
    recording = write_xdf(tmp_path / "pair.xdf", streams, cues)
    model = rtsync.train(trials_of(recording, settings, "A,B"), permutations=1)
    larger = [source([*CHANNELS, "Pz"], "one"), source(CHANNELS, "two")]
    with session(name, larger, model=model, **model.settings.model_dump()) as live:
        assert "a.Pz" not in live.publisher.pipeline.processor.ch_names
    with pytest.raises(ValueError, match=r"without a\.Pz, which would change its reference"):
        published(model, name, larger, None, channels=None)
    with pytest.raises(ValueError, match=r"the model needs b\.O2"):
        published(model, name, [larger[0], source(CHANNELS[:3], "two")], None)
    with pytest.raises(ValueError, match="train on the recordings"):
        rtsync.train(trials_of(rtsync.analyze(recording, settings), settings, "A,B"))


def test_a_model_finds_its_montage_from_another_folder(weak, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old").mkdir()
    Path("old/cap.tsv").write_text("name\tx\ty\tz\nC3\t-0.06\t0\t0.06\n")
    origin = dataclasses.replace(weak.origin, settings=SETTINGS.replace(montage="old/cap.tsv"))
    values = Frames(weak.times, {measure: weak[measure] for measure in weak.measures}, origin)
    rtsync.train(dataclasses.replace(weak, values=values), permutations=1).save("old/model.json")
    monkeypatch.chdir("old")
    assert Path(rtsync.load_model("model.json").settings.montage).samefile("cap.tsv")
    monkeypatch.chdir(tmp_path)
    Path("old").rename("new")
    assert Path(rtsync.load_model("new/model.json").settings.montage).samefile("new/cap.tsv")


def test_the_example_of_a_pipeline(tmp_path, monkeypatch, capsys):
    files = [tmp_path / f"{seed}_raw.fif" for seed in range(2)]
    for seed, file in enumerate(files):
        run(seed=seed).save(file, verbose="error")
    monkeypatch.setattr(sys, "argv", ["example", "A,B", "0.5,2.5", *map(str, files)])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_classifier.py"))
    assert "accuracy 100%, and in each run 100% 100%" in capsys.readouterr().out
