"""Analyses many recordings side by side, and joins their rows in one file."""

import logging
import os
import shutil
import signal
import tempfile
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import joblib
from tqdm import tqdm

from rtsync import paths
from rtsync.errors import InputError, log
from rtsync.files.sidecars import recordings_in
from rtsync.offline import spreadsheet
from rtsync.offline.analysis import progress_bar
from rtsync.offline.averages import unfit_for_whole_recordings
from rtsync.offline.naming import Events
from rtsync.offline.spans import checked_span
from rtsync.offline.study.rows import COLUMNS, Request, rows_of
from rtsync.paths import PathLike
from rtsync.settings import Settings, given_or_default


class TableContents(NamedTuple):
    """What became of the recordings of a table.

    Attributes
    ----------
    files : list of str
        The recordings that are in the table.
    failed : dict of str to str
        Those that are not, each with the reason.
    """

    files: list[str]
    failed: dict[str, str]


class _Outcome(NamedTuple):
    """What a worker has to say of one recording."""

    number: int
    messages: list[str]
    failure: str = ""
    is_ascii: bool = True


def table(
    sources: PathLike | Iterable[PathLike],
    settings: Settings | None = None,
    *,
    out: PathLike,
    events: Events | None = None,
    span: str | Sequence[float] | None = None,
    duration: float | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> TableContents:
    """Write the means of many recordings to one CSV file, for group statistics in another program.

    There is a row for each file, condition, measure, band, and pair, channel or group. Power is averaged in dB and
    phases on the circle, and a p-value becomes the share of windows in which it is under 0.05. A recording that fails
    is named in a warning and in the result, and the others are written.

    Parameters
    ----------
    sources : path or list of paths
        Recordings, or BIDS folders.
    settings : Settings, optional
        What to compute. By default, PLV in alpha for all pairs.
    out : path
        The ``.csv`` file to write. It is replaced only when the table is whole.
    events : str, list or dict, optional
        The conditions, as for ``trials``. Without them, each file is one condition, named ``all``.
    span : (float, float), optional
        A trial's start and end, in seconds after its marker. Without it, markers that have a duration are blocks.
    duration : float, optional
        Take only the first seconds of each recording.
    jobs : int, optional
        How many recordings are analysed at once. By default, one for each core.
    progress : bool
        Show a bar on the standard error.

    Returns
    -------
    tuple
        ``files``, a list of the recordings that are in the table, and ``failed``, a dict of the others with the
        reason for each.

    Raises
    ------
    ValueError
        If no recording could be analysed.

    Examples
    --------
    >>> eeg = np.random.default_rng(0).normal(size=(2000, 3))
    >>> np.savetxt("rest.csv", eeg, delimiter=",", header="C3,C4,O1", comments="")
    >>> rtsync.table(["rest.csv"], rtsync.Settings(sfreq=200), out="study.csv")
    TableContents(files=['rest.csv'], failed={})
    >>> np.loadtxt("study.csv", str, delimiter=",", usecols=(0, 2, 4, 5))[1].tolist()
    ['rest.csv', 'plv', 'C3', 'C4']
    """
    request = Request(given_or_default(settings), events, span, duration)
    _check(request)
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs is how many recordings are analysed at once: give 1 or more, not {jobs}")
    files = _recordings(sources)
    target = paths.writable(out, [".csv"], inputs=files)
    with tempfile.TemporaryDirectory(prefix="rtsync-", ignore_cleanup_errors=True) as folder:
        parts = [Path(folder, str(number)) for number in range(len(files))]
        outcomes = sorted(_work(files, parts, request, min(jobs or joblib.cpu_count(), len(files)), progress))
        good = [outcome.number for outcome in outcomes if not outcome.failure]
        if not good:
            first = f"{files[0]}: {outcomes[0].failure}"
            raise InputError(f"no recording could be analysed, so {target} is not written. The first was {first}")
        with paths.replacing(target) as file:
            file.write(spreadsheet.heading(COLUMNS, all(outcome.is_ascii for outcome in outcomes)))
            for number in good:
                with parts[number].open("rb") as part:
                    shutil.copyfileobj(part, file)
    return TableContents([files[n] for n in good], {files[one.number]: one.failure for one in outcomes if one.failure})


def _check(request: Request) -> None:
    """Say once what is wrong for every recording."""
    if request.events is None:
        if request.span is not None:
            raise InputError("a span is the length of a trial: give the events that start them too")
        for warning in unfit_for_whole_recordings(request.settings.measures):
            log.warning("%s", warning)
    elif request.span is not None:
        checked_span(request.span, request.settings)


def _recordings(sources: PathLike | Iterable[PathLike]) -> list[str]:
    """Each recording once, with those of a BIDS folder in its place."""
    files: dict[str, str] = {}
    for source in sources if isinstance(sources, Iterable) and not isinstance(sources, str) else [sources]:
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"a table is made from the paths of recordings, not from {type(source).__name__}")
        folder = Path(source).expanduser()
        found = recordings_in(folder) if folder.is_dir() else []
        for file in [*map(str, found)] or [os.fspath(source)]:
            # Links are not followed, since a data set may keep equal files as links to one copy.
            if (place := os.path.abspath(file)) in files:  # noqa: PTH100
                log.warning("%s: it is given twice, and taken once", file)
            files.setdefault(place, file)
    if not files:
        raise InputError("the list of recordings is empty: give at least one")
    return list(files.values())


