"""An outlet that looks like an amplifier's."""

from collections.abc import Sequence
from typing import Any

from rtsync.lsl.inlet import backlog_seconds
from rtsync.lsl.library import load_pylsl, open_outlet
from rtsync.montage.electrodes import Channel

LINGER_SECONDS = 0.7
"""How long a sender keeps its outlets after the last sample, since closing one does not drain it."""


def eeg_outlet(name: str, sfreq: float, channels: Sequence[Channel], source_id: str) -> Any:
    """A ``pylsl.StreamOutlet`` of 32-bit floats, which describes its channels if anything is known of them."""
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(name, "EEG", len(channels), sfreq, "float32", source_id)
    if any(any(channel) for channel in channels):
        nodes = info.desc().append_child("channels")
        for channel in channels:
            node = nodes.append_child("channel")
            for key, value in zip(("label", "type", "unit"), channel, strict=True):
                node.append_child_value(key, value)
    return open_outlet(info, max_buffered=backlog_seconds(4 * len(channels) * sfreq, 64 * 2**20, 360))
