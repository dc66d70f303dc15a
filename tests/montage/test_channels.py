import logging

import pytest

from rtsync import Settings
from rtsync.montage import electrodes
from rtsync.montage.channels import Channel, select_channels, unique_names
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
