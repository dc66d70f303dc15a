"""When each of a source's samples was taken, fitted to the earliest arrivals.

A timestamp is the time of its sample plus a latency that changes from packet to packet. The least latency hardly
changes, so the earliest timestamps follow the amplifier's clock. A Kalman filter tracks their offset and their rate.
"""

import math
from collections import deque

MOST_RATE_ERROR = 0.05
"""The share by which the fitted rate may leave the one that it started from."""
_OFFSET_WANDER_SECONDS = 1e-4  # By so much the least latency may wander in a second.
_RATE_WANDER = 2e-6  # The same for the rate, as a share.
_LEAST_NOISE_SECONDS = 1e-4
_ONCE = 4  # A time that was measured once, and from few packets, has so many times an observation's variance.
_RUN_LENGTH = 6  # So many surprises to one side, beyond the noise, are seldom chance.
_NOISE_MEMORY = 24  # Observations.


class SampleClock:
    """Sample ``n`` was taken at ``time + (n - sample) * period``.

    ``noise`` is the standard deviation of one observation, in seconds, and ``rate_doubt`` that of the rate, as a share.
    """

    def __init__(self, sample: int, time: float, period: float, noise: float, rate_doubt: float) -> None:
        self.sample, self.time, self.period = sample, time, period
        self._periods = (1 - MOST_RATE_ERROR) * period, (1 + MOST_RATE_ERROR) * period
        self.expect_noise(noise)
        self._run_length, self._run_total, self._run_seconds = 0, 0.0, 0.0
        # The covariance of the errors of the time and of the rate.
        self._time_var, self._cross, self._rate_var = _ONCE * self._noise_var, 0.0, rate_doubt**2

    def expect_noise(self, seconds: float) -> None:
        """Learn the noise anew, from this first guess."""
        self._noise_var: float = max(seconds, _LEAST_NOISE_SECONDS) ** 2
        self._residual: float = 0.0
        self._changes: deque[float] = deque([seconds, seconds], _NOISE_MEMORY)

    def time_of(self, sample: float) -> float:
        return self.time + (sample - self.sample) * self.period

    def sample_at(self, time: float) -> float:
        return self.sample + (time - self.time) / self.period

    def doubt(self, ahead: float) -> float:
        """The standard deviation, in seconds, of an observation that lies ``ahead`` seconds after the last one."""
        return math.sqrt(self._noise_var + self._time_var + ahead * (2 * self._cross + ahead * self._rate_var))

    def observe(self, sample: int, lateness: float) -> None:
        """Learn that around ``sample`` the earliest timestamp was this much later than expected."""
        ahead = (sample - self.sample) * self.period
        self.sample, self.time = sample, self.time + ahead
        self._time_var += ahead * (2 * self._cross + ahead * self._rate_var + _OFFSET_WANDER_SECONDS**2)
        self._cross += ahead * self._rate_var
        self._rate_var += ahead * _RATE_WANDER**2

        self._notice_run(lateness, ahead)
        total = self._time_var + self._noise_var
        time_gain, rate_gain = self._time_var / total, self._cross / total
        self.time += time_gain * lateness
        least, most = self._periods
        self.period = min(max(self.period * (1 + rate_gain * lateness), least), most)
        self._rate_var -= rate_gain * self._cross
        self._cross *= 1 - time_gain
        self._time_var *= 1 - time_gain

        # From one surprise to the next, neither an error of the clock nor a missed loss passes for noise.
        self._changes.append(abs(lateness - self._residual))
        self._residual = lateness * (1 - time_gain)
        ordered = sorted(self._changes)
        self._noise_var = max(ordered[len(ordered) * 2 // 3], _LEAST_NOISE_SECONDS) ** 2

    def _notice_run(self, lateness: float, ahead: float) -> None:
        """Doubt the fit by as much as it has lately been off, if that was always to the same side."""
        if lateness * self._run_total <= 0:
            self._run_length, self._run_total, self._run_seconds = 0, 0.0, 0.0
        self._run_length += 1
        self._run_total += lateness
        self._run_seconds += ahead
        if self._run_length == _RUN_LENGTH:
            mean, self._run_total = self._run_total / _RUN_LENGTH, 0.0
            if mean**2 > self._noise_var and self._run_seconds > 0:
                self._time_var += mean**2
                self._rate_var += (mean / self._run_seconds) ** 2

    def step(self, seconds: float, rate_doubt: float = 0.0) -> None:
        """Move the clock by a step that was measured once, so that its error is not taken for a drift.

        The rate is learnt anew if it was surer than ``rate_doubt``.
        """
        self.time += seconds
        self._time_var += _ONCE * self._noise_var
        self._rate_var = max(self._rate_var, rate_doubt**2)
