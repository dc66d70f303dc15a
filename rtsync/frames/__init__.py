"""Labelled results: many frames from a processor or a file, or one from an outlet."""

from rtsync.frames.layout import Layout, Origin, UnknownKeyError
from rtsync.frames.series import Frames
from rtsync.frames.single import Frame

__all__ = ["Frame", "Frames", "Layout", "Origin", "UnknownKeyError"]
