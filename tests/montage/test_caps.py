"""Files of positions. Each must place the electrodes where MNE's standard montage has them."""

import numpy as np
import pytest

from rtsync import Settings
from rtsync.montage.channels import select_channels
from rtsync.montage.electrodes import Channel
from rtsync.montage.montages import locate
from tests.oracles import TEN_TWENTY, cap

PLACES = np.array([channel["loc"][:3] for channel in cap(TEN_TWENTY, 250)["chs"]])
NUMBERED = [f"E{n + 1}" for n in range(len(PLACES))]
TO_THE_NOSE = PLACES[:, [1, 0, 2]] * (1, -1, 1)


def write(path, header, row, points=PLACES, names=TEN_TWENTY, end=""):
    rows = (row.format(*point, name=name, n=n + 1) for n, (name, point) in enumerate(zip(names, points, strict=True)))
    path.write_text("\n".join([header, *rows, end]), encoding="utf-8-sig")
    return str(path)


@pytest.mark.parametrize("scale", [1, 100, 1000])
@pytest.mark.parametrize(
    ("name", "header", "row", "end"),
    [
        ("sub-01_electrodes.tsv", "name\tx\ty\tz\timpedance", "{name}\t{}\t{}\t{}\tn/a", "EOG1\tn/a\tn/a\tn/a\t5\n\n"),
        ("cap.CSV", "My cap\nZ (mm);Y (mm);X (mm);Label", "{2};{1};{0};{name}", "0;0;0;REF"),
        ("cap.csv", ",Electrode,pos_x,pos_y,pos_z,note", "{n},{name},{},{},{},ok", "20,GND"),
        ("cap.csv", "Elektrode,rechts,vorn,oben", "{name},{},{},{}", ""),
        ("cap.txt", "", "{name}  {} {} {}", ""),
        ("cap.xyz", "", "{n}\t{}\t{}\t{}\t {name}", ""),
    ],
)
def test_a_table_in_any_spelling_and_unit(name, header, row, end, scale, tmp_path):
    found = locate([*TEN_TWENTY, "EOG1", "REF"], write(tmp_path / name, header, row, scale * PLACES, end=end))
    np.testing.assert_allclose(found[:-2], PLACES, atol=1e-7)
    assert np.isnan(found[-2:]).all()


def test_a_few_electrodes_with_decimal_commas(tmp_path):
    (tmp_path / "cap.csv").write_text("name;x;y;z\nC3;-65;0;65,250\nC4;65;0;65\nO1;-28;-88;0\n")
    np.testing.assert_allclose(locate(["C3"], str(tmp_path / "cap.csv")), [[-0.065, 0, 0.06525]])


def test_axes_in_which_x_points_to_the_nose_are_told_by_names_or_bids_or_fiducials(tmp_path):
    form = "name,x,y,z", "{name},{},{},{}", TO_THE_NOSE
    np.testing.assert_allclose(locate(TEN_TWENTY, write(tmp_path / "a.csv", *form)), PLACES, atol=1e-7)
    (tmp_path / "sub-01_coordsystem.json").write_text('{"EEGCoordinateSystem": "CTF"}')
    stated = write(tmp_path / "sub-01_electrodes.tsv", *form, NUMBERED)
    np.testing.assert_allclose(locate(NUMBERED, stated), PLACES, atol=1e-7)
    marked = write(tmp_path / "b.csv", *form, NUMBERED, end="Nasion,0.1,0,0\nLPA,0,0.08,0\nRPA,0,-0.08,0")
    np.testing.assert_allclose(locate(NUMBERED, marked), PLACES, atol=1e-7)


def test_angles_and_a_unit_sphere_give_a_usual_head(tmp_path):
    (tmp_path / "a.txt").write_text("Site Theta Phi\nCz 0 0\nT7 -90 0\nFpz 90 90\n")
    (tmp_path / "b.tsv").write_text("Cz\t0\t0\t1\nT7\t-1\t0\t0\nFpz\t0\t1\t0\n")
    (tmp_path / "c.SFP").write_text("Cz 0 0 9\n\nT7 -9 0 0\nFpz 0 9 0\n", encoding="utf-16")
    for name in ("a.txt", "b.tsv", "c.SFP"):
        found = locate(["Cz", "T7", "Fpz"], str(tmp_path / name))
        np.testing.assert_allclose(found, [[0, 0, 0.095], [-0.095, 0, 0], [0, 0.095, 0]], atol=1e-7)


@pytest.mark.parametrize(
    ("header", "row", "end", "message"),
    [
        ("name,x,y,z", "{name},{},{},{}", "Oz,0,n/a,0.01", "line 21 lacks a name or a coordinate"),
        ("name,x,y,z", "{name},{},{},{}", "Cz,0,0,0.1", "line 21 gives Cz a second place"),
        ("name,x,y,z", "{name},{},{},{}", "Oz,0,back,0", "line 21, column 3: 'back'"),
        ("name,x,y", "{name},{},{}", "", "the columns name, x, y and z"),
        ("name,x,y,z", "{name},{},{},0", "", "three dimensions"),
    ],
)
def test_a_table_that_cannot_be_right_says_why(header, row, end, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        locate(TEN_TWENTY, write(tmp_path / "cap.csv", header, row, end=end))


def test_a_place_makes_a_spare_input_eeg_but_not_an_eye_channel(tmp_path):
    others = ["EOG1", "VEOG", "LHEOG", "Eye_L", "LOC", "IO", "ECG", "Chin", "Right AUX"]
    end = "\n".join(f"{name},0.03,0.08,{-n / 100}" for n, name in enumerate(others))
    montage = write(tmp_path / "cap.csv", "name,x,y,z", "{name},{},{},{}", end=end)
    chosen = select_channels([Channel(name) for name in (*TEN_TWENTY, *others)], Settings(montage=montage))
    assert chosen.names == (*TEN_TWENTY, "Right AUX")
