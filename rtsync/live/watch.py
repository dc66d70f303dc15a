"""The eye on the config file behind ``--watch``."""

import threading
import time
from collections.abc import Callable
from pathlib import Path

from rtsync.paths import PathLike

_POLL = 0.05
_SETTLED = 0.1  # Seconds for which a file must rest before it is taken to be saved.
_SETTLED_EMPTY = 1.0  # The same for one that is empty or absent, as it may be in the middle of saving.


class FileWatcher:
    """Tells when a file has been saved since this was made, however the editor goes about it."""

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path).expanduser()
        self._taken = self._look()
        self._closed = threading.Event()

    def start(self, saved: Callable[[], None]) -> None:
        """Call ``saved`` from a thread of its own, so that a slow disk holds nothing up."""
        threading.Thread(target=self._work, args=(saved,), name="rtsync-watch", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _look(self) -> tuple[bytes, int]:
        try:
            return self._path.read_bytes(), self._path.stat().st_mtime_ns
        except OSError:
            return b"", 0

    def _work(self, saved: Callable[[], None]) -> None:
        seen, since = self._taken, 0.0
        while not self._closed.wait(_POLL):
            state, now = self._look(), time.monotonic()
            if state != seen:
                seen, since = state, now
            elif state != self._taken and now - since >= (_SETTLED if state[0] else _SETTLED_EMPTY):
                self._taken = state
                saved()
