"""Filter design, ring buffers and the streaming stages with their Numba kernels."""
