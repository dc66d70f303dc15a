"""The two-stage form that all filters take, and the design steps that they share.

Stage one is a real low-pass at the input rate. Stage two is one or more complex filters whose taps lie
``spacing`` samples apart. Together they are an exact FIR filter at the input rate that costs little, since
each stage is evaluated only at the instants that the next one needs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError

Span = tuple[float, float]
Taps = NDArray[np.complex128]

_LOWEST_RATE = 40.0
_ANTI_ALIAS_DB = 90.0
_MAX_BANK_TAPS = 20_000_000


@dataclass(frozen=True)
class Bank:
    """Filters that share stage one. ``second`` is ``(n_filters, n_taps)``."""

    sfreq: float
    first: NDArray[np.float64]
    second: NDArray[np.complex64]
    spacing: int
    centre: float | None = None
    """Where the delay of a minimum-phase filter is stated, in Hz."""

    @property
    def length(self) -> int:
        """Taps at the input rate."""
        return len(self.first) + (self.second.shape[1] - 1) * self.spacing

    def impulse_response(self, index: int = 0) -> Taps:
        taps = np.zeros(self.length, np.complex128)
        for place, tap in enumerate(self.second[index].astype(np.complex128)):
            taps[place * self.spacing :][: len(self.first)] += tap * self.first
        return taps

    @property
    def delay(self) -> float:
        """The group delay in seconds: at ``centre`` if there is one, else that of linear phase."""
        if self.centre is None:
            return (self.length - 1) / 2 / self.sfreq
        total = 0.0
        for taps, spacing in ((self.first, 1), (self.second[0], self.spacing)):
            times = np.arange(len(taps)) * spacing / self.sfreq
            turned = taps * np.exp(-2j * np.pi * self.centre * times)
            total += float(np.real(turned @ times / turned.sum()))
        return total


def mains_lines(mains: float | None, below: float) -> list[float]:
    """Mains and its harmonics under a frequency. ``None`` stands for both 50 and 60 Hz, and 0 for none."""
    bases = (50.0, 60.0) if mains is None else (mains,) if mains else ()
    return sorted({base * k for base in bases for k in range(1, math.ceil(below / base))})


def spacing_for(sfreq: float, rate: float) -> int:
    """The widest tap spacing, a power of two or three times one, that keeps at least ``rate``."""
    most = max(1, int(sfreq / max(rate, _LOWEST_RATE)))
    power = 1 << (most.bit_length() - 1)
    return power * 3 // 2 if power > 1 and power * 3 // 2 <= most else power


def kaiser_window(decibels: float, transition: float) -> NDArray[np.float64]:
    """The window of odd length for a stop band of ``decibels`` and a transition in cycles a sample."""
    half = math.ceil((decibels - 7.95) / (14.357 * transition) / 2)
    excess = decibels - 21
    beta = 0.1102 * (decibels - 8.7) if decibels > 50 else 0.5842 * excess**0.4 + 0.07886 * excess
    return np.kaiser(2 * half + 1, beta)


def minimum_phase(taps: NDArray) -> Taps:
    """The filter of the same magnitude and length with the least delay, from the folded cepstrum."""
    size = 1 << max(16, (64 * len(taps)).bit_length())
    magnitude = np.abs(np.fft.fft(taps, size))
    cepstrum = np.fft.ifft(np.log(np.maximum(magnitude, 1e-8 * magnitude.max())))
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    return np.fft.ifft(np.exp(np.fft.fft(cepstrum)))[: len(taps)]


def response_errors(taps: NDArray, rate: float, passes: Sequence[Span], transition: float) -> Span:
    """The worst deviation from 1 in ``passes``, and the worst gain more than ``transition`` from them."""
    size = 1 << (16 * len(taps)).bit_length()
    gain, frequencies = np.abs(np.fft.fft(taps, size)), np.fft.fftfreq(size, 1 / rate)
    distance = np.min([np.maximum(low - frequencies, frequencies - high) for low, high in passes], axis=0)
    ripple = np.abs(gain[distance <= 0] - 1).max(initial=0)
    return float(ripple), float(gain[distance >= transition].max(initial=0))


def anti_alias(sfreq: float, spacing: int, top: float, minimum: bool = False) -> NDArray[np.float64]:
    """Stage one: flat up to ``top`` Hz, and shut wherever stage two repeats its response."""
    if spacing == 1:
        return np.ones(1)
    transition = sfreq / spacing - 2 * top
    window = kaiser_window(_ANTI_ALIAS_DB, transition / sfreq)
    taps = window * np.sinc((np.arange(len(window)) - len(window) // 2) / spacing)
    taps /= taps.sum()
    if minimum:
        taps = minimum_phase(taps).real
    if max(response_errors(taps, sfreq, [(-top, top)], transition)) > 1e-3:
        raise InputError(f"no sound filter was found for {top:g} Hz at {sfreq:g} Hz: change the band")
    return taps


def null_hum(taps: Taps, rate: float, lines: Sequence[float], drift: int = 4) -> Taps:
    """The nearest filters with a zero of order ``drift`` at 0 Hz, and a triple one at both signs of each line.

    Order 4 takes out any offset or drift up to a cubic exactly. The notches are wide enough for slow waves
    and for mains that wanders.
    """
    place = np.linspace(-1, 1, taps.shape[-1])
    turn = 2j * np.pi * np.arange(taps.shape[-1]) / rate
    zeros = [(0.0, drift), *((sign * line, 3) for line in lines for sign in (1, -1))]
    basis = np.array([place**power * np.exp(turn * f) for f, order in zeros for power in range(order)]).T
    return taps - (basis @ np.linalg.lstsq(basis, taps.T, rcond=1e-10)[0]).T


def assemble(sfreq: float, first: NDArray[np.float64], second: Taps, spacing: int) -> Bank:
    """Join the stages, moving one of stage two's zeros at 0 Hz into stage one.

    Stage one runs in float64, so it then removes any offset before a value is rounded to float32.
    """
    pad = np.zeros(spacing)
    differenced = np.concatenate([first, pad]) - np.concatenate([pad, first])
    integrated = np.cumsum(np.atleast_2d(second), axis=1)[:, :-1]
    return Bank(sfreq, differenced, integrated.astype(np.complex64), spacing)


def smooth_bank(
    sfreq: float,
    gains: Callable[[NDArray[np.float64]], NDArray[np.float64]],
    span: Span,
    mains: float | None,
    oversampling: float = 3.0,
    finest: float = math.inf,
) -> Bank:
    """Linear-phase filters with the given smooth responses, free of offsets, drift and mains.

    ``gains`` maps positive frequencies to ``(n_filters, n_frequencies)``. ``span`` is the lowest frequency
    that matters and the frequency above which every gain is negligible. ``finest`` is the deviation in Hz of
    the narrowest peak, if that is far less than the lowest frequency.
    """
    low, top = span
    spacing = spacing_for(sfreq, oversampling * top)
    rate = sfreq / spacing
    size = 1 << int(rate * max(8.0, 40 / low, 2 / finest)).bit_length()
    if len(gains(np.array([low]))) * size > _MAX_BANK_TAPS:
        raise InputError("the band needs too many long wavelets: narrow it, or raise its low edge or --ridge-step")
    frequencies = np.arange(size // 2) * rate / size
    lines = mains_lines(mains, min(top, sfreq / 2 + 1e-9))
    shape = np.ones(size // 2)
    for centre, width in [(0.0, low / 3), (rate / 2, 2.0), *((line, 2.0) for line in lines)]:
        shape *= (1 - np.exp(-(((frequencies - centre) / width) ** 2))) ** 2
    taps = np.fft.fftshift(np.fft.ifft(2 * gains(frequencies) * shape, size), axes=1)
    envelope = (np.abs(taps) / np.abs(taps).max(axis=1, keepdims=True)).max(axis=0)
    half = size // 2 - max(1, int(np.argmax(envelope > 1e-4)))
    taps = null_hum(taps[:, size // 2 - half : size // 2 + half + 1], rate, lines)
    return assemble(sfreq, anti_alias(sfreq, spacing, top), taps, spacing)
