"""References, the Laplacian and weights: each must equal the same map applied to the data beforehand."""

import mne
import numpy as np
import pytest

import rtsync
from rtsync import Processor, Settings
from rtsync.montage.positions import head_positions
from tests.oracles import TEN_TWENTY, cap, noise, pink, read_edf, rms
from tools.validation.heads import laplacian_distance, mne_laplacian, process

WEIGHTS = {"left": {"C3": 1, "Cz": -1}, "right": {"C4": 1, "Cz": -1}, "back": {"O1": 0.5, "O2": 0.25}}
PEOPLE = {"a": "one", "b": "other"}
BOTH = [f"{person}.{name}" for person in PEOPLE for name in TEN_TWENTY]


def plv(data, names=TEN_TWENTY, **settings):
    return process(data, 250, names, **{"rate": 5, **settings})[1]["plv"]


def weighted(data):
    return np.column_stack([sum(w * data[:, TEN_TWENTY.index(c)] for c, w in row.items()) for row in WEIGHTS.values()])


def test_the_laplacian_is_mnes_on_a_real_head(data):
    assert laplacian_distance(read_edf(data / "Subject01_2.edf")[:5000], TEN_TWENTY, 500) < 1e-3


def test_the_laplacian_has_mnes_unit_and_ignores_the_reference():
    eeg = pink(1500, 19)
    ours = process(eeg + 30 * pink(1500, 1, seed=1), 250, reference="laplacian", measures="power")[1]["power"]
    theirs = process(mne_laplacian(eeg, TEN_TWENTY, 250), 250, measures="power")[1]["power"]
    np.testing.assert_allclose(ours, theirs, rtol=1e-3)


@pytest.mark.parametrize(
    ("montage", "label"),
    [
        ("biosemi32", lambda n, name: f"A{n + 1}"),
        ("biosemi64", lambda n, name: f"{'AB'[n // 32]}{n % 32 + 1}"),
        ("GSN-HydroCel-32", lambda n, name: f"EEG {n + 1:03d}"),
        ("easycap-M10", lambda n, name: name),
    ],
)
def test_a_montage_places_labels_that_give_no_place(montage, label):
    sites = tuple(mne.channels.make_standard_montage(montage).ch_names)
    labels, eeg = [label(*site) for site in enumerate(sites)], pink(1100, len(sites))
    expected = plv(mne_laplacian(eeg, sites, 250, montage), sites)
    assert rms(plv(eeg, labels, reference="laplacian", montage=montage.lower()) - expected) < 1e-3
    assert head_positions(labels, montage)[1].all()


def test_a_file_of_positions(tmp_path):
    labels, eeg, path = [f"s{n}" for n in range(19)], pink(1100, 19), tmp_path / "cap.tsv"
    places = [channel["loc"][:3] for channel in cap(TEN_TWENTY, 250)["chs"]]
    rows = (f"{label}\t{x}\t{y}\t{z}" for label, (x, y, z) in zip(labels, places, strict=True))
    path.write_text("\n".join(["name\tx\ty\tz", *rows]))
    assert rms(plv(eeg, labels, reference="laplacian", montage=path) - plv(eeg, reference="laplacian")) < 1e-3
    drawn = dict(zip(TEN_TWENTY, head_positions(labels, str(path))[0], strict=True))
    assert drawn["Fp1"][1] > 0.5 > -0.5 > drawn["O1"][1]
    assert drawn["T7"][0] < -0.5 < 0.5 < drawn["T8"][0]


def test_the_laplacian_is_made_again_without_a_bad_channel_and_with_it():
    eeg, c3 = pink(250 * 24, 19), TEN_TWENTY.index("C3")
    spoilt, others = eeg.copy(), tuple(name for name in TEN_TWENTY if name != "C3")
    spoilt[1500:3500, c3] = np.nan
    proc, frames = process(spoilt, 250, reference="laplacian", rate=5)
    own, values = np.array(["C3" in pair for pair in proc.pairs]), frames["plv"][:, 0]
    meanwhile, later = (frames.times > 9) & (frames.times < 14), frames.times > 18
    assert np.isnan(values[meanwhile][:, own]).all()
    assert np.isfinite(values[frames.times > proc.warm_up][:, ~own]).all()
    without = plv(mne_laplacian(np.delete(eeg, c3, axis=1), others, 250), others)[:, 0]
    assert rms(values[meanwhile][:, ~own] - without[meanwhile]) < 1e-3
    assert rms(values[later] - plv(eeg, reference="laplacian")[later, 0]) < 1e-3

    again = Processor(250, TEN_TWENTY, proc.settings)
    pieces = [again.push(piece) for piece in np.array_split(spoilt, 173)]
    np.testing.assert_array_equal(rtsync.Frames.concatenate(pieces)["plv"], frames["plv"])


