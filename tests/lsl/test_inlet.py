"""One connection, on real LSL."""

import socket
import time
from contextlib import closing

import numpy as np
import pylsl
import pytest

from rtsync.lsl.discovery import Directory
from rtsync.lsl.inlet import Inlet, LostError
from tests.rig import amplifier, found, until


def all_of(inlet):
    stamps = []
    with pytest.raises(LostError):
        until(lambda: stamps.extend(inlet.pull(0.02)[1]))
    return stamps


@pytest.mark.parametrize(("source_id", "elsewhere"), [("", False), ("it's", False), ("id", True)])
def test_all_that_came_before_the_end_is_given(source_id, elsewhere, name, monkeypatch):
    if elsewhere:
        monkeypatch.setattr(socket, "gethostname", lambda: "another machine")
    outlet = amplifier(name, ["code"], 0, source_id=source_id)
    with closing(Inlet(found(Directory(), outlet))) as inlet:
        inlet.open()
        outlet.push_sample([1], 1.0)
        until(inlet.waiting)
        del outlet
        time.sleep(0.3)
        assert (inlet.host.local, all_of(inlet)) == (not elsewhere, [1.0])


def test_liblsl_cannot_slip_in_a_namesake_from_another_machine(name, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "another machine")
    outlet = amplifier(name, ["C3"])
    with closing(Inlet(found(Directory(), outlet))) as inlet:
        inlet.open()
        until(lambda: inlet.synchronise() or not inlet._inlet.time_correction(10) > 1)
        outlet.push_sample([1], 100.0)
        until(lambda: len(inlet.pull(0.02)[1]))
        outlet = amplifier(name, ["C3"])
        assert outlet.wait_for_consumers(30)  # Nobody has pulled meanwhile, so liblsl has recovered to it.
        outlet.push_sample([2], 102.0)
        until(inlet.waiting)
        assert all_of(inlet) == []


def test_tags_that_only_liblsl_accepts_do_no_harm(name):
    def describe(desc):
        desc.append_child_value("mfr:serial", "a<b")
        desc.append_child("temp°C").append_child("x:empty")
        desc.append_child("channels").append_child("channel").append_child_value("label", "Ж")

    outlet = amplifier(name, [], n_channels=1, describe=describe)
    with closing(Inlet(found(Directory(), outlet))) as inlet:
        assert [channel.label for channel in inlet.description.channels()] == ["Ж"]
        assert inlet.description.desc.findtext("mfr_serial") == "a<b"


def test_a_silent_stream_is_not_a_lost_one(name):
    outlet = amplifier(name, ["C3"])
    with closing(Inlet(found(Directory(), outlet))) as inlet:
        inlet.open()
        for _ in range(15):
            assert not len(inlet.pull(0.05)[1])
        outlet.push_chunk(np.zeros((3, 1)), pylsl.local_clock())
        until(inlet.waiting)
