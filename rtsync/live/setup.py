"""All that one set of settings makes of the sources. It opens no outlet, so it can be built beside a running one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.core.pipeline import open_pipeline
from rtsync.errors import InputError
from rtsync.frames import Frames
from rtsync.live.classes import Classes
from rtsync.live.feedback.readout import Feedback, FeedbackPlan, Mark
from rtsync.live.outlets import Input, describe_measures, describe_source
from rtsync.lsl.published import CLASSES, FEEDBACK, Published
from rtsync.settings import Settings

if TYPE_CHECKING:
    from rtsync.offline.classify.model import Model

_SETTLING_S = 3.0  # Seconds in which the intake gets to know the timestamps and the channels.
_SETTLING_ARTEFACTS_S = 15.0  # The same with the search for artefacts, which must learn what is usual.


class Readouts(NamedTuple):
    """What is to be published beside the measures, in outlets with named columns."""

    model: "Model | None" = None
    feedback: FeedbackPlan | None = None

    def computed(self, settings: Settings) -> Settings:
        """The settings for the processor. Feedback needs ``clean``, whether or not that is published."""
        return settings.replace(measures=[*settings.measures, "clean"]) if self.feedback else settings


class Setup:
    """A pipeline, its readouts and the descriptions of their outlets. ``earlier`` is the one that it is to replace."""

    def __init__(
        self, settings: Settings, inputs: Sequence[Input], readouts: Readouts, earlier: "Setup | None" = None
    ) -> None:
        self.settings, self.inputs = settings, inputs
        model, plan = readouts
        target = plan.resolve(settings, earlier.feedback if earlier else None) if plan else None
        if model:
            settings = model.adapt(settings, [one.channels for one in inputs])
        self.pipeline = open_pipeline([(one.sfreq, one.channels) for one in inputs], readouts.computed(settings))
        proc = self.pipeline.processor
        if target and (why := proc.plans[settings.bands.index(target[1])].unsuited(target[0])):
            raise InputError(f"--feedback cannot train {target[1]}, since {why}: name another band, as BAND:GROUP")
        self.outlets = dict(describe_measures(settings, proc, describe_source(inputs, proc)))
        """Each outlet's description, by the end of its name."""
        self.classes = Classes(model, self.pipeline, self.outlets[settings.measures[0]]) if model else None
        self.feedback: Feedback | None = Feedback(plan, target, proc, self.outlets) if plan and target else None
        self.outlets |= {kind: readout.published for kind, readout in self.readouts.items()}

    @property
    def readouts(self) -> dict[str, Classes | Feedback]:
        both: dict[str, Classes | Feedback | None] = {CLASSES: self.classes, FEEDBACK: self.feedback}
        return {kind: readout for kind, readout in both.items() if readout}

    @property
    def priming(self) -> float:
        """Seconds of EEG after which all outlets have valid values."""
        proc = self.pipeline.processor
        looks_for_artefacts = "clean" in proc.settings.measures or proc.settings.reject is not None
        shift = max((abs(seconds) for _, seconds in self.settings.shifts), default=0.0)
        needed = proc.warm_up + shift + (self.classes.memory if self.classes else 0.0)
        return needed + (_SETTLING_ARTEFACTS_S if looks_for_artefacts else _SETTLING_S)

    def prime(self, values: NDArray, stamps: NDArray[np.float64], source: int) -> None:
        """Take EEG whose frames have been published already."""
        for frames in (self.pipeline.push(values, stamps, source), self.pipeline.tick(float(stamps[0]))):
            if self.classes:
                self.classes.push(frames)

    def rows(self, published: Published, frames: Frames, mark: Mark) -> NDArray[np.float32]:
        """One outlet's part of ``frames``, as ``(n_frames, n_columns)``. Ask once for each."""
        measure = published.measure
        if self.classes and measure == CLASSES:
            return self.classes.push(frames)
        if self.feedback and measure == FEEDBACK:
            return self.feedback.push(frames, mark)
        values = frames.group_means(measure) if published.layout.groups else frames[measure]
        return values.reshape(len(frames), -1)
