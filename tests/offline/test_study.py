"""A study in one table."""

import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import rtsync
from rtsync import Settings
from rtsync.cli.table import command
from rtsync.offline.compare.comparison import compare, compare_events
from rtsync.offline.study.table import table
from tests.experiment import CHANNELS, SFREQ, SPAN, cued
from tests.oracles import names, noise
from tests.rig import save_raw

MIXED = Settings(bands="alpha,beta", window=1, rate=10, measures="plv,phase,plv_p,power", groups={"g": "C3-C4,O2-O1"})


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(*arguments, **options):
    table(*arguments, out="study.csv", jobs=1, **options)
    return pd.read_csv("study.csv", dtype={"subject": str, "session": str})


def values(frame, **chosen):
    """Those of the pairs or channels, as ``(n_bands, n_columns)``."""
    frame = frame[frame.group.isna() & (frame[list(chosen)] == list(chosen.values())).all(axis=1)]
    return frame.value.to_numpy().reshape(frame.band.nunique(), -1)


def saved(name="run_raw.fif", seed=0, events="AB" * 6, spoilt=False):
    eeg, cues = cued(events, seed)
    eeg[1400:1700, 0] = np.nan if spoilt else eeg[1400:1700, 0]
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    return str(save_raw(Path(name), eeg, SFREQ, CHANNELS, cues))


def test_a_whole_file_is_averaged_as_numpy_and_compare_average_it():
    file = saved(spoilt=True)
    study, frames = rows(file, MIXED), rtsync.analyze(file, MIXED)
    assert list(study)[:8] == ["file", "condition", "measure", "band", "electrode1", "electrode2", "group", "value"]
    expected = {
        "plv": np.nanmean(frames["plv"], axis=0),
        "phase": np.angle(np.nansum(np.exp(1j * frames["phase"]), axis=0)),
        "plv_p": (frames["plv_p"] < 0.05).sum(axis=0) / np.isfinite(frames["plv_p"]).sum(axis=0),
        "power": np.nanmean(10 * np.log10(frames["power"]), axis=0),
    }
    for measure, means in expected.items():
        np.testing.assert_allclose(values(study, measure=measure), means, rtol=1e-4, atol=1e-5)
    for section in compare(file, file, MIXED).sections:
        np.testing.assert_allclose(values(study, measure=section.measure)[section.band_index], section.means[0], 1e-6)

    alpha = study.query("measure == 'plv' and band == 'alpha'")
    np.testing.assert_allclose(alpha.seconds[:6], np.isfinite(frames["plv"][:, 0]).sum(axis=0) / 10)
    assert alpha.bad.tolist() == [True] * 3 + [False] * 3 + [True]
    assert alpha.value.iloc[6] == pytest.approx(expected["plv"][0, [0, 5]].mean())
    turned = np.angle(np.exp(1j * expected["phase"][0, [0, 5]] * [1, -1]).sum())
    assert study.query("measure == 'phase' and group == 'g'").value.iloc[0] == pytest.approx(turned, abs=1e-4)


def test_trials_are_averaged_as_trials_and_compare_average_them(caplog):
    file = saved(spoilt=True)
    study = rows(file, MIXED, events={"=one": "A", "twö": "B", "none": "C"}, span=SPAN)
    assert "run_raw.fif: there is no trial of none" in caplog.text
    assert "run_raw.fif: 1 of 12 trials are left out" in caplog.text
    assert Path("study.csv").read_bytes().startswith(b"\xef\xbb\xbffile,")
    trials, comparison = rtsync.trials(file, MIXED, events="A,B", span=SPAN), compare_events([file], MIXED, "A,B", SPAN)
    for side, (event, name, count) in enumerate((("A", "'=one", 5), ("B", "twö", 6))):
        expected = trials["plv"][trials.labels == event].mean(axis=0)
        np.testing.assert_allclose(values(study, condition=name, measure="plv"), expected, rtol=1e-5)
        for section in comparison.sections:
            own = values(study, condition=name, measure=section.measure)[section.band_index]
            np.testing.assert_allclose(own, section.means[side], rtol=1e-6)
        assert {*study.query("condition == @name")[["trials", "seconds"]].itertuples(index=False)} == {
            (count, 2 * count)
        }


