import itertools
import re
import sys
import time
from pathlib import Path

import mne
import numpy as np
from scipy import signal

from examples import regions
from tests import rig
from tests.oracles import TEN_TWENTY, cap, noise, rhythm
from tools.validation.heads import lead_field


def test_two_coupled_dipoles_are_found_in_the_stream(tmp_path, name):
    with mne.use_log_level("error"):
        gains = regions.forward_model(cap(TEN_TWENTY, 250))["sol"]["data"].reshape(19, -1, 3)[:, :, 2]
    sources, shared = rhythm(15_000, 24, 250), signal.hilbert(rhythm(15_000, 1, 250, seed=1)[:, 0])
    sources[:, [1, 3]] = 0.3 * sources[:, [1, 3]] + np.column_stack([shared.real, shared.imag])
    eeg = sources @ np.vstack([gains.T, 0.3 * lead_field(20, seed=0)])
    eeg = (15 * eeg / eeg.std() + noise(15_000, 19) / 5).astype(np.float32)
    path = rig.save_raw(tmp_path / "rest_raw.fif", eeg, 250, TEN_TWENTY)
    source, program = rig.amplifier(name, TEN_TWENTY), [sys.executable, Path(regions.__file__)]
    with rig.started(path, tmp_path / "weights.csv", "--stream", name, "--duration", 30, program=program) as example:
        client = rig.Client(f"{name}-regions-ciplv")
        assert client.labels[0] == "alpha:frontal-left_motor"
        assert source.wait_for_consumers(60)
        for second in itertools.takewhile(lambda _: example.poll() is None, itertools.count()):
            source.push_chunk(eeg[second % 60 * 250 :][:250], (1000 + second + np.arange(250) / 250).tolist())
            time.sleep(0.05)
        out, errors = example.communicate()
    assert example.returncode == 0, errors
    means = {
        pair: np.nanmean(np.array(re.findall(f"{pair} (\\S+)", out), float)) for pair in re.findall(r"\w+-\w+", out)
    }
    assert means.pop("left_motor-visual") > 0.6
    assert len(means) == 5
    assert max(means.values()) < 0.4
