"""Turns MNE's ``Raw`` and ``Epochs`` into recordings."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray

from rtsync.errors import InputError, log
from rtsync.files import libraries
from rtsync.files.markers.joining import annotated
from rtsync.files.markers.model import ANNOTATIONS, EPOCHS, Marker, says_bad
from rtsync.files.markers.triggers import trigger_columns
from rtsync.files.recording import Recording
from rtsync.montage.electrodes import Channel

_GDF_TRIAL, _GDF_REJECTED = "768", "1023"  # GDF's codes for the start of a trial, and for rejecting it whole.


@contextmanager
def reading(name: object) -> Iterator[None]:
    with libraries.reading(name), mne.use_log_level("warning"):
        yield


def from_mne(source: object, name: str, sfreq: float | None) -> Recording:
    if isinstance(source, mne.io.BaseRaw):
        return _from_raw(source, name, sfreq or source.info["sfreq"])
    if isinstance(source, mne.BaseEpochs):
        return _from_epochs(source, name, sfreq or source.info["sfreq"])
    raise InputError(
        f"give a path, an mne.io.Raw or mne.Epochs, not {type(source).__name__}: for arrays, use Processor"
    )


def _from_raw(raw: mne.io.BaseRaw, name: str, sfreq: float) -> Recording:
    channels, gains = _channels(raw)

    def read(start: int, stop: int) -> NDArray[np.float64]:
        with reading(name):
            return raw.get_data(picks=np.arange(len(channels)), start=start, stop=stop).T * gains

    markers, triggers = _annotations(raw, sfreq), trigger_columns(channels)
    if {marker.text for marker in markers} & {channels[column].label for column in triggers}:
        # EGI has a channel for each kind of event, of which MNE makes an annotation at every sample that is high.
        markers, triggers = _joined(markers, sfreq), []
    if type(raw).__name__ == "RawGDF":
        markers += _rejected_trials(markers, raw.n_times / sfreq, sfreq)
    recording = annotated(name, sfreq, channels, int(raw.n_times), read, markers)
    date = raw.info["meas_date"].timestamp() + raw.first_time if raw.info["meas_date"] else None
    return replace(recording, triggers=triggers, first_sample=int(raw.first_samp), first_date=date)


def _annotations(raw: mne.io.BaseRaw, sfreq: float) -> list[Marker]:
    notes, own_sfreq = raw.annotations, raw.info["sfreq"]
    times = np.clip((notes.onset - raw.first_time) * own_sfreq, 0, raw.n_times - 1) / sfreq
    durations = np.nan_to_num(notes.duration) * own_sfreq / sfreq
    return [
        Marker(time, str(text), duration, ANNOTATIONS)
        for time, text, duration in zip(times.tolist(), notes.description, durations.tolist(), strict=True)
    ]


def _joined(markers: list[Marker], sfreq: float) -> list[Marker]:
    """Markers of one text at consecutive samples, as one that lasts."""
    joined: list[Marker] = []
    for marker in sorted(markers, key=lambda marker: (marker.text, marker.time)):
        last = joined[-1] if joined else None
        if last and last.text == marker.text and marker.time - last.time - last.duration < 1.5 / sfreq:
            joined[-1] = last._replace(duration=marker.time + marker.duration - last.time)
        else:
            joined.append(marker)
    return joined


def _rejected_trials(markers: list[Marker], end: float, sfreq: float) -> list[Marker]:
    """GDF's rejections as bad stretches. One that has no duration holds for the trial in which it lies."""
    trials = [marker for marker in markers if marker.text == _GDF_TRIAL]
    bad = []
    for rejection in (marker for marker in markers if marker.text == _GDF_REJECTED):
        begun = [trial for trial in trials if trial.time < rejection.time + 1 / sfreq]
        whole = rejection if rejection.duration * sfreq > 1.5 or not begun else begun[-1]
        following = next((trial.time for trial in trials[len(begun) :]), end if trials else whole.time + 1 / sfreq)
        duration = whole.duration if whole.duration * sfreq > 1.5 else following - whole.time
        bad.append(Marker(whole.time, "BAD_rejected", duration, ANNOTATIONS))
    return bad


