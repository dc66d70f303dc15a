"""The methods of a comparison, as a paragraph that can be pasted into a paper."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rtsync import __version__
from rtsync.frames import Origin
from rtsync.measures import MEASURES
from rtsync.offline.compare.comparison import Comparison, Described
from rtsync.offline.compare.findings import counted
from rtsync.offline.compare.sections import LAGGED
from rtsync.offline.compare.surrogates import Surrogates
from rtsync.offline.confounds import MUSCLE_BAND, MUSCLE_DB
from rtsync.settings import Settings

_FILTERS = {
    "linear": "linear-phase FIR filter for the analytic signal (Kaiser window",
    "minimum": "minimum-phase FIR filter for the analytic signal (Kaiser window",
    "paper": "Hilbert transformer and a Parks-McClellan band-pass (after Tcheslavski and Beex",
}
_OWN_FILTERS = ("wavelet", "ridge", "emd", "slope")  # The families that divide a band further.


def of_comparison(comparison: Comparison) -> str:
    first, second = comparison.sections[0].series()
    names = [condition.name for condition in comparison.conditions]
    counts = f"{len(first.units)} of {names[0]} and {len(second.units)} of {names[1]}"
    if comparison.span is None:
        units = _joined(
            f"{section.series()[0].block:.1f} s for {section.measure} in {section.band} "
            f"({' and '.join(str(len(series.units)) for series in section.series())} blocks)"
            for section in comparison.sections
        )
        design = f"Each of the two recordings was averaged in consecutive blocks, of {units}."
    elif comparison.design == "blocks":
        design = f"Windows were averaged within each marked block ({counts})."
    else:
        start, stop = comparison.span
        design = (
            f"A trial's value was the mean of the windows that lay wholly within {start:g} to {stop:g} s after its "
            f"cue, allowing for the filter's delay ({counts})."
        )
    dropped = [f"{n} of {one.name} as {why}" for one in comparison.conditions for why, n in one.dropped.items()]
    design += f" Trials were left out: {_joined(dropped)}." if dropped else ""
    columns = " or ".join(dict.fromkeys(section.kind.per for section in comparison.sections))
    lagged = f"{MEASURES[LAGGED].title.lower()} ({LAGGED}) and " * any(one.coupling for one in comparison.sections)
    test = (
        f"For each {columns}, the means of the {'trials' if comparison.design == 'trials' else 'blocks'} were compared "
        "with Welch's two-sided t-test, at a false-discovery rate of 5% (Benjamini-Hochberg) within each measure and "
        f"band. Effect sizes are Hedges' g with 95% intervals. As controls, {lagged}band power were tested alike"
    )
    if comparison.confounds.has_muscle:
        test += (
            f", and a change of over {MUSCLE_DB:g} dB in median {MUSCLE_BAND} Hz power was taken as a sign of muscle"
        )
    return " ".join([*_analysis(comparison.settings, comparison.recordings), design, f"{test}."])


def of_surrogates(result: Surrogates) -> str:
    test = (
        f"The {result.seconds:.0f} s in which all people were recorded were averaged over windows that overlapped by "
        "three quarters. The filtered signals were then shifted circularly against each other by "
        f"{result.n_shifts} evenly spaced amounts, leaving out the windows at the joint. The one-sided p-value is the "
        "rank of the true mean among all means, for all pairs between people together, for each group and for each "
        "pair. Groups and pairs were each corrected for their number by the maximum standardised statistic."
    )
    return " ".join([*_analysis(result.settings, [result.recording], with_rate=False), test])


def _analysis(settings: Settings, recordings: Sequence[Described], with_rate: bool = True) -> Iterator[str]:
    origin, rates = recordings[0].origin, sorted({recording.sfreq for recording in recordings})
    people = f" of {len(settings.people)} people" * bool(settings.people)
    yield (
        f"EEG was analysed with rtsync {__version__}, on {counted(len(origin.channels), 'channel')}{people} "
        f"({', '.join(origin.channels)}) at {_joined(f'{rate:g}' for rate in rates)} Hz, {_reference(settings)}."
    )
    for name, seconds in settings.shifts:
        yield f"As a control, the EEG of {name} was delayed by {seconds:g} s."
    for band, plan in zip(settings.bands, recordings[0].plans, strict=True):
        edges = f", edges {plan.edge_width:.2g} Hz wide" * (settings.filter != "paper")
        named = f" ({band})" * band.isalpha()
        yield (
            f"The band of {plan.low:g}-{plan.high:g} Hz{named} was taken with a {_FILTERS[settings.filter]}, "
            f"{plan.bank.length / plan.sfreq:.2f} s long{edges}), in windows of {plan.seconds:.3g} s."
        )
    if settings.mains != 0 and settings.filter != "paper":
        yield f"Mains at {f'{settings.mains:g}' if settings.mains else '50 and 60'} Hz was removed."
    frame_rates = dict.fromkeys(f"{recording.rate:.3g}" for recording in recordings)
    step = f", {_joined(frame_rates)} times a second" * with_rate
    yield f"The measure{'s were' if len(settings.measures) > 1 else ' was'} {_measures(settings, origin)}{step}."
    if settings.reject is None:
        yield "Windows with flat, clipped or missing data were left out, and those with artefacts were kept."
    else:
        yield (
            "Windows with flat, clipped or missing data were left out, as were those in which automatically detected "
            f"artefacts touched more than {settings.reject:.0%} of the time."
        )


def _reference(settings: Settings) -> str:
    named = {None: "with the reference as recorded", "average": "against the average reference"}
    if settings.reference == "laplacian":
        places = f", positions from {Path(settings.montage).name}" if settings.montage else ""
        text = f"after a surface Laplacian (spherical splines{places})"
    elif isinstance(settings.reference, tuple):
        text = f"against {'the mean of ' * (len(settings.reference) > 1)}{_joined(settings.reference)}"
    else:
        text = named[settings.reference]
    return text + ", and as weighted sums of the electrodes" * bool(settings.spatial)


def _measures(settings: Settings, origin: Origin) -> str:
    texts = []
    for measure in settings.measures:
        kind = MEASURES[measure]
        notes = [measure, f"for {counted(len(origin.layout_of(measure).column_labels), kind.per)}"]
        notes += {"p": ["as the share of windows under 0.05"], "power": ["in dB"]}.get(kind.scale, [])
        notes += ["with filters of its own within the band"] * (kind.family in _OWN_FILTERS)
        notes += [f"ridge {settings.ridge_rank} on a grid of {settings.ridge_step:g} Hz"] * (kind.family == "ridge")
        notes += [f"with the phase of {settings.phase_band}"] * (measure == "pac")
        texts.append(f"the {kind.summary} ({', '.join(notes)})")
    return _joined(texts)


def _joined(texts: Iterable[str]) -> str:
    *others, last = texts
    return f"{', '.join(others)} and {last}" if others else last
