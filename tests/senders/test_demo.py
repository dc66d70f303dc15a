from itertools import pairwise

import numpy as np
import pytest
import pyxdf

from tests import rig


@pytest.mark.parametrize(
    ("flags", "planted"),
    [([], ["C3-C4", "F3-O1", "F4-O2"]), (["--people", 2, "--pairs", "between"], ["a.C3-b.C3", "a.Pz-b.Pz"])],
)
def test_the_terminal_marks_the_planted_pairs_and_the_markers_tell_when(flags, planted, name, tmp_path):
    path, unseen = tmp_path / "demo.xdf", {*planted}
    with rig.started("demo", "--no-monitor", "--name", name, "--record", path, "--duration", 100, *flags) as demo:
        for line in demo.stdout:
            words = line.split()
            unseen -= {label[6:] for label, value in pairwise(words) if "*" in value}
            if not unseen and int(words[0]) >= 8:
                break
        demo.terminate()
        assert demo.wait(30) == 0
    assert not unseen
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(path)[0]}
    (markers,) = (stream for key, stream in streams.items() if key.endswith("-markers") and "demo" in key)
    onset = markers["time_stamps"][markers["time_series"].index(["independent"])]
    plv = streams[f"{name}-plv"]
    labels = [channel["label"][0] for channel in plv["info"]["desc"][0]["channels"][0]["channel"]]
    before = plv["time_series"][np.searchsorted(plv["time_stamps"], onset)]
    assert np.mean([before[labels.index(f"alpha:{pair}")] for pair in planted]) > 0.6


def test_a_protocol_prints_its_cues_ends_the_run_and_says_how_it_went(name, tmp_path):
    protocol, path = tmp_path / "short.toml", tmp_path / "demo.xdf"
    blocks = [("sit", 2, "baseline"), ("train", 1.5, "on")]
    protocol.write_text("".join(f'[[block]]\ncue="{c}"\nseconds={s}\nfeedback="{f}"\n' for c, s, f in blocks))
    result = rig.rtsync("demo", "--no-monitor", "--name", name, "--protocol", protocol, "--record", path)
    *lines, feedback, recording = result.stderr.splitlines()
    assert (result.returncode, [line for line in lines if line.startswith("cue")]) == (0, ["cue: sit", "cue: train"])
    assert (feedback.startswith("feedback on alpha"), str(path) in recording) == (True, True)
    (cues,) = pyxdf.load_xdf(path, [{"name": f"{name}-cues"}])[0]
    assert cues["time_series"] == [["sit"], ["train"]]
