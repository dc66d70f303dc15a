"""Simulated headsets: one set of signals, sampled by separate clocks and sent in late or lost packets."""

from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.interpolate import make_interp_spline

from rtsync import Frames, Processor, Settings
from rtsync.core.pipeline import open_pipeline
from rtsync.montage.electrodes import Channel
from rtsync.simulate import Simulator

ELECTRODES = ("C3", "C4", "O1")
CHANNELS = [Channel(name, "EEG") for name in ELECTRODES]
NAMES = [f"{person}.{electrode}" for person in "ab" for electrode in ELECTRODES]
PLANTED = ("a.C3", "b.C3")
SETTINGS = Settings(people={"a": "A", "b": "B"}, pairs="between", measures="plv,plv_p")
TRUE_RATE = 250
EPOCH = 5000.0
JITTERS = {
    "uniform": lambda random, n: random.uniform(0, 0.015, n),
    "exponential": lambda random, n: random.exponential(0.015, n),
    "normal": lambda random, n: random.normal(0, 0.015, n),
}


class Stream(NamedTuple):
    sfreq: float
    data: np.ndarray
    stamps: np.ndarray

    def without(self, start, stop):
        """The stream with nothing between two times."""
        kept = (self.stamps < EPOCH + start) | (self.stamps >= EPOCH + stop)
        return Stream(self.sfreq, self.data[kept], self.stamps[kept])


def brains(seconds, seed=0):
    """Two heads as one amplifier would record them, with one pair coupled throughout."""
    simulator = Simulator(TRUE_RATE, NAMES, [PLANTED], period=1e9, seed=seed)
    lowpass = signal.butter(6, 45, fs=TRUE_RATE, output="sos")  # So that a spline reads between the samples.
    return signal.sosfilt(lowpass, simulator.read(round(seconds * TRUE_RATE)), axis=0)


def headset(truth, sfreq, ppm=0.0, jitter=None, lost=0.0, on_arrival=False, seed=0, packet=12):
    """Stamps are as ``push_chunk`` makes them, or with ``on_arrival`` the same for a whole packet."""
    random = np.random.default_rng([seed, round(sfreq)])
    n_packets = int((len(truth) - 1) / TRUE_RATE * sfreq * (1 + ppm * 1e-6)) // packet
    times = np.arange(n_packets * packet) / (sfreq * (1 + ppm * 1e-6))
    data = make_interp_spline(np.arange(len(truth)) / TRUE_RATE, truth, k=5)(times)
    arrivals = times[packet - 1 :: packet] + (JITTERS[jitter](random, n_packets) if jitter else 0)
    stamps = EPOCH + arrivals[:, None] - np.arange(packet)[::-1] * (not on_arrival) / sfreq
    kept = np.repeat(random.random(n_packets) >= lost, packet)
    return Stream(sfreq, data[kept].astype(np.float32), stamps.ravel()[kept])


def play(streams, settings=SETTINGS, piece=0.25, channels=None):
    """Push what has arrived every ``piece`` seconds, as a live run does. Returns the pipeline and its frames."""
    pipeline = open_pipeline([(stream.sfreq, channels or CHANNELS) for stream in streams], settings)
    arrivals = [np.maximum.accumulate(stream.stamps) for stream in streams]
    parts, done = [], [0] * len(streams)
    for now in np.arange(EPOCH, max(times[-1] for times in arrivals) + 2 * piece, piece):
        for index, stream in enumerate(streams):
            rows = slice(done[index], np.searchsorted(arrivals[index], now))
            parts.append(pipeline.push(stream.data[rows], stream.stamps[rows], index))
            done[index] = rows.stop
        parts.append(pipeline.tick(now))
    return pipeline, Frames.concatenate([*parts, pipeline.flush()])


class Scores(NamedTuple):
    planted: float
    one_amplifier: float
    false_alarms: float
    valid: float

    def __str__(self):
        return (
            f"planted PLV {self.planted:.3f} against {self.one_amplifier:.3f} on one amplifier, "
            f"{self.false_alarms:.1%} of the others at p < 0.05, {self.valid:.1%} valid"
        )


class Session(NamedTuple):
    aligned: Frames
    ideal: Frames

    def scores(self, since=4.0):
        late = self.aligned.times > EPOCH + since
        planted = self.aligned.pairs.index(PLANTED)
        plv, p = self.aligned["plv"][late, 0], np.delete(self.aligned["plv_p"][late, 0], planted, axis=1)
        ideal = self.ideal["plv", "alpha", *PLANTED][self.ideal.times > since]
        return Scores(
            np.nanmean(plv[:, planted]), np.nanmean(ideal), (p[np.isfinite(p)] < 0.05).mean(), np.isfinite(plv).mean()
        )


def one_amplifier(truth):
    return Processor(TRUE_RATE, NAMES, Settings(pairs=[PLANTED])).push(truth)


def two_headsets(seconds, jitter, lost, seed=0, on_arrival=False):
    """Headsets at 256 and 250 Hz whose clocks are 300 ppm apart."""
    truth = brains(seconds, seed)
    streams = [
        headset(truth[:, :3], 256, 150, jitter, lost, on_arrival, seed),
        headset(truth[:, 3:], 250, -150, jitter, lost, on_arrival, seed),
    ]
    return Session(play(streams)[1], one_amplifier(truth))
