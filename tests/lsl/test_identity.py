"""Which stream is taken for a lost one, on real LSL."""

import time
from contextlib import closing, contextmanager

import pytest

from rtsync.lsl.discovery import Directory
from rtsync.lsl.identity import Identity
from rtsync.lsl.inlet import Inlet, LostError
from tests.rig import amplifier, found, until

A_MOMENT = 0.3  # Longer than a program takes to replace its outlet.


class Bench:
    """Our amplifier and others of its name, each known by a letter."""

    def __init__(self, name, source_id):
        self.name, self.directory, self.outlets, self.letters, self.met = name, Directory(), {}, {}, []
        self.start("ours", source_id)
        self.inlet = Inlet(found(self.directory, self.outlets["ours"]))
        self.inlet.open()

    def start(self, letter, source_id="id"):
        self.outlets.pop(letter, None)
        self.outlets[letter] = outlet = amplifier(self.name, ["C3"], source_id=source_id)
        self.letters[outlet.get_info().uid()] = letter

    def wait_until_met(self, count):
        until(lambda: self.directory.hurry() or self.send() or len(self.met) >= count)

    def send(self):
        self.outlets["ours"].push_sample([0])
        until(lambda: len(self.inlet.pull(0.02)[1]))

    def lose_ours(self):
        del self.outlets["ours"]
        with pytest.raises(LostError):
            until(lambda: self.inlet.pull(0.02) is None)

    def successor(self, identity):
        """The letter of the one that is taken, or else the objection."""
        deadline = time.monotonic() + 30
        inlet = identity.reconnect(lambda: bool(identity.objection) or time.monotonic() > deadline)
        return self.letters[inlet.description.uid] if inlet else identity.objection

    @contextmanager
    def watching(self):
        with closing(Identity(self.directory, self.inlet, self.met.append)) as identity:
            yield identity


@pytest.mark.parametrize(
    ("ours", "new", "verdict"),
    [
        ("id", "id", "new"),
        ("", "", "new"),
        ("-4211873550021935117", "803377419120034561", "new"),  # What pylsl makes up.
        ("id", "other", "has another source id"),
    ],
)
def test_a_restart_resumes_and_another_device_does_not(ours, new, verdict, name):
    bench = Bench(name, ours)
    with bench.watching() as identity:
        bench.lose_ours()
        bench.start("new", new)
        assert bench.successor(identity).split("since it ")[-1].startswith(verdict)


def test_a_duplicate_is_somebody_else_even_if_it_is_first_looked_at_after_the_loss(name):
    bench = Bench(name, "id")
    identity = Identity(bench.directory, bench.inlet)
    with closing(identity):
        with identity._lock:
            bench.start("duplicate")
            time.sleep(A_MOMENT)
            bench.send()
            bench.lose_ours()
        assert "ran beside" in bench.successor(identity)


def test_ours_returns_while_its_duplicate_is_there_even_one_that_has_been_restarted(name):
    bench = Bench(name, "id")
    with bench.watching() as identity:
        for count in (1, 2):
            bench.start("duplicate")
            bench.wait_until_met(count)
        bench.lose_ours()
        bench.start("new")
        found(bench.directory, bench.outlets["new"])
        assert bench.successor(identity) == "new"


def test_when_both_have_gone_nobody_knows_who_has_returned(name):
    bench = Bench(name, "id")
    with bench.watching() as identity:
        bench.start("duplicate")
        bench.wait_until_met(1)
        bench.lose_ours()
        del bench.outlets["duplicate"]
        bench.start("new")
        found(bench.directory, bench.outlets["new"])
        assert "started again" in bench.successor(identity)


def test_a_second_successor_that_is_found_too_late_brings_a_warning(name, caplog):
    bench = Bench(name, "id")
    with bench.watching() as identity:
        bench.lose_ours()
        bench.start("first")
        assert bench.successor(identity) == "first"
        assert "may be another" not in caplog.text
        bench.start("second")
        until(lambda: bench.directory.hurry() or bench.met)
    assert "may be another person's" in caplog.text
