"""Several people, on real LSL."""

import numpy as np
import pylsl
import pytest
import pyxdf

import rtsync
from rtsync.live.status import RUNNING, WAITING
from tests import headsets
from tests.oracles import noise
from tests.rig import amplifier, running, streaming, until

TWO = ["C3", "C4"]


def test_two_headsets_give_what_one_amplifier_gives_and_analyze_agrees(name, tmp_path):
    truth, path = headsets.brains(90), tmp_path / "a.xdf"
    streams = [
        headsets.headset(truth[:, :3], 256, 150, "uniform", 0.002),
        headsets.headset(truth[:, 3:], 250, -150, "uniform", 0.002),
    ]
    outlets = [amplifier(f"{name}-{index}", headsets.ELECTRODES, stream.sfreq) for index, stream in enumerate(streams)]
    settings = headsets.SETTINGS.replace(people={"a": f"{name}-0", "b": f"{name}-1"})
    with running(name, record=path, **settings.model_dump()) as runner:
        assert all(outlet.wait_for_consumers(30) for outlet in outlets)
        shift, done = pylsl.local_clock() - headsets.EPOCH, [0, 0]
        for now in headsets.EPOCH + np.arange(0.5, 91, 0.5):  # As fast as the run takes it.
            for index, (outlet, stream) in enumerate(zip(outlets, streams, strict=True)):
                rows = slice(done[index], np.searchsorted(np.maximum.accumulate(stream.stamps), now))
                outlet.push_chunk(stream.data[rows], (stream.stamps[rows] + shift).tolist())
                done[index] = rows.stop
            until(lambda: runner.status.samples == sum(done), pause=0.002)
    recorded = {stream["info"]["name"][0].removeprefix(name): stream for stream in pyxdf.load_xdf(path)[0]}
    for index, stream in enumerate(streams):
        np.testing.assert_array_equal(recorded[f"-{index}"]["time_series"], stream.data)
    again = rtsync.analyze(path, settings)
    for measure in settings.measures:
        published = recorded[f"-{measure}"]["time_series"]
        assert len(again) - 10 < len(published) <= len(again)
        np.testing.assert_allclose(again[measure][: len(published), 0], published, atol=1e-4)
    again.times -= shift
    scores = headsets.Session(again, headsets.one_amplifier(truth)).scores()
    assert abs(scores.planted - scores.one_amplifier) < 0.05, scores
    assert scores.false_alarms < 0.08 and scores.valid > 0.85, scores


def test_a_person_who_leaves_takes_only_their_own_pairs_and_nobody_takes_their_place(name):
    first, second = (amplifier(name, TWO, source_id=f"{name}-{person}") for person in "ab")
    people = {person: f"{name}-{person}" for person in "ab"}

    def wait_for(*valid):
        """Of the pairs within a, and within b."""
        until(lambda: (frame := frames.pull(1)) and tuple(np.isfinite(frame.values[0])) == valid)

    with (
        running(name, people=people, pairs="within", window=0.5, filter="minimum") as runner,
        streaming(first, noise(1000, 2)),
        rtsync.subscribe(f"{name}-plv", newest=True) as frames,
    ):
        sources = runner.status.sources
        with streaming(second, noise(1100, 2)):
            wait_for(True, True)
        outlets = runner.status.outlets
        del second
        stranger = amplifier(name, TWO, source_id="c")
        until(lambda: "another source id (c)" in sources[1].detail)
        wait_for(True, False)
        until(lambda: [source.state for source in sources] == [RUNNING, WAITING])
        assert "a: running | b: waiting for" in str(runner.status)
        with streaming(amplifier(name, TWO, source_id=f"{name}-b"), noise(1100, 2)):
            wait_for(True, True)
        assert (runner.status.outlets, stranger.have_consumers()) == (outlets, False)


def test_an_unknown_stream_is_named_and_one_stream_for_two_is_refused(name):
    source = amplifier(name, TWO)
    people = {"a": name, "b": f"id-{name}", "c": f"{name}-late"}
    with (
        pytest.raises(ValueError, match=f"^a and b both have the stream '{name}'"),
        running(name, people=people) as refused,
        running(f"{name}2", people={"a": name, "b": "nobody"}) as waiting,
    ):
        until(lambda: "b: waiting for 'nobody'" in str(waiting.status) and not refused.is_alive())
    assert not source.have_consumers()
