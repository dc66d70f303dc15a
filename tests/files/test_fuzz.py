"""Cut and altered files give a result or one line. RTSYNC_FUZZ sets the number of copies of each, for a longer run."""

import gzip
import os

import numpy as np
import pytest

import rtsync
from rtsync.errors import InputError
from tests.files.tables import test_exports as exports
from tests.xdf import EegFile

COPIES = int(os.environ.get("RTSYNC_FUZZ", "12"))
SETTINGS = rtsync.Settings(window=0.5, transition=6, rate=2)
INSERTS = [
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"#",
    b" ",
    b"1e308",
    b"-",
    b"inf",
    b"\xff",
    b",,,,\n" * 5,
    b"9" * 400,
]


def xdf():
    file = EegFile(3, 100, labels=["C3", "C4", "Trigger"])
    cues, codes = file.stream("cues", "Markers", 1, 0, "string"), file.stream("codes", "stim", 1, 0, "int32")
    for part in range(3):
        stamps = 50 + part + np.arange(100) / 100
        file.add(exports.signal(100, 3), stamps, chunk=20, stamp_every=1 + 4 * part)
        file.samples(cues, [["go"], ["stop"]], stamps[:2], 1 + part)
        file.samples(codes, [[3]], stamps[:1])
    file.footer(file.eeg, 300)
    return bytes(file.content)


def altered(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = int(rng.integers(1 + min(len(content), rng.choice([600, len(content), len(content)]))))
        size = int(rng.choice([1, 1, 8, 100, 3000]))
        match rng.integers(7):
            case 0:
                del content[at:]
            case 1:
                del content[at : at + size]
            case 2:
                content[at : at + size] = bytes(size)
            case 3:
                content[at : at + size] = rng.bytes(size)
            case 4:
                content[at:at] = content[at : at + size]
            case 5:
                content = content.replace(content[at : at + 1] or b"0", INSERTS[rng.integers(8)], size)
            case _:
                content[at:at] = INSERTS[rng.integers(len(INSERTS))]
    return content


@pytest.mark.parametrize("kind", [*range(len(exports.EXPORTS)), "a.xdf", "b.xdf", "a.xdfz", "a.csv.gz"])
def test_an_altered_file_gives_a_result_or_one_line(kind, tmp_path):
    path = tmp_path / (kind if isinstance(kind, str) else "a.csv")
    if "xdf" in path.name:
        content = xdf()
    else:
        export, sfreq, names, _ = exports.EXPORTS[kind if isinstance(kind, int) else 0]
        content = exports.write(path, export(exports.signal(1000, len(names)), sfreq)).read_bytes()
    content = gzip.compress(content, mtime=0) if path.name.endswith("z") else content
    path.write_bytes(content)
    assert len(rtsync.analyze(path, SETTINGS))
    rng = np.random.default_rng(list(str(kind).encode()))
    for _ in range(COPIES):
        path.write_bytes(altered(content, rng))
        try:
            frames = rtsync.analyze(path, SETTINGS)
        except InputError as error:
            assert len(str(error).splitlines()) == 1
        else:
            assert not (frames["plv"] > 1.0001).any()
