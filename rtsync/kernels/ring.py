"""Ring buffers, laid out for the vector kernels.

A ring has the shape ``(blocks, rows, width)``. A block holds ``LANES`` neighbouring channels, and its rows
are contiguous in time, so a filter walks straight through memory. A complex row holds the real parts, then
the imaginary parts. Row ``n`` of the stream lives at ``n & (rows - 1)``.
"""

import math

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rtsync import limits
from rtsync.kernels.simd import LANES

COMPLEX = 2 * LANES
CACHE_LINE = 64


def n_blocks(n_channels: int) -> int:
    return -(-n_channels // LANES)


def ring_rows(at_least: int) -> int:
    return 1 << max(at_least - 1, 1).bit_length()


class Memory:
    """Hands out a processor's buffers, and refuses to exceed the limit.

    The buffers are zero pages until they are first written, so a refusal has cost nothing.
    """

    def __init__(self) -> None:
        self.used = 0

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray:
        """A zeroed array that starts on a cache line."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        self.used += size
        remedy = "use fewer channels, bands or measures, or a shorter window"
        limits.check_bytes("the processor's buffers", self.used, limits.MAX_STATE_BYTES, remedy)
        raw = np.zeros(size + CACHE_LINE, np.uint8)
        start = -raw.ctypes.data % CACHE_LINE
        return raw[start : start + size].view(dtype).reshape(shape)


def read_rows(ring: NDArray, start: int, stop: int, n_channels: int) -> NDArray:
    """A copy of rows ``start`` to ``stop`` as ``(rows, channels)``, complex if the ring is."""
    rows = ring[:, np.arange(start, stop) & (ring.shape[1] - 1)]
    if ring.shape[2] == COMPLEX:
        rows = rows[..., :LANES] + 1j * rows[..., LANES:]
    return rows.transpose(1, 0, 2).reshape(stop - start, ring.shape[0] * LANES)[:, :n_channels]
