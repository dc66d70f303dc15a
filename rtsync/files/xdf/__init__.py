"""The XDF format, read and written a block at a time."""
