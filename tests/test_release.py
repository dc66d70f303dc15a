"""Programs written against a release keep working, and what it stored keeps opening."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import pyxdf

import rtsync
from rtsync.measures import MEASURES, wrapped
from rtsync.settings.config import read_config
from tests import rig, surface
from tests.oracles import noise

RELEASES = Path(__file__).parent / "releases"
FIRST, SECOND = RELEASES / "582f273", RELEASES / "3962e2b"
# The flags with which each release made its recording, and the outlets that it then had.
RUNS = {
    FIRST: ([], ["plv"]),
    SECOND: (
        ["--rate", "4", "--group", "across=C3-C4", "--feedback", "across", "--baseline", "10"],
        ["plv", "plv-groups", "feedback"],
    ),
}
# The releases learnt N_eff too slowly, and so gave p-values that were too small after the eyes closed.
BY_EFFECTIVE_COUNT = ("plv_chance", "plv_p", "plv_debiased", "ciplv_p")


@pytest.fixture(params=[FIRST, SECOND], ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def record(release):
    return json.loads((release / "interface.json").read_text())


def test_every_public_name_takes_the_arguments_that_it_took(record):
    now = surface.python_names()
    assert record["python"].keys() - now.keys() == set()
    for name, before in record["python"].items():
        if before is not None:
            in_order = [parameter for parameter in before if parameter[1] != "KEYWORD_ONLY"]
            assert now[name][: len(in_order)] == in_order, name
            # An argument that was required may have gained a default.
            taken = now[name] + [[parameter, kind, None] for parameter, kind, _ in now[name]]
            assert [parameter for parameter in before if parameter not in taken] == [], name
            assert [new for new in now[name] if new not in before and new[2] is None] == [], name


def test_health_still_unpacks_as_six_values():
    bad_channels, bridged, missing, gaps, true_sfreq, wrong_rate = rtsync.Processor(250, ["a", "b"]).health
    assert (bad_channels, bridged, missing, gaps, np.isnan(true_sfreq), wrong_rate) == ({}, 0, 0, 0, True, False)


def test_every_flag_is_still_taken_and_no_new_one_is_required(record):
    now = surface.flags(record["flags"])
    for command, flags in record["flags"].items():
        for flag, (takes_value, repeatable, required) in flags.items():
            assert now[command][flag][0] == takes_value, (command, flag)
            assert now[command][flag][1] >= repeatable, (command, flag)
            assert now[command][flag][2] <= required, (command, flag)
        assert [flag for flag in now[command].keys() - flags.keys() if now[command][flag][2]] == []


def test_every_key_keeps_its_default(record):
    now = rtsync.Settings().model_dump(mode="json")
    assert {key: now[key] for key in record["settings"]} == record["settings"]
    assert rtsync.Settings(**record["settings"]) == rtsync.Settings()


@pytest.mark.parametrize("path", sorted(RELEASES.rglob("*.toml")), ids=lambda path: str(path.relative_to(RELEASES)))
def test_its_configs_open(path):
    settings = read_config(path)
    for key, value in tomllib.loads(path.read_text(encoding="utf-8")).items():
        assert getattr(settings, key) == getattr(rtsync.Settings(**{"bands": settings.bands, key: value}), key)
        assert getattr(settings, key) == value or not isinstance(value, int | float)


def test_the_simulator_gives_what_it_gave(record):
    data = rtsync.simulate.Simulator(seed=7).read(3000)
    np.testing.assert_allclose(data[::500, [0, 8, 10]], record["simulated"], rtol=1e-7)


def test_its_npz_opens_whole(release):
    frames = rtsync.load(release / "result.npz")
    with np.load(release / "result.npz") as stored:
        assert len(frames.measures) == {FIRST: 15, SECOND: 23}[release]
        for key in ("measures", "bands", "pairs", "times"):
            np.testing.assert_array_equal(getattr(frames, key), stored[key])
        for measure, delays in json.loads(str(stored["delays"])).items():
            np.testing.assert_array_equal(frames[measure], stored[measure])
            assert frames.delays[measure].tolist() == delays
    assert frames.settings == read_config(release / "settings.toml")
    np.testing.assert_allclose(frames.group_means("plv")[..., 0], frames["plv"][..., [0, 5]].mean(axis=2), rtol=1e-6)


def test_its_csv_opens_whole(release):
    frames, whole = rtsync.load(release / "result.csv"), rtsync.load(release / "result.npz")
    assert (frames.measures, frames.bands, frames.pairs) == (whole.measures, whole.bands, whole.pairs)
    np.testing.assert_array_equal(frames.times, whole.times)
    assert frames.markers == whole.markers
    assert len(frames.markers) == {FIRST: 0, SECOND: 15}[release]
    for measure in whole.measures:
        np.testing.assert_array_equal(frames[measure], whole[measure])


def test_its_results_are_reproduced(release, tmp_path):
    stored = rtsync.load(release / "result.npz")
    frames = rtsync.analyze(release / "input.csv", stored.settings)
    np.testing.assert_allclose(frames.times, stored.times, atol=1e-9)
    assert frames.pairs == stored.pairs
    for measure in stored.measures:
        np.testing.assert_allclose(frames.delays[measure], stored.delays[measure])
        np.testing.assert_array_equal(np.isnan(frames[measure]), np.isnan(stored[measure]), measure)
        difference = frames[measure] - stored[measure]
        difference = wrapped(difference) if MEASURES[measure].scale == "phase" else difference
        if measure in BY_EFFECTIVE_COUNT:
            assert np.nanmedian(np.abs(difference)) < 0.02, measure
        else:
            assert np.nanmax(np.abs(difference)) < 1e-3, measure
    rtsync.save(frames, tmp_path / "again.csv")
    with (tmp_path / "again.csv").open() as new, (release / "result.csv").open() as old:
        assert next(csv.reader(new)) == next(csv.reader(old))


def recorded(release):
    streams, _ = pyxdf.load_xdf(release / "recording.xdf", dejitter_timestamps=False)
    return {stream["info"]["name"][0]: stream for stream in streams}


def test_its_recording_gives_the_values_that_were_published(release):
    published = recorded(release)["rtsync-plv"]
    frames = rtsync.analyze(release / "recording.xdf", rtsync.Settings(rate=published["info"]["nominal_srate"][0]))
    assert np.isfinite(published["time_series"]).mean() > 0.7
    np.testing.assert_allclose(frames["plv"][:, 0], published["time_series"], atol=1e-5)
    np.testing.assert_allclose(frames.times, published["time_stamps"], atol=1e-3)


def differences(node, before, path=""):
    """Where a live description lacks or changes what a recorded one has. JSON may gain keys."""
    if isinstance(before, dict):
        for tag, entries in before.items():
            child = node.child(tag)
            for entry in entries:
                yield from [f"{path}/{tag}"] if child.empty() else differences(child, entry, f"{path}/{tag}")
                child = child.next_sibling(tag)
    elif path == "/settings":
        yield from [path] * (not json.loads(before).items() <= json.loads(node.child_value()).items())
    elif path.endswith("delay"):
        yield from [path] * (float(node.child_value()) != pytest.approx(float(before)))
    elif path != "/source/hostname" and node.child_value() != (before or ""):
        yield path


def test_the_outlets_are_laid_out_as_they_were_and_have_their_ids(release):
    (flags, kinds), streams = RUNS[release], recorded(release)
    source = rig.amplifier("amp", ["C3", "C4", "O1", "O2"], 128, source_id="rtsync-replay-amp")
    with rig.started("run", "--stream", "amp", *flags):
        clients = {kind: rig.Client(f"rtsync-{kind}") for kind in kinds}
        rig.send(source, np.ascontiguousarray(streams["amp"]["time_series"][:3500, 1:5]))
        values = {kind: client.collect(100)[:100] for kind, client in clients.items()}
    for kind, client in clients.items():
        info, before = client.info, streams[f"rtsync-{kind}"]["info"]
        assert [info.type(), str(info.channel_count()), info.source_id()] == [
            before[key][0] for key in ("type", "channel_count", "source_id")
        ]
        assert info.nominal_srate() == pytest.approx(float(before["nominal_srate"][0]))
        before["desc"][0].pop("synchronization", None)  # The recorder adds it.
        assert list(differences(info.desc(), before["desc"][0])) == []
        np.testing.assert_allclose(values[kind], streams[f"rtsync-{kind}"]["time_series"][:100], atol=1e-4)


def test_its_model_opens_whole_and_decides_as_it_did(tmp_path):
    model, stored = rtsync.load_model(SECOND / "model.json"), json.loads((SECOND / "model.json").read_text())
    assert (model.accuracy, model.chance, model.confusion.tolist()) == (1.0, 8 / 15, [[8, 0], [0, 7]])
    model.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    for key, value in stored.items():
        assert value.items() <= again[key].items() if isinstance(value, dict) else value == again[key], key

    before, now = json.loads((SECOND / "interface.json").read_text())["trials"], surface.outputs()
    assert (now["labels"], now["times"]) == (before["labels"], before["times"])
    np.testing.assert_allclose(now["features"], before["features"], atol=1e-3)
    np.testing.assert_allclose(now["probabilities"], before["probabilities"], atol=1e-3)


def test_its_model_is_fitted_again():
    stored = rtsync.load_model(SECOND / "model.json")
    trials = rtsync.trials(SECOND / "input.csv", stored.settings, events=stored.classes, span=stored.span)
    model = rtsync.train(trials, permutations=1)
    assert (model.feature_names, model.accuracy) == (stored.feature_names, stored.accuracy)
    np.testing.assert_allclose(model.probabilities(trials), stored.probabilities(trials), atol=5e-3)


def test_its_recording_serves_as_a_sham(name):
    streams = recorded(SECOND)
    stored = streams["rtsync-feedback"]["time_series"]
    source = rig.amplifier(name, ["C3", "C4", "O1", "O2"], 128)
    with rig.started("run", "--stream", name, "--name", name, *RUNS[SECOND][0], "--sham", SECOND / "recording.xdf"):
        client = rig.Client(f"{name}-feedback")
        rig.send(source, noise(4000, 4))
        played = client.collect(100)[:100]
    threshold = client.labels.index("threshold")
    played, stored = (rows[np.isfinite(rows[:, threshold])] for rows in (played, stored))
    assert len(played) > 40
    np.testing.assert_array_equal(played, stored[: len(played)])