def _work(files: list[str], parts: list[Path], request: Request, jobs: int, progress: bool) -> Iterator[_Outcome]:
    """Each recording's outcome, told as it comes. A lone recording has a bar of its own."""
    alone, waiting, caller = len(files) == 1, set(range(len(files))), (os.getpid(), Path.cwd())

    def outcomes(numbers: list[int]) -> Iterator[_Outcome]:
        tasks = (
            joblib.delayed(_write_part)(n, files[n], parts[n], request, progress and alone, caller) for n in numbers
        )
        try:
            yield from joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)(tasks)
        except BrokenExecutor:  # A worker that dies takes the others along. One file at a time shows which is at fault.
            if len(numbers) == 1:
                yield _Outcome(numbers[0], [], "its analysis was ended, perhaps for lack of memory")
            else:
                for number in sorted(waiting):
                    yield from outcomes([number])

    with progress_bar(len(files), " files", progress and not alone) as bar:
        for outcome in outcomes(sorted(waiting)):
            waiting.remove(outcome.number)
            if outcome.messages or outcome.failure:
                bar.clear()
            for text in outcome.messages:
                log.warning("%s: %s", files[outcome.number], text)
            if outcome.failure:
                log.error("%s is left out: %s", files[outcome.number], outcome.failure)
            bar.update()
            yield outcome


def _write_part(
    number: int, file: str, part: Path, request: Request, progress: bool, caller: tuple[int, Path]
) -> _Outcome:
    """``caller`` is the id and the working folder of the process that wants the table."""
    if os.getpid() != caller[0]:
        os.chdir(caller[1])  # A worker may have served an earlier call, from another folder.
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The caller ends its workers.
        tqdm.set_lock(threading.RLock())  # Its own lock spans processes, and would be left behind by an ended worker.
    with _gathered() as messages:
        try:
            if Path(file).expanduser().is_dir() and not Path(file).suffix:
                raise InputError("it is a folder with no BIDS recording, such as sub-01/eeg/sub-01_task-rest_eeg.edf")
            with part.open("wb") as rows:
                return _Outcome(number, messages, "", spreadsheet.write(rows, rows_of(file, request, progress)))
        except InputError as error:
            return _Outcome(number, messages, str(error))
        except Exception as error:  # Whatever one recording does, the others are written.
            return _Outcome(number, messages, f"{type(error).__name__}: {error}")


@contextmanager
def _gathered() -> Iterator[list[str]]:
    """The warnings that this thread gives meanwhile, which are then not shown. Its other messages are dropped."""
    messages: list[str] = []
    thread = threading.get_ident()

    def gather(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.WARNING and record.getMessage() not in messages:
            messages.append(record.getMessage())
        return record.thread != thread

    log.addFilter(gather)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: log.warning("%s", " ".join(str(text).split()))
            yield messages
    finally:
        log.removeFilter(gather)
