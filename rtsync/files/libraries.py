"""Calls on other libraries' readers, whose failures become one line."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from rtsync.errors import InputError, log

_DAMAGE = re.compile(r"file size|truncat|corrupt|incomplete|invalid tag", re.IGNORECASE)
_WANTS_PACKAGE = re.compile(r"the (?:module )?(\w+) (?:module|package)? ?is (?:needed|required)|pip install (\w+)")
_KINDS = (
    (rb"XDF:", "an XDF file", (".xdf",)),
    (rb"0 {7}.{160}\d\d.\d\d.\d\d", "an EDF file", (".edf", ".rec")),
    (rb"\xffBIOSEMI", "a BDF file", (".bdf",)),
    (rb"GDF \d", "a GDF file", (".gdf",)),
    (rb"\0\0\0d\0\0\0\x1f", "a FIF file", (".fif",)),
    (rb"(\xef\xbb\xbf)?Brain ?Vision [^\n]*Header", "BrainVision's header", (".vhdr", ".ahdr")),
    (rb"MATLAB \d", "a MATLAB file", (".mat", ".set")),
    (rb"\x93NUMPY", "an array of NumPy", (".npy",)),
)
"""How each format begins, what it is called, and its suffixes."""
_NO_RECORDINGS = (
    (rb"PK\x03\x04|7z\xbc\xaf|Rar!", "an archive: unpack it, and name the recording in it"),
    (
        rb"version https://git-lfs|(\.\./|/)[^\n]*annex/objects/",
        "only a pointer of Git LFS or git-annex: fetch its content",
    ),
    (rb"(?i)\s*<(!doctype )?html", "a web page, as a failed download leaves: download the recording itself"),
)


def check_kind(path: Path) -> None:
    """Say what a file is, if its first bytes show that it is sound but not what its name says."""
    try:
        with path.open("rb") as file:
            head = file.read(256)
    except OSError:  # Its reader has the better message.
        return
    for start, kind, suffixes in _KINDS:
        if re.match(start, head, re.DOTALL) and path.suffix.lower() not in suffixes:
            raise InputError(f"{path} is {kind}, unlike its name: rename it to {path.with_suffix(suffixes[0]).name}")
    for start, what in _NO_RECORDINGS:
        if re.match(start, head):
            raise InputError(f"{path} is {what}")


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
            check_kind(Path(str(name)))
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
