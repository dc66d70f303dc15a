"""Marks blinks, muscle and jolts: moments when a channel has far more power than usual, below or above the rhythms.

Each channel is judged against its own recent median, so there is no calibration and no unit. The power is taken
after the spatial map, so an artefact is marked in the channels that it really reaches.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtsync.dsp import bank
from rtsync.dsp.analytic import AnalyticSignal, Map, Unmapped
from rtsync.intake.samples import LONGEST_STEP_SECONDS, Intake
from rtsync.kernels import simd
from rtsync.kernels.jit import F32x1, F32x2, F32x3, I64x1, I64x2, kernel
from rtsync.kernels.ring import COMPLEX, Memory, ring_rows
from rtsync.kernels.simd import LANES


class Kind(NamedTuple):
    """One kind of artefact. Frequencies are in Hz, and times in seconds."""

    low: float
    high: float
    typical: float
    """Where most of its power lies, and so where the filter's delay counts."""
    steepness: int
    """The order of the filter's lower edge."""
    span: float
    """Over which the rms is taken."""
    factor: float
    """Times the channel's median rms, above which a moment is marked."""
    filter_length: float
    step: float
    """From one judgement to the next."""


SLOW = Kind(1.0, 5.0, typical=1.7, steepness=2, span=0.2, factor=4.0, filter_length=1.0, step=0.025)
"""Blinks and jolts."""
FAST = Kind(30.0, 90.0, typical=34.0, steepness=12, span=0.25, factor=3.0, filter_length=0.4, step=0.0125)
"""Muscle."""

_RESOLUTION_S = 0.025  # Between the moments of a window that are looked up: well under the briefest artefact.
_MEMORY_S = 30.0  # Over which the median is taken, so that even frequent blinks are the exception.
_NOTED_EVERY_S = 0.25  # Between the values of which it is taken. Closer ones would overlap.
_NOTES_TO_A_MEDIAN = 4  # The median changes slowly, and sorting is dear.
_FEW_NOTES = 3  # With so few, the limit is doubled.
_NOTCH_WIDTH_HZ = 4.0  # A narrower notch at the mains would ring for longer than the filter is.
_UPPER_STEEPNESS = 7  # Enough to keep a strong alpha rhythm out of the slow band.
_SKIRT = 1.35  # Times the upper edge, beyond which little passes.
_LEAST_GAIN = 3e-3  # A deeper stop band would cost delay.
_HIGHEST_OF_SFREQ = 0.45  # It leaves room for the upper edge below the Nyquist frequency.
_NARROWEST_RATIO = 1.15  # A kind whose edges are closer than this is not looked for.
_WORD_BITS = 63  # What an int64 holds without its sign.


@lru_cache(maxsize=16)
def _design(sfreq: float, kind: Kind, mains: float | None) -> bank.Bank:
    """A minimum-phase filter with Butterworth's shape, so that an artefact is known as early as can be."""
    top = _SKIRT * kind.high
    spacing = bank.spacing_for(sfreq, 2.7 * top)
    rate = sfreq / spacing
    lines = bank.mains_lines(mains, top + 10)
    length = round(kind.filter_length * rate)
    gains = _gains(kind, rate, lines)
    taps = bank.minimum_phase(np.fft.fftshift(np.fft.ifft(gains)))[:length]
    taps *= np.minimum(1, np.linspace(3, 0, length))  # The last third fades out.
    # A fourfold zero at 0 Hz, as the bands have, would reach far into the blinks' band.
    taps = bank.null_hum(taps, rate, lines, drift=2)
    first = bank.anti_alias(sfreq, spacing, top, minimum=True)
    return replace(bank.assemble(sfreq, first, 2 * taps, spacing), centre=kind.typical)


def _gains(kind: Kind, rate: float, lines: list[float]) -> NDArray[np.float64]:
    """The response that is aimed at, in the order of an FFT. It passes positive frequencies only."""
    frequencies = np.maximum(np.fft.fftfreq(1 << math.ceil(math.log2(8 * rate)), 1 / rate), 1e-3)
    below = 1 + (kind.low / frequencies) ** (2 * kind.steepness)
    above = 1 + (frequencies / kind.high) ** (2 * _UPPER_STEEPNESS)
    gains = 1 / np.sqrt(below * above)
    aliases = [abs(line - rate * round(line / rate)) for line in lines]
    for notch in (*aliases, rate / 2):
        gains *= 1 - np.exp(-(((frequencies - notch) / _NOTCH_WIDTH_HZ) ** 2))
    return np.maximum(gains, _LEAST_GAIN)


