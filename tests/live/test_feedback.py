import numpy as np
import pytest

from rtsync import Settings
from rtsync.live.feedback.group import Tally
from rtsync.live.feedback.readout import FeedbackPlan
from rtsync.live.feedback.rule import Goal
from rtsync.live.feedback.sham import Sham, read_sham
from rtsync.paths import shipped
from rtsync.settings.config import read_config
from rtsync.simulate import Simulator
from tests.oracles import noise, pink
from tests.publishing import SFREQ, session, source
from tests.xdf import Xdf
from tools.validation import confounds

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


def test_a_sham_whose_rate_changed_plays_at_its_first_rate(tmp_path):
    file = Xdf()
    for rate, start in ((20, 0), (14, 1.5)):
        times = start + np.arange(1.5 * rate) / rate
        stream = file.stream("earlier-feedback", "Connectivity", 4, rate)
        file.samples(stream, [[time, 0, 0.5, 0] for time in times], times)
    sham = read_sham(file.save(tmp_path / "earlier.xdf"))
    np.testing.assert_allclose(sham.rows[:, VALUE], np.arange(60) / 20, atol=1 / 14 + 1e-6)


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
        ("g", {"measures": "tangent"}, "cannot train tangent"),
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


def judged(rows):
    return rows[np.isfinite(rows[:, THRESHOLD] + rows[:, VALUE])]


def test_a_noisy_reference_earns_rewards_with_plv_and_only_coupling_does_with_ciplv_z():
    head = confounds.Eeg(pink(250 * 120, 5), SFREQ, CHANNELS)
    plv, ciplv_z = confounds.rewarded(confounds.noisy_reference(head, 1), ["plv", "ciplv_z"])
    assert plv > 0.95
    assert ciplv_z < 0.56
    assert confounds.rewarded(confounds.coupled(head, 1), ["ciplv_z"])[0] > 0.75


def test_the_shipped_config_is_not_blocked_by_a_person_who_blinks_often(data):
    assert read_config(shipped("neurofeedback")).measures[0] == "ciplv_z"
    rows = confounds.rows_of(confounds.recorded(data / "S007R03.edf"), ["plv", "ciplv_z"])
    assert np.isfinite(rows["plv"][:, VALUE]).mean() < 0.5
    assert np.isfinite(rows["ciplv_z"][:, VALUE]).mean() > 0.9


@pytest.mark.parametrize(
    ("electrodes", "n_pairs"),
    [
        ("TP9 AF7 AF8 TP10", 4),
        ("AF3 T7 Pz T8 AF4", 2),
        ("Fp1 Fp2 C3 C4 P7 P8 O1 O2", 4),
        ("Fz C3 Cz C4 Pz PO7 Oz PO8", 3),
        ("CP3 C3 F5 PO3 PO4 F6 C4 CP4", 4),
    ],
    ids=["Muse", "Insight", "Cyton", "Unicorn", "Crown"],
)
def test_the_shipped_config_fits_ordinary_headsets_without_a_warning(name, caplog, electrodes, n_pairs):
    settings, plan = read_config(shipped("neurofeedback")).model_dump(), FeedbackPlan("front-back", Goal(2))
    with session(name, electrodes.split(), feedback=plan, **settings) as run:
        run.push(pink(1500, len(electrodes.split())))
        assert (run.publisher.training.measure, len(run.publisher.training.pairs)) == ("ciplv_z", n_pairs)
        assert np.isfinite(run["feedback"][0][-1]).all()
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == []


def test_training_what_volume_conduction_raises_is_warned_of_once_and_only_on_one_head(name, caplog):
    people = {"people": {"a": "one", "b": "two"}, "groups": {"g": "a.C3-b.C3"}, "measures": "plv_z"}
    with session(name, [source(["C3", "Pz"], one) for one in ("one", "two")], feedback=FeedbackPlan("g"), **people):
        assert "volume conduction" not in caplog.text
    with feedback(name) as run:
        run.push(eeg(5))
        assert run.change(window=3).startswith("changed")
    (warning,) = [message for message in caplog.messages if "volume conduction" in message]
    assert all(words in warning for words in ("louder rhythm", "noisy reference", "ciplv_z"))