def test_too_few_electrodes_left_give_no_laplacian():
    eeg = pink(1500, 19)
    eeg[:, :8] = 0
    assert np.isnan(plv(eeg, reference="laplacian")).all()


@pytest.mark.parametrize("reference", [None, "average", "Pz", "laplacian"])
def test_weights_come_after_the_reference(reference):
    eeg, measures = pink(1500, 19), ["plv", "power", "msc", "ridge_plv", "emd_plv"]
    proc, frames = process(eeg, 250, spatial=WEIGHTS, reference=reference, measures=measures, rate=1)
    referred = {
        None: lambda: eeg,
        "average": lambda: eeg - eeg.mean(axis=1, keepdims=True),
        "Pz": lambda: eeg - eeg[:, -1:],
        "laplacian": lambda: mne_laplacian(eeg, TEN_TWENTY, 250),
    }[reference]()
    expected = process(weighted(referred), 250, tuple(WEIGHTS), measures=measures, rate=1)[1]
    assert proc.pairs == expected.pairs == [("left", "right"), ("left", "back"), ("right", "back")]
    for measure in measures:
        assert rms(frames[measure] / expected[measure] - 1) < 0.01, measure


def test_a_new_channel_is_nan_while_one_that_it_draws_on_is_bad():
    eeg = pink(250 * 16, 19)
    eeg[1500:2000, TEN_TWENTY.index("C3")] = eeg[:, TEN_TWENTY.index("Fp1")] = np.nan
    proc, frames = process(eeg, 250, spatial=WEIGHTS)
    meanwhile, later = (frames.times > 6.3) & (frames.times < 11), frames.times > 12
    assert np.isnan(frames["plv", "alpha", "left", "back"][meanwhile]).all()
    assert np.isfinite(frames["plv", "alpha", "right", "back"][meanwhile]).all()
    assert np.isfinite(frames["plv"][later]).all()
    assert proc.health.bad_channels == {"Fp1": "no data"}


