"""What given settings mean before there are data: delay, warm-up and chance level."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rtsync import limits
from rtsync.bands import band_edges
from rtsync.core.processor import Processor
from rtsync.dsp.bank import Bank
from rtsync.errors import InputError, log, unheard
from rtsync.measures import MEASURES, null
from rtsync.measures.band import Estimator
from rtsync.measures.plan import BandPlan
from rtsync.settings import Settings, given_or_default

# Above this 95% level, independent channels reach values that most people would read as strong synchrony.
_HOPELESS_PLV = 0.75
_NOISE_CHANNELS, _NOISE_S = 16, 30.0  # They give a simulated level to a few hundredths.
_DEVIATES = ("plv_z", "ciplv_z")
_BY_FORMULA = ("plv", "plv_chance", "ciplv", *_DEVIATES)
# White noise often has no ridge, so its level is far too low: strangers exceed it in over a fifth of windows.
_WITHOUT_LEVEL = ("ridge_plv",)

Level = tuple[float, float]


@dataclass(frozen=True)
class BandDesign:
    """What to expect of one band, as ``design`` gives it.

    The levels are those of independent white noise. Real rhythms are narrower than their band, and read higher.

    Attributes
    ----------
    band : str
        The band's name.
    window : float
        The window's length in seconds.
    filter_length : int
        Taps of the band-pass filter, at the input rate.
    delay : float
        Seconds by which the first measure trails the EEG: the filter's delay plus half the window.
    warm_up : float
        Seconds from the first sample until every measure is valid.
    effective_count : float
        Independent samples in a window.
    chance : float
        The mean PLV.
    level_95 : float
        The PLV that is exceeded in 5% of windows.
    chance_rhythm : float
        The mean PLV of a steady rhythm against the noise: the test pair of Tcheslavski and Beex.
    window_needed : float or None
        The window in seconds at which ``chance`` falls to the level that was asked for, if any was.
    levels : dict of str to (float, float)
        The mean size and the 95% level of PLV, and of each other measure of strength that has them.
    notes : tuple of str
        Those other measures' delays and levels, and the price of ``transition``, in words.

    Examples
    --------
    >>> (alpha,) = rtsync.design(250.0)
    >>> round(alpha.delay, 1), round(alpha.level_95, 1)
    (1.7, 0.5)
    """

    band: str
    window: float
    filter_length: int
    delay: float
    warm_up: float
    effective_count: float
    chance: float
    level_95: float
    chance_rhythm: float
    window_needed: float | None
    levels: dict[str, Level]
    notes: tuple[str, ...]


def design(sfreq: float, settings: Settings | None = None, *, chance: float | None = None) -> list[BandDesign]:
    """Work out the delay, the warm-up and the chance level of settings, before there is any EEG.

    Parameters
    ----------
    sfreq : float
        The amplifier's sampling rate in Hz.
    settings : Settings, optional
        The bands, windows, filter and measures. By default, PLV in alpha over 2 s.
    chance : float, optional
        A mean PLV by chance, between 0 and 1, for which to find the window.

    Returns
    -------
    list of BandDesign
        One for each band.

    Examples
    --------
    >>> (alpha,) = rtsync.design(500.0, chance=0.2)
    >>> round(alpha.chance, 2), round(alpha.window_needed)
    (0.25, 3)
    """
    if chance is not None and not 0 < chance < 1:
        raise InputError(f"a chance level lies between 0 and 1, not {chance:g}: try 0.2")
    return _designs(trial_processor(sfreq, given_or_default(settings)), chance)


def announce(proc: Processor) -> list[BandDesign]:
    """Tell the user what a processor is about to do, and what chance will look like."""
    layout = proc.origin.layout
    log.info(
        "%d channels at %g Hz give %d pairs, %.4g frames a second",
        len(layout.ch_names), proc.sfreq, len(layout.pairs), proc.rate,
    )  # fmt: skip
    designs = _designs(proc, None)
    for one in designs:
        log.info(
            "%s: window %.4g s, delay %.2f s; by chance PLV is about %.2f, and above %.2f in 5%% of windows",
            one.band, one.window, one.delay, one.chance, one.level_95,
        )  # fmt: skip
        for note in one.notes:
            log.info("%s, %s", one.band, note)
        warn_if_hopeless(one)
    return designs


def warn_if_hopeless(one: BandDesign) -> None:
    if one.level_95 > _HOPELESS_PLV:
        log.warning(
            "%s: these settings cannot tell high synchrony from low: lengthen --window or widen the band "
            "(rtsync design --chance 0.2 says how far)", one.band,
        )  # fmt: skip


def trial_processor(sfreq: float, settings: Settings, n_channels: int = 2) -> Processor:
    """A processor with these settings on made-up channels."""
    return Processor(sfreq, [str(index) for index in range(n_channels)], settings.unwired())


def _designs(proc: Processor, chance: float | None) -> list[BandDesign]:
    designs = []
    for index, band in enumerate(proc.bands):
        plan = proc.plans[index]
        model = null.NoiseModel(plan.bank)
        count = model.effective_count(plan.window)
        against_rhythm = model.effective_count(plan.window, (plan.low + plan.high) / 2)
        mean, mean_rhythm = null.mean_plv(np.array([count, against_rhythm])).tolist()
        level = null.plv_at(0.05, count)
        levels = {"plv": (mean, level), **_simulated_levels(proc.sfreq, band, proc.settings, _to_simulate(plan))}
        if {"ciplv", "ciplv_p"} & {*plan.measures}:
            levels["ciplv"] = null.ciplv_level(count)
        levels |= {measure: null.Z_LEVEL for measure in plan.measures if measure in _DEVIATES}
        estimators = {measure: each[index] for measure, each in proc.estimators.items()}
        notes = tuple(filter(None, (_note(measure, e, levels) for measure, e in estimators.items())))
        notes += () if plan.transition is None else (_price_of_edges(plan),)
        designs.append(
            BandDesign(
                band, plan.seconds, plan.bank.length, float(proc.delay[index]),
                max(estimator.warm_up for estimator in estimators.values()), count, mean, level, mean_rhythm,
                None if chance is None else _window_for(chance, model.effective_count, proc.sfreq, band),
                levels, notes,
            )
        )  # fmt: skip
    return designs


def _note(measure: str, estimator: Estimator, levels: dict[str, Level]) -> str:
    """What there is to say of a measure beyond what is said of PLV, or nothing."""
    facts, kind = [], MEASURES[measure]
    if measure == "ciplv_p":
        facts.append(f"under 0.05 where ciplv is above {levels['ciplv'][1]:.2f}, or more for a narrow rhythm")
    elif measure in _WITHOUT_LEVEL:
        facts.append("its chance level depends on the rhythm, so test pairs with plv_p")
    elif measure in levels and measure != "plv":
        typical, high = levels[measure]
        distance = f" from {kind.centre:g}" * kind.directed
        facts.append(f"by chance about {typical:.2f}{distance}, and above {high:.2f} in 5% of windows")
    facts += [estimator.note] * bool(estimator.note)
    return f"{measure}: delay {estimator.delay:.2f} s; {'; '.join(facts)}" if facts else ""


def _price_of_edges(plan: BandPlan) -> str:
    """What ``transition`` gains and what it costs, against the usual filter."""
    own, usual = plan.bank, replace(plan, transition=None).bank
    return (
        f"edges of {plan.edge_width:.3g} Hz: the filter's delay is {own.delay:.2f} s in place of {usual.delay:.2f} s, "
        f"and it lets in {_let_in(own)} Hz in place of {_let_in(usual)} Hz"
    )


def _let_in(bank: Bank) -> str:
    """The frequencies of which a filter passes more than a tenth of the amplitude."""
    size = 1 << (16 * bank.length).bit_length()
    gains = np.abs(np.fft.fft(bank.impulse_response(), size)[: size // 2])
    passed = np.flatnonzero(gains > 0.1 * gains.max()) * bank.sfreq / size
    return f"{passed[0]:.1f}-{passed[-1]:.1f}"


def _to_simulate(plan: BandPlan) -> tuple[str, ...]:
    """The measures of strength that have no formula."""
    return tuple(
        name
        for name in plan.measures
        if name not in _BY_FORMULA + _WITHOUT_LEVEL
        and MEASURES[name].scale in ("strength", "signed")
        and not MEASURES[name].relative
        and not plan.unsuited(name)
    )


@lru_cache(maxsize=64)
def _simulated_levels(sfreq: float, band: str, settings: Settings, measures: tuple[str, ...]) -> dict[str, Level]:
    """Levels from seeded noise through the processor itself."""
    if not measures:
        return {}
    window = settings.window_of(band)
    # Halving the rate keeps the dyadic sub-bands where they are.
    while settings.filter != "paper" and sfreq >= max(1024, 16 * band_edges(band)[1], 200 / window):
        sfreq /= 2
    plain = settings.replace(
        bands=[band], window=window, band_windows=(), measures=measures, rate=max(min(1 / window, 2.0), 1e-3)
    )
    random, parts = np.random.default_rng(0), []
    with unheard():  # The real processor has given its warnings.
        proc = trial_processor(sfreq, plain, _NOISE_CHANNELS)
    for _ in range(math.ceil((proc.warm_up + max(_NOISE_S, window)) * proc.rate)):
        parts.append(proc.push(random.standard_normal((proc.hop, _NOISE_CHANNELS))))
    levels = {}
    for measure in measures:
        values = MEASURES[measure].strength(np.concatenate([frames[measure] for frames in parts]))
        values = values[np.isfinite(values)]
        levels[measure] = (float(values.mean()), float(np.quantile(values, 0.95))) if len(values) else (math.nan,) * 2
    return levels


def _window_for(chance: float, effective_count: Callable[[int], float], sfreq: float, band: str) -> float:
    windows = range(limits.MIN_WINDOW_SAMPLES, int(limits.MAX_WINDOW * sfreq) + 1)
    place = bisect.bisect_left(windows, null.count_for(chance), key=effective_count)
    if place == len(windows):
        raise InputError(
            f"{band} reaches a chance level of {chance:g} in no window up to {limits.MAX_WINDOW:g} s: "
            "widen the band, or accept a higher level"
        )
    return windows[place] / sfreq
