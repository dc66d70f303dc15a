"""Keeps LSL on this machine and Qt off the screen, for the tests and every process that they start."""

import gc
import os
import socket
import subprocess
import sys
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings


def reserve_ports(holder):
    """The first of a hundred ports that no other test process uses, for as long as ``holder`` is open."""
    for port in range(20_000, 30_000, 100):
        with suppress(OSError):
            holder.bind(("127.0.0.1", port))
            return port
    raise OSError("no range of ports is free")


ROOT = Path(__file__).resolve().parents[1]
# In an LSL session of their own, the tests neither see nor disturb other streams on this machine.
SCRATCH = tempfile.TemporaryDirectory()
PORTS_HELD = socket.socket()
FIRST_PORT = reserve_ports(PORTS_HELD)
CONFIG = Path(SCRATCH.name, "lsl.cfg")
LOOPBACK = (ROOT / "rtsync" / "lsl" / "loopback.cfg").read_text()
CONFIG.write_text(
    LOOPBACK.replace("[lab]", f"[lab]\nSessionID = {uuid.uuid4().hex}").replace(
        "[ports]", f"[ports]\nMulticastPort = {FIRST_PORT}\nBasePort = {FIRST_PORT + 2}"
    )
)
os.environ["LSLAPICFG"] = str(CONFIG)
os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["MPLBACKEND"] = "Agg"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Compile the usual kernels once, and not in each process of the tests, inside the time limit of one of them."""
    if not hasattr(session.config, "workerinput"):
        warm_up = (
            "from rtsync.core.compiling import compile_side_by_side; compile_side_by_side();"
            "import rtsync.measures.chance, rtsync.dsp.artefacts"
        )
        subprocess.run([sys.executable, "-c", warm_up], cwd=ROOT, check=False)


def pytest_collection_finish():
    gc.freeze()  # What the imports made lasts, and would make every collection slow.


def pytest_unconfigure():
    SCRATCH.cleanup()
    PORTS_HELD.close()


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings. Tests that need it skip where it is absent."""
    folder = Path(os.environ.get("RTSYNC_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real recordings: set RTSYNC_TEST_DATA to their folder")
    return folder


@pytest.fixture
def name():
    """A stream name that nothing else on this machine uses."""
    gc.collect()  # An earlier test's outlets stay on the network for as long as a cycle of references holds them.
    return f"t{uuid.uuid4().hex[:10]}"
