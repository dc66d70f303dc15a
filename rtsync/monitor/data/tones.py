"""The participant's sound, as samples: a tone while there is a reward, and a chime when a block starts."""

import numpy as np
from numpy.typing import NDArray

SAMPLE_HZ = 48_000  # What nearly every sound card takes.
REWARD_HZ, CHIME_HZ = 440.0, 1320.0  # Far enough apart that nobody mistakes one for the other.
_CHIME_SECONDS = 0.4
_FADE_SECONDS = 0.02  # A tone that starts or stops at once clicks, and a click evokes a response in the EEG.
_LOUDNESS = 0.25 * np.iinfo(np.int16).max  # Of each, so that both together cannot clip.


class Tones:
    """Set ``reward`` or call ``chime`` at any time, and ``read`` as much as the speaker has room for."""

    def __init__(self) -> None:
        self.reward = False
        self._count, self._level = 0, 0.0
        self._chime_at: float = -_CHIME_SECONDS

    def chime(self) -> None:
        self._chime_at = self._count / SAMPLE_HZ

    def read(self, count: int) -> NDArray[np.int16]:
        """The next samples of one channel."""
        steps = np.arange(1, count + 1)
        times, fade = (self._count + steps) / SAMPLE_HZ, steps / (_FADE_SECONDS * SAMPLE_HZ)
        levels = np.clip(self._level + (fade if self.reward else -fade), 0, 1)
        self._count, self._level = self._count + count, levels[-1] if count else self._level
        chime = np.interp(times - self._chime_at, [0, _FADE_SECONDS, _CHIME_SECONDS], [0, 1, 0])
        sound = levels * np.sin(2 * np.pi * REWARD_HZ * times) + chime * np.sin(2 * np.pi * CHIME_HZ * times)
        return np.round(_LOUDNESS * sound).astype(np.int16)
