"""What is known of the exports of particular devices. Most need no line here: a header and a clock are enough."""

import re
from collections.abc import Collection
from typing import NamedTuple


class ExportLayout(NamedTuple):
    """The columns of an export that has no header."""

    first_eeg: int
    eeg_counts: tuple[int, ...]
    """The numbers of channels that the device comes with. Unless the file says, the most that fit are taken."""
    marker_from_clock: int | None = None
    label: str = ""
    ragged: bool = False
    """Whether the rows end in other sensors' values only now and then."""


class Device(NamedTuple):
    """A file is a device's if it fits all of ``suffix``, ``says`` and ``clock_at`` that are given."""

    name: str
    suffix: str = ""
    says: str = ""
    """A pattern for the text above the samples, or for a row of them."""
    clock_at: int | None = None
    """The column of Unix times, in a table with no header that has a counter at ``counter_at``."""
    counter_at: int = 0
    layout: ExportLayout | None = None
    labels: str = ""
    """A pattern whose group is the names of the columns, with spaces between them."""
    sidecar: str = ""
    """The suffix of a file beside this one that gives the rate and the names of the channels."""
    spare: str = ""
    """A pattern for the labels of columns that look like EEG or a clock, and are neither."""
    skips: str = ""
    """A pattern for the lines in which other sensors use the columns of the EEG."""
    sfreq: float | None = None
    to_microvolts: float | None = None
    starts_with_zeros: bool = False
    if_slow: str = ""
    """How to make it record every sample."""


def _brainflow(board: str, sfreq: float, first_eeg: int, n_eeg: int, clock_at: int, counter_at: int = 0) -> Device:
    layout = ExportLayout(first_eeg, (n_eeg,), marker_from_clock=1)
    return Device(board, clock_at=clock_at, counter_at=counter_at, layout=layout, sfreq=sfreq, to_microvolts=1)


DEVICES = (
    Device(
        "OpenBCI GUI",
        says=r"^\W*%.*o(pen)?bci",
        layout=ExportLayout(1, (16, 8, 4), label="EXG Channel {}", ragged=True),
        to_microvolts=1.0,
        starts_with_zeros=True,
    ),
    _brainflow("Ganglion", 200.0, first_eeg=1, n_eeg=4, clock_at=13),
    _brainflow("Unicorn", 250.0, first_eeg=0, n_eeg=8, clock_at=17, counter_at=15),
    _brainflow("Cyton", 250.0, first_eeg=1, n_eeg=8, clock_at=22),
    _brainflow("Cyton and Daisy", 125.0, first_eeg=1, n_eeg=16, clock_at=30),
    Device(
        "Enobio",
        suffix=".easy",
        layout=ExportLayout(0, (32, 20, 8), marker_from_clock=-1),
        sidecar=".info",
        to_microvolts=1e-3,
    ),
    Device("Emotiv TestBench", says=r"^\W*title:.*labels:", labels=r"labels:([^,\n]*)", spare=r"TIME_STAMP_m?s"),
    Device("Mind Monitor", says=r"RAW_TP9", if_slow="in Mind Monitor, set the recording interval to Constant"),
    Device("MuseLab", says=r"^[\d.]+, */muse/", skips=r"/muse/(?!eeg *,)", layout=ExportLayout(2, (4,))),
    Device("Muse Direct", says=r"eeg_6.*drlref_1", spare=r"eeg_[56]"),
    Device("Unicorn Recorder", says=r"validation ?indicator|cnt\W+bat\W+valid", spare=r"delta ?time.*", sfreq=250.0),
)
UNKNOWN = Device("")


def recognise(suffix: str, text: str, clock_at: int | None, counters: Collection[int]) -> Device:
    for device in DEVICES:
        says = re.search(device.says, text, re.IGNORECASE | re.MULTILINE)
        columns_fit = device.clock_at is None or (device.clock_at == clock_at and device.counter_at in counters)
        if says and columns_fit and device.suffix in ("", suffix.lower()):
            return device
    return UNKNOWN