class _Detector:
    """Judges one kind. ``flags`` is a ring with a row for each of the signal's, and a bit for each channel."""

    def __init__(self, kind: Kind, filters: bank.Bank, intake: Intake, spatial: Map, memory: Memory) -> None:
        sfreq = filters.sfreq
        step = filters.spacing * max(1, round(kind.step * sfreq / filters.spacing))
        self._span = max(2, round(kind.span * sfreq / step))
        self.signal = AnalyticSignal(intake, filters, step, self._span * step, spatial, memory)
        self.delay_samples = filters.delay * sfreq + (self._span - 1) * step / 2
        """Samples from a moment to the row that judges it."""
        blocks = self.signal.values.shape[1]
        self.flags = memory.zeros((self.signal.values.shape[2], blocks), np.int64)
        self._factor = kind.factor
        self._note_every = max(1, round(_NOTED_EVERY_S * sfreq / step))
        self._notes = np.full((round(_MEMORY_S / _NOTED_EVERY_S), blocks * LANES), np.nan, np.float32)
        self._limits = np.full(blocks * LANES, np.inf, np.float32)
        self._rows = self._noted = 0
        # This filter's largest taps come first, so a lost packet reaches them before it is filled.
        intake.on_repair.append(self._redo)

    def advance(self, count: int) -> None:
        signal = self.signal
        signal.advance(count)
        _judge(
            signal.values[0], signal.good_from, self._span, self._limits, self.flags,
            self._notes, self._note_every, self._rows, signal.rows,
        )  # fmt: skip
        self._rows, noted = signal.rows, signal.rows // self._note_every
        early = noted < len(self._notes) // 4
        if noted >= self._noted + (1 if early else _NOTES_TO_A_MEDIAN):
            self._noted = noted
            ordered, known = np.sort(self._notes, axis=0), np.count_nonzero(self._notes > 0, axis=0)
            median = ordered[np.maximum(known - 1, 0) // 2, np.arange(len(known))]
            # The median of a few notes may be low by chance, so the limit starts higher.
            caution = 1 + (_FEW_NOTES / np.maximum(known, 1)) ** 2
            self._limits[:] = np.where(known > 1, self._factor * caution * median, np.inf)

    def remember(self, keep: int, memory: Memory) -> None:
        rows = ring_rows(keep // self.signal.step + self.signal.values.shape[2])
        if rows > len(self.flags):
            self.flags = memory.zeros((rows, self.flags.shape[1]), np.int64)

    def _redo(self, sample: int) -> None:
        self.signal.redo(sample)
        self._rows = min(self._rows, self.signal.rows)


class Artefacts:
    """The stage that marks every channel of a spatial map."""

    def __init__(self, intake: Intake, sfreq: float, mains: float | None, spatial: Map, memory: Memory) -> None:
        kinds = [kind._replace(high=min(kind.high, _HIGHEST_OF_SFREQ * sfreq)) for kind in (SLOW, FAST)]
        self._detectors = [
            _Detector(kind, _design(sfreq, kind, mains), intake, spatial, memory)
            for kind in kinds
            if kind.high > _NARROWEST_RATIO * kind.low
        ]
        self.delay_samples = max((detector.delay_samples for detector in self._detectors), default=0.0)
        """Samples after which a moment has been judged. Until then it counts as the newest that has."""
        self.count = 0
        self._sfreq, self._n_channels, self._memory = sfreq, spatial.n_outputs, memory

    def remember(self, keep: int) -> None:
        """Before the first sample, ask for the marks of at least so many samples to be kept."""
        for detector in self._detectors:
            detector.remember(keep, self._memory)

    def advance(self, count: int) -> None:
        self.count = count
        for detector in self._detectors:
            detector.advance(count)

    def clean_shares(self, end: float, length: int, first: I64x1, second: I64x1, out: F32x1) -> None:
        """Write each pair's share of the ``length`` samples before ``end`` in which neither channel is marked."""
        n_moments = math.ceil(length / (_RESOLUTION_S * self._sfreq))
        _unmarked(self.marks(end - length, length / n_moments, n_moments), n_moments, first, second, out)

    def marks(self, start: float, spacing: float, n_moments: int) -> NDArray[np.int64]:
        """Words for each channel, with a bit for each stretch of ``spacing`` samples from ``start``."""
        words = np.zeros((self._n_channels, -(-n_moments // _WORD_BITS)), np.int64)
        for detector in self._detectors:
            step, newest = detector.signal.step, detector.signal.rows - 1
            _collect(
                detector.flags,
                newest,
                (start + spacing / 2 + detector.delay_samples) / step,
                spacing / step,
                n_moments,
                words,
            )
        return words


class ArtefactFinder:
    """The same marks for EEG that no processor sees, sample by sample. They trail the input by ``delay`` seconds."""

    def __init__(self, sfreq: float, n_channels: int, mains: float | None = None) -> None:
        memory = Memory()
        self._step = min(_WORD_BITS, math.ceil(LONGEST_STEP_SECONDS * sfreq))
        self._intake = Intake(sfreq, n_channels, round(sfreq), memory)
        self._artefacts = Artefacts(self._intake, sfreq, mains, Unmapped(n_channels), memory)
        self._delay_samples = math.ceil(self._artefacts.delay_samples + SLOW.step * sfreq)
        self.delay = self._delay_samples / sfreq

    def push(self, chunk: ArrayLike) -> NDArray[np.bool_]:
        """``(n_samples, n_channels)`` values in, and as many marks out."""
        samples = np.ascontiguousarray(chunk, np.float64)
        marked = np.zeros(samples.shape, np.bool_)
        for start in range(0, len(samples), self._step):
            length = min(self._step, len(samples) - start)
            self._intake.feed(samples, start, start + length)
            self._artefacts.advance(self._intake.count)
            words = self._artefacts.marks(self._intake.count - length - self._delay_samples, 1.0, length)
            marked[start : start + length] = words.T >> np.arange(length)[:, None] & 1
        return marked


@kernel
def _judge(
    values: F32x3,
    good_from: I64x1,
    span: int,
    limits: F32x1,
    flags: I64x2,
    notes: F32x2,
    every: int,
    start: int,
    stop: int,
) -> None:
    """Flag the channels whose rms over ``span`` rows is above their limit, and note the rms now and then."""
    mask = values.shape[1] - 1
    for row in range(start, stop):
        note = row // every % len(notes)
        for block in range(len(values)):
            total = simd.splat(0.0)
            for earlier in range(row - span + 1, row + 1):
                at = (block * values.shape[1] + (earlier & mask)) * COMPLEX
                real, imag = simd.widen(simd.load(values, at)), simd.widen(simd.load(values, at + LANES))
                total = simd.fma(real, real, simd.fma(imag, imag, total))
            rms = simd.sqrt(total / simd.splat(float(span)))
            flags[row & (len(flags) - 1), block] = rms > simd.widen(simd.load(limits, block * LANES))
            if row % every == 0:
                simd.store(notes, note * notes.shape[1] + block * LANES, rms)
        for channel in range(notes.shape[1] if row % every == 0 else 0):
            if channel >= len(good_from) or good_from[channel] > row - span + 1:
                notes[note, channel] = np.nan


@kernel
def _collect(flags: I64x2, newest: int, first_row: float, rows_apart: float, n_moments: int, words: I64x2) -> None:
    for moment in range(n_moments):
        row = min(round(first_row + moment * rows_apart), newest)
        for block in range(flags.shape[1] if row >= 0 else 0):
            flagged = flags[row & (len(flags) - 1), block]
            for lane in range(min(LANES, len(words) - block * LANES) if flagged else 0):
                words[block * LANES + lane, moment // _WORD_BITS] |= (flagged >> lane & 1) << moment % _WORD_BITS


@kernel
def _unmarked(words: I64x2, n_moments: int, first: I64x1, second: I64x1, out: F32x1) -> None:
    for pair in range(len(out)):
        marked = 0
        for word in range(words.shape[1]):
            bits = words[first[pair], word] | words[second[pair], word]
            while bits:
                bits &= bits - 1
                marked += 1
        out[pair] = (n_moments - marked) / n_moments
