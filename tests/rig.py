"""Real LSL outlets that imitate amplifiers, plain pylsl clients, and rtsync as a thread or a process."""

import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import pylsl

from rtsync import Settings
from rtsync.live.publisher import Publisher
from rtsync.live.runner import Runner
from rtsync.live.sinks.recorder import Recorder
from rtsync.lsl.clock import Clocks
from rtsync.lsl.discovery import Directory
from rtsync.montage.electrodes import Channel

RTSYNC = [sys.executable, "-m", "rtsync"]


def until(condition, seconds=30.0, pause=0.02):
    """Wait for a condition, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(pause)
    return value


def found(directory, outlet):
    """An outlet's entry in a directory, once it is there."""
    uid = outlet.get_info().uid()
    return until(lambda: directory.hurry() or [one for one in directory.streams() if one.description.uid == uid])[0]


def amplifier(name, channels, sfreq=250, n_channels=None, kind="EEG", fmt="float32", describe=None, source_id=None):
    channels = [Channel(c, "EEG", "microvolts") if isinstance(c, str) else c for c in channels]
    info = pylsl.StreamInfo(
        name, kind, n_channels or len(channels), sfreq, fmt, f"id-{name}" if source_id is None else source_id
    )
    if describe:
        describe(info.desc())
    elif channels:
        nodes = info.desc().append_child("channels")
        for channel in channels:
            node = nodes.append_child("channel")
            for key, value in zip(("label", "type", "unit"), channel, strict=True):
                node.append_child_value(key, value)
    return pylsl.StreamOutlet(info)


def send(outlet, data, stamps=None):
    """Push all of ``data`` once somebody listens, by default stamped evenly from now on."""
    assert outlet.wait_for_consumers(60)
    if stamps is None:
        stamps = pylsl.local_clock() + np.arange(len(data)) / outlet.get_info().nominal_srate()
    outlet.push_chunk(data, stamps.tolist())
    return stamps


@contextmanager
def streaming(outlet, data):
    """Push ``data`` in real time, round and round, until the block ends."""
    done, sfreq, start = threading.Event(), outlet.get_info().nominal_srate(), pylsl.local_clock()

    def push():
        sent = 0
        while not done.wait(0.02):
            rows = np.arange(sent, int((pylsl.local_clock() - start) * sfreq))
            outlet.push_chunk(data[rows % len(data)], (start + rows / sfreq).tolist())
            sent += len(rows)

    thread = threading.Thread(target=push)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class Client:
    """A consumer that knows only pylsl."""

    def __init__(self, name):
        (found,) = pylsl.resolve_byprop("name", name, timeout=60)
        self.inlet = pylsl.StreamInlet(found, recover=False, as_numpy=True)
        self.info = self.inlet.info(10)
        self.labels = self.info.get_channel_labels()
        self.inlet.open_stream(10)
        self.values, self.stamps = np.empty((0, found.channel_count()), np.float32), np.empty(0)

    def pull(self):
        values, stamps = self.inlet.pull_chunk(0.02)
        self.values, self.stamps = np.vstack([self.values, values]), np.r_[self.stamps, stamps]
        return len(self.stamps)

    def collect(self, count):
        until(lambda: self.pull() >= count)
        return self.values


@contextmanager
def running(prefix, sinks=(), record=None, changing=False, **settings):
    """A runner on a thread, which may record to a path. An error that it raises comes out when the block ends."""
    directory, clocks = Directory(), Clocks()
    with ExitStack() as stack:
        recorder = record and stack.enter_context(closing(Recorder(record, directory, prefix, clocks)))
        publisher = Publisher(Settings(**settings), prefix, [*sinks, recorder] if recorder else sinks)
        if changing:
            publisher.changes()
        yield stack.enter_context(serving(publisher, directory, recorder, clocks))


def serving(publisher, directory=None, *recording):
    """The same for a publisher that is ready."""
    return on_a_thread(Runner(publisher, directory or Directory(), *recording))


@contextmanager
def on_a_thread(runner):
    done, errors = threading.Event(), []

    def work():
        try:
            runner.run(done.is_set, lambda _: None)
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=work)
    thread.start()
    runner.is_alive = thread.is_alive
    try:
        yield runner
    finally:
        done.set()
        thread.join()
        runner.close()
    if errors:
        raise errors[0]


def rtsync(*arguments, **options):
    return subprocess.run([*RTSYNC, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)


@contextmanager
def started(*arguments, program=RTSYNC, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*program, *map(str, arguments)], **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


def save_raw(path, data, sfreq, ch_names, annotations=()):
    """Microvolts to a file in the format that its name asks for."""
    import mne

    raw = mne.io.RawArray(data.T * 1e-6, mne.create_info(list(ch_names), sfreq, "eeg"), verbose="error")
    for onset, text in annotations:
        raw.annotations.append(onset, 0, text)
    if path.suffix == ".fif":
        raw.save(path, verbose="error")
    else:
        raw.export(path, verbose="error")
    return path
