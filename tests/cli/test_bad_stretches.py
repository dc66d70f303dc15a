"""What a person has marked as bad reaches no command's result, however wild its samples are."""

import csv

import numpy as np
import pylsl
import pytest
from click.testing import CliRunner

from rtsync.cli import group
from tests.experiment import SFREQ, as_raw, cued
from tests.rig import Client, started, until

BAD = slice(9 * SFREQ, 12 * SFREQ)


def saved(path, wild):
    data, cues = cued("AB" * 5)
    data[BAD] += wild * np.sin(2 * np.pi * 10 * np.arange(3 * SFREQ) / SFREQ)[:, None]
    raw = as_raw(data, cues)
    raw.annotations.append(9, 3, "BAD_movement")
    path.parent.mkdir()
    raw.save(path, verbose="error")
    return str(path)


def invoke(*arguments):
    result = CliRunner().invoke(group, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("command", ["table", "compare"])
@pytest.mark.parametrize("flags", [["--events", "A,B", "--span", "0.5,2.5"], []], ids=["trials", "whole"])
def test_the_samples_in_a_bad_stretch_change_no_number(command, flags, tmp_path):
    results = []
    for wild in (0, 500):
        files = [saved(tmp_path / str(wild) / "a_raw.fif", wild)]
        if command == "compare" and not flags:
            as_raw(*cued("AB" * 5, seed=1)).save(other := tmp_path / str(wild) / "b_raw.fif", verbose="error")
            files.append(other)
        invoke(command, *files, *flags, "--window", 1, "--out", out := tmp_path / "out.csv")
        results.append(list(csv.reader(out.read_text().replace(str(tmp_path / str(wild)), "").splitlines())))
    assert len(results[0]) > 6
    assert results[0] == results[1]


def test_replay_sends_nan_for_it_and_takes_the_flags_for_markers(name, tmp_path):
    (events := tmp_path / "e.csv").write_text("onset,label\n13,257\n")
    flags = "--name", name, "--wait", "--speed", 20, "--markers", events, "--trigger-mask", 255
    with started("replay", saved(tmp_path / "a" / "a_raw.fif", 500), *flags, "--loop"):
        markers = pylsl.StreamInlet(*pylsl.resolve_byprop("name", f"{name}-markers", timeout=60))
        markers.open_stream(10)
        client = Client(name)
        until(lambda: client.pull() > 15 * SFREQ)
        texts = [markers.pull_sample(30)[0] for _ in range(2)]
    assert np.flatnonzero(np.isnan(client.values[: 15 * SFREQ]).any(axis=1)).tolist() == [*range(BAD.start, BAD.stop)]
    assert texts == [["BAD_movement"], ["1"]]
