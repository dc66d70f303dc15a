"""What else may tell conditions apart: artefacts, steady muscle, and the power of a band.

Small processors measure these controls beside the one that was asked for. So a recording is read once, and the
asked measures get no band that nobody wants.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing
from rtsync.frames import Frames
from rtsync.offline import statistics
from rtsync.offline.analysis import Analysis
from rtsync.offline.averages import Values, averageable
from rtsync.offline.spans import Cutter, Span
from rtsync.offline.trials import Trials
from rtsync.settings import Settings

MUSCLE_BAND = "30-45"
"""Above most rhythms of the brain, and below the mains."""
MUSCLE_DB = 3.0
"""The change in a channel's median power in that band beyond which muscle is the likely cause."""

_UNEQUAL_SHARE = 0.05  # Of the time with artefacts. Less would hardly move a mean.
_FRAMES_PER_WINDOW = 4  # Closer windows would hardly change a mean.


def sparse_rate(settings: Settings) -> float:
    """Frames a second that are enough for a mean."""
    return min(settings.rate, _FRAMES_PER_WINDOW / min(map(settings.window_of, settings.bands)))


def control_settings(settings: Settings, *further: str) -> Settings:
    """For ``power``, ``clean`` and any ``further`` measures, in the asked bands."""
    return settings.replace(measures=["power", "clean", *further], rate=sparse_rate(settings))


class Muscle:
    """Each channel's power in ``MUSCLE_BAND`` over one recording, in dB. Make it before the analysis runs."""

    def __init__(self, analysis: Analysis) -> None:
        settings, self._parts = analysis.processor.settings, list[Frames]()
        self._unknown = np.full(len(analysis.processor.origin.channels), np.nan)
        window = min(map(settings.window_of, settings.bands))
        own = {"bands": MUSCLE_BAND, "window": window, "band_windows": (), "rate": min(settings.rate, 2 / window)}
        with suppress(InputError):  # The sampling rate is too low for that band.
            analysis.beside(settings.replace(measures="power", **own), self._add)

    def _add(self, frames: Frames) -> None:
        self._parts.append(averageable(frames))

    def median(self) -> NDArray[np.float64]:
        return statistics.median(Frames.concatenate(self._parts)["power"][:, 0]) if self._parts else self._unknown

    def at(self, cues: Sequence[float], span: Span) -> list[NDArray]:
        """The mean in each trial."""
        if not self._parts:
            return [self._unknown for _ in cues]
        return [values["power"][0] for values in _cut(self._parts, cues, span)]


class Confounds(NamedTuple):
    """How much each of several conditions has of what is not the brain's."""

    names: Sequence[str]
    artefacts: NDArray[np.float64]
    """Each condition's share of the time in which an artefact touches a pair."""
    muscle: NDArray[np.float64]
    """``(n_conditions, n_channels)``: the median power in ``MUSCLE_BAND``, in dB. NaN if it is not known."""
    channels: Sequence[str]

    @property
    def has_muscle(self) -> bool:
        """Whether it could be measured in every condition."""
        return bool(np.isfinite(self.muscle).all(axis=0).any())

    @property
    def muscle_channels(self) -> list[str]:
        """The channels in which steady muscle differs, from the largest change down."""
        change = np.ptp(self.muscle, axis=0)
        return [self.channels[index] for index in np.argsort(-change) if change[index] > MUSCLE_DB]

    def warnings(self) -> list[str]:
        """A sentence, without its capital and full stop, for each confound that differs."""
        texts = []
        if np.ptp(self.artefacts) > _UNEQUAL_SHARE:
            shares = listing(f"{share:.0%} in {name}" for name, share in zip(self.names, self.artefacts, strict=True))
            texts.append(
                f"one condition has more artefacts than the other{'s' * (len(self.names) > 2)} (of the time, "
                f"{shares}), so a difference may come from the eyes or the muscles"
            )
        if channels := self.muscle_channels:
            worst = self.muscle[:, self.channels.index(channels[0])]
            texts.append(
                f"power at {MUSCLE_BAND} Hz differs by over {MUSCLE_DB:g} dB at {listing(channels, 6)} (up to "
                f"{np.ptp(worst):.1f} dB more in {self.names[int(worst.argmax())]}), so a difference may come "
                "from steady muscle tension"
            )
        return texts


class TrialControls:
    """The controls of each trial. Let it ``watch`` the analysis of every recording, in order."""

    def __init__(self) -> None:
        self._runs: list[list[Frames]] = []
        self._muscles: list[Muscle] = []

    def watch(self, analysis: Analysis) -> None:
        self._runs.append([])
        self._muscles.append(Muscle(analysis))
        analysis.beside(control_settings(analysis.processor.settings), self._add)

    def power(self, trials: Trials) -> Trials:
        """The same trials, with ``power`` as the only measure.

        The controls have fewer frames, so beside a gap or an end a whole trial may lack its power. It gets the median
        of all trials, which says nothing of its class.
        """
        power = self._values("power", trials)
        medians = statistics.median(power.reshape(len(power), -1)).reshape(power.shape[1:])
        power = np.where(np.isnan(power), medians.astype(np.float32), power)
        delays = {"power": self._runs[0][0].origin.delays["power"]}
        origin = replace(trials.origin, settings=trials.settings.replace(measures="power"), delays=delays)
        return replace(trials, values=Frames(trials.times, {"power": power}, origin))

    def confounds(self, trials: Trials) -> Confounds:
        clean, muscle = self._values("clean", trials)[:, 0, 0], []
        for run, recorded in enumerate(self._muscles):
            muscle += recorded.at(trials.times[trials.runs == run].tolist(), trials.span)
        members = [trials.labels == event for event in trials.events]
        artefacts = np.array([1 - statistics.mean(clean[chosen]) for chosen in members])
        medians = np.array([statistics.median(np.array(muscle)[chosen]) for chosen in members])
        return Confounds(trials.events, artefacts, medians, trials.channels)

    def _add(self, frames: Frames) -> None:
        clean = statistics.mean(frames["clean"], axis=2)[..., None].astype(np.float32)  # One stands for all pairs.
        self._runs[-1].append(Frames(frames.times, {"power": frames["power"], "clean": clean}, frames.origin))

    def _values(self, measure: str, trials: Trials) -> NDArray[np.float32]:
        each = [_cut(parts, trials.times[trials.runs == run], trials.span) for run, parts in enumerate(self._runs)]
        return np.array([values[measure] for run in each for values in run])


def _cut(parts: Sequence[Frames], cues: Iterable[float], span: Span) -> list[Values]:
    frames = Frames.concatenate(parts)
    cutter = Cutter(frames.origin, span, frames.measures)
    return [cutter.values(frames, cue) for cue in cues]
