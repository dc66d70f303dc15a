"""Messages for users: the log, the error for mistakes that they can mend, and shared wording."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from importlib import import_module
from typing import Any

_Filter = Callable[[logging.LogRecord], bool]
_filters: ContextVar[tuple[_Filter, ...]] = ContextVar("filters", default=())
"""Each thread's own filters for the log, innermost first."""

log = logging.getLogger("rtsync")
log.addFilter(lambda record: all(keep(record) for keep in _filters.get()))


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


class MissingPackageError(InputError, ImportError):
    """An optional package is not installed."""


def optional_package(package: str, user: str) -> Any:
    """The module of a package that rtsync does not install. ``user`` is what needs it."""
    try:
        return import_module(package.replace("-", "_"))
    except ImportError as error:
        raise MissingPackageError(f"{user} needs {package}, which cannot be imported: pip install {package}") from error


def unknown(what: str, name: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among ``choices``, suggesting the nearest."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    guess = f"did you mean {by_lower[near[0]]!r}? Choose" if near else "choose"
    return InputError(f"unknown {what} {name!r}: {guess} from {listing(by_lower.values(), 24)}")


@contextmanager
def _filtering(keep: _Filter) -> Iterator[None]:
    token = _filters.set((keep, *_filters.get()))
    try:
        yield
    finally:
        _filters.reset(token)


def _drop(record: logging.LogRecord) -> bool:
    return False


def unheard() -> AbstractContextManager[None]:
    """Drop the messages that this thread gives meanwhile, since they have been or will be given again."""
    return _filtering(_drop)


def is_heard() -> bool:
    """False inside ``unheard``. Ask before giving one of Python's warnings, whose own filters span all threads."""
    return _drop not in _filters.get()


def said_once() -> AbstractContextManager[None]:
    """Drop the messages that this thread repeats, as it does for each recording of one experiment."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        new = text not in said
        said.add(text)
        return new

    return _filtering(is_new)


@contextmanager
def speaking_of(name: str) -> Iterator[None]:
    """Put the name of a person or a file before the messages and errors that this thread gives meanwhile."""

    def prefix(record: logging.LogRecord) -> bool:
        record.msg, record.args = f"{name}: {record.getMessage()}", ()
        return True

    try:
        with _filtering(prefix):
            yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names joined by commas, cut short so that they fit a line."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
