"""The processor: chunks of EEG in, frames out. It knows nothing of LSL, files, Qt or the wall clock."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from importlib import import_module
from numbers import Integral
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtsync import limits
from rtsync.bands import band_edges, band_name
from rtsync.core.health import Health
from rtsync.dsp import bandpass
from rtsync.dsp.tiles import Pairs
from rtsync.errors import InputError, listing, unknown
from rtsync.frames import Frames, Layout, Origin
from rtsync.intake.electrodes import ElectrodeCheck
from rtsync.intake.samples import LONGEST_STEP_SECONDS
from rtsync.intake.source import Source, checked_samples
from rtsync.kernels.ring import Memory
from rtsync.measures import MEASURES
from rtsync.measures.band import Band, Estimator, Shared
from rtsync.measures.clean import Read, rejecting
from rtsync.measures.plan import BandPlan, check_plans
from rtsync.montage.electrodes import channel_index
from rtsync.montage.pairs import chosen_pairs
from rtsync.montage.spatial import SpatialMap
from rtsync.settings import Settings, given_or_default

_FLOAT32 = np.dtype(np.float32)


class Processor:
    """Compute synchrony from EEG, chunk by chunk.

    Give ``push`` the samples as they come, and it returns the frames that they complete. How the samples are cut into
    chunks changes no value. Use a processor from one thread at a time. Bad input raises ``ValueError`` and changes
    nothing.

    Parameters
    ----------
    sfreq : float
        The sampling rate in Hz: how many samples of each channel the amplifier takes in a second. It is not the rate
        of the frames, which ``settings.rate`` sets.
    ch_names : sequence of str
        A name for each column of the EEG, such as ``"C3"``. Every channel is paired with the others, unless
        ``settings.pairs`` chooses.
    settings : Settings, optional
        What to compute. By default, that is PLV in alpha over 2 s, 20 times a second.
    reference_only : iterable of str, optional
        Channels that may serve as a reference, and are in no pair.

    Attributes
    ----------
    sfreq : float
        The sampling rate in Hz.
    ch_names : list of str
        The names of the input's columns.
    settings : Settings
        What is computed.
    hop : int
        Samples from one frame to the next.

    Examples
    --------
    >>> eeg = np.random.default_rng(0).standard_normal((2500, 3))  # 5 s of three channels.
    >>> proc = rtsync.Processor(500.0, ["C3", "C4", "O1"])
    >>> frames = proc.push(eeg)
    >>> frames["plv"].shape  # Frames, bands and pairs.
    (100, 1, 3)
    >>> bool(frames["plv", "alpha", "C3", "C4"][-1] < 0.6)
    True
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
        limits.check_source(sfreq, len(names) - len(unpaired))
        self.plans = [_plan_band(sfreq, band, settings) for band in settings.bands]
        check_plans(dict(zip(settings.bands, self.plans, strict=True)))
        self._schedule = Schedule(sfreq, settings.rate)
        self.hop = self._schedule.hop
        """Samples from one frame to the next."""
        self.spatial = spatial = SpatialMap(names, unpaired, settings)
        pairs, memory = _pairs(settings, spatial), Memory()
        self.source = Source(sfreq, len(names), min(plan.window for plan in self.plans), memory)
        intake = self.source.intake
        self._electrodes = ElectrodeCheck(intake, sfreq, settings.mains, [head.indices for head in spatial.heads])

        self.shared = shared = Shared(
            sfreq, settings.mains, intake, spatial, pairs, spatial.paired, memory, self.rate, len(self.plans)
        )
        """What the bands have in common. A stage that is added to it is advanced too."""
        bands = [Band(plan, shared) for plan in self.plans]
        made = {name: [make(band) for band in bands] for name, make in load_families(settings).items()}
        self.estimators = {measure: made[MEASURES[measure].family] for measure in settings.measures}
        """For each measure, its estimator in each band."""
        self._readers = [
            (measure, index, _reader(measure, estimator, bands[index], settings))
            for measure, estimators in self.estimators.items()
            for index, estimator in enumerate(estimators)
        ]

        labels = np.array(spatial.names, object)
        layout = Layout(settings.bands, tuple(zip(labels[pairs.first], labels[pairs.second], strict=True)))
        delays = {measure: tuple(e.delay for e in each) for measure, each in self.estimators.items()}
        self.origin = Origin(layout, settings, delays, tuple(labels[spatial.paired]))
        self._shapes = [(measure, self.origin.layout_of(measure).shape) for measure in settings.measures]
        self.frame_bytes = 4 * sum(math.prod(shape) for _, shape in self._shapes)

    def __reduce__(self) -> NoReturn:
        # The stages share views of one another's buffers, which a copy would silently cut apart.
        raise TypeError("a Processor cannot be copied or pickled: make a new one from its settings")

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The two channels of each pair, in the order of the frames' columns."""
        return list(self.origin.layout.pairs)

    @property
    def bands(self) -> list[str]:
        """The names of the bands, in the order of the frames' rows."""
        return list(self.settings.bands)

    @property
    def rate(self) -> float:
        """The true number of frames a second."""
        return self.sfreq / self.hop

    @property
    def delay(self) -> NDArray[np.float64]:
        """Seconds by which the first measure trails the EEG in each band: the filter's delay plus half the window."""
        return self.delays[self.settings.measures[0]]

    @property
    def delays(self) -> dict[str, NDArray[np.float64]]:
        """The ``delay`` of every measure, since some have filters of their own."""
        return {measure: np.array(delay) for measure, delay in self.origin.delays.items()}

    @property
    def warm_up(self) -> float:
        """Seconds of clean input after which every value is valid."""
        return max(estimator.warm_up for each in self.estimators.values() for estimator in each)

    @property
    def health(self) -> Health:
        """What is wrong with the input now, and what has been lost."""
        return self.health_report()

    def health_report(self, ever: bool = False) -> Health:
        """Tell what is wrong with the input, or has been.

        Parameters
        ----------
        ever : bool, optional
            Whether to include faults that have ended, as for a whole recording. Noise and mains then count if they
            lasted for 40% of the time or for two minutes.

        Returns
        -------
        Health
            The faults and the counts of losses.

        Examples
        --------
        >>> eeg = np.random.default_rng(0).standard_normal((2500, 2))
        >>> eeg[500:1000, 1] = 0
        >>> proc = rtsync.Processor(250.0, ["C3", "C4"])
        >>> frames = proc.push(eeg)
        >>> proc.health.bad_channels, list(proc.health_report(ever=True).bad_channels)
        ({}, ['C4'])
        """
        source, names = self.source, self.ch_names
        faults = source.intake.faults(ever)
        bad = {names[channel]: why for channel, why in faults.items() if not self.spatial.silent[channel]}
        health = Health(bad, source.intake.bridged, source.missing, source.gaps, source.true_sfreq, source.wrong_rate)
        found = self._electrodes.ever if ever else self._electrodes.now
        health.shorted = [(names[first], names[second]) for first, second in found.bridges]
        health.noisy, health.mains = [names[index] for index in found.noisy], [names[index] for index in found.mains]
        if self.settings.reference is None and self.settings.spatial is None:
            health.shared_reference = found.shared_reference
        return health

    @property
    def samples_to_frame(self) -> int:
        """How many more samples complete the next frame."""
        return self.hop - self.source.received % self.hop

    def impulse_response(self, band: int | str | tuple[float, float] = 0) -> NDArray[np.complex128]:
        """Give all the filtering that a band gets for PLV and its relatives.

        Parameters
        ----------
        band : int, str or (float, float), optional
            One of the bands, by its index, its name or its edges in Hz.

        Returns
        -------
        ndarray of complex, shape (n_taps,)
            The taps at the input rate. Convolving a channel with them gives its analytic signal in the band.

        Examples
        --------
        >>> taps = rtsync.Processor(250.0, ["C3", "C4"]).impulse_response("alpha")
        >>> round(float(abs(taps @ np.cos(2 * np.pi * 10 * np.arange(len(taps)) / 250))), 1)
        1.0
        """
        key = band if isinstance(band, Integral) else band_name(band)
        for index, name in enumerate(self.bands):
            if key in (index, index - len(self.plans), name):
                return self.plans[index].bank.impulse_response()
        raise unknown("band", str(band), self.bands)

    def restart(self) -> None:
        """Declare a gap before the next sample, which starts the warm-up again.

        Examples
        --------
        >>> eeg = np.random.default_rng(0).standard_normal((1500, 2))
        >>> proc = rtsync.Processor(250.0, ["C3", "C4"])
        >>> frames = proc.push(eeg[:1000])
        >>> proc.restart()
        >>> bool(np.isnan(proc.push(eeg[1000:])["plv"]).all())
        True
        """
        self.source.restart()

    def push(self, chunk: ArrayLike, timestamps: ArrayLike | None = None) -> Frames:
        """Take the next samples, and return the frames that they complete.

        Parameters
        ----------
        chunk : array_like, shape (n_samples, n_channels)
            The EEG, in any unit. NaN stands for a lost value.
        timestamps : array_like, shape (n_samples,), optional
            The time of each sample in seconds. With them, gaps are found. Give them always or never.

        Returns
        -------
        Frames
            There may be none. Values are NaN during the warm-up, and where the input was unusable.

        Examples
        --------
        >>> proc = rtsync.Processor(250.0, ["C3", "C4"], rtsync.Settings(rate=10))
        >>> chunks = np.random.default_rng(0).standard_normal((4, 20, 2))
        >>> [len(proc.push(chunk)) for chunk in chunks]
        [0, 1, 1, 1]
        """
        source, schedule, hop = self.source, self._schedule, self.hop
        samples = checked_samples(chunk, len(self.ch_names))
        n_samples, first = len(samples), source.received
        n_frames = (first % hop + n_samples) // hop
        if n_frames > 1:
            remedy = "push shorter chunks"
            limits.check_bytes("the result", n_frames * self.frame_bytes, limits.MAX_RESULT_BYTES, remedy)
        stamps = source.checked_stamps(timestamps, n_samples)
        times, values = np.empty(n_frames), {}
        for measure, (n_bands, n_columns) in self._shapes:
            values[measure] = np.empty((n_frames, n_bands, n_columns), _FLOAT32)

        done = frame = 0
        while (stop := schedule.next_step - first) <= n_samples:
            source.feed(samples, stamps, done, stop)
            done = stop
            source.mend(self._advance)
            self._advance()
            if schedule.step():
                times[frame], doubtful = source.frame_time()
                if doubtful:
                    for array in values.values():
                        array[frame] = np.nan
                else:
                    for measure, band, read in self._readers:
                        read(measure, values[measure][frame, band])
                frame += 1
        if done < n_samples:
            source.feed(samples, stamps, done, n_samples)
        return Frames(times, values, self.origin)

    def _advance(self) -> None:
        count = self.source.intake.count
        for stage in self.shared.stages:
            stage.advance(count)
        if count >= self._electrodes.due:
            self._electrodes.advance(count)


