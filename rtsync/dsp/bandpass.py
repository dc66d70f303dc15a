"""Design of the analytic band-pass filter: a Hilbert transformer and a band-pass, fused."""

import warnings
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rtsync.dsp import bank
from rtsync.dsp.bank import Bank, Span
from rtsync.errors import InputError, is_heard

_PASS_RIPPLE = 0.03
_STOP_GAIN = 0.013
_TRANSITION = 1.8
_NOTCH_HALF_WIDTH = 0.5
_NARROWEST_TRANSITION = 0.25
_WIDEST_TRANSITION = 0.85  # As a share of the band's low edge, which leaves room for the zeros at 0 Hz.
_OVERSAMPLING = 5.4  # Stage two's rate, in units of the highest frequency that it passes.
_QUICK_OVERSAMPLING = 20.0  # Where every millisecond counts: stage one's delay falls as that rate rises.
_MAX_TAPS = 200_000


def check_nyquist(sfreq: float, low: float, high: float) -> None:
    if high > sfreq / 2 - _NARROWEST_TRANSITION:
        raise InputError(
            f"the band {low:g}-{high:g} Hz is not below the Nyquist frequency, {sfreq / 2:g} Hz: "
            "choose a lower band or sample faster"
        )


def design_band(
    sfreq: float, low: float, high: float, kind: str, mains: float | None, transition: float | None = None
) -> Bank:
    """The filter of one band. A sinusoid of amplitude 1 in the band comes out as a phasor of modulus 1.

    ``transition`` is the width of its edges in Hz, as far as ``allowed_transition`` grants it.
    """
    check_nyquist(sfreq, low, high)
    if kind == "paper":
        return _paper(sfreq, low, high)
    width = (
        transition_width(low, high) if transition is None else allowed_transition(sfreq, low, high, mains, transition)
    )
    return _sized(sfreq, low, high, kind == "minimum", mains, width)


def warn_if_unsuited(sfreq: float, low: float, high: float) -> None:
    """Warn where the paper's 51 Hilbert taps do not cover the band."""
    if is_heard() and (low / sfreq < 0.04 - 1e-9 or high / sfreq > 0.46 + 1e-9):
        warnings.warn(
            f"the paper's filter suits only {0.04 * sfreq:g}-{0.46 * sfreq:g} Hz at this sampling rate, "
            f"not {low:g}-{high:g} Hz: use --filter linear",
            stacklevel=2,
        )


def transition_width(low: float, high: float) -> float:
    """1.8 Hz, but less for a narrow or slow band and more for a fast one."""
    return min(max(_TRANSITION, low / 10), max(high - low, _NARROWEST_TRANSITION), _WIDEST_TRANSITION * low)


def allowed_transition(sfreq: float, low: float, high: float, mains: float | None, wanted: float) -> float:
    """The width nearest to ``wanted`` at which the edges keep clear of 0 Hz, the mains and the Nyquist frequency."""
    narrowest = min(_NARROWEST_TRANSITION, transition_width(low, high))
    if wanted < narrowest:
        raise InputError(
            f"a transition of {wanted:g} Hz would delay the band {low:g}-{high:g} Hz by {1 / wanted:.0f} s or more: "
            f"give --transition at least {narrowest:.3g}"
        )
    width = min(wanted, _WIDEST_TRANSITION * low, sfreq / 2 - high)
    for line in bank.mains_lines(mains, high + width + _NOTCH_HALF_WIDTH):
        room = max(low - line, line - high) - _NOTCH_HALF_WIDTH
        width = min(width, max(room, _TRANSITION))
    return width


def _pass_bands(
    sfreq: float, low: float, high: float, mains: float | None, transition: float
) -> tuple[list[Span], float]:
    """The flat parts of the band between the mains notches, and the transition width.

    About a fifth of each outer transition lies inside the band, which puts its edges near -1 dB. Flat right to
    the edges, the filter would take in so much of the neighbouring rhythms that pairs rank differently.
    """
    transition = min(transition, sfreq / 2 - high)
    inset = 0.22 * min(transition, high - low)
    low, high = low + inset, high - inset
    reach = transition + _NOTCH_HALF_WIDTH
    lines = [line for line in bank.mains_lines(mains, high + reach) if line > low - reach]
    if lines:
        transition = min(transition, _TRANSITION)
        reach = transition + _NOTCH_HALF_WIDTH
    starts = [low, *(max(low, line + reach) for line in lines)]
    stops = [*(min(high, line - reach) for line in lines), high]
    return [(start, stop) for start, stop in zip(starts, stops, strict=True) if stop > start], transition


