"""Loads liblsl, and decides how far it looks for streams."""

import ctypes
import os
import sys
from contextlib import suppress
from importlib import resources
from pathlib import Path
from types import ModuleType

from rtsync.errors import InputError

_CONFIG_FOLDERS = (".", "~/lsl_api", "/etc/lsl_api")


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


def give_back_memory() -> None:
    """After a connection has closed. glibc would keep its queue, once for each thread that ever had one."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # Other C libraries lack the function.
            ctypes.CDLL(None).malloc_trim(0)


def configure(local: bool, quiet: bool = True) -> None:
    """With ``local``, look for streams on this machine only. It must come before this process first uses LSL.

    ``quiet`` silences liblsl's own log, which would break up the status line, if the user has no
    configuration file. That replaces any configuration set from Python, so it is only for our own processes.
    """
    named = os.environ.get("LSLAPICFG")
    if local:
        load_pylsl().set_config_content(resources.files("rtsync.lsl").joinpath("loopback.cfg").read_text())
    elif named:
        if not Path(named).is_file():  # liblsl would fall back to the whole network without a word.
            raise InputError(f"LSLAPICFG names {named}, which does not exist: mend it or unset it")
    elif quiet and not any(Path(folder, "lsl_api.cfg").expanduser().is_file() for folder in _CONFIG_FOLDERS):
        with suppress(NotImplementedError):
            load_pylsl().set_config_content("[log]\nlevel = -3\n")


def now() -> float:
    """Seconds on this machine's LSL clock, from an arbitrary start. Live code reads no other clock."""
    return clock()


def _local_clock() -> float:
    seconds: float = load_pylsl().local_clock()
    return seconds


clock = _local_clock
"""What ``now`` reads. Tests put their own in its place."""
