"""Protocol files, and the conductor on a clock of the tests' own."""

from collections import Counter
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest

import rtsync
from rtsync.live.conductor import Conductor
from rtsync.live.feedback.readout import FeedbackPlan
from rtsync.live.feedback.rule import Goal
from rtsync.live.protocol import read_protocol
from rtsync.senders.demo import obeying
from rtsync.settings.config import read_config
from rtsync.simulate import CuedSimulator
from tests.publishing import SFREQ, session

TICK = 0.1
TRIALS = """
seed = 1
[[block]]
cue = "rest"
say = "<b>Relax</b> & rest"
seconds = 12
[[block]]
cue = ["left", "right"]
repeats = 2
seconds = 2
pause = 1
"""
REWARD = 3


def block(cue="a", seconds=1, **more):
    return "\n".join(["[[block]]", *(f"{k} = {v!r}" for k, v in {"cue": cue, "seconds": seconds, **more}.items()), ""])


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "p.toml").write_text(text, encoding=encoding)
        return read_protocol(tmp_path / "p.toml")

    return read


class Sitting:
    """A simulated person who follows a protocol, a tick at a time."""

    def __init__(self, protocol, run, person):
        self.run, self.person, self.cues, self.eeg = run, person, [], []
        self.conductor = Conductor(protocol, run.publisher, lambda _: lambda *cue: self.cues.append(cue))
        person.task = obeying(protocol, self.conductor)

    def go(self, seconds, ask=None, silent=False, tick=TICK):
        if ask:
            self.conductor.ask(ask)
        for _ in range(round(seconds / tick)):
            self.eeg.append(self.person.read(round(tick * SFREQ)))
            if silent:
                self.run.sent += len(self.eeg[-1])
                self.run.now += tick
            else:
                self.run.push(self.eeg[-1])
            self.conductor.advance(self.run.now)
        return self.conductor.status

    @property
    def marks(self):
        return [text for _, text in self.run.markers]


@contextmanager
def sitting(name, protocol, person=None, **settings):
    person = person or CuedSimulator(SFREQ, ["F3", "O1"], seed=0)
    with session(name, person.ch_names, **{"window": 1, "rate": 10, **settings}) as run:
        yield Sitting(protocol, run, person)


