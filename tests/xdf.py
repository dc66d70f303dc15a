"""Writes XDF byte by byte from its specification, in the ways that recorders do."""

import struct

import numpy as np

FORMATS = {"float32": "<f4", "double64": "<f8", "int8": "<i1", "int16": "<i2", "int32": "<i4", "int64": "<i8"}
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")


def length(value):
    return struct.pack("<BB", 1, value) if value < 256 else struct.pack("<BI", 4, value)


class Xdf:
    def __init__(self):
        self.content = bytearray(b"XDF:")
        self.formats = {}
        self.chunk(1, b'<?xml version="1.0"?><info><version>1.0</version></info>')

    def chunk(self, tag, content):
        self.content += length(2 + len(content)) + struct.pack("<H", tag) + content

    def stream(self, name, kind, n_channels, sfreq, fmt="float32", labels=(), host="", more=""):
        number = len(self.formats) + 1
        self.formats[number] = fmt
        channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
        xml = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{n_channels}</channel_count>"
            f"<nominal_srate>{sfreq}</nominal_srate><channel_format>{fmt}</channel_format>"
            f"<hostname>{host}</hostname>{more}<desc><channels>{channels}</channels></desc></info>"
        )
        self.chunk(2, struct.pack("<I", number) + xml.encode())
        return number

    def samples(self, stream, rows, stamps, stamp_every=1):
        parts = []
        for index, (row, stamp) in enumerate(zip(rows, stamps, strict=True)):
            parts.append(b"\0" if index % stamp_every else struct.pack("<Bd", 8, stamp))
            if self.formats[stream] == "string":
                parts += [length(len(text.encode())) + text.encode() for text in row]
            else:
                parts.append(np.asarray(row, FORMATS[self.formats[stream]]).tobytes())
        self.chunk(3, struct.pack("<I", stream) + length(len(rows)) + b"".join(parts))

    def offset(self, stream, moment, offset):
        self.chunk(4, struct.pack("<Idd", stream, moment, offset))

    def footer(self, stream, count):
        self.chunk(6, struct.pack("<I", stream) + f"<info><sample_count>{count}</sample_count></info>".encode())

    def save(self, path):
        path.write_bytes(self.content)
        return path


class EegFile(Xdf):
    """One stream of EEG, with a boundary and a clock offset every ten chunks."""

    def __init__(self, n_channels, sfreq, with_header=True, **more):
        super().__init__()
        self.eeg = self.stream("amp", "EEG", n_channels, sfreq, **more)
        if not with_header:
            self.content.clear()

    def add(self, data, stamps, chunk=64, stamp_every=1, offset=lambda moment: 0.0):
        for index, start in enumerate(range(0, len(data), chunk)):
            if index % 10 == 0:
                self.chunk(5, BOUNDARY)
                self.offset(self.eeg, stamps[start], offset(stamps[start]))
            self.samples(self.eeg, data[start : start + chunk], stamps[start : start + chunk], stamp_every)
        return self
