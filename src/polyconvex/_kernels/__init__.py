"""Numba kernels. Arrays drive them, so a new energy costs no compilation."""
