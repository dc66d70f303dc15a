"""Drives a publisher without an inlet, at any speed, and keeps what it sends to its real outlets."""

from collections import defaultdict
from contextlib import closing, contextmanager
from unittest.mock import patch
from xml.etree.ElementTree import Element

import numpy as np

from rtsync import Settings
from rtsync.live.outlets import Input
from rtsync.live.publisher import Publisher
from rtsync.live.setup import Readouts
from rtsync.lsl import library
from rtsync.montage.electrodes import Channel
from rtsync.streams import StreamDescription
from tests.rig import until

SFREQ = 250.0


def source(ch_names, name="amp"):
    description = StreamDescription(name, "EEG", len(ch_names), SFREQ, "float32", "id", "host", "", 0, Element("desc"))
    return Input(description, SFREQ, [Channel(label, "EEG", "microvolts") for label in ch_names])


class Session:
    """A sink that also feeds its publisher. Sample ``n`` is stamped ``n / SFREQ``, and the clock reads ``now``."""

    problem = ""

    def __init__(self, settings, prefix, sinks, readouts):
        self.publisher = Publisher(settings, prefix, [self, *sinks], readouts)
        self.request = self.publisher.listen()
        self.outlets, self.markers, self.sent = {}, [], 0
        self.now = 0.0
        self._parts = defaultdict(list)

    def opened(self, outlets):
        self.outlets = {outlet.name.removeprefix(f"{self.publisher.prefix}-"): outlet for outlet in outlets}

    def frames(self, outlet, rows, times):
        self._parts[outlet.uid].append((rows.copy(), times))

    def marker(self, text, time):
        self.markers.append((time, text))

    def push(self, *sources, size=500):
        """Send as many samples of each source. None stands for one that is silent."""
        length = max(len(data) for data in sources if data is not None)
        for start in range(0, length, size):
            stamps = (self.sent + np.arange(start, min(start + size, length))) / SFREQ
            self.now = max(self.now, float(stamps[-1]))
            for index, data in enumerate(sources):
                if data is not None:
                    self.publisher.push(data[start : start + size], stamps, index)
            self.publisher.idle(stamps[-1])
        self.sent += length

    def change(self, **values):
        """Ask as the monitor does, and return the answer."""
        self.request({"change": values})
        return self.answer()

    def answer(self):
        def answered():
            self.publisher.idle(self.sent / SFREQ)
            return not self.publisher.change.startswith("changing")

        until(answered)
        return self.publisher.change

    def __getitem__(self, kind):
        """The rows and the times that the outlet which is open now has sent."""
        rows, times = zip(*self._parts[self.outlets[kind].uid], strict=True)
        return np.concatenate(rows), np.concatenate(times)


@contextmanager
def session(prefix, inputs, *, model=None, feedback=None, sinks=(), **settings):
    """``inputs`` are sources, or the channel names of one."""
    run = Session(Settings(**settings), prefix, sinks, Readouts(model, feedback))
    with patch.object(library, "clock", lambda: run.now), closing(run.publisher):
        run.publisher.open([source(inputs)] if isinstance(inputs[0], str) else inputs)
        yield run
