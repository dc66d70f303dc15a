"""Loads liblsl, and decides how far its packets may go."""

import os
from contextlib import suppress
from importlib import resources
from pathlib import Path
from types import ModuleType

from rtsync.errors import InputError


def load_pylsl() -> ModuleType:
    """pylsl, or a message that says how to get its library."""
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            "the LSL library is not available on this platform: install liblsl (conda install -c conda-forge "
            "liblsl) and point PYLSL_LIB at it. Commands that work on files do not need it"
        ) from error
    return pylsl


def configure(local: bool) -> None:
    """With ``local``, keep LSL on this machine. It must come before this process first uses LSL."""
    named = os.environ.get("LSLAPICFG")
    if local:
        content = resources.files("rtsync.lsl").joinpath("loopback.cfg").read_text()
    elif named:
        # liblsl would fall back to the whole network without a word.
        if not Path(named).is_file():
            raise InputError(f"LSLAPICFG names {named}, which does not exist: mend it or unset it")
        return
    elif any(Path(folder, "lsl_api.cfg").expanduser().is_file() for folder in (".", "~/lsl_api", "/etc/lsl_api")):
        return
    else:
        content = "[log]\nlevel = -3\n"  # liblsl's own chatter would break up the status line.
    pylsl = load_pylsl()
    if local:
        pylsl.set_config_content(content)
    else:
        with suppress(NotImplementedError):
            pylsl.set_config_content(content)
