"""What Ctrl-C, SIGTERM and the closing of the terminal do.

By default they end the process at once, since an exception raised inside an import or the compiler can be
swallowed or leave a traceback. Work that must be wound up says so with one of the context managers.
"""

import ctypes
import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rtsync.lsl.library import now

INTERRUPTED = 130
_CONSOLE_ENDINGS = (2, 5, 6)  # The events of Windows for a console that closes, a logoff and a shutdown.
_CONSOLE_GRACE_S = 5.0  # After that, Windows ends the process whatever it does.
# Windows has SIGBREAK in place of SIGHUP. Under nohup, the closing of the terminal stays ignored.
_CLOSINGS = [getattr(signal, name) for name in ("SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_SIGNALS = (signal.SIGINT, signal.SIGTERM, *(one for one in _CLOSINGS if signal.getsignal(one) != signal.SIG_IGN))
_console_handlers: list[object] = []  # Kept for good, since Windows may still be inside one.


def install() -> None:
    for number in _SIGNALS:
        signal.signal(number, lambda *_: os._exit(INTERRUPTED))


@contextmanager
def _handled_by(handler: Callable[..., object]) -> Iterator[None]:
    before = [signal.signal(number, handler) for number in _SIGNALS]
    try:
        yield
    finally:
        for number, old in zip(_SIGNALS, before, strict=True):
            signal.signal(number, old)


@contextmanager
def unwinding() -> Iterator[None]:
    """A signal raises ``KeyboardInterrupt``, so that clean-up code runs."""
    with _handled_by(signal.default_int_handler):
        yield


@contextmanager
def stoppable(duration: float | None = None) -> Iterator[Callable[[], bool]]:
    """Gives a function that says whether a signal has come or the time is up."""
    deadline, asked = math.inf if duration is None else now() + duration, []

    def stop(*_: object) -> None:
        asked.append(True)  # No lock, since a second signal may interrupt this handler.

    with _handled_by(stop), _holding_the_console(stop):
        yield lambda: bool(asked) or now() >= deadline


@contextmanager
def _holding_the_console(stop: Callable[[], None]) -> Iterator[None]:
    """When its console closes, Windows ends a process as soon as the handler returns. So ours waits for the block."""
    kernel32 = _kernel32()
    if kernel32 is None:
        yield
        return
    done = threading.Event()

    def handle(event: int) -> bool:
        if event in _CONSOLE_ENDINGS:
            stop()
            done.wait(_CONSOLE_GRACE_S)
        return event in _CONSOLE_ENDINGS

    handler = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)(ctypes.c_int, ctypes.c_uint)(handle)
    _console_handlers.append(handler)
    kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        done.set()
        kernel32.SetConsoleCtrlHandler(handler, False)


def _kernel32() -> Any:
    if sys.platform == "win32":
        return ctypes.windll.kernel32
    return None
