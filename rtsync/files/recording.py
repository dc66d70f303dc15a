"""A recording, as every reader gives it: a description, and its samples in blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtsync.files.markers.model import Marker
from rtsync.montage.electrodes import Channel
from rtsync.settings import Settings


class Block(NamedTuple):
    """Consecutive samples of a recording, as ``(n_samples, n_channels)``."""

    data: NDArray
    stamps: NDArray[np.float64] | None = None
    markers: Sequence[Marker] = ()
    after_gap: bool = False
    """Whether a gap that no stamp shows lies before this block."""


def block_length(n_channels: int) -> int:
    """How many samples a reader should put in a block."""
    return max(64, 500_000 // max(n_channels, 1))


def beside(path: Path, *suffixes: str) -> Path | None:
    """The first file that there is with the same name but one of these suffixes, in either case."""
    others = (path.with_suffix(spelt) for suffix in suffixes for spelt in (suffix, suffix.upper(), suffix.lower()))
    return next(filter(Path.is_file, others), None)


@dataclass(frozen=True)
class Recording:
    name: str
    sfreq: float
    channels: Sequence[Channel]
    most_samples: int
    """The number of samples, or a little more."""
    blocks: Callable[[], Iterator[Block]]
    has_markers: bool = False
    rate_origin: str = "the file's header"
    """Where ``sfreq`` came from, unless the settings gave it."""
    montage: str | None = None
    """A file of the electrodes' positions that was found beside it."""
    sidecars: Sequence[str] = ()
    """A sentence on each file that was found beside it."""
    triggers: Sequence[int] | None = None
    """The channels whose codes are still to become markers. With None, their types and labels tell."""
    first_sample: int = 0
    """The number by which MNE's events know its first sample."""
    first_date: float | None = None
    """The Unix time of its first sample, where the file tells it but has no timestamps."""
    onset_origin: Callable[[], float] | None = None
    """Finds the time from which a file of events counts, if that may not be its own first sample."""
    epoch_seconds: float | None = None
    """The length of each stretch, if it is cut into epochs."""

    def completed(self, settings: Settings) -> Settings:
        """The settings, with the recording's own positions unless they name a montage."""
        return settings.replace(montage=self.montage) if self.montage and not settings.montage else settings

    def pick(self, indices: Sequence[int], names: Sequence[str]) -> "Recording":
        """Only these channels, under these names, as EEG."""
        channels = [Channel(name, "EEG", self.channels[i].unit) for i, name in zip(indices, names, strict=True)]

        def blocks() -> Iterator[Block]:
            return (block._replace(data=block.data[:, list(indices)]) for block in self.blocks())

        return replace(self, channels=channels, blocks=blocks)
