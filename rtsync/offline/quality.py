"""How good the EEG of a recording is: each electrode by itself, before any reference, and what was lost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtsync.core.health import Health
from rtsync.dsp.artefacts import ArtefactFinder
from rtsync.errors import unheard
from rtsync.files.recording import Recording
from rtsync.frames import Frames
from rtsync.offline.analysis import Analysis
from rtsync.settings import Settings

AMPLITUDE_BAND_HZ = (4.0, 24.0)
"""Above blinks and drift, and below most muscle, so it shows the contact. The slowest headsets reach it."""
SETTINGS_OF_THE_INPUT = ("channels", "labels", "sfreq", "mains", "stream", "people")
"""Those that say which samples a run took, and not what it made of them."""
_WINDOW_S, _RATE_HZ = 1.0, 4.0  # Enough for shares of a session.
_MUCH_OF_THE_TIME = 0.2  # An electrode that is unusable or has artefacts for this share needs attention.


class ElectrodeQuality(NamedTuple):
    name: str
    amplitude: float
    """The median rms in ``AMPLITUDE_BAND_HZ``, in the source's ``unit``."""
    unit: str
    unusable: float
    """The share of the frames without a value, leaving out the warm-up at the start and after each gap."""
    artefacts: float
    """The share of the samples that are marked as blinks, muscle or jolts."""
    faults: list[str]


class EegQuality(NamedTuple):
    source: str
    start: float
    """The time of the first sample, and ``end`` that of the last, on the recorder's clock."""
    end: float
    n_samples: int
    electrodes: list[ElectrodeQuality]
    health: Health


def judge_quality(streams: Sequence[Recording], settings: Settings) -> EegQuality:
    """For one stream, or one for each of ``settings.people``. It raises ``InputError`` if they are too short."""
    settings = Settings(
        bands=[AMPLITUDE_BAND_HZ], measures=["power"], window=_WINDOW_S, rate=_RATE_HZ,
        **{key: getattr(settings, key) for key in SETTINGS_OF_THE_INPUT},
    )  # fmt: skip
    with unheard():  # The page says it all.
        analysis = Analysis(streams, settings)
        frames = analysis.frames()
    health, settled = analysis.health, _settled_power(frames, analysis.processor.warm_up)
    power = dict(zip(analysis.processor.ch_names, settled.T, strict=True))
    electrodes, ends, n_samples = [], [], 0
    for stream, selection in zip(streams, analysis.pipeline.selections, strict=True):
        finder = ArtefactFinder(stream.sfreq, len(selection.indices), settings.mains)
        marked, count = np.zeros(len(selection.indices)), 0
        for block in stream.blocks():
            assert block.stamps is not None
            marked += finder.push(block.data[:, list(selection.indices)]).sum(axis=0)
            count += len(block.data)
            ends += [float(np.median(block.stamps[:3])), float(np.median(block.stamps[-3:]))]  # Without outliers.
        n_samples += count
        for name, index, share in zip(selection.names, selection.indices, (marked / count).tolist(), strict=True):
            valid = power[name][np.isfinite(power[name])]
            amplitude = math.sqrt(np.median(valid)) if len(valid) else math.nan
            unusable = 1 - len(valid) / len(settled) if len(settled) else math.nan
            share = share if len(valid) else math.nan
            faults = _faults(name, health, unusable, share)
            electrodes.append(ElectrodeQuality(name, amplitude, stream.channels[index].unit, unusable, share, faults))
    source = " + ".join(stream.name for stream in streams)
    return EegQuality(source, min(ends), max(ends), n_samples, electrodes, health)


def _settled_power(frames: Frames, warm_up: float) -> np.ndarray:
    """``(n_frames, n_channels)``, without the frames that lack a value only because the EEG had just begun again."""
    begins = np.diff(frames.times, prepend=-np.inf) > 2 / _RATE_HZ
    begun_at = np.maximum.accumulate(np.where(begins, frames.times, -np.inf))
    power = frames["power"][:, 0]
    return np.asarray(power[(frames.times - begun_at > warm_up + 1 / _RATE_HZ) | np.isfinite(power).any(axis=1)])


def _faults(name: str, health: Health, unusable: float, artefacts: float) -> list[str]:
    """What is worth attention. A moment in which an electrode was bad is not, and shows in its share."""
    partners = [other for pair in health.shorted if name in pair for other in pair if other != name]
    found = {
        health.bad_channels.get(name, "often without a value"): unusable > _MUCH_OF_THE_TIME,
        "noisy throughout": name in health.noisy,
        "strong mains": name in health.mains,
        f"bridged to {', '.join(partners)}": bool(partners),
        "many artefacts": artefacts > _MUCH_OF_THE_TIME,
    }
    return [fault for fault, is_there in found.items() if is_there]
