import logging

import pytest

from rtsync import Settings
from rtsync.montage import electrodes
from rtsync.montage.channels import select_channels, unique_names
from rtsync.montage.electrodes import Channel
from tests.devices import DEVICES


def select(labels, /, **settings):
    return select_channels([Channel(label, "EEG") for label in labels], Settings(**settings))


@pytest.mark.parametrize("device", DEVICES)
def test_devices(device, caplog):
    caplog.set_level(logging.INFO, "rtsync")
    spec = DEVICES[device]
    channels = spec.channels or [Channel()] * spec.n_channels
    assert len(select_channels(channels, Settings()).names) == spec.n_eeg
    assert spec.message in caplog.text


def test_type_label_and_unit_each_count():
    channels = [
        Channel("C3", "EEG", "microvolts"), Channel("C4", "", "µV"), Channel("Cz", "eeg", "-6"),
        Channel("Fp1", "EOG", "uV"), Channel("Pz", "EEG", "g"), Channel("ECG ECG", "EEG", "uV"),
        Channel("EEG A2-A1", "EEG"), Channel("M1", "EEG"), Channel("hEOG"), Channel("STI 014"),
    ]  # fmt: skip
    assert select_channels(channels, Settings()).names == ("C3", "C4", "Cz")


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("EEG Fp1", "Fp1"), ("EEG FP1-REF", "Fp1"), ("Fc5.", "FC5"), ("Oz..", "Oz"), ("Tp9", "TP9"),
        ("  poz ", "POz"), ("EEG T3-LE", "T3"), ("FCC3H", "FCC3h"), ("Fp1-F7", "Fp1-F7"), ("EEG 001", "EEG 001"),
        ("<b>&", "<b>&"),
    ],
)  # fmt: skip
def test_plain_names(label, name):
    assert electrodes.electrode_name(label) == name


def test_names_are_unique_and_never_shifted():
    assert unique_names(["C3", "", " c3 ", "C3_2", "C3"]) == ["C3", "Ch1", "C3_3", "C3_2", "C3_4"]
    assert unique_names(["C3-A1", "C3-A2", "C4-A1"]) == ["C3-A1", "C3-A2", "C4"]


def test_channels_overrule_by_name_index_and_range():
    labels = ["Counter", "EEG T3", "EEG T4", "ECG", "x", "y"]
    assert select(labels, channels=["t8", 0, "4-5", "ecg"]).indices == (2, 0, 4, 5, 3)
    with pytest.raises(ValueError, match="did you mean 'Counter'"):
        select(labels, channels=["Countr", "x"])
    with pytest.raises(ValueError, match="from 0 to 5"):
        select(labels, channels="0-99999999999")


def test_labels_name_all_channels_or_the_chosen_ones():
    assert select([""] * 3, labels="C3,Trigger,C4").names == ("C3", "C4")
    assert select([""] * 5, channels="1,3", labels="o1,o2").names == ("O1", "O2")
    with pytest.raises(ValueError, match="gives 2 names"):
        select([""] * 5, labels="O1,O2")


def test_a_reference_may_be_a_channel_that_was_left_out():
    selection = select(["C3", "M1", "C4", "M2"], reference="M1,M2")
    assert (selection.indices, selection.reference_only) == ((0, 2, 1, 3), ("M1", "M2"))


def test_no_eeg():
    with pytest.raises(ValueError, match="only one of Cz, Trigger is EEG"):
        select(["Cz", "Trigger"])


def test_homologous_pairs():
    assert electrodes.homologous_pairs(["C4", "Cz", "T3", "C3", "T8", "O1", "TP9", "TP10"]) == [
        (2, 4), (3, 0), (6, 7),
    ]  # fmt: skip
    assert electrodes.homologous_pairs([f"{bank}{n}" for bank in "ABC" for n in range(1, 33)]) == []


CAP = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T3", "C3", "Cz", "C4", "T4", "T5", "P3", "P4", "T6", "O1", "O2"]
MUSE = ["TP9", "AF7", "AF8", "TP10"]


def each(pattern, items):
    return [pattern.format(item) for item in items]


