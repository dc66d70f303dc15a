"""Joins a source's channels to a processor, in the same way for streams and files."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rtsync.advice import announce
from rtsync.frames import Frames
from rtsync.montage.channels import Channel, select_channels
from rtsync.processor import Processor
from rtsync.settings import Settings


class Pipeline:
    """Takes all of a source's channels, and processes the chosen ones."""

    def __init__(self, sfreq: float, channels: Sequence[Channel], settings: Settings) -> None:
        self.selection = selection = select_channels(channels, settings)
        self.processor = Processor(sfreq, selection.names, settings, reference_only=selection.reference_only)
        everything = selection.indices == tuple(range(len(channels)))
        self._columns = None if everything else np.array(selection.indices)
        self.designs = announce(self.processor)

    def push(self, data: NDArray, stamps: NDArray[np.float64] | None) -> Frames:
        return self.processor.push(data if self._columns is None else data.take(self._columns, axis=1), stamps)
