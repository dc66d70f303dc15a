"""Several people's sources, aligned and processed as one."""

import logging

import numpy as np
import pytest

from rtsync import Frames, Settings
from rtsync.core.pipeline import open_pipeline
from rtsync.files.recording import Block, Recording
from rtsync.montage.electrodes import Channel
from rtsync.offline.reading import interleave
from tests.headsets import CHANNELS, EPOCH, JITTERS, PLANTED, SETTINGS, Stream, brains, headset, play, two_headsets
from tools.validation.people import recorded

ALL = SETTINGS.replace(pairs=None, measures="plv")
TRUTH = brains(40)
A = headset(TRUTH[:, :3], 256, 150, "exponential", 0.005, on_arrival=True)
B = headset(TRUTH[:, 3:], 250, -150, "uniform", 0.005)


@pytest.fixture(scope="module")
def clean():
    return play([A, B], ALL)[1]


def planted(frames, start=4.5, stop=39):
    return frames["plv", "alpha", *PLANTED][(frames.times > EPOCH + start) & (frames.times < EPOCH + stop)]


def own_pairs(frames, person):
    return frames["plv"][:, 0, [all(name.startswith(person) for name in pair) for pair in frames.pairs]]


def assert_same(frames, expected):
    np.testing.assert_allclose(frames.times, expected.times, rtol=0, atol=1e-9)
    assert np.array_equal(frames["plv"], expected["plv"], equal_nan=True)


def from_recordings(streams, settings):
    recordings = [
        Recording("", s.sfreq, CHANNELS, len(s.data), lambda s=s: iter([Block(s.data, s.stamps)])) for s in streams
    ]
    pipeline, parts = open_pipeline([(stream.sfreq, CHANNELS) for stream in streams], settings), []
    for source, block in interleave(recordings):
        parts += [pipeline.push(block.data, block.stamps, source), pipeline.tick(block.stamps.min())]
    return Frames.concatenate([*parts, pipeline.flush()])


@pytest.mark.parametrize("jitter", JITTERS)
@pytest.mark.parametrize("on_arrival", [False, True])
def test_two_headsets_give_what_one_amplifier_gives(jitter, on_arrival):
    scores = two_headsets(90, jitter, lost=0.005, on_arrival=on_arrival).scores()
    assert scores.planted == pytest.approx(scores.one_amplifier, abs=0.02)
    assert scores.false_alarms < 0.08
    assert scores.valid > 0.9


def test_a_drift_of_many_cycles_is_followed():
    scores = two_headsets(600, "exponential", lost=0.005).scores(since=540)
    assert scores.planted == pytest.approx(scores.one_amplifier, abs=0.02)
    assert scores.valid > 0.9


@pytest.mark.parametrize("mains", [50, 60])
def test_a_loss_is_bridged_at_its_place_under_strong_mains(mains):
    hum = 2000 * np.sin(2 * np.pi * mains * np.arange(len(TRUTH)) / 250)[:, None]
    streams = [headset(TRUTH[:, :3] + hum, 256, 0, "normal", 0.01), headset(TRUTH[:, 3:] + hum, 250, 0, "normal", 0.01)]
    frames = play(streams, ALL.replace(bands="beta", measures="plv_p"))[1]
    p = own_pairs(Frames(frames.times, {"plv": frames["plv_p"]}, frames.origin), "")[80:]
    assert (p[np.isfinite(p)] < 0.05).mean() < 0.1


HELD_UP = Stream(256, A.data, np.where((A.stamps > EPOCH + 15) & (A.stamps < EPOCH + 18), EPOCH + 18, A.stamps))


@pytest.mark.parametrize(
    "streams",
    [
        [A, B],
        [A, B.without(10, 20)],
        [A.without(12, 99), B.without(0, 5)],
        [A.without(9, 21), B.without(10, 20)],
        [HELD_UP, B],
    ],
)
def test_chunks_and_the_order_of_arrival_change_no_bit(streams):
    live = play(streams, ALL, piece=0.031)[1]
    assert np.isfinite(live["plv"]).any()
    assert_same(play(streams, ALL, piece=0.7)[1], live)
    assert_same(from_recordings(streams, ALL), live)