@lru_cache(maxsize=64)
def _sized(sfreq: float, low: float, high: float, minimum: bool, mains: float | None, transition: float) -> Bank:
    """A Kaiser-window design, made longer until its measured response is within bounds."""
    passes, transition = _pass_bands(sfreq, low, high, mains, transition)
    if sum(stop - start for start, stop in passes) < 0.4 * (high - low):
        raise InputError(
            f"the band {low:g}-{high:g} Hz lies on the mains, which is removed: move the band, "
            "or give your own mains frequency with --mains (0 for none)"
        )
    top = passes[-1][1] + transition
    quick = minimum and transition > transition_width(low, high)
    spacing = bank.spacing_for(sfreq, (_QUICK_OVERSAMPLING if quick else _OVERSAMPLING) * top)
    rate = sfreq / spacing
    # Stage one shuts out what lies beyond its transition. Without it, 60 Hz may arrive as an alias.
    reach = max(min(rate - top - 4, 200.0), top + 10) if spacing > 1 else max(sfreq / 2 + 1, 61.0)
    lines = _clear_of(passes, transition, rate, bank.mains_lines(mains, reach))
    for decibels in range(40, 72):
        if decibels / 14 * rate / transition > _MAX_TAPS:
            break
        window = bank.kaiser_window(decibels, transition / rate)
        times = (np.arange(len(window)) - len(window) // 2) / rate
        taps = np.zeros(len(window), np.complex128)
        for start, stop in passes:
            width = stop - start + transition
            taps += window * width / rate * np.sinc(width * times) * np.exp(1j * np.pi * (start + stop) * times)
        taps = bank.null_hum(taps, rate, lines)
        ripple, leak = bank.response_errors(taps, rate, passes, transition)
        if ripple <= _PASS_RIPPLE and leak <= _STOP_GAIN:
            if minimum:
                taps = bank.null_hum(bank.minimum_phase(taps), rate, lines)
                if max(bank.response_errors(taps, rate, passes, transition)) > _PASS_RIPPLE + 0.01:
                    continue
            filters = bank.assemble(sfreq, bank.anti_alias(sfreq, spacing, top, minimum), 2 * taps, spacing)
            widest = max(passes, key=lambda span: span[1] - span[0])
            return replace(filters, centre=sum(widest) / 2) if minimum else filters
    raise InputError(
        f"no sound filter was found for {low:g}-{high:g} Hz at {sfreq:g} Hz: raise the low edge or lower the high"
    )


def _clear_of(passes: list[Span], transition: float, rate: float, lines: list[float]) -> list[float]:
    """The lines that can be nulled without an alias of the null cutting into the band."""
    return [
        line
        for line in lines
        if not any(
            start - transition < alias < stop + transition
            for start, stop in passes
            for alias in (line % rate, -line % rate)
        )
    ]


@lru_cache(maxsize=64)
def _paper(sfreq: float, low: float, high: float) -> Bank:
    """Tcheslavski and Beex's cascade: 51 Hilbert taps and 489 Parks-McClellan taps, at the input rate."""
    from scipy.signal import remez

    offsets = np.arange(-25, 26)
    odd = offsets % 2 == 1
    analytic = (offsets == 0).astype(np.complex128)
    analytic[odd] = 2j / (np.pi * offsets[odd]) * np.kaiser(51, 2.629)[odd]

    start, stop, transition = low / sfreq, high / sfreq, 0.005
    below = [0, start - transition] if start > 1.2 * transition else []
    above = [stop + transition, 0.5] if stop < 0.5 - 1.2 * transition else []
    edges = [*below, start if below else 0, stop if above else 0.5, *above]
    try:
        taps = remez(489, edges, [0] * bool(below) + [1] + [0] * bool(above), fs=1, maxiter=100)
        ripple = bank.response_errors(taps, 1, [(start, stop)], transition)[0]
    except ValueError:
        ripple = np.inf
    if not ripple <= 0.05:
        raise InputError(f"the paper's filter cannot pass {low:g}-{high:g} Hz at {sfreq:g} Hz: use --filter linear")
    return Bank(sfreq, np.ones(1), np.convolve(analytic, taps)[None].astype(np.complex64), 1)


def phasor_step(filters: Bank, bandwidth: float, window: float) -> int:
    """Input samples from one summed phasor to the next.

    Summing R phasors a second in place of all of them costs an rms error near
    ``0.3 * bandwidth / (R**1.5 * sqrt(window))``, which this holds at 0.002.
    """
    return step_for(filters, max((150 * bandwidth / window**0.5) ** (2 / 3), 100 / window))


def step_for(filters: Bank, rate: float) -> int:
    """The longest step that gives at least ``rate`` rows a second.

    It is a multiple or a divisor of the tap spacing, so that stage two finds its inputs on one grid.
    """
    most = max(1, int(filters.sfreq / rate))
    if most >= filters.spacing:
        return most - most % filters.spacing
    return max(step for step in range(1, most + 1) if filters.spacing % step == 0)
