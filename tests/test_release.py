"""Programs written against commit 582f273 keep working, and what it stored keeps opening."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import pyxdf

import rtsync
from rtsync.files.config import read_config
from rtsync.measures import MEASURES, wrapped
from tests import rig, surface

RELEASE = Path(__file__).parent / "releases" / "582f273"
RECORD = json.loads((RELEASE / "interface.json").read_text())


def test_every_public_name_takes_the_arguments_that_it_took():
    now = surface.python_names()
    assert RECORD["python"].keys() - now.keys() == set()
    for name, before in RECORD["python"].items():
        if before is not None:
            in_order = [parameter for parameter in before if parameter[1] != "KEYWORD_ONLY"]
            assert now[name][: len(in_order)] == in_order, name
            assert [parameter for parameter in before if parameter not in now[name]] == [], name
            assert [new for new in now[name] if new not in before and new[2] is None] == [], name


def test_health_still_unpacks_as_six_values():
    bad_channels, bridged, missing, gaps, true_sfreq, wrong_rate = rtsync.Processor(250, ["a", "b"]).health
    assert (bad_channels, bridged, missing, gaps, np.isnan(true_sfreq), wrong_rate) == ({}, 0, 0, 0, True, False)


def test_every_flag_is_still_taken_and_no_new_one_is_required():
    now = surface.flags(RECORD["flags"])
    for command, flags in RECORD["flags"].items():
        for flag, (takes_value, repeatable, required) in flags.items():
            assert now[command][flag][0] == takes_value, (command, flag)
            assert now[command][flag][1] >= repeatable, (command, flag)
            assert now[command][flag][2] <= required, (command, flag)
        assert [flag for flag in now[command].keys() - flags.keys() if now[command][flag][2]] == []


def test_every_key_keeps_its_default():
    now = rtsync.Settings().model_dump(mode="json")
    assert {key: now[key] for key in RECORD["settings"]} == RECORD["settings"]
    assert rtsync.Settings(**RECORD["settings"]) == rtsync.Settings()


@pytest.mark.parametrize("path", [RELEASE / "settings.toml", *sorted(RELEASE.glob("configs/*"))], ids=lambda p: p.name)
def test_its_configs_open(path):
    settings = read_config(path)
    for key, value in tomllib.loads(path.read_text(encoding="utf-8")).items():
        assert getattr(settings, key) == getattr(rtsync.Settings(**{"bands": settings.bands, key: value}), key)
        assert getattr(settings, key) == value or not isinstance(value, int | float)


def test_the_simulator_gives_what_it_gave():
    data = rtsync.simulate.Simulator(seed=7).read(3000)
    np.testing.assert_allclose(data[::500, [0, 8, 10]], RECORD["simulated"], rtol=1e-7)


def test_its_npz_opens_whole():
    frames = rtsync.load(RELEASE / "result.npz")
    with np.load(RELEASE / "result.npz") as stored:
        assert len(frames.measures) == 15
        for key in ("measures", "bands", "pairs", "times"):
            np.testing.assert_array_equal(getattr(frames, key), stored[key])
        for measure, delays in json.loads(str(stored["delays"])).items():
            np.testing.assert_array_equal(frames[measure], stored[measure])
            assert frames.delays[measure].tolist() == delays
    assert frames.settings == read_config(RELEASE / "settings.toml")
    np.testing.assert_allclose(frames.group_means("plv")[..., 0], frames["plv"][..., [0, 5]].mean(axis=2), rtol=1e-6)


def test_its_csv_opens_whole():
    frames, whole = rtsync.load(RELEASE / "result.csv"), rtsync.load(RELEASE / "result.npz")
    assert (frames.measures, frames.bands, frames.pairs) == (whole.measures, whole.bands, whole.pairs)
    np.testing.assert_array_equal(frames.times, whole.times)
    for measure in whole.measures:
        np.testing.assert_array_equal(frames[measure], whole[measure])


def test_its_results_are_reproduced(tmp_path):
    stored = rtsync.load(RELEASE / "result.npz")
    frames = rtsync.analyze(RELEASE / "input.csv", stored.settings)
    np.testing.assert_allclose(frames.times, stored.times, atol=1e-9)
    assert frames.pairs == stored.pairs
    for measure in stored.measures:
        np.testing.assert_allclose(frames.delays[measure], stored.delays[measure])
        np.testing.assert_array_equal(np.isnan(frames[measure]), np.isnan(stored[measure]), measure)
        difference = frames[measure] - stored[measure]
        difference = wrapped(difference) if MEASURES[measure].scale == "phase" else difference
        assert np.nanmax(np.abs(difference)) < 1e-3, measure
    rtsync.save(frames, tmp_path / "again.csv")
    with (tmp_path / "again.csv").open() as new, (RELEASE / "result.csv").open() as old:
        assert next(csv.reader(new)) == next(csv.reader(old))


def recorded():
    streams, _ = pyxdf.load_xdf(RELEASE / "recording.xdf", dejitter_timestamps=False)
    return {stream["info"]["name"][0]: stream for stream in streams}


def test_its_recording_gives_the_values_that_were_published():
    frames, published = rtsync.analyze(RELEASE / "recording.xdf"), recorded()["rtsync-plv"]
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


def test_the_outlet_is_laid_out_as_it_was_and_has_its_id():
    streams = recorded()
    before, eeg = streams["rtsync-plv"]["info"], streams["amp"]["time_series"][:600, 1:]
    source = rig.amplifier("amp", ["C3", "C4", "O1", "O2"], 128, source_id="rtsync-replay-amp")
    with rig.running("rtsync", stream="amp"):
        client = rig.Client("rtsync-plv")
        rig.send(source, np.ascontiguousarray(eeg))
        values = client.collect(100)
    info = client.info
    assert [info.type(), info.channel_count(), info.source_id()] == ["Connectivity", 6, before["source_id"][0]]
    assert info.nominal_srate() == pytest.approx(float(before["nominal_srate"][0]))
    assert list(differences(info.desc(), before["desc"][0])) == []
    np.testing.assert_allclose(values, streams["rtsync-plv"]["time_series"][:100], atol=1e-5)
