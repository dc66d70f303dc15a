import numpy as np
import pytest

from rtsync import Settings
from rtsync.live.feedback.readout import FeedbackPlan
from rtsync.live.feedback.rule import Goal
from rtsync.live.feedback.sham import Sham
from rtsync.simulate import Simulator
from tests.publishing import SFREQ, session, source

VALUE, Z, THRESHOLD, REWARD = range(4)
CHANNELS = ["Fp1", "F3", "F4", "O1", "O2"]
GROUPS = {"g": "frontal-occipital"}


def eeg(seconds, coupled=(), seed=0, **more):
    return Simulator(SFREQ, CHANNELS, coupled, period=1e4, seed=seed, **more).read(round(seconds * SFREQ))


def feedback(name, baseline=10, target="g", sham=None, groups=GROUPS, share=0.25, follow=None, **settings):
    plan = FeedbackPlan(target, Goal(baseline, share, follow=follow), sham)
    return session(name, CHANNELS, feedback=plan, groups=groups, **{"rate": 5, **settings})


@pytest.mark.parametrize(("baseline", "follow"), [(800, None), (20, 60)])
def test_steady_eeg_gets_the_share_that_was_asked_for(name, baseline, follow):
    with feedback(name, baseline, follow=follow, rate=1) as run:
        run.push(eeg(2 * baseline + 300), size=5000)
        rows, _ = run["feedback"]
    assert rows[np.isfinite(rows[:, THRESHOLD]), REWARD].mean() == pytest.approx(0.25, abs=0.05)


def test_blinks_raise_the_group_but_not_the_rewards(name):
    data = eeg(180)
    for start in range(15000, len(data) - 100, 1000):
        data[start : start + 63, :3] += 200 * np.hanning(63)[:, None]
    with feedback(name, 55, bands="theta", groups={"g": "frontal-frontal"}) as run:
        run.push(data, size=5000)
        (rows, times), (means, _) = run["feedback"], run["plv-groups"]
        assert "clean" not in run.outlets
    later = times > 62
    assert (means[later, 0] > rows[-1, THRESHOLD]).mean() > 0.4
    assert rows[later, REWARD].mean() < 0.2


@pytest.mark.parametrize(
    ("target", "outlet", "column"),
    [("g", "imcoh", 0), ("beta:g", "imcoh", 1), ("power:beta:g", "power", 1), ("dpli:alpha:g", "dpli", 0)],
)
def test_the_value_is_the_groups_mean(name, target, outlet, column):
    settings = {"measures": "phase,imcoh,power,dpli", "bands": "alpha,beta", "groups": {"g": "O1-F3,F4-O2"}}
    with feedback(name, 4, target, **settings) as run:
        run.push(eeg(12))
        (rows, _), (means, _) = run["feedback"], run[f"{outlet}-groups"]
    assert np.isfinite(rows[-20:]).all()
    np.testing.assert_allclose(rows[:, VALUE], means[:, column], rtol=1e-4, atol=1e-6)


def test_a_lost_electrode_neither_stops_it_nor_moves_it(name):
    data = eeg(120, [("F3", "O1")])
    data[15000:, CHANNELS.index("F3")] = 0
    with feedback(name, 50) as run:
        run.push(data, size=5000)
        (rows, times), (means, _) = run["feedback"], run["plv-groups"]
    after = times > 65
    assert np.isnan(means[after]).all()
    assert np.isfinite(rows[after]).mean() > 0.95
    assert abs(np.nanmean(rows[after, Z])) < 0.5


def test_a_silent_source_gets_frames_without_a_reward(name):
    with feedback(name, share=0.99) as run:
        run.push(eeg(20))
        before = len(run["feedback"][1])
        run.publisher.idle(run.now + 3)
        run.push(eeg(5, seed=1))
        rows, times = run["feedback"]
    assert rows[before - 1, REWARD] == 1
    assert np.isnan(rows[before : before + 7, [VALUE, Z]]).all()
    assert not rows[before : before + 7, REWARD].any()
    assert np.isfinite(rows[-1]).all()
    assert (np.diff(times) > 0).all()
    assert run["feedback"][0][len(rows) :, REWARD].tolist() == [0], "the run must end without a reward"


def test_sham_shows_the_earlier_frames_but_stops_for_ones_own_gaps(name):
    earlier = np.random.default_rng(0).random((30, 4)).astype(np.float32)
    earlier[:, REWARD] = earlier[:, VALUE] > earlier[:, THRESHOLD]
    data = eeg(30)
    data[6000:] = np.nan
    with feedback(name, sham=Sham("earlier.xdf", 5.0, earlier)) as run:
        run.push(data)
        rows, times = run["feedback"]
        assert run.outlets["feedback"].published.about["sham"] == "earlier.xdf"
    played = rows[np.isfinite(rows[:, THRESHOLD])]
    np.testing.assert_array_equal(played[:45], np.vstack([earlier, earlier[:15]]))
    assert not rows[times > 25, REWARD].any()
    assert run.markers[-1][1] == "sham feedback from earlier.xdf"


