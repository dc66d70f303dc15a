"""What the LSL bridges of real amplifiers declare. These are imitations: none was tried on hardware."""

from typing import NamedTuple

from rtsync.montage.electrodes import Channel


class Device(NamedTuple):
    channels: list[Channel]
    n_channels: int
    n_eeg: int
    sfreq: float
    message: str
    kind: str = "EEG"
    format: str = "float32"


def typed_eeg(labels, n_eeg, sfreq, message, **more):
    channels = [Channel(label, "EEG", "microvolts") for label in labels]
    return Device(channels, len(labels), n_eeg, sfreq, message, **more)


EMOTIV = ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4"]
DSI = "P3 C3 F3 Fz F4 C4 P4 Cz CM A1 Fp1 Fp2 T3 T5 O1 O2 X3 X2 F7 F8 X1 A2 T6 T4".split()  # noqa: SIM905
BIOSEMI = [f"{bank}{n + 1}" for bank, count in (("A", 32), ("EX", 8), ("AUX", 16)) for n in range(count)]

DEVICES = {
    "emotiv": typed_eeg(
        ["Timestamp", "Counter", "Interpolate", *EMOTIV, "HardwareMarker", "Markers"],
        14,
        128,
        "HardwareMarker",
    ),
    "muse": typed_eeg(["TP9", "AF7", "AF8", "TP10", "Right AUX"], 4, 256, "Right AUX"),
    "dsi": typed_eeg([*DSI, "TRG"], 18, 300, "CM, X3, X2, X1"),
    "biosemi": typed_eeg(["Trig1", *BIOSEMI], 32, 2048, "--reference average"),
    "brainamp": typed_eeg(["Fp1", "Fp2", "C3", "C4", "triggerStream"], 4, 500, "triggerStream", format="int16"),
    "unicorn": Device([], 17, 17, 250, "kinds are unknown", kind="Data"),
    "brainflow": Device([], 8, 8, 250, "kinds are unknown", kind="EXG", format="double64"),
}
