"""Calls on other libraries' readers, whose failures become one line."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from rtsync.errors import InputError, log

_DAMAGE = re.compile(r"file size|truncat|corrupt|incomplete|invalid tag", re.IGNORECASE)
_WANTS_PACKAGE = re.compile(r"the (?:module )?(\w+) (?:module|package)? ?is (?:needed|required)|pip install (\w+)")


def missing_package(name: object, package: str) -> InputError:
    return InputError(f"reading {name} needs the package {package}: install it with pip install {package}")


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Keeps a reader off the standard output, and says whether a package is missing or the file is at fault."""
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(sys.stderr):
        warnings.simplefilter("always")
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            cause = " ".join(str(error).split()) or type(error).__name__
            if package := _package(error, cause):
                raise missing_package(name, package) from error
            if isinstance(error, NotImplementedError):
                raise InputError(f"cannot read {name} ({cause[:200]}): export it as EDF, XDF or CSV") from error
            if isinstance(error, OSError) and error.filename:
                raise InputError(f"cannot read {name}: {error.filename}: {error.strerror}") from error
            raise InputError(
                f"cannot read {name}, which is damaged or not what its name says ({cause[:200]})"
            ) from error
    for warning in caught:
        if _DAMAGE.search(str(warning.message)):
            log.warning("%s may be cut short: %s", name, " ".join(str(warning.message).split()))


def _package(error: Exception, cause: str) -> str | None:
    if isinstance(error, NotImplementedError) and "HDF" in cause:  # SciPy, on a file of MATLAB 7.3.
        return "pymatreader"
    if isinstance(error, ModuleNotFoundError) and error.name:
        return error.name.partition(".")[0]
    wanted = _WANTS_PACKAGE.search(cause)
    return (wanted[1] or wanted[2]) if wanted else None
