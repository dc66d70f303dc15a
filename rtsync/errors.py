"""Messages for users: the log, the error for mistakes that they can mend, and shared wording."""

import logging
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from typing import Any

log = logging.getLogger("rtsync")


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
def unheard() -> Iterator[None]:
    """Drop the messages and warnings that this thread gives meanwhile, since they have been or will be given again."""
    thread = threading.get_ident()

    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_from_elsewhere)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        log.removeFilter(is_from_elsewhere)


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names joined by commas, cut short so that they fit a line."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