def test_the_faults_of_electrodes_but_not_a_flat_end():
    eeg = noise(10_000, 8) * [1, 1, 1, 20, 0, 1, 1, 1]
    eeg[:, 1] = eeg[:, 0] + eeg[:, 1] / 100
    eeg[:, 5] += 500 * np.sin(2 * np.pi * 50 * np.arange(len(eeg)) / 250)
    for start in range(3000, 9000, 1000):
        eeg[start : start + 100, 6] += 600 * np.hanning(100)
    eeg[-250:] = 0
    file = save_raw(Path("faults_raw.fif"), eeg, 250, ["F3", "Fz", "F4", "C3", "Cz", "C4", "O1", "O2"])
    study = rows(file, Settings(measures="power", rate=4)).set_index("electrode1")
    named = {fault: list(study.index[study[fault]]) for fault in ("bad", "noisy", "bridged", "mains")}
    assert named == {"bad": ["Cz"], "noisy": ["C3"], "bridged": ["F3", "Fz"], "mains": ["C4"]}
    assert np.isnan(study.value["Cz"])
    assert study.seconds["Cz"] == 0
    assert study.artefacts["O1"] > 0.05 > study.artefacts["O2"]


def test_the_manuals_paired_test_on_a_bids_folder():
    for number in range(1, 5):
        saved(f"study/sub-0{number}/ses-1/eeg/sub-0{number}_ses-1_task-hands_eeg.edf", number, "ABABAB")
    saved("study/derivatives/clean/sub-01/eeg/sub-01_task-hands_eeg.edf")
    settings = Settings(rate=4, groups={"motor": "C3-C4"})
    study = rows("study", settings, events={"left": "A", "right": "B"}, span=SPAN)
    assert {*study[["subject", "session", "task"]].itertuples(index=False)} == {
        (f"0{n}", "1", "hands") for n in range(1, 5)
    }

    page, variables = (Path(__file__).parents[2] / "docs/guides/study.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(import pandas.*?)```", page, re.DOTALL)[1], variables)
    left, right = (study.query("group == 'motor' and condition == @name").value for name in ("left", "right"))
    assert variables["result"].pvalue == pytest.approx(stats.ttest_rel(left, right).pvalue)
    assert variables["result"].pvalue < 0.01


def test_a_file_that_fails_is_named_and_the_others_are_written(caplog):
    Path("broken.edf").write_bytes(b"0       not an EDF file" * 30)
    Path("empty").mkdir()
    files = ["broken.edf", saved(), "absent.edf", "empty", "./run_raw.fif"]
    result = CliRunner().invoke(command, [*files, "--out", "study.csv", "--jobs", "1", "--rate", "2"])
    assert (result.exit_code, result.stdout) == (1, "wrote study.csv: 1 of 4 files\n")
    assert {*pd.read_csv("study.csv").file} == {"run_raw.fif"}
    assert [record.getMessage().split()[0].strip(":") for record in caplog.records] == [files[n] for n in (4, 0, 2, 3)]

    before = Path("study.csv").read_bytes()
    with pytest.raises(ValueError, match="no recording could be analysed"):
        table(files[1], events="X", span=SPAN, out="study.csv")
    assert "there is no trial of X. Its markers are: A, B" in caplog.text
    assert Path("study.csv").read_bytes() == before


def test_a_script_needs_no_main_guard_and_gets_the_same_table():
    files = [saved("a_raw.fif"), saved("b_raw.fif", 1, spoilt=True)]
    Path("script.py").write_text(f"import rtsync\nprint(rtsync.table({files}, out='both.csv', jobs=2).failed)\n")
    result = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=280)
    assert result.stdout == "{}\n"
    assert result.stderr.startswith("b_raw.fif: values are NaN at")
    rows(files)
    assert Path("both.csv").read_bytes() == Path("study.csv").read_bytes()


@pytest.mark.parametrize("trials", [{}, {"events": "A", "span": (0, 2)}])
def test_memory_does_not_grow_with_the_length(trials, monkeypatch):
    def peak(seconds):
        cues = [(time, "A") for time in range(4, seconds, 2)]
        file = save_raw(Path(f"{seconds}_raw.fif"), noise(seconds * 30, 64), 30, names(64), cues)
        tracemalloc.start()
        try:
            table(file, Settings(rate=2), out="study.csv", **trials)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    monkeypatch.setattr("rtsync.files.markers.joining.block_length", lambda n_channels: 300)
    peak(10)  # Imports and caches.
    one_value_a_trial = 75 * 2016 * 4
    assert peak(200) < peak(50) + one_value_a_trial / 2
