"""Systems that give liblsl less than it needs, and threads that fail."""

import platform
import subprocess
import sys
import threading
import time
from contextlib import closing
from types import SimpleNamespace

import pylsl
import pytest

from rtsync.cli import signals
from rtsync.errors import InputError
from rtsync.lsl.discovery import Directory
from rtsync.lsl.following import Watcher
from rtsync.lsl.library import configure
from tests.rig import amplifier, started, until

MANY_OUTLETS = """
import resource, sys
from rtsync.errors import InputError
from rtsync.lsl.library import configure, load_pylsl, open_outlet
resource.setrlimit(resource.RLIMIT_NOFILE, (128, int(sys.argv[1])))
configure(local=False)
try:
    print(len([open_outlet(load_pylsl().StreamInfo(sys.argv[2], source_id="id")) for _ in range(20)]), "outlets")
except InputError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such limit")
@pytest.mark.parametrize(("hard_limit", "outcome"), [(1024, "20 outlets"), (128, "raise the limit with ulimit")])
def test_the_limit_of_open_files_is_raised_or_else_named(hard_limit, outcome, name):
    with started("-c", MANY_OUTLETS, hard_limit, name, program=[sys.executable]) as process:
        out, errors = process.communicate(timeout=120)
    assert outcome in out and not errors


LOCAL_SESSION = """
from rtsync.lsl.library import configure, load_pylsl, open_outlet
configure(local=True)
print(open_outlet(load_pylsl().StreamInfo("mine", source_id="id")).get_info().session_id())
"""


def test_local_keeps_the_session_that_the_user_has_named(name):
    session = subprocess.check_output([sys.executable, "-c", LOCAL_SESSION], text=True).strip()
    assert session == amplifier(name, ["C3"]).get_info().session_id() != "default"


def test_local_is_refused_with_a_liblsl_that_cannot_be_confined(monkeypatch):
    monkeypatch.setattr(pylsl.util, "lib", object())
    with pytest.raises(InputError, match=r"need liblsl 1\.17\.7"):
        configure(local=True)


def test_a_stream_that_cannot_be_read_gets_one_warning_and_pauses_between_tries(name, caplog, monkeypatch):
    monkeypatch.setattr("rtsync.lsl.following._RETRY_S", 1.0)
    outlet, tries = amplifier(name, ["C3"]), []

    def connect(_):
        tries.append(time.monotonic())
        raise NotImplementedError

    with closing(Watcher(Directory(), lambda stream: stream.name == name, connect)):
        until(lambda: len(tries) == 2)
    del outlet
    assert tries[1] - tries[0] >= 1.0
    assert caplog.text.count("cannot read") == 1


def test_a_windows_console_that_closes_waits_until_the_run_has_wound_up(monkeypatch):
    handlers, order = [], []
    kernel32 = SimpleNamespace(
        SetConsoleCtrlHandler=lambda one, add: (handlers.append if add else handlers.remove)(one)
    )
    monkeypatch.setattr(signals, "_kernel32", lambda: kernel32)
    with signals.stoppable() as stopped:
        (handler,) = handlers
        assert not handler(0) and not stopped()  # Ctrl-C is left to Python.
        windows = threading.Thread(target=lambda: (handler(2), order.append("process ended")))
        windows.start()
        until(stopped)
        time.sleep(0.05)
        order.append("file finished")
    windows.join()
    assert order == ["file finished", "process ended"] and not handlers


BUSY_THREADS = """
import threading, psutil
from rtsync.lsl.library import configure, give_back_memory

def work():
    queue = [b"x" * (50_000 + size) for size in range(400)]
    all_are_full.wait()

configure(local=False)
large = bytes(30_000_000)  # Once it has freed so much in one piece, glibc keeps twice that in each heap.
del large
before, all_are_full = psutil.Process().memory_info().rss, threading.Barrier(4)
threads = [threading.Thread(target=work) for _ in range(4)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
give_back_memory()
print(psutil.Process().memory_info().rss - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc keeps a heap for each thread")
def test_the_memory_of_threads_that_have_ended_is_given_back():
    kept = int(subprocess.check_output([sys.executable, "-c", BUSY_THREADS]))
    assert kept < 5e6  # Of 80 MB.
