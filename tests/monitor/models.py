"""A monitor's model that is filled from a real processor's frames, so that no test waits for LSL."""

from xml.etree.ElementTree import Element

import mne
import numpy as np

from rtsync import Settings
from rtsync.frames import Layout
from rtsync.live.outlets import Input
from rtsync.live.setup import Readouts, Setup
from rtsync.live.status import RUNNING, SourceStatus, Status
from rtsync.lsl.published import Published
from rtsync.monitor.data.eeg import Eeg, EegReader
from rtsync.monitor.data.state import MonitorState
from rtsync.monitor.data.tracks import MeasureTrack, Track
from rtsync.montage.electrodes import Channel
from rtsync.streams import StreamDescription

SFREQ = 250
FOUR = ["Fp1", "C3", "C4", "O1"]


def heard(data, names, sfreq=SFREQ, unit="microvolts", **settings):
    """A model that has heard all of ``data`` and its results, in which time then stands still."""
    settings, model = Settings(**settings), MonitorState()
    stream = StreamDescription("amp", "EEG", len(names), sfreq, "float32", "", "", "", 0, Element("desc"))
    people = [person for person, _ in settings.people] or [""]
    inputs = [Input(stream, sfreq, [Channel(name, "EEG") for name in names])] * len(people)
    setup, parts = Setup(settings, inputs, Readouts()), np.split(data, len(people), axis=1)
    model.tracks = {name: MeasureTrack(setup.outlets[name], "") for name in settings.measures}
    sources, readers = [], []
    for person, chosen in zip(people, setup.pipeline.selections, strict=True):
        sources.append(SourceStatus(person, RUNNING, name="amp", sfreq=sfreq, ch_names=list(chosen.names)))
        model.eegs[person] = Eeg(chosen.names, sfreq, [unit] * len(names))
        readers.append(EegReader(model.eegs[person], None, model.lock))
        readers[-1].look_for_artefacts()
    for rows in np.array_split(np.arange(len(data)), len(data) // 100):
        for source, (part, reader) in enumerate(zip(parts, readers, strict=True)):
            reader.push(part[rows], rows[-1] / sfreq)
            frames = setup.pipeline.push(part[rows], rows / sfreq, source)
            for name, track in model.tracks.items() if len(frames) else ():
                track.add(frames[name].reshape(len(frames), -1), frames.times)
    health, designs = setup.pipeline.health(), setup.pipeline.designs
    model.status = Status(RUNNING, outlets=[""], sources=sources, settings=settings.model_dump(mode="json"))
    for key in ("bad_channels", "shorted", "noisy", "mains"):
        setattr(model.status, key, getattr(health, key))
    model.status.chance = {name: [one.levels[name][1] for one in designs] for name in designs[0].levels}
    return just_heard(model)


def just_heard(model):
    """A copy in which time stands still, just after everything was heard."""
    model = model.frozen()
    model.status_heard = model.now
    for part in (*model.tracks.values(), *model.readouts.values(), *model.eegs.values()):
        part.heard = model.now
    return model


def with_readout(model, name, columns, rows, end=0.0, **about):
    """The model with an outlet of named columns, whose last frame of 20 a second is at ``end``."""
    published = Published(name, Layout((), names=tuple(columns)), 20, (1,), (), (), {}, {}, about)
    model.readouts[name] = Track(published, "")
    model.readouts[name].add(np.array(rows, np.float32), end + np.arange(1 - len(rows), 1) / 20)
    model.status.state, model.status.outlets = RUNNING, [""]
    return just_heard(model)


def recorded(path, count, seconds):
    """The first channels of a real recording, as the first arguments of ``heard``."""
    raw = mne.io.read_raw_edf(path, verbose="error").crop(0, seconds)
    return raw.get_data()[:count].T * 1e6, raw.ch_names[:count], raw.info["sfreq"]