def test_the_baseline_outlives_changes_that_keep_its_quantity(name):
    with feedback(name, measures="wpli") as run:
        run.push(eeg(8))
        assert run.publisher.feedback.startswith("baseline: ")
        run.push(eeg(8, seed=1))
        uid, threshold = run.outlets["feedback"].uid, run["feedback"][0][-1, THRESHOLD]
        run.change(measures=["plv", "wpli"], bands=["theta", "alpha"])
        run.push(eeg(1, seed=2))
        assert (run.outlets["feedback"].uid, run["feedback"][0][-1, THRESHOLD]) == (uid, threshold)
        assert run.change(measures=["phase"]).startswith("refused: --feedback cannot train phase")
        run.change(window=3)
        assert run.outlets["feedback"].uid != uid
        assert run.publisher.feedback == "baseline: 10 s left"
        run.push(eeg(14, seed=3))
        assert run.publisher.feedback == ""
        run.request({"baseline": True})
        run.push(eeg(4, seed=4))
        assert run.publisher.feedback == "baseline: 8 s left"
    kinds = [text.split(":")[0] for _, text in run.markers]
    started, ended, changed = "baseline started", "baseline ended", "settings changed"
    assert kinds == [started, ended, changed, changed, started, ended, started]
    assert [time for time, _ in run.markers] == sorted(time for time, _ in run.markers)


def test_between_people_a_change_needs_no_warm_up_and_an_absence_ends_the_rewards(name):
    simulator = Simulator(SFREQ, ["C3", "Pz"], period=22, seed=0, people="ab")
    data = simulator.read(round(62 * SFREQ))[round(22 * SFREQ) :]  # Independent for 22 s, and then coupled.
    inputs = [source(["C3", "Pz"], stream) for stream in ("one", "two")]
    settings = {"people": {"a": "one", "b": "two"}, "groups": {"both": "a.C3-b.C3,a.Pz-b.Pz"}, "rate": 5}
    with session(name, inputs, feedback=FeedbackPlan("both", Goal(12, 0.2)), **settings) as run:
        run.push(data[:7500, :2], data[:7500, 2:], size=50)
        assert run.change(bands=["alpha", "beta"]).startswith("changed")
        run.push(data[7500:8500, :2], data[7500:8500, 2:], size=50)
        assert np.isfinite(run["plv"][0]).all()
        run.push(data[8500:, :2], None, size=50)
        rows, times = run["feedback"]
    assert rows[(times > 26) & (times < 33), REWARD].all()
    assert (times > 35).any()
    assert not rows[times > 35, REWARD].any()


@pytest.mark.parametrize(
    ("target", "settings", "message"),
    [
        ("g", {"groups": {}}, "needs a group of pairs"),
        ("gg", {}, "did you mean 'g'"),
        ("beta:g", {}, "add --band beta"),
        ("wpli:alpha:g", {}, "cannot train wpli"),
        ("g", {"measures": "plv_p"}, "add a --measure such as plv"),
        ("g", {"window": 200}, "--baseline of 120 s is shorter than the window"),
    ],
)
def test_feedback_that_cannot_be_given(target, settings, message):
    with pytest.raises(ValueError, match=message):
        FeedbackPlan(target).resolve(Settings(**{"groups": GROUPS, **settings}))


def test_other_electrodes_under_the_same_names_get_a_new_baseline(name):
    plan = FeedbackPlan("g", Goal(baseline=2))
    with session(name, list("abcd"), feedback=plan, groups={"g": "C3-C4"}, channels="0,1", labels="C3,C4") as run:
        run.push(np.random.default_rng(0).standard_normal((2000, 4)))
        assert run.publisher.feedback == ""
        run.publisher.changes().submit(lambda settings: settings.replace(channels="2,3"))
        assert run.answer().startswith("changed")
        assert run.publisher.feedback.startswith("baseline")


def test_feedback_that_could_never_have_a_value_is_refused(name):
    settings = {"groups": {"g": "C3-C4"}, "bands": "alpha,gamma", "measures": "pac"}
    with (
        pytest.raises(ValueError, match="cannot train alpha, since pac needs a band above 8 Hz"),
        session(name, ["C3", "C4"], feedback=FeedbackPlan("g"), **settings),
    ):
        pass
