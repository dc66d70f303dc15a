"""Loads liblsl, decides how far it looks for streams, sees to its files and memory, and reads its clock."""

import ctypes
import os
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from importlib import resources
from pathlib import Path
from types import ModuleType
from typing import Any

from rtsync.errors import InputError

_CONFIG_FOLDERS = (".", "~/lsl_api", "/etc/lsl_api")
_WANTED_FILES = 10_240  # What macOS permits at most. It starts a program with 256, and each outlet takes up to 17.
_SPARE_FILES = 40  # For an outlet or an inlet, and for what liblsl opens unasked.
_M_ARENA_MAX = -8  # From glibc's malloc.h.


def load_pylsl() -> ModuleType:
    """pylsl, or a message that says how to get its library."""
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError) as error:
        reason = " ".join(f"{error} {error.__cause__ or error.__context__ or ''}".split())
        runtime = "the Visual C++ runtime, or " if sys.platform == "win32" else ""
        raise InputError(
            f"the LSL library is not available: install {runtime}liblsl (conda install -c conda-forge liblsl) and "
            f"point PYLSL_LIB at it. Commands that work on files do not need it. pylsl says: {reason}"
        ) from error
    return pylsl


def configure(local: bool, own_process: bool = True) -> None:
    """With ``local``, look for streams on this machine only. It must come before this process first uses LSL.

    In our ``own_process`` it also silences liblsl's log, which would break up the status line, if the user has no
    configuration file. And all threads share one heap there: liblsl starts new ones for each connection, and glibc
    would give each a heap of its own, whose free end not even ``give_back_memory`` returns.
    """
    _allow_more_files()
    if own_process:
        _call_glibc("mallopt", _M_ARENA_MAX, 1)
    named = os.environ.get("LSLAPICFG")
    if local:
        try:
            load_pylsl().set_config_content(_loopback_config(named))
        except NotImplementedError:
            raise InputError(
                "--local and the demo need liblsl 1.17.7 or later to keep to this machine, and this one is older: "
                "update liblsl, or unset PYLSL_LIB to use the one that comes with pylsl"
            ) from None
    elif named:
        if not Path(named).is_file():  # liblsl would fall back to the whole network without a word.
            raise InputError(f"LSLAPICFG names {named}, which does not exist: correct it or unset it")
    elif own_process and not any(Path(folder, "lsl_api.cfg").expanduser().is_file() for folder in _CONFIG_FOLDERS):
        with suppress(NotImplementedError):
            load_pylsl().set_config_content("[log]\nlevel = -3\n")


def _loopback_config(named: str | None) -> str:
    """Ours, with the ``SessionID`` of the user's file, by which programs on one machine are kept apart."""
    own = Path(named).read_text("utf-8", "replace") if named and Path(named).is_file() else ""
    session = "".join(re.findall(r"^[ \t]*SessionID[ \t]*=.*", own, re.MULTILINE)[:1])
    return resources.files("rtsync.lsl").joinpath("loopback.cfg").read_text().replace("[lab]", f"[lab]\n{session}")


def open_outlet(info: Any, **options: int) -> Any:
    """pylsl's ``StreamOutlet``, or a message that says why there is none."""
    check_spare_files(f"publish {info.name()!r}")
    try:
        return load_pylsl().StreamOutlet(info, **options)
    except RuntimeError as error:
        raise InputError(
            f"LSL cannot publish {info.name()!r}: close other LSL programs, which may have taken all its ports"
        ) from error


def check_spare_files(purpose: str) -> None:
    """Ask before liblsl opens sockets. Short of files, it may abort, or make an outlet that nobody can find."""
    with ExitStack() as stack:
        try:
            for _ in range(_SPARE_FILES):
                stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        except OSError as error:
            raise InputError(
                f"too many open files to {purpose}: raise the limit with ulimit -n 4096, or use fewer measures"
            ) from error


def give_back_memory() -> None:
    """After a connection or a recording has closed. glibc would keep the memory of its queue."""
    _call_glibc("malloc_trim", 0)


def _call_glibc(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):  # Other C libraries lack the function.
            getattr(ctypes.CDLL(None), function)(*arguments)


def _allow_more_files() -> None:
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _WANTED_FILES if hard == resource.RLIM_INFINITY else min(_WANTED_FILES, hard)
        if soft != resource.RLIM_INFINITY and soft < wanted:
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def now() -> float:
    """Seconds on this machine's LSL clock, from an arbitrary start. Live code reads no other clock."""
    return clock()


def _local_clock() -> float:
    return _clock_function()()


@cache
def _clock_function() -> Callable[[], float]:
    """liblsl's own, since a run reads the clock many times for each frame."""
    function: Callable[[], float] = load_pylsl().lib.lib.lsl_local_clock
    return function


clock = _local_clock
"""What ``now`` reads. Tests put their own in its place."""
