"""Several recordings of one experiment, analysed on the channels that they share."""

import filecmp
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Union

from rtsync.errors import InputError, listing, log, unknown
from rtsync.files.markers.model import Marker
from rtsync.files.recording import Recording
from rtsync.files.results import storage
from rtsync.frames import Frames
from rtsync.montage import electrodes
from rtsync.montage.channels import Selection, select_channels, source_names
from rtsync.offline.analysis import Analysis
from rtsync.offline.reading import Reading, open_streams
from rtsync.paths import PathLike, existing
from rtsync.settings import Settings, given_or_default

if TYPE_CHECKING:
    from mne.io import BaseRaw

Source = Union[PathLike, "BaseRaw", Frames]

_HEADERS = (".vhdr", ".ahdr", ".set")


class Run(NamedTuple):
    """One analysed recording. A saved result has only its name and its frames."""

    name: str
    frames: Frames
    channels: Sequence[str] = ()
    """Those of the source that were processed, before any ``spatial`` weights."""


class Recordings:
    """Recordings that are still to be analysed. Iterating analyses them one at a time."""

    def __init__(self, sources: Sequence[Source], settings: Settings, duration: float | None, progress: bool) -> None:
        self.settings = settings
        self.names = [_name(source, number) for number, source in enumerate(sources, 1)]
        for name, source in zip(self.names, sources, strict=True):
            if _is_result(source):
                raise InputError(f"{name} is a result, and this needs the EEG itself: give the recording")
        self.unshared: list[list[str]] = [[] for _ in sources]
        """Each recording's channels that another lacks."""
        self.watchers: list[Callable[[Analysis], object]] = []
        """Each is given every recording's analysis before it runs."""
        self._duration, self._progress = duration, progress
        self._streams = [open_streams(source, settings) for source in sources]  # type: ignore[arg-type]
        if len({streams[0].montage for streams in self._streams}) == 1:  # A model then keeps the positions.
            self.settings = settings = self._streams[0][0].completed(settings)
        if len(sources) > 1 and settings.markers and Path(settings.markers).expanduser().is_file():
            log.warning("every recording gets the events of %s, which is right only if all had them", settings.markers)
        self._choosing = settings
        self.source_names = source_names([stream.channels for stream in self._streams[0]], settings)
        """What the first recording itself calls its channels, whatever ``labels`` says."""
        if not settings.people:
            self._share()

    def markers(self) -> list[list[Marker]]:
        """Each recording's markers. Reading them is quick beside the analysis."""
        readings = [Reading(streams, self._duration) for streams in self._streams]
        for reading in readings:
            deque(reading, maxlen=0)
        return [reading.markers for reading in readings]

    def analyses(self) -> Iterator[Analysis]:
        """Each recording's analysis, ready to run."""
        for name, streams in zip(self.names, self._streams, strict=True):
            label = f"{name}: " if len(self.names) > 1 else ""
            analysis = Analysis(streams, streams[0].completed(self._choosing), self._duration, self._progress, label)
            for watch in self.watchers:
                watch(analysis)
            yield analysis

    def __iter__(self) -> Iterator[Run]:
        for name, analysis in zip(self.names, self.analyses(), strict=True):
            run = Run(name, analysis.frames(), analysis.pipeline.channels)
            run.frames.origin = replace(run.frames.origin, settings=self.settings)
            yield run
            del run  # Its frames may go before the next are made.

    def _share(self) -> None:
        """Cut the recordings down to the channels that all have, in one order and spelling."""
        selections = [select_channels(stream.channels, self.settings) for (stream,) in self._streams]
        paired = [one.paired for one in selections]
        if all(names == paired[0] for names in paired):
            return
        shared = [
            name for name in paired[0] if all(electrodes.find_channel(name, names) is not None for names in paired)
        ]
        if len(shared) < 2:
            each = " against ".join(listing(names, 6) for names in paired[:3])
            raise InputError(f"the recordings share fewer than two channels ({each}): name them alike with --labels")
        self.unshared = [[name for name in names if electrodes.find_channel(name, shared) is None] for names in paired]
        if left_out := dict.fromkeys(name for names in self.unshared for name in names):
            log.warning("only the %d shared channels are used, without %s", len(shared), listing(left_out))
        wanted = [*shared, *selections[0].reference_only]
        self._streams = [[_picked(s, one, wanted)] for (s,), one in zip(self._streams, selections, strict=True)]
        self._choosing = self.settings.replace(channels=range(len(shared)), labels=None)