def test_one_who_leaves_and_returns_spoils_only_their_own_pairs(clean):
    pipeline, frames = play([A, B.without(10, 20)], ALL)
    np.testing.assert_allclose(frames.times, clean.times, rtol=0, atol=1e-9)
    assert np.array_equal(own_pairs(frames, "a"), own_pairs(clean, "a"), equal_nan=True)
    assert np.isnan(planted(frames, 10.2, 23)).all()
    np.testing.assert_allclose(planted(frames, 24.5), planted(clean, 24.5), atol=0.05)
    assert pipeline.health()[:1] == ({},)
    assert pipeline.health(ever=True).bad_channels == dict.fromkeys(["b.C3", "b.C4", "b.O1"], "no data")
    assert (pipeline.source_health(0).gaps, pipeline.source_health(1).gaps) == (0, 1)


def test_the_wait_for_a_silent_person_is_within_the_stated_latency():
    pipeline = open_pipeline([(256, CHANNELS), (250, CHANNELS)], ALL)
    pipeline.push(B.data[:2400], B.stamps[:2400], 1)
    waits = []
    for start in range(0, 5400, 12):
        now, frames = A.stamps[start], pipeline.push(A.data[start : start + 12], A.stamps[start : start + 12])
        waits += [*(now - frames.times), *(now - pipeline.tick(now).times)]
    assert np.median(waits[:150]) < 0.2
    assert pipeline.latency - 0.1 < max(waits) < pipeline.latency + 0.15
    assert (pipeline.is_present(0), pipeline.is_present(1)) == (True, False)


def test_one_who_returns_with_another_clock_and_latency_is_aligned_again(clean):
    again = headset(TRUTH[:, 3:], 250, 400, "exponential", seed=1).without(0, 20)
    before = B.without(10, 99)
    frames = play([A, Stream(250, np.r_[before.data, again.data], np.r_[before.stamps, again.stamps + 0.01])], ALL)[1]
    assert planted(frames, 25).mean() == pytest.approx(planted(clean, 25).mean(), abs=0.03)


def test_a_restart_that_the_stamps_do_not_show_is_never_bridged():
    pipeline = open_pipeline([(256, CHANNELS), (250, CHANNELS)], ALL)
    pipeline.push(A.data, A.stamps)
    pipeline.push(B.data[:4800], B.stamps[:4800], 1)
    pipeline.restart(1)
    frames = pipeline.push(B.data[4800:], B.stamps[4800:], 1)
    assert np.isnan(frames["plv", "alpha", *PLANTED][10:60]).all()
    assert np.isfinite(planted(frames, 25)).all()


@pytest.mark.parametrize("error", [-1000, -2, 2, 1000])
def test_a_stray_stamp_changes_nothing_that_matters(clean, error):
    stamps = B.stamps + error * np.isin(np.arange(len(B.stamps)), [3000, 6011])
    frames = from_recordings([A, B._replace(stamps=stamps)], ALL)
    np.testing.assert_allclose(planted(frames), planted(clean), atol=0.01)


@pytest.mark.parametrize(("offset", "word"), [(-20, "behind"), (20, "future")])
def test_a_clock_that_is_out_of_step_is_named(offset, word, caplog):
    pipeline = open_pipeline([(256, CHANNELS), (250, CHANNELS)], ALL)
    for start in range(0, 4800, 120):
        pipeline.push(A.data[start : start + 120], A.stamps[start : start + 120])
        pipeline.push(B.data[start : start + 120], B.stamps[start : start + 120] + offset, 1)
        pipeline.tick(A.stamps[start + 119])
    (message,) = caplog.messages
    assert message.startswith("b's")
    assert word in message


def test_a_wrong_rate_is_named_and_gives_nan(caplog):
    pipeline, frames = play([A, B._replace(sfreq=200)], ALL)
    assert caplog.messages[0].startswith("b: WRONG SAMPLING RATE")
    assert pipeline.source_health(1)[4:] == (pytest.approx(250, rel=0.01), True)
    assert np.isnan(planted(frames)).all()


def test_each_head_keeps_its_own_faults_and_reference(clean):
    data = B.data.copy()
    data[5000:, 1] = 7
    settings = ALL.replace(reference="average")
    pipeline, frames = play([A, B._replace(data=data)], settings)
    assert pipeline.health().bad_channels == pipeline.health(ever=True).bad_channels == {"b.C4": "flat"}
    assert np.array_equal(own_pairs(frames, "a"), own_pairs(play([A, B], settings)[1], "a"), equal_nan=True)


