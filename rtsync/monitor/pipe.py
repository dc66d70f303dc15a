"""The private pipe from a monitor to the ``run`` that opened it: one JSON object a line.

It is the monitor's standard output, so no other program can write to it, and no network reaches it.
"""

import json
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

Request = dict[str, Any]
"""``{"change": {setting: value, ...}}`` or ``{"baseline": True}``."""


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
