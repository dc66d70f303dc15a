import re
import tracemalloc

import numpy as np
import pytest

import rtsync
from rtsync import Settings
from rtsync.offline.compare.comparison import compare_events
from rtsync.offline.confounds import TrialControls
from rtsync.offline.runs import Recordings
from rtsync.offline.trials import TrialPlan
from rtsync.report.page import render
from tests.experiment import CHANNELS, EPOCH, SFREQ, SPAN, as_raw, cued, write_xdf
from tests.oracles import noise, rhythm

PEOPLE = Settings(people={"a": "A", "b": "B"}, bands="beta", window=1, pairs="between")


@pytest.fixture(scope="module")
def two_people(tmp_path_factory):
    """After A, the people's C3 are coupled, and after B their C4. The second person begins a second late."""
    data, cues = cued()
    streams = {"A": (["C3", "C4"], data[:, [0, 2]], EPOCH), "B": (["C3", "C4"], data[SFREQ:, [1, 3]], EPOCH + 1)}
    return write_xdf(tmp_path_factory.mktemp("people") / "both.xdf", streams, cues)


def test_markers_are_on_the_clock_of_the_frames(tmp_path):
    data, cues = cued()
    stamped = write_xdf(tmp_path / "run.xdf", {"A": (CHANNELS, data, EPOCH)}, cues)
    for source, start in ((as_raw(data, cues).crop(2), -2), (stamped, EPOCH)):
        frames = rtsync.analyze(source, duration=21.5)
        assert frames.markers == [(pytest.approx(start + time), text) for time, text in cues[:4]]
        assert frames.times[-1] == pytest.approx(max(start, 0) + 21.49)


def test_measures_for_channels_are_the_processors():
    data, settings = cued()[0], Settings(measures="power,plv", pairs="C3-C4")
    expected = rtsync.Processor(SFREQ, CHANNELS, settings).push(data)
    np.testing.assert_allclose(rtsync.analyze(as_raw(data, []), settings)["power"], expected["power"], rtol=1e-4)


def test_a_gel_bridge_is_named(caplog):
    data = noise(6000, 8)
    data[:, 1] = data[:, 0] + data[:, 1] / 100
    rtsync.analyze(as_raw(data, [], ["F3", "Fz", "F4", "C3", "Cz", "C4", "O1", "O2"]))
    assert "F3-Fz: these electrodes carry one signal" in caplog.text


def test_a_flat_end_reads_as_a_trifle_and_hides_no_dead_electrode(caplog):
    data = noise(3000, 4)
    data[-100:] = 0
    rtsync.analyze(as_raw(data, []))
    assert re.search(r"NaN in the last [01]\.\d s of 30.0 s, for every channel \(flat\)$", caplog.text)
    data[1000:1500, 2] = 0
    rtsync.analyze(as_raw(data, []))
    assert caplog.text.endswith("for every channel (flat), O1 (flat)\n")


def test_a_noisy_electrode_and_mains_are_named(caplog):
    data = noise(5000, 4) * [1, 1, 20, 1]
    data[:, 0] += 500 * np.sin(2 * np.pi * 50 * np.arange(5000) / 250)
    rtsync.analyze(as_raw(data, [], sfreq=250))
    assert [record.getMessage()[:2] for record in caplog.records if record.levelname == "WARNING"] == ["O1", "C3"]


def test_the_controls_of_trials_come_from_the_same_pass():
    data, cues = cued()
    for time, _ in cues[1::2]:
        data[round(time * SFREQ) :][:300, 0] += 3000 * rhythm(300, 1, SFREQ, (30, 45))[:, 0]
    runs, controls = Recordings([as_raw(data, cues)], Settings(window=1), None, False), TrialControls()
    runs.watchers.append(controls.watch)
    trials = TrialPlan.of(runs, "A,B", SPAN).cut(runs)
    asked = rtsync.trials(as_raw(data, cues), Settings(window=1, measures="power"), events="A,B", span=SPAN)
    assert trials.measures == ["plv"]
    np.testing.assert_allclose(controls.power(trials)["power"], asked["power"], rtol=0.4)
    assert controls.confounds(trials).muscle_channels[0] == "C3"
    assert "dB more in B" in controls.confounds(trials).warnings()[-1]


def test_memory_beyond_the_result_does_not_grow_with_the_length(tmp_path):
    def overhead(n_samples):
        labels = [f"E{index}" for index in range(32)]
        path = write_xdf(tmp_path / f"{n_samples}.xdf", {"A": (labels, noise(n_samples, 32), EPOCH)})
        tracemalloc.start()
        try:
            result = rtsync.analyze(path, Settings(rate=5))["plv"]
            return tracemalloc.get_traced_memory()[1] - result.nbytes
        finally:
            tracemalloc.stop()

    overhead(1000)  # Imports and caches.
    assert overhead(120_000) < 1.3 * overhead(40_000)


def test_people_of_one_file(two_people):
    frames = rtsync.analyze(two_people, PEOPLE, duration=30)
    assert frames.markers == [(pytest.approx(EPOCH + time), text) for time, text in cued()[1][:6]]
    assert frames.times[-1] == pytest.approx(EPOCH + 30, abs=0.3)

    trials = rtsync.trials(two_people, PEOPLE, events="A,B", span=SPAN)
    alone = rtsync.trials(as_raw(*cued()), Settings(bands="beta", window=1), events="A,B", span=SPAN)
    np.testing.assert_allclose(trials["plv", "beta", "a.C3", "b.C3"], alone["plv", "beta", "C3", "C4"], atol=0.03)
    model = rtsync.train(trials, permutations=1)
    assert model.predict(rtsync.trials(two_people, model.settings, events="A,B", span=SPAN)).tolist() == ["A", "B"] * 6


def test_the_report_on_people_judges_no_lag_between_heads(two_people):
    comparison = compare_events([two_people], PEOPLE.replace(groups={"both": "a.central-b.central"}), "A,B", SPAN)
    (section,) = comparison.sections
    assert [comparison.pairs[pair] for pair in section.alone.argmax(axis=1)] == [
        ("a.C3", "b.C3"),
        ("a.C4", "b.C4"),
    ]
    assert "lag" not in section.summary
    assert render(comparison).count(">between heads<") == 2


@pytest.mark.parametrize(("stream", "message"), [("id-A", "a and b both have the stream 'A'"), ("Z", "unknown stream")])
def test_people_need_streams_of_their_own(two_people, stream, message):
    with pytest.raises(ValueError, match=message):
        rtsync.analyze(two_people, PEOPLE.replace(people={"a": "A", "b": stream}))
    with pytest.raises(ValueError, match="only an XDF file"):
        rtsync.analyze(as_raw(*cued()), PEOPLE)
