import logging
import queue
from contextlib import closing

import numpy as np
import pytest

from rtsync import Processor, Settings
from rtsync.live import priming
from rtsync.live.reconfigure import FileWatcher
from tests.oracles import noise
from tests.publishing import SFREQ, session, source

CHANNELS = ["F3", "F4", "O1"]


@pytest.mark.parametrize(
    "change", [{"bands": ["theta", "15-25"]}, {"window": 8}, {"reference": "average", "measures": ["plv", "wpli"]}]
)
def test_after_a_change_the_values_are_those_of_a_run_that_began_with_it(name, change):
    data = noise(6000, 3)
    with session(name, CHANNELS) as run:
        run.push(data[:5003], size=37)
        last = run["plv"][1][-1]
        run.request({"change": change})
        assert run.answer().startswith("changed: ")
        run.push(data[5003:], size=37)
        rows, times = run["plv"]
    expected = Processor(SFREQ, CHANNELS, Settings(**change)).push(data)
    later = expected.times > last + 1e-6
    np.testing.assert_allclose(times, expected.times[later])
    np.testing.assert_allclose(rows, expected["plv"][later].reshape(len(rows), -1), atol=1e-4, equal_nan=False)
    ((time, text),) = run.markers
    assert time == last
    assert all(f"{key} = " in text for key in change)


def test_no_frame_is_lost_or_doubled_while_samples_go_on_arriving(name):
    data = noise(3000, 3)
    with session(name, CHANNELS) as run:
        run.push(data[:1500])
        kept = run.outlets["plv"]
        run.request({"change": {"measures": ["plv", "wpli"]}})
        run.push(data[1500:2500], size=5)
        run.answer()
        run.push(data[2500:])
        assert run.outlets["plv"] is kept
        rows, _ = run["plv"]
        assert np.isfinite(run["wpli"][0]).all()
    np.testing.assert_allclose(rows, Processor(SFREQ, CHANNELS).push(data)["plv"][:, 0], atol=1e-4)


@pytest.mark.parametrize("since", [0, 100])
def test_priming_keeps_a_gap_and_counts_losses_once(name, since):
    data = noise(2500, 3)
    data[1500, 0] = np.nan
    with session(name, CHANNELS) as run:
        run.push(data[:2000])
        run.publisher.restart()
        if since:
            run.push(data[2000 : 2000 + since])
        losses = run.publisher.losses
        run.change(window=3)
        assert run.publisher.losses == losses
        assert losses[0] == 1
        run.push(data[2100:])
        assert np.isnan(run["plv"][0]).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"bands": ["100-140"]}, "Nyquist|half"),
        ({"window": -1}, "window"),
        ({"reference": "Cz"}, "Cz"),
        ({"spatial": "weights.csv"}, "can change only"),
    ],
)
def test_a_bad_edit_gets_one_line_and_the_old_settings_go_on(name, change, cause, caplog):
    with session(name, CHANNELS) as run:
        run.push(noise(1500, 3))
        outlets = run.outlets
        caplog.clear()
        answer = run.change(**change)
        run.push(noise(100, 3, seed=1))
        assert run.outlets == outlets
        assert np.isfinite(run["plv"][0][-1]).all()
    (warning,) = [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]
    assert answer.removeprefix("refused: ") in warning
    assert any(word in answer for word in cause.split("|"))
    assert (run.publisher.settings, run.markers) == (Settings(), [])


def test_the_source_cannot_be_changed(name):
    with session(name, CHANNELS) as run:
        run.publisher.changes().submit(lambda settings: settings.replace(stream="other"))
        assert run.answer().startswith("refused: stream cannot change while running")


def test_settings_that_are_too_slow_are_refused(name, monkeypatch):
    seconds = iter(range(0, 10**6, 10))
    monkeypatch.setattr(priming.time, "thread_time", lambda: next(seconds))
    with session(name, CHANNELS) as run:
        run.push(noise(500, 3))
        assert "could not keep up" in run.change(window=3)


def test_an_edit_that_is_under_way_is_made_for_a_new_source(name):
    with session(name, CHANNELS, band_windows={"alpha": 3}) as run:
        run.request({"change": {"bands": ["beta"]}})
        run.publisher.idle(0.0)
        run.publisher.open([source(["C3", "C4"])])
        run.answer()
        assert run.outlets["plv"].published.layout.labels == ["beta:C3-C4"]


def test_the_recent_eeg_is_bounded():
    kept = priming.Recent()
    for second in range(500):
        kept.add(np.zeros((1, 2)), np.array([float(second)]), 0)
    assert [chunk.first for chunk in kept.last(1e9)] == list(range(379, 500))


def test_a_save_is_seen_once_however_the_editor_makes_it(tmp_path):
    path, draft, seen = tmp_path / "live.toml", tmp_path / "draft", queue.Queue()
    path.write_text("window = 2")
    with closing(FileWatcher(path)) as watcher:
        path.write_text("window = 3")
        watcher.start(lambda: seen.put(path.read_text()))
        assert seen.get(timeout=30) == "window = 3"
        path.unlink()
        with pytest.raises(queue.Empty):
            seen.get(timeout=0.3)
        draft.write_text("window = 4")
        draft.replace(path)
        assert seen.get(timeout=30) == "window = 4"
