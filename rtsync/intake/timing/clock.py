"""When each of a source's samples was taken, fitted to the earliest arrivals.

A stamp is the time of its sample plus a delay that changes from packet to packet. The least delay hardly changes,
so the floor of the stamps follows the amplifier's clock. A Kalman filter tracks that floor and its slope.
"""

import math
from collections import deque

_RATE_DOUBT = 1e-3  # How far a true rate may well be from the declared one, as a share.
_MOST_OFF = 0.05  # How far it may be at all.
_NEW_RATE_DOUBT = 2e-4  # How far two computers' clocks may well differ.
_OFFSET_WANDER = 1e-4  # Seconds by which the floor may wander in a second.
_RATE_WANDER = 2e-6  # The same for the rate, as a share.
_LEAST_NOISE = 1e-4  # Seconds.
_RUN, _RUN_SIGNIFICANCE = 4, 6.0  # So many surprises that agree, by Student's t, show that the rate is off.
_LEAST_RUN = 0.002  # Seconds by which they must be off as well.
_NOISE_MEMORY = 40  # Floors.


class SampleClock:
    """Sample ``n`` was taken at ``time + (n - sample) * period``."""

    def __init__(self, sfreq: float, time: float, noise: float) -> None:
        self.sample, self.time, self.period = 0, time, 1 / sfreq
        self._periods = (1 - _MOST_OFF) / sfreq, (1 + _MOST_OFF) / sfreq
        self._noise = max(noise, _LEAST_NOISE) ** 2  # The variance of one floor.
        self._n_floors = 1
        self._surprises: deque[float] = deque(maxlen=_RUN)
        # The covariance of the errors of the time and of the rate.
        self._time_var, self._cross, self._rate_var = self._noise, 0.0, _RATE_DOUBT**2

    def time_of(self, sample: float) -> float:
        return self.time + (sample - self.sample) * self.period

    def sample_at(self, time: float) -> float:
        return self.sample + (time - self.time) / self.period

    def doubt(self, ahead: float) -> float:
        """The standard deviation, in seconds, of a floor that lies ``ahead`` seconds after the last one."""
        return math.sqrt(self._noise + self._time_var + ahead * (2 * self._cross + ahead * self._rate_var))

    def observe(self, sample: int, lateness: float) -> None:
        """Learn from a floor: around ``sample``, the earliest stamp was this much later than expected."""
        ahead = (sample - self.sample) * self.period
        self.sample, self.time = sample, self.time + ahead
        self._time_var += ahead * (2 * self._cross + ahead * self._rate_var + _OFFSET_WANDER**2)
        self._cross += ahead * self._rate_var
        self._rate_var += ahead * _RATE_WANDER**2

        if self._n_floors < _NOISE_MEMORY:  # Later the rate is known, and a run is chance.
            self._notice_runs(lateness, ahead)
        total = self._time_var + self._noise
        time_gain, rate_gain = self._time_var / total, self._cross / total
        self.time += time_gain * lateness
        least, most = self._periods
        self.period = min(max(self.period * (1 + rate_gain * lateness), least), most)
        self._rate_var -= rate_gain * self._cross
        self._cross *= 1 - time_gain
        self._time_var *= 1 - time_gain

        self._n_floors = min(self._n_floors + 1, _NOISE_MEMORY)
        share = lateness**2 * (1 - time_gain)  # Of the surprise, only this much speaks of noise.
        self._noise += (max(share, _LEAST_NOISE**2) - self._noise) / self._n_floors

    def _notice_runs(self, lateness: float, ahead: float) -> None:
        """Doubt the fit as much as it has lately been off, if that was no chance."""
        self._surprises.append(lateness)
        mean = sum(self._surprises) / _RUN
        variance = sum([(surprise - mean) ** 2 for surprise in self._surprises]) / (_RUN - 1)
        least = max(_RUN_SIGNIFICANCE * math.sqrt(variance / _RUN), _LEAST_RUN)
        if len(self._surprises) == _RUN and abs(mean) > least:
            self._time_var += mean**2
            self._rate_var += (mean / (_RUN * ahead)) ** 2

    def step(self, seconds: float) -> None:
        """Move the clock by a step that was measured from one floor. Its error is then not taken for a drift."""
        self.time += seconds
        self._time_var += 4 * self._noise

    def doubt_rate(self) -> None:
        """Learn the rate anew, since after a long gap the stamps may come from another computer."""
        self._rate_var = max(self._rate_var, _NEW_RATE_DOUBT**2)
