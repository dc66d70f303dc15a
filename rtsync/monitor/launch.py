"""Opens the monitor in a process of its own, if a window can open, with a private pipe back to the run.

The pipe carries one JSON object a line. It is the monitor's standard output, so no other program can write to it, and
no network reaches it.
"""

import json
import os
import re
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

from rtsync.errors import log

Request = dict[str, Any]
"""One of ``{"change": {setting: value, ...}}``, ``{"baseline": True}``, ``{"choose": [uid, ...]}``,
``{"record": True | False}`` and ``{"protocol": "start" | "pause" | "resume"}``."""
_PROBE = f"""
import sys
sys.path.append({str(Path(__file__).parents[2])!a})
from {__name__} import find_plugins
find_plugins()
from PyQt5.QtWidgets import QApplication
QApplication([])
"""
_CLOSING_SECONDS = 0.7  # That the window gets to close by itself.
_PACKAGES = "libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 libxcb-icccm4 libxcb-image0 "
_PACKAGES += "libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0"


def listen(pipe: IO[bytes], on_request: Callable[[Request], None]) -> None:
    """Pass requests on until the monitor closes its end."""
    with pipe:
        for line in pipe:
            try:
                request = json.loads(line)
            except ValueError:  # A library printed something as the monitor started.
                continue
            if isinstance(request, dict):
                on_request(request)


class Remote:
    """The monitor's end. ``pid`` is the process at the other."""

    def __init__(self, pid: int, descriptor: int) -> None:
        self.pid = pid
        self._descriptor = descriptor

    @classmethod
    def on_standard_output(cls, pid: int) -> "Remote":
        """Take standard output for the pipe. What libraries print goes to standard error from now on."""
        descriptor = os.dup(sys.stdout.fileno())
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        return cls(pid, descriptor)

    def send(self, request: Request) -> None:
        with suppress(OSError):  # The processor has gone, and the banner says so.
            os.write(self._descriptor, f"\n{json.dumps(request)}\n".encode())


def find_plugins() -> None:
    """Tell Qt where PyQt5 keeps its plugins. PyQt5's own way of telling it garbles a path that is not Latin-1."""
    from PyQt5 import QtCore

    for folder in Path(QtCore.__file__).parent.glob("Qt*/plugins"):
        QtCore.QCoreApplication.addLibraryPath(str(folder))


def obstacle() -> str:
    """What keeps a window from opening, or nothing. Qt would abort the process, so another one tries."""
    if find_spec("PyQt5") is None:
        return "PyQt5 is not installed: pip install PyQt5"
    if sys.platform in ("win32", "darwin"):
        return ""
    if not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")):
        return "there is no display (DISPLAY is not set): use a desktop, or ssh -X"
    environment = {**os.environ, "QT_DEBUG_PLUGINS": "1"}
    try:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            env=environment,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=20,
        )
    except subprocess.TimeoutExpired:
        return "the display does not answer: check DISPLAY"
    if probe.returncode == 0:
        return ""
    if missing := re.search(r"(lib[\w.+-]+): cannot open shared object", probe.stderr):
        return f"Qt needs the system library {missing[1]}: on Debian or Ubuntu, apt install {_PACKAGES}"
    return "Qt cannot reach the display: check DISPLAY and QT_QPA_PLATFORM"


@contextmanager
def beside(
    prefix: str, local: bool, on_request: Callable[[Request], None] | None = None
) -> Iterator["subprocess.Popen[bytes] | None"]:
    """The monitor's process, or None with a warning. Whatever happens to the window, the caller goes on.

    With ``on_request`` the window offers controls, and what the user asks for arrives on a thread of its own.
    """
    if why := obstacle():
        log.warning("going on without the monitor: %s", why)
        yield None
        return
    command = [sys.executable, "-P", "-m", "rtsync", "monitor", f"--name={prefix}"]
    if local:
        command.append("--local")
    if on_request:
        command.append(f"--opened-by={os.getpid()}")
    window = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE if on_request else None)
    if on_request:
        threading.Thread(target=listen, args=(window.stdout, on_request), name="rtsync-pipe", daemon=True).start()
    try:
        yield window
    finally:
        window.terminate()
        try:
            window.wait(_CLOSING_SECONDS)
        except subprocess.TimeoutExpired:
            window.kill()
            window.wait()
