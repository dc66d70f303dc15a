"""The commands that work on files, as processes."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import image
from scipy import stats

import rtsync
from rtsync.cli import compare
from tests import rig
from tests.experiment import CHANNELS, SFREQ, cued
from tests.oracles import noise


@pytest.fixture
def folder(tmp_path):
    rig.save_raw(tmp_path / "a_raw.fif", noise(2000, 3), 200, ["C3", "C4", "O1"], [(3, "A"), (6, "B")])
    (tmp_path / "broken.edf").write_bytes(b"0       not an EDF file" * 30)
    (tmp_path / "table.csv").write_text("time,C3,C4\n0,1,2\n0.01,2,1\n")
    (tmp_path / "bad.toml").write_text("windwo = 3\n")
    (tmp_path / "good.toml").write_text('window = 3\nbands = ["theta", "beta"]\n[band_windows]\ntheta = 4\n')
    return tmp_path


def test_analyze_with_a_config_and_flags(folder):
    flags = [
        "--config",
        "good.toml",
        "--band",
        "alpha",
        "--band",
        "15-25",
        "--measure",
        "plv_p",
        "--pairs",
        "c4-c3",
    ]
    result = rig.rtsync("analyze", "a_raw.fif", "--out", "out.npz", "--duration", 8, *flags, cwd=folder)
    assert result.stdout == "out.npz: 160 frames of plv_p in alpha, 15-25 for 1 pairs\n"
    assert "by chance PLV is about" in result.stderr
    frames = rtsync.load(folder / "out.npz")
    assert (frames.settings.window, frames.pairs) == (3, [("C4", "C3")])
    np.testing.assert_array_equal(frames["plv_p"], rtsync.analyze(folder / "a_raw.fif", frames.settings)["plv_p"][:160])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("analyze b_raw.fif --out x.npz", "did you mean a_raw.fif"),
        ("analyze broken.edf --out x.npz", "damaged"),
        ("analyze a_raw.fif --out x.xlsx", ".npz or .csv"),
        ("analyze a_raw.fif --out no/x.npz", "make the folder"),
        ("analyze table.csv --out ./table.csv", "also an input"),
        ("analyze a_raw.fif", "--out"),
        ("analyze a_raw.fif --out x.npz --band alfa", "did you mean 'alpha'"),
        ("analyze a_raw.fif --out x.npz --band 90-120", "Nyquist"),
        ("analyze a_raw.fif --out x.npz --channels C3,C5", "unknown channel 'C5'"),
        ("analyze a_raw.fif --out x.npz --config bad.toml", "did you mean 'window'"),
        ("analyze a_raw.fif --out x.npz --windw 3", "--window"),
        ("analyse", "did you mean 'analyze'"),
        ("replay a_raw.fif --speed 0", "above 0"),
        ("train a_raw.fif --events A,X --span 0,2 --out x.json", "A (1), B (1)"),
        ("compare a_raw.fif --out x.html", "give two recordings"),
        ("compare a_raw.fif --events A,B --out x.html", "--span"),
        ("compare a_raw.fif a_raw.fif --surrogates 9 --out x.html", "one whole recording"),
        ("design", "--sfreq"),
        ("run --osc 9000", "HOST:PORT"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_the_folder_as_it_was(command, message, folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = rig.rtsync(*command.split(), cwd=folder)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_design(tmp_path):
    result = rig.rtsync("design", "--sfreq", 500, "--window", 0.3, "--chance", 0.2, "--plot", tmp_path / "d.png")
    (one,) = rtsync.design(500, rtsync.Settings(window=0.3), chance=0.2)
    row = result.stdout.splitlines()[1]
    assert all(text in row for text in (f"{one.filter_length} taps", f"{one.chance:.3f}", f"{one.window_needed:.2f} s"))
    assert "cannot tell high synchrony from low" in result.stderr
    assert image.imread(tmp_path / "d.png").std() > 0.05


def test_compare(folder):
    result = rig.rtsync("compare", "a_raw.fif", "a_raw.fif", "--out", "page.html", cwd=folder)
    assert result.stdout.startswith("Phase locking (plv) in alpha was not tested: too short to test a difference.")
    assert "C3-C4" in (folder / "page.html").read_text(encoding="utf-8")


def test_compare_writes_the_numbers_of_its_page(tmp_path):
    eeg, cues = cued()
    file, out = rig.save_raw(tmp_path / "cued_raw.fif", eeg, SFREQ, CHANNELS, cues), tmp_path / "pairs.csv"
    flags = ["--condition", "@one=A", "--condition", "two=B", "--span", "0.5,2.5", "--window", "1", "--out", str(out)]
    result = CliRunner().invoke(compare.command, [str(file), *flags])
    assert result.stdout.startswith("Phase locking (plv) in alpha differs between @one and two in 2 of 6 pairs")
    rows = pd.read_csv(out)
    assert rows.differs.tolist() == [True] * 2 + [False] * 4
    assert {*rows.condition1} == {"'@one"}

    trials = rtsync.trials(file, rtsync.Settings(window=1), events="A,B", span=(0.5, 2.5))
    values = np.array([trials["plv", "alpha", *pair] for pair in zip(rows.electrode1, rows.electrode2, strict=True)])
    first, second = values[:, trials.labels == "A"], values[:, trials.labels == "B"]
    p = stats.ttest_ind(first, second, axis=1, equal_var=False).pvalue
    pooled = np.sqrt((first.var(axis=1, ddof=1) + second.var(axis=1, ddof=1)) / 2)
    np.testing.assert_allclose(rows.p_adjusted, stats.false_discovery_control(p), rtol=1e-3)
    np.testing.assert_allclose(rows.effect_size, (1 - 3 / 39) * (second - first).mean(axis=1) / pooled, rtol=1e-3)


def test_compare_ranks_real_headsets_among_shifts(data, tmp_path):
    people = ["--person", "a=Orange-Muse-2262: EEG", "--person", "b=Green-Muse-1E58: EEG"]
    flags = [str(data / "four_muses.xdf"), *people, "--surrogates", "19", "--out", str(tmp_path / "ranks.csv")]
    assert "in 19 shifts (p = " in CliRunner().invoke(compare.command, flags).stdout
    rows = pd.read_csv(tmp_path / "ranks.csv")
    assert (rows.group[0], len(rows)) == ("all pairs", 17)
    assert rows.value[0] == pytest.approx(rows.value[1:].mean())
