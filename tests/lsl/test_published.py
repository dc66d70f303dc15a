import json
from dataclasses import replace

import pytest

from rtsync import Settings
from rtsync.frames import Layout
from rtsync.live.feedback.readout import FeedbackPlan
from rtsync.lsl.discovery import describe, xml_of
from rtsync.lsl.published import Published
from tests.publishing import session, source

SOURCE = {"name": "amp", "sfreq": "250", "channels": '["C3", "C4"]'}
PAIRS, GROUPS = Layout(("alpha",), (("C3", "C4"),)), Layout(("alpha",), groups=("g",))
WEIGHTS = {"l<&>": {"C3": 1, "Cz": -0.5}, "r": {"C4": 1, "Cz": -0.5}}


def published(measure="plv", layout=PAIRS, **settings):
    dumped = Settings(groups={"g": "C3-C4"}, **settings).model_dump(mode="json")
    return Published(measure, layout, 250 / 12, (1,), (2.0,), ("",), dumped, SOURCE)


def read_back(outlet):
    return Published.read(describe(xml_of(outlet.info())))


@pytest.mark.parametrize("idle", [{}, {"stream": "amp"}, {"phase_band": "delta"}, {"montage": "biosemi32"}])
def test_source_ids_are_those_that_consumers_of_the_release_know(idle):
    assert published(**idle).source_id("fixed-plv") == "rtsync-9cd70299586acc54"
    assert published(layout=GROUPS, **idle).source_id("fixed-plv-groups") == "rtsync-180041bbe6e85ab0"


def test_whatever_changes_a_columns_meaning_changes_the_source_id():
    people = {"a": "one", "b": "two"}
    variants = [
        {},
        {"reject": 0},
        {"reject": 0.1},
        {"transition": 4},
        {"spatial": WEIGHTS},
        {"spatial": {**WEIGHTS, "r": {"C4": 1}}},
        {"reference": "average"},
        {"reference": "average", "recorded_reference": "C3"},
        {"reference": "laplacian"},
        {"reference": "laplacian", "montage": "biosemi32"},
        {"stream": "serial-1"},
        {"people": people},
        {"people": people, "shifts": {"a": 5}},
    ]
    outlets = [published(**variant) for variant in variants]
    outlets += [published("pac", phase_band=band) for band in ("delta", "theta")]
    outlets += [replace(outlets[0], about={"share": share}) for share in ("0.2", "0.3")]
    assert len({outlet.source_id("x") for outlet in outlets}) == len(outlets)


def test_every_kind_of_outlet_is_read_back_as_it_was_described(name):
    settings = {"measures": "plv,power", "bands": "alpha,beta", "spatial": WEIGHTS, "groups": {"a<b": [("l<&>", "r")]}}
    with session(name, ["C3", "Cz", "C4"], feedback=FeedbackPlan("a<b"), **settings) as run:
        assert list(run.outlets) == ["plv", "plv-groups", "power", "power-groups", "feedback"]
        for outlet in run.outlets.values():
            assert replace(read_back(outlet), rate=outlet.published.rate) == outlet.published
        labels = {kind: outlet.info().get_channel_labels() for kind, outlet in run.outlets.items()}
        assert Settings(**read_back(run.outlets["plv"]).settings).spatial == Settings(spatial=WEIGHTS).spatial
    assert labels["power"] == ["alpha:l<&>", "alpha:r", "beta:l<&>", "beta:r"]
    assert labels["feedback"] == ["value", "z", "threshold", "reward"]


def test_an_outlet_names_each_persons_source_and_places(name):
    inputs = [source(["A1", "A2"], stream) for stream in ("one", "two")]
    with session(name, inputs, people={"a": "one", "b": "two"}, pairs="homologous", montage="biosemi128") as run:
        outlet = read_back(run.outlets["plv"])
    assert outlet.layout.labels == ["alpha:a.A1-b.A1", "alpha:a.A2-b.A2"]
    assert [(one["person"], one["name"]) for one in json.loads(outlet.source["people"])] == [("a", "one"), ("b", "two")]
    assert float(outlet.source["max_wait"]) == 2
    assert json.loads(outlet.source["places"])["b.A1"] == pytest.approx([0, 0], abs=0.01)