def _from_epochs(epochs: mne.BaseEpochs, name: str, sfreq: float) -> Recording:
    """A row of stretches with gaps between. Each has its event, which lasts to the end of the stretch."""
    with reading(name):
        epochs = epochs if epochs.preload else epochs.copy().drop_bad()
    if not len(epochs):
        raise InputError(f"{name} has no epochs left: reject fewer")
    _warn_of_overlap(epochs, name)
    (channels, gains), length = _channels(epochs), len(epochs.times)

    def read(start: int, stop: int) -> NDArray[np.float64]:
        index, first = divmod(start, length)
        with reading(name):
            (epoch,) = epochs.get_data(picks=np.arange(len(channels)), item=[index])
        return epoch[:, first : first + stop - start].T * gains

    texts = {code: text for text, code in epochs.event_id.items()}
    stretch, seconds = epochs.info["sfreq"] / sfreq, length / sfreq
    before = -float(epochs.tmin) * stretch
    markers = [
        Marker(index * seconds + before, texts.get(code, str(code)), seconds - before, EPOCHS)
        for index, code in enumerate(epochs.events[:, 2].tolist())
    ]
    for index, notes in enumerate(epochs.get_annotations_per_epoch()):
        for onset, duration, text in (note[:3] for note in notes if says_bad(note[2])):
            start, stop = np.clip(before + stretch * np.array([onset, onset + duration]), 0, seconds).tolist()
            markers.append(Marker(index * seconds + start, str(text), stop - start, ANNOTATIONS))
    n_samples = len(epochs) * length
    recording = annotated(name, sfreq, channels, n_samples, read, markers, range(0, n_samples, length))
    return replace(recording, triggers=(), epoch_seconds=seconds)


def _warn_of_overlap(epochs: mne.BaseEpochs, name: str) -> None:
    """In a row of stretches, nothing else shows that two hold the same EEG."""
    if type(epochs).__name__ == "EpochsEEGLAB":  # Its events do not count the continuous recording's samples.
        return
    steps = np.diff(np.sort(epochs.events[:, 0]))
    # Epochs that are made from an array have the events 0, 1, 2 and so on.
    seconds = steps[steps > 1] / getattr(epochs, "_raw_sfreq", epochs.info["sfreq"])
    if n_overlapping := int(np.sum(seconds < epochs.tmax - epochs.tmin)):
        log.warning(
            "%d epochs of %s overlap the next, so their trials are independent only if --span is at most %.3g s long",
            n_overlapping, name, seconds.min(),
        )  # fmt: skip


def _channels(source: mne.io.BaseRaw | mne.BaseEpochs) -> tuple[list[Channel], NDArray[np.float64]]:
    """The channels, and the gains that put voltages in microvolts and leave all else as it was stored."""
    info, channels, gains = source.info, [], []
    for label, kind, about in zip(_own_labels(source.ch_names), source.get_channel_types(), info["chs"], strict=True):
        in_volts = about["unit"] == FIFF.FIFF_UNIT_V and kind != "stim"
        kind = "bad" if about["ch_name"] in info["bads"] else kind
        channels.append(Channel(label, kind.upper(), "microvolts" if in_volts else ""))
        gains.append(1e6 if in_volts else 1.0)
    return channels, np.array(gains)


def _own_labels(ch_names: list[str]) -> list[str]:
    """The labels without the running numbers that MNE adds to repeated ones."""
    stems = [re.sub(r"-\d+$", "", name) for name in ch_names]
    counts = Counter(stems)
    return [
        stem if counts[stem] > 1 and f"{stem}-0" in ch_names else name
        for stem, name in zip(stems, ch_names, strict=True)
    ]
