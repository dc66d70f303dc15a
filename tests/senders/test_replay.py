"""What replay makes of a recording's timestamps, through real LSL."""

import numpy as np
import pytest

from rtsync.files.recording import Block, Recording
from rtsync.lsl.library import load_pylsl
from rtsync.montage.electrodes import Channel
from rtsync.senders.replay import Player

TIMES = np.arange(1500) / 250


def replayed(stamps, name):
    """The timestamps that a listener gets, from the first."""
    blocks = [Block(np.ones((len(part), 2)), part) for part in np.split(stamps, [700])]
    player = Player(Recording(name, 250.0, [Channel("C3"), Channel("C4")], len(stamps), lambda: iter(blocks)), name)
    pylsl = load_pylsl()
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=20)[0])
    inlet.open_stream(20)
    player.wait_for_listener(lambda: False)
    received = []

    def has_all():
        received.extend(inlet.pull_chunk(0.0, len(stamps))[1])
        return len(received) == len(stamps)

    player.play(has_all, lambda _: None, speed=500)
    received.extend(inlet.pull_chunk(20, len(stamps) - len(received))[1] if len(received) < len(stamps) else [])
    inlet.close_stream()
    return np.array(received) - received[0]


@pytest.mark.parametrize("error", [-1000, 3, 1000])
def test_outliers_leave_no_gap_and_true_gaps_stay(error, name):
    times = TIMES + 0.5 * (TIMES >= 5)
    wrong = np.isin(np.arange(len(TIMES)), [0, 300, 699, *range(900, 912), 1499])
    np.testing.assert_allclose(replayed(5000 + times + error * wrong, name), times, rtol=0, atol=1e-6)
