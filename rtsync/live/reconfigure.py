"""Changes of settings while running. They come from a file or a pipe, and never from the network."""

import json
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

from rtsync.errors import InputError, listing, log
from rtsync.live.priming import Primer, Recent
from rtsync.live.setup import Readouts, Setup
from rtsync.lsl import library
from rtsync.paths import PathLike
from rtsync.settings import Settings

Edit = Callable[[Settings], Settings]
"""Gives the new settings from those in force, or raises ``InputError``."""

_FIXED = ("stream", "people", "sfreq")  # These choose the sources and set their clocks.
_PIPED = ("bands", "window", "band_windows", "measures", "reference")
_CAUGHT_UP_S = 0.25  # Seconds of EEG that are few enough to leave to the live loop.
_MOST_ROUNDS = 8  # Of catching up. A setup at half the speed of the EEG halves what is left in each.
_LONGEST_VALUE_CHARS = 200  # Spatial weights would fill pages.
_POLL_S = 0.05  # Too short for a person to notice.
_SETTLED_S = 0.1  # Seconds for which a file must rest before it is taken to be saved.
_SETTLED_EMPTY_S = 1.0  # The same for one that is empty or absent, as it may be in the middle of saving.


def piped_edit(change: Any) -> Edit:
    """The edit for the ``change`` of a message from the monitor."""

    def edit(settings: Settings) -> Settings:
        if not isinstance(change, dict) or change.keys() - set(_PIPED):
            raise InputError(f"the monitor can change only {listing(_PIPED)}: use --config and --watch for the rest")
        bands = Settings(bands=change.get("bands", settings.bands)).bands
        windows = [entry for entry in settings.band_windows if entry[0] in bands]  # They lapse with their bands.
        return settings.replace(**{"band_windows": windows, **change})

    return edit


def differences(old: Settings, new: Settings) -> str:
    """The settings that differ, with their new values."""
    before, after = old.model_dump(mode="json"), new.model_dump(mode="json")
    texts = {key: json.dumps(value, ensure_ascii=False) for key, value in after.items() if value != before[key]}
    return ", ".join(f"{key} = {text if len(text) <= _LONGEST_VALUE_CHARS else '...'}" for key, text in texts.items())


class Changes:
    """Takes edits in turn. Each is built and primed on a thread of its own, while the old setup goes on."""

    def __init__(self, readouts: Readouts) -> None:
        self._readouts = readouts
        self._edits: deque[Edit] = deque()
        self._job: Future[Primer | None] | None = None
        self._picked: dict[str, Any] = {}
        self.recent = Recent()
        self.outcome = ""
        """What became of the latest edit, in words."""

    def submit(self, edit: Edit) -> None:
        """Any thread may call this."""
        self._edits.append(edit)

    def start(self, picked: dict[str, Any] | None = None) -> None:
        """Begin with new sources. An edit that was under way is made again, for them. No edit undoes ``picked``."""
        self.recent, self._job, self._picked = Recent(), None, picked or self._picked

    def poll(self, current: Setup) -> Setup | None:
        """A setup that is to take the place of ``current`` before the next sample, if one is ready."""
        if self._job is None and self._edits:
            self.outcome = "changing the settings"
            self._job = _aside(partial(_prepared, self._edits[0], self._picked, current, self._readouts, self.recent))
        if self._job is None or not self._job.done():
            return None
        job, self._job = self._job, None
        self._edits.popleft()
        try:
            primer = job.result()
            setup = primer.finish() if primer else None
        except Exception as error:  # Whatever is wrong with new settings, the run and its recording go on.
            cause = str(error) if isinstance(error, InputError) else repr(error)
            self.outcome = f"refused: {cause}"
            log.warning("the settings stay as they were: %s", cause)
            return None
        if setup is None:
            self.outcome = "no setting has changed"
            log.info("%s (a flag overrides the config file)", self.outcome)
            return None
        self.outcome = f"changed: {differences(current.settings, setup.settings)}"
        return setup


def _prepared(edit: Edit, picked: dict[str, Any], old: Setup, readouts: Readouts, recent: Recent) -> Primer | None:
    """The setup for an edit, nearly level with the old one, or None if the edit changes nothing."""
    settings = edit(old.settings).replace(**picked)
    if fixed := [key for key in _FIXED if getattr(settings, key) != getattr(old.settings, key)]:
        raise InputError(f"{listing(fixed)} cannot change while running: undo that, or start rtsync run again")
    if not differences(old.settings, settings):
        return None
    primer = Primer(Setup(settings, old.inputs, readouts, old), recent)
    for _ in range(_MOST_ROUNDS):
        if primer.catch_up() < _CAUGHT_UP_S:
            break
    return primer


def _aside(work: Callable[[], Primer | None]) -> Future[Primer | None]:
    """Work on a thread that, unlike an executor's, does not keep the program from ending."""
    future: Future[Primer | None] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="rtsync-change", daemon=True).start()
    return future


class FileWatcher:
    """Tells when one of some files has been saved since this was made, however the editor goes about it."""

    def __init__(self, *paths: PathLike) -> None:
        self._paths = [Path(path).expanduser() for path in paths]
        self._taken = self._look()
        self._closed = threading.Event()

    def start(self, saved: Callable[[], None]) -> None:
        """Call ``saved`` from a thread of its own, so that a slow disk holds nothing up."""
        threading.Thread(target=self._work, args=(saved,), name="rtsync-watch", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _look(self) -> list[tuple[bytes, int]]:
        return [_content_and_age(path) for path in self._paths]

    def _work(self, saved: Callable[[], None]) -> None:
        seen, since = self._taken, 0.0
        while not self._closed.wait(_POLL_S):
            state, now = self._look(), library.now()
            emptied = any(old[0] and not new[0] for old, new in zip(self._taken, state, strict=True))
            if state != seen:
                seen, since = state, now
            elif state != self._taken and now - since >= (_SETTLED_EMPTY_S if emptied else _SETTLED_S):
                self._taken = state
                saved()


def _content_and_age(path: Path) -> tuple[bytes, int]:
    try:
        return path.read_bytes(), path.stat().st_mtime_ns
    except OSError:
        return b"", 0
