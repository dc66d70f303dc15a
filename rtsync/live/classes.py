"""The readout behind ``--model``: each class's probability."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rtsync.core.pipeline import Pipeline
from rtsync.frames import Frames, Layout
from rtsync.live.outlets import STALL_S
from rtsync.lsl.published import CLASSES, Published

if TYPE_CHECKING:
    from rtsync.offline.classify.model import Model

# They change no decision, and release 3962e2b lacks them. Its models keep their hash, and their outlets their id.
_NOT_IN_THE_HASH = {"settings": {"markers", "trigger_mask"}, "validation": {"power_alone"}}


class Classes:
    """``like`` describes any outlet of the ``pipeline``."""

    patience = STALL_S

    def __init__(self, model: "Model", pipeline: Pipeline, like: Published) -> None:
        self._classifier = classifier = model.classifier(pipeline.processor.origin, pipeline.channels)
        self.memory = model.span[1] - model.span[0]
        """Seconds of frames that a decision draws on, at most."""
        about = {
            "model": hashlib.sha256(model.model_dump_json(exclude=_NOT_IN_THE_HASH).encode()).hexdigest()[:16],
            "span": ",".join(f"{edge:g}" for edge in model.span),
            "after_cue": f"{classifier.after_cue:.10g}",
        }
        layout = Layout((), names=tuple(model.classes))
        self.published = replace(
            like, measure=CLASSES, layout=layout, delays=(classifier.delay,), windows=(), notes=(), about=about
        )

    def push(self, frames: Frames) -> NDArray[np.float32]:
        return self._classifier.push(frames)

    def silence(self) -> Sequence[float]:
        return [math.nan] * len(self.published.layout.names)
