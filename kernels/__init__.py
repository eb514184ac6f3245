"""Numba kernels: arrays in, arrays out, with the GIL released."""