def test_weights_may_draw_on_a_channel_of_one_head_that_is_not_scalp_eeg():
    spatial = {"a.left": {"a.C3": 1, "a.M1": -1}, "b.left": {"b.C3": 1}}
    pipeline = open_pipeline([(256, [*CHANNELS, Channel("M1")]), (250, CHANNELS)], SETTINGS.replace(spatial=spatial))
    assert pipeline.processor.pairs == [("a.left", "b.left")]


def test_one_head_may_send_its_reference_as_zeros():
    data = B.data * [1, 1, 0]
    pipeline, frames = play([A, B._replace(data=data)], ALL.replace(reference="average", recorded_reference="b.O1"))
    assert np.isfinite(frames["plv"][80:]).all()
    assert pipeline.health().bad_channels == {}


@pytest.mark.parametrize("shifts", [{"b": 5}, {"a": -5}])
def test_a_shift_pairs_earlier_eeg(shifts, clean):
    assert planted(play([A, B], ALL.replace(shifts=shifts))[1], 10).mean() < 0.45
    early = B._replace(stamps=B.stamps - 5).without(-9, 0)
    undone = play([A, early], ALL.replace(shifts=shifts))[1]
    assert planted(undone, 12, 33).mean() == pytest.approx(planted(clean, 12, 33).mean(), abs=0.01)


def test_channels_are_chosen_for_each_head(caplog):
    caplog.set_level(logging.INFO, "rtsync")
    other = [Channel("ACC_X"), Channel("C3"), Channel("Pz"), Channel("M1")]
    settings = SETTINGS.replace(channels="a.C3,a.O1", reference="b.M1")
    pipeline = open_pipeline([(256, CHANNELS), (250, other)], settings)
    assert [selection.indices for selection in pipeline.selections] == [(0, 2), (1, 2, 3)]
    assert pipeline.processor.pairs == [(a, b) for a in ("a.C3", "a.O1") for b in ("b.C3", "b.Pz")]
    assert any(message.startswith("b: ") and "ACC_X" in message for message in caplog.messages)
    assert caplog.text.count("cannot be known") == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bands": "70-90"}, "b: the band 70-90 Hz is not below the Nyquist frequency, 64 Hz"),
        ({"channels": "C3,Pz"}, "a: .*Pz"),
        ({"shifts": {"a": 1e4}}, "lower --shift"),
    ],
)
def test_what_cannot_work_gets_one_line(changes, message):
    with pytest.raises(ValueError, match=message):
        open_pipeline([(256, CHANNELS), (128, CHANNELS)], Settings(**{"people": SETTINGS.people, **changes}))


def test_four_real_headsets_are_valid_and_independent(data):
    valid, significant = recorded(data / "four_muses.xdf")
    assert valid > 0.99
    assert significant < 0.08


def test_bursts_of_a_second_that_are_stamped_on_arrival_are_aligned(clean):
    streams = [headset(TRUTH[:, :3], 256, 100, "uniform", on_arrival=True, packet=256), B]
    frames = play(streams, ALL, piece=0.031)[1]
    assert planted(frames, 8, 38).mean() == pytest.approx(planted(clean, 8, 38).mean(), abs=0.02)
    assert_same(from_recordings(streams, ALL), frames)


@pytest.mark.parametrize("seed", range(8))
def test_wild_stamps_leave_the_other_person_alone(seed, clean):
    random, stamps = np.random.default_rng(seed), B.stamps.copy()
    stamps += np.repeat(random.exponential(random.choice([0.2, 3]), len(stamps) // 12), 12)
    stamps[random.integers(len(stamps)) :] += random.choice([-1e9, -3, 3, 1e15])
    frames = from_recordings([A, B._replace(stamps=stamps)], ALL)
    spans = [own_pairs(each, "a")[(each.times > EPOCH + 5) & (each.times < EPOCH + 38)] for each in (frames, clean)]
    np.testing.assert_allclose(spans[0].mean(axis=0), spans[1].mean(axis=0), atol=0.005)
