"""The processor: chunks of EEG in, frames out. It knows nothing of LSL, files, Qt or the wall clock."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from importlib import import_module
from numbers import Integral
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtsync import limits
from rtsync.bands import band_edges, band_name
from rtsync.dsp import bandpass
from rtsync.dsp.analytic import Reference
from rtsync.dsp.intake import LONGEST_STEP, Intake
from rtsync.dsp.ring import Memory
from rtsync.dsp.tiles import Pairs
from rtsync.dsp.timeline import Timeline
from rtsync.electrodes import channel_index
from rtsync.errors import InputError, listing, log, unknown
from rtsync.frames import Frames, Layout, Origin
from rtsync.measures import MEASURES
from rtsync.measures.band import Band, Estimator
from rtsync.measures.plan import BandPlan
from rtsync.pairs import chosen_pairs
from rtsync.settings import Settings, given_or_default


class Health(NamedTuple):
    """The state of the input. The counts run from the first sample."""

    bad_channels: dict[str, str]
    """The channels that are unusable now, each with the reason."""
    bridged: int
    """Lost values that were filled in, over all channels."""
    missing: int
    """Samples that never arrived, by the timestamps."""
    gaps: int
    """Gaps in the timestamps that were too long to bridge, and restarted the warm-up."""
    true_sfreq: float
    """The sampling rate by the timestamps; NaN until it is known."""
    wrong_rate: bool
    """Whether that is too far from the declared rate."""

    def losses(self) -> str:
        """The counts in words, or nothing if all are zero."""
        counts = {
            "lost values bridged": self.bridged,
            "samples missing": self.missing,
            "long gaps": self.gaps,
        }
        return ", ".join(f"{what}: {count}" for what, count in counts.items() if count)


class Processor:
    """Computes the measures of ``settings`` from EEG, chunk by chunk.

    >>> proc = Processor(500.0, ["C3", "C4", "O1"])
    >>> proc.push(np.zeros((100, 3)))["plv"].shape
    (4, 1, 3)

    Every channel is paired with the others, except any in ``reference_only``. Use it from one thread at a
    time. Bad input raises ``ValueError`` and changes nothing.
    """

    def __init__(
        self,
        sfreq: float,
        ch_names: Sequence[str],
        settings: Settings | None = None,
        *,
        reference_only: Iterable[str] = (),
    ) -> None:
        self.settings = settings = given_or_default(settings)
        self.sfreq = sfreq = float(sfreq)
        self.ch_names = names = _checked_names(ch_names)
        unpaired = {channel_index(name, names) for name in reference_only}
        paired = np.array([index for index in range(len(names)) if index not in unpaired], np.int64)
        limits.check_source(sfreq, len(paired))
        plans = [_plan_band(sfreq, band, settings) for band in settings.bands]
        self.hop = round(sfreq / settings.rate)
        """Samples from one frame to the next."""
        if self.hop < 1:
            raise InputError(f"{settings.rate:g} frames a second are more than the {sfreq:g} samples: lower --rate")
        if settings.pairs is None:
            limits.check_frame(math.comb(len(paired), 2), len(plans), len(settings.measures))
        first, second = paired[chosen_pairs(settings, [names[index] for index in paired])].copy()
        limits.check_frame(len(first), len(plans), len(settings.measures))

        memory, pairs = Memory(), Pairs(first, second)
        self._intake = Intake(sfreq, len(names), min(plan.window for plan in plans), memory)
        reference = _reference(settings, names, paired)
        self._bands = [Band(plan, self._intake, reference, pairs, memory) for plan in plans]
        made = {name: [make(band) for band in self._bands] for name, make in load_families(settings).items()}
        self._estimators = {measure: made[MEASURES[measure].family] for measure in settings.measures}
        self._readers = [(name, band, e.read) for name, each in self._estimators.items() for band, e in enumerate(each)]
        self._stages = [stage.advance for band in self._bands for stage in band.stages]

        labels = np.array(names, object)
        layout = Layout(settings.bands, tuple(zip(labels[first], labels[second], strict=True)))
        delays = {measure: tuple(e.delay for e in each) for measure, each in self._estimators.items()}
        self._origin = Origin(layout, settings, delays)
        self._n_pairs = len(pairs)
        self._frame_bytes = 4 * len(plans) * len(pairs) * len(settings.measures)
        self._next_step = self._longest_step = min(self.hop, math.ceil(LONGEST_STEP * sfreq))
        self._timeline: Timeline | None = None
        self._received = self._missing = self._gaps = 0

    def __reduce__(self) -> NoReturn:
        # The stages share views of one another's buffers, which a copy would silently cut apart.
        raise TypeError("a Processor cannot be copied or pickled: make a new one from its settings")

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(self._origin.layout.pairs)

    @property
    def bands(self) -> list[str]:
        return list(self.settings.bands)

    @property
    def rate(self) -> float:
        """The true number of frames a second."""
        return self.sfreq / self.hop

    @property
    def delay(self) -> NDArray[np.float64]:
        """Seconds for each band: the filter's delay plus half the window. It is the first measure's."""
        return self.delays[self.settings.measures[0]]

    @property
    def delays(self) -> dict[str, NDArray[np.float64]]:
        """``delay`` for every measure. The wavelet and EMD measures have filters of their own."""
        return {measure: np.array(delay) for measure, delay in self._origin.delays.items()}

    @property
    def warm_up(self) -> float:
        """Seconds of clean input after which every value is valid."""
        return max(estimator.warm_up for each in self._estimators.values() for estimator in each)

    @property
    def health(self) -> Health:
        bad = {self.ch_names[channel]: reason for channel, reason in self._intake.faults().items()}
        rate = (self._timeline.true_sfreq, self._timeline.wrong_rate) if self._timeline else (math.nan, False)
        return Health(bad, self._intake.bridged, self._missing, self._gaps, *rate)

    def impulse_response(self, band: int | str | tuple[float, float] = 0) -> NDArray[np.complex128]:
        """All the filtering that a band gets for PLV and its relatives, as taps at the input rate."""
        key = band if isinstance(band, Integral) else band_name(band)
        for index, name in enumerate(self.bands):
            if key in (index, index - len(self._bands), name):
                return self._bands[index].plan.bank.impulse_response()
        raise unknown("band", str(band), self.bands)

    def restart(self) -> None:
        """Declare a gap before the next sample, which starts the warm-up again."""
        self._intake.restart(self._intake.count)

    def push(self, chunk: ArrayLike, timestamps: ArrayLike | None = None) -> Frames:
        """Take ``(n_samples, n_channels)`` values, in any unit, and return the frames that they complete.

        ``timestamps`` are seconds, one a sample. With them, gaps are found. Give them always or never.
        """
        samples = self._checked_samples(chunk)
        n_samples, hop = len(samples), self.hop
        n_frames = (self._received + n_samples) // hop - self._received // hop
        if n_frames > 1:
            remedy = "push shorter chunks"
            limits.check_bytes("the result", n_frames * self._frame_bytes, limits.MAX_RESULT_BYTES, remedy)
        stamps = None if timestamps is None and self._timeline is None else self._begin(timestamps, n_samples)
        timeline = self._timeline
        times = np.empty(n_frames)
        shape, values = (n_frames, len(self._bands), self._n_pairs), {}
        for measure in self._estimators:
            values[measure] = np.empty(shape, np.float32)

        # The stages move only at fixed sample counts, so the edges of chunks leave no mark.
        intake, done, frame = self._intake, 0, 0
        while done < n_samples:
            stop = done + self._next_step - self._received
            stop = stop if stop < n_samples else n_samples
            intake.feed(samples, done, stop)
            if timeline and stamps is not None:
                timeline.feed(stamps[done:stop])
            self._received += stop - done
            done = stop
            if self._received < self._next_step:
                break
            if timeline and timeline.gaps:
                self._mend_gaps(timeline)
            for advance in self._stages:
                advance(intake.count)
            to_frame = -self._received % hop
            if to_frame:
                self._next_step += min(to_frame, self._longest_step)
                continue
            self._next_step += self._longest_step
            times[frame] = timeline.frame_time() if timeline else (self._received - 1) / self.sfreq
            if timeline and timeline.doubtful():
                for array in values.values():
                    array[frame] = np.nan
            else:
                for measure, band, read in self._readers:
                    read(measure, values[measure][frame, band])
            frame += 1
        return Frames(times, values, self._origin)

    def _mend_gaps(self, timeline: Timeline) -> None:
        intake = self._intake
        for gap in timeline.gaps:
            position = gap.position + intake.count - self._received
            self._missing += 0 if gap.kind == "suspected" else gap.missing
            if gap.missing > intake.longest_bridge:
                if gap.kind != "suspected":
                    intake.restart(position)
                    self._gaps += 1
            elif gap.kind != "counted":
                missing = gap.missing if gap.kind == "exact" else intake.missing_at(position, gap.missing)
                if missing:
                    intake.insert(position, missing)
                    for advance in self._stages:
                        advance(intake.count)
        timeline.gaps.clear()

    def _checked_samples(self, chunk: ArrayLike) -> NDArray[np.float64]:
        try:
            samples = np.asarray(chunk)
        except ValueError:
            raise InputError("the rows of a chunk must all have one value for each channel") from None
        if samples.ndim != 2 or samples.shape[1] != len(self.ch_names):
            hint = ": transpose it" if samples.ndim == 2 and len(samples) == len(self.ch_names) else ""
            raise InputError(
                f"a chunk must have the shape (n_samples, {len(self.ch_names)}), not {samples.shape}{hint}"
            )
        if samples.dtype.kind not in "fiu":
            raise InputError(f"a chunk must hold real numbers, not {samples.dtype}")
        if samples is not chunk and isinstance(chunk, np.ma.MaskedArray):
            samples = np.where(np.ma.getmaskarray(chunk), np.nan, samples)
        return np.ascontiguousarray(samples, np.float64)

    def _begin(self, timestamps: ArrayLike | None, n_samples: int) -> NDArray[np.float64] | None:
        """Check a chunk's timestamps, and start the timeline with the first."""
        if timestamps is None and not n_samples:
            return None
        if timestamps is None or (self._timeline is None and self._received and n_samples):
            raise InputError("give timestamps with every chunk or with none")
        stamps = np.asarray(timestamps)
        if stamps.shape != (n_samples,) or stamps.dtype.kind not in "fiu" or not math.isfinite(stamps.dot(stamps)):
            raise InputError(f"timestamps must be {n_samples} finite numbers of seconds, one for each sample")
        if self._timeline is None and n_samples:
            self._timeline = Timeline(self.sfreq)
        return np.ascontiguousarray(stamps, np.float64)


