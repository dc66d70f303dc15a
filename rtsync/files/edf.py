"""Recordings in EDF and BDF.

MNE's reader is not used: it resamples every signal to the fastest, tells signals apart by their labels alone, knows
few spellings of a unit, and passes over the pauses of a discontinuous file.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing, log
from rtsync.files.libraries import reading
from rtsync.files.markers.joining import annotated
from rtsync.files.markers.model import ANNOTATIONS, Marker
from rtsync.files.markers.triggers import TriggerReader, is_trigger
from rtsync.files.recording import Recording, block_length
from rtsync.montage.channels import choose_channels
from rtsync.montage.electrodes import Channel
from rtsync.settings import Settings

_MICROVOLTS = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1, "µ": 1, "μ": 1, "micro": 1, "n": 1e-3, "nano": 1e-3}
_UNIT = re.compile(rf"({'|'.join(_MICROVOLTS)})[ -]?v(?:o|ol|olts?)?")  # Eight bytes cut "microvolt" short.
_SHIFT_JIS_MICRO = b"\x83\xca"
_HEADER_BYTES = 256  # Of the file, and then of each signal.
_NOTE_LABELS = ("EDF Annotations", "BDF Annotations")
_NOTES = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d+)?\.?)?\x14([^\x00]*)")
_LEAST_ROUNDING = 0.01  # By which the eight digits of a header's ranges may move a whole number.


def microvolts_in(unit: str) -> float | None:
    """How many microvolts a unit is, or None if it is no known voltage."""
    spelt = _UNIT.fullmatch(unit.strip().lower())
    return float(_MICROVOLTS[spelt[1]]) if spelt else None


class _Signal(NamedTuple):
    """A value is ``gain`` times the stored number, plus ``offset``."""

    label: str
    unit: str
    gain: float
    offset: float
    first: int
    """The place of its first sample in a record."""
    size: int
    """Its samples in a record."""

    @property
    def channel(self) -> Channel:
        return Channel(self.label, "STIM" if is_trigger(Channel(self.label)) else "EEG", self.unit)


class _EdfFile:
    """The header, and the records that follow it, each with a stretch of every signal."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            fixed = file.read(_HEADER_BYTES)
            count = int(_number(fixed[252:256]))
            fields = file.read(_HEADER_BYTES * max(count, 0))
        if count < 1 or len(fields) < _HEADER_BYTES * count:
            raise ValueError("its header is incomplete")

        def field(offset: int, width: int) -> list[bytes]:
            return [fields[offset * count + n * width :][:width] for n in range(count)]

        sizes = [int(_number(size)) for size in field(216, 8)]
        self.signals: list[_Signal] = []
        self._notes: list[_Signal] = []
        ranges = zip(*(field(offset, 8) for offset in (104, 112, 120, 128)), strict=True)
        for n, (label, unit, ends) in enumerate(zip(field(0, 16), field(96, 8), ranges, strict=True)):
            signal = _Signal(_text(label), _text(unit.replace(_SHIFT_JIS_MICRO, b"u")), 1, 0, sum(sizes[:n]), sizes[n])
            if signal.label in _NOTE_LABELS:
                self._notes.append(signal)
            elif signal.size:
                self.signals.append(_calibrated(signal, *map(_number, ends)))
        self.record_seconds = _number(fixed[244:252]) or 1.0
        if min(sizes) < 0 or not 0 < self.record_seconds < np.inf:
            raise ValueError("its header gives no sampling rate")
        if not self.signals:
            raise InputError(f"{path} holds annotations but no EEG: give the recording, and this file as --markers")
        self.is_continuous = fixed[192:197] not in (b"EDF+D", b"BDF+D") or not self._notes
        stated, size = _number(fixed[236:244]), path.stat().st_size
        self._start, self._width = _layout(path, fixed, count, size, stated * sum(sizes))
        self._record_bytes = self._width * sum(sizes)
        self.n_records = (size - self._start) // self._record_bytes
        if not self.n_records:
            raise ValueError("it has no samples")
        if self.n_records < stated:
            log.warning("%s may be cut short: it has %d of its %d records", path, self.n_records, stated)

    def values(self, signals: Sequence[_Signal], start: int, stop: int) -> NDArray[np.float64]:
        """Samples ``start`` to ``stop`` of signals that have one rate, as ``(n_samples, n_signals)``."""
        size = signals[0].size
        records = self._records(start // size, -(-stop // size))
        values = np.empty((len(signals), stop - start))
        for row, signal in zip(values, signals, strict=True):
            parts = self._bytes(records, signal).reshape(-1, self._width)[start % size :][: stop - start]
            wide = np.zeros((len(parts), 4), np.uint8)
            wide[:, -self._width :] = parts
            row[:] = (wide.view("<i4")[:, 0] >> 8 * (4 - self._width)) * signal.gain + signal.offset
        return values.T

    def pieces(self, signal: _Signal) -> Iterator[tuple[NDArray[np.intp], NDArray[np.float64]]]:
        """All of one signal, a few records at a time, with the number of each sample."""
        for records in self._batches():
            start, stop = records.start * signal.size, records.stop * signal.size
            yield np.arange(start, stop), self.values([signal], start, stop)

    def annotations(self) -> tuple[NDArray[np.float64], list[Marker]]:
        """When each record begins, and the annotations, in seconds from the first sample."""
        starts, notes = [], []
        for batch in self._batches() if self._notes else ():
            for record in self._records(batch.start, batch.stop):
                entries = _NOTES.findall(b"\0".join(self._bytes(record, one).tobytes() for one in self._notes))
                tells_start = entries and entries[0][2].startswith(b"\x14")
                starts.append(float(entries[0][0]) if tells_start else np.nan)
                notes += [(at, length, text) for at, length, texts in entries for text in texts.split(b"\x14") if text]
        origin = float(np.nan_to_num(starts[0])) if starts else 0.0
        if self.is_continuous:
            starts = (origin + np.arange(self.n_records) * self.record_seconds).tolist()
        elif np.isnan(starts).any():
            raise ValueError("a record does not say when it begins")
        markers: list[Marker] = []
        for at, length, text in notes:
            words, of_channel, _ = _decoded(text).partition("@@")
            marker = Marker(float(at) - origin, words, float(length or 0), ANNOTATIONS)
            if not (of_channel and marker in markers[-1:]):  # MNE repeats one of some channels, with each after @@.
                markers.append(marker)
        return np.array(starts) - origin, markers

    def _batches(self) -> Iterator[range]:
        step = max(1, block_length(self._record_bytes // self._width) // 8)
        return (range(first, min(first + step, self.n_records)) for first in range(0, self.n_records, step))

    def _records(self, first: int, stop: int) -> NDArray[np.uint8]:
        size, offset = self._record_bytes, self._start + first * self._record_bytes
        with reading(self._path):
            return np.fromfile(self._path, np.uint8, (stop - first) * size, offset=offset).reshape(stop - first, size)

    def _bytes(self, records: NDArray[np.uint8], signal: _Signal) -> NDArray[np.uint8]:
        return records[..., signal.first * self._width : (signal.first + signal.size) * self._width]


def read_edf(path: Path, settings: Settings) -> Recording:
    with reading(path):
        edf = _EdfFile(path)
        starts, markers = edf.annotations()
    size = _size_of_eeg(edf.signals)
    own_sfreq = size / edf.record_seconds
    sfreq = settings.sfreq or own_sfreq
    stretch = own_sfreq / sfreq if edf.is_continuous else 1.0
    markers = [marker._replace(time=marker.time * stretch, duration=marker.duration * stretch) for marker in markers]

    def seconds(samples: NDArray, per_record: int = size) -> NDArray[np.float64]:
        rate = sfreq * per_record / size
        return samples / rate if edf.is_continuous else starts[samples // per_record] + samples % per_record / rate

    signals = [_with_codes(edf, one) if is_trigger(one.channel) else _in_microvolts(one) for one in edf.signals]
    used, others = [one for one in signals if one.size == size], [one for one in signals if one.size != size]
    for signal in (one for one in others if is_trigger(one.channel)):
        reader = TriggerReader({0: signal.label}, sfreq * signal.size / size, settings.trigger_mask)
        for samples, codes in edf.pieces(signal):
            markers += reader.read(codes, seconds(samples, signal.size))
        markers += reader.finish()
    if left_out := [one.label for one in others if not is_trigger(one.channel)]:
        log.info("left out, as sampled at another rate: %s", listing(left_out))
    n_samples = edf.n_records * size
    end = float(seconds(np.array(n_samples - 1))) + 1 / sfreq
    return annotated(
        path.name.partition(".")[0] or path.name, sfreq, [signal.channel for signal in used], n_samples,
        lambda start, stop: edf.values(used, start, stop),
        [marker for marker in markers if marker.time + marker.duration >= 0 and marker.time <= end],
        stamps=None if edf.is_continuous else seconds,
    )  # fmt: skip


def _layout(path: Path, fixed: bytes, n_signals: int, file_bytes: int, n_values: float) -> tuple[int, int]:
    """Where the records start, and the bytes of a value. Some writers misstate either, so the file's size decides."""
    starts = [_HEADER_BYTES * (n_signals + 1), *map(int, re.findall(rb"\d+", fixed[184:192]))]
    widths = (3, 2) if fixed[0] == 0xFF or path.suffix.lower() == ".bdf" else (2, 3)
    layouts = list(product(starts, widths))
    return next(((start, width) for start, width in layouts if start + width * n_values == file_bytes), layouts[0])


def _size_of_eeg(signals: list[_Signal]) -> int:
    """The samples in a record that most of the EEG has."""
    verdicts = choose_channels([Channel(s.label, "", s.unit) for s in signals], Settings()).verdicts
    used = [(signal, verdict) for signal, verdict in zip(signals, verdicts, strict=True) if verdict.used]
    eeg = [signal for signal, verdict in used if not verdict.doubtful] or [signal for signal, _ in used]
    return Counter(signal.size for signal in eeg or signals).most_common(1)[0][0]


def _calibrated(signal: _Signal, low: float, high: float, stored_low: float, stored_high: float) -> _Signal:
    gain = ((high - low) or 1) / ((stored_high - stored_low) or 1)  # Some writers leave a range empty.
    return signal._replace(gain=gain, offset=low - stored_low * gain)


def _in_microvolts(signal: _Signal) -> _Signal:
    factor = microvolts_in(signal.unit)
    if factor is None:
        return signal
    return signal._replace(unit="microvolts", gain=signal.gain * factor, offset=signal.offset * factor)


def _with_codes(edf: _EdfFile, signal: _Signal) -> _Signal:
    """Some writers give a trigger signal the EEG's calibration. If that yields no codes, the stored numbers are."""
    calibration = signal.gain, signal.offset
    like_eeg = calibration in {(other.gain, other.offset) for other in edf.signals if not is_trigger(other.channel)}
    if calibration == (1, 0) or not (like_eeg or signal.label.lower() == "status"):
        return signal
    levels = np.unique(np.concatenate([np.unique(values) for _, values in edf.pieces(signal)]))
    whole = np.rint(levels)
    if len(set(whole)) == len(levels) and np.abs(levels - whole).max() <= max(abs(signal.gain), _LEAST_ROUNDING):
        return signal
    return signal._replace(gain=1, offset=0)


def _number(field: bytes) -> float:
    return float(_text(field).replace(",", ".") or 0)


def _text(field: bytes) -> str:
    """A field of the header. Programs in C end it with a NUL, and may leave anything after that."""
    return _decoded(field.lstrip(b"\0 ").partition(b"\0")[0]).strip()


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
