"""Messages and the status line, on the standard error."""

import logging
import os
import queue
import shutil
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache

from rtsync.errors import log

_LOGGED_EVERY_S = 5.0  # Between status lines where they cannot be overwritten.


class _StatusLine:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.width = 0
        self.topic = ""
        self.backlog: queue.Queue[str | None] | None = None
        self.shown_at = -_LOGGED_EVERY_S


_line = _StatusLine()


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "for_terminal", False) and not sys.stderr.isatty():
            return
        message(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def install() -> None:
    log.handlers[:] = [_Handler()]
    log.setLevel(logging.INFO)
    log.propagate = False
    warnings.showwarning = lambda text, *_, **__: _warn_once(" ".join(str(text).split()))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


@cache
def _warn_once(text: str) -> None:
    """Python's own memory of what it has shown is lost whenever a library changes the filters, as many do."""
    log.warning("%s", text)


def printable(text: str) -> str:
    """Names come from the network and from files, and must not drive the terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text)


def message(text: str) -> None:
    with _line.lock:
        _write(_erased() + printable(text) + "\n")


def status(text: str, topic: str = "") -> None:
    """Keep one line current. In a log, write it when ``topic`` changes and every few seconds."""
    with _line.lock:
        now = time.monotonic()
        if sys.stderr.isatty():
            if now - _line.shown_at > 0.1 or topic != _line.topic:
                text = printable(text)[: shutil.get_terminal_size().columns - 1]
                _write(_erased() + text)
                _line.width, _line.topic, _line.shown_at = len(text), topic, now
        elif topic != _line.topic or now - _line.shown_at >= _LOGGED_EVERY_S:
            _line.topic, _line.shown_at = topic, now
            message(text)


def prepare_kernels() -> None:
    """Get the usual kernels ready. Call it once the arguments are checked, since it may take seconds."""
    from rtsync.core.compiling import compile_side_by_side

    compile_side_by_side()


def table(rows: Sequence[Sequence[str]]) -> None:
    """Print aligned columns on the standard output."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(printable("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()))


def end_status() -> None:
    with _line.lock:
        _write(_erased())


def _erased() -> str:
    width, _line.width = _line.width, 0
    return f"\r{' ' * width}\r" if width else ""


@contextmanager
def detached() -> Iterator[None]:
    """Write from a thread, so that a stopped terminal or a full pipe holds up nothing. What backs up is lost."""
    backlog: queue.Queue[str | None] = queue.Queue(1000)

    def work() -> None:
        while (text := backlog.get()) is not None:
            with suppress(OSError):  # Not through sys.stderr, whose lock a blocked thread would keep at exit.
                os.write(sys.stderr.fileno(), text.encode(sys.stderr.encoding, "backslashreplace"))

    thread = threading.Thread(target=work, name="rtsync-console", daemon=True)
    thread.start()
    _line.backlog = backlog
    try:
        yield
    finally:
        end_status()
        _line.backlog = None
        with suppress(queue.Full):
            backlog.put_nowait(None)
        thread.join(0.3)


def _write(text: str) -> None:
    with suppress(OSError, queue.Full):
        if _line.backlog:
            _line.backlog.put_nowait(text)
        elif text:
            sys.stderr.write(text)
            sys.stderr.flush()
