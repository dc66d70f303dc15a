"""Simulated EEG with a known coupling, for demonstrations and tests."""

from bisect import bisect_right
from collections.abc import Callable, Container, Sequence
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from rtsync.errors import InputError
from rtsync.montage.electrodes import channel_index
from rtsync.montage.positions import head_positions

__all__ = ["Simulator"]

_TEN_TWENTY = (
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P7", "P3", "Pz", "P4", "P8",
    "O1", "O2",
)  # fmt: skip
_COUPLED = (("C3", "C4"), ("F3", "O1"), ("F4", "O2"))
_SHARED = (("C3", "Pz"), ("C4", "Fz"))  # The electrodes that neighbours share, in turn.
_ALPHA_HZ = (8.0, 12.0)
_FADE_S = 0.25  # A sudden change would be a click in every band.
_MOST_SHARED = 0.98  # Of a coupled channel's rhythm, in amplitude. Real coupling is never perfect.
_WEAKENING = 0.5  # Of an active rhythm's amplitude, as in a person who is good at motor imagery.

# Sizes are those of resting EEG, and distances are in radii of the head as it is drawn from above.
_BACKGROUND_UV, _ALPHA_UV, _DEEP_UV = 12.0, 16.0, 50.0
_STANDING_OUT = 8.0  # Lifts a coupled rhythm above the deep sources.
_DAMPING = 0.3  # Keeps the sum of all that reaches an electrode at the size of EEG.
_REACH, _BURST_REACH = 0.13, 0.3
_BURSTS = {"blink": (0.35, 180.0, (0.0, 1.0)), "muscle": (0.5, 60.0, (-1.0, 0.0))}  # Seconds, size and origin.
_MOST_BURSTS_A_MINUTE = 60  # More would overlap.