def test_a_bridge_earns_nothing_since_its_pair_is_lost(name):
    data = pink(250 * 120, 5)
    data[10_000:, 2] = data[10_000:, 1] + noise(20_000, 1)[:, 0] / 100
    with feedback(name, 35, groups={"g": "F3-F4,O1-O2"}) as run:
        run.push(data)
        (rows, times), (means, _) = run["feedback"], run["plv-groups"]
    assert means[times > 75].min() > rows[-1, THRESHOLD]
    assert 0.1 < judged(rows[times > 75])[:, REWARD].mean() < 0.4


@pytest.mark.parametrize("measure", ["ciplv_z", "power"])
def test_a_noisy_electrode_is_left_out_and_is_named_if_nothing_else_is_left(name, measure):
    data = pink(250 * 20, 5) * [1, 30, 1, 30, 1]
    with feedback(name, groups={"g": "F3-O1,F4-O2", "sound": "F4-O2"}, measures=measure) as run:
        run.push(data, size=50)
        np.testing.assert_allclose(run["feedback"][0][-20:, VALUE], run[f"{measure}-groups"][0][-20:, 1], rtol=1e-4)
    with feedback(name, groups={"g": "F3-O1"}, measures=measure) as run:
        run.push(data, size=50)
        training = run.publisher.training
        assert training.blocked > 0.9
        assert training.blocked_by == pytest.approx({"F3": training.blocked, "O1": training.blocked})


def test_the_blocked_share_and_the_summary_are_those_of_the_outlet(name):
    data = pink(250 * 70, 5)
    for start in range(5000, len(data) - 100, 2000):
        data[start : start + 75, 0] += 300 * np.hanning(75)
    with feedback(name) as run:
        assert run.publisher.training.blocked is None
        run.push(data, size=50)
        rows, training = run["feedback"][0], run.publisher.training
    blocked, trained = np.isnan(rows[-150:, VALUE]).mean(), rows[np.isfinite(rows[:, THRESHOLD])]
    assert 0.2 < blocked == pytest.approx(training.blocked)
    assert training.blocked_by == pytest.approx({"Fp1": blocked})
    assert training.summary() == (
        f"feedback on alpha plv of g: 0:{round(len(trained) / 5)} of training, "
        f"rewarded {trained[:, REWARD].mean():.0%} of the time and "
        f"blocked {np.isnan(trained[:, VALUE]).mean():.0%}, most often by Fp1"
    )


def test_a_lagged_measure_is_blocked_only_while_most_of_the_group_is_spoilt(name):
    data = pink(250 * 40, 5)
    data[4000:4075, :3] += np.outer(np.hanning(75), [200, 80, 80])
    data[7500:8500] += 30 * noise(1000, 5)
    with feedback(name, measures="ciplv_z") as run:
        run.push(data)
        rows, times = run["feedback"]
    blocked = times[np.isnan(rows[:, VALUE]) & (times > 4)]
    assert 31 < blocked.min() < blocked.max() < 37
    assert len(blocked) > 15


def test_only_frames_with_feedback_on_are_judged_and_those_with_it_off_teach_nothing(name):
    blocks = [("off", 10), ("baseline", 14), ("off", 6), ("on", 10)]
    data, parts = pink(250 * 40, 5), []
    with feedback(name, measures="power", share=0.9) as run:
        for mode, seconds in blocks:
            run.publisher.switch_feedback(mode)
            run.push(data[run.sent : run.sent + 250 * seconds])
            parts.append(run["feedback"][0][sum(map(len, parts)) :])
    before, baseline, rest, trained = parts
    assert np.isfinite(before[-20:, VALUE]).all()
    assert np.isfinite(rest[:, [VALUE, Z]]).all()
    assert np.isnan(np.vstack([before, baseline, rest])[:, THRESHOLD]).all()
    assert not np.vstack([before, baseline, rest])[:, REWARD].any()
    np.testing.assert_allclose(trained[:, THRESHOLD], np.quantile(baseline[:50, VALUE], 0.1), rtol=1e-5)
    assert trained[:, REWARD].mean() > 0.5


@pytest.mark.parametrize(("n_blocked", "end"), [(4, "blocked 0%"), (6, "blocked 1%, most often by F7")])
def test_the_summary_blames_an_electrode_only_if_the_blocked_share_shows(n_blocked, end):
    tally = Tally(20.0)
    for frame in range(1000):
        tally.watch(["F7"] if frame < n_blocked else None)
        tally.score(0)
    assert str(tally).endswith(end)
