"""What an EDF or BDF header says that MNE does not pass on: units, each signal's rate, and gaps."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class EdfHeader:
    """The lists leave out annotation signals."""

    labels: list[str]
    units: list[str]
    record_samples: list[int]
    record_starts: NDArray[np.float64] | None
    """The seconds at which each record begins, if the file is discontinuous."""


def read_edf_header(path: Path) -> EdfHeader:
    with path.open("rb") as file:
        fixed = file.read(256)
        count = int(fixed[252:256])
        fields = file.read(256 * count).decode("latin-1")

        def field(offset: int, width: int) -> list[str]:
            return [fields[offset * count + n * width :][:width].strip(" \0") for n in range(count)]

        labels, units, sizes = field(0, 16), field(96, 8), [int(size) for size in field(216, 8)]
        notes = [n for n, label in enumerate(labels) if label in ("EDF Annotations", "BDF Annotations")]
        starts = None
        if notes and fixed[192:197] in (b"EDF+D", b"BDF+D"):
            width, first, onsets = 3 if fixed[0] == 255 else 2, 256 * (count + 1), []
            for record in range((path.stat().st_size - first) // (width * sum(sizes))):
                file.seek(first + width * (record * sum(sizes) + sum(sizes[: notes[0]])))
                onsets.append(float(re.split(rb"[\x14\x15]", file.read(32))[0]))
            starts = np.array(onsets) - onsets[0]
    kept = [n for n in range(count) if n not in notes]
    return EdfHeader([labels[n] for n in kept], [units[n] for n in kept], [sizes[n] for n in kept], starts)
