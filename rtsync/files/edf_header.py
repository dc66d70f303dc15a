"""What an EDF or BDF file says that MNE does not pass on: units, each signal's rate, gaps and what follows them."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_VOLTS = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_UNIT = re.compile(rf"({'|'.join(_VOLTS)})[ -]?v(?:o|ol|olts?)?")  # Eight bytes cut "microvolt" short.
_SHIFT_JIS_MICROVOLT = b"\x83\xcaV"
_SCALED_BY_MNE = {b"uV": 1e-6, b"\xb5V": 1e-6, _SHIFT_JIS_MICROVOLT: 1e-6, b"mV": 1e-3}
_NOTE_LABELS = ("EDF Annotations", "BDF Annotations")
_NOTES = re.compile(rb"([+-]\d+\.?\d*)(?:\x15[\d.]*)?\x14([^\x00]*)")


def microvolts_in(unit: str) -> float | None:
    """How many microvolts a unit is, or None if it is no known voltage."""
    spelt = _UNIT.fullmatch(unit.strip().lower())
    return 1e6 * _VOLTS[spelt[1]] if spelt else None


class Signal(NamedTuple):
    label: str
    unit_bytes: bytes
    record_samples: int

    @property
    def unit(self) -> str:
        return "uV" if self.unit_bytes == _SHIFT_JIS_MICROVOLT else _decoded(self.unit_bytes).strip(" \0")

    @property
    def to_microvolts(self) -> float | None:
        """What MNE's values must be multiplied by, or None if the unit is no known voltage."""
        spelt = _UNIT.fullmatch(self.unit.lower())
        return 1e6 * (_VOLTS[spelt[1]] / _SCALED_BY_MNE.get(self.unit_bytes, 1.0)) if spelt else None


@dataclass(frozen=True)
class EdfHeader:
    signals: list[Signal]
    """Without those that hold annotations."""
    record_starts: NDArray[np.float64] | None = None
    """The seconds at which each record begins, if the file is discontinuous."""
    notes: tuple[tuple[float, str], ...] = ()
    """The annotations of a discontinuous file, on the clock of ``record_starts``."""

    def without(self, labels: list[str]) -> "EdfHeader":
        return replace(self, signals=[signal for signal in self.signals if signal.label not in labels])


def read_edf_header(path: Path) -> EdfHeader:
    with path.open("rb") as file:
        fixed = file.read(256)
        count = int(fixed[252:256])
        fields = file.read(256 * count)

        def field(offset: int, width: int) -> list[bytes]:
            return [fields[offset * count + n * width :][:width].strip() for n in range(count)]

        labels = [label.decode("latin-1").strip(" \0") for label in field(0, 16)]
        sizes = [int(size.strip(b"\0")) for size in field(216, 8)]
        signals = [signal for signal in map(Signal, labels, field(96, 8), sizes) if signal.label not in _NOTE_LABELS]
        if len(signals) == count or fixed[192:197] not in (b"EDF+D", b"BDF+D"):
            return EdfHeader(signals)

        edges = (3 if fixed[0] == 255 else 2) * np.cumsum([0, *sizes])
        places = [(edges[n], edges[n + 1] - edges[n]) for n, label in enumerate(labels) if label in _NOTE_LABELS]
        starts, notes = [], []
        for record in range(256 * (count + 1), path.stat().st_size - edges[-1] + 1, edges[-1]):
            entries = []
            for offset, size in places:
                file.seek(record + offset)
                entries += _NOTES.findall(file.read(size))
            starts.append(float(entries[0][0]))
            notes += [(float(onset), text) for onset, texts in entries for text in texts.split(b"\x14") if text]
    timed = sorted((onset - starts[0], _decoded(text)) for onset, text in notes)
    return EdfHeader(signals, np.array(starts) - starts[0], tuple(timed))


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
