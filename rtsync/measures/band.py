"""What a measure is given to work with, and what it must offer."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp import bandpass, tiles
from rtsync.dsp.analytic import AnalyticSignal, Map
from rtsync.dsp.bank import Bank
from rtsync.dsp.window import WindowMeans
from rtsync.intake.samples import Intake
from rtsync.kernels.ring import Memory
from rtsync.measures.plan import BandPlan

if TYPE_CHECKING:
    from rtsync.dsp.artefacts import Artefacts


class Stage(Protocol):
    """Work that must keep up with the input. It is called at each frame, and at least ten times a second."""

    def advance(self, count: int) -> None: ...


class Estimator(Protocol):
    """Computes the measures of one family in one band. It is made from the ``Band``."""

    delay: float
    """Seconds from the moment that a value describes to the newest sample."""
    warm_up: float
    """Seconds from the first sample to the first valid value."""
    note: str
    """Anything that a user should know about how the band is treated, or nothing."""

    def __init__(self, band: "Band") -> None: ...

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        """Write each pair's or channel's value for the window that ends now, or NaN."""


AnyStage = TypeVar("AnyStage", bound=Stage)


@dataclass
class Shared:
    """What all bands of a running processor have in common."""

    sfreq: float
    mains: float | None
    intake: Intake
    spatial: Map
    pairs: tiles.Pairs
    channels: NDArray[np.int64]
    """The outputs of the spatial map that a measure for channels has a column for."""
    memory: Memory
    rate: float
    """Frames a second."""
    n_bands: int
    stages: list[Stage] = field(default_factory=list)

    @cached_property
    def artefacts(self) -> "Artefacts":
        from rtsync.dsp.artefacts import Artefacts

        artefacts = Artefacts(self.intake, self.sfreq, self.mains, self.spatial, self.memory)
        self.stages.append(artefacts)
        return artefacts


class Band:
    """One band of a running processor. Its shared stages are made when a measure first asks for them."""

    def __init__(self, plan: BandPlan, shared: Shared) -> None:
        self.plan, self.shared = plan, shared
        self.intake, self.memory = shared.intake, shared.memory
        self.pairs, self.channels = shared.pairs, shared.channels
        self.n_channels = shared.spatial.n_outputs
        """The channels of a filtered signal, which ``pairs`` and ``channels`` index."""

    def add(self, stage: AnyStage) -> AnyStage:
        """Have ``stage`` advanced, after those that were added before it."""
        self.shared.stages.append(stage)
        return stage

    def filtered(self, bank: Bank, step: int, keep: int) -> AnalyticSignal:
        """The input through ``bank`` at every ``step``-th sample, with ``keep`` samples' worth kept."""
        return self.add(AnalyticSignal(self.intake, bank, step, keep, self.shared.spatial, self.memory))

    @cached_property
    def signal(self) -> AnalyticSignal:
        """The band's analytic signal."""
        plan = self.plan
        if plan.filter == "paper":
            bandpass.warn_if_unsuited(plan.sfreq, plan.low, plan.high)
            return self.filtered(plan.bank, 1, plan.window)
        return self.filtered(plan.bank, bandpass.phasor_step(plan.bank, plan.bandwidth, plan.seconds), plan.window)

    @cached_property
    def phasor_means(self) -> WindowMeans:
        """Each pair's mean unit phasor."""
        signal = self.signal
        means = WindowMeans(signal, signal.phasors[0], tiles.CROSS, self.pairs, self.plan.window, self.memory)
        return self.add(means)


class Windowed:
    """The timing of an estimator that looks at one window of a filtered signal."""

    note = ""

    def __init__(self, plan: BandPlan, signal: AnalyticSignal) -> None:
        self.delay = signal.bank.delay + plan.seconds / 2
        self.warm_up = (signal.bank.length + plan.window + signal.step) / plan.sfreq