class Simulator:
    """Endless EEG in microvolts, in which some pairs of channels are coupled half of the time.

    Each channel has its own 1/f background and its own alpha rhythm. In the first ``period`` seconds and every other
    such period, each pair in ``coupled`` shares one rhythm, and its first channel leads by 60 degrees.

    Parameters
    ----------
    sfreq : float
        The sampling rate in Hz, at least 50.
    ch_names : sequence of str
        The electrodes of one head. By default the 19 of the 10-20 system.
    coupled : sequence of (str, str), optional
        The pairs to couple. By default C3-C4, F3-O1 and F4-O2, where they exist, or with ``people`` some pairs
        between their heads.
    period : float
        Seconds for which the pairs are coupled, and then for which they are not.
    seed : int, optional
        The same seed gives the same EEG, however it is read out.
    conduction : bool
        Make the head a volume conductor: each source reaches its neighbours, and three deep ones reach every
        electrode, all without a lag. To stand out of that, the coupled channels get stronger rhythms and a lag of
        90 degrees.
    blinks, muscle : float
        Artefacts a minute, up to 60. ``artefacts`` lists them.
    people : sequence of str
        Names such as ``["a", "b"]``. Each person has all of ``ch_names``, as in ``a.C3``.

    Attributes
    ----------
    sfreq, ch_names, coupled, period
        As given, with the defaults and the people's names filled in.

    Examples
    --------
    >>> from rtsync import Processor
    >>> from rtsync.simulate import Simulator
    >>> sim = Simulator(ch_names=["C3", "C4", "Pz"], seed=1)
    >>> frames = Processor(sim.sfreq, sim.ch_names).push(sim.read(1500))
    >>> frames.pairs[frames["plv"][-1, 0].argmax()]
    ('C3', 'C4')
    """

    def __init__(
        self,
        sfreq: float = 250.0,
        ch_names: Sequence[str] = _TEN_TWENTY,
        coupled: Sequence[tuple[str, str]] | None = None,
        period: float = 8.0,
        seed: int | None = None,
        *,
        conduction: bool = False,
        blinks: float = 0.0,
        muscle: float = 0.0,
        people: Sequence[str] = (),
    ) -> None:
        if not (sfreq >= 50 and period > 0):
            raise InputError("the simulator needs a sampling rate of at least 50 Hz and a positive period")
        if not (0 <= blinks <= _MOST_BURSTS_A_MINUTE and 0 <= muscle <= _MOST_BURSTS_A_MINUTE):
            raise InputError(f"blinks and muscle are bursts a minute: give 0 to {_MOST_BURSTS_A_MINUTE}")
        electrodes, ch_names = ch_names, [f"{person}.{name}" for person in people for name in ch_names] or ch_names
        if coupled is None:
            coupled = [pair for pair in _default_pairs(people) if {*pair} <= {*ch_names}]
        self.sfreq, self.ch_names, self.coupled, self.period = sfreq, list(ch_names), list(coupled), period
        self._pairs = [[channel_index(name, self.ch_names) for name in pair] for pair in coupled]
        self._random = np.random.default_rng(seed)
        self._count = 0
        # Poles and zeros that alternate along the frequency axis give a slope of 1/f.
        corners = np.exp(-2 * np.pi * np.geomspace(0.3, sfreq / 4, 8) / sfreq)
        self._background = _Noise(signal.zpk2sos(corners[1::2], corners[::2], 1), len(ch_names), sfreq)
        envelope = signal.butter(2, (_ALPHA_HZ[1] - _ALPHA_HZ[0]) / 2, fs=sfreq, output="sos")
        self._rhythms = _Noise(envelope, 2 * (len(ch_names) + len(coupled)), sfreq)
        self._gains = np.full(len(ch_names), _ALPHA_UV)
        self._lag = np.pi / 2 if conduction else np.pi / 3
        self._scalps: list[_Scalp] = []
        if conduction:
            self._gains[[channel for pair in self._pairs for channel in pair]] *= _STANDING_OUT
        if conduction or blinks or muscle:
            rates = {"blink": blinks, "muscle": muscle}
            spawned = self._random.spawn(len(people) or 1)  # This leaves the generator's own numbers as they were.
            self._scalps = [_Scalp(sfreq, electrodes, conduction, rates, random) for random in spawned]

    @property
    def artefacts(self) -> list[tuple[float, str]]:
        """The start of each ``"blink"`` and ``"muscle"`` burst so far, in seconds from the first sample."""
        starts = (burst for scalp in self._scalps for bursts in scalp.bursts for burst in bursts.listed())
        return sorted(burst for burst in starts if burst[0] < self._count / self.sfreq)

    def is_coupled(self, times: ArrayLike) -> NDArray[np.bool_]:
        """Tell when the pairs are coupled.

        Parameters
        ----------
        times : array_like
            Seconds from the first sample.

        Returns
        -------
        ndarray of bool
            Of the shape of ``times``. A change takes a quarter of a second.

        Examples
        --------
        >>> from rtsync.simulate import Simulator
        >>> Simulator(period=8).is_coupled([1, 9, 17]).tolist()
        [True, False, True]
        """
        return np.asarray(times) // self.period % 2 == 0

    def read(self, n_samples: int) -> NDArray[np.float64]:
        """Give the next samples.

        Parameters
        ----------
        n_samples : int
            How many.

        Returns
        -------
        ndarray, shape (n_samples, n_channels)
            Microvolts, in the order of ``ch_names``.

        Examples
        --------
        >>> from rtsync.simulate import Simulator
        >>> Simulator(seed=1).read(500).shape
        (500, 19)
        """
        n_channels = len(self.ch_names)
        if n_samples == 0:
            return np.empty((0, n_channels))
        times = (self._count + np.arange(n_samples)) / self.sfreq
        self._count += n_samples
        white = self._random.standard_normal((n_samples, 3 * n_channels + 2 * len(self._pairs)))
        parts = self._rhythms.shape(white[:, n_channels:])
        rhythms = (parts[:, ::2] + 1j * parts[:, 1::2]) * np.exp(1j * np.pi * sum(_ALPHA_HZ) * times)[:, None]
        couplings, gains = self._activity(times)
        for shared, share, pair in zip(rhythms[:, n_channels:].T, _MOST_SHARED * couplings.T, self._pairs, strict=True):
            for channel, turn in zip(pair, (1, np.exp(-1j * self._lag)), strict=True):
                rhythms[:, channel] = np.sqrt(1 - share**2) * rhythms[:, channel] + share * turn * shared
        data = _BACKGROUND_UV * self._background.shape(white[:, :n_channels]) + gains * rhythms[:, :n_channels].real
        for scalp, head in zip(self._scalps, np.hsplit(data, len(self._scalps) or 1), strict=False):
            head[:] = scalp.spoil(head, times)
        return data

    def _activity(self, times: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """At each time, each pair's coupling from 0 to 1, and the size of each channel's rhythm."""
        fade = np.clip(times % self.period / _FADE_S, 0, 1)
        coupling = np.where(self.is_coupled(times), fade, 1 - fade)
        return np.tile(coupling[:, None], len(self._pairs)), self._gains


class MentalTask(NamedTuple):
    """What a simulated person does."""

    coupled: Container[int] = ()
    """The indices of the pairs that are coupled."""
    active: str = ""
    """An electrode whose rhythm weakens, as it does over the motor cortex of a hand that is moved."""


class CuedSimulator(Simulator):
    """A person who does the ``task`` of the moment at each ``read``, in place of being coupled by turns."""

    task: Callable[[], MentalTask] = staticmethod(MentalTask)
    _levels: NDArray[np.float64] | float = 0.0

    def _activity(self, times: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        task, n_pairs = self.task(), len(self._pairs)
        aims = np.array(
            [index in task.coupled for index in range(n_pairs)]
            + [name.rpartition(".")[2] == task.active for name in self.ch_names]
        )
        decay = np.exp(-np.arange(1, len(times) + 1) / (self.sfreq * _FADE_S))
        levels = aims + decay[:, None] * (self._levels - aims)
        self._levels = levels[-1]
        return levels[:, :n_pairs], self._gains * (1 - _WEAKENING * levels[:, n_pairs:])


def _default_pairs(people: Sequence[str]) -> Sequence[tuple[str, str]]:
    if len(people) < 2:
        return [(f"{person}.{one}", f"{person}.{other}") for person in people for one, other in _COUPLED] or _COUPLED
    couples = zip(pairwise(people), cycle(_SHARED), strict=False)
    return [(f"{one}.{site}", f"{other}.{site}") for (one, other), sites in couples for site in sites]


class _Scalp:
    """What happens to one head's sources on their way to the electrodes."""

    def __init__(
        self, sfreq: float, names: Sequence[str], conduction: bool, rates: dict[str, float], random: np.random.Generator
    ) -> None:
        places = head_positions(names)[0]
        self._random, *others = random.spawn(1 + len(rates))
        self.bursts = [
            _Bursts(kind, rate, sfreq, places, own)
            for (kind, rate), own in zip(rates.items(), others, strict=True)
            if rate
        ]
        self._mixing: NDArray[np.float64] | None = None
        if conduction:
            local = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / _REACH)
            self._mixing = _DAMPING * np.vstack([local, _DEEP_UV * np.vstack([np.ones(len(names)), places.T / 2])])
            self._deep = _Noise(signal.butter(2, (7, 13), "band", fs=sfreq, output="sos"), 3, sfreq)

    def spoil(self, data: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.float64]:
        if self._mixing is not None:
            sources = np.hstack([data, self._deep.shape(self._random.standard_normal((len(data), 3)))])
            # A matrix product would round differently for different lengths.
            parts = (np.outer(source, weights) for source, weights in zip(sources.T, self._mixing, strict=True))
            data = sum(parts, np.zeros(data.shape))
        return data + sum(bursts.read(times) for bursts in self.bursts)


class _Bursts:
    """Artefacts of one kind, at uneven intervals."""

    def __init__(
        self, kind: str, rate: float, sfreq: float, places: NDArray[np.float64], random: np.random.Generator
    ) -> None:
        self._kind, self._interval = kind, 60 / rate
        self._length, size, origin = _BURSTS[kind]
        distances = np.linalg.norm(places - origin, axis=1)
        self._sizes = size * np.exp(-(distances - distances.min()) / _BURST_REACH)
        self._clock, self._random = random.spawn(2)
        self._starts = [-self._length]
        self._noise = _Noise(signal.butter(2, min(25, sfreq / 3), "high", fs=sfreq, output="sos"), len(places), sfreq)

    def listed(self) -> list[tuple[float, str]]:
        return [(start, self._kind) for start in self._starts[1:]]

    def read(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        while self._starts[-1] <= times[-1]:
            self._starts.append(self._starts[-1] + self._interval * self._clock.uniform(0.5, 1.5))
        starts = np.array(self._starts[bisect_right(self._starts, times[0]) - 1 :])
        progress = (times - starts[np.searchsorted(starts, times, "right") - 1]) / self._length
        if self._kind == "blink":
            return np.outer(np.sin(np.pi * progress) ** 2 * (progress < 1), self._sizes)
        noise = self._noise.shape(self._random.standard_normal((len(times), len(self._sizes))))
        return np.outer(progress < 1, self._sizes) * noise


class _Noise:
    """Filters white noise to unit variance, and remembers where it was."""

    def __init__(self, sos: NDArray[np.float64], n_channels: int, sfreq: float) -> None:
        self._sos = sos
        self._gain = 1 / np.linalg.norm(signal.sosfilt(sos, signal.unit_impulse(int(5 * sfreq))))
        self._state = np.zeros((len(sos), 2, n_channels))

    def shape(self, white: NDArray[np.float64]) -> NDArray[np.float64]:
        coloured, self._state = signal.sosfilt(self._sos, white, axis=0, zi=self._state)
        return self._gain * coloured