def test_each_cue_comes_as_often_as_asked_in_a_new_order_with_even_pauses(read):
    protocol = read(block(["l", "r", 7], 4, say=["L", "R", ""], repeats=200, pause=[1.5, 2.5]))
    steps = [*protocol.steps()]
    assert Counter(step[1:] for step in steps[::2]) == {(4, "l", "L"): 200, (4, "r", "R"): 200, (4, "7", ""): 200}
    assert np.quantile([step.seconds for step in steps[1::2]], [0, 0.25, 1]) == pytest.approx([1.5, 1.75, 2.5], abs=0.1)
    assert [step.cue for step in steps] != [step.cue for step in protocol.steps()]
    assert [*read(TRIALS).steps()] == [*read(TRIALS).steps()]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(read, encoding):
    typed = read('[[Block]]\r\nCue = " à gauche "\r\nSeconds = 2,5\r\nrepeats = "2"\r\nfeedback = "On"\r\n', encoding)
    assert typed == read(block("à gauche", 2.5, repeats=2, feedback="on"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"\[\[block\]\]"),
        ("block = [1]", r"\[\[block\]\]"),
        ('[block]\ncue = "a"\nseconds = 1', "double brackets"),
        ("window = 2", "unknown key 'window'"),
        (block() + "[[block]]\ncue = left", "line 5"),
        (block() + block(second=1), "block 2: unknown key 'second': did you mean 'seconds'"),
        (block() + "seed = 1", "above the first"),
        ('[[block]]\ncue = "a"', "block 1: seconds is missing"),
        (block([]), "cue is missing"),
        (block(" "), "cue is the marker"),
        (block([["a"]]), "cue takes a text"),
        ('[[block]]\ncue = "a\\u0000b"\nseconds = 1', "control character"),
        (block(["a", "b", "c"], say=["A", "B"]), "say has 2 texts"),
        *((block(seconds=bad), "seconds takes a number") for bad in (0, -1, "4 s", float("nan"), float("inf"))),
        *((block(repeats=bad), "repeats takes a whole number") for bad in (0, 1.5, "two", float("nan"))),
        *((block(pause=bad), "pause takes") for bad in ([2, 1], [1, 2, 3], [], -1)),
        (block(feedback="yes"), "unknown feedback 'yes'"),
        (block(repeats=10**12), "lower repeats"),
        (block(seconds=4000, repeats=40), "more than a day"),
        pytest.param("#" * 2**21, "limit", id="large"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_or_key(read, text, message):
    with pytest.raises(ValueError, match=f"p.toml.*{message}"):
        read(text)


def test_it_waits_for_start_and_then_keeps_time(name, read):
    with sitting(name, read(TRIALS)) as sit:
        ready = sit.go(6)
        assert (ready.state, ready.say, ready.seconds_left, sit.cues) == ("ready", "Get ready", 24, [])
        first = sit.go(1.1, "start")
        assert (first.cue, first.say, first.block, first.blocks) == ("rest", "<b>Relax</b> & rest", 1, 2)
        assert (first.block_seconds_left, first.seconds_left) == pytest.approx((11, 23))
        last = sit.go(23.3)
        assert (last.state, last.say) == ("done", "Finished. Thank you.")
        assert not sit.conductor.is_over(sit.run.now), "the frames of the last cue are still to come"
        assert sit.conductor.is_over(sit.run.now + 2)
    texts, times = zip(*sit.cues, strict=True)
    assert Counter(texts) == {"rest": 1, "left": 2, "right": 2}
    assert np.diff(times) == pytest.approx([12, 3, 3, 3], abs=2 * TICK)
    assert sit.marks == [
        "protocol started: p.toml",
        "block 1 of 2 started, feedback off: rest",
        "block 1 ended",
        "block 2 of 2 started, feedback off: left, right",
        "block 2 ended",
        "protocol ended",
    ]


def test_a_pause_holds_a_long_cue_at_once_and_lets_a_trial_finish(name, read):
    with sitting(name, read(TRIALS)) as sit:
        assert sit.go(1, "start").state == "waiting", "for the first valid frame"
        sit.go(5)
        paused = sit.go(TICK, "pause")
        assert (paused.state, paused.cue, paused.say) == ("paused", "", "Paused")
        assert sit.go(20) == paused
        assert sit.go(paused.block_seconds_left + 0.5, "resume").block == 2
        assert sit.go(1, "pause").state == "pausing"
        assert (sit.go(5).state, len(sit.cues)) == ("paused", 2)
        assert sit.conductor.status.seconds_left == pytest.approx(10)
        sit.conductor.close(sit.run.now)
    assert sit.cues[1][1] - sit.cues[0][1] == pytest.approx(32, abs=3 * TICK)
    assert sit.marks[2:4] == ["protocol paused", "protocol resumed"]
    assert sit.marks[-3:] == ["protocol paused", "block 2 ended", "protocol stopped"]


def test_no_cue_is_given_or_lost_while_the_source_is_silent(name, read):
    with sitting(name, read(block(["a", "b"], 0.3, repeats=10))) as sit:
        before, silent_from = sit.go(4, "start"), sit.run.now
        stalled = sit.go(30, silent=True)
        assert (stalled.state, stalled.say) == ("stalled", "Waiting for the signal")
        assert stalled.seconds_left >= before.seconds_left - 0.6
        assert sit.go(1).state == "stalled", "until the frames are valid again"
        assert sit.go(12).state == "done"
    assert len(sit.cues) == 20
    assert not [time for _, time in sit.cues if silent_from + 0.51 < time < silent_from + 31]
    assert sit.marks[2:4] == ["protocol stalled", "protocol resumed"]


def rewarded(sit):
    """The share of rewards in each block, without its first two seconds."""
    rows, times = sit.run["feedback"]
    edges = [time for _, time in sit.cues] + [sit.run.now]
    return [rows[(times > start + 2) & (times < end), REWARD].mean() for start, end in pairwise(edges)]


def test_rewards_come_only_in_training_and_the_baseline_only_from_its_blocks(name, read):
    baseline, train = block("b", 10, feedback="baseline"), block("t", 8, feedback="on")
    protocol = read(block("left", 5) + baseline + block("rest", 4) + baseline + train + block("left", 5))
    person, settings = CuedSimulator(SFREQ, conduction=True, seed=0), read_config("neurofeedback", rate=10)
    with sitting(name, protocol, person, feedback=FeedbackPlan("front-back"), **dict(settings)) as sit:
        sit.go(10, tick=0.2)
        assert (sit.marks, sit.run.publisher.feedback) == ([], "")
        sit.go(43, "start", tick=0.2)
        shares = rewarded(sit)
    assert shares.pop(4) > 0.75
    assert shares == [0] * 5
    started, ended = (time - sit.cues[0][1] for time, text in sit.run.markers if text.startswith("baseline"))
    assert (started, ended) == pytest.approx((5, 29), abs=0.7)


def test_without_a_block_for_it_the_baseline_runs_from_the_start(name, read):
    protocol, plan = read(block("rest", 12) + block("t", 8, feedback="on")), FeedbackPlan("g", Goal(baseline=8))
    with sitting(name, protocol, feedback=plan, groups={"g": "F3-O1"}) as sit:
        sit.go(5)
        sit.go(19, "start")
        assert rewarded(sit) == pytest.approx([0, 1], abs=0.1)
        sit.go(TICK, "pause")
        sit.run.change(window=1.5)
        assert sit.run.publisher.training.mode != "off", "a short cue is finished first"
        sit.go(2)
        sit.run.change(window=2)
        assert sit.run.publisher.training.mode == "off"
        assert "rewarded" in sit.run.publisher.summaries[0]


def test_the_shipped_protocols():
    imagery, feedback = read_protocol("configs/protocols/motor-imagery.toml"), read_protocol("feedback")
    assert Counter(step.cue for step in imagery.steps()) == {"rest": 1, "left": 20, "right": 20, "": 40}
    assert (feedback.first_baseline, sum(step.seconds for step in feedback.steps())) == (120, 720)


def test_the_simulated_persons_cues_can_be_told_apart(name, read):
    protocol = read("seed = 0\n" + block("rest", 2) + block(["left", "right"], 3, repeats=5, pause=0.5))
    person = CuedSimulator(SFREQ, ["C3", "C4"], seed=0)
    with sitting(name, protocol, person) as sit:
        sit.go(42, "start", tick=0.2)
    frames = rtsync.Processor(SFREQ, person.ch_names, rtsync.Settings(measures="power")).push(np.vstack(sit.eeg))
    for cue, time in sit.cues[1:]:
        c3, c4 = frames["power"][np.searchsorted(frames.times, time + 3), 0]
        assert (c4 < c3) == (cue == "left")