DEPTH = [*each("LA{}", range(1, 9)), *each("RHip{}", range(1, 4)), *each("G{}", range(1, 21)), "OF'1", "OF'2", "X1"]
COMPANIES = {
    "DSI": (CAP, ["X1", "X2", "X3", "CM", "ADC_Sequence", "A1", "Ax", "Ay", "Az"]),
    "band powers": (
        each("RAW_{}", MUSE),
        [*each("Alpha_{}", MUSE), *each("HSI_{}", MUSE), "Mellow", "HeadBandOn", *each("Optics{}", range(1, 17))],
    ),
    "qualities": (CAP, ["X", "Y", "Unknown", "QX", *each("Q{}", CAP)]),
    "EmotivPRO": (each("EEG.{}", CAP), ["EEG.RawCq", "EEG.FwBufferSize", "CQ.Overall", "POW.F3.Theta"]),
    "numbered": (each("eeg_{}", range(1, 5)), ["drlref_1", "drlref_2", "is_good_1", "blink"]),
    "odd electrodes": ([*CAP, "CB1", "CB2", "AFF5h", "FT11", "Sp1", "C3'", "T1", "Iz", "POO11h"], ["Heart"]),
    "clinical": (each("EEG {}-Ref", CAP), [*each("POL DC0{}", range(1, 9)), *each("POL X{}", range(1, 8)), "IBI"]),
    "bipolar inputs": (CAP, each("BIP{}", range(1, 9))),
    "geodesic": ([*each("E{}", range(1, 129)), "Cz"], ["DIN", "VREF"]),
    "depth": (DEPTH, ["DC01", "DC02", "MKR+"]),
    "two heads": ([*each("a.{}", CAP), *each("b.{}", CAP)], ["a.Heart"]),
    "chain": (["FP1-F7", "F7-T7", "T7-P7", "P7-O1", "FZ-CZ", "CZ-PZ"], ["VNS", "-"]),
    "sleep": (each("{}-M2", ["F3", "C3", "O1"]), ["E1-M2", "E2-M1", "Chin1-Chin2"]),
    "around the eyes": (CAP, ["LO1", "LO2", "IO1", "IO2", "SO1", "SO2"]),
    "a strip named like an eye": (each("LO{}", range(1, 7)), ["ECG"]),
    "only the word EEG": (["EEG(sec)", "EEG"], ["H.R.", "THOR RES", "LIGHT", "NEW AIR"]),
    "Nihon Kohden": (each("EEG {}-Ref", CAP), ["POL PG1", "POL PG2", "POL $A1", *each("POL BP{}", range(1, 5))]),
    "digital inputs": (each("E{}", range(1, 33)), [*each("DIN{}", range(1, 5)), *each("DC{}-DC", range(1, 5))]),
    "contacts named like ears": ([*each("POL A{}", range(1, 7)), *each("M{}", range(1, 7))], ["ECG"]),
    "Athena": (each("EEG_{}", MUSE), ["OPTICS_LO_NIR", "OPTICS_RO_NIR", "OPTICS_LI_AMB", "OPTICS_RI_AMB"]),
    "axes": (each("ch{}", range(1, 5)), [sensor + axis for sensor in "agm" for axis in "xyz"]),
    "a second person": ([*CAP, *each("{}_B", CAP)], ["Heart"]),
    "no electrodes": (["left", "right", "back"], ["Counter"]),
}


@pytest.mark.parametrize("case", COMPANIES)
def test_a_stranger_among_electrodes_is_left_out_and_named(case, caplog):
    caplog.set_level(logging.INFO, "rtsync")
    eeg, others = COMPANIES[case]
    assert select([*others, *eeg], reference="average").indices == tuple(range(len(others), len(others) + len(eeg)))
    assert others[0] in caplog.text and "--channels" in caplog.text
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("odd", [["E17", "Ch3", ""], ["LA1", "LA2"], ["AMY1", "AMY2", *each("G{}", range(1, 7))]])
def test_numbered_channels_among_electrodes_stay_but_are_doubted(odd, caplog):
    assert len(select([*CAP, *odd]).names) == len(CAP) + len(odd)
    assert odd[0] in caplog.text and "Settle it with --channels" in caplog.text


def test_strangers_in_the_majority_stay_but_are_doubted(caplog):
    assert len(select(["C3", "C4", "left", "right", "back"]).names) == 5
    assert "left, right, back. Settle it with --channels" in caplog.text


def test_band_powers_alone_are_no_eeg():
    with pytest.raises(ValueError, match="none of Alpha_TP9"):
        select(each("Alpha_{}", MUSE))


def test_one_reference_is_dropped_from_the_names_but_a_chain_keeps_both():
    labels = each("EEG {}-Pz", ["P3", "C3", "FP1", "X1", "A2"])
    assert select(labels).names == ("P3", "C3", "Fp1")
    assert select(labels, channels="C3-Pz,x1").names == ("C3", "X1")
    assert select(labels, reference="A2-Pz").reference_only == ("A2",)
    assert [electrodes.find_channel("P3-Pz", names) for names in (["C3", "P3"], ["Pz", "P3"])] == [1, None]
    assert select(each("RAW_{}", MUSE)).names == tuple(MUSE)
    for kept in (["Fz-Cz", "C3-Cz", "T3-C3"], ["C3", "C4", "C3-2", "C4-2"]):
        assert select(kept).names == tuple(kept)


def test_settings_that_name_a_channel_get_it():
    labels = ["C3", "X1", "C4", "ECG", "Cz", "REF"]
    weights = {"left": {"C3": 1, "ecg": -0.1}, "right": {"C4": 1, "X1": -1}}
    selection = select(labels, spatial=weights, recorded_reference="REF")
    assert (selection.names, selection.reference_only) == (("C3", "C4", "Cz", "REF", "ECG", "X1"), ("ECG", "X1"))


@pytest.mark.parametrize("odd", [["P"], each("C{}", range(25, 65))])
def test_a_misspelt_electrode_and_numbered_inputs_beside_a_cap_are_used_in_doubt(odd, caplog):
    assert len(select([*CAP, *odd]).names) == len(CAP) + len(odd)
    assert "Settle it with --channels" in caplog.text


def test_a_grid_is_no_biosemi(caplog):
    select(each("G{}", range(1, 65)))
    assert not caplog.text
