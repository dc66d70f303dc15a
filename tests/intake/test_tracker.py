"""The tracker of timestamps: the corpus on all three paths, and its parts by themselves."""

from itertools import pairwise

import numpy as np
import pytest

from rtsync.intake.timing.lateness import change_point
from rtsync.intake.timing.outliers import corrected
from rtsync.intake.timing.tracker import Loss, Tracker
from tests.timestamps import CORPUS, PATHS, Link, simulate

PERIOD = 1 / 250
EVEN = 1000 + np.arange(5000) * PERIOD
JITTER = np.repeat(np.random.default_rng(0).uniform(0, 0.01, 500), 10)
AFTER = np.arange(5000) >= 2530


def tracked(stamps, sfreq=250, edges=()):
    tracker = Tracker(sfreq, whose=None)
    for start, stop in pairwise([0, *edges, len(stamps)]):
        tracker.feed(stamps, start, stop)
    return tracker


@pytest.mark.parametrize("name", CORPUS)
@pytest.mark.parametrize(("kind", "jitter"), [("uniform", 0.015), ("uniform", 0.04), ("exponential", 0.015)])
def test_the_corpus_is_counted(name, kind, jitter):
    link = CORPUS[name]
    stream = simulate(link, jitter, kind, seconds=80)
    tracker = tracked(stream.stamps, stream.sfreq)
    while_learning = 2 * link.packet if "slow" in name else 0  # Until the clock has found its rate.
    assert tracker.missing == pytest.approx(stream.n_lost, rel=0.1, abs=while_learning)
    assert tracker.true_sfreq == pytest.approx(link.true_sfreq, rel=0.003)
    assert tracker.rate.wrong == ("declared" in name)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("jitter", [0.015, 0.04])
def test_every_path_counts_the_losses(path, jitter):
    stream = simulate(Link(0.02, 0.01, on_arrival=True, outliers=True), jitter, seconds=40)
    health = path(stream)
    assert health.missing == pytest.approx(stream.n_lost, rel=0.1)
    assert (health.gaps, health.wrong_rate) == (0, False)


def test_chunks_change_no_decision():
    stamps = simulate(Link(0.03, 0.01, backlog=2.0, outliers=True), 0.04, seconds=40).stamps
    edges = np.sort(np.random.default_rng(0).integers(len(stamps), size=3000)).tolist()
    whole, cut = tracked(stamps, 256), tracked(stamps, 256, edges)
    assert len(whole.losses) > 10
    assert (cut.losses, cut.true_sfreq) == (whole.losses, whole.true_sfreq)


@pytest.mark.parametrize("drift", [0, 1e-4, -0.01, 0.01])
def test_even_timestamps_say_exactly_what_is_missing(drift):
    stamps = np.delete(EVEN * (1 + drift), [2020, 2060, 2061, 2062])
    assert tracked(stamps).losses == [Loss(2020, 1, is_exact=True), Loss(2059, 3, is_exact=True)]


@pytest.mark.parametrize("missing", [0, 10, 500])
@pytest.mark.parametrize("drift", [0, 1e-3])
def test_a_loss_is_placed_among_jitter_and_drift(missing, drift):
    losses = tracked(EVEN * (1 + drift) + JITTER + missing * PERIOD * AFTER).losses
    assert losses == ([Loss(2530, pytest.approx(missing, abs=1))] if missing else [])


@pytest.mark.parametrize("stamps", [EVEN, EVEN + JITTER])
def test_a_gap_in_the_last_moment_of_a_recording_is_found(stamps):
    tracker = tracked((stamps + 2 * AFTER)[:2550])
    tracker.finish()
    assert [loss[:2] for loss in tracker.losses] == [(2530, pytest.approx(500, abs=3))]


@pytest.mark.parametrize(("true", "wrong"), [(250.5, False), (200, True), (500, True)])
def test_the_rate_is_measured_across_a_long_gap(true, wrong):
    tracker = tracked(np.arange(5000) / true + JITTER / 10 + 30 * AFTER)
    assert (tracker.true_sfreq, tracker.rate.wrong, tracker.gaps) == (pytest.approx(true, rel=1e-3), wrong, 1)


def test_the_change_point_is_not_drawn_to_one_late_packet():
    assert change_point(np.array([0.1, 9.0, 0.0, 0.2, 0.1, 1.2, 1.0, 1.4]), level=1.0) == 5


@pytest.mark.parametrize(("at", "length"), [(0, 1), (1, 1), (49, 1), (50, 1), (98, 1), (30, 12), (45, 12)])
@pytest.mark.parametrize("error", [-1000, -2, -0.3, 0.3, 2, 1e6, np.nan])
def test_outliers_are_put_back(at, length, error):
    stamps = EVEN[:99].copy()
    stamps[at : at + length] += error
    found = np.concatenate(list(corrected(np.split(stamps, [50]), PERIOD)))
    np.testing.assert_allclose(found, EVEN[:99], rtol=0, atol=1e-8)


@pytest.mark.parametrize("step", [-60, 0.5, 60])
@pytest.mark.parametrize("edge", [2529, 2530, 2531])
def test_a_lasting_step_is_no_outlier(step, edge):
    stamps = EVEN + step * AFTER
    assert np.array_equal(np.concatenate(list(corrected(np.split(stamps, [edge]), PERIOD))), stamps)


def wild(random, sfreq):
    """Stretches of timestamps at any rate, in any packets, with any jitter, joined by any steps."""
    parts, time = [], 0.0
    for _ in range(8):
        size, n = random.choice([1, 3, 12, 100]), random.integers(1, 8 * sfreq + 50)
        times = (np.arange(n) // random.choice([1, size]) + 1) / sfreq * random.choice([0, 0.5, 1, 1, 1, 1.04, 3, -1])
        late = np.repeat(random.exponential(random.choice([0, 0.002, 0.05, 2]), n), size)[:n]
        parts.append(time + times + late + np.cumsum(random.random(n) < random.choice([0, 0.01, 0.5])) * size / sfreq)
        time = parts[-1][-1] + random.choice([0, 0, 0.3, -0.3, -7, 1e4, -1e9])
    return np.concatenate(parts)


@pytest.mark.parametrize("seed", range(20))
def test_wild_timestamps_are_taken_in_order_and_in_bounded_memory(seed):
    random = np.random.default_rng(seed)
    sfreq = random.choice([1, 20, 128, 500])
    stamps, tracker, done = wild(random, sfreq), Tracker(sfreq, whose=None, run_on=bool(seed % 2)), 0
    while done < len(stamps):
        done, is_due = tracker.scan.advance(stamps, done, len(stamps))
        scan = tracker.scan
        assert scan.first <= scan.confirmed <= scan.count == scan.first + len(scan.stamps(scan.first, scan.count))
        if is_due:
            tracker.review()
    tracker.finish()
    positions = [loss.position for loss in tracker.losses]
    assert positions == sorted(positions)
    assert tracker.missing >= 0
