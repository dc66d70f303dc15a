"""What else may tell conditions apart: artefacts, steady muscle, and the power of a band.

A small processor measures these controls beside the one that was asked for. So a recording is read once, and the
asked measures get no band that nobody wants.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.errors import InputError, listing
from rtsync.frames import Frames, Origin
from rtsync.offline import statistics
from rtsync.offline.analysis import Analysis, Sink
from rtsync.offline.spans import Cutter
from rtsync.offline.trials import Trials

MUSCLE_BAND = "30-45"
"""Above most rhythms of the brain, and below the mains."""
MUSCLE_DB = 3.0
"""The change in a channel's median power in that band beyond which muscle is the likely cause."""

_UNEQUAL_SHARE = 0.05  # Of the time with artefacts. Less would hardly move a mean.
_FRAMES_PER_WINDOW = 8  # Closer windows would say the same thing.


def measure_controls(analysis: Analysis, sink: Sink) -> Origin:
    """Have ``sink`` given frames of ``power`` and ``clean`` while ``analysis`` runs.

    They have its bands, and after those ``MUSCLE_BAND`` if the sampling rate allows.
    """
    settings = analysis.processor.settings
    window = min(map(settings.window_of, settings.bands))
    plain = settings.replace(measures="power,clean", rate=min(settings.rate, _FRAMES_PER_WINDOW / window))
    windows = {MUSCLE_BAND: window} | {band: settings.window_of(band) for band in settings.bands}
    try:
        return analysis.beside(plain.replace(bands=[*settings.bands, MUSCLE_BAND], band_windows=windows), sink).origin
    except InputError:
        return analysis.beside(plain, sink).origin


class Confounds(NamedTuple):
    """How much each of several conditions has of what is not the brain's."""

    names: Sequence[str]
    artefacts: NDArray[np.float64]
    """Each condition's share of the time in which an artefact touches a pair."""
    muscle: NDArray[np.float64]
    """``(n_conditions, n_channels)``: the median power in ``MUSCLE_BAND``, in dB. NaN if it is not known."""
    channels: Sequence[str]

    @property
    def muscle_change(self) -> NDArray[np.float64]:
        """For each channel, the dB between its highest and its lowest condition."""
        return np.ptp(self.muscle, axis=0)

    @property
    def muscle_channels(self) -> list[str]:
        """The channels in which steady muscle differs, from the largest change down."""
        change = self.muscle_change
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

    def watch(self, analysis: Analysis) -> None:
        self._runs.append([])
        measure_controls(analysis, self._add)

    def power(self, trials: Trials) -> Trials:
        """The same trials, with ``power`` in their bands as the only measure."""
        n_bands, rows = len(trials.bands), self._rows(trials)
        delays = {"power": self._runs[0][0].origin.delays["power"][:n_bands]}
        origin = replace(trials.origin, settings=trials.settings.replace(measures="power"), delays=delays)
        power = np.array([row["power"][:n_bands] for row in rows])
        return replace(trials, values=Frames(trials.times, {"power": power}, origin))

    def confounds(self, trials: Trials) -> Confounds:
        rows, bands = self._rows(trials), [parts[0].bands for parts in self._runs]
        clean = np.array([row["clean"][0, 0] for row in rows])
        muscle = np.full((len(rows), len(trials.channels)), np.nan)
        for index, (row, run) in enumerate(zip(rows, trials.runs, strict=True)):
            if MUSCLE_BAND in bands[run]:
                muscle[index] = statistics.decibels(row["power"][bands[run].index(MUSCLE_BAND)])
        members = [trials.labels == event for event in trials.events]
        artefacts = np.array([1 - statistics.mean(clean[chosen]) for chosen in members])
        medians = np.array([statistics.median(muscle[chosen]) for chosen in members])
        return Confounds(trials.events, artefacts, medians, trials.channels)

    def _add(self, frames: Frames) -> None:
        clean = statistics.mean(frames["clean"], axis=2)[..., None].astype(np.float32)  # One stands for all pairs.
        self._runs[-1].append(Frames(frames.times, {"power": frames["power"], "clean": clean}, frames.origin))

    def _rows(self, trials: Trials) -> list[dict[str, NDArray[np.float32]]]:
        runs = [Frames.concatenate(parts) for parts in self._runs]
        cutters = [Cutter(frames.origin, trials.span, frames.measures) for frames in runs]
        return [cutters[run].values(runs[run], time) for run, time in zip(trials.runs, trials.times, strict=True)]
