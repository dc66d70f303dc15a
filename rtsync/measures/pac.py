"""Phase-amplitude coupling within each channel: ``pac``.

It is |<A exp(i phi)>| / <A>, with A the band's envelope and phi the phase of the slow band.
"""

import numpy as np
from numpy.typing import NDArray

from rtsync.dsp import bandpass
from rtsync.dsp.stretch import Stretch
from rtsync.measures.band import Band

_OVERSAMPLING = 3  # Rows for each cycle of the fastest part of A exp(i phi).


class Estimator:
    def __init__(self, band: Band) -> None:
        plan, self._band = band.plan, band
        self.note = plan.unsuited("pac")
        self.delay, self.warm_up = plan.seconds / 2, plan.seconds
        if self.note:
            return
        slow = plan.slow_plan()
        if plan.filter == "paper":
            bandpass.warn_if_unsuited(plan.sfreq, slow.low, plan.high)
        step = bandpass.step_for(plan.bank, _OVERSAMPLING * (plan.bandwidth + slow.high))
        # The quicker filter's output is held back by whole rows. What is left over only turns the mean phasor.
        slowest = max(plan.bank.delay, slow.bank.delay)
        banks = plan.bank, slow.bank
        self._waits = [step * round((slowest - bank.delay) * plan.sfreq / step) for bank in banks]
        parts = list(zip(banks, self._waits, strict=True))
        self._signals = [band.filtered(bank, step, plan.window + wait) for bank, wait in parts]
        self.delay += slowest
        self.warm_up += (max(bank.length + wait for bank, wait in parts) + step) / plan.sfreq

    def read(self, measure: str, out: NDArray[np.float32]) -> None:
        if self.note:
            out[:] = np.nan
            return
        band = self._band
        fast, slow = (
            Stretch(signal, band.intake.count - wait, band.plan.window)
            for signal, wait in zip(self._signals, self._waits, strict=True)
        )
        envelope = np.abs(fast.values())
        coupling = np.abs(slow.mean(envelope * slow.phasors())) / fast.mean(envelope)
        np.minimum(coupling[band.channels], 1, out=out)
