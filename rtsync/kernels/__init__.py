"""What Numba code is made of: compiling, vectors and ring buffers."""
