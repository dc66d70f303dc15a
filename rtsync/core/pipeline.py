"""Joins sources to a processor, in the same way for streams and files."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtsync.core.design import announce
from rtsync.core.health import Health
from rtsync.core.people import LATENCY_SECONDS, People
from rtsync.core.processor import Processor
from rtsync.errors import InputError, log
from rtsync.frames import Frames
from rtsync.montage.channels import select_channels
from rtsync.montage.electrodes import Channel
from rtsync.settings import Settings


class Pipeline:
    """Takes all of a source's channels, and processes the chosen ones.

    ``open_pipeline`` also makes one for several people. Sources are numbered in the order of ``settings.people``.
    """

    latency = 0.0
    """The most seconds by which waiting for several sources holds a frame back."""

    def __init__(self, sfreq: float, channels: Sequence[Channel], settings: Settings) -> None:
        selection = select_channels(channels, settings)
        self.selections = [selection]
        """For each source, its chosen columns and their names in the processor."""
        self.processor = Processor(sfreq, selection.names, settings, reference_only=selection.reference_only)
        self.designs = announce(self.processor)
        everything = selection.indices == tuple(range(len(channels)))
        self._columns = None if everything else np.array(selection.indices)

    @property
    def channels(self) -> list[str]:
        """The chosen channels of all sources, before any ``spatial`` weights."""
        return [name for selection in self.selections for name in selection.paired]

    def push(self, data: NDArray, stamps: NDArray[np.float64] | None, source: int = 0) -> Frames:
        """Take a chunk with all of a source's columns, and return the frames that it completes."""
        return self.processor.push(data if self._columns is None else data.take(self._columns, axis=1), stamps)

    def tick(self, now: float) -> Frames:
        """The frames that are due at ``now``, on the timestamps' clock, although a source is silent."""
        return self._nothing

    def flush(self) -> Frames:
        """The frames that still wait for a source when all have ended."""
        return self._nothing

    def restart(self, source: int = 0, counted: bool = True) -> None:
        """Declare a gap before a source's next sample. Unless it is ``counted``, ``health`` leaves it out."""
        self.processor.source.restart(counted)

    def samples_to_frame(self, source: int = 0) -> int:
        """How many samples of a source are worth waiting for before the next ``push``."""
        return self.processor.samples_to_frame

    def health(self, ever: bool = False) -> Health:
        """The state of all the input, or with ``ever`` all that has been wrong at any time."""
        return self.processor.health_report(ever)

    def source_health(self, source: int = 0) -> Health:
        """One source's part of ``health``, with its own rate."""
        return self.health()

    def is_present(self, source: int = 0) -> bool:
        """Whether a source's samples come in time for the frames. A lone source's always do."""
        return True

    @cached_property
    def _nothing(self) -> Frames:
        return self.processor.push(np.empty((0, len(self.processor.ch_names))))


class _PeoplePipeline(Pipeline):
    """Several people, aligned on one grid and processed as one source. All timestamps must be on one clock."""

    latency = LATENCY_SECONDS

    def __init__(self, sources: Sequence[tuple[float, Sequence[Channel]]], settings: Settings) -> None:
        self._people = people = People(sources, settings)
        self.selections = [person.selection for person in people.persons]
        names = [name for selection in self.selections for name in selection.names]
        unpaired = [name for selection in self.selections for name in selection.reference_only]
        self.processor = Processor(people.rate, names, settings, reference_only=unpaired)
        self.designs = announce(self.processor)
        log.info(
            "people are aligned at %g Hz, and a frame waits at most %g s for the slowest. Each device has a latency "
            "that cannot be known, so between people phases and lagged measures mean little; plv and plv_p hold",
            people.rate, LATENCY_SECONDS,
        )  # fmt: skip

    def push(self, data: NDArray, stamps: NDArray[np.float64] | None, source: int = 0) -> Frames:
        self._people.push(source, data, stamps)
        return self._process(self._people.ready())

    def tick(self, now: float) -> Frames:
        return self._process(self._people.overdue(now))

    def flush(self) -> Frames:
        return self._process(self._people.last())

    def restart(self, source: int = 0, counted: bool = True) -> None:
        self._people.persons[source].restart(counted)

    def samples_to_frame(self, source: int = 0) -> int:
        aligned = self._people.persons[source].source
        return aligned.step - aligned.received % aligned.step

    def health(self, ever: bool = False) -> Health:
        return self._people.health(self.processor.health_report(ever), ever)

    def source_health(self, source: int = 0) -> Health:
        person = self._people.persons[source]
        bad = {name: why for name, why in self.health().bad_channels.items() if name in person.selection.names}
        return person.health(False)._replace(bad_channels=bad)

    def is_present(self, source: int = 0) -> bool:
        return self._people.merger.present[source]

    def _process(self, limit: float) -> Frames:
        proc, parts, done = self.processor, [], self._people.merger.done
        if not limit >= done + proc.samples_to_frame:
            return self._nothing
        for rows in self._people.take(limit):
            if rows.start > done > -math.inf:
                proc.restart()
            offset = (rows.start - proc.source.received) / proc.sfreq
            parts.append(proc.push(rows.values))
            parts[-1].times += offset
            done = rows.stop
        return parts[0] if len(parts) == 1 else Frames.concatenate([self._nothing, *parts])


def open_pipeline(sources: Sequence[tuple[float, Sequence[Channel]]], settings: Settings) -> Pipeline:
    """A pipeline for sources given as ``(sfreq, channels)``: one, or one for each of ``settings.people``."""
    if len(sources) != max(1, len(settings.people)):
        raise InputError(f"there are {len(sources)} sources: name each with --person NAME=STREAM")
    return _PeoplePipeline(sources, settings) if settings.people else Pipeline(*sources[0], settings)
