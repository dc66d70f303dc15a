"""What the participant is shown: the protocol's cue, the model's decision, or feedback. It never tells of a sham."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rtsync.live.status import DONE, PAUSING, RUNNING, ProtocolStatus
from rtsync.lsl.published import CLASSES, FEEDBACK
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tracks import Track

_LATE_SECONDS = 0.4  # By which a frame may be overdue before the reward goes out.
_SWING_SHARE = 0.75  # How far the disc can shrink or grow, as a share of the ring.
_DECISION_SECONDS = 1.5  # Long enough to be read, and no longer than the usual pause between trials.


@dataclass(frozen=True)
class Display:
    words: str = ""
    """Small, at the bottom."""
    size: float | None = None
    """The disc's radius, as a multiple of the ring's. With None, there is neither."""
    reward: bool = False
    cue: str = ""
    """Large. With neither a cue nor a disc, there is a cross to look at."""


_WAIT = Display("Please wait")


def display_of(model: MonitorState) -> Display:
    """Call with the model's lock held."""
    protocol, feedback, classes = model.status.protocol, model.readouts.get(FEEDBACK), model.readouts.get(CLASSES)
    if protocol:
        return _of_protocol(model, protocol)
    if feedback:
        return _of_feedback(model, feedback)
    if classes:
        newest = classes.history.newest
        if model.state(classes) != RUNNING:
            return _WAIT
        return Display(cue=classes.published.layout.names[newest.argmax()] if np.isfinite(newest).all() else "")
    return Display("Waiting for a run with --protocol, --feedback or --model")


def _of_protocol(model: MonitorState, protocol: ProtocolStatus) -> Display:
    if protocol.state == DONE:  # The closing word stays when the run has gone.
        return Display(cue=protocol.say)
    if not model.connected:
        return _WAIT
    if protocol.state not in (RUNNING, PAUSING):
        return Display(cue=protocol.say)
    if protocol.feedback == "on" and FEEDBACK in model.readouts:
        return replace(_of_feedback(model, model.readouts[FEEDBACK]), cue=protocol.say)
    return Display(_decision(model), cue=protocol.say)


def _decision(model: MonitorState) -> str:
    """The decision on the latest trial, while it is new."""
    latest, classes = model.score.latest, model.readouts.get(CLASSES)
    if latest is None or classes is None or classes.clock(model.now) - latest.time > _DECISION_SECONDS:
        return ""
    return f"Decision: {latest.decided}" if latest.decided else "No decision"


def _of_feedback(model: MonitorState, track: Track) -> Display:
    if model.state(track) != RUNNING or not track.is_fresh(model.now, _LATE_SECONDS):
        return _WAIT
    if model.status.feedback:
        return Display(f"Relax, and look at the cross\n{model.status.feedback}")
    names = track.published.layout.names
    newest = dict(zip(names, track.history.newest.tolist(), strict=True))
    margin = newest["value"] - newest["threshold"]
    if math.isnan(margin):
        return Display("Relax, and keep still", size=0.0)
    values = track.history.read([names.index("value")])[1]
    values = values[np.isfinite(values)]
    spread = (float(values.std()) if len(values) else 0.0) or 1.0
    # The reward tells the side, and not the run's direction, since a sham may have been trained the other way.
    reward, swing = newest["reward"] > 0, _SWING_SHARE * math.tanh(abs(margin) / (2 * spread))
    return Display(size=1 + swing if reward else 1 - swing, reward=reward)
