"""What Ctrl-C, SIGTERM and the closing of the terminal do.

By default they end the process at once, since an exception raised inside an import or the compiler can be
swallowed or leave a traceback. Work that must be wound up says so with one of the context managers.
"""

import math
import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

INTERRUPTED = 130
# Windows has SIGBREAK in place of SIGHUP. Under nohup, the closing of the terminal stays ignored.
_CLOSINGS = [getattr(signal, name) for name in ("SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_SIGNALS = (signal.SIGINT, signal.SIGTERM, *(one for one in _CLOSINGS if signal.getsignal(one) != signal.SIG_IGN))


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
    deadline = [math.inf if duration is None else time.monotonic() + duration]
    with _handled_by(lambda *_: deadline.append(0.0)):
        yield lambda: time.monotonic() >= deadline[-1]