def load_families(settings: Settings) -> dict[str, type[Estimator]]:
    """Import the measures' modules, which compiles their kernels or loads them from the cache."""
    families = dict.fromkeys(MEASURES[measure].family for measure in settings.measures)
    return {family: import_module(f"rtsync.measures.{family}").Estimator for family in families}


def _plan_band(sfreq: float, band: str, settings: Settings) -> BandPlan:
    low, high = band_edges(band)
    bandpass.check_nyquist(sfreq, low, high)
    window = round(settings.window_of(band) * sfreq)
    if window < limits.MIN_WINDOW_SAMPLES:
        raise InputError(
            f"a window of {settings.window_of(band):g} s is {window} samples at {sfreq:g} Hz, and the least "
            f"is {limits.MIN_WINDOW_SAMPLES}: lengthen --window, which is in seconds"
        )
    return BandPlan(
        sfreq, low, high, window, settings.filter, settings.mains, settings.measures,
        settings.ridge_step, settings.ridge_rank,
    )  # fmt: skip


def _checked_names(ch_names: Sequence[str]) -> list[str]:
    if isinstance(ch_names, str) or not isinstance(ch_names, Iterable):
        raise InputError(f"ch_names must be a list of names, not {ch_names!r}")
    names = [str(name) for name in ch_names]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"each channel needs a name of its own, but these repeat: {listing(repeated)}")
    return names


def _reference(settings: Settings, names: list[str], paired: NDArray[np.int64]) -> Reference:
    if settings.reference == "average":
        if len(paired) == 2:
            log.warning("an average reference makes two channels mirror images, so PLV is 1: use another --reference")
        return Reference(paired, strict=False)
    channels = {channel_index(name, names) for name in settings.reference or ()}
    return Reference(np.array(sorted(channels), np.int64), strict=True)
