"""What the user steers from the run's own monitor: the choice of streams, the recording and the protocol."""

import math
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from rtsync.errors import InputError, log
from rtsync.live.conductor import Conductor
from rtsync.live.status import DONE, PAUSED, READY, RecordingStatus, Status
from rtsync.lsl.library import now

if TYPE_CHECKING:
    from rtsync.live.sinks.recorder import Recorder

_REFUSAL_SHOWN_S = 10.0  # Long enough to be read.


class Controls:
    """Requests come through the monitor's pipe, on any thread, and the live loop acts on them."""

    def __init__(self, recorder: "Recorder | None" = None, conductor: Conductor | None = None) -> None:
        self.recorder, self.conductor = recorder, conductor
        self.window_is_open: Callable[[], bool] | None = None
        """None for a run that never had a window. Its protocol starts by itself."""
        self._requests: deque[dict[str, Any]] = deque()
        self._picked: list[str] = []
        self._refusal, self._refused_at = "", -math.inf

    @property
    def attended(self) -> bool:
        return self.window_is_open is not None and self.window_is_open()

    @property
    def due_at(self) -> float:
        """When the next cue or pause is due, on the local LSL clock."""
        return self.conductor.due_at if self.conductor else math.inf

    @property
    def ended(self) -> bool:
        """Whether the protocol has nothing more to do, and there is no window from which to go on."""
        if self.conductor is None:
            return False
        state = self.conductor.status.state
        if state == DONE:
            return self.conductor.is_over(now()) and not self.attended
        return state in (READY, PAUSED) and self.window_is_open is not None and not (self.attended or self._requests)

    def hear(self, request: dict[str, Any]) -> None:
        self._requests.append(request)

    def act(self) -> bool:
        """Serve the requests and the protocol, and say whether the status should go out at once."""
        served = bool(self._requests)
        while self._requests:
            try:
                self._serve(self._requests.popleft())
            except InputError as error:
                self.refuse(error)
        if self.conductor is None:
            return served
        if self.window_is_open is None and self.conductor.status.state == READY:
            self.conductor.ask("start")
        return self.conductor.advance(now()) or served

    def take_picked(self) -> list[str]:
        """The uids of the streams that the user has picked since the last call."""
        picked, self._picked = self._picked, []
        return picked

    def refuse(self, error: InputError) -> None:
        log.warning("%s", error)
        self._refusal, self._refused_at = str(error), now()

    def report(self, status: Status) -> None:
        """Fill in a status whose ``problems`` have just been set."""
        file = self.recorder.recording if self.recorder else None
        status.recording = RecordingStatus(str(file.path), file.seconds) if file else None
        status.protocol = self.conductor.status if self.conductor else None
        if now() - self._refused_at < _REFUSAL_SHOWN_S:
            status.problems = [*status.problems, self._refusal]

    def close(self) -> None:
        if self.conductor:
            self.conductor.close(now())
            self.conductor = None

    def _serve(self, request: dict[str, Any]) -> None:
        if isinstance(request.get("choose"), list):
            self._picked = [str(uid) for uid in request["choose"]]
        if "record" in request and self.recorder:
            self._record(self.recorder, request["record"])
        if "protocol" in request and self.conductor:
            self.conductor.ask(request["protocol"])

    def _record(self, recorder: "Recorder", wanted: object) -> None:
        if not wanted:
            recorder.stop()
            return
        earlier = recorder.recording
        path = recorder.start(wanted if isinstance(wanted, str) else None)
        if earlier is None or earlier.path != path:
            self._refused_at = -math.inf
            log.info("recording to %s", path)
            if self.conductor:
                self.conductor.mark_again(now())
