"""The commands that work on files, as processes."""

import numpy as np
import pytest
from matplotlib import image

import rtsync
from tests import rig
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
        ("compare a_raw.fif --events A,B --out x.html", "--span START,END"),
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
    assert "too short to test a difference" in result.stdout
    assert "C3-C4" in (folder / "page.html").read_text(encoding="utf-8")
