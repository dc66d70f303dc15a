"""mne-lsl on both sides. It brings its own liblsl, so it runs in a process of its own."""

import json
import sys

import numpy as np

from tests.oracles import noise
from tests.rig import running, save_raw, started

PEER = """
import json, sys, time
from mne_lsl.player import PlayerLSL
from mne_lsl.stream import StreamLSL
with PlayerLSL(sys.argv[1], chunk_size=10, name=sys.argv[2]):
    stream = StreamLSL(2, name=sys.argv[2] + "-plv").connect(timeout=60)
    while not (stream.get_data()[0][:, -1] > 0).all():
        time.sleep(0.1)
    print(json.dumps([stream.ch_names, stream.get_data()[0][:, -1].tolist()]))
    stream.disconnect()
"""


def test_its_player_feeds_us_and_its_inlet_reads_us(name, tmp_path):
    data = noise(5000, 3)
    data[:, 1] = data[:, 0]
    path = save_raw(tmp_path / "a_raw.fif", data, 250, ["C3", "C4", "O1"])
    with running(name, window=1), started("-c", PEER, path, name, program=[sys.executable]) as peer:
        output, errors = peer.communicate(timeout=90)
    assert peer.returncode == 0, errors
    labels, values = json.loads(next(line for line in output.splitlines() if line.startswith("[[")))
    assert labels == ["alpha:C3-C4", "alpha:C3-O1", "alpha:C4-O1"]
    np.testing.assert_allclose(values, [1, values[2], values[1]], atol=1e-5)
    assert values[1] < 0.99