@pytest.mark.parametrize(
    "text",
    [
        "name,C3,C4,Cz,O1,O2\nleft,1,0,-1,0,0\nright,0,1,-1,0,0\nback,0,0,0,0.5,0.25\n",
        "\ufeffMy weights;;;;;\r\n;C3;C4;Cz;O1;O2;\r\nleft;1;;-1;;;\r\n\r\nright;;1;−1;;;\r\nback;;;;0,5;2,5E-01;\r\n",
        "# from MNE\nC3 C4 Cz O1 O2\nleft 1 0 -1 0 0\nright 0 1 -1 0 0\nback 0 0 0 .5 .25",
        "channel\tleft\tright\tback\nC3\t1\t0\t0\nC4\t0\t1\t0\nCz\t-1\t-1\t0\nO1\t0\t0\t0.5\nO2\t0\t0\t0.25\n",
        "name,channel,weight\nleft,C3,1\nleft,Cz,-1\nright,C4,1\nright,Cz,-1\nback,O1,0.5\nback,O2,0.25\n",
        "weight,channel,name,note\n1,C3,left,\n-1,Cz,LEFT,ok\n1,C4,right,\n-1,Cz,right,\n.5,O1,back,\n.25,O2,back,\n",
        'note,C3,C4,Cz,name,O1,O2\n"a, b",1,0,-1,left,0,0\n,0,1,-1,right,0,0\nnew,0,0,0,back,.5,.25\n,1,1,-2,Total,,\n',
        "Weights\n,name,C3,C4,Cz,O1,O2,Sum\n0,left,1,,-1,,,0\n1,right,,1,-1,,,0\n2,back,,,,.5,.25,.75\n",
        ";C3;C4;Cz;O1;O2;Notiz\nleft;1;0;-1;0;0;gut\nright;0;1;-1;0;0\nback;0;0;0;0,500;0,250\n;1;1;-2;0,5;0,25\n",
    ],
)
def test_a_file_of_weights_however_saved_and_results_hold_the_weights(text, tmp_path):
    (tmp_path / "weights.csv").write_text(text, encoding="utf-8", newline="")
    frames = process(pink(1000, 19), 250, spatial=tmp_path / "weights.csv")[1]
    rtsync.save(frames, tmp_path / "result.npz")
    (tmp_path / "weights.csv").unlink()
    assert {name: dict(row) for name, row in rtsync.load(tmp_path / "result.npz").settings.spatial} == WEIGHTS


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("name,C3,C4\nsum,1,1\ndifference,1,-1", ["sum", "difference"]),
        ("component,channel,weight\n1,C3,1\n1,C4,1\n2,C3,1", ["1", "2"]),
        ("IC,1,2\n1,0.5,1\n2,1,0.5", ["1", "2"]),
    ],
)
def test_new_channels_may_have_any_name(text, names, tmp_path):
    (tmp_path / "weights.csv").write_text(text)
    assert [name for name, _ in Settings(spatial=tmp_path / "weights.csv").spatial] == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,C3,C4\nleft,1,x\nright,0,1", "line 2, column 3: 'x' is not a number"),
        ("name,C3,C4\nleft,(0.3+0j),0j\nright,0j,(1-2e-05j)", r"line 2, column 2: '\(0.3\+0j\)' is not a plain real"),
        (",C3,C4\nleft,np.float64(0.3),0\nright,np.float64(1.0),1", r"line 2, column 2: 'np.float64\(0.3\)'"),
        ("name,E1,E2,E3\nleft,1,0,0.5+0i\nright,0,1,1+0i", r"line 2, column 4: '0.5\+0i'"),
        (",C3,C4\nleft,30%,70%\nright,70%,30%", "line 2, column 3: '70%' is not a number"),
        ("name,C3,C4\nleft,1/3,0\nright,2/3,1", "line 2, column 2: '1/3' is not a number"),
        ("name,C3,C4\nleft,1,nan\nright,0,1", "finite"),
        ("name,C3,C4,Cz\nleft,1,0,1\nright,0,1", "line 3: 3 cells where 4"),
        ("name,C3,C4\nleft,1,0\nleft,0,1", "left twice"),
        ("name,C3,C3\nleft,1,0\nright,0,1", "C3 twice"),
        ("name,C3,C4\nleft,1,0\nright,0,0", "all weights of right are zero"),
        ("name,C3,C4\nleft,1,0", "two new channels"),
        ("C3,C4,Cz\n1,0,-1\n0,1,-1", "does not name the new channels"),
        ("1.0,0.0,-1.0\n0.0,1.0,-1.0\n0.0,1.0,-1.0", "no weights with names"),
        ("name,C3,C9\nleft,1,0\nright,0,1", "right do not fit the source: unknown channel 'C9'"),
    ],
)
def test_bad_weights_get_one_line(text, message, tmp_path):
    (tmp_path / "weights.csv").write_text(text)
    with pytest.raises(ValueError, match=message) as caught:
        Processor(250, TEN_TWENTY, Settings(spatial=str(tmp_path / "weights.csv")))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("names", "settings", "message"),
    [
        (["TP9", "AF7", "AF8", "TP10"], {"reference": "laplacian"}, "at least 16 .* use --measure ciplv"),
        ([*TEN_TWENTY, "X7"], {"reference": "laplacian"}, "none for X7: give the cap with --montage"),
        ([*TEN_TWENTY, "T3"], {"reference": "laplacian"}, "T7 and T3 lie in one place"),
        (TEN_TWENTY, {"montage": "biosemi65"}, "unknown montage 'biosemi65': did you mean 'biosemi64'"),
        (TEN_TWENTY, {"montage": "nowhere.elc"}, "does not exist"),
        (TEN_TWENTY, {"montage": __file__}, "cannot read positions"),
        (["s1", "s2"], {"montage": "biosemi64"}, "no position for s1"),
        (TEN_TWENTY, {"spatial": {"left": 1, "right": 2}}, "weights such as"),
        (TEN_TWENTY, {"recorded_reference": "FCz"}, "unknown channel 'FCz'"),
        (BOTH, {"people": PEOPLE, "spatial": {"x": {"a.C3": 1, "b.C3": 1}, "y": {"C4": 1}}}, "mix several heads"),
        (BOTH, {"people": PEOPLE, "pairs": "frontal-occipital"}, "say whose, as in a.frontal"),
        (["a.C3", "a.M1", "b.C3"], {"people": PEOPLE, "reference": "M1"}, "b: unknown channel 'M1'"),
        (["a.C3", "C4"], {"people": PEOPLE}, "unlike C4"),
    ],
)
def test_what_cannot_be_mapped_gets_its_cause_and_remedy(names, settings, message):
    with pytest.raises(ValueError, match=message):
        Processor(250, names, Settings(**settings))


