"""Follows a protocol in time: it gives the cues, switches the feedback, and waits while there is no EEG."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import Any

from rtsync.errors import InputError, log
from rtsync.live.outlets import STALL_S
from rtsync.live.protocol import ProtocolStep, SessionProtocol
from rtsync.live.publisher import Publisher
from rtsync.live.status import DONE, PAUSED, PAUSING, READY, RUNNING, STALLED, WAITING, ProtocolStatus
from rtsync.lsl.library import load_pylsl, open_outlet

_FRESH_S = 0.5  # A cue waits for EEG that is newer than this, and so is not given in the first moments of a stall.
_LONGEST_TRIAL_S = 10.0  # A cue up to this long is finished before a pause, since half a trial would mislead `train`.
_MADE_UP_S = 0.05  # Lateness up to this comes off the next step, so that it does not add up over a session.
_BASELINE_SLACK_S = 0.25  # A baseline counts frames, which come in chunks. This lets it end inside its block.
_GOING = (RUNNING, PAUSING)
_SAID = {READY: "Get ready", WAITING: "Get ready", PAUSED: "Paused", STALLED: "Waiting for the signal"}


class Conductor:
    """Use it from the publisher's thread. Other threads may read ``status``, which is replaced and never changed.

    ``recorded`` takes the description of the outlet of cues, and gives what records each text and time.
    """

    def __init__(
        self,
        protocol: SessionProtocol,
        publisher: Publisher,
        recorded: Callable[[Any], Callable[[str, float], None]] | None = None,
    ) -> None:
        self._protocol, self._publisher = protocol, publisher
        self._steps = [*protocol.steps()]
        self._step_ends = [*accumulate(step.seconds for step in self._steps)]  # In seconds of the protocol.
        self._block_ends = {step.block: end for step, end in zip(self._steps, self._step_ends, strict=True)}
        self._baselines = protocol.baselines()
        self._state, self._index = READY, -1
        self._start_asked = self._pause_asked = False
        self._left = 0.0  # Seconds of the step that were left at the time `_since`, its last start or resumption.
        self._since = -math.inf
        pylsl, prefix = load_pylsl(), publisher.prefix
        info = pylsl.StreamInfo(f"{prefix}-cues", "Markers", 1, 0, "string", f"rtsync-cues-{prefix}")
        info.set_channel_labels(["cue"])
        self._outlet: Any = open_outlet(info)
        self._record = recorded(self._outlet.get_info()) if recorded else None
        self._switch_feedback()
        self.status = self._describe(0.0)

    @property
    def due_at(self) -> float:
        """When the step that runs is to end, on the local LSL clock."""
        return self._since + self._left if self._state in _GOING else math.inf

    def ask(self, word: object) -> None:
        """Take ``start``, ``pause`` or ``resume``, which the next ``advance`` acts on."""
        if word not in ("start", "pause", "resume"):
            raise InputError(f"a protocol can start, pause or resume, not {word!r:.60}")
        self._start_asked |= word == "start"
        self._pause_asked = word == "pause" and self._start_asked

    def advance(self, now: float) -> bool:
        """Do what is due, and say whether the participant has something new to see."""
        before = self._state, self._index
        if self._state != DONE and (state := self._fitting_state(now)) != self._state:
            self._change_to(state, now)
        if self._state == RUNNING and now >= self.due_at and now - self._publisher.heard_at < _FRESH_S:
            self._next_step(now)
        if changed := (self._state, self._index) != before:
            self._switch_feedback()
        self.status = self._describe(now)
        return changed

    def is_over(self, now: float) -> bool:
        """Whether it is done, and the frames that describe its last moments have come."""
        delays = (delay for outlet in self._publisher.outlets for delay in outlet.published.delays)
        return self._state == DONE and now - self._since >= max(delays, default=0.0)

    def mark_again(self, now: float) -> None:
        """Tell a recording that starts in the middle of a block which one that is."""
        if self._step:
            self._mark_block(now)
            if self._state not in _GOING:
                self._publisher.mark(f"protocol {self._state}", now)

    def close(self, now: float) -> None:
        if self._step:
            self._publisher.mark(f"block {self._step.block + 1} ended", now)
            self._publisher.mark("protocol stopped", now)
        self._outlet = None

    @property
    def _step(self) -> ProtocolStep | None:
        return self._steps[self._index] if 0 <= self._index < len(self._steps) else None

    def _fitting_state(self, now: float) -> str:
        step, going = self._step, self._state in _GOING
        silent = now - self._publisher.heard_at > STALL_S
        if not self._start_asked:
            return READY
        if self._pause_asked:
            is_trial = step and step.cue and step.seconds <= _LONGEST_TRIAL_S
            under_way = going and now < self.due_at and not silent
            return PAUSING if is_trial and under_way else PAUSED
        if silent or not (going or self._publisher.valid):  # After a gap it waits out the warm-up, too.
            return STALLED if step else WAITING
        return RUNNING

    def _change_to(self, state: str, now: float) -> None:
        was_going, going = self._state in _GOING, state in _GOING
        if was_going and not going:
            now = min(now, max(self._since, self._publisher.heard_at + _FRESH_S))  # Silence is given back.
            self._left = max(0.0, self.due_at - now)
        if going and not was_going:
            self._since = now
            self._publisher.mark("protocol resumed" if self._step else f"protocol started: {self._protocol.name}", now)
        elif self._step and not going:
            self._publisher.mark(f"protocol {state}", now)
        self._state = state

    def _next_step(self, now: float) -> None:
        late, earlier = min(now - self.due_at, _MADE_UP_S), self._step
        self._index += 1
        step = self._step
        self._since = now
        self._left = step.seconds - late if step else 0.0
        if step and step.cue:
            self._outlet.push_sample([step.cue], now)
            if self._record:
                self._record(step.cue, now)
        new_block = not (earlier and step and earlier.block == step.block)
        if new_block and earlier:
            self._publisher.mark(f"block {earlier.block + 1} ended", now)
        if step is None:
            self._state = DONE
            self._publisher.mark("protocol ended", now)
            log.info("%s", self._protocol.closing)
            return
        if new_block:
            self._mark_block(now)
            if step.block in self._baselines:
                self._publisher.start_baseline(self._baselines[step.block] - _BASELINE_SLACK_S)
        if step.cue:
            log.info("cue: %s%s", step.cue, f" ({step.say})" if step.say not in ("", step.cue) else "")

    def _mark_block(self, now: float) -> None:
        blocks, index = self._protocol.blocks, self._steps[self._index].block
        feedback, cues = blocks[index].feedback, ", ".join(blocks[index].cues)
        self._publisher.mark(f"block {index + 1} of {len(blocks)} started, feedback {feedback}: {cues}", now)

    def _switch_feedback(self) -> None:
        step = self._step if self._state in _GOING else None
        mode = self._protocol.blocks[step.block].feedback if step else "off"
        if step and mode == "off" and self._protocol.first_baseline is None:
            mode = "baseline"  # No block is set aside for it, so it runs from the start, as without a protocol.
        self._publisher.switch_feedback(mode)

    def _describe(self, now: float) -> ProtocolStatus:
        protocol, step = self._protocol, self._step
        status = ProtocolStatus(protocol.name, self._state, say=_SAID.get(self._state, ""), blocks=len(protocol.blocks))
        if self._state == DONE:
            status.say, status.block = protocol.closing, status.blocks
        elif step is None:
            status.seconds_left = self._step_ends[-1]
        else:
            going = self._state in _GOING
            passed = self._step_ends[self._index] - (max(0.0, self.due_at - now) if going else self._left)
            status.block = step.block + 1
            status.seconds_left = self._step_ends[-1] - passed
            status.block_seconds_left = self._block_ends[step.block] - passed
            if going:
                status.cue, status.say, status.feedback = step.cue, step.say, protocol.blocks[step.block].feedback
        return status