class Results:
    """Recordings that were analysed before, behind the same calls as ``Recordings``."""

    def __init__(self, sources: Sequence[Source], settings: Settings | None) -> None:
        self.names = [_name(source, number) for number, source in enumerate(sources, 1)]
        self._frames = [s if isinstance(s, Frames) else storage.load(s) for s in sources]  # type: ignore[arg-type]
        self._marker_source = settings.markers if settings else None
        only_chooses = settings is None or settings.model_fields_set == {"markers"}
        stored = self._frames[0].settings if only_chooses else settings
        for name, frames in zip(self.names, self._frames, strict=True):
            if frames.settings is None:
                raise InputError(f"{name} holds no delays, as it came from a CSV file: save results as .npz")
            if stored is None or frames.settings.replace(markers=None) != stored.replace(markers=None):
                raise InputError(f"{name} was analysed with other settings: give the recordings, or no settings")
        self.settings = given_or_default(stored)
        self.source_names: list[str] = []

    def markers(self) -> list[list[Marker]]:
        runs = [[Marker(*marker) for marker in frames.marker_details] for frames in self._frames]
        source = self._marker_source
        if source is None or all(frames.settings and frames.settings.markers == source for frames in self._frames):
            return runs
        if not any(marker.is_from(source) for run in runs for marker in run):
            sources = dict.fromkeys(marker.source for run in runs for marker in run if marker.source)
            raise InputError(f"{unknown('source of markers', source, sources)}. For any other, give the recordings")
        return [[marker for marker in run if marker.is_from(source) or marker.is_bad] for run in runs]

    def __iter__(self) -> Iterator[Run]:
        return iter(map(Run, self.names, self._frames))


def open_runs(
    sources: "Source | Iterable[Source]", settings: Settings | None, duration: float | None, progress: bool
) -> Recordings | Results:
    """One recording or several: paths, ``mne.io.Raw``, or else ``Frames`` and saved ``.npz`` results."""
    several = isinstance(sources, Iterable) and not isinstance(sources, str) and getattr(sources, "ndim", 1) == 1
    several = several and not hasattr(sources, "info")  # mne.Epochs can be iterated, but is one recording.
    listed: list[Source] = list(sources) if several else [sources]  # type: ignore[arg-type, list-item]
    if not listed:
        raise InputError("the list of recordings is empty: give at least one")
    check_distinct(listed)
    done = [_is_result(one) for one in listed]
    if all(done):
        if duration is not None:
            raise InputError("a result is used whole: drop the duration, or give the recordings")
        return Results(listed, settings and given_or_default(settings))
    if any(done):
        raise InputError("results and recordings cannot be mixed: give the recordings alone")
    return Recordings(listed, given_or_default(settings), duration, progress)


def check_distinct(sources: Sequence[Source]) -> None:
    """A recording that is given twice would be tested on what it was fitted to."""
    for (_, one), (number, other) in combinations(enumerate(sources, 1), 2):
        files = isinstance(one, str | os.PathLike) and isinstance(other, str | os.PathLike)
        if one is other or (files and _same_file(existing(one), existing(other))):  # type: ignore[arg-type]
            raise InputError(
                f"{_name(other, number)} is given twice, perhaps as a copy, so its trials would count twice: "
                "give it once"
            )


def _same_file(one: Path, other: Path) -> bool:
    """Equal headers that lie in different folders may each have samples of their own beside them."""
    if one.suffix.lower() in _HEADERS or not one.is_file():
        return one.samefile(other)
    return filecmp.cmp(one, other, shallow=False)


def alike(runs: Iterable[Run]) -> Iterator[Run]:
    """The same runs, refusing any whose columns are not those of the first."""
    first = None
    for run in runs:
        columns = run.frames.pairs, run.frames.channels, run.channels
        first = first or (run.name, columns)
        if columns != first[1]:
            raise InputError(f"{run.name} has other channels than {first[0]}: choose the same with --channels")
        yield run
        del run  # Its frames may go before the next are made.


def _is_result(source: Source) -> bool:
    return isinstance(source, Frames) or str(source).lower().endswith(".npz")


def _picked(stream: Recording, selection: Selection, names: list[str]) -> Recording:
    return stream.pick([selection.indices[electrodes.channel_index(name, selection.names)] for name in names], names)


def _name(source: Source, number: int) -> str:
    return existing(source).name if isinstance(source, str | os.PathLike) else f"recording {number}"