def test_a_reference_sent_as_zeros_is_valid_once_it_is_named():
    eeg = pink(1500, 19)
    eeg -= eeg[:, [TEN_TWENTY.index("Cz")]]
    proc, frames = process(eeg, 250, reference="average")
    assert np.isnan(frames["plv", "alpha", "Cz", "C3"]).all()
    assert list(proc.health.bad_channels) == ["Cz"]
    for reference in ("average", "laplacian"):
        proc, frames = process(eeg, 250, reference=reference, recorded_reference="cz", rate=5)
        assert np.isfinite(frames["plv"][-1]).all()
        assert rms(frames["plv"] - plv(pink(1500, 19), reference=reference)) < 1e-4
        assert proc.health.bad_channels == {}


@pytest.mark.parametrize(
    "settings", [{"reference": "average"}, {"reference": "laplacian"}, {"reference": "Pz,Cz"}, {"spatial": WEIGHTS}]
)
def test_nothing_is_mixed_across_heads(settings):
    eeg = pink(1100, 38) + 3 * np.repeat(noise(1100, 2), 19, axis=1)
    together = plv(eeg, BOTH, people=PEOPLE, pairs="within", **settings)
    apart = np.concatenate([plv(head, **settings) for head in np.hsplit(eeg, 2)], axis=2)
    np.testing.assert_allclose(together, apart, atol=1e-5)


def test_pairs_and_regions_of_people():
    names = ["a.F3", "a.T3", "a.Fz", "b.T7", "b.F3"]

    def pairs(which):
        return ["-".join(pair) for pair in Processor(250, names, Settings(people=PEOPLE, pairs=which)).pairs]

    assert pairs("within") == ["a.F3-a.T3", "a.F3-a.Fz", "a.T3-a.Fz", "b.T7-b.F3"]
    assert sorted(pairs("between") + pairs("within")) == sorted(pairs("all"))
    assert pairs("homologous") == ["a.F3-b.F3", "a.T3-b.T7"]
    assert pairs("a.frontal-b.frontal") == ["a.F3-b.F3", "a.Fz-b.F3"]
    frames = Processor(250, names, Settings(people=PEOPLE, groups="both=a.frontal-b.frontal")).push(noise(1000, 5))
    members = [frames["plv", "alpha", name, "b.F3"] for name in ("a.F3", "a.Fz")]
    np.testing.assert_allclose(frames.group_means("plv")[:, 0, 0], np.mean(members, axis=0), rtol=1e-6)


def test_posterior_is_the_rearmost_region_that_a_head_has():
    def pairs(names, which="frontal-posterior"):
        return Processor(250, names, Settings(pairs=which)).pairs

    assert pairs(TEN_TWENTY) == pairs(TEN_TWENTY, "frontal-occipital")
    assert pairs(["TP9", "AF7", "AF8", "TP10"]) == [("AF7", "TP9"), ("AF7", "TP10"), ("AF8", "TP9"), ("AF8", "TP10")]
    with pytest.raises(ValueError, match="none of F3, C3 is posterior"):
        pairs(["F3", "C3"])