def load_families(settings: Settings) -> dict[str, type[Estimator]]:
    """Import the measures' modules, which compiles their kernels or loads them from the cache."""
    families = dict.fromkeys(MEASURES[measure].family for measure in settings.measures)
    if settings.reject is not None or families.keys() & {"clean", "tangent"}:
        import_module("rtsync.dsp.artefacts")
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
        settings.ridge_step, settings.ridge_rank, settings.transition, settings.phase_band,
    )  # fmt: skip


def _checked_names(ch_names: Sequence[str]) -> list[str]:
    if isinstance(ch_names, str) or not isinstance(ch_names, Iterable):
        raise InputError(f"ch_names must be a list of names, not {ch_names!r}")
    names = [str(name) for name in ch_names]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"each channel needs a name of its own, but these repeat: {listing(repeated)}")
    return names


def _pairs(settings: Settings, spatial: SpatialMap) -> Pairs:
    sizes = len(settings.bands), len(settings.measures)
    if settings.pairs is None:
        limits.check_frame(math.comb(len(spatial.paired), 2), *sizes)
    first, second = spatial.paired[chosen_pairs(settings, [spatial.names[index] for index in spatial.paired])].copy()
    limits.check_frame(len(first), *sizes)
    return Pairs(first, second)


def _reader(measure: str, estimator: Estimator, band: Band, settings: Settings) -> Read:
    if settings.reject is None or measure == "clean":
        return estimator.read
    return rejecting(estimator.read, band, estimator.delay, MEASURES[measure].per, settings.reject)


class Schedule:
    """Stages move only at fixed counts of received samples, so the edges of chunks leave no mark."""

    def __init__(self, sfreq: float, rate: float) -> None:
        self.hop = round(sfreq / rate)
        """Samples from one frame to the next."""
        if self.hop < 1:
            raise InputError(f"{rate:g} frames a second are more than the {sfreq:g} samples: lower --rate")
        self._longest_step = min(self.hop, math.ceil(LONGEST_STEP_SECONDS * sfreq))
        self.next_step = self._longest_step
        """The count at which the stages move next."""

    def step(self) -> bool:
        """Pass the step that is due. True if it ends a frame."""
        to_frame = -self.next_step % self.hop
        self.next_step += to_frame if 0 < to_frame < self._longest_step else self._longest_step
        return not to_frame
